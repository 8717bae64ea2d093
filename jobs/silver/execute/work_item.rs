//! One task of a pass, and what it must know of the source files that it meets.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};
use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::base::identity::SourceId;
use crate::base::values::{DayOrder, Points, TEXT};
use crate::lake::{DataFile, Slice, Snapshot, Source, StoredType};
use crate::silver::fixes::Fix;
use crate::silver::input::SilverInput;

/// Some rows of one part of the input, and the sources among them that are wanted.
#[derive(Serialize, Deserialize)]
pub struct WorkItem {
    pub part: usize,
    pub slices: Vec<PlacedSlice>,
    pub sources: BTreeMap<SourceId, SourceFacts>,
}

#[derive(Serialize, Deserialize)]
pub struct PlacedSlice {
    pub slice: Slice,
    /// Of its first row, among all the rows of the part. It is the same in every pass.
    pub first_position: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SourceFacts {
    pub loaded_at: DateTime<Utc>,
    /// Columns that this file had typed, and that the input has as text only because of other
    /// files.
    pub own_types: BTreeMap<String, StoredType>,
    /// Columns of bytes that are never text in disguise.
    pub opaque: BTreeSet<String>,
    /// Columns of text in which this file has numbers with a fraction.
    pub points: BTreeMap<String, Points>,
    /// By the name of the step.
    pub day_orders: BTreeMap<String, DayOrder>,
    pub marks: Vec<MarkFile>,
    pub fixes: Arc<Vec<Fix>>,
}

/// Some of the rows of one source file that a check across rows has found to fail.
#[derive(Clone, Serialize, Deserialize)]
pub struct MarkFile {
    /// A position in `Program::rules`.
    pub rule: usize,
    pub file: DataFile,
}

/// What the passes so far have found out about a source.
#[derive(Clone, Default)]
pub struct Findings {
    pub day_orders: BTreeMap<String, DayOrder>,
    pub marks: Vec<MarkFile>,
}

impl SourceFacts {
    fn new(table: &Snapshot, source: &Source, united: &Schema) -> SourceFacts {
        let mut facts = SourceFacts {
            loaded_at: source.loaded_at,
            ..SourceFacts::default()
        };
        let Some(layout) = table.state.layout_of(source) else {
            return facts;
        };

        facts.opaque = layout.opaque.clone();
        facts.points = layout.points.clone();
        for (name, own_type) in &layout.columns {
            let stored = united.field_with_name(name);
            let is_stored_as_text = stored.is_ok_and(|field| *field.data_type() == TEXT);
            if is_stored_as_text && is_plain_and_typed(&own_type.0) {
                facts.own_types.insert(name.clone(), own_type.clone());
            }
        }
        facts
    }
}

/// Tasks that cover the rows of these sources, each with its number of rows.
pub fn work_items(
    input: &SilverInput,
    findings: &BTreeMap<SourceId, Findings>,
    sources: &BTreeSet<SourceId>,
    parallelism: usize,
) -> Vec<(u64, WorkItem)> {
    let mut items = Vec::new();
    for (index, part) in input.parts.iter().enumerate() {
        let wanted = part.own_ids(sources);
        let starts = file_starts(&part.table.files);
        let facts_of = |own: &SourceId| {
            let source = part.table.state.sources.get(own)?;
            let id = part.outer_id(own);
            let found = findings.get(&id).cloned().unwrap_or_default();
            let fixes = input.fixes.as_ref().and_then(|all| all.by_source.get(&id));
            let facts = SourceFacts {
                day_orders: found.day_orders,
                marks: found.marks,
                fixes: fixes.cloned().unwrap_or_default(),
                ..SourceFacts::new(&part.table, source, &input.schema)
            };
            Some((id, facts))
        };

        for (rows, slices) in Slice::work(&part.table.files_of(&wanted), parallelism) {
            // A compacted file may hold rows of any source.
            let held = match slices.first().and_then(|slice| slice.file.source.as_ref()) {
                Some(only) => vec![only],
                None => wanted.iter().collect(),
            };
            let sources = held.into_iter().filter_map(facts_of).collect();

            let place = |slice: Slice| PlacedSlice {
                first_position: starts[slice.file.path.as_str()] + slice.rows.start,
                slice,
            };
            let item = WorkItem {
                part: index,
                slices: slices.into_iter().map(place).collect(),
                sources,
            };
            items.push((rows, item));
        }
    }
    items
}

/// By path, the rows that come before each file.
fn file_starts(files: &[DataFile]) -> HashMap<&str, u64> {
    let mut starts = HashMap::new();
    let mut rows = 0;
    for file in files {
        starts.insert(file.path.as_str(), rows);
        rows += file.rows;
    }
    starts
}

fn is_plain_and_typed(data_type: &DataType) -> bool {
    data_type.is_numeric()
        || data_type.is_temporal()
        || data_type.is_binary()
        || *data_type == DataType::Boolean
}
