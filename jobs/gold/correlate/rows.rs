//! The columns of a `correlate` table.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::pairs::CorrelationRow;
use crate::analytics::stats::{Method, benjamini_hochberg};
use crate::base::error::Result;
use crate::base::values::TEXT;

pub fn schema() -> SchemaRef {
    let columns = [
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
    ];
    let fields = columns.map(|(name, data_type)| Field::new(name, data_type, true));
    Arc::new(Schema::new(Vec::from(fields)))
}

pub fn to_batch(rows: &[CorrelationRow], methods: &[Method]) -> Result<RecordBatch> {
    let columns = vec![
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
        Arc::new(Float64Array::from(q_values(rows, methods))),
        integers(rows, |row| row.found.lag),
        doubles(rows, |row| row.found.strength),
    ];
    Ok(RecordBatch::try_new(schema(), columns)?)
}

/// Each method's tests are adjusted as one family.
fn q_values(rows: &[CorrelationRow], methods: &[Method]) -> Vec<Option<f64>> {
    let mut q_values = vec![None; rows.len()];
    for method in methods {
        let family: Vec<usize> = (0..rows.len())
            .filter(|at| rows[*at].found.method == *method)
            .collect();
        let p_values: Vec<_> = family.iter().map(|at| rows[*at].found.p_value).collect();
        for (at, q_value) in family.into_iter().zip(benjamini_hochberg(&p_values)) {
            q_values[at] = q_value;
        }
    }
    q_values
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
