//! The types that a Delta table can hold, and lossless moves between them.

use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

use arrow::array::{ArrayRef, AsArray, StringViewArray, make_array, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{
    DataType, Field, FieldRef, Fields, Float64Type, Schema, SchemaRef, TimeUnit,
};
use chrono_tz::Tz;

use super::spelling::{bytes_as_text, from_text, to_text};
use crate::base::error::Result;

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
        Null | Boolean | Int8 | Int16 | Int32 | Int64 | Float32 | Float64 | Date32 => {
            data_type.clone()
        }
        UInt8 => Int16,
        UInt16 => Int32,
        UInt32 => Int64,
        UInt64 => Decimal128(20, 0),
        Float16 => Float32,
        Date64 => Date32,
        Timestamp(_, Some(_)) => INSTANT.clone(),
        Timestamp(_, None) => Timestamp(TimeUnit::Microsecond, None),
        Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s)
            if *p <= 38 && *s >= 0 =>
        {
            Decimal128(*p, *s)
        }
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Binary,
        Dictionary(_, values) => storable(values),
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            List(Arc::new(inner("element", item)))
        }
        Struct(fields) if !fields.is_empty() => Struct(
            distinct_names(fields)
                .iter()
                .zip(fields)
                .map(|(name, field)| inner(name, field))
                .collect(),
        ),
        Map(entries, _) => match entries.data_type() {
            Struct(pair) if pair.len() == 2 => {
                let pair = vec![
                    inner("key", &pair[0]).with_nullable(false),
                    inner("value", &pair[1]),
                ];
                Map(
                    Arc::new(Field::new("key_value", Struct(pair.into()), false)),
                    false,
                )
            }
            _ => TEXT,
        },
        _ => TEXT,
    }
}

/// Delta cannot open a table with two fields that differ only in case, so the later one gets `_2`.
fn distinct_names(fields: &Fields) -> Vec<String> {
    let written: HashSet<String> = fields
        .iter()
        .map(|field| field.name().to_lowercase())
        .collect();
    let mut taken = HashSet::new();
    let mut names = Vec::new();
    for field in fields {
        let mut name = field.name().clone();
        let mut copy = 1;
        while (copy > 1 && written.contains(&name.to_lowercase()))
            || !taken.insert(name.to_lowercase())
        {
            copy += 1;
            name = format!("{}_{copy}", field.name());
        }
        names.push(name);
    }
    names
}

/// Whether [`storable`] renames a field somewhere inside this type.
pub fn renames_fields(data_type: &DataType) -> bool {
    match data_type {
        DataType::Struct(fields) => distinct_names(fields)
            .iter()
            .zip(fields)
            .any(|(name, field)| name != field.name() || renames_fields(field.data_type())),
        DataType::List(inner) | DataType::LargeList(inner) | DataType::Map(inner, _) => {
            renames_fields(inner.data_type())
        }
        _ => false,
    }
}

/// The type with each plain value inside it changed, in the order of a Parquet file's columns.
pub fn with_leaves(
    data_type: &DataType,
    change: &mut dyn FnMut(&DataType) -> DataType,
) -> DataType {
    let mut inner = |field: &FieldRef| -> FieldRef {
        Field::clone(field)
            .with_data_type(with_leaves(field.data_type(), change))
            .into()
    };
    match data_type {
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(inner).collect()),
        DataType::List(item) => DataType::List(inner(item)),
        DataType::Map(entries, is_sorted) => DataType::Map(inner(entries), *is_sorted),
        leaf => change(leaf),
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
    let fits_double = |data_type: &DataType| {
        data_type.is_floating() || (data_type.is_integer() && !has_wide_integers)
    };
    match (left, right, digits(left).zip(digits(right))) {
        _ if left == right => left.clone(),
        (Null, other, _) | (other, Null, _) => other.clone(),
        (_, _, Some((a, b))) if left.is_integer() && right.is_integer() => {
            if a > b { left } else { right }.clone()
        }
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
            Ok(make_array(
                array
                    .to_data()
                    .into_builder()
                    .data_type(target.clone())
                    .build()?,
            ))
        }
        _ => Ok(cast_with_options(
            array,
            target,
            &CastOptions {
                safe: false,
                ..Default::default()
            },
        )?),
    }
}

/// Takes a source's values to the type that [`widen`] gave their column.
pub fn widen_to(own: &ArrayRef, wide: &DataType) -> Result<ArrayRef> {
    match (own.as_binary_opt::<i32>(), wide) {
        (Some(bytes), DataType::Utf8View) => Ok(Arc::new(bytes_as_text(bytes))),
        _ => conform(own, wide),
    }
}

/// Undoes [`widen_to`], exactly.
pub fn narrow_to(wide: &ArrayRef, own: &DataType) -> Result<ArrayRef> {
    match wide.as_string_view_opt() {
        _ if own.is_null() || wide.null_count() == wide.len() => {
            Ok(new_null_array(own, wide.len()))
        }
        Some(texts) => from_text(texts, own),
        None => conform(wide, own),
    }
}

/// -0.0 equals 0.0, but hashing, sorting and spelling would tell them apart.
pub fn without_negative_zero(values: &ArrayRef) -> ArrayRef {
    match values.as_primitive_opt::<Float64Type>() {
        Some(doubles) => Arc::new(doubles.unary::<_, Float64Type>(|double| double + 0.0)),
        None => values.clone(),
    }
}

/// One text in every row, stored once.
pub fn repeated(text: &str, rows: usize) -> Result<ArrayRef> {
    let one = StringViewArray::from(vec![text]);
    Ok(arrow::compute::take(
        &one,
        &arrow::array::UInt8Array::from(vec![0; rows]),
        None,
    )?)
}

/// The schema as SQL sees it: instants are in the pipeline's time zone.
pub fn in_zone(schema: &Schema, zone: Tz) -> SchemaRef {
    let fields = schema
        .fields()
        .iter()
        .map(|field| Field::clone(field).with_data_type(zoned(field.data_type(), zone)));
    Arc::new(Schema::new(fields.collect::<Fields>()))
}

/// The type with its instants, nested ones too, in `zone`.
pub fn zoned(data_type: &DataType, zone: Tz) -> DataType {
    with_leaves(data_type, &mut |leaf| match leaf {
        DataType::Timestamp(unit, Some(_)) => DataType::Timestamp(*unit, Some(zone.name().into())),
        other => other.clone(),
    })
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
