//! `correlate`: every pair of measures, at every resolution that two tables share. It runs on the driver.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::aggregate::ALL;
use super::panels::{self, Resolution, Sheet, Side};
use crate::analytics::stats::{self, Finding, Panel, Settings};
use crate::base::error::{Error, Result};
use crate::base::values::TEXT;
use crate::pipeline::Correlate;
use crate::run::{Outcome, PendingWrite, Run};

pub fn schema() -> SchemaRef {
    let texts = [
        "grain",
        "level",
        "left_table",
        "left_measure",
        "right_table",
        "right_measure",
        "method",
    ]
    .map(|name| (name, TEXT));
    let numbers = [
        ("n", DataType::Int64),
        ("coefficient", DataType::Float64),
        ("p_value", DataType::Float64),
        ("q_value", DataType::Float64),
        ("lag", DataType::Int64),
        ("strength", DataType::Float64),
    ];
    Arc::new(Schema::new(
        texts
            .into_iter()
            .chain(numbers)
            .map(|(name, data_type)| Field::new(name, data_type, true))
            .collect::<Vec<_>>(),
    ))
}

struct Row<'a> {
    resolution: &'a Resolution,
    left: &'a Side,
    right: &'a Side,
    finding: Finding,
}

pub fn compute(
    run: &Run,
    target: &PendingWrite,
    correlate: &Correlate,
    sides: &[Side],
    outcome: &mut Outcome,
) -> Result<RecordBatch> {
    let tables = sides.iter().map(|side| {
        Ok((
            side,
            target
                .inputs
                .get(&side.table)
                .ok_or_else(|| Error::bug("an input was not opened"))?
                .as_ref(),
        ))
    });
    let sheets = panels::read(&tables.collect::<Result<Vec<_>>>()?, run.pipeline.zone)?;
    let mut rows = Vec::new();
    for (left, right) in (0..sides.len()).flat_map(|left| {
        (left + usize::from(!correlate.within)..sides.len()).map(move |right| (left, right))
    }) {
        let mut most_shared = 0;
        for (resolution, own, other) in sheets[left]
            .iter()
            .filter_map(|(resolution, own)| Some((resolution, own, sheets[right].get(resolution)?)))
        {
            crate::base::runtime::check_not_stopped()?;
            let is_timeless = resolution.as_ref().is_none_or(|(grain, _)| grain == ALL);
            let settings = if is_timeless {
                Settings {
                    lags: vec![0],
                    ..correlate.settings.clone()
                }
            } else {
                correlate.settings.clone()
            };
            // `keys` joins the tables, so a table's own pairs are taken over the joined rows, like all the others.
            let joined = (left == right && resolution.is_none() && sides.len() > 1)
                .then(|| shared_part(&own.panel, &sheets));
            let findings = stats::correlate(
                joined.as_ref().unwrap_or(&own.panel),
                (left != right).then_some(&other.panel),
                &settings,
            );
            most_shared = findings
                .iter()
                .map(|finding| finding.n)
                .fold(most_shared, u64::max);
            let wide_enough = findings
                .into_iter()
                .filter(|finding| finding.n > 0 && finding.n >= settings.min_overlap as u64);
            rows.extend(wide_enough.map(|finding| Row {
                resolution,
                left: &sides[left],
                right: &sides[right],
                finding,
            }));
        }
        if left != right && most_shared < (correlate.settings.min_overlap as u64).max(1) {
            let shared = if most_shared == 0 {
                "no cells".into()
            } else {
                format!("at most {most_shared} cells, fewer than `min_overlap`")
            };
            let [first, second] = [left, right]
                .map(|index| format!("{} has {}", sides[index].table, extents(&sheets[index])));
            outcome.warn(format!(
                "{} and {} share {shared}: {first}; {second}",
                sides[left].table, sides[right].table
            ));
        }
    }
    to_batch(&rows, &correlate.settings)
}

/// The cells of a panel whose keys every table has.
fn shared_part(panel: &Panel, sheets: &[BTreeMap<Resolution, Sheet>]) -> Panel {
    let has = |sheets: &BTreeMap<Resolution, Sheet>, key: u32| {
        sheets.get(&None).is_some_and(|sheet| {
            sheet
                .panel
                .cells
                .binary_search_by_key(&key, |cell| cell.region)
                .is_ok()
        })
    };
    let rows: Vec<usize> = (0..panel.cells.len())
        .filter(|row| {
            sheets
                .iter()
                .all(|table| has(table, panel.cells[*row].region))
        })
        .collect();
    Panel {
        cells: rows.iter().map(|row| panel.cells[*row]).collect(),
        measures: panel
            .measures
            .iter()
            .map(|values| rows.iter().map(|row| values[*row]).collect())
            .collect(),
    }
}

fn extents(sheets: &BTreeMap<Resolution, Sheet>) -> String {
    let parts = sheets.iter().map(|(resolution, sheet)| match resolution {
        Some((grain, level)) => format!("{grain} by {level} ({})", sheet.extent),
        None => sheet.extent.clone(),
    });
    parts
        .reduce(|all, next| format!("{all}, {next}"))
        .unwrap_or("no cells".into())
}

fn to_batch(rows: &[Row], settings: &Settings) -> Result<RecordBatch> {
    let mut q_values = vec![None; rows.len()];
    for method in &settings.methods {
        let family: Vec<usize> = (0..rows.len())
            .filter(|index| rows[*index].finding.method == *method)
            .collect();
        let adjusted = stats::benjamini_hochberg(
            &family
                .iter()
                .map(|index| rows[*index].finding.p_value)
                .collect::<Vec<_>>(),
        );
        family
            .into_iter()
            .zip(adjusted)
            .for_each(|(index, q_value)| q_values[index] = q_value);
    }
    let texts = |of: &dyn Fn(&Row) -> Option<String>| {
        Arc::new(rows.iter().map(of).collect::<StringViewArray>()) as ArrayRef
    };
    let reals = |of: fn(&Finding) -> Option<f64>| {
        Arc::new(
            rows.iter()
                .map(|row| of(&row.finding))
                .collect::<Float64Array>(),
        ) as ArrayRef
    };
    let wholes = |of: fn(&Finding) -> i64| {
        Arc::new(Int64Array::from_iter_values(
            rows.iter().map(|row| of(&row.finding)),
        )) as ArrayRef
    };
    let columns = vec![
        texts(&|row| Some(row.resolution.as_ref()?.0.clone())),
        texts(&|row| Some(row.resolution.as_ref()?.1.clone())),
        texts(&|row| Some(row.left.table.to_string())),
        texts(&|row| row.left.measures.get(row.finding.left).cloned()),
        texts(&|row| Some(row.right.table.to_string())),
        texts(&|row| row.right.measures.get(row.finding.right).cloned()),
        texts(&|row| Some(row.finding.method.name().into())),
        wholes(|finding| finding.n as i64),
        reals(|finding| finding.coefficient),
        reals(|finding| finding.p_value),
        Arc::new(Float64Array::from(q_values)),
        wholes(|finding| finding.lag),
        reals(|finding| finding.strength),
    ];
    Ok(RecordBatch::try_new(schema(), columns)?)
}
