//! The types that a Delta table can hold, and lossless moves between them.
//!
//! A value has one spelling as text, whichever types it passed through: `1` as an integer, and `1`
//! after a spell as a double. That is why the order in which files arrive leaves no trace.

use std::fmt::Write;
use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray, StringViewBuilder, make_array, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use arrow::json::writer::{EncoderOptions, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::error::{Error, Result};

pub const TEXT: DataType = DataType::Utf8View;
pub static INSTANT: LazyLock<DataType> =
    LazyLock::new(|| DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())));

/// The nearest type that Delta has. `Null` stays, as "no type yet".
pub fn storable(data_type: &DataType) -> DataType {
    use DataType::*;
    let inner = |name: &str, field: &Field| {
        let data_type = match storable(field.data_type()) {
            Utf8View | Null => Utf8,
            other => other,
        };
        Field::new(name, data_type, true)
    };
    match data_type {
        Null | Boolean | Int8 | Int16 | Int32 | Int64 | Float32 | Float64 | Date32 => data_type.clone(),
        UInt8 => Int16,
        UInt16 => Int32,
        UInt32 => Int64,
        UInt64 => Decimal128(20, 0),
        Float16 => Float32,
        Date64 => Date32,
        Timestamp(_, Some(_)) => INSTANT.clone(),
        Timestamp(_, None) => Timestamp(TimeUnit::Microsecond, None),
        Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s) if *p <= 38 && *s >= 0 => {
            Decimal128(*p, *s)
        }
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Binary,
        Dictionary(_, values) => storable(values),
        List(item) | LargeList(item) | FixedSizeList(item, _) => List(Arc::new(inner("element", item))),
        Struct(fields) if !fields.is_empty() => Struct(fields.iter().map(|field| inner(field.name(), field)).collect()),
        Map(entries, _) => match entries.data_type() {
            Struct(pair) if pair.len() == 2 => {
                let pair = vec![inner("key", &pair[0]).with_nullable(false), inner("value", &pair[1])];
                Map(Arc::new(Field::new("key_value", Struct(pair.into()), false)), false)
            }
            _ => TEXT,
        },
        _ => TEXT,
    }
}

/// The narrowest storable type that holds every value of both. A long fits a double only up to 2^53.
pub fn widen(left: &DataType, right: &DataType, has_wide_integers: bool) -> DataType {
    use DataType::*;
    let digits = |data_type: &DataType| match data_type {
        Int8 => Some((3, 0)),
        Int16 => Some((5, 0)),
        Int32 => Some((10, 0)),
        Int64 => Some((19, 0)),
        Decimal128(precision, scale) => Some((*precision as i8 - scale, *scale)),
        _ => None,
    };
    let fits_double = |data_type: &DataType| data_type.is_floating() || (data_type.is_integer() && !has_wide_integers);
    match (left, right, digits(left).zip(digits(right))) {
        _ if left == right => left.clone(),
        (Null, other, _) | (other, Null, _) => other.clone(),
        (_, _, Some((a, b))) if left.is_integer() && right.is_integer() => if a > b { left } else { right }.clone(),
        (_, _, Some((a, b))) if a.0.max(b.0) + a.1.max(b.1) <= 38 => {
            Decimal128((a.0.max(b.0) + a.1.max(b.1)) as u8, a.1.max(b.1))
        }
        _ if fits_double(left) && fits_double(right) => Float64,
        _ => TEXT,
    }
}

/// Casts, failing rather than losing a value to null.
pub fn conform(array: &ArrayRef, target: &DataType) -> Result<ArrayRef> {
    match (array.data_type(), target) {
        (from, to) if from == to => Ok(array.clone()),
        (DataType::Null, _) => Ok(new_null_array(target, array.len())),
        (_, DataType::Utf8View) => Ok(Arc::new(to_text(array)?)),
        (DataType::Timestamp(from, Some(_)), DataType::Timestamp(to, Some(_))) if from == to => {
            Ok(make_array(array.to_data().into_builder().data_type(target.clone()).build()?))
        }
        _ => Ok(cast_with_options(array, target, &CastOptions { safe: false, ..Default::default() })?),
    }
}

/// The one spelling of each value: ISO times, JSON for nested values, no trailing zeros.
pub fn to_text(array: &ArrayRef) -> Result<StringViewArray> {
    let data_type = array.data_type();
    match data_type {
        DataType::Utf8View => return Ok(array.as_string_view().clone()),
        DataType::Utf8 => return Ok(array.as_string::<i32>().into()),
        DataType::Dictionary(_, values) => {
            return to_text(&conform(array, &if values.is_string() { DataType::Utf8 } else { *values.clone() })?);
        }
        DataType::Float16 | DataType::Float32 => return to_text(&conform(array, &DataType::Float64)?),
        _ => {}
    }
    let mut texts = StringViewBuilder::with_capacity(array.len());
    let nulls = array.logical_nulls();
    let is_null = |row: usize| nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
    let (field, json_options) =
        (Arc::new(Field::new("", data_type.clone(), true)), EncoderOptions::default().with_explicit_nulls(true));
    let mut json = data_type.is_nested().then(|| make_encoder(&field, array.as_ref(), &json_options).ok()).flatten();
    let format_options = FormatOptions::default().with_display_error(true);
    let formatter = ArrayFormatter::try_new(array.as_ref(), &format_options)?;
    let (mut bytes, mut text, is_numeric) = (Vec::new(), String::new(), data_type.is_numeric());
    for row in 0..array.len() {
        if is_null(row) {
            texts.append_null();
        } else if let Some(json) = &mut json {
            bytes.clear();
            json.encode(row, &mut bytes);
            texts.append_value(String::from_utf8_lossy(&bytes));
        } else {
            text.clear();
            write!(text, "{}", formatter.value(row)).map_err(Error::bug)?;
            let has_fraction = is_numeric && text.contains('.') && !text.contains('e');
            texts.append_value(if has_fraction { text.trim_end_matches('0').trim_end_matches('.') } else { &text });
        }
    }
    Ok(texts.finish())
}

/// One text in every row, stored once.
pub fn repeated(text: &str, rows: usize) -> Result<ArrayRef> {
    let one = StringViewArray::from(vec![text]);
    Ok(arrow::compute::take(&one, &arrow::array::UInt8Array::from(vec![0; rows]), None)?)
}

/// The schema as SQL sees it: instants are in the pipeline's time zone.
pub fn in_zone(schema: &Schema, zone: chrono_tz::Tz) -> SchemaRef {
    let zoned = |field: &Field| match field.data_type() {
        DataType::Timestamp(unit, Some(_)) => {
            field.clone().with_data_type(DataType::Timestamp(*unit, Some(zone.name().into())))
        }
        _ => field.clone(),
    };
    Arc::new(Schema::new(schema.fields().iter().map(|field| zoned(field)).collect::<Vec<_>>()))
}

/// A type as users write it.
pub fn type_name(data_type: &DataType) -> String {
    match storable(data_type) {
        DataType::Utf8View | DataType::Null => "string".into(),
        DataType::Int8 => "byte".into(),
        DataType::Int16 => "short".into(),
        DataType::Int32 => "int".into(),
        DataType::Int64 => "long".into(),
        DataType::Float32 => "float".into(),
        DataType::Float64 => "double".into(),
        DataType::Date32 => "date".into(),
        DataType::Timestamp(_, Some(_)) => "timestamp".into(),
        DataType::Timestamp(_, None) => "timestamp_ntz".into(),
        DataType::Decimal128(precision, scale) => format!("decimal({precision},{scale})"),
        DataType::List(_) => "array".into(),
        DataType::Struct(_) => "struct".into(),
        DataType::Map(..) => "map".into(),
        other => other.to_string().to_lowercase(),
    }
}
