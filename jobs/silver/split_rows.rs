//! The main pass: sorts rows into kept and rejected, and writes both at once.

use std::collections::BTreeMap;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::FilterBuilder;
use serde::{Deserialize, Serialize};

use super::evaluator::{Evaluator, Item, Landings};
use super::marks::CurrentMarks;
use super::program::Slot;
use super::verdict::Verdict;
use crate::base::error::Result;
use crate::base::table_name::{RUN_ID, SOURCE_FILE, SOURCE_ROW, WARNINGS};
use crate::base::values::repeated;
use crate::engine::{Input, Output, Stage};
use crate::lake::{DataFile, Destination, TableWriter};
use crate::pipeline::rules::Tally;

#[derive(Serialize, Deserialize)]
pub struct SplitRows {
    pub evaluator: Evaluator,
    pub kept: Destination,
    pub rejects: Destination,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Written {
    pub kept: Vec<DataFile>,
    pub rejects: Vec<DataFile>,
    /// By source file.
    pub tallies: BTreeMap<String, Vec<Tally>>,
    pub landings: BTreeMap<Slot, Landings>,
}

impl Written {
    pub fn merge(&mut self, other: Written) {
        self.kept.extend(other.kept);
        self.rejects.extend(other.rejects);
        other
            .tallies
            .iter()
            .for_each(|(source, tallies)| self.count(source, tallies));
        self.land(other.landings);
    }

    fn count(&mut self, source: &str, tallies: &[Tally]) {
        let totals = self
            .tallies
            .entry(source.into())
            .or_insert_with(|| vec![Tally::default(); tallies.len()]);
        totals
            .iter_mut()
            .zip(tallies)
            .for_each(|(total, tally)| total.add(tally));
    }

    fn land(&mut self, landings: impl IntoIterator<Item = (Slot, Landings)>) {
        for (slot, more) in landings {
            let total = self.landings.entry(slot).or_default();
            total.points += more.points;
            total.located += more.located;
            total.located_if_swapped += more.located_if_swapped;
        }
    }
}

fn select<'a>(
    columns: impl Iterator<Item = &'a ArrayRef>,
    rows: BooleanBuffer,
) -> Result<Vec<ArrayRef>> {
    let filter = FilterBuilder::new(&BooleanArray::new(rows, None))
        .optimize()
        .build();
    columns.map(|column| Ok(filter.filter(column)?)).collect()
}

impl Stage for SplitRows {
    const NAME: &'static str = "check";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        input
            .items::<Item>()?
            .iter()
            .try_for_each(|item| output.report(self.sort(item)?))
    }
}

impl SplitRows {
    fn sort(&self, item: &Item) -> Result<Written> {
        let (evaluator, program) = (&self.evaluator, &self.evaluator.program);
        let only_source = item
            .sources
            .keys()
            .next()
            .filter(|_| item.sources.len() == 1);
        let (mut kept, mut rejects) = (
            TableWriter::new(&self.kept, only_source.cloned())?,
            TableWriter::new(&self.rejects, only_source.cloned())?,
        );
        let (needed, slots) = (
            vec![true; program.steps.len()],
            program
                .output
                .iter()
                .map(|(_, slot)| *slot)
                .collect::<Vec<_>>(),
        );
        let (mut sorted, mut marks) = (Written::default(), CurrentMarks::default());
        evaluator.read(
            item,
            &evaluator.input_schema,
            &mut |source, facts, batch: RecordBatch| {
                crate::base::progress::advance(batch.num_rows());
                let frame = evaluator.compute(&batch, facts, &needed)?;
                let verdict = Verdict::new(
                    evaluator,
                    &batch,
                    &frame,
                    marks.of(evaluator, source, facts)?,
                    program.rules.len(),
                )?;
                sorted.count(source, &verdict.tallies);
                sorted.land(frame.landings.iter().copied());

                let (own, lineage) = (
                    frame.values(&slots)?,
                    [SOURCE_FILE, SOURCE_ROW]
                        .into_iter()
                        .filter_map(|name| batch.column_by_name(name)),
                );
                let mut columns = select(own.iter().chain(lineage), verdict.kept.clone())?;
                columns.push(verdict.warnings(batch.column_by_name(WARNINGS)));
                kept.write_columns(&columns)?;

                let rejected = batch.num_rows() - verdict.kept.count_set_bits();
                if rejected == 0 {
                    return Ok(());
                }
                let as_it_stood = batch
                    .schema_ref()
                    .fields()
                    .iter()
                    .zip(batch.columns())
                    .filter(|(field, _)| field.name() != RUN_ID);
                let mut columns = select(as_it_stood.map(|(_, column)| column), !&verdict.kept)?;
                columns.extend(verdict.explanations()?);
                columns.push(repeated(&self.rejects.run_id, rejected)?);
                rejects.write_columns(&columns)
            },
        )?;
        Ok(Written {
            kept: kept.finish()?,
            rejects: rejects.finish()?,
            ..sorted
        })
    }
}
