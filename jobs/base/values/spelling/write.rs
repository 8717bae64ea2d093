//! Spells values as text.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, MapArray, StringViewArray, StringViewBuilder, make_array,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type, TimeUnit};
use arrow::error::ArrowError;
use arrow::json::writer::{Encoder, EncoderFactory, EncoderOptions, NullableEncoder, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::base::error::Result;
use crate::base::values::dictionary::to_plain;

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

/// A date or time that no calendar can show. DuckDB and PostgreSQL write `infinity` as the largest
/// number.
fn beyond_calendar(one: &ArrayRef) -> Result<String> {
    let counts = cast(one, &DataType::Int64)?;
    let count = counts.as_primitive::<Int64Type>().value(0);
    let (largest, unit) = match one.data_type() {
        DataType::Date32 => (i32::MAX.into(), "days from 1970"),
        DataType::Timestamp(TimeUnit::Microsecond, _) => (i64::MAX, "microseconds from 1970"),
        _ => (i64::MAX, "units"),
    };

    if count == largest {
        Ok("infinity".into())
    } else if count == -largest {
        Ok("-infinity".into())
    } else {
        Ok(format!("{count} {unit}"))
    }
}

/// Bytes as the text that they hold. Other bytes are `\x` and hex digits, and so is text that
/// starts that way.
pub fn bytes_as_text(values: &BinaryArray) -> StringViewArray {
    values.iter().map(|bytes| bytes.map(spell_bytes)).collect()
}

fn spell_bytes(bytes: &[u8]) -> String {
    if let Ok(text) = std::str::from_utf8(bytes)
        && !text.starts_with("\\x")
    {
        return text.to_string();
    }

    let mut hex = "\\x".to_string();
    for byte in bytes {
        hex += &format!("{byte:02x}");
    }
    hex
}

fn to_json(array: &ArrayRef) -> Result<StringViewArray> {
    let field = Arc::new(Field::new("", array.data_type().clone(), true));
    let options = EncoderOptions::default()
        .with_explicit_nulls(true)
        .with_encoder_factory(Arc::new(LosslessJson));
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

/// Takes over where Arrow's JSON loses a value: NaN and infinities, far dates, and a map's keys
/// that are not text.
#[derive(Debug)]
struct LosslessJson;

impl EncoderFactory for LosslessJson {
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
        let encoder = Box::new(ReadyJson(jsons));
        Ok(Some(NullableEncoder::new(encoder, array.nulls().cloned())))
    }
}

/// The JSON of each row.
struct ReadyJson(Vec<String>);

impl Encoder for ReadyJson {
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

    let mut jsons = Vec::with_capacity(floats.len());
    for row in 0..floats.len() {
        let mut json = Vec::new();
        encoder.encode(row, &mut json);
        // Arrow writes NaN and the infinities as null.
        if json == b"null" {
            jsons.push(quoted(&floats.slice(row, 1))?.concat());
        } else {
            jsons.push(String::from_utf8_lossy(&json).into_owned());
        }
    }
    Ok(jsons)
}

fn maps_as_json(maps: &MapArray) -> Result<Vec<String>> {
    let keys = quoted(maps.keys())?;
    let values = to_json(maps.values())?;

    let mut objects = Vec::with_capacity(maps.len());
    for span in maps.value_offsets().windows(2) {
        let entries = span[0] as usize..span[1] as usize;
        let members: Vec<String> = entries
            .map(|entry| format!("{}:{}", keys[entry], json_at(&values, entry)))
            .collect();
        objects.push(format!("{{{}}}", members.join(",")));
    }
    Ok(objects)
}

fn json_at(jsons: &StringViewArray, row: usize) -> &str {
    if jsons.is_valid(row) {
        jsons.value(row)
    } else {
        "null"
    }
}

/// One value, as [`to_text`] spells it.
pub fn text_at(column: &ArrayRef, row: usize) -> Result<Option<String>> {
    let texts = to_text(&to_plain(&column.slice(row, 1))?)?;
    Ok(texts.iter().next().flatten().map(String::from))
}
