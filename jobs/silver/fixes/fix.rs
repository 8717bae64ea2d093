//! One correction, with its names resolved. It is plain data, so it can travel.

use serde::{Deserialize, Serialize};

use crate::base::table_name::RAW;
use crate::base::values::nested::ValuePath;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fix {
    pub row: u64,
    pub item: Option<Vec<i32>>,
    pub was: String,
    pub replacement: Replacement,
    pub by: Option<String>,
    pub why: Option<String>,
    /// Its sheet and line, on which no row depends.
    #[serde(skip)]
    pub place: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Replacement {
    Value(ValuePath, Option<String>),
    /// Each column of a row that could not be parsed.
    Row(Vec<(String, Option<String>)>),
}

/// What became of a fix whose row was found.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum FixResult {
    Applied,
    /// To an unparsed row, some of whose fields it leaves as they were cut.
    AppliedInPart,
    HasOtherValue,
    DoesNotFit,
}

impl FixResult {
    pub fn is_applied(self) -> bool {
        matches!(self, FixResult::Applied | FixResult::AppliedInPart)
    }
}

impl Fix {
    /// As `_fixed` lists it.
    pub fn column(&self) -> String {
        match &self.replacement {
            Replacement::Value(path, _) => path.to_string(),
            Replacement::Row(_) => RAW.into(),
        }
    }

    pub fn changed_columns(&self) -> Vec<&String> {
        match &self.replacement {
            Replacement::Value(path, _) => vec![&path.column],
            Replacement::Row(cells) => cells.iter().map(|(name, _)| name).collect(),
        }
    }

    /// Whether the two are about one value, or one is about a part of the other's.
    pub fn overlaps(&self, other: &Fix) -> bool {
        let (Replacement::Value(own, _), Replacement::Value(theirs, _)) =
            (&self.replacement, &other.replacement)
        else {
            return true;
        };
        own.column == theirs.column && own.steps.iter().zip(&theirs.steps).all(|(a, b)| a == b)
    }
}
