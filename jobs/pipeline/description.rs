//! The `description` of a table, and those of its columns.

use serde_json::Value;

use crate::base::descriptions::Descriptions;
use crate::base::table_name::Layer;
use crate::base::text::normalise;
use crate::base::yaml::{Fields, Key, Shape, key};

pub const DESCRIPTION: Key = key(
    "description",
    Shape::Scalar,
    "Shown in the report, and written into the Delta table. Changing it redoes no row.",
);

/// For bronze and gold, whose columns are not declared.
pub const DESCRIBED_COLUMNS: Key = key(
    "columns",
    Shape::Named(&Shape::Section(&[DESCRIPTION])),
    "Describes some of the columns.",
);

pub fn read(table: &Fields, layer: Layer) -> Descriptions {
    let reader = table.reader;
    let mut descriptions = Descriptions {
        table: table.text("description"),
        ..Descriptions::default()
    };
    for (name, _, column) in table.entries("columns") {
        let text = if layer != Layer::Silver {
            reader.fields(column, &[DESCRIPTION]).text("description")
        } else if column.is_map() {
            let mut entries = reader.entries(column).into_iter();
            let entry = entries.find(|(key, _, text)| *key == "description" && !text.is_null());
            entry.and_then(|(_, _, text)| reader.text(text))
        } else {
            None
        };
        descriptions
            .columns
            .extend(text.map(|text| (normalise(name), text)));
    }
    descriptions
}

/// Takes them out of a table's canonical settings, as no row depends on them.
pub fn remove_from(table: &mut Value, layer: Layer) {
    let Some(table) = table.as_object_mut() else {
        return;
    };
    table.shift_remove("description");
    if layer != Layer::Silver {
        table.shift_remove("columns");
    } else if let Some(Value::Object(columns)) = table.get_mut("columns") {
        for column in columns.values_mut().filter_map(Value::as_object_mut) {
            column.shift_remove("description");
        }
    }
}
