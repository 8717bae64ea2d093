//! Delta's statistics for a data file. A reader skips files by them, so a doubtful bound is left out.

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
        if let Some((low, high)) = bounds(field, &chunks) {
            lows.insert(field.name().clone(), low);
            highs.insert(field.name().clone(), high);
        }
    }
    json!({"numRecords": footer.file_metadata().num_rows(), "minValues": lows, "maxValues": highs, "nullCount": nulls})
        .to_string()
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
        Statistics::Int32(values) => {
            [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Whole((*value).into()))
        }
        Statistics::Int64(values) => [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Whole(*value)),
        Statistics::Double(values) => [values.min_opt()?, values.max_opt()?].map(|value| Extreme::Real(*value)),
        Statistics::ByteArray(values) => {
            [values.min_opt()?.as_utf8().ok()?, values.max_opt()?.as_utf8().ok()?].map(Extreme::Text)
        }
        _ => return None,
    })
}

fn spelled(field: &Field, extreme: &Extreme, is_high: bool) -> Option<Value> {
    Some(match (field.data_type(), extreme) {
        (data_type, Extreme::Whole(value)) if data_type.is_integer() => (*value).into(),
        (DataType::Float64, Extreme::Real(value)) if value.is_finite() => (*value).into(),
        (DataType::Utf8View, Extreme::Text(text)) if text.len() <= LONGEST_TEXT || field.name() == SOURCE_FILE => {
            (*text).into()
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
