//! The part of a row's story that no table stores: its fixes, and why it is in neither table.

use arrow::array::RecordBatch;

use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::table_name::{SOURCE_FILE, SOURCE_ROW};
use crate::base::values::{conform, text_at};
use crate::lake::{Files, Snapshot, TOMBSTONE_FOLDER, column_named};
use crate::pipeline::{Silver, TableSpec};
use crate::run::Run;
use crate::silver::compile::compile;
use crate::silver::execute::{Fate, Passes};
use crate::silver::fixes::Fix;
use crate::silver::input::SilverInput;
use crate::silver::merge::KeyedLayout;

#[derive(Default)]
pub struct RowStory {
    /// Each with what a run says of it, unless it is simply applied.
    pub fixes: Vec<(Fix, Option<String>)>,
    /// By item, why it would be neither kept nor rejected.
    pub unstored: Vec<(Option<String>, Unstored)>,
}

pub enum Unstored {
    /// With the values that `where` read.
    Filtered(String),
    Delete,
    /// `None` where a snapshot has ended the key.
    Superseded(Option<Successor>),
}

/// The change that stands for a key in another's place.
pub struct Successor {
    pub file: String,
    pub row: String,
    pub is_delete: bool,
}

/// `None` when the table has yet to see the source as it is now.
pub fn row_story(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    source: &SourceId,
    row: i64,
) -> Result<Option<RowStory>> {
    let view = run.look_at(spec)?;
    let input = SilverInput::open(run, spec, silver, &view.inputs)?;
    let state = &view.table.state;
    let checked = state
        .sources
        .get(source)
        .and_then(|own| own.checked.as_ref());
    let is_current = |revision| {
        input
            .sources
            .get(source)
            .is_some_and(|given| given.revision == revision)
    };
    let Some(checked) = checked.filter(|checked| is_current(checked.input_revision.as_str()))
    else {
        return Ok(None);
    };
    if state.settings != run.settings_digest(spec) {
        return Ok(None);
    }

    let mut story = RowStory::default();
    let fixes = input
        .fixes
        .iter()
        .filter_map(|fixes| fixes.by_source.get(source));
    for (index, fix) in fixes.flat_map(|fixes| fixes.iter()).enumerate() {
        if fix.row as i64 == row {
            let doubt = checked
                .fixed
                .as_ref()
                .and_then(|fixed| fixed.doubts.get(&index));
            story.fixes.push((fix.clone(), doubt.cloned()));
        }
    }
    if checked.filtered == 0 && silver.merge.is_none() {
        return Ok(Some(story));
    }

    let mut passes = Passes::open(run, &view, silver, &input)?;
    let table = compile(run, &view, silver, &mut passes)?;
    passes.inspect(&table.program, source, &[row].into(), &mut |inspected| {
        for position in 0..inspected.batch.num_rows() {
            let row = inspected.row(position)?;
            let why = match (row.fate, &table.schemas.keyed) {
                (Fate::Filtered(values), _) => Unstored::Filtered(values),
                (
                    Fate::Change {
                        is_delete: true, ..
                    },
                    _,
                ) => Unstored::Delete,
                (Fate::Change { values, .. }, Some(layout)) => {
                    Unstored::Superseded(successor(&view.table, layout, &values)?)
                }
                _ => continue,
            };
            story.unstored.push((row.item, why));
        }
        Ok(())
    })?;
    Ok(Some(story))
}

/// Of the rows and deletes that the table holds for the change's key, the first that is no earlier.
fn successor(
    table: &Snapshot,
    layout: &KeyedLayout,
    change: &RecordBatch,
) -> Result<Option<Successor>> {
    let schema = layout.tombstone_schema();
    let mut columns = Vec::new();
    for field in schema.fields() {
        columns.push(conform(
            column_named(change, field.name())?,
            field.data_type(),
        )?);
    }
    let change = RecordBatch::try_new(schema.clone(), columns)?;
    let moments = |rows: &RecordBatch| layout.moments(&layout.moment_values(rows)?);
    let own_key = layout.keys(&change)?;
    let own_moment = moments(&change)?;

    let deletes = Files {
        location: table.location.join(TOMBSTONE_FOLDER),
        files: table.state.silver.tombstones.values().cloned().collect(),
        ..table.contents()
    };
    let mut found = Vec::new();
    for (files, is_delete) in [(table.contents(), false), (deletes, true)] {
        files.read(&schema, &mut |rows| {
            let keys = layout.keys(&rows)?;
            for (row, (key, moment)) in keys.iter().zip(moments(&rows)?.iter()).enumerate() {
                if own_key.iter().eq([key]) && own_moment.iter().le([moment]) {
                    let text = |name| text_at(column_named(&rows, name)?, row);
                    let place = text(SOURCE_FILE)?.zip(text(SOURCE_ROW)?);
                    found.push((
                        moment.to_vec(),
                        place.map(|(file, row)| Successor {
                            file,
                            row,
                            is_delete,
                        }),
                    ));
                }
            }
            Ok(())
        })?;
    }
    let first = found
        .into_iter()
        .min_by(|(one, _), (other, _)| one.cmp(other));
    Ok(first.and_then(|(_, successor)| successor))
}
