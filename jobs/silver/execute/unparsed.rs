//! The rows that are rejected before any column is made of them.

use std::collections::HashMap;

use arrow::array::{Array, AsArray, RecordBatch, StringViewArray};

use crate::base::table_name::RESCUED;
use crate::base::text::shown;

/// Why `explode` found no list in a row. Only batches with such rows have this column.
pub const LIST_FAULT: &str = "_list_fault";

/// The reason for each of some rows, by the row's position in the batch.
pub type Reasons = HashMap<usize, String>;

/// The rows that bronze could not parse, or whose list could not be read.
pub fn unparsed_rows(batch: &RecordBatch) -> Reasons {
    let mut reasons = Reasons::new();
    for (row, fault) in filled_rows(batch, LIST_FAULT) {
        reasons.insert(row, fault.into());
    }
    for (row, rescued) in filled_rows(batch, RESCUED) {
        if let Some(raw) = raw_text(rescued) {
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

fn raw_text(rescued: &str) -> Option<String> {
    // Bronze puts this key first, which saves parsing the other rows' JSON.
    if !rescued.starts_with(r#"{"_raw""#) {
        return None;
    }
    let json: serde_json::Value = serde_json::from_str(rescued).ok()?;
    json["_raw"].as_str().map(shown)
}
