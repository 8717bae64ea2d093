//! The passes over a silver table's input, in the order in which they run:
//!
//! 1. `survey` reads the text that must speak as a whole before any row is typed.
//! 2. `marking` runs each check across rows, and marks the rows that fail it.
//! 3. `split_rows` is the main pass. For each batch, `evaluator` makes the columns, `verdict`
//!    applies the rules, `reasons` puts failures in words, and both tables are written.
//!
//! In each, `reader` gives the rows, united, exploded and unpivoted. This file is the driver's
//! side: what each pass must read and know.

mod answers;
mod births;
mod change_kinds;
mod convert;
mod count;
mod evaluator;
mod frame;
mod hash_filter;
mod inspection;
mod key_hashes;
mod key_sample;
mod lookup;
mod mark_pass;
mod marking;
mod marks;
mod memo;
mod multiply;
mod offences;
mod reader;
mod reasons;
mod repeats;
mod route_changes;
mod selection;
mod split_rows;
mod stored_numbers;
mod survey;
mod text_index;
mod truth;
mod unparsed;
mod verdict;
mod versions;
mod work_item;
mod written;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::Schema;

use self::answers::{AnswerDigests, DigestAnswers};
pub use self::count::CountQueryRows;
use self::count::CountRows;
use self::evaluator::Evaluator;
pub use self::inspection::{Fate, Inspected};
use self::key_hashes::HashKeys;
use self::key_sample::SampleKeys;
use self::mark_pass::{RowsReachingRule, WriteMarks};
pub use self::offences::{Offence, Rejection, Rejections};
use self::reader::{CountsBySource, RowReader, add_counts};
use self::repeats::MarkRepeats;
pub use self::split_rows::{KeptRows, SplitRows};
use self::survey::{Answers, TakeSurvey};
pub use self::survey::{Question, QuestionKind};
use self::work_item::{Findings, WorkItem, work_items};
pub use self::written::{SourceResult, Written};
use super::fixes::Fixes;
use super::input::SilverInput;
use super::merge::MergeBuckets;
use super::program::{Operation, OutputSchemas, Program, Slot};
use super::reshape::Reshape;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::location::Location;
use crate::base::progress::Progress;
use crate::base::table_name::TableName;
use crate::base::text::fingerprint;
use crate::base::values::DayOrder;
use crate::engine::{Decoder, Traits, decoder};
use crate::lake::{Destination, KeyBytes, Survey, Surveys};
use crate::pipeline::{ColumnOrigin, Silver, TableSpec};
use crate::run::{Fingerprint, PendingWrite, Run, input_revisions};

/// Goes up when a survey learns something more, so that earlier ones are taken again.
const SURVEY_VERSION: u32 = 2;

/// The stages that an executor must know.
pub fn decoders() -> [Decoder; 11] {
    [
        decoder::<CountRows>(),
        decoder::<CountQueryRows>(),
        decoder::<TakeSurvey>(),
        decoder::<RowsReachingRule>(),
        decoder::<WriteMarks>(),
        decoder::<HashKeys>(),
        decoder::<DigestAnswers>(),
        decoder::<MarkRepeats>(),
        decoder::<SampleKeys>(),
        decoder::<SplitRows>(),
        decoder::<MergeBuckets>(),
    ]
}

/// The rows of each source, after `explode` and `unpivot`.
pub fn count_rows(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    input: &SilverInput,
    reshape: Reshape,
) -> Result<BTreeMap<SourceId, u64>> {
    let identity = spec.row_identity(&reshape.schema);
    let stage = CountRows(RowReader::new(
        input,
        reshape,
        &silver.nulls,
        identity,
        run.pipeline.zone,
    ));
    let sources = input.sources.keys().cloned().collect();
    let items = work_items(input, &BTreeMap::new(), &sources, run.engine.parallelism());

    let mut totals = CountsBySource::new();
    for counts in run.engine.run(stage, items)? {
        add_counts(&mut totals, counts);
    }
    Ok(totals
        .into_iter()
        .map(|(id, counts)| (id, counts.read))
        .collect())
}

pub struct Passes<'a> {
    run: &'a Run,
    silver: &'a Silver,
    pub write: &'a PendingWrite<'a>,
    pub input: &'a SilverInput,
    reader: RowReader,
    /// Each pass adds what the later ones need.
    findings: BTreeMap<SourceId, Findings>,
    /// Where the marks are, once there are any.
    marks_folder: Option<Location>,
    /// Shared by the passes that run the finished program, so that lookups are loaded once.
    evaluator: Option<Evaluator>,
}

impl<'a> Passes<'a> {
    pub fn new(
        run: &'a Run,
        write: &'a PendingWrite,
        silver: &'a Silver,
        input: &'a SilverInput,
        reshape: Reshape,
    ) -> Passes<'a> {
        let identity = write.spec.row_identity(&reshape.schema);
        Passes {
            run,
            silver,
            write,
            input,
            reader: RowReader::new(input, reshape, &silver.nulls, identity, run.pipeline.zone),
            findings: BTreeMap::new(),
            marks_folder: None,
            evaluator: None,
        }
    }

    pub fn open(
        run: &'a Run,
        write: &'a PendingWrite,
        silver: &'a Silver,
        input: &'a SilverInput,
    ) -> Result<Passes<'a>> {
        let reshape = Reshape::of_input(run, write.spec, silver, input)?;
        Ok(Passes::new(run, write, silver, input, reshape))
    }

    pub fn reshape(&self) -> &Reshape {
        &self.reader.reshape
    }

    /// Of what `program` makes, with the columns `output`. `traits` are those of all its SQL.
    pub fn fingerprint(
        &self,
        program: &Program,
        output: &Schema,
        traits: &Traits,
    ) -> Result<Fingerprint> {
        let run = self.run;
        let settings = run.settings_digest(self.write.spec);
        let mut traits = traits.clone();
        traits.add(self.input.traits.clone());
        let regions = run.region_set_digests(&run.region_sets_used_by(&traits))?;
        let reads = self
            .reader
            .stored_columns(program.reads(&program.all_needed()));
        let mut consulted = self.write.inputs.clone();
        consulted.retain(|name, _| self.is_consulted(name));

        let fingerprint = Fingerprint::new(settings, output, regions).reading(&reads);
        let fixes = self.input.fixes.as_ref().and_then(Fixes::digest);
        Ok(fingerprint
            .with_fixes(fixes)
            .consulting(input_revisions(&consulted)))
    }

    /// Whether a query or a rule reads this table, so that any change to it may change any row.
    fn is_consulted(&self, name: &TableName) -> bool {
        let rules = self.write.spec.rules.rules.iter();
        let references = rules.filter(|rule| rule.is_references());
        let mut referenced = references.flat_map(|rule| &rule.other_table);
        self.silver.from.is_query() || referenced.any(|table| table.value == *name)
    }

    /// The revision of each table that a lookup reads.
    fn lookup_revisions(&self) -> BTreeMap<String, String> {
        let origins = self.silver.columns.iter().flat_map(|column| &column.origin);
        let mut tables = self.write.inputs.clone();
        tables.retain(|name, _| {
            origins
                .clone()
                .any(|origin| matches!(origin, ColumnOrigin::Lookup { table, .. } if table == name))
        });
        input_revisions(&tables)
    }

    /// The sources that have not changed, but to which a lookup now gives another answer.
    pub fn sources_with_new_answers(&self, program: &Program) -> Result<BTreeSet<SourceId>> {
        let published = &self.write.table.state;
        let is_known =
            |(name, revision): (&String, &String)| published.inputs.get(name) == Some(revision);
        if self.lookup_revisions().iter().all(is_known) {
            return Ok(BTreeSet::new());
        }

        // Each digest less its parts, which leaves zero unless an answer has changed.
        let mut differences = AnswerDigests::new();
        for (name, source) in &self.input.sources {
            let checked = published
                .sources
                .get(name)
                .and_then(|own| own.checked.as_ref());
            if let Some(checked) =
                checked.filter(|checked| checked.input_revision == source.revision)
            {
                differences.insert(name.clone(), checked.answers);
            }
        }
        let items = self.work_items(&differences.keys().cloned().collect());
        // Not the shared evaluator, which must know where the marks are.
        let stage = DigestAnswers(self.new_evaluator(program)?);
        let parts: Vec<AnswerDigests> = self.run.engine.run(stage, items)?;
        for (source, part) in parts.into_iter().flatten() {
            let difference = differences.entry(source).or_default();
            *difference = difference.wrapping_sub(part);
        }
        differences.retain(|_, difference| *difference != 0);
        Ok(differences.into_keys().collect())
    }

    /// Every file's evidence. A file is read only if the table's state has no answers from it to
    /// the same questions.
    pub fn survey(&self, program: &Program, questions: &[Question]) -> Result<Surveys> {
        let mut surveys = BTreeMap::new();
        if questions.is_empty() {
            return Ok(surveys);
        }
        let columns: Vec<&String> = questions.iter().map(|question| &question.name).collect();
        let program_so_far = self.fingerprint(program, &Schema::empty(), &program.traits())?;
        // A question may be about what a lookup gives.
        let needed = program.needed(questions.iter().map(|question| question.slot));
        let mut steps = program.steps.iter().zip(needed);
        let reads_lookup = steps.any(|(step, is_needed)| {
            is_needed && matches!(step.operation, Operation::Lookup { .. })
        });
        let lookups = reads_lookup.then(|| self.lookup_revisions());
        let asked = fingerprint(&(SURVEY_VERSION, program_so_far, columns, lookups));

        let may_reuse = !self.run.options.full_refresh && !self.input.traits.reads_clock;
        let mut unread = BTreeSet::new();
        for (name, source) in &self.input.sources {
            let question = fingerprint(&(&asked, &source.revision));
            let survey = match self.write.table.state.silver.surveys.get(name) {
                Some(known) if known.question == question && may_reuse => known.clone(),
                _ => {
                    unread.insert(name.clone());
                    Arc::new(Survey {
                        question,
                        ..Survey::default()
                    })
                }
            };
            surveys.insert(name.clone(), survey);
        }
        if unread.is_empty() {
            return Ok(surveys);
        }

        let stage = TakeSurvey {
            evaluator: self.new_evaluator(program)?,
            questions: questions.to_vec(),
        };
        let answers: Vec<Answers> = self.run.engine.run(stage, self.work_items(&unread))?;
        for (source, answer) in answers.into_iter().flatten() {
            let survey = Arc::make_mut(surveys.entry(source).or_default());
            survey.rows += answer.rows;
            for (column, mut evidence) in answer.columns {
                let is_hidden = |question: &Question| {
                    question.name == column && program.steps[question.slot].is_sensitive
                };
                if questions.iter().any(is_hidden) {
                    evidence.hide_values();
                }
                survey.columns.entry(column).or_default().merge(evidence);
            }
        }
        Ok(surveys)
    }

    pub fn set_day_orders(&mut self, source: &SourceId, orders: BTreeMap<String, DayOrder>) {
        if !orders.is_empty() {
            self.findings.entry(source.clone()).or_default().day_orders = orders;
        }
    }

    /// One key of each `stride` changes, in order.
    pub fn sample_keys(
        &mut self,
        program: &Program,
        sources: &BTreeSet<SourceId>,
        stride: usize,
    ) -> Result<Vec<KeyBytes>> {
        let stage = SampleKeys {
            evaluator: self.evaluator(program)?,
            key: program
                .changes
                .iter()
                .flat_map(|changes| changes.key.clone())
                .collect(),
            stride,
        };
        let parts: Vec<Vec<KeyBytes>> = self.run.engine.run(stage, self.work_items(sources))?;
        let mut keys = parts.concat();
        keys.sort_unstable();
        Ok(keys)
    }

    pub fn main_pass(
        &mut self,
        program: &Program,
        kept: KeptRows,
        rejects: Option<Destination>,
    ) -> Result<SplitRows> {
        Ok(SplitRows {
            evaluator: self.evaluator(program)?,
            kept,
            rejects,
            followers: Vec::new(),
        })
    }

    /// The main pass of a table without `merge`.
    pub fn main_pass_into(
        &mut self,
        program: &Program,
        schemas: &OutputSchemas,
    ) -> Result<SplitRows> {
        let lake = &self.run.lake;
        let name = &self.write.table.name;
        let kept = lake.destination(name, &schemas.kept, &schemas.partition_by)?;
        let rejects = lake.destination(&name.side_table(), &schemas.rejects, &[])?;
        self.main_pass(program, KeptRows::Table(kept), Some(rejects))
    }

    pub fn split_rows(&self, stage: SplitRows, sources: &BTreeSet<SourceId>) -> Result<Written> {
        let name = &self.write.table.name;
        let items = self.work_items(sources);
        let _progress = Progress::start(name, Some(items.iter().map(|(rows, _)| rows).sum()));

        let mut written = Written::default();
        for part in self.run.engine.run(stage, items)? {
            written.merge(part);
        }
        Ok(written)
    }

    fn evaluator(&mut self, program: &Program) -> Result<Evaluator> {
        let evaluator = match self.evaluator.take() {
            Some(evaluator) => evaluator,
            None => self.new_evaluator(program)?,
        };
        Ok(self.evaluator.insert(evaluator).clone())
    }

    fn new_evaluator(&self, program: &Program) -> Result<Evaluator> {
        let mut lookup_tables = Vec::new();
        for (name, snapshot) in &self.write.inputs {
            if program.looks_up(name) {
                lookup_tables.push((name.clone(), snapshot.contents().without_statistics()));
            }
        }

        let run = self.run;
        Ok(Evaluator {
            program: Arc::new(program.clone()),
            reader: self.reader.clone(),
            lookup_tables,
            region_sets: run.region_sets(&run.region_sets_used_by(&program.traits()))?,
            now: run.started_at,
            marks_folder: self.marks_folder.clone(),
            prepared: Arc::default(),
        })
    }

    fn work_items(&self, sources: &BTreeSet<SourceId>) -> Vec<(u64, WorkItem)> {
        work_items(
            self.input,
            &self.findings,
            sources,
            self.run.engine.parallelism(),
        )
    }

    /// Judges these rows of one source again.
    pub fn inspect(
        &mut self,
        program: &Program,
        source: &SourceId,
        rows: &BTreeSet<i64>,
        sink: &mut dyn FnMut(Inspected) -> Result<()>,
    ) -> Result<()> {
        let items = self.work_items(&[source.clone()].into()).into_iter();
        inspection::inspect(
            &self.evaluator(program)?,
            items.map(|(_, item)| item),
            rows,
            sink,
        )
    }

    /// One step's values in the first rows of some sources, for a message.
    pub fn sample(&mut self, program: &Program, slot: Slot) -> Result<Vec<ArrayRef>> {
        const SLICES: usize = 20;
        const ROWS_EACH: u64 = 2000;

        let evaluator = self.evaluator(program)?;
        let needed = program.needed([slot]);
        let columns = evaluator.columns_for(&needed);
        let sources = self.input.sources.keys().cloned().collect();

        let mut sample = Vec::new();
        for (_, mut item) in self.work_items(&sources).into_iter().take(SLICES) {
            item.slices.truncate(1);
            for rows in item.slices.iter_mut().map(|placed| &mut placed.slice.rows) {
                rows.end = rows.end.min(rows.start + ROWS_EACH);
            }
            let mut first = None;
            evaluator
                .reader
                .read(&item, &columns, &mut |_, facts, batch| {
                    if first.is_none() {
                        first = Some(
                            evaluator
                                .compute(&batch, facts, &needed)?
                                .value(slot)?
                                .clone(),
                        );
                    }
                    Ok(())
                })?;
            sample.extend(first);
        }
        Ok(sample)
    }
}
