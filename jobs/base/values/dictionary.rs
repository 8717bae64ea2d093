//! A column held as keys into a list of entries, as Parquet stores most columns.
//!
//! Invariant: no key is null. A null is an entry like any other, so a function of one value can be
//! worked out on the entries alone. An entry need not occur in any row.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, DictionaryArray, Int32Array, RecordBatch, RecordBatchOptions,
    StringViewArray, UInt16Array,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, max, min, take};
use arrow::datatypes::{DataType, Field, Int32Type, Schema, SchemaRef, UInt16Type};

use crate::base::error::Result;

pub type DictionaryColumn = DictionaryArray<UInt16Type>;

/// A column with more distinct values is held, and written, without a dictionary.
pub const MOST_ENTRIES: usize = 1 << 15;

pub fn as_dictionary(column: &ArrayRef) -> Option<&DictionaryColumn> {
    let dictionary = column.as_dictionary_opt::<UInt16Type>()?;
    (dictionary.keys().null_count() == 0).then_some(dictionary)
}

/// A value in every row, whatever kind of dictionary held them.
pub fn to_plain(column: &ArrayRef) -> Result<ArrayRef> {
    match column.as_any_dictionary_opt() {
        Some(dictionary) => Ok(take(dictionary.values(), dictionary.keys(), None)?),
        None => Ok(column.clone()),
    }
}

/// The type that [`to_plain`] would give.
pub fn value_type(column: &ArrayRef) -> &DataType {
    match column.data_type() {
        DataType::Dictionary(_, entries) => entries,
        plain => plain,
    }
}

/// Whether they are one array in memory, and not merely equal.
pub fn are_same_entries(one: &ArrayRef, other: &ArrayRef) -> bool {
    Arc::ptr_eq(one, other) || one.to_data().ptr_eq(&other.to_data())
}

/// For each row, the bit of its entry.
pub fn bits_by_row(of_entries: &BooleanBuffer, column: &DictionaryColumn) -> BooleanBuffer {
    let keys = column.keys().values();
    let unset = !of_entries;
    let mut exceptions = unset.set_indices();
    match (exceptions.next(), exceptions.next()) {
        (None, _) => BooleanBuffer::new_set(keys.len()),
        (Some(only), None) if !has_key(keys, only as u16) => BooleanBuffer::new_set(keys.len()),
        _ => {
            let bytes = of_entries.sliced();
            let bytes = bytes.as_slice();
            let bit = |key: &u16| u64::from(bytes[usize::from(key >> 3)] >> (key & 7) & 1);
            let word = |keys: &[u16]| keys.iter().rev().fold(0, |word, key| word << 1 | bit(key));
            let words: Vec<u64> = keys.chunks(64).map(word).collect();
            BooleanBuffer::new(words.into(), 0, keys.len())
        }
    }
}

/// Unlike `contains`, a fold has no branch, so it is vectorised.
fn has_key(keys: &[u16], wanted: u16) -> bool {
    keys.iter()
        .fold(false, |found, key| found | (*key == wanted))
}

pub fn is_null_at(column: &ArrayRef, row: usize) -> bool {
    match as_dictionary(column) {
        Some(dictionary) => {
            let key = dictionary.keys().value(row);
            dictionary.values().is_null(key.into())
        }
        None => column.is_null(row),
    }
}

pub fn count_nulls(column: &ArrayRef) -> usize {
    let Some(dictionary) = as_dictionary(column) else {
        return column.null_count();
    };
    match dictionary.values().nulls() {
        Some(nulls) => column.len() - bits_by_row(nulls.inner(), dictionary).count_set_bits(),
        None => 0,
    }
}

/// One text in every row.
pub fn constant_dictionary(text: &str, rows: usize) -> Result<ArrayRef> {
    let keys = UInt16Array::from(vec![0; rows]);
    let entries = Arc::new(StringViewArray::from(vec![text]));
    Ok(Arc::new(DictionaryColumn::try_new(keys, entries)?))
}

/// Ints or dates of a narrow range, such as hours, as keys into that range.
pub fn range_dictionary(column: &ArrayRef) -> Option<DictionaryColumn> {
    const LEAST_ROWS_PER_ENTRY: usize = 4;

    let is_whole = matches!(column.data_type(), DataType::Int32 | DataType::Date32);
    if !is_whole || column.null_count() > 0 {
        return None;
    }
    let numbers = cast(column, &DataType::Int32).ok()?;
    let numbers = numbers.as_primitive::<Int32Type>();
    let low = min(numbers)?;
    let high = max(numbers)?;
    let span = usize::try_from(high.checked_sub(low)?).ok()?;
    if span >= MOST_ENTRIES.min(column.len() / LEAST_ROWS_PER_ENTRY) {
        return None;
    }

    let entries = cast(
        &Int32Array::from_iter_values(low..=high),
        column.data_type(),
    )
    .ok()?;
    let keys = numbers.unary(|number| (number - low) as u16);
    DictionaryColumn::try_new(keys, entries).ok()
}

/// A batch of `schema`, but that any column may be a dictionary of its type.
pub fn batch_with_dictionaries(
    schema: &SchemaRef,
    columns: Vec<ArrayRef>,
    rows: usize,
) -> Result<RecordBatch> {
    let mut schema = schema.clone();
    if columns.iter().any(|column| as_dictionary(column).is_some()) {
        let mut fields = schema.fields().to_vec();
        for (field, column) in fields.iter_mut().zip(&columns) {
            if value_type(column) == field.data_type() {
                *field = Arc::new(Field::new(field.name(), column.data_type().clone(), true));
            }
        }
        schema = Arc::new(Schema::new(fields));
    }

    // A batch of no columns has rows all the same.
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        schema, columns, &options,
    )?)
}
