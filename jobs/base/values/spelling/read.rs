//! Reads values back from the text that we spelled them as.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BinaryArray, Int64Array, ListArray, MapArray, StringViewArray, StructArray,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, FieldRef, Fields};
use chrono::{NaiveDate, NaiveDateTime};
use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::base::error::{Error, Result};
use crate::base::text::shown;

type RawJsonObject<'a> = IndexMap<String, Option<&'a RawValue>>;
type RawJsonArray<'a> = Vec<Option<&'a RawValue>>;

/// Reads back what `to_text` or `bytes_as_text` made of values of a storable type.
pub fn from_text(texts: &StringViewArray, data_type: &DataType) -> Result<ArrayRef> {
    let exactly = CastOptions {
        safe: false,
        ..Default::default()
    };
    match data_type {
        DataType::Binary => {
            let bytes = read_each(texts.iter(), bytes_from_text)?;
            Ok(Arc::new(BinaryArray::from_iter(bytes)))
        }
        DataType::Date32 | DataType::Timestamp(..) => {
            let is_date = *data_type == DataType::Date32;
            let counts = read_each(texts.iter(), |text| time_from_text(text, is_date))?;
            Ok(cast_with_options(
                &Int64Array::from(counts),
                data_type,
                &exactly,
            )?)
        }
        nested if nested.is_nested() => {
            let jsons: Vec<_> = texts.iter().collect();
            from_json(&jsons, nested)
        }
        _ => cast_with_options(texts, data_type, &exactly).map_err(Error::input),
    }
}

/// Nulls stay null, and a text that `read` refuses is an error.
fn read_each<'a, T>(
    texts: impl Iterator<Item = Option<&'a str>>,
    read: impl Fn(&'a str) -> Option<T>,
) -> Result<Vec<Option<T>>> {
    let read_or_refuse = |text| read(text).ok_or_else(|| cannot_read_back(text));
    texts
        .map(|text| text.map(read_or_refuse).transpose())
        .collect()
}

fn cannot_read_back(text: &str) -> Error {
    Error::input(format!(
        "{} cannot be read back in its own type",
        shown(text)
    ))
}

fn bytes_from_text(text: &str) -> Option<Vec<u8>> {
    match text.strip_prefix("\\x") {
        Some(digits) => from_hex(digits),
        None => Some(text.into()),
    }
}

fn from_hex(digits: &str) -> Option<Vec<u8>> {
    let byte = |start: usize| u8::from_str_radix(digits.get(start..start + 2)?, 16).ok();
    (0..digits.len()).step_by(2).map(byte).collect()
}

/// Days or microseconds since 1970.
fn time_from_text(text: &str, is_date: bool) -> Option<i64> {
    /// Release 0.1 stored this in front of the number of a value that it could not spell.
    const OLD_PREFIX: &str = "ERROR: Cast error: Failed to convert ";

    let largest = if is_date { i32::MAX.into() } else { i64::MAX };
    if text == "infinity" {
        return Some(largest);
    }
    if text == "-infinity" {
        return Some(-largest);
    }

    // A value beyond the calendar is a count and its unit.
    if text.contains(' ') {
        let count = text.trim_start_matches(OLD_PREFIX).split(' ').next()?;
        return count.parse().ok();
    }

    if is_date {
        let date: NaiveDate = text.parse().ok()?;
        return Some(date.to_epoch_days().into());
    }
    let time: NaiveDateTime = text.trim_end_matches('Z').parse().ok()?;
    Some(time.and_utc().timestamp_micros())
}

/// Each item is one value's JSON, or `None` for null.
fn from_json(jsons: &[Option<&str>], data_type: &DataType) -> Result<ArrayRef> {
    match data_type {
        DataType::Struct(fields) => structs_from_json(jsons, fields),
        DataType::List(item) => lists_from_json(jsons, item),
        DataType::Map(entries, is_sorted) => maps_from_json(jsons, entries, *is_sorted),
        plain => {
            let texts = jsons.iter().map(|json| json.map(unquoted)).collect();
            inner_from_text(&texts, plain)
        }
    }
}

fn structs_from_json(jsons: &[Option<&str>], fields: &Fields) -> Result<ArrayRef> {
    let objects: Vec<Option<RawJsonObject>> = parse_each(jsons)?;

    let mut columns = Vec::new();
    for field in fields {
        let members: Vec<_> = objects
            .iter()
            .map(|object| member(object.as_ref()?, field.name()))
            .collect();
        columns.push(from_json(&members, field.data_type())?);
    }

    let structs = StructArray::try_new(fields.clone(), columns, nulls_of(jsons))?;
    Ok(Arc::new(structs))
}

fn member<'a>(object: &RawJsonObject<'a>, name: &str) -> Option<&'a str> {
    object.get(name)?.map(RawValue::get)
}

fn lists_from_json(jsons: &[Option<&str>], item: &FieldRef) -> Result<ArrayRef> {
    let lists: Vec<Option<RawJsonArray>> = parse_each(jsons)?;
    let lengths = lists.iter().map(|list| list.as_ref().map_or(0, Vec::len));
    let offsets = OffsetBuffer::from_lengths(lengths);

    let all_items = lists.iter().flatten().flatten();
    let item_jsons: Vec<_> = all_items.map(|json| json.map(RawValue::get)).collect();
    let items = from_json(&item_jsons, item.data_type())?;

    let lists = ListArray::try_new(item.clone(), offsets, items, nulls_of(jsons))?;
    Ok(Arc::new(lists))
}

fn maps_from_json(jsons: &[Option<&str>], entries: &FieldRef, is_sorted: bool) -> Result<ArrayRef> {
    let DataType::Struct(pair) = entries.data_type() else {
        return Err(Error::bug("a map has no entries"));
    };
    let maps: Vec<Option<RawJsonObject>> = parse_each(jsons)?;
    let lengths = maps.iter().map(|map| map.as_ref().map_or(0, IndexMap::len));
    let offsets = OffsetBuffer::from_lengths(lengths);

    let all_keys = maps.iter().flatten().flat_map(IndexMap::keys);
    let key_texts = StringViewArray::from_iter_values(all_keys);
    let keys = inner_from_text(&key_texts, pair[0].data_type())?;

    let all_values = maps.iter().flatten().flat_map(IndexMap::values);
    let value_jsons: Vec<_> = all_values.map(|json| json.map(RawValue::get)).collect();
    let values = from_json(&value_jsons, pair[1].data_type())?;

    let pairs = StructArray::try_new(pair.clone(), vec![keys, values], None)?;
    let maps = MapArray::try_new(entries.clone(), offsets, pairs, nulls_of(jsons), is_sorted)?;
    Ok(Arc::new(maps))
}

fn parse_each<'a, T: Deserialize<'a>>(jsons: &[Option<&'a str>]) -> Result<Vec<Option<T>>> {
    read_each(jsons.iter().copied(), |json| {
        serde_json::from_str(json).ok()
    })
}

fn nulls_of(jsons: &[Option<&str>]) -> Option<NullBuffer> {
    Some(jsons.iter().map(Option::is_some).collect())
}

/// A string's text, or any other JSON as it is.
fn unquoted(json: &str) -> String {
    serde_json::from_str(json).unwrap_or_else(|_| json.to_string())
}

/// Inside JSON, bytes are always hex digits.
fn inner_from_text(texts: &StringViewArray, data_type: &DataType) -> Result<ArrayRef> {
    if *data_type != DataType::Binary {
        return from_text(texts, data_type);
    }
    let bytes = read_each(texts.iter(), from_hex)?;
    Ok(Arc::new(BinaryArray::from_iter(bytes)))
}
