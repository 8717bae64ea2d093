//! Copies of a gold table for those who read no Delta: CSV, fixed-width text and GeoJSON.

pub mod fixed_width;
pub mod geojson;
mod table;

use arrow::datatypes::Schema;

pub use self::table::TableExport;
use crate::base::yaml::Problems;
use crate::pipeline::GoldExport;
use crate::pipeline::rules::find_column;

/// Notes the mistakes in the settings, given the table's columns.
pub fn check(settings: &GoldExport, schema: &Schema, problems: &Problems) {
    for column in settings.fixed_width.iter().flat_map(|it| &it.layout) {
        let place = &column.name.place;
        match find_column(schema, &column.name.value).map(|field| field.data_type()) {
            Ok(data_type)
                if column.decimals > 0 && !data_type.is_numeric() && !data_type.is_null() =>
            {
                problems.add(place, "`decimals` is for a column of numbers");
            }
            Ok(_) => {}
            Err(problem) => problems.add(place, problem),
        }
    }
    if let Some(geojson) = &settings.geojson {
        if let Err(problem) = find_column(schema, &geojson.key.value) {
            problems.add(
                &geojson.key.place,
                format!("{problem}; `key` names the column of ids"),
            );
        }
        if geojson.level.is_some() && schema.index_of("level").is_err() {
            problems.add(
                &geojson.key.place,
                "`level` needs a table with a column `level`",
            );
        }
    }
}
