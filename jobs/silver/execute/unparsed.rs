//! The rows that are rejected before any column is made of them.

use std::collections::HashMap;

use arrow::array::{Array, AsArray, RecordBatch, StringViewArray};

use crate::base::table_name::RESCUED;
use crate::base::text::{HIDDEN, shown};
use crate::base::values::raw_text;

/// Why `explode` found no list in a row. Only batches with such rows have this column.
pub const LIST_FAULT: &str = "_list_fault";

/// The reason for each of some rows, by the row's position in the batch.
pub type Reasons = HashMap<usize, String>;

/// The rows that bronze could not parse, or whose list could not be read.
pub fn unparsed_rows(batch: &RecordBatch) -> Reasons {
    unparsed_reasons(batch, false)
}

pub fn unparsed_reasons(batch: &RecordBatch, hides_values: bool) -> Reasons {
    let mut reasons = Reasons::new();
    for (row, fault) in filled_rows(batch, LIST_FAULT) {
        let hidden = hides_values.then(|| format!("the list {HIDDEN} cannot be read"));
        reasons.insert(row, hidden.unwrap_or_else(|| fault.into()));
    }
    for (row, rescued) in filled_rows(batch, RESCUED) {
        if let Some(raw) = raw_text(rescued) {
            let raw = if hides_values {
                HIDDEN.into()
            } else {
                shown(&raw)
            };
            reasons.insert(row, format!("the row could not be parsed: {raw}"));
        }
    }
    reasons
}

fn filled_rows<'a>(batch: &'a RecordBatch, name: &str) -> impl Iterator<Item = (usize, &'a str)> {
    let column = batch.column_by_name(name);
    let texts: Option<&StringViewArray> = column.and_then(|column| column.as_string_view_opt());
    let filled = texts.filter(|texts| texts.null_count() < texts.len());
    let rows = filled.into_iter().flatten().enumerate();
    rows.filter_map(|(row, text)| Some((row, text?)))
}
