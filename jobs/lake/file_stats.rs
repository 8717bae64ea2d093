//! Delta's statistics for a data file. A reader skips files by them, so a doubtful bound is never written.
//!
//! Python's `deltalake` takes one missing bound to mean that no row can match a filter on that column.
//! So a file has bounds for all of its indexed columns, or for none.

use arrow::datatypes::{DataType, Decimal128Type, DecimalType, Field, Schema};
use chrono::{DateTime, NaiveDate};
use indexmap::IndexMap;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::statistics::Statistics;
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::base::error::Result;
use crate::base::table_name::SOURCE_FILE;
use crate::base::values::Zone;

/// Delta's default, beyond which readers do not look.
pub const INDEXED_COLUMNS: usize = 32;
const LONGEST_TEXT: usize = 64;

/// Raw JSON, as a decimal must keep its digits: Python's `deltalake` reads `3e-6` as no bound at all.
type Bounds<'a> = IndexMap<&'a str, Box<RawValue>>;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct FileStats<'a> {
    num_records: i64,
    null_count: IndexMap<&'a str, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    min_values: Option<Bounds<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_values: Option<Bounds<'a>>,
}

pub fn to_json(schema: &Schema, footer: &ParquetMetaData) -> Result<String> {
    let rows = footer.file_metadata().num_rows();
    let leaves = footer.file_metadata().schema_descr();
    let mut null_count = IndexMap::new();
    let mut lows = Bounds::new();
    let mut highs = Bounds::new();
    let mut is_bounded = true;

    for leaf in 0..leaves.num_columns() {
        let position = leaves.get_column_root_idx(leaf);
        let field = schema.field(position);
        let name = field.name().as_str();
        let chunks: Vec<&ColumnChunkMetaData> = footer
            .row_groups()
            .iter()
            .map(|group| group.column(leaf))
            .collect();
        let found = match field.data_type() {
            _ if position >= INDEXED_COLUMNS && name != SOURCE_FILE => continue,
            // A struct is named, with no bounds for its fields, so that it does not count as missing.
            DataType::Struct(_) => Some(("{}".into(), "{}".into())),
            nested if nested.is_nested() => continue,
            _ => {
                let nulls: Option<u64> = chunks
                    .iter()
                    .map(|chunk| chunk.statistics()?.null_count_opt())
                    .sum();
                null_count.extend(nulls.map(|count| (name, count.into())));
                bounds(field, &chunks)
            }
        };
        match found {
            Some((low, high)) => {
                lows.insert(name, RawValue::from_string(low)?);
                highs.insert(name, RawValue::from_string(high)?);
            }
            None => is_bounded &= null_count.get(name) == Some(&json!(rows)),
        }
    }

    Ok(serde_json::to_string(&FileStats {
        num_records: rows,
        null_count,
        min_values: is_bounded.then_some(lows),
        max_values: is_bounded.then_some(highs),
    })?)
}

#[derive(PartialEq, PartialOrd)]
enum Extreme<'a> {
    Whole(i64),
    Real(f64),
    Text(&'a str),
}

/// The lowest and the highest value, as JSON.
fn bounds(field: &Field, chunks: &[&ColumnChunkMetaData]) -> Option<(String, String)> {
    let mut extremes = Vec::new();
    for chunk in chunks {
        let statistics = chunk.statistics()?;
        if statistics.null_count_opt() != Some(chunk.num_values() as u64) {
            extremes.extend(extremes_of(statistics)?);
        }
    }
    let low = extremes
        .iter()
        .reduce(|low, next| if next < low { next } else { low })?;
    let high = extremes
        .iter()
        .reduce(|high, next| if next > high { next } else { high })?;
    spelled(field, low, false).zip(spelled(field, high, true))
}

fn extremes_of(statistics: &Statistics) -> Option<[Extreme<'_>; 2]> {
    Some(match statistics {
        Statistics::Boolean(values) => {
            [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Whole((*value).into()))
        }
        Statistics::Int32(values) => {
            [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Whole((*value).into()))
        }
        Statistics::Int64(values) => {
            [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Whole(*value))
        }
        Statistics::Float(values) => {
            [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Real((*value).into()))
        }
        Statistics::Double(values) => {
            [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Real(*value))
        }
        Statistics::ByteArray(values) => [
            values.min_opt()?.as_utf8().ok()?,
            values.max_opt()?.as_utf8().ok()?,
        ]
        .map(Extreme::Text),
        Statistics::FixedLenByteArray(values) => [
            wide_decimal(values.min_opt()?.data())?,
            wide_decimal(values.max_opt()?.data())?,
        ]
        .map(Extreme::Whole),
        _ => return None,
    })
}

/// A decimal of more than 18 digits is stored as big-endian bytes.
fn wide_decimal(bytes: &[u8]) -> Option<i64> {
    let sign = if *bytes.first()? < 0x80 { 0 } else { -1 };
    bytes
        .iter()
        .fold(sign, |number: i128, byte| number << 8 | i128::from(*byte))
        .try_into()
        .ok()
}

fn spelled(field: &Field, extreme: &Extreme, is_high: bool) -> Option<String> {
    let value: Value = match (field.data_type(), extreme) {
        (DataType::Boolean, Extreme::Whole(value)) => (*value != 0).into(),
        (data_type, Extreme::Whole(value)) if data_type.is_integer() => (*value).into(),
        // Some readers take it by way of a double, which holds 15 digits exactly.
        (DataType::Decimal128(precision, scale), Extreme::Whole(value))
            if value.unsigned_abs() < 10_u64.pow(15) =>
        {
            return Some(Decimal128Type::format_decimal(
                (*value).into(),
                *precision,
                *scale,
            ));
        }
        // Some readers order -0.0 before 0.0, so a bound of zero must take in both.
        (_, Extreme::Real(value)) if *value == 0.0 => if is_high { 0.0 } else { -0.0 }.into(),
        (_, Extreme::Real(value)) if value.is_finite() => (*value).into(),
        (DataType::Utf8View, Extreme::Text(text)) => {
            match text
                .char_indices()
                .nth(LONGEST_TEXT)
                .filter(|_| field.name() != SOURCE_FILE)
            {
                None => (*text).into(),
                Some((end, _)) if !is_high => text[..end].into(),
                Some((end, next)) => (next != char::MAX)
                    .then(|| format!("{}{}", &text[..end], char::MAX))?
                    .into(),
            }
        }
        (DataType::Date32, Extreme::Whole(days))
            if Zone::is_in_calendar(days.checked_mul(crate::base::values::DAY)?) =>
        {
            NaiveDate::from_epoch_days(*days as i32)?.to_string().into()
        }
        (DataType::Timestamp(_, zone), Extreme::Whole(time)) => {
            // Statistics hold milliseconds, so the bounds are rounded outwards.
            let time = Some(time.checked_add(if is_high { 999 } else { 0 })?)
                .filter(|time| Zone::is_in_calendar(*time))?;
            let pattern = if zone.is_some() {
                "%Y-%m-%dT%H:%M:%S%.3fZ"
            } else {
                "%Y-%m-%d %H:%M:%S%.3f"
            };
            DateTime::from_timestamp_millis(time.div_euclid(1000))?
                .format(pattern)
                .to_string()
                .into()
        }
        _ => return None,
    };
    Some(value.to_string())
}
