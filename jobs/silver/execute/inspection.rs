//! Judges chosen rows again on the driver, to tell what no table stores of them.

use std::collections::BTreeSet;

use arrow::array::{AsArray, BooleanArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::Int64Type;

use super::evaluator::Evaluator;
use super::marks::Marks;
use super::multiply::column_of;
use super::verdict::Verdict;
use super::work_item::WorkItem;
use crate::base::error::Result;
use crate::base::table_name::{SOURCE_ITEM, SOURCE_ROW};
use crate::base::values::text_at;
use crate::lake::{Decoding, column_named};

/// Some rows that came out of `stored` ones. No check across rows has judged them.
pub struct Inspected<'a> {
    pub evaluator: &'a Evaluator,
    pub stored: &'a RecordBatch,
    pub batch: &'a RecordBatch,
    pub verdict: &'a Verdict<'a>,
}

pub struct InspectedRow {
    /// Its `_source_item`, as text.
    pub item: Option<String>,
    pub fate: Fate,
}

pub enum Fate {
    /// With the values that `where` read.
    Filtered(String),
    Rejected,
    Kept,
    /// In a keyed table. The batch has the one row.
    Change {
        is_delete: bool,
        values: RecordBatch,
    },
}

pub fn inspect(
    evaluator: &Evaluator,
    items: impl Iterator<Item = WorkItem>,
    rows: &BTreeSet<i64>,
    sink: &mut dyn FnMut(Inspected) -> Result<()>,
) -> Result<()> {
    let Evaluator {
        program, reader, ..
    } = evaluator;
    let needed = program.all_needed();
    for item in items {
        reader.read_stored(
            Decoding::Values,
            &item,
            &reader.all_columns(),
            &mut |source, facts, stored| {
                let stored = rows_among(&stored, rows)?;
                if stored.num_rows() == 0 {
                    return Ok(());
                }
                let counts =
                    reader.multiply(source, facts, stored.clone(), &mut |_, facts, batch| {
                        let frame = evaluator.compute(&batch, facts, &needed)?;
                        let verdict = Verdict::new(
                            evaluator,
                            &batch,
                            &frame,
                            &Marks::default(),
                            program.rules.len(),
                        )?;
                        sink(Inspected {
                            evaluator,
                            stored: &stored,
                            batch: &batch,
                            verdict: &verdict,
                        })
                    });
                counts.map(drop)
            },
        )?;
    }
    Ok(())
}

fn rows_among(batch: &RecordBatch, wanted: &BTreeSet<i64>) -> Result<RecordBatch> {
    let numbers = column_named(batch, SOURCE_ROW)?.as_primitive::<Int64Type>();
    let is_wanted = BooleanArray::from_unary(numbers, |number| wanted.contains(&number));
    Ok(filter_record_batch(batch, &is_wanted)?)
}

pub fn item_at(batch: &RecordBatch, row: usize) -> Result<Option<String>> {
    batch
        .column_by_name(SOURCE_ITEM)
        .map_or(Ok(None), |items| text_at(items, row))
}

impl Inspected<'_> {
    pub fn row(&self, row: usize) -> Result<InspectedRow> {
        let Verdict { program, frame, .. } = self.verdict;
        let fate = match &program.filter {
            Some(filter) if self.verdict.filtered.value(row) => {
                Fate::Filtered(frame.describe(program, &filter.inputs, row)?)
            }
            _ if !self.verdict.kept.value(row) => Fate::Rejected,
            _ if program.changes.is_none() => Fate::Kept,
            _ => Fate::Change {
                is_delete: self.verdict.kinds.deletes.value(row),
                values: self.output()?.slice(row, 1),
            },
        };
        let item = item_at(self.batch, row)?;
        Ok(InspectedRow { item, fate })
    }

    fn output(&self) -> Result<RecordBatch> {
        let mut columns = Vec::new();
        for column in &self.verdict.program.output {
            columns.push((
                column.name.as_str(),
                self.verdict.frame.value(column.slot)?.clone(),
            ));
        }
        for name in self.evaluator.reader.identity.columns() {
            columns.push((name, column_of(self.batch, name)?));
        }
        Ok(RecordBatch::try_from_iter(columns)?)
    }
}
