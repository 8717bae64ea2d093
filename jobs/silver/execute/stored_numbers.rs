//! Follows the numbers that a file stores as numbers into columns of text, so that `decimal_comma`
//! can spare them. `explode` and `unpivot` leave their marks in the batch, beside their column.

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::DataType;

use super::work_item::SourceFacts;
use crate::base::values::dictionary::value_type;
use crate::base::values::{Points, StoredNumbers};

/// The name of the marks of `column`.
pub fn marks_name(column: &str) -> String {
    format!("_stored_numbers_{column}")
}

/// `None` when the column has none.
pub fn stored_numbers(
    batch: &RecordBatch,
    column: &str,
    facts: &SourceFacts,
) -> Option<StoredNumbers> {
    if let Some(marks) = batch.column_by_name(&marks_name(column)) {
        return Some(StoredNumbers(marks.as_boolean_opt()?.clone()));
    }

    let has_fractions = |data_type: &DataType| data_type.is_floating() || data_type.is_decimal();
    let own_type = match facts.own_types.get(column) {
        Some(stored) => &stored.0,
        None => value_type(batch.column_by_name(column)?),
    };
    let all = Points {
        in_numbers: true,
        in_text: false,
    };
    let points = facts
        .points
        .get(column)
        .copied()
        .or(has_fractions(own_type).then_some(all))?;
    Some(StoredNumbers::in_every_row(points, batch.num_rows()))
}
