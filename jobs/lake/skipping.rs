//! What the log says of each data file, for skipping files and for the planner's estimates.
//!
//! Only the statistics of our own files count. Another tool's may round a time down, or leave NaN
//! out.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, StringArray, UInt64Array};
use arrow::compute::{SortOptions, cast, concat, filter, sort_limit};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::stats::Precision;
use datafusion::common::{Column, ColumnStatistics, ScalarValue};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::data_file::DataFile;
use super::partitions;
use crate::base::values::{conform, storable};

type BoundsByColumn = HashMap<String, Box<RawValue>>;

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct LoggedStats {
    null_count: HashMap<String, u64>,
    min_values: BoundsByColumn,
    max_values: BoundsByColumn,
}

impl LoggedStats {
    /// Empty for a file whose statistics we do not trust.
    fn of(file: &DataFile) -> LoggedStats {
        match &file.stats {
            Some(json) if file.corrections > 0 => serde_json::from_str(json).unwrap_or_default(),
            _ => LoggedStats::default(),
        }
    }
}

pub struct FileBounds<'a> {
    schema: &'a SchemaRef,
    partition_by: &'a [String],
    files: &'a [DataFile],
    /// One for each file.
    logged: Vec<LoggedStats>,
}

impl<'a> FileBounds<'a> {
    pub fn new(schema: &'a SchemaRef, partition_by: &'a [String], files: &'a [DataFile]) -> Self {
        FileBounds {
            schema,
            partition_by,
            files,
            logged: files.iter().map(LoggedStats::of).collect(),
        }
    }

    /// One bound for each file, null where it is not known.
    fn bounds(&self, name: &String, side: fn(&LoggedStats) -> &BoundsByColumn) -> Option<ArrayRef> {
        let data_type = self.schema.field_with_name(name).ok()?.data_type();
        if data_type.is_nested() || *data_type == DataType::Binary {
            return None;
        }
        if self.partition_by.contains(name) {
            return self.partition_values(name, data_type);
        }

        let texts: StringArray = self
            .logged
            .iter()
            .map(|logged| side(logged).get(name).map(|json| unquoted(json)))
            .collect();
        let stored = cast(&texts, &storable(data_type)).ok()?;
        conform(&stored, data_type).ok()
    }

    fn partition_values(&self, name: &str, data_type: &DataType) -> Option<ArrayRef> {
        let mut values = Vec::new();
        for file in self.files {
            values.push(partitions::from_log(file.partition.get(name)?, data_type).ok()?);
        }
        let values: Vec<&dyn Array> = values.iter().map(AsRef::as_ref).collect();
        concat(&values).ok()
    }

    /// Estimates for the files that are `kept`. They are never exact, so no answer is taken from
    /// them.
    pub fn estimate(&self, name: &str, kept: &BooleanArray) -> ColumnStatistics {
        let column = Column::new_unqualified(name);
        let ascending = SortOptions::default().nulls_last();
        let lowest = first_kept(self.min_values(&column), kept, ascending);
        let highest = first_kept(self.max_values(&column), kept, ascending.desc());
        let nulls: Option<u64> = kept
            .values()
            .set_indices()
            .map(|index| self.logged[index].null_count.get(name))
            .sum();

        ColumnStatistics {
            min_value: lowest.map_or(Precision::Absent, Precision::Inexact),
            max_value: highest.map_or(Precision::Absent, Precision::Inexact),
            null_count: nulls.map_or(Precision::Absent, |n| Precision::Inexact(n as usize)),
            ..ColumnStatistics::new_unknown()
        }
    }
}

/// A JSON string without its quotes, and a number with the very digits that it has.
fn unquoted(json: &RawValue) -> String {
    serde_json::from_str(json.get()).unwrap_or_else(|_| json.get().to_string())
}

/// The bound that sorts first among those of the files that are `kept`.
fn first_kept(
    bounds: Option<ArrayRef>,
    kept: &BooleanArray,
    order: SortOptions,
) -> Option<ScalarValue> {
    let bounds = filter(&bounds?, kept).ok()?;
    let first = sort_limit(&bounds, Some(order), Some(1)).ok()?;
    if first.is_empty() || first.is_null(0) {
        return None;
    }
    ScalarValue::try_from_array(&first, 0).ok()
}

fn nulls_in(file: &DataFile, logged: &LoggedStats, column: &str) -> Option<u64> {
    match file.partition.get(column) {
        Some(value) if value.as_ref().is_none_or(String::is_empty) => Some(file.rows),
        Some(_) => Some(0),
        None => logged.null_count.get(column).copied(),
    }
}

impl PruningStatistics for FileBounds<'_> {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(&column.name, |logged| &logged.min_values)
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        self.bounds(&column.name, |logged| &logged.max_values)
    }

    fn num_containers(&self) -> usize {
        self.files.len()
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        let files = self.files.iter().zip(&self.logged);
        let counts: UInt64Array = files
            .map(|(file, logged)| nulls_in(file, logged, &column.name))
            .collect();
        Some(Arc::new(counts))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        let counts = self.files.iter().map(|file| file.rows);
        Some(Arc::new(UInt64Array::from_iter_values(counts)))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
