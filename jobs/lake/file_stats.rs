//! Delta's statistics for a data file. A reader skips files by them, so a doubtful bound is never
//! written.
//!
//! Python's `deltalake` takes one missing bound to mean that no row can match a filter on that
//! column. So a file has bounds for all of its indexed columns, or for none.

use arrow::datatypes::{DataType, Decimal128Type, DecimalType, Field, Schema};
use chrono::{DateTime, NaiveDate};
use indexmap::IndexMap;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::statistics::{Statistics, ValueStatistics};
use serde::Serialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::base::error::Result;
use crate::base::table_name::SOURCE_FILE;
use crate::base::values::{DAY, Zone};

/// Delta's default, beyond which readers do not look.
pub const INDEXED_COLUMNS: usize = 32;
const LONGEST_TEXT: usize = 64;

/// Raw JSON, as a decimal must keep its digits: Python's `deltalake` reads `3e-6` as no bound at
/// all.
type RawBounds<'a> = IndexMap<&'a str, Box<RawValue>>;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct FileStats<'a> {
    num_records: i64,
    null_count: IndexMap<&'a str, u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    min_values: Option<RawBounds<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    max_values: Option<RawBounds<'a>>,
}

/// The lowest and the highest value of a column, as JSON.
struct SpelledBounds {
    low: String,
    high: String,
}

/// A bound in a Parquet footer. Its column's type says what it means.
#[derive(PartialEq, PartialOrd)]
enum FooterBound<'a> {
    Whole(i64),
    Real(f64),
    Text(&'a str),
}

#[derive(Clone, Copy)]
enum BoundSide {
    Low,
    High,
}

pub fn to_json(schema: &Schema, footer: &ParquetMetaData) -> Result<String> {
    let rows = footer.file_metadata().num_rows();
    let leaves = footer.file_metadata().schema_descr();
    let mut null_count = IndexMap::new();
    let mut lows = RawBounds::new();
    let mut highs = RawBounds::new();
    let mut is_bounded = true;

    for leaf in 0..leaves.num_columns() {
        let position = leaves.get_column_root_idx(leaf);
        let field = schema.field(position);
        let name = field.name().as_str();
        if position >= INDEXED_COLUMNS && name != SOURCE_FILE {
            continue;
        }
        if let DataType::Struct(_) = field.data_type() {
            // It is named, with no bounds for its fields, so that it does not count as missing.
            lows.insert(name, RawValue::from_string("{}".into())?);
            highs.insert(name, RawValue::from_string("{}".into())?);
        }
        if field.data_type().is_nested() {
            continue;
        }

        let groups = footer.row_groups().iter();
        let chunks: Vec<_> = groups.map(|group| group.column(leaf)).collect();
        let nulls = count_nulls(&chunks);
        if let Some(nulls) = nulls {
            null_count.insert(name, nulls);
        }
        if let Some(bounds) = bounds(field, &chunks) {
            lows.insert(name, RawValue::from_string(bounds.low)?);
            highs.insert(name, RawValue::from_string(bounds.high)?);
        } else {
            // Only a column of nothing but nulls may go without.
            is_bounded &= nulls == Some(rows as u64);
        }
    }

    Ok(serde_json::to_string(&FileStats {
        num_records: rows,
        null_count,
        min_values: is_bounded.then_some(lows),
        max_values: is_bounded.then_some(highs),
    })?)
}

fn count_nulls(chunks: &[&ColumnChunkMetaData]) -> Option<u64> {
    chunks
        .iter()
        .map(|chunk| chunk.statistics()?.null_count_opt())
        .sum()
}

fn bounds(field: &Field, chunks: &[&ColumnChunkMetaData]) -> Option<SpelledBounds> {
    let mut all = Vec::new();
    for chunk in chunks {
        let statistics = chunk.statistics()?;
        let is_all_null = statistics.null_count_opt() == Some(chunk.num_values() as u64);
        if !is_all_null {
            all.extend(chunk_bounds(statistics)?);
        }
    }

    let low = all
        .iter()
        .reduce(|low, next| if next < low { next } else { low })?;
    let high = all
        .iter()
        .reduce(|high, next| if next > high { next } else { high })?;
    Some(SpelledBounds {
        low: spelled(field, low, BoundSide::Low)?,
        high: spelled(field, high, BoundSide::High)?,
    })
}

fn chunk_bounds(statistics: &Statistics) -> Option<[FooterBound<'_>; 2]> {
    use FooterBound::{Real, Text, Whole};
    match statistics {
        Statistics::Boolean(values) => both(values, |value| Some(Whole((*value).into()))),
        Statistics::Int32(values) => both(values, |value| Some(Whole((*value).into()))),
        Statistics::Int64(values) => both(values, |value| Some(Whole(*value))),
        Statistics::Float(values) => both(values, |value| Some(Real((*value).into()))),
        Statistics::Double(values) => both(values, |value| Some(Real(*value))),
        Statistics::ByteArray(values) => both(values, |value| value.as_utf8().ok().map(Text)),
        Statistics::FixedLenByteArray(values) => {
            both(values, |value| wide_decimal(value.data()).map(Whole))
        }
        Statistics::Int96(_) => None,
    }
}

fn both<'a, T>(
    values: &'a ValueStatistics<T>,
    read: impl Fn(&'a T) -> Option<FooterBound<'a>>,
) -> Option<[FooterBound<'a>; 2]> {
    Some([read(values.min_opt()?)?, read(values.max_opt()?)?])
}

/// A decimal of more than 18 digits is stored as big-endian bytes.
fn wide_decimal(bytes: &[u8]) -> Option<i64> {
    let is_negative = *bytes.first()? >= 0x80;
    let mut number: i128 = if is_negative { -1 } else { 0 };
    for byte in bytes {
        number = number << 8 | i128::from(*byte);
    }
    number.try_into().ok()
}

/// As JSON. `None` when some reader might take it wrongly.
fn spelled(field: &Field, bound: &FooterBound, side: BoundSide) -> Option<String> {
    use FooterBound::{Real, Text, Whole};
    let value: Value = match (field.data_type(), bound) {
        (DataType::Boolean, Whole(value)) => (*value != 0).into(),
        (data_type, Whole(value)) if data_type.is_integer() => (*value).into(),
        (DataType::Decimal128(precision, scale), Whole(digits)) => {
            return decimal_bound(*digits, *precision, *scale);
        }
        (_, Real(value)) => real_bound(*value, side)?.into(),
        (DataType::Utf8View, Text(text)) if field.name() == SOURCE_FILE => (*text).into(),
        (DataType::Utf8View, Text(text)) => text_bound(text, side)?.into(),
        (DataType::Date32, Whole(days)) => date_bound(*days)?.into(),
        (DataType::Timestamp(_, zone), Whole(time)) => {
            time_bound(*time, zone.is_some(), side)?.into()
        }
        _ => return None,
    };
    Some(value.to_string())
}

/// Some readers take it by way of a double, which holds 15 digits exactly.
fn decimal_bound(digits: i64, precision: u8, scale: i8) -> Option<String> {
    let fits_double = digits.unsigned_abs() < 10_u64.pow(15);
    fits_double.then(|| Decimal128Type::format_decimal(digits.into(), precision, scale))
}

/// Some readers order -0.0 before 0.0, so a bound of zero must take in both.
fn real_bound(value: f64, side: BoundSide) -> Option<f64> {
    if value != 0.0 {
        return value.is_finite().then_some(value);
    }
    match side {
        BoundSide::Low => Some(-0.0),
        BoundSide::High => Some(0.0),
    }
}

/// Long text is cut short. A high bound then needs a last character above the one that was cut.
fn text_bound(text: &str, side: BoundSide) -> Option<String> {
    let Some((end, first_cut)) = text.char_indices().nth(LONGEST_TEXT) else {
        return Some(text.into());
    };
    let start = &text[..end];
    match side {
        BoundSide::Low => Some(start.into()),
        BoundSide::High if first_cut == char::MAX => None,
        BoundSide::High => Some(format!("{start}{}", char::MAX)),
    }
}

fn date_bound(days: i64) -> Option<String> {
    if !Zone::is_in_calendar(days.checked_mul(DAY)?) {
        return None;
    }
    Some(NaiveDate::from_epoch_days(days as i32)?.to_string())
}

/// Statistics hold milliseconds, so the bounds are rounded outwards.
fn time_bound(microseconds: i64, is_instant: bool, side: BoundSide) -> Option<String> {
    let microseconds = match side {
        BoundSide::Low => microseconds,
        BoundSide::High => microseconds.checked_add(999)?,
    };
    if !Zone::is_in_calendar(microseconds) {
        return None;
    }

    let time = DateTime::from_timestamp_millis(microseconds.div_euclid(1000))?;
    let pattern = if is_instant {
        "%Y-%m-%dT%H:%M:%S%.3fZ"
    } else {
        "%Y-%m-%d %H:%M:%S%.3f"
    };
    Some(time.format(pattern).to_string())
}
