//! `from_json`, in Spark's permissive mode: a field whose value does not fit its type is null.
//!
//! An array or a map with such a value among its plain items is null as a whole.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{StringViewArray, new_null_array};
use arrow::buffer::{NullBuffer, OffsetBuffer};

use super::encodings::from_base64;
use super::json_options::json_options;
use super::prelude::*;
use crate::base::spark_sql::parse_schema;
use crate::base::values::{DAY, SECOND};
use crate::engine::spark::kernels::casts::{read_date, read_timestamp};
use crate::engine::spark::kernels::clocks::Clocks;
use crate::engine::spark::kernels::columns::Output;
use crate::engine::spark::kernels::decimals;
use crate::engine::spark::kernels::json::{Json, is_whole};
use crate::engine::spark::kernels::nested::{lists_of, maps_of, structs_of};
use crate::engine::spark::kernels::time_pattern::ReadingPattern;

pub const FUNCTIONS: &[Function] = &[
    planned("from_json(string, string)", plan),
    planned("from_json(string, string, map<string,string>)", plan),
    kernel("_from_json(string, string, string)", from_json),
];

fn plan(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let Some(written) = values[1].constant_text() else {
        return refused(
            "the schema of from_json must be constant text, such as 'id int, tags array<string>'",
        );
    };
    let schema = parse_schema(written)
        .or_else(|why| refused(format!("in the schema of from_json, {why}")))?;
    let has_odd_keys =
        |own: &SparkType| matches!(own, SparkType::Map(key, _) if **key != SparkType::Text);
    if !schema.is_nested() || schema.holds(SparkType::is_interval) || schema.holds(has_odd_keys) {
        return refused(
            "from_json gives a struct, an array or a map with keys of text, and no interval",
        );
    }
    let options = json_options(
        values.get(2),
        &["dateFormat", "timestampFormat"],
        &[("mode", "permissive")],
    )?;
    values.splice(1.., options);
    planner.run("_from_json", values, schema)
}

/// Takes the text, and the patterns of dates and of timestamps, if there are any.
fn from_json(batch: &Batch) -> Result<ArrayRef> {
    let texts = batch.reader::<&str>(0)?;
    let document = |row| {
        let text = texts
            .get(row)
            .filter(|text| !text.trim_ascii().is_empty())?;
        match (
            Json::parse_with_floats(text),
            batch.result,
            batch.result.item(),
        ) {
            (Some(object @ Json::Object(_)), _, SparkType::Struct(_)) => {
                Some(Json::Array(vec![object]))
            }
            (Some(object @ Json::Object(_)), ..) => Some(object),
            // What is no object at all gives a struct of nulls.
            (_, SparkType::Struct(_), _) => Some(Json::Object(Vec::new())),
            (other, ..) => other,
        }
    };
    let documents: Vec<Option<Json>> = (0..batch.rows).map(document).collect();
    let values: Vec<Option<&Json>> = documents.iter().map(Option::as_ref).collect();
    Ok(column(batch, &values, batch.result)?.values)
}

struct JsonColumn {
    values: ArrayRef,
    /// For each value, whether it is null though the JSON was not.
    is_misfit: Vec<bool>,
}

fn column(batch: &Batch, values: &[Option<&Json>], data_type: &SparkType) -> Result<JsonColumn> {
    let batch = Batch {
        result: data_type,
        rows: values.len(),
        is_try: true,
        ..*batch
    };
    let array = match data_type {
        SparkType::Struct(fields) => structs(&batch, values, fields)?,
        SparkType::Array(item) => collections(&batch, values, item)?,
        SparkType::Map(_, item) => collections(&batch, values, item)?,
        _ => plain_values(&batch, values)?,
    };
    let is_misfit = |(row, value): (usize, &Option<&Json>)| {
        array.is_null(row) && value.is_some_and(|own| *own != Json::Null)
    };
    Ok(JsonColumn {
        is_misfit: values.iter().enumerate().map(is_misfit).collect(),
        values: array,
    })
}

fn structs(
    batch: &Batch,
    values: &[Option<&Json>],
    fields: &[(String, SparkType)],
) -> Result<ArrayRef> {
    let mut columns = Vec::new();
    for (name, data_type) in fields {
        let mut own = Vec::with_capacity(values.len());
        for value in values {
            own.push(match value {
                Some(Json::Object(pairs)) => pairs
                    .iter()
                    .rfind(|(key, _)| key == name)
                    .map(|(_, value)| value),
                _ => None,
            });
        }
        columns.push(column(batch, &own, data_type)?.values);
    }
    let are_objects = values
        .iter()
        .map(|value| matches!(value, Some(Json::Object(_))));
    structs_of(
        &batch.result_type(),
        columns,
        Some(are_objects.collect()),
        batch.rows,
    )
}

/// Arrays or maps.
fn collections(batch: &Batch, values: &[Option<&Json>], item_type: &SparkType) -> Result<ArrayRef> {
    let is_map = matches!(batch.result, SparkType::Map(..));
    let mut keys = Vec::new();
    let mut items = Vec::new();
    let mut spans = Vec::new();
    for value in values {
        let start = items.len();
        match (value, is_map) {
            (Some(Json::Array(own)), false) => items.extend(own.iter().map(Some)),
            (Some(Json::Object(pairs)), true) => {
                keys.extend(pairs.iter().map(|(key, _)| key));
                items.extend(pairs.iter().map(|(_, value)| Some(value)));
            }
            _ => {
                spans.push(None);
                continue;
            }
        }
        spans.push(Some(start..items.len()));
    }

    let items = column(batch, &items, item_type)?;
    let lengths = spans.iter().map(|span| span.as_ref().map_or(0, Range::len));
    let all_fit = |span: &Option<Range<usize>>| {
        span.clone()
            .is_some_and(|span| !items.is_misfit[span].contains(&true))
    };
    let nulls: NullBuffer = spans.iter().map(all_fit).collect();
    let lists = lists_of(
        OffsetBuffer::from_lengths(lengths),
        items.values.clone(),
        Some(nulls),
    )?;
    if is_map {
        return maps_of(
            &lists,
            Arc::new(StringViewArray::from_iter_values(keys)),
            items.values,
        );
    }
    Ok(Arc::new(lists))
}

fn each<'a, T: Output>(
    batch: &Batch,
    values: &[Option<&'a Json<'a>>],
    mut read: impl FnMut(&'a Json<'a>) -> Option<T>,
) -> Result<ArrayRef> {
    batch.each_row(|row| read(values[row].filter(|value| **value != Json::Null)?))
}

fn whole(value: &Json) -> Option<i64> {
    match value {
        Json::Number(digits) if is_whole(digits) => digits.parse().ok(),
        _ => None,
    }
}

fn text<'a>(value: &'a Json) -> Option<&'a str> {
    match value {
        Json::Text(text) => Some(text),
        _ => None,
    }
}

fn float<T: std::str::FromStr>(value: &Json) -> Option<T> {
    match value {
        Json::Number(digits) => digits.parse().ok(),
        _ => text(value)
            .filter(|own| {
                ["NaN", "Infinity", "+Infinity", "-Infinity", "+INF", "-INF"].contains(own)
            })?
            .parse()
            .ok(),
    }
}

fn plain_values(batch: &Batch, values: &[Option<&Json>]) -> Result<ArrayRef> {
    match batch.result {
        SparkType::Void => Ok(new_null_array(&batch.result_type(), batch.rows)),
        SparkType::Text => each(batch, values, |value| Some(value.unquoted())),
        SparkType::Binary => each(batch, values, |value| {
            from_base64(text(value)?, |_| true).ok()
        }),
        SparkType::Boolean => each(batch, values, |value| match value {
            Json::Boolean(truth) => Some(*truth),
            _ => None,
        }),
        SparkType::Float => each(batch, values, |value| float::<f32>(value).map(f64::from)),
        SparkType::Double => each(batch, values, float::<f64>),
        SparkType::Decimal(_, scale) => each(batch, values, |value| match value {
            Json::Number(digits) => decimals::read(digits, *scale),
            _ => decimals::read(&text(value)?.replace(',', ""), *scale),
        }),
        SparkType::Date => {
            let pattern = batch
                .reader(1)?
                .get(0)
                .map(ReadingPattern::new)
                .transpose()?;
            each(batch, values, |value| match &pattern {
                Some(pattern) => Some(
                    pattern
                        .read(text(value)?, &mut Clocks::Fixed(0))
                        .ok()?
                        .div_euclid(DAY),
                ),
                None => read_date(text(value)?.trim()),
            })
        }
        SparkType::Timestamp | SparkType::TimestampNtz => {
            let mut clocks = batch.clocks(batch.result);
            let is_zoned = *batch.result == SparkType::Timestamp;
            let written = batch.reader(2)?.get(0).filter(|_| is_zoned);
            let pattern = written.map(ReadingPattern::new).transpose()?;
            each(batch, values, |value| match (whole(value), &pattern) {
                (Some(seconds), _) => seconds.checked_mul(SECOND).filter(|_| is_zoned),
                (None, Some(pattern)) => pattern.read(text(value)?, &mut clocks).ok(),
                (None, None) => read_timestamp(text(value)?.trim(), is_zoned, &mut clocks),
            })
        }
        // Java takes a byte up to 255, and wraps it.
        SparkType::Byte => each(batch, values, |value| {
            whole(value)
                .filter(|own| (-128..256).contains(own))
                .map(|own| i64::from(own as i8))
        }),
        _ => each(batch, values, whole),
    }
}
