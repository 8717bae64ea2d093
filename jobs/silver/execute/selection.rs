//! Some rows of a batch, as plain columns that a writer can take.

use arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::FilterBuilder;

use super::multiply::unpacked;
use crate::base::error::Result;
use crate::base::table_name::WARNINGS;

pub fn inherited_warnings(batch: &RecordBatch) -> Result<Option<ArrayRef>> {
    batch.column_by_name(WARNINGS).map(unpacked).transpose()
}

pub fn select_rows(columns: &[ArrayRef], rows: BooleanBuffer) -> Result<Vec<ArrayRef>> {
    let rows = BooleanArray::new(rows, None);
    let filter = FilterBuilder::new(&rows).optimize().build();
    columns
        .iter()
        .map(|column| unpacked(&filter.filter(column)?))
        .collect()
}
