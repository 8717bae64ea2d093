//! Delta's statistics for a data file. A reader skips files by them, so a doubtful bound is never written.
//!
//! Python's `deltalake` takes one missing bound to mean that no row can match a filter on that column.
//! So a file has bounds for all of its indexed columns, or for none.

use arrow::datatypes::{DataType, Field, Schema};
use chrono::{DateTime, NaiveDate};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::statistics::Statistics;
use serde_json::{Map, Value, json};

use crate::table_name::SOURCE_FILE;
use crate::values::Zone;

/// Delta's default, beyond which readers do not look.
const INDEXED_COLUMNS: usize = 32;
const LONGEST_TEXT: usize = 64;

pub fn to_json(schema: &Schema, footer: &ParquetMetaData) -> String {
    let (mut lows, mut highs, mut nulls) = (Map::new(), Map::new(), Map::new());
    let (rows, mut is_bounded) = (footer.file_metadata().num_rows(), true);
    let leaves = footer.file_metadata().schema_descr();
    for leaf in 0..leaves.num_columns() {
        let position = leaves.get_column_root_idx(leaf);
        let field = schema.field(position);
        if field.data_type().is_nested() || (position >= INDEXED_COLUMNS && field.name() != SOURCE_FILE) {
            continue;
        }
        let chunks: Vec<&ColumnChunkMetaData> = footer.row_groups().iter().map(|group| group.column(leaf)).collect();
        if let Some(count) = chunks.iter().map(|chunk| chunk.statistics()?.null_count_opt()).sum::<Option<u64>>() {
            nulls.insert(field.name().clone(), count.into());
        }
        match bounds(field, &chunks) {
            Some((low, high)) => {
                lows.insert(field.name().clone(), low);
                highs.insert(field.name().clone(), high);
            }
            None => is_bounded &= nulls.get(field.name()) == Some(&rows.into()),
        }
    }
    let mut statistics = json!({"numRecords": rows, "nullCount": nulls});
    if is_bounded {
        (statistics["minValues"], statistics["maxValues"]) = (lows.into(), highs.into());
    }
    statistics.to_string()
}

#[derive(PartialEq, PartialOrd)]
enum Extreme<'a> {
    Whole(i64),
    Real(f64),
    Text(&'a str),
}

fn bounds(field: &Field, chunks: &[&ColumnChunkMetaData]) -> Option<(Value, Value)> {
    let mut extremes = Vec::new();
    for chunk in chunks {
        let statistics = chunk.statistics()?;
        if statistics.null_count_opt() != Some(chunk.num_values() as u64) {
            extremes.extend(extremes_of(statistics)?);
        }
    }
    let low = extremes.iter().reduce(|low, next| if next < low { next } else { low })?;
    let high = extremes.iter().reduce(|high, next| if next > high { next } else { high })?;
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
        Statistics::Int64(values) => [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Whole(*value)),
        Statistics::Float(values) => [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Real((*value).into())),
        Statistics::Double(values) => [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Real(*value)),
        Statistics::ByteArray(values) => {
            [values.min_opt()?.as_utf8().ok()?, values.max_opt()?.as_utf8().ok()?].map(Extreme::Text)
        }
        _ => return None,
    })
}

fn spelled(field: &Field, extreme: &Extreme, is_high: bool) -> Option<Value> {
    Some(match (field.data_type(), extreme) {
        (DataType::Boolean, Extreme::Whole(value)) => (*value != 0).into(),
        (data_type, Extreme::Whole(value)) if data_type.is_integer() => (*value).into(),
        // A double spells up to 15 digits exactly.
        (DataType::Decimal128(_, scale), Extreme::Whole(value)) if value.unsigned_abs() < 10_u64.pow(15) => {
            format!("{value}e-{scale}").parse::<f64>().ok()?.into()
        }
        (_, Extreme::Real(value)) if value.is_finite() => (*value).into(),
        (DataType::Utf8View, Extreme::Text(text)) => {
            match text.char_indices().nth(LONGEST_TEXT).filter(|_| field.name() != SOURCE_FILE) {
                None => (*text).into(),
                Some((end, _)) if !is_high => text[..end].into(),
                Some((end, next)) => (next != char::MAX).then(|| format!("{}{}", &text[..end], char::MAX))?.into(),
            }
        }
        (DataType::Date32, Extreme::Whole(days)) if Zone::is_in_calendar(days.checked_mul(crate::values::DAY)?) => {
            NaiveDate::from_epoch_days(*days as i32)?.to_string().into()
        }
        (DataType::Timestamp(_, zone), Extreme::Whole(time)) => {
            // Statistics hold milliseconds, so the bounds are rounded outwards.
            let time =
                Some(time.checked_add(if is_high { 999 } else { 0 })?).filter(|time| Zone::is_in_calendar(*time))?;
            let pattern = if zone.is_some() { "%Y-%m-%dT%H:%M:%S%.3fZ" } else { "%Y-%m-%d %H:%M:%S%.3f" };
            DateTime::from_timestamp_millis(time.div_euclid(1000))?.format(pattern).to_string().into()
        }
        _ => return None,
    })
}
