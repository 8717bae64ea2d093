//! Fits a source's rows to the table's columns. What does not fit goes to `_rescued`.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch, StringViewArray,
    new_null_array,
};
use arrow::compute::filter;
use arrow::datatypes::{DataType, Field, Int64Type, Schema};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::rescue::{RescuedValues, finer_than_microseconds, rescued_column};
use crate::base::error::{Error, Result};
use crate::base::identity::{FolderColumns, SourceId};
use crate::base::progress;
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::{RAW, RESCUED, RUN_ID, SOURCE_FILE, SOURCE_ROW};
use crate::base::values::dictionary::{
    as_dictionary, constant_dictionary, count_nulls, value_type,
};
use crate::base::values::{conform, storable, to_text, widen_to};
use crate::formats::Rows;
use crate::lake::{Destination, Sieve};

/// A double holds every integer up to this.
const MAX_EXACT_INTEGER: u64 = 1 << 53;

/// How the columns of one source become the table's.
#[derive(Clone, Serialize, Deserialize)]
pub struct ColumnMapping {
    pub source: SourceId,
    /// The names of the source's columns, in its order.
    pub columns: Vec<String>,
    pub folders: FolderColumns,
    /// Columns that the table does not take.
    pub rescued: Vec<String>,
}

/// Where the values of a column of the table come from.
enum ColumnFill {
    /// The source's column at this position.
    Source(usize),
    /// The same in every row. The array is made once and sliced.
    Constant {
        text: Option<String>,
        array: ArrayRef,
    },
    RowNumber,
    Rescued,
}

impl ColumnFill {
    fn constant(field: &Field, text: Option<&str>) -> ColumnFill {
        ColumnFill::Constant {
            text: text.map(String::from),
            array: new_null_array(field.data_type(), 0),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct FittedCounts {
    /// Those that are erased too.
    pub rows: u64,
    pub erased: u64,
    pub unparsed: u64,
    /// For each column of the table.
    pub nulls: Vec<u64>,
}

impl FittedCounts {
    pub fn written(&self) -> u64 {
        self.rows - self.erased
    }

    /// `columns` are of the rows that are `kept`, which is all of them without it.
    fn add(&mut self, rows: &Rows, kept: Option<&BooleanArray>, columns: &[ArrayRef]) {
        self.rows += rows.len as u64;
        self.erased += kept.map_or(0, BooleanArray::false_count) as u64;
        if let Some(texts) = &rows.unparsed {
            let counts =
                |row: &usize| texts.is_valid(*row) && kept.is_none_or(|kept| kept.value(*row));
            self.unparsed += (0..rows.len).filter(counts).count() as u64;
        }
        for (nulls, column) in self.nulls.iter_mut().zip(columns) {
            *nulls += count_nulls(column) as u64;
        }
    }
}

pub struct Fitter<'a> {
    mapping: &'a ColumnMapping,
    schema: &'a Schema,
    erased: &'a Sieve,
    /// For each column of the table.
    fills: Vec<ColumnFill>,
    /// The rows of the source that come before the first that is fitted here.
    first_row: u64,
    pub counts: FittedCounts,
}

impl<'a> Fitter<'a> {
    pub fn new(
        mapping: &'a ColumnMapping,
        destination: &'a Destination,
        erased: &'a Sieve,
        first_row: u64,
    ) -> Self {
        let positions: IndexMap<&String, usize> = mapping.columns.iter().zip(0..).collect();

        let mut fills = Vec::new();
        for field in destination.schema.fields() {
            fills.push(match field.name().as_str() {
                SOURCE_FILE => ColumnFill::constant(field, mapping.source.file()),
                SOURCE_ROW => ColumnFill::RowNumber,
                RUN_ID => ColumnFill::constant(field, Some(&destination.run_id)),
                RESCUED => ColumnFill::Rescued,
                name => match positions.get(field.name()) {
                    Some(position) => ColumnFill::Source(*position),
                    // A column that neither the source nor its folders have is null.
                    None => {
                        let value = mapping.folders.get(name).and_then(Option::as_deref);
                        ColumnFill::constant(field, value)
                    }
                },
            });
        }

        let counts = FittedCounts {
            rows: 0,
            erased: 0,
            unparsed: 0,
            nulls: vec![0; fills.len()],
        };
        Fitter {
            mapping,
            schema: &destination.schema,
            erased,
            fills,
            first_row,
            counts,
        }
    }

    pub fn table_schema(&self) -> &Schema {
        self.schema
    }

    /// Whether the source's chunks and dictionaries may be kept. They could hold an erased value.
    fn keeps_encodings(&self) -> bool {
        self.erased.is_empty()
    }

    /// The position in the source of the table's column at `position`, if it may be copied from it.
    pub fn source_position(&self, position: usize) -> Option<usize> {
        match self.fills[position] {
            ColumnFill::Source(position) if self.keeps_encodings() => Some(position),
            _ => None,
        }
    }

    /// The positions in `source` of the columns that the table takes as they are. Only these may
    /// come as dictionaries.
    pub fn fitting_columns(&self, source: &Schema) -> Vec<usize> {
        let mut positions = Vec::new();
        for (fill, field) in self.fills.iter().zip(self.schema.fields()) {
            if let ColumnFill::Source(position) = *fill
                && let Some(own) = source.fields().get(position)
                && self.keeps_encodings()
                && own.data_type() == field.data_type()
                && !self.mapping.rescued.contains(field.name())
            {
                positions.push(position);
            }
        }
        positions
    }

    /// The next rows of the source, as the table's columns.
    pub fn fit(&mut self, rows: &Rows) -> Result<Vec<ArrayRef>> {
        check_not_stopped()?;
        progress::advance(rows.len);

        let first_number = (self.first_row + self.counts.rows) as i64 + 1;
        let row_numbers = first_number..first_number + rows.len as i64;
        let rescued = rescued_column(&self.values_to_rescue(rows)?, rows.len);

        let mut columns = Vec::with_capacity(self.fills.len());
        for (fill, field) in self.fills.iter_mut().zip(self.schema.fields()) {
            columns.push(match fill {
                ColumnFill::Source(position) => source_column(rows, *position, field)?,
                ColumnFill::Constant { text, array } => {
                    if array.len() < rows.len {
                        *array = constant_column(text.as_deref(), field, rows.len)?;
                    }
                    array.slice(0, rows.len)
                }
                ColumnFill::RowNumber => {
                    Arc::new(Int64Array::from_iter_values(row_numbers.clone()))
                }
                ColumnFill::Rescued => rescued.clone(),
            });
        }

        let kept = self.rows_to_keep(&columns)?;
        if let Some(kept) = &kept {
            for column in &mut columns {
                *column = filter(column, kept)?;
            }
        }
        self.counts.add(rows, kept.as_ref(), &columns);
        Ok(columns)
    }

    /// `None` when none is erased.
    fn rows_to_keep(&self, columns: &[ArrayRef]) -> Result<Option<BooleanArray>> {
        if self.erased.is_empty() {
            return Ok(None);
        }
        let names = self.schema.fields().iter().map(|field| field.name());
        let batch = RecordBatch::try_from_iter(names.zip(columns.iter().cloned()))?;
        let caught = self.erased.catches(&self.mapping.source, &batch)?;
        Ok(caught
            .contains(&true)
            .then(|| caught.iter().map(|is_caught| Some(!is_caught)).collect()))
    }

    fn values_to_rescue(&self, rows: &Rows) -> Result<Vec<RescuedValues<'a>>> {
        let mapping = self.mapping;
        let mut values = Vec::new();

        // `_raw` comes first, which is how silver spots it.
        if let Some(unparsed) = &rows.unparsed {
            let texts = StringViewArray::from(unparsed);
            values.push(RescuedValues { name: RAW, texts });
        }

        for (position, (name, column)) in mapping.columns.iter().zip(&rows.columns).enumerate() {
            if mapping.rescued.contains(name) {
                let texts = to_text(column)?;
                values.push(RescuedValues { name, texts });
            } else if let Some(texts) = rows.finer.get(&position).cloned() {
                values.push(RescuedValues { name, texts });
            } else if let Some(texts) = finer_than_microseconds(column)? {
                values.push(RescuedValues { name, texts });
            }
        }

        for (name, value) in &mapping.folders {
            if mapping.rescued.contains(name) {
                let texts = std::iter::repeat_n(value.as_deref(), rows.len).collect();
                values.push(RescuedValues { name, texts });
            }
        }
        Ok(values)
    }
}

fn constant_column(text: Option<&str>, field: &Field, rows: usize) -> Result<ArrayRef> {
    match text {
        Some(text) => constant_dictionary(text, rows),
        None => Ok(new_null_array(field.data_type(), rows)),
    }
}

fn source_column(rows: &Rows, position: usize, field: &Field) -> Result<ArrayRef> {
    let Some(column) = rows.columns.get(position) else {
        return Err(Error::retry(
            "its columns changed while it was being read; run again",
        ));
    };
    if as_dictionary(column).is_some() && value_type(column) == field.data_type() {
        return Ok(column.clone());
    }
    to_shared_type(column, field.data_type())
        .map_err(|error| Error::input(format!("column {}: {error}", field.name())))
}

/// A value goes by way of its own stored type, as it would have had its file arrived first.
fn to_shared_type(column: &ArrayRef, shared: &DataType) -> Result<ArrayRef> {
    let own = conform(column, &storable(column.data_type()))?;

    // The shared type was chosen from what the file says of its values, which need not be true.
    if shared.is_floating()
        && let Some(long) = first_wide_integer(&own)
    {
        return Err(Error::input(format!(
            "it holds {long}, against its own statistics, and a double would round that"
        )));
    }
    widen_to(&own, shared)
}

fn first_wide_integer(column: &ArrayRef) -> Option<i64> {
    let longs = column.as_primitive_opt::<Int64Type>()?;
    longs
        .iter()
        .flatten()
        .find(|long| long.unsigned_abs() > MAX_EXACT_INTEGER)
}
