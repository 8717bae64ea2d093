//! The settings that turn a wide table's columns into rows.

use crate::base::text::normalise;
use crate::base::yaml::{Fields, Key, Place, Placed, Shape, key};
use crate::pipeline::rules::Selection;

const KEYS: &[Key] = &[
    key(
        "columns",
        Shape::Scalars,
        "A list of columns, `all` or `numeric`.",
    ),
    key(
        "except",
        Shape::Scalars,
        "Columns to leave out of `columns`.",
    ),
    key(
        "name",
        Shape::Scalar,
        "The column that gets each one's name. Default: `name`.",
    ),
    key(
        "value",
        Shape::Scalar,
        "The column that gets its value. Default: `value`.",
    ),
];

pub const UNPIVOT: Key = key(
    "unpivot",
    Shape::Section(KEYS),
    "One row for each of some columns, with its name and its value.",
);

pub struct Unpivot {
    pub place: Place,
    pub selection: Selection,
    pub except: Vec<Placed>,
    pub name: Placed,
    pub value: Placed,
}

impl Unpivot {
    pub(super) fn read(table: &Fields) -> Option<Unpivot> {
        let node = table.get("unpivot")?;
        let fields = table.reader.fields(node, KEYS);
        let column_named_by = |key: &str| {
            let mut name = fields
                .placed(key)
                .unwrap_or_else(|| node.placing(key.into()));
            name.value = normalise(&name.value);
            name
        };

        fields.required("columns")?;
        Some(Unpivot {
            place: node.place.clone(),
            selection: Selection::read(&fields, "columns")?,
            except: fields.all_placed("except"),
            name: column_named_by("name"),
            value: column_named_by("value"),
        })
    }
}
