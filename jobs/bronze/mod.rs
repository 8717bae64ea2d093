//! Bronze: loads source files into Delta tables, each once, losing nothing.
//!
//! A run has these steps, of which the first three touch no table, so that the later layers can be
//! checked before anything is written:
//!
//! 1. [`discover`] lists the files, and reads their digests and columns.
//! 2. [`plan`] decides what to load, what has moved and what to drop. It is pure.
//! 3. [`schema`] works out the table's next columns and state. It is pure too.
//! 4. [`load`] writes the data files.
//! 5. [`account`] adds up what was written, and all of it goes into one commit.

// What the steps share.
mod delta_source;
mod holdings;
mod moves;
mod reload;
mod source_file;
mod stamps;
mod withdrawals;

// The steps.
mod account;
mod discover;
mod load;
mod plan;
mod schema;

mod backlog;
mod erase;
mod preview;
mod rollback;
mod sensitive;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use arrow::datatypes::SchemaRef;

use self::account::LoadTotals;
pub use self::backlog::{Backlog, backlog};
use self::discover::{Inspect, Listing};
pub use self::erase::Erasing;
use self::load::{LoadFiles, TaskReport};
use self::plan::{Changes, LoadPolicy};
pub use self::preview::{MOST_PREVIEWED, preview};
use self::reload::Reloads;
pub use self::rollback::Rollback;
use self::schema::{NextTable, SchemaInputs};
pub use self::sensitive::check_sensitive;
use self::source_file::Member;
use crate::base::error::{Error, Result};
use crate::base::progress::Progress;
use crate::base::text::{counted, redact};
use crate::engine::{Decoder, decoder};
use crate::formats::ReadOptions;
use crate::lake::{CORRECTIONS, Erasures, LoadRecord, Sieve, TableState};
use crate::pipeline::{Bronze, TableSpec};
use crate::run::{Outcome, PendingWrite, Run, Status, lineage_of_files, marked_in_bronze};

pub fn decoders() -> [Decoder; 2] {
    [decoder::<Inspect>(), decoder::<LoadFiles>()]
}

/// What a run will do to one bronze table. Nothing is written until it is executed.
pub struct Plan<'a> {
    bronze: &'a Bronze,
    write: PendingWrite<'a>,
    changes: Changes,
    /// By path, what each file to load holds: one member, or several for a zip.
    members: BTreeMap<String, Vec<Member>>,
    has_foreign_rows: bool,
    /// Says which files wait, if any does.
    arriving: Option<String>,
    /// The files of the table's erasures.
    erasures: Vec<String>,
    outcome: Outcome,
}

impl<'a> Plan<'a> {
    pub fn new(run: &Run, spec: &'a TableSpec, bronze: &'a Bronze) -> Result<Plan<'a>> {
        let write = run.begin_write(spec)?;
        let outcome = write.new_outcome();

        let options = discover::read_options(bronze)?;
        let reloads = discover::reloads(run, &write.table, bronze, &options)?;
        let listing = discover::list(run, bronze)?;

        let erasures = if write.table.exists() {
            write.table.state.bronze.erasures.clone()
        } else {
            Erasures::files_in(&write.table)?
        };
        let mut plan = Plan {
            erasures,
            arriving: None,
            bronze,
            changes: Changes::default(),
            members: BTreeMap::new(),
            has_foreign_rows: write.table.has_foreign_rows()?,
            write,
            outcome,
        };
        if run.options.forget.is_empty() {
            plan.check_listing(&listing)?;
            plan.choose_files(run, listing, &options, &reloads)?;
        } else {
            plan.forget(&run.options.forget, &listing, &reloads);
        }
        Ok(plan)
    }

    /// A table whose first files are still arriving has no columns yet.
    pub fn reason_to_wait(&self) -> Option<&String> {
        let has_nothing = !self.write.table.exists() && self.members.is_empty();
        self.arriving.as_ref().filter(|_| has_nothing)
    }

    /// Of a plan that is not to be executed.
    pub fn into_warnings(self) -> Vec<String> {
        self.outcome.warnings
    }

    /// The columns that the table will have.
    pub fn schema(&self, run: &Run) -> Result<SchemaRef> {
        Ok(self.next_table(run)?.schema)
    }

    /// The names by which `--forget` and `--reload` may ask for what the table holds or keeps out.
    pub fn held_files(&self) -> impl Iterator<Item = &str> {
        let state = &self.write.table.state;
        let held = state
            .sources
            .iter()
            .flat_map(|(name, source)| holdings::names_of(name, source));
        held.chain(state.bronze.withdrawn.iter().map(|file| file.path.as_str()))
    }

    pub fn execute(mut self, run: &Run) -> Result<Outcome> {
        loop {
            let next = self.next_table(run)?;
            if self.is_up_to_date(&next) {
                return self.check_unchanged(run, next.state);
            }
            let erasures = Erasures::read(&self.write.table, &self.erasures)?;
            self.outcome.hides_values |= next
                .quotations()
                .any(|text| erasures.are_mentioned_in(text));
            if run.options.dry_run {
                return Ok(self.dry_run(&next));
            }

            let reports = self.load(run, &next, &erasures)?;
            let failures = load::failures(&reports);
            if failures.is_empty() {
                self.describe(&next);
                self.account(&next, &reports);
                return self.commit(run, next, reports);
            }

            // A bad file may have shaped the columns, so the rest start again without it.
            run.lake.discard_uncommitted(&self.write.table);
            self.skip_or_fail(run, failures)?;
        }
    }
}

// Planning.
impl Plan<'_> {
    fn check_listing(&mut self, listing: &Listing) -> Result<()> {
        let table_exists = self.write.table.exists();

        // These come first, as they may explain the error.
        self.outcome
            .warn_all(plan::listing_warnings(listing, table_exists));
        let notes = plan::check_matches(listing, self.bronze, table_exists)?;
        self.outcome.notes.extend(notes);
        Ok(())
    }

    fn choose_files(
        &mut self,
        run: &Run,
        listing: Listing,
        options: &ReadOptions,
        reloads: &Reloads,
    ) -> Result<()> {
        let table = &self.write.table;
        let found = discover::discover(run, table, self.bronze, listing, options, reloads)?;

        let policy = LoadPolicy::new(self.bronze, &run.options);
        self.changes = plan::decide(&table.state.sources, &found, reloads, policy)?;
        self.outcome.notes.extend(self.changes.move_notes());
        self.outcome.notes.extend(found.arriving.clone());
        self.outcome.warn_all(found.stuck);
        self.arriving = found.arriving;
        self.outcome
            .notes
            .extend(withdrawals::note(&found.withdrawn));

        let files = self.changes.to_load.values().map(|arrival| &arrival.file);
        let mut failures = found.unreadable;
        for (path, members) in discover::members_of(run, options, files, found.examined)? {
            match members {
                Ok(members) => {
                    self.members.insert(path, members);
                }
                Err(error) => {
                    failures.insert(path, error);
                }
            }
        }
        self.skip_or_fail(run, failures)
    }

    fn forget(&mut self, names: &[String], listing: &Listing, reloads: &Reloads) {
        let sources = &self.write.table.state.sources;
        self.changes = plan::forget(sources, names, reloads);
        self.outcome
            .warn_all(self.changes.still_listed_warnings(listing));
    }

    /// Fails on files that cannot be read, unless `--skip-bad-files` lets the rest go on.
    fn skip_or_fail(&mut self, run: &Run, failures: BTreeMap<String, Error>) -> Result<()> {
        plan::check_skippable(&failures, run.options.skip_bad_files)?;

        for (path, error) in failures {
            self.outcome.warn(format!("skipped {path}: {error}"));
            self.changes.to_load.remove(&path);
            self.members.remove(&path);
            self.outcome
                .skipped_files
                .insert(path, redact(&error.message));
        }
        Ok(())
    }

    fn next_table(&self, run: &Run) -> Result<NextTable> {
        let table = &self.write.table;
        let mut next = schema::next_table(&SchemaInputs {
            state: &table.state,
            schema: &table.schema,
            table_exists: table.exists(),
            has_foreign_rows: self.has_foreign_rows,
            on_new_column: self.bronze.on_new_column,
            changes: &self.changes,
            members: &self.members,
            run_id: &run.lake.run_id,
            now: chrono::Utc::now(),
        })?;
        next.state.bronze.erasures = self.erasures.clone();
        next.state
            .bronze
            .withdrawn
            .retain(|file| !self.changes.readmits(&file.path));
        next.state.lineage = lineage_of_files(&next.state);
        next.state.sensitive = marked_in_bronze(self.bronze, &next.schema);
        if !self.bronze.sensitive.is_empty() {
            next.refuse_unknown_headers()?;
        }
        next.warnings
            .extend(sensitive::warnings(self.bronze, &next.schema));
        Ok(next)
    }
}

// Executing.
impl Plan<'_> {
    fn is_up_to_date(&self, next: &NextTable) -> bool {
        let creates_empty_table = self.bronze.allow_empty && !self.write.table.exists();
        self.members.is_empty() && next.dropped.is_empty() && !creates_empty_table
    }

    /// No row changes, but the state may: a file has moved, or an earlier release wrote it.
    fn check_unchanged(mut self, run: &Run, state: TableState) -> Result<Outcome> {
        let table = &self.write.table;
        let is_outdated = table.exists()
            && table.state.corrections < CORRECTIONS
            && run.options.forget.is_empty();
        if is_outdated {
            self.outcome.warn_all(
                self.changes
                    .warnings(self.bronze.on_changed_file, self.bronze.awaits_files()),
            );
        }
        self.outcome.warn_all(account::foreign_rows_warning(&state));

        if !run.options.dry_run {
            self.changes.stamps.save(&self.write.table)?;
        }

        let has_new_marks = table.exists() && state.sensitive != table.state.sensitive;
        let is_amended = is_outdated
            || has_new_marks
            || !self.changes.returned.is_empty()
            || self.changes.has_new_paths();
        let amended = is_amended.then_some(TableState {
            corrections: CORRECTIONS,
            ..state
        });
        run.check_unchanged(&self.write, amended, &[], self.outcome)
    }

    fn dry_run(mut self, next: &NextTable) -> Outcome {
        self.describe(next);
        for path in self.members.keys() {
            self.outcome.notes.push(format!("would load {path}"));
        }

        self.outcome.hide_values();

        let rows = next.tasks.iter().filter_map(|task| task.rows).sum();
        Outcome {
            status: Status::WouldPublish,
            rows_read: rows,
            rows_written: rows,
            version: self.write.table.version,
            ..self.outcome
        }
    }

    fn load(&self, run: &Run, next: &NextTable, erasures: &Erasures) -> Result<Vec<TaskReport>> {
        let table = &self.write.table;
        let expected_rows = next.tasks.iter().map(|task| task.rows).sum();
        let _progress = Progress::start(&table.name, expected_rows);

        let erased = Sieve::of_erased(erasures, &next.state.sources);
        load::run_tasks(run, &table.name, &next.schema, erased, &next.tasks)
            .inspect_err(|_| run.lake.discard_uncommitted(table))
    }

    /// Puts into the outcome what is known without reading a row.
    fn describe(&mut self, next: &NextTable) {
        self.outcome.warn_all(
            self.changes
                .warnings(self.bronze.on_changed_file, self.bronze.awaits_files()),
        );
        self.outcome.warn_all(next.warnings.iter().cloned());
        self.outcome
            .warn_all(account::foreign_rows_warning(&next.state));

        self.outcome.notes.extend(self.changes.reload_notes());
        self.outcome.notes.extend_from_slice(&next.notes);
        self.outcome.source_files = next.arrived.len() as u64;
        self.outcome.guesses = account::guesses(next);
        self.outcome.skipped_lines = next.skipped_lines.clone();
    }

    /// Puts into the outcome what the rows showed.
    fn account(&mut self, next: &NextTable, reports: &[TaskReport]) {
        let totals = LoadTotals::of(&next.schema, reports);
        self.outcome.warn_all(totals.warnings);
        if totals.erased > 0 {
            let rows = counted(totals.erased, "row");
            self.outcome
                .notes
                .push(format!("{rows} kept out by an erasure"));
        }
        self.outcome.rows_read = totals.rows + totals.erased;
        self.outcome.rows_filtered = totals.erased;
        self.outcome.rows_written = totals.rows;
        self.outcome.null_shares = totals.null_shares;
    }

    fn commit(self, run: &Run, next: NextTable, reports: Vec<TaskReport>) -> Result<Outcome> {
        let write = &self.write;
        let record = LoadRecord::new(&write.table, &next.state, &next.arrived, &next.dropped);
        let mut draft = account::draft(next, reports);
        // `--forget` reads no file, so it leaves the corrections to the next run.
        draft.state.corrections = if run.options.forget.is_empty() {
            CORRECTIONS
        } else {
            write.table.state.corrections
        };

        let outcome = run.with_cleanup(write, || {
            record.write(&write.table.location, &run.lake.run_id)?;
            run.gate_and_commit(write, draft, &[], self.outcome)
        })?;
        self.changes.stamps.save(&write.table)?;
        Ok(outcome)
    }
}
