//! The main pass: splits rows into kept and rejected, and writes both at once.

use arrow::array::{ArrayRef, BooleanArray, RecordBatch, new_null_array};
use arrow::compute::nullif;
use serde::{Deserialize, Serialize};

use super::births::future_births;
use super::evaluator::Evaluator;
use super::marks::Marks;
use super::memo::EntryMemo;
use super::multiply::held_column;
use super::route_changes::JudgedChanges;
use super::selection::{inherited_warnings, select_rows};
use super::verdict::Verdict;
use super::work_item::{SourceFacts, WorkItem};
use super::written::Written;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::table_name::{RUN_ID, SOURCE_FILE, is_system_column};
use crate::base::values::dictionary::{constant_dictionary, to_plain};
use crate::engine::{Input, Output, Stage};
use crate::lake::{Decoding, Destination, TableWriter, writable_batch};
use crate::silver::merge::{ChangeRouter, ChangeRouting};

#[derive(Serialize, Deserialize)]
pub struct SplitRows {
    pub evaluator: Evaluator,
    pub kept: KeptRows,
    /// `None` for rows whose rejects the lake has already.
    pub rejects: Option<Destination>,
    /// The main passes of other tables, which take the kept rows as they are written.
    pub followers: Vec<SplitRows>,
}

/// Where the rows go that are neither filtered nor rejected.
#[derive(Serialize, Deserialize)]
pub enum KeptRows {
    Table(Destination),
    Changes(Box<ChangeRouting>),
}

impl Stage for SplitRows {
    const NAME: &'static str = "check";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let items = input.items::<WorkItem>()?;
        if let KeptRows::Table(_) = self.kept {
            for item in &items {
                let mut splitter = Splitter::new(self, only_source(item))?;
                splitter.read(item)?;
                output.report(splitter.finish()?)?;
            }
            return Ok(());
        }

        // Many small sources then leave one file of changes for each bucket.
        let mut splitter = Splitter::new(self, None)?;
        for item in &items {
            splitter.start_rejects(only_source(item))?;
            splitter.read(item)?;
        }
        output.report(splitter.finish()?)
    }
}

/// A data file that names its one source can later be dropped without being read.
fn only_source(item: &WorkItem) -> Option<SourceId> {
    item.sources
        .keys()
        .next()
        .filter(|_| item.sources.len() == 1)
        .cloned()
}

/// One table's main pass, under way.
struct Splitter<'a> {
    stage: &'a SplitRows,
    kept: KeptWriter<'a>,
    rejects: Option<TableWriter<'a>>,
    /// `None` for one that has failed. Its table's own job then meets the failure in its turn.
    followers: Vec<Option<Splitter<'a>>>,
    marks: Marks,
    memo: EntryMemo,
    written: Written,
}

enum KeptWriter<'a> {
    Table(&'a Destination, Box<TableWriter<'a>>),
    Changes(ChangeRouter<'a>),
}

impl<'a> Splitter<'a> {
    /// `source` is that of all the rows, if they have one.
    fn new(stage: &'a SplitRows, source: Option<SourceId>) -> Result<Splitter<'a>> {
        let kept = match &stage.kept {
            KeptRows::Table(table) => {
                KeptWriter::Table(table, Box::new(TableWriter::new(table, source.clone())?))
            }
            KeptRows::Changes(routing) => KeptWriter::Changes(ChangeRouter::new(routing)),
        };
        let start = |follower| Splitter::new(follower, source.clone()).ok();
        let mut splitter = Splitter {
            stage,
            kept,
            rejects: None,
            followers: stage.followers.iter().map(start).collect(),
            marks: Marks::default(),
            memo: EntryMemo::default(),
            written: Written::default(),
        };
        splitter.start_rejects(source)?;
        Ok(splitter)
    }

    fn start_rejects(&mut self, source: Option<SourceId>) -> Result<()> {
        self.finish_rejects()?;
        if let Some(table) = &self.stage.rejects {
            self.rejects = Some(TableWriter::new(table, source)?);
        }
        Ok(())
    }

    fn finish_rejects(&mut self) -> Result<()> {
        if let Some(writer) = self.rejects.take() {
            self.written.rejects.extend(writer.finish()?);
        }
        Ok(())
    }

    fn read(&mut self, item: &WorkItem) -> Result<()> {
        let reader = &self.stage.evaluator.reader;
        let rows = reader.read_as(
            Decoding::Dictionaries,
            item,
            &reader.all_columns(),
            &mut |source, facts, batch| self.split(source, facts, &batch),
        )?;
        self.written.merge(Written {
            rows,
            ..Written::default()
        });
        Ok(())
    }

    /// Takes rows as its input table will store them.
    fn follow(&mut self, source: &SourceId, facts: &SourceFacts, batch: RecordBatch) -> Result<()> {
        let reader = &self.stage.evaluator.reader;
        let counts = reader.multiply(source, facts, batch, &mut |source, facts, batch| {
            self.split(source, facts, &batch)
        })?;
        let total = self.written.rows.entry(source.clone()).or_default();
        total.add(counts);
        Ok(())
    }

    fn split(&mut self, source: &SourceId, facts: &SourceFacts, batch: &RecordBatch) -> Result<()> {
        let stage = self.stage;
        let evaluator = &stage.evaluator;
        let program = &evaluator.program;
        let memo = self.memo.clone();
        let frame = evaluator.compute_remembering(batch, facts, &program.all_needed(), memo)?;
        self.marks.load(evaluator, source, facts, batch)?;
        let verdict = Verdict::new(evaluator, batch, &frame, &self.marks, program.rules.len())?;

        let written = &mut self.written;
        let filtered = verdict.filtered.count_set_bits() as u64;
        let result = written.results.entry(source.clone()).or_default();
        result.add(filtered, &verdict.tallies, &frame.sightings, frame.answers);
        written.add_landings(frame.landings.iter().copied());
        let births = future_births(program, &frame, evaluator.now)?;
        written.future_births.extend(births);

        if let Some((writer, table)) = self.rejects.as_mut().zip(stage.rejects.as_ref()) {
            writer.write_columns(&reject_columns(evaluator, batch, &verdict, &table.run_id)?)?;
        }
        match &mut self.kept {
            KeptWriter::Table(table, writer) => {
                let columns = kept_columns(evaluator, source, batch, &verdict)?;
                let kept = writable_batch(&columns, &table.schema)?;
                writer.write_columns(kept.columns())?;
                self.hand_on(source, facts, &kept);
                Ok(())
            }
            KeptWriter::Changes(router) => JudgedChanges {
                evaluator,
                source,
                batch,
                verdict: &verdict,
            }
            .route(router),
        }
    }

    fn hand_on(&mut self, source: &SourceId, facts: &SourceFacts, kept: &RecordBatch) {
        if kept.num_rows() == 0 {
            return;
        }
        // A silver table remembers nothing else of a source that its readers would need.
        let facts = SourceFacts {
            loaded_at: facts.loaded_at,
            ..SourceFacts::default()
        };
        for place in &mut self.followers {
            if let Some(follower) = place
                && follower.follow(source, &facts, kept.clone()).is_err()
            {
                *place = None;
            }
        }
    }

    fn finish(mut self) -> Result<Written> {
        self.finish_rejects()?;
        let mut written = self.written;
        match self.kept {
            KeptWriter::Table(_, writer) => written.kept = writer.finish()?,
            KeptWriter::Changes(router) => written.changes = router.finish()?,
        }
        for follower in self.followers {
            let finished = follower.and_then(|follower| follower.finish().ok());
            written.followers.push(finished);
        }
        Ok(written)
    }
}

fn kept_columns(
    evaluator: &Evaluator,
    source: &SourceId,
    batch: &RecordBatch,
    verdict: &Verdict,
) -> Result<Vec<ArrayRef>> {
    let mut columns = Vec::new();
    for column in &verdict.program.output {
        columns.push(verdict.frame.held(column.slot)?.clone());
    }
    for name in evaluator.reader.identity.columns() {
        columns.push(match source.file() {
            Some(file) if name == SOURCE_FILE => constant_dictionary(file, batch.num_rows())?,
            _ => held_column(batch, name)?,
        });
    }

    let mut columns = select_rows(&columns, verdict.kept.clone())?;
    columns.push(verdict.warnings(&verdict.kept, inherited_warnings(batch)?.as_ref()));
    Ok(columns)
}

/// The rows as the program was given them but for sensitive values, then why they were rejected and by which run. There are
/// no columns when there are no rejects.
fn reject_columns(
    evaluator: &Evaluator,
    batch: &RecordBatch,
    verdict: &Verdict,
    run_id: &str,
) -> Result<Vec<ArrayRef>> {
    let rejected = verdict.rejected();
    let rows = rejected.count_set_bits();
    if rows == 0 {
        return Ok(Vec::new());
    }

    let sensitive = &evaluator.program.sensitive;
    // The fields of an unparsed row may stand in the wrong columns.
    let is_unparsed = BooleanArray::new(!&verdict.parsed, None);
    let mut given = Vec::new();
    for field in evaluator.reader.reshape.schema.fields() {
        let name = field.name();
        let Some(values) = batch.column_by_name(name).filter(|_| name != RUN_ID) else {
            continue;
        };
        given.push(if sensitive.contains(name) {
            new_null_array(field.data_type(), batch.num_rows())
        } else if sensitive.is_empty() || is_system_column(name) || !is_unparsed.has_true() {
            values.clone()
        } else {
            nullif(&to_plain(values)?, &is_unparsed)?
        });
    }
    let mut columns = select_rows(&given, rejected)?;
    columns.extend(verdict.explanations()?);
    columns.push(constant_dictionary(run_id, rows)?);
    Ok(columns)
}
