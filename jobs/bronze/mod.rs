//! Bronze: loads source files into Delta tables, each once, losing nothing.
//!
//! Planning finds the files, decides which to load and learns their columns, without touching a table,
//! so that the later layers can be checked first. Loading then writes them all in one commit.

mod backlog;
mod changes;
mod delta_source;
mod holdings;
mod inspect;
mod layout;
mod listing;
mod load;
mod paths;
mod reload;
mod rows;
mod stamps;

use std::collections::BTreeMap;

use arrow::datatypes::SchemaRef;

pub use self::backlog::{Backlog, backlog};
use self::changes::Changes;
use self::inspect::{Inspect, Look, Member, inspect};
use self::layout::Assembly;
use self::load::{Load, Loaded};
use crate::base::error::{Error, Kind, Result};
use crate::base::progress::Progress;
use crate::base::text::counted;
use crate::engine::{Decoder, decoder};
use crate::formats::{self, ReadOptions};
use crate::lake::{CORRECTIONS, Change, Dropped, TableState};
use crate::pipeline::{Bronze, TableSpec};
use crate::run::{Draft, Outcome, PendingWrite, Run, Status};
use crate::storage;

pub fn decoders() -> [Decoder; 2] {
    [decoder::<Inspect>(), decoder::<Load>()]
}

pub struct Plan<'a> {
    bronze: &'a Bronze,
    target: PendingWrite<'a>,
    changes: Changes,
    /// What each file to load holds: one member, or several for a zip.
    members: BTreeMap<String, Vec<Member>>,
    has_foreign_rows: bool,
    outcome: Outcome,
}

impl<'a> Plan<'a> {
    pub fn new(run: &Run, settings: &'a TableSpec, bronze: &'a Bronze) -> Result<Plan<'a>> {
        let (target, mut outcome) = (run.begin_write(settings)?, Outcome::new(&settings.name));
        let options = read_options(bronze)?;
        let mut changes = Changes::find(run, &target.table, bronze, &options, &mut outcome)?;
        let mut examined = std::mem::take(&mut changes.examined);
        let unseen = changes
            .to_load
            .iter()
            .filter(|(name, _)| !examined.contains_key(*name));
        examined.extend(
            inspect(
                run,
                &options,
                unseen
                    .map(|(_, arrival)| (Look::Columns, &arrival.file))
                    .collect(),
            )?
            .1,
        );
        let has_foreign_rows = target.table.has_foreign_rows()?;
        let mut plan = Plan {
            bronze,
            target,
            changes,
            members: BTreeMap::new(),
            has_foreign_rows,
            outcome,
        };
        let mut failures = std::mem::take(&mut plan.changes.unreadable);
        for (name, result) in examined {
            match result {
                Ok(members) => drop(plan.members.insert(name, members)),
                Err(error) => drop(failures.insert(name, error)),
            }
        }
        plan.skip_or_fail(run, failures)?;
        Ok(plan)
    }

    /// The columns that the table will have.
    pub fn schema(&self, run: &Run) -> Result<SchemaRef> {
        Ok(self.assemble(run)?.schema)
    }

    /// The names by which `--forget` may ask for what the table holds.
    pub fn held_files(&self) -> impl Iterator<Item = &String> {
        self.target
            .table
            .state
            .sources
            .iter()
            .flat_map(|(name, source)| {
                let loaded = source.loaded.as_ref();
                [
                    Some(name),
                    loaded.map(|loaded| &loaded.file),
                    loaded.and_then(|loaded| loaded.moved_to.as_ref()),
                ]
            })
            .flatten()
    }

    fn assemble(&self, run: &Run) -> Result<Assembly> {
        let mut assembly = Assembly::new(
            &self.target.table,
            self.bronze,
            &self.changes,
            &self.members,
            &run.lake.run_id,
        )?;
        assembly.state.bronze.has_foreign_rows =
            self.has_foreign_rows && !assembly.replaces_all(&self.target.table);
        Ok(assembly)
    }

    fn skip_or_fail(&mut self, run: &Run, failures: BTreeMap<String, Error>) -> Result<()> {
        if let Some((name, error)) = failures.iter().find(|(_, error)| error.kind != Kind::Input) {
            return Err(error.clone().at(name));
        }
        if !run.options.skip_bad_files && !failures.is_empty() {
            let lines: Vec<String> = failures
                .iter()
                .take(20)
                .map(|(name, error)| format!("{name}: {error}"))
                .collect();
            let count = counted(failures.len() as u64, "file");
            return Err(Error::input(format!(
                "{}\n{count} cannot be read, so nothing was loaded; --skip-bad-files loads the rest",
                lines.join("\n")
            )));
        }
        for (name, error) in failures {
            self.outcome.warn(format!("skipped {name}: {error}"));
            self.changes.to_load.remove(&name);
            self.members.remove(&name);
            self.outcome
                .skipped_files
                .insert(name, crate::base::text::redact(&error.message));
        }
        Ok(())
    }

    pub fn execute(mut self, run: &Run) -> Result<Outcome> {
        let (assembly, loaded) = loop {
            let (assembly, table) = (self.assemble(run)?, self.target.table.clone());
            if self.members.is_empty()
                && assembly.dropped.is_empty()
                && (table.exists() || !self.bronze.allow_empty)
            {
                return self.check_unchanged(run, assembly.state);
            }
            if run.options.dry_run {
                return Ok(self.dry_run(&assembly));
            }
            let loaded = self
                .load(run, &assembly)
                .inspect_err(|_| run.lake.discard_uncommitted(&table))?;
            let failures: BTreeMap<_, _> = loaded
                .iter()
                .filter_map(|part| Some((part.file.clone(), part.error.clone()?)))
                .collect();
            if failures.is_empty() {
                break (assembly, loaded);
            }
            // A bad file may have shaped the columns, so the rest start again without it.
            run.lake.discard_uncommitted(&table);
            self.skip_or_fail(run, failures)?;
        };
        self.describe(&assembly);
        let mut draft = self.draft(assembly, loaded);
        // `--forget` reads no file, so it leaves the corrections to the next run.
        draft.state.corrections = if run.options.forget.is_empty() {
            CORRECTIONS
        } else {
            self.target.table.state.corrections
        };
        let outcome = run.with_cleanup(&self.target, || {
            run.gate_and_commit(&self.target, draft, &[], self.outcome)
        })?;
        self.changes.stamps.save(&self.target.table)?;
        Ok(outcome)
    }

    /// No row changes, but the record may: a file has moved, or an earlier release wrote it.
    fn check_unchanged(mut self, run: &Run, state: TableState) -> Result<Outcome> {
        let table = self.target.table.clone();
        let is_outdated = table.exists()
            && table.state.corrections < CORRECTIONS
            && run.options.forget.is_empty();
        if is_outdated {
            self.changes
                .warnings(self.bronze)
                .into_iter()
                .for_each(|warning| self.outcome.warn(warning));
        }
        self.warn_of_foreign_rows(&state);
        if !run.options.dry_run {
            self.changes.stamps.save(&table)?;
        }
        let amended = (is_outdated || self.changes.has_moves).then_some(TableState {
            corrections: CORRECTIONS,
            ..state
        });
        run.check_unchanged(&self.target, amended, &[], self.outcome)
    }

    fn warn_of_foreign_rows(&mut self, state: &TableState) {
        if state.bronze.has_foreign_rows {
            self.outcome.warn(
                "another tool has changed its rows, so they differ from the files; --full-refresh loads them afresh",
            );
        }
    }

    fn load(&self, run: &Run, assembly: &Assembly) -> Result<Vec<Loaded>> {
        let name = &self.target.table.name;
        let _progress = Progress::start(name, assembly.tasks.iter().map(|task| task.rows).sum());
        let tasks = assembly
            .tasks
            .iter()
            .map(|task| (task.bytes, task))
            .collect();
        run.engine.run(
            Load(run.lake.destination(name, &assembly.schema, &[])?),
            tasks,
        )
    }

    fn dry_run(mut self, assembly: &Assembly) -> Outcome {
        self.describe(assembly);
        self.outcome
            .notes
            .extend(self.members.keys().map(|name| format!("would load {name}")));
        self.outcome.rows_read = assembly.tasks.iter().filter_map(|task| task.rows).sum();
        Outcome {
            status: Status::WouldPublish,
            rows_written: self.outcome.rows_read,
            version: self.target.table.version,
            ..self.outcome
        }
    }

    fn describe(&mut self, assembly: &Assembly) {
        self.changes
            .warnings(self.bronze)
            .into_iter()
            .chain(assembly.warnings.clone())
            .for_each(|warning| self.outcome.warn(warning));
        self.warn_of_foreign_rows(&assembly.state);
        self.outcome.notes.extend(
            self.changes
                .reload_reasons
                .iter()
                .map(|reason| format!("files are loaded again, as {reason}")),
        );
        self.outcome.notes.extend(assembly.notes.clone());
        self.outcome.source_files = assembly.arrived.len() as u64;
        let arrived = assembly
            .state
            .sources
            .iter()
            .filter(|(name, _)| assembly.arrived.contains(*name));
        self.outcome.guesses = arrived
            .filter_map(|(name, source)| {
                Some((name.clone(), source.loaded.as_ref()?.guesses.clone()))
            })
            .collect();
    }

    fn draft(&mut self, assembly: Assembly, loaded: Vec<Loaded>) -> Draft {
        let replaces_all = assembly.replaces_all(&self.target.table);
        let Assembly {
            schema,
            mut state,
            dropped,
            ..
        } = assembly;
        let (mut nulls, mut unparsed) = (
            vec![0; schema.fields().len()],
            BTreeMap::<&String, u64>::new(),
        );
        for part in &loaded {
            state
                .sources
                .entry(part.source.clone())
                .and_modify(|source| source.rows += part.rows);
            nulls
                .iter_mut()
                .zip(&part.nulls)
                .for_each(|(total, count)| *total += count);
            *unparsed.entry(&part.source).or_default() += part.unparsed;
        }
        for (source, rows) in unparsed.into_iter().filter(|(_, rows)| *rows > 0) {
            self.outcome.warn(format!(
                "{source}: {} could not be parsed; the text is in _rescued, and silver will reject it",
                counted(rows, "row")
            ));
        }
        let rows: u64 = loaded.iter().map(|part| part.rows).sum();
        (self.outcome.rows_read, self.outcome.rows_written) = (rows, rows);
        let own = schema.fields().iter().zip(nulls).filter(|(field, _)| {
            rows > 0 && !crate::base::table_name::is_system_column(field.name())
        });
        self.outcome.null_shares = own
            .map(|(field, count)| (field.name().clone(), count as f64 / rows as f64))
            .collect();
        let dropped = if replaces_all {
            Dropped::All
        } else {
            Dropped::Sources(dropped)
        };
        let change = Change {
            dropped,
            ..Change::replacing(
                &schema,
                loaded.into_iter().flat_map(|part| part.files).collect(),
            )
        };
        Draft {
            change,
            side_table: None,
            state,
            gates: Vec::new(),
            rule_rows: Vec::new(),
        }
    }
}

fn read_options(bronze: &Bronze) -> Result<ReadOptions> {
    let mut options = bronze.options.clone();
    if let Some(file) = &bronze.layout_file {
        options.layout =
            formats::read_layout(&storage::read(file)?.ok_or_else(|| storage::missing(file))?)
                .map_err(|error| error.at(file))?;
    }
    Ok(options)
}
