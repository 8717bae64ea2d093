//! The main pass: splits rows into kept and rejected, and writes both at once.

use std::collections::BTreeMap;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::FilterBuilder;
use serde::{Deserialize, Serialize};

use super::evaluator::{Evaluator, column_of};
use super::frame::Landings;
use super::marks::MarksCache;
use super::verdict::Verdict;
use super::work_item::WorkItem;
use crate::base::error::Result;
use crate::base::progress;
use crate::base::table_name::{RUN_ID, SOURCE_FILE, SOURCE_ROW, WARNINGS};
use crate::base::values::repeated;
use crate::engine::{Input, Output, Stage};
use crate::lake::{DataFile, Destination, TableWriter};
use crate::pipeline::rules::Tally;
use crate::silver::program::{Slot, slots_of};

#[derive(Serialize, Deserialize)]
pub struct SplitRows {
    pub evaluator: Evaluator,
    pub kept: Destination,
    pub rejects: Destination,
}

/// The files that the pass wrote, and its counts.
#[derive(Default, Serialize, Deserialize)]
pub struct Written {
    pub kept: Vec<DataFile>,
    pub rejects: Vec<DataFile>,
    /// By source file.
    pub tallies: BTreeMap<String, Vec<Tally>>,
    pub landings: BTreeMap<Slot, Landings>,
}

impl Stage for SplitRows {
    const NAME: &'static str = "check";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        for item in input.items::<WorkItem>()? {
            output.report(self.split(&item)?)?;
        }
        Ok(())
    }
}

impl SplitRows {
    fn split(&self, item: &WorkItem) -> Result<Written> {
        let evaluator = &self.evaluator;
        let program = &evaluator.program;
        let needed = program.all_needed();

        // A data file that names its one source can later be dropped without being read.
        let only_source = item
            .sources
            .keys()
            .next()
            .filter(|_| item.sources.len() == 1);
        let mut kept = TableWriter::new(&self.kept, only_source.cloned())?;
        let mut rejects = TableWriter::new(&self.rejects, only_source.cloned())?;

        let mut written = Written::default();
        let mut cache = MarksCache::default();
        evaluator.read(
            item,
            &evaluator.input_schema,
            &mut |source, facts, batch| {
                progress::advance(batch.num_rows());
                let frame = evaluator.compute(&batch, facts, &needed)?;
                let marks = cache.of(evaluator, source, facts)?;
                let verdict = Verdict::new(evaluator, &batch, &frame, marks, program.rules.len())?;
                written.add_tallies(source, &verdict.tallies);
                written.add_landings(frame.landings.iter().copied());

                kept.write_columns(&kept_columns(&batch, &verdict)?)?;
                if verdict.kept.count_set_bits() < batch.num_rows() {
                    rejects.write_columns(&reject_columns(
                        &batch,
                        &verdict,
                        &self.rejects.run_id,
                    )?)?;
                }
                Ok(())
            },
        )?;

        written.kept = kept.finish()?;
        written.rejects = rejects.finish()?;
        Ok(written)
    }
}

fn kept_columns(batch: &RecordBatch, verdict: &Verdict) -> Result<Vec<ArrayRef>> {
    let mut columns = verdict.frame.values(&slots_of(&verdict.program.output))?;
    columns.push(column_of(batch, SOURCE_FILE)?);
    columns.push(column_of(batch, SOURCE_ROW)?);

    let mut columns = select_rows(&columns, verdict.kept.clone())?;
    columns.push(verdict.warnings(batch.column_by_name(WARNINGS)));
    Ok(columns)
}

/// The rows as they stood in the input, then why they were rejected and by which run.
fn reject_columns(batch: &RecordBatch, verdict: &Verdict, run_id: &str) -> Result<Vec<ArrayRef>> {
    let mut columns = batch.columns().to_vec();
    if let Ok(position) = batch.schema_ref().index_of(RUN_ID) {
        columns.remove(position);
    }
    let rejected = !&verdict.kept;
    let rows = rejected.count_set_bits();

    let mut columns = select_rows(&columns, rejected)?;
    columns.extend(verdict.explanations()?);
    columns.push(repeated(run_id, rows)?);
    Ok(columns)
}

fn select_rows(columns: &[ArrayRef], rows: BooleanBuffer) -> Result<Vec<ArrayRef>> {
    let rows = BooleanArray::new(rows, None);
    let filter = FilterBuilder::new(&rows).optimize().build();
    columns
        .iter()
        .map(|column| Ok(filter.filter(column)?))
        .collect()
}

impl Written {
    pub fn merge(&mut self, other: Written) {
        self.kept.extend(other.kept);
        self.rejects.extend(other.rejects);
        for (source, tallies) in &other.tallies {
            self.add_tallies(source, tallies);
        }
        self.add_landings(other.landings);
    }

    fn add_tallies(&mut self, source: &str, tallies: &[Tally]) {
        let totals = self.tallies.entry(source.into()).or_default();
        totals.resize(tallies.len(), Tally::default());
        for (total, tally) in totals.iter_mut().zip(tallies) {
            total.add(tally);
        }
    }

    fn add_landings(&mut self, landings: impl IntoIterator<Item = (Slot, Landings)>) {
        for (slot, more) in landings {
            let total = self.landings.entry(slot).or_default();
            total.points += more.points;
            total.located += more.located;
            total.located_if_swapped += more.located_if_swapped;
        }
    }
}
