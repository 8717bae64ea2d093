//! A column's declared type, with the settings that say how to read it.

use serde::{Deserialize, Serialize};

use crate::base::values::column_type::ColumnType;
use crate::base::values::zone::{IfAmbiguous, IfNonexistent};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Typing {
    pub target: ColumnType,
    pub formats: Vec<String>,
    pub decimal_comma: bool,
    pub if_ambiguous: IfAmbiguous,
    pub if_nonexistent: IfNonexistent,
}

impl Typing {
    pub fn plain(target: ColumnType) -> Typing {
        Typing {
            target,
            formats: Vec::new(),
            decimal_comma: false,
            if_ambiguous: IfAmbiguous::default(),
            if_nonexistent: IfNonexistent::default(),
        }
    }

    /// Whether a file's own evidence must settle the order of day and month.
    pub fn needs_day_order(&self) -> bool {
        self.target.is_temporal() && self.formats.is_empty()
    }
}
