//! Readies a column for typing: bytes become text, text is trimmed, and spelled nulls become null.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, StringViewArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, nullif};
use arrow::datatypes::{DataType, Float64Type};

use super::casts::conform;
use super::spelling::to_text;
use super::storage_types::TEXT;
use crate::base::error::Result;
use crate::base::text::shown;

/// Each row that failed, in order, with its value and what is wrong with it.
pub type Failures = Vec<(usize, String)>;

/// Reads bytes as the UTF-8 text that Impala and old Hive store that way. Failed rows are null in
/// the result.
pub fn decode_bytes(bytes: &ArrayRef) -> Result<(ArrayRef, Failures)> {
    let texts = cast(bytes, &DataType::Utf8)?;

    let mut failures = Vec::new();
    for row in 0..bytes.len() {
        if texts.is_null(row) && bytes.is_valid(row) {
            let hex = shown(to_text(&bytes.slice(row, 1))?.value(0));
            let reason = format!(
                "{hex} (in hex) is not UTF-8 text; `sql: encode(COLUMN, 'hex')` keeps any bytes"
            );
            failures.push((row, reason));
        }
    }
    Ok((conform(&texts, &TEXT)?, failures))
}

/// Trims text, and turns the other spellings of null into null. Numbers match those spellings by
/// value.
pub fn clean_text(values: &ArrayRef, nulls: &[String]) -> Result<ArrayRef> {
    if values.data_type().is_numeric() {
        return without_null_numbers(values, nulls);
    }
    if !values.data_type().is_string() {
        return Ok(values.clone());
    }

    let texts = trimmed(to_text(values)?);
    if nulls.is_empty() {
        return Ok(Arc::new(texts));
    }
    let is_null = BooleanBuffer::collect_bool(texts.len(), |row| {
        nulls.iter().any(|null| spells_null(texts.value(row), null))
    });
    Ok(nullif(&texts, &BooleanArray::new(is_null, None))?)
}

fn without_null_numbers(numbers: &ArrayRef, nulls: &[String]) -> Result<ArrayRef> {
    let nulls: Vec<f64> = nulls.iter().filter_map(|null| null.parse().ok()).collect();
    if nulls.is_empty() {
        return Ok(numbers.clone());
    }

    let doubles = conform(numbers, &DataType::Float64)?;
    let is_same = |a: f64, b: f64| a == b || (a.is_nan() && b.is_nan());
    let is_null = BooleanArray::from_unary(doubles.as_primitive::<Float64Type>(), |value| {
        nulls.iter().any(|null| is_same(*null, value))
    });
    Ok(nullif(numbers, &is_null)?)
}

/// Most columns have no padding, and are not copied.
fn trimmed(texts: StringViewArray) -> StringViewArray {
    // Any byte outside ASCII may be part of a Unicode space.
    let may_be_padded =
        |bytes: &[u8]| matches!(bytes, [..=b' ' | 0x80.., ..] | [.., ..=b' ' | 0x80..]);
    if !texts.bytes_iter().any(may_be_padded) {
        return texts;
    }
    texts.iter().map(|text| text.map(str::trim)).collect()
}

#[inline]
fn spells_null(text: &str, null: &str) -> bool {
    match text.strip_prefix(null) {
        Some("") => true,
        // pandas writes -999 as -999.0.
        Some(rest) => rest.trim_end_matches('0') == "." && null.parse::<i64>().is_ok(),
        None => false,
    }
}
