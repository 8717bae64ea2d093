//! The columns of a `correlate` table.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::findings::CorrelationRow;
use crate::base::error::Result;
use crate::base::values::TEXT;

pub fn schema(is_by_region: bool) -> SchemaRef {
    let mut columns = vec![
        ("grain", TEXT),
        ("level", TEXT),
        ("left_table", TEXT),
        ("left_measure", TEXT),
        ("right_table", TEXT),
        ("right_measure", TEXT),
        ("method", TEXT),
        ("n", DataType::Int64),
        ("coefficient", DataType::Float64),
        ("p_value", DataType::Float64),
        ("q_value", DataType::Float64),
        ("lag", DataType::Int64),
        ("strength", DataType::Float64),
        ("adjusted_coefficient", DataType::Float64),
        ("adjusted_low", DataType::Float64),
        ("adjusted_high", DataType::Float64),
        ("adjusted_p", DataType::Float64),
        ("adjusted_q", DataType::Float64),
        ("adjusted_note", TEXT),
    ];
    if is_by_region {
        columns.push(("region", TEXT));
    }
    let fields = columns
        .into_iter()
        .map(|(name, data_type)| Field::new(name, data_type, true));
    Arc::new(Schema::new(Vec::from_iter(fields)))
}

pub fn to_batch(rows: &[CorrelationRow], is_by_region: bool) -> Result<RecordBatch> {
    let mut columns = vec![
        texts(rows, |row| Some(row.resolution?.grain.clone())),
        texts(rows, |row| Some(row.resolution?.level.clone())),
        texts(rows, |row| Some(row.left.name.to_string())),
        texts(rows, |row| row.left.measures.get(row.found.left).cloned()),
        texts(rows, |row| Some(row.right.name.to_string())),
        texts(rows, |row| row.right.measures.get(row.found.right).cloned()),
        texts(rows, |row| Some(row.found.method.name().into())),
        integers(rows, |row| row.found.n as i64),
        doubles(rows, |row| row.found.coefficient),
        doubles(rows, |row| row.found.p_value),
        doubles(rows, |row| row.q_value),
        integers(rows, |row| row.found.lag),
        doubles(rows, |row| row.found.strength),
        doubles(rows, |row| row.found.adjusted.coefficient),
        doubles(rows, |row| Some(row.found.adjusted.test?.low)),
        doubles(rows, |row| Some(row.found.adjusted.test?.high)),
        doubles(rows, |row| Some(row.found.adjusted.test?.p_value)),
        doubles(rows, |row| row.adjusted_q),
        texts(rows, |row| row.note().map(String::from)),
    ];
    if is_by_region {
        columns.push(texts(rows, |row| row.region.map(String::from)));
    }
    Ok(RecordBatch::try_new(schema(is_by_region), columns)?)
}

fn texts(rows: &[CorrelationRow], value: fn(&CorrelationRow) -> Option<String>) -> ArrayRef {
    Arc::new(StringViewArray::from_iter(rows.iter().map(value)))
}

fn doubles(rows: &[CorrelationRow], value: fn(&CorrelationRow) -> Option<f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter(rows.iter().map(value)))
}

fn integers(rows: &[CorrelationRow], value: fn(&CorrelationRow) -> i64) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(rows.iter().map(value)))
}
