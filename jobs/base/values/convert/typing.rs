//! A column's declared type, with the settings that say how to read it.

use serde::{Deserialize, Serialize};

use crate::base::values::column_type::ColumnType;
use crate::base::values::zone::{IfAmbiguous, IfNonexistent};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Typing {
    pub target: ColumnType,
    pub formats: Vec<String>,
    pub decimal_comma: bool,
    /// Spellings of null beside the table's.
    pub nulls: Vec<String>,
    /// What may stand before or after a number, such as `$` or `%`.
    pub symbols: Vec<String>,
    /// The first of the hundred years in which a year of two digits lies.
    pub years_from: Option<i32>,
    pub if_ambiguous: IfAmbiguous,
    pub if_nonexistent: IfNonexistent,
}

impl Typing {
    pub fn plain(target: ColumnType) -> Typing {
        Typing {
            target,
            formats: Vec::new(),
            decimal_comma: false,
            nulls: Vec::new(),
            symbols: Vec::new(),
            years_from: None,
            if_ambiguous: IfAmbiguous::default(),
            if_nonexistent: IfNonexistent::default(),
        }
    }

    /// Whether a file's own evidence must settle the order of day and month.
    pub fn needs_day_order(&self) -> bool {
        self.target.is_temporal() && self.formats.is_empty()
    }
}
