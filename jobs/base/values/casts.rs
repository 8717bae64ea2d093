//! Moves arrays between the types that a table can hold, losing no value.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StringViewArray, UInt8Array, make_array, new_null_array};
use arrow::compute::{CastOptions, cast_with_options, take};
use arrow::datatypes::{DataType, Float64Type};

use super::dictionary::{as_dictionary, to_plain};
use super::spelling::{bytes_as_text, from_text, to_text};
use crate::base::error::Result;

/// Casts, failing rather than losing a value to null.
pub fn conform(array: &ArrayRef, target: &DataType) -> Result<ArrayRef> {
    match (array.data_type(), target) {
        (from, to) if from == to => Ok(array.clone()),
        (DataType::Null, _) => Ok(new_null_array(target, array.len())),
        _ if as_dictionary(array).is_some() => conform(&to_plain(array)?, target),
        (_, DataType::Utf8View) => Ok(Arc::new(to_text(array)?)),
        // Between zones the instants stay the same, and only their label changes.
        (DataType::Timestamp(from, Some(_)), DataType::Timestamp(to, Some(_))) if from == to => {
            let relabelled = array.to_data().into_builder().data_type(target.clone());
            Ok(make_array(relabelled.build()?))
        }
        _ => {
            let exactly = CastOptions {
                safe: false,
                ..Default::default()
            };
            Ok(cast_with_options(array, target, &exactly)?)
        }
    }
}

/// As [`conform`], but a dictionary stays one where all its entries can be cast.
pub fn conform_entries(column: &ArrayRef, target: &DataType) -> Result<ArrayRef> {
    if let Some(dictionary) = as_dictionary(column)
        && let Ok(entries) = conform(dictionary.values(), target)
    {
        return Ok(Arc::new(dictionary.with_values(entries)));
    }
    conform(column, target)
}

/// Takes a source's values to the type that `widen` gave their column.
pub fn widen_to(own: &ArrayRef, wide: &DataType) -> Result<ArrayRef> {
    match (own.as_binary_opt::<i32>(), wide) {
        (Some(bytes), DataType::Utf8View) => Ok(Arc::new(bytes_as_text(bytes))),
        _ => conform(own, wide),
    }
}

/// Undoes [`widen_to`], exactly.
pub fn narrow_to(wide: &ArrayRef, own: &DataType) -> Result<ArrayRef> {
    if own.is_null() || wide.null_count() == wide.len() {
        return Ok(new_null_array(own, wide.len()));
    }
    match wide.as_string_view_opt() {
        Some(texts) => from_text(texts, own),
        None => conform(wide, own),
    }
}

/// -0.0 equals 0.0, but hashing, sorting and spelling would tell them apart.
pub fn without_negative_zero(values: &ArrayRef) -> ArrayRef {
    match values.as_primitive_opt::<Float64Type>() {
        // -0.0 + 0.0 is 0.0.
        Some(doubles) => Arc::new(doubles.unary::<_, Float64Type>(|double| double + 0.0)),
        None => values.clone(),
    }
}

/// One text in every row, stored once.
pub fn repeated(text: &str, rows: usize) -> Result<ArrayRef> {
    let one = StringViewArray::from(vec![text]);
    let indices = UInt8Array::from(vec![0; rows]);
    Ok(take(&one, &indices, None)?)
}
