//! The names of tables in a lake, and of the columns that the jobs add to them.

use std::fmt;

use arrow::datatypes::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};

use crate::base::text::sql_name;

pub const SOURCE_TABLE: &str = "_source_table";
pub const SOURCE_FILE: &str = "_source_file";
pub const SOURCE_ROW: &str = "_source_row";
pub const SOURCE_ITEM: &str = "_source_item";
pub const VALID_FROM: &str = "_valid_from";
pub const VALID_TO: &str = "_valid_to";
pub const RUN_ID: &str = "_run_id";
pub const RESCUED: &str = "_rescued";
pub const FIXED: &str = "_fixed";
/// The key in `_rescued` of a row that could not be parsed.
pub const RAW: &str = "_raw";
pub const WARNINGS: &str = "_warnings";
pub const RULE: &str = "_rule";
pub const RULES: &str = "_rules";
pub const REASON: &str = "_reason";

pub fn rule_name_field() -> Field {
    Field::new("element", DataType::Utf8, true)
}

/// The type of `_rules`, `_warnings` and `_fixed`.
pub fn rule_names_type() -> DataType {
    DataType::List(rule_name_field().into())
}

/// Whether a table's rows are versions, each valid between two moments.
pub fn is_history(schema: &Schema) -> bool {
    schema.index_of(VALID_FROM).is_ok() && schema.index_of(VALID_TO).is_ok()
}

/// Users' columns never start with `_`, because normalising strips it.
pub fn is_system_column(name: &str) -> bool {
    name.starts_with('_')
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Layer {
    Bronze,
    Silver,
    Gold,
    Audit,
}

impl Layer {
    pub const ALL: [Layer; 4] = [Layer::Bronze, Layer::Silver, Layer::Gold, Layer::Audit];

    /// The layers that a pipeline declares.
    pub const JOBS: &[Layer] = &[Layer::Bronze, Layer::Silver, Layer::Gold];

    pub fn name(self) -> &'static str {
        match self {
            Layer::Bronze => "bronze",
            Layer::Silver => "silver",
            Layer::Gold => "gold",
            Layer::Audit => "audit",
        }
    }

    pub fn table(self, name: &str) -> TableName {
        TableName {
            layer: self,
            name: name.into(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TableName {
    pub layer: Layer,
    pub name: String,
}

impl TableName {
    /// The endings of the tables that the jobs write beside a declared one.
    pub const SUFFIXES: [&str; 3] = ["_rejects", "_blocked", "_unallocated"];

    pub fn parse(text: &str) -> Option<TableName> {
        let lowered = text.trim().to_lowercase();
        let (layer, name) = lowered.split_once('.')?;
        let layer = Layer::ALL.into_iter().find(|known| known.name() == layer)?;
        Some(layer.table(name))
    }

    /// A name is a folder and a bare word in SQL.
    pub fn is_valid(name: &str) -> bool {
        let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
        name.len() <= 100
            && name.starts_with(|c: char| c.is_ascii_lowercase())
            && name.chars().all(is_allowed)
    }

    /// Where the rows go that are not kept: silver's rejects, a crosswalk's unallocated sources.
    pub fn side_table(&self) -> TableName {
        match self.layer {
            Layer::Gold => self.with_suffix("_unallocated"),
            _ => self.with_suffix("_rejects"),
        }
    }

    /// Where the evidence goes when a gate holds the data back.
    pub fn blocked(&self) -> TableName {
        self.with_suffix("_blocked")
    }

    fn with_suffix(&self, suffix: &str) -> TableName {
        self.layer.table(&format!("{}{suffix}", self.name))
    }

    /// The declared table whose job writes this one.
    pub fn owner(&self) -> TableName {
        let stem = Self::SUFFIXES
            .iter()
            .find_map(|suffix| self.name.strip_suffix(suffix));
        self.layer.table(stem.unwrap_or(&self.name))
    }

    pub fn sql(&self) -> String {
        format!("{}.{}", self.layer.name(), sql_name(&self.name))
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.layer.name(), self.name)
    }
}
