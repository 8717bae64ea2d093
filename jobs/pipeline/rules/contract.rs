//! `has_columns`: the columns that a file or a table must have.

use arrow::datatypes::DataType;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::base::text::{normalise, unknown};
use crate::base::values::{ColumnType, type_name};
use crate::base::yaml::{Key, Node, Reader, Shape, key};

/// The types that a file may have, and that a column cannot be given.
const OTHER_TYPES: [&str; 8] = [
    "byte",
    "short",
    "float",
    "binary",
    "timestamp_ntz",
    "array",
    "struct",
    "map",
];

pub const CONTRACT_KEYS: &[Key] = &[
    key("names", Shape::Scalars, "The columns that must be there."),
    key(
        "types",
        Shape::Named(&Shape::Scalar),
        "`column: type`. A text file has no types, so its column counts as `string`, and as the \
         type that the table gives it.",
    ),
    key(
        "exact",
        Shape::Flag,
        "No other column may be there. Default: false.",
    ),
    key(
        "ordered",
        Shape::Flag,
        "They must stand in the order listed. Default: false.",
    ),
];

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Contract {
    names: Vec<String>,
    types: IndexMap<String, String>,
    is_exact: bool,
    is_ordered: bool,
}

pub struct FoundColumn {
    pub name: String,
    /// The types that it counts as, its own first.
    pub types: Vec<String>,
}

impl FoundColumn {
    pub fn of(name: &str, data_type: &DataType) -> FoundColumn {
        FoundColumn {
            name: name.into(),
            types: vec![type_name(data_type)],
        }
    }
}

impl Contract {
    pub(super) fn read(reader: &Reader, node: &Node) -> Option<Contract> {
        let mut contract = Contract::default();
        let mut written = Vec::new();
        if node.is_map() {
            let fields = reader.fields(node, CONTRACT_KEYS);
            written = fields.texts("names");
            contract.is_exact = fields.flag("exact").unwrap_or(false);
            contract.is_ordered = fields.flag("ordered").unwrap_or(false);
            for (name, _, type_node) in fields.entries("types") {
                written.push(name.into());
                contract
                    .types
                    .insert(normalise(name), read_type(reader, type_node)?);
            }
        } else {
            written.extend(reader.texts(node));
        }

        for name in written.iter().map(|name| normalise(name)) {
            if !contract.names.contains(&name) {
                contract.names.push(name);
            }
        }
        if contract.names.is_empty() {
            return reader.refuse(node, "name at least one column");
        }
        Some(contract)
    }

    /// Each thing that is wrong, in words that follow "the file" or "the table".
    pub fn breaches(&self, columns: &[FoundColumn]) -> Vec<String> {
        let found: Vec<String> = columns
            .iter()
            .map(|column| normalise(&column.name))
            .collect();
        let (listed, others): (Vec<_>, Vec<_>) = found
            .iter()
            .cloned()
            .partition(|name| self.names.contains(name));
        let (present, lacking): (Vec<_>, Vec<_>) = self
            .names
            .iter()
            .cloned()
            .partition(|name| found.contains(name));

        let mut breaches = Vec::new();
        if !lacking.is_empty() {
            breaches.push(format!("lacks {}", lacking.join(", ")));
        }
        if self.is_exact && !others.is_empty() {
            breaches.push(format!("also has {}", others.join(", ")));
        }
        if self.is_ordered && listed != present {
            breaches.push(format!("has the order {}", listed.join(", ")));
        }
        for (name, column) in found.iter().zip(columns) {
            if let Some(wanted) = self.types.get(name)
                && !column.types.iter().any(|own| counts_as(own, wanted))
            {
                breaches.push(format!("has {name} as {}, not {wanted}", column.types[0]));
            }
        }
        breaches
    }
}

fn counts_as(own: &str, wanted: &str) -> bool {
    own == wanted || (own == "timestamp_ntz" && wanted == "timestamp")
}

fn read_type(reader: &Reader, node: &Node) -> Option<String> {
    let written = reader.text(node)?;
    match ColumnType::named(&written) {
        Ok(ColumnType::Coordinate) => Some(ColumnType::Double.to_string()),
        Ok(column_type) => Some(column_type.to_string()),
        Err(_) if OTHER_TYPES.contains(&written.as_str()) => Some(written),
        Err(_) => {
            let plain = [
                "string",
                "int",
                "long",
                "double",
                "decimal(p,s)",
                "boolean",
                "date",
            ];
            let known = plain.into_iter().chain(["timestamp"]).chain(OTHER_TYPES);
            reader.refuse(node, unknown("type", &written, known))
        }
    }
}
