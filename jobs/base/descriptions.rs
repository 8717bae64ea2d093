//! What a pipeline says of a table and its columns, for people.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Lakes store this.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Descriptions {
    pub table: Option<String>,
    pub columns: BTreeMap<String, String>,
}

impl Descriptions {
    pub fn is_empty(&self) -> bool {
        self.table.is_none() && self.columns.is_empty()
    }
}
