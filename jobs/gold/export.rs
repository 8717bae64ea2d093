//! CSV copies of a gold table, and of a correlation's square matrices.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch, StringViewArray};

use crate::base::error::Result;
use crate::base::text::{file_name_part, sql_names};
use crate::engine::{RegionSets, Session};
use crate::pipeline::{Correlate, Gold, GoldKind, TableSpec};
use crate::run::{Exports, Run};

/// By left and right measure.
type Coefficients = HashMap<(String, String), Option<f64>>;

/// Gives whether anything was written.
pub fn export(run: &Run, settings: &TableSpec, gold: &Gold) -> Result<bool> {
    let name = &settings.name;
    let Some(mut exports) = Exports::if_stale(run, name, &())? else {
        return Ok(false);
    };
    let table = run.open_existing(name)?;
    let session = run.session([&table], Vec::new(), &RegionSets::new())?;
    let write_sorted = |exports: &mut Exports| {
        let flat: Vec<&String> = table
            .schema
            .fields()
            .iter()
            .filter(|field| !field.data_type().is_nested())
            .map(|field| field.name())
            .take(12)
            .collect();
        let plan = session.plan(&format!(
            "select * from {}{}{}",
            name.sql(),
            if flat.is_empty() { "" } else { " order by " },
            sql_names(&flat)
        ))?;
        exports.write(
            &format!("{}.csv", name.name),
            plan.schema().as_arrow(),
            |writer| session.stream(&plan, &mut |batch| writer.write(&batch)),
        )
    };
    match &gold.kind {
        // A query with `order by` was written as one file, in its order.
        GoldKind::Sql(_) if table.files.len() <= 1 => {
            let schema = crate::base::values::in_zone(&table.schema, run.pipeline.zone);
            exports.write(&format!("{}.csv", name.name), &schema, |writer| {
                table
                    .contents()
                    .read(&schema, &mut |batch| writer.write(&batch))
            })?;
        }
        GoldKind::Correlate(correlate) => write_sorted(&mut exports)
            .and_then(|()| write_matrices(run, &session, settings, correlate, &mut exports))?,
        _ => write_sorted(&mut exports)?,
    }
    exports.finish().map(|()| true)
}

/// One square for each method, resolution and lag. A pair that was not computed is an empty cell.
fn write_matrices(
    run: &Run,
    session: &Session,
    settings: &TableSpec,
    correlate: &Correlate,
    exports: &mut Exports,
) -> Result<()> {
    let sql = "select method, grain, level, lag, left_table || '.' || left_measure, right_table || '.' || right_measure, coefficient from";
    let mut matrices: BTreeMap<(String, bool), Coefficients> = BTreeMap::new();
    for row in session.texts(&format!("{sql} {}", settings.name.sql()))? {
        let lag = row[3]
            .as_ref()
            .filter(|lag| *lag != "0")
            .map(|lag| format!("lag{lag}"));
        let file = row[..3]
            .iter()
            .chain([&lag])
            .flatten()
            .fold("matrix".to_string(), |name, part| {
                format!("{name}_{}", file_name_part(part))
            });
        let pair = (
            row[4].clone().unwrap_or_default(),
            row[5].clone().unwrap_or_default(),
        );
        matrices
            .entry((file + ".csv", lag.is_none()))
            .or_default()
            .insert(pair, row[6].as_ref().and_then(|text| text.parse().ok()));
    }
    let mut labels = Vec::new();
    for table in &correlate.tables {
        labels.extend(
            run.open_existing(&table.value)?
                .schema
                .fields()
                .iter()
                .map(|field| format!("{}.{}", table.value, field.name())),
        );
    }
    for ((file, is_symmetric), pairs) in matrices {
        let mut varies: HashMap<&String, bool> = HashMap::new();
        pairs
            .iter()
            .flat_map(|((left, right), value)| [(left, value), (right, value)])
            .for_each(|(label, value)| *varies.entry(label).or_default() |= value.is_some());
        let labels: Vec<&String> = labels
            .iter()
            .filter(|label| varies.contains_key(label))
            .collect();
        let cell = |row: &String, column: &String| {
            let at = |left: &String, right: &String| {
                pairs.get(&(left.clone(), right.clone())).copied().flatten()
            };
            at(row, column).or_else(|| {
                is_symmetric.then(|| {
                    if row == column {
                        varies[row].then_some(1.0)
                    } else {
                        at(column, row)
                    }
                })?
            })
        };
        let columns = labels.iter().map(|column| {
            (
                column.as_str(),
                Arc::new(
                    labels
                        .iter()
                        .map(|row| cell(row, column))
                        .collect::<Float64Array>(),
                ) as ArrayRef,
            )
        });
        let batch = RecordBatch::try_from_iter(
            [(
                "measure",
                Arc::new(StringViewArray::from_iter_values(&labels)) as ArrayRef,
            )]
            .into_iter()
            .chain(columns),
        )?;
        exports.write(&file, &batch.schema(), |writer| writer.write(&batch))?;
    }
    Ok(())
}
