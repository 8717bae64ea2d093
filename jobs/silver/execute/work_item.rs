//! One task of a pass, and what it must know of the source files that it meets.

use std::collections::{BTreeMap, BTreeSet};

use arrow::datatypes::DataType;
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::base::values::{DayOrder, TEXT};
use crate::lake::{DataFile, Slice, Snapshot, Source, StoredType};

/// Some rows of the input, and the source files among them that are wanted.
#[derive(Serialize, Deserialize)]
pub struct WorkItem {
    pub slices: Vec<Slice>,
    pub sources: BTreeMap<String, SourceFacts>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SourceFacts {
    pub loaded_at: DateTime<Utc>,
    /// Columns that this file had typed, and that bronze holds as text only because of other files.
    pub own_types: BTreeMap<String, StoredType>,
    /// Columns of bytes that are never text in disguise.
    pub opaque: BTreeSet<String>,
    /// By the name of the step.
    pub day_orders: BTreeMap<String, DayOrder>,
    pub marks: Vec<MarkFile>,
}

/// Some of the rows of one source file that a check across rows has found to fail.
#[derive(Clone, Serialize, Deserialize)]
pub struct MarkFile {
    /// A position in `Program::rules`.
    pub rule: usize,
    pub file: DataFile,
}

impl SourceFacts {
    pub fn new(input: &Snapshot, source: &Source) -> SourceFacts {
        let mut facts = SourceFacts {
            loaded_at: source.loaded_at,
            ..SourceFacts::default()
        };
        let Some(layout) = input.state.layout_of(source) else {
            return facts;
        };

        facts.opaque = layout.opaque.clone();
        for (name, own_type) in &layout.columns {
            let stored = input.schema.field_with_name(name);
            let is_stored_as_text = stored.is_ok_and(|field| *field.data_type() == TEXT);
            if is_stored_as_text && is_plain_and_typed(&own_type.0) {
                facts.own_types.insert(name.clone(), own_type.clone());
            }
        }
        facts
    }
}

fn is_plain_and_typed(data_type: &DataType) -> bool {
    data_type.is_numeric()
        || data_type.is_temporal()
        || data_type.is_binary()
        || *data_type == DataType::Boolean
}
