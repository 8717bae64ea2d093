//! The main pass: splits rows into kept and rejected, and writes both at once.

use std::collections::BTreeMap;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::FilterBuilder;
use serde::{Deserialize, Serialize};

use super::evaluator::Evaluator;
use super::frame::{Landings, Sightings};
use super::marks::MarksCache;
use super::multiply::{column_of, unpacked};
use super::reader::{CountsBySource, add_counts};
use super::verdict::Verdict;
use super::work_item::WorkItem;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::table_name::{RUN_ID, WARNINGS};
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
    pub rows: CountsBySource,
    pub results: BTreeMap<SourceId, SourceResult>,
    pub landings: BTreeMap<Slot, Landings>,
}

/// What became of some rows of one source.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SourceResult {
    pub filtered: u64,
    pub tallies: Vec<Tally>,
    pub sightings: Sightings,
}

impl SourceResult {
    fn add(&mut self, filtered: u64, tallies: &[Tally], sightings: &Sightings) {
        self.filtered += filtered;
        self.sightings.add(sightings);
        self.tallies.resize(tallies.len(), Tally::default());
        for (total, tally) in self.tallies.iter_mut().zip(tallies) {
            total.add(tally);
        }
    }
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
        let columns = evaluator.reader.all_columns();
        written.rows = evaluator
            .reader
            .read(item, &columns, &mut |source, facts, batch| {
                let frame = evaluator.compute(&batch, facts, &needed)?;
                let marks = cache.of(evaluator, source, facts)?;
                let verdict = Verdict::new(evaluator, &batch, &frame, marks, program.rules.len())?;

                let filtered = verdict.filtered.count_set_bits() as u64;
                let result = written.results.entry(source.clone()).or_default();
                result.add(filtered, &verdict.tallies, &frame.sightings);
                written.add_landings(frame.landings.iter().copied());

                kept.write_columns(&self.kept_columns(&batch, &verdict)?)?;
                rejects.write_columns(&self.reject_columns(&batch, &verdict)?)
            })?;

        written.kept = kept.finish()?;
        written.rejects = rejects.finish()?;
        Ok(written)
    }

    fn kept_columns(&self, batch: &RecordBatch, verdict: &Verdict) -> Result<Vec<ArrayRef>> {
        let mut columns = verdict.frame.values(&slots_of(&verdict.program.output))?;
        for name in self.evaluator.reader.identity.columns() {
            columns.push(column_of(batch, name)?);
        }
        let inherited = batch.column_by_name(WARNINGS).map(unpacked).transpose()?;

        let mut columns = select_rows(&columns, verdict.kept.clone())?;
        columns.push(verdict.warnings(inherited.as_ref()));
        Ok(columns)
    }

    /// The rows as the program was given them, then why they were rejected and by which run. There
    /// are no columns when there are no rejects.
    fn reject_columns(&self, batch: &RecordBatch, verdict: &Verdict) -> Result<Vec<ArrayRef>> {
        let rejected = verdict.rejected();
        let rows = rejected.count_set_bits();
        if rows == 0 {
            return Ok(Vec::new());
        }

        let given = self.evaluator.reader.reshape.schema.fields().iter();
        let given = given.filter(|field| field.name() != RUN_ID);
        let given: Vec<ArrayRef> = given
            .filter_map(|field| batch.column_by_name(field.name()).cloned())
            .collect();
        let mut columns = select_rows(&given, rejected)?;
        columns.extend(verdict.explanations()?);
        columns.push(repeated(&self.rejects.run_id, rows)?);
        Ok(columns)
    }
}

fn select_rows(columns: &[ArrayRef], rows: BooleanBuffer) -> Result<Vec<ArrayRef>> {
    let rows = BooleanArray::new(rows, None);
    let filter = FilterBuilder::new(&rows).optimize().build();
    columns
        .iter()
        .map(|column| unpacked(&filter.filter(column)?))
        .collect()
}

impl Written {
    pub fn merge(&mut self, other: Written) {
        self.kept.extend(other.kept);
        self.rejects.extend(other.rejects);
        add_counts(&mut self.rows, other.rows);
        for (source, more) in other.results {
            let result = self.results.entry(source).or_default();
            result.add(more.filtered, &more.tallies, &more.sightings);
        }
        self.add_landings(other.landings);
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
