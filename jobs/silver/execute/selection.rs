//! Some rows of a batch, as columns that a writer can take.

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{FilterBuilder, take};

use super::multiply::unpacked;
use crate::base::error::Result;
use crate::base::table_name::WARNINGS;

pub fn inherited_warnings(batch: &RecordBatch) -> Result<Option<ArrayRef>> {
    batch.column_by_name(WARNINGS).map(unpacked).transpose()
}

pub fn select_rows(columns: &[ArrayRef], rows: BooleanBuffer) -> Result<Vec<ArrayRef>> {
    /// Shorter spans of rows are copied more slowly than their rows one by one.
    const SHORT_SPAN: usize = 16;

    if rows.set_slices().nth(rows.len() / SHORT_SPAN).is_some() {
        let positions = UInt32Array::from(rows.set_indices_u32().collect::<Vec<_>>());
        let taken = |column: &ArrayRef| unpacked(&take(column, &positions, None)?);
        return columns.iter().map(taken).collect();
    }

    let rows = BooleanArray::new(rows, None);
    let filter = FilterBuilder::new(&rows).optimize().build();
    columns
        .iter()
        .map(|column| unpacked(&filter.filter(column)?))
        .collect()
}
