//! What the log says of each data file, for skipping files and for the planner's estimates.
//!
//! Only the statistics of our own files count. Another tool's may round a time down, or leave NaN out.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, StringArray, UInt64Array};
use arrow::compute::{SortOptions, cast, concat, sort_limit};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::stats::Precision;
use datafusion::common::{Column, ColumnStatistics, ScalarValue};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::partitions;
use super::snapshot::DataFile;
use crate::base::values::{conform, storable};

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Logged {
    null_count: HashMap<String, u64>,
    min_values: HashMap<String, Box<RawValue>>,
    max_values: HashMap<String, Box<RawValue>>,
}

pub struct FileBounds<'a> {
    schema: &'a SchemaRef,
    partition_by: &'a [String],
    files: &'a [DataFile],
    logged: Vec<Logged>,
}

impl<'a> FileBounds<'a> {
    pub fn new(schema: &'a SchemaRef, partition_by: &'a [String], files: &'a [DataFile]) -> Self {
        let logged = |file: &DataFile| {
            let json = file.stats.as_ref().filter(|_| file.corrections > 0);
            json.and_then(|json| serde_json::from_str(json).ok())
                .unwrap_or_default()
        };
        FileBounds {
            schema,
            partition_by,
            files,
            logged: files.iter().map(logged).collect(),
        }
    }

    /// One bound for each file, null where it is not known.
    fn bounds(
        &self,
        name: &String,
        side: fn(&Logged) -> &HashMap<String, Box<RawValue>>,
    ) -> Option<ArrayRef> {
        let data_type = self.schema.field_with_name(name).ok()?.data_type();
        if data_type.is_nested() || *data_type == DataType::Binary {
            return None;
        }
        if self.partition_by.contains(name) {
            let value =
                |file: &DataFile| partitions::from_log(file.partition.get(name)?, data_type).ok();
            let values: Vec<ArrayRef> = self.files.iter().map(value).collect::<Option<_>>()?;
            return concat(&values.iter().map(AsRef::as_ref).collect::<Vec<_>>()).ok();
        }
        let text = |logged: &Logged| {
            let json = side(logged).get(name)?.get();
            Some(serde_json::from_str(json).unwrap_or_else(|_| json.to_string()))
        };
        let texts: StringArray = self.logged.iter().map(text).collect();
        conform(&cast(&texts, &storable(data_type)).ok()?, data_type).ok()
    }

    /// Estimates for the files that are `kept`. They are never exact, so no answer is taken from them.
    pub fn estimate(&self, name: &str, kept: &BooleanArray) -> ColumnStatistics {
        let column = Column::new_unqualified(name);
        let extreme = |bounds: Option<ArrayRef>, descending: bool| {
            let bounds = arrow::compute::filter(&bounds?, kept).ok()?;
            let first = sort_limit(
                &bounds,
                Some(SortOptions {
                    descending,
                    nulls_first: false,
                }),
                Some(1),
            )
            .ok()?;
            (!first.is_empty() && first.is_valid(0))
                .then(|| ScalarValue::try_from_array(&first, 0).ok())?
        };
        let inexact =
            |value: Option<ScalarValue>| value.map_or(Precision::Absent, Precision::Inexact);
        let nulls = self
            .logged
            .iter()
            .zip(kept)
            .filter(|(_, is_kept)| *is_kept == Some(true));
        let nulls: Option<u64> = nulls.map(|(logged, _)| logged.null_count.get(name)).sum();
        ColumnStatistics {
            min_value: inexact(extreme(self.min_values(&column), false)),
            max_value: inexact(extreme(self.max_values(&column), true)),
            null_count: nulls.map_or(Precision::Absent, |count| {
                Precision::Inexact(count as usize)
            }),
            ..ColumnStatistics::new_unknown()
        }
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
        let count = |(file, logged): (&DataFile, &Logged)| match file.partition.get(&column.name) {
            Some(value) if value.as_ref().is_none_or(String::is_empty) => Some(file.rows),
            Some(_) => Some(0),
            None => logged.null_count.get(&column.name).copied(),
        };
        Some(Arc::new(
            self.files
                .iter()
                .zip(&self.logged)
                .map(count)
                .collect::<UInt64Array>(),
        ))
    }

    fn row_counts(&self) -> Option<ArrayRef> {
        Some(Arc::new(UInt64Array::from_iter_values(
            self.files.iter().map(|file| file.rows),
        )))
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}
