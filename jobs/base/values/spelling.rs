//! Values as text, and back.
//!
//! Invariant: a value has one spelling, and that spelling reads back as exactly the value. Bronze relies on it when
//! one file turns a column into text and is later withdrawn: the other files' values must come back as they were.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, Int64Array, ListArray, MapArray, StringViewArray,
    StringViewBuilder, StructArray, make_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type, TimeUnit};
use arrow::error::ArrowError;
use arrow::json::writer::{Encoder, EncoderFactory, EncoderOptions, NullableEncoder, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use chrono::{NaiveDate, NaiveDateTime};
use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::base::error::{Error, Result};
use crate::base::text::shown;

/// The one spelling of each value: ISO times, JSON for nested values, no trailing zeros.
pub fn to_text(array: &ArrayRef) -> Result<StringViewArray> {
    match array.data_type() {
        DataType::Utf8View => Ok(array.as_string_view().clone()),
        DataType::Utf8 => Ok(array.as_string::<i32>().into()),
        DataType::Dictionary(_, values) if values.is_string() => {
            to_text(&cast(array, &DataType::Utf8)?)
        }
        DataType::Dictionary(_, values) => to_text(&cast(array, values)?),
        DataType::Float16 | DataType::Float32 => to_text(&cast(array, &DataType::Float64)?),
        nested if nested.is_nested() => to_json(array).or_else(|_| formatted(array)),
        _ => formatted(array),
    }
}

fn formatted(array: &ArrayRef) -> Result<StringViewArray> {
    let formatter = ArrayFormatter::try_new(array.as_ref(), &FormatOptions::default())?;
    let nulls = array.logical_nulls();
    let is_numeric = array.data_type().is_numeric();

    let mut texts = StringViewBuilder::with_capacity(array.len());
    let mut text = String::new();
    for row in 0..array.len() {
        text.clear();
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            texts.append_null();
        } else if formatter.value(row).write(&mut text).is_err() {
            texts.append_value(beyond_calendar(&array.slice(row, 1))?);
        } else if is_numeric && text.contains('.') && !text.contains('e') {
            texts.append_value(text.trim_end_matches('0').trim_end_matches('.'));
        } else {
            texts.append_value(&text);
        }
    }
    Ok(texts.finish())
}

/// A date or time that no calendar can show. DuckDB and PostgreSQL write `infinity` as the largest number.
fn beyond_calendar(one: &ArrayRef) -> Result<String> {
    let count = cast(one, &DataType::Int64)?
        .as_primitive::<Int64Type>()
        .value(0);
    let (largest, unit) = match one.data_type() {
        DataType::Date32 => (i32::MAX.into(), "days from 1970"),
        DataType::Timestamp(TimeUnit::Microsecond, _) => (i64::MAX, "microseconds from 1970"),
        _ => (i64::MAX, "units"),
    };
    Ok(match count {
        _ if count == largest => "infinity".into(),
        _ if count == -largest => "-infinity".into(),
        _ => format!("{count} {unit}"),
    })
}

/// Bytes as the text that they hold. Other bytes are `\x` and hex digits, and so is text that starts that way.
pub fn bytes_as_text(bytes: &BinaryArray) -> StringViewArray {
    let spell = |bytes: &[u8]| match std::str::from_utf8(bytes) {
        Ok(text) if !text.starts_with("\\x") => text.to_string(),
        _ => bytes.iter().fold("\\x".to_string(), |text, byte| {
            text + &format!("{byte:02x}")
        }),
    };
    bytes.iter().map(|bytes| bytes.map(spell)).collect()
}

fn to_json(array: &ArrayRef) -> Result<StringViewArray> {
    let field = Arc::new(Field::new("", array.data_type().clone(), true));
    let options = EncoderOptions::default()
        .with_explicit_nulls(true)
        .with_encoder_factory(Arc::new(Lossless));
    let mut encoder = make_encoder(&field, array.as_ref(), &options)?;

    let mut texts = StringViewBuilder::with_capacity(array.len());
    let mut json = Vec::new();
    for row in 0..array.len() {
        if encoder.is_null(row) {
            texts.append_null();
            continue;
        }
        json.clear();
        encoder.encode(row, &mut json);
        texts.append_value(String::from_utf8_lossy(&json));
    }
    Ok(texts.finish())
}

/// Takes over where Arrow's JSON loses a value: NaN and infinities, far dates, and a map's keys that are not text.
#[derive(Debug)]
struct Lossless;

impl EncoderFactory for Lossless {
    fn make_default_encoder<'a>(
        &self,
        _: &'a FieldRef,
        array: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let owned = make_array(array.to_data());
        let jsons = match array.data_type() {
            DataType::Date32 | DataType::Timestamp(..) => quoted(&owned),
            DataType::Float32 | DataType::Float64 => floats_as_json(&owned),
            DataType::Map(..) if !array.as_map().key_type().is_string() => {
                maps_as_json(array.as_map())
            }
            _ => return Ok(None),
        };
        let jsons = jsons.map_err(|error| ArrowError::ExternalError(Box::new(error)))?;
        Ok(Some(NullableEncoder::new(
            Box::new(Spelled(jsons)),
            array.nulls().cloned(),
        )))
    }
}

/// The JSON of each row.
struct Spelled(Vec<String>);

impl Encoder for Spelled {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(self.0[row].as_bytes());
    }
}

fn quoted(values: &ArrayRef) -> Result<Vec<String>> {
    to_text(values)?
        .iter()
        .map(|text| Ok(serde_json::to_string(&text)?))
        .collect()
}

fn floats_as_json(floats: &ArrayRef) -> Result<Vec<String>> {
    let field = Arc::new(Field::new("", floats.data_type().clone(), true));
    let options = EncoderOptions::default();
    let mut encoder = make_encoder(&field, floats.as_ref(), &options)?;
    let spell = |row: usize| {
        let mut json = Vec::new();
        encoder.encode(row, &mut json);
        match &json[..] {
            b"null" => Ok(quoted(&floats.slice(row, 1))?.concat()),
            _ => Ok(String::from_utf8_lossy(&json).into_owned()),
        }
    };
    (0..floats.len()).map(spell).collect()
}

fn maps_as_json(maps: &MapArray) -> Result<Vec<String>> {
    let keys = quoted(maps.keys())?;
    let values = to_json(maps.values())?;
    let entry = |index: usize| {
        let value = if values.is_valid(index) {
            values.value(index)
        } else {
            "null"
        };
        format!("{}:{value}", keys[index])
    };
    let object = |span: &[i32]| {
        let entries: Vec<String> = (span[0] as usize..span[1] as usize).map(entry).collect();
        format!("{{{}}}", entries.join(","))
    };
    Ok(maps.value_offsets().windows(2).map(object).collect())
}

/// Reads back what [`to_text`] or [`bytes_as_text`] made of values of a storable type.
pub fn from_text(texts: &StringViewArray, data_type: &DataType) -> Result<ArrayRef> {
    let exactly = CastOptions {
        safe: false,
        ..Default::default()
    };
    match data_type {
        DataType::Binary => {
            let bytes = |text: &str| text.strip_prefix("\\x").map_or(Some(text.into()), from_hex);
            Ok(Arc::new(BinaryArray::from_iter(each(texts.iter(), bytes)?)))
        }
        DataType::Date32 | DataType::Timestamp(..) => {
            let is_date = *data_type == DataType::Date32;
            let counts =
                Int64Array::from(each(texts.iter(), |text| time_from_text(text, is_date))?);
            Ok(cast_with_options(&counts, data_type, &exactly)?)
        }
        nested if nested.is_nested() => from_json(&texts.iter().collect::<Vec<_>>(), nested),
        _ => cast_with_options(texts, data_type, &exactly).map_err(Error::input),
    }
}

fn each<'a, T>(
    texts: impl Iterator<Item = Option<&'a str>>,
    read: impl Fn(&'a str) -> Option<T>,
) -> Result<Vec<Option<T>>> {
    let refusal = |text: &str| {
        Error::input(format!(
            "{} cannot be read back in its own type",
            shown(text)
        ))
    };
    texts
        .map(|text| {
            text.map(|text| read(text).ok_or_else(|| refusal(text)))
                .transpose()
        })
        .collect()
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
    match text {
        "infinity" => Some(largest),
        "-infinity" => Some(-largest),
        _ if text.contains(' ') => text
            .trim_start_matches(OLD_PREFIX)
            .split(' ')
            .next()?
            .parse()
            .ok(),
        _ if is_date => Some(text.parse::<NaiveDate>().ok()?.to_epoch_days().into()),
        _ => Some(
            text.trim_end_matches('Z')
                .parse::<NaiveDateTime>()
                .ok()?
                .and_utc()
                .timestamp_micros(),
        ),
    }
}

/// Each item is one value's JSON, or `None` for null.
fn from_json(jsons: &[Option<&str>], data_type: &DataType) -> Result<ArrayRef> {
    type Object<'a> = IndexMap<String, Option<&'a RawValue>>;

    let nulls = Some(NullBuffer::from_iter(jsons.iter().map(Option::is_some)));
    match data_type {
        DataType::Struct(fields) => {
            let objects: Vec<Option<Object>> = parsed(jsons)?;
            let mut columns = Vec::new();
            for field in fields {
                let values = objects
                    .iter()
                    .map(|object| Some((*object.as_ref()?.get(field.name())?)?.get()));
                columns.push(from_json(&values.collect::<Vec<_>>(), field.data_type())?);
            }
            Ok(Arc::new(StructArray::try_new(
                fields.clone(),
                columns,
                nulls,
            )?))
        }
        DataType::List(item) => {
            let lists: Vec<Option<Vec<Option<&RawValue>>>> = parsed(jsons)?;
            let offsets = OffsetBuffer::from_lengths(
                lists.iter().map(|list| list.as_ref().map_or(0, Vec::len)),
            );
            let items: Vec<_> = lists
                .iter()
                .flatten()
                .flatten()
                .map(|json| json.map(RawValue::get))
                .collect();
            Ok(Arc::new(ListArray::try_new(
                item.clone(),
                offsets,
                from_json(&items, item.data_type())?,
                nulls,
            )?))
        }
        DataType::Map(entries, is_sorted) => {
            let DataType::Struct(pair) = entries.data_type() else {
                return Err(Error::bug("a map has no entries"));
            };
            let maps: Vec<Option<Object>> = parsed(jsons)?;
            let offsets = OffsetBuffer::from_lengths(
                maps.iter().map(|map| map.as_ref().map_or(0, Object::len)),
            );
            let keys =
                StringViewArray::from_iter_values(maps.iter().flatten().flat_map(Object::keys));
            let values: Vec<_> = maps
                .iter()
                .flatten()
                .flatten()
                .map(|(_, json)| json.map(RawValue::get))
                .collect();
            let columns = vec![
                inner_from_text(&keys, pair[0].data_type())?,
                from_json(&values, pair[1].data_type())?,
            ];
            let pairs = StructArray::try_new(pair.clone(), columns, None)?;
            Ok(Arc::new(MapArray::try_new(
                entries.clone(),
                offsets,
                pairs,
                nulls,
                *is_sorted,
            )?))
        }
        plain => {
            let unquoted =
                |json: &str| serde_json::from_str(json).unwrap_or_else(|_| json.to_string());
            inner_from_text(
                &jsons.iter().map(|json| json.map(unquoted)).collect(),
                plain,
            )
        }
    }
}

fn parsed<'a, T: Deserialize<'a>>(jsons: &[Option<&'a str>]) -> Result<Vec<Option<T>>> {
    each(jsons.iter().copied(), |json| {
        serde_json::from_str(json).ok()
    })
}

/// Inside JSON, bytes are always hex digits.
fn inner_from_text(texts: &StringViewArray, data_type: &DataType) -> Result<ArrayRef> {
    match data_type {
        DataType::Binary => Ok(Arc::new(BinaryArray::from_iter(each(
            texts.iter(),
            from_hex,
        )?))),
        other => from_text(texts, other),
    }
}
