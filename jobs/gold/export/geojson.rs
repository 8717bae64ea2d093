//! A table as GeoJSON: each row is a feature, with the shape of its region.

use std::collections::BTreeSet;

use arrow::array::RecordBatch;
use geo::orient::{Direction, Orient};

use super::table::TableExport;
use crate::analytics::spatial::RegionShapes;
use crate::base::error::{Error, Result};
use crate::base::render::{RowWriter, Style, write_text};
use crate::base::text::{counted, normalise, shown, sql_text};
use crate::base::values::to_text;
use crate::pipeline::GeoJson;
use crate::pipeline::rules::find_column;

/// Gives a warning if the layer lacks some of the regions.
pub fn write(export: &mut TableExport, settings: &GeoJson) -> Result<Option<String>> {
    let sets = export
        .run
        .region_sets(std::slice::from_ref(&settings.layer))?;
    let key = find_column(&export.table.schema, &settings.key.value).map_err(Error::usage)?;
    let mut features = FeatureWriter {
        shapes: sets[&settings.layer].shapes(),
        key: key.name().clone(),
        has_written: false,
        unknown: BTreeSet::new(),
    };
    let condition = match chosen_level(export, settings)? {
        Some(level) => format!("level = {}", sql_text(&level)),
        None => "true".into(),
    };

    let plan = export.sorted(&condition)?;
    let file_name = export.file_name("geojson");
    let session = &export.session;
    export.exports.write_bytes(&file_name, |file| {
        write_text(file, r#"{"type":"FeatureCollection","features":["#)?;
        session.stream(&plan, &mut |batch| features.write(file, &batch))?;
        write_text(file, "\n]}\n")
    })?;

    Ok(features.unknown.first().map(|first| {
        format!(
            "{file_name}: the layer {} lacks {}, such as {}, whose features have no geometry",
            settings.layer,
            counted(features.unknown.len() as u64, "region"),
            shown(first)
        )
    }))
}

/// `None` for a table that is not divided into levels.
fn chosen_level(export: &TableExport, settings: &GeoJson) -> Result<Option<String>> {
    let has_levels =
        export.table.schema.index_of("level").is_ok() && settings.key.value == "region";
    if !has_levels && settings.level.is_none() {
        return Ok(None);
    }
    let table = export.table.name.sql();
    let sql = format!("select distinct level from {table} where level != 'all' order by 1");
    let levels: Vec<String> = export
        .session
        .texts(&sql)?
        .concat()
        .into_iter()
        .flatten()
        .collect();

    let pipeline = &export.run.pipeline;
    let is_wanted = |level: &&String| match &settings.level {
        Some(wanted) => normalise(level) == normalise(wanted),
        None if levels.len() == 1 => true,
        None => pipeline.layer_of(&export.table.name, level) == Some(&settings.layer),
    };
    match levels.iter().filter(is_wanted).collect::<Vec<_>>()[..] {
        [level] => Ok(Some(level.clone())),
        _ if levels.is_empty() => Ok(None),
        _ => Err(Error::usage(format!(
            "set the `level` of the `geojson` export to the one that is on the layer {}, one of: {}",
            settings.layer,
            levels.join(", ")
        ))),
    }
}

struct FeatureWriter<'a> {
    shapes: RegionShapes<'a>,
    key: String,
    has_written: bool,
    /// The regions that the layer lacks.
    unknown: BTreeSet<String>,
}

impl FeatureWriter<'_> {
    fn write(&mut self, file: &mut dyn std::io::Write, batch: &RecordBatch) -> Result<()> {
        let mut rows = RowWriter::new(Vec::new(), Style::Json, &batch.schema(), false)?;
        rows.write(batch)?;
        let rows = String::from_utf8(rows.finish()?).map_err(Error::bug)?;

        let ids = to_text(&batch[self.key.as_str()])?;
        for (id, properties) in ids.iter().zip(rows.lines()) {
            let separator = if self.has_written { "," } else { "" };
            self.has_written = true;
            let geometry = serde_json::to_string(&id.and_then(|id| self.geometry(id)))?;
            let feature =
                format!(r#"{{"type":"Feature","properties":{properties},"geometry":{geometry}}}"#);
            write_text(file, &format!("{separator}\n{feature}"))?;
        }
        Ok(())
    }

    fn geometry(&mut self, id: &str) -> Option<geojson::Geometry> {
        let Some(shape) = self.shapes.shape(id) else {
            self.unknown.insert(id.into());
            return None;
        };
        // RFC 7946 wants outer rings to run counterclockwise.
        let shape = shape.orient(Direction::Default);
        Some(match &shape.0[..] {
            [polygon] => polygon.into(),
            _ => (&shape).into(),
        })
    }
}
