//! Runs a pipeline's tables in order, after checking all that can be checked without writing.

pub mod health;

use std::collections::{BTreeMap, BTreeSet};

use crate::base::error::{Error, Kind, Result};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::counted;
use crate::base::yaml::Problems;
use crate::bronze;
use crate::gold;
use crate::pipeline::{Job, TableSpec};
use crate::run::audit;
use crate::run::{Exports, Outcome, Run, Shapes, Status};
use crate::silver;

pub struct Workflow<'a> {
    run: &'a Run,
    tables: Vec<&'a TableSpec>,
    bronze: BTreeMap<&'a TableName, bronze::Plan<'a>>,
    /// The columns that each table has, or will have.
    pub shapes: Shapes,
}

impl<'a> Workflow<'a> {
    /// Takes the tables of `layers`, or those of them that are `named`. `problems` holds the file's own mistakes.
    pub fn check(
        run: &'a Run,
        layers: &[Layer],
        named: &[String],
        problems: Problems,
    ) -> Result<Workflow<'a>> {
        let mut workflow = Workflow {
            run,
            tables: run.pipeline.select(layers, named)?,
            bronze: BTreeMap::new(),
            shapes: Shapes::default(),
        };
        workflow.allow_replacing();

        let mut first_failure = None;
        let mut mistaken = Vec::new();
        for table in workflow.tables.clone() {
            let mistakes_before = problems.count();
            if let Err(error) = workflow.check_table(table, &problems) {
                first_failure = first_failure.or(Some((table, error)));
            }
            if problems.count() > mistakes_before || matches!(table.job, Job::Broken) {
                mistaken.push(table);
            }
            // A store that is down would fail for every table in turn.
            if first_failure
                .as_ref()
                .is_some_and(|(_, error)| error.kind == Kind::Retry)
            {
                break;
            }
        }

        if let Err(error) = problems.into_result() {
            workflow.record_failure(
                if mistaken.is_empty() {
                    &workflow.tables
                } else {
                    &mistaken
                },
                &error,
            );
            return Err(error);
        }
        if let Some((table, error)) = first_failure {
            return Err(workflow.fail(table, error));
        }
        workflow.check_forgotten()?;
        Ok(workflow)
    }

    /// `--full-refresh` needs nothing from a silver or gold table, so it may replace one that cannot be used. Bronze
    /// may hold the only copy of files that are gone, so there it takes `--drop-missing` too.
    fn allow_replacing(&self) {
        let options = &self.run.options;
        let is_replaceable = |table: &&&TableSpec| {
            options.full_refresh && (table.name.layer != Layer::Bronze || options.drop_missing)
        };
        self.run.lake.allow_replacing(
            self.tables
                .iter()
                .filter(is_replaceable)
                .flat_map(|table| table.family())
                .collect(),
        );
    }

    fn check_table(&mut self, table: &'a TableSpec, problems: &Problems) -> Result<()> {
        let run = self.run;
        match run.check_owner(&table.name) {
            Err(error) if run.options.dry_run && error.kind == Kind::Usage => {
                tracing::warn!("{error}")
            }
            result => result?,
        }
        for input in &table.inputs {
            if !self.includes(&input.owner()) && self.shapes.get(input).is_none() {
                match run.open_existing(input) {
                    Ok(existing) => {
                        drop(self.shapes.0.insert(input.clone(), existing.schema.clone()))
                    }
                    Err(error) if self.blocker(table, &BTreeMap::new())?.is_none() => {
                        return Err(error);
                    }
                    Err(_) => {}
                }
            }
        }
        match &table.job {
            Job::Bronze(settings) => {
                let plan = bronze::Plan::new(run, table, settings)?;
                self.shapes.0.insert(table.name.clone(), plan.schema(run)?);
                self.bronze.insert(&table.name, plan);
                Ok(())
            }
            Job::Silver(settings) => {
                silver::check(run, table, settings, &mut self.shapes, problems)
            }
            Job::Gold(settings) => gold::check(run, table, settings, &mut self.shapes, problems),
            Job::Broken => Ok(()),
        }
    }

    fn check_forgotten(&self) -> Result<()> {
        let held: BTreeSet<&String> = self
            .bronze
            .values()
            .flat_map(bronze::Plan::held_files)
            .collect();
        match self
            .run
            .options
            .forget
            .iter()
            .find(|file| !held.contains(file))
        {
            Some(file) => Err(Error::usage(format!(
                "--forget: {}",
                crate::base::text::unknown("source file", file, &held)
            ))),
            None => Ok(()),
        }
    }

    fn includes(&self, name: &TableName) -> bool {
        self.tables.iter().any(|table| table.name == *name)
    }

    /// The blocked table, at any distance upstream, that this one must wait for.
    fn blocker(
        &self,
        table: &TableSpec,
        done: &BTreeMap<TableName, Status>,
    ) -> Result<Option<TableName>> {
        let (mut upstream, mut seen): (Vec<TableName>, _) = (
            table.inputs.iter().map(TableName::owner).collect(),
            BTreeSet::new(),
        );
        while let Some(name) = upstream.pop() {
            if !matches!(name.layer, Layer::Silver | Layer::Gold) || !seen.insert(name.clone()) {
                continue;
            }
            let is_blocked = match done.get(&name) {
                Some(status) => *status == Status::Blocked,
                None => !self
                    .run
                    .lake
                    .open(&name.blocked())?
                    .state
                    .blocked
                    .held_back
                    .is_empty(),
            };
            if is_blocked {
                return Ok(Some(name));
            }
            upstream.extend(
                self.run
                    .pipeline
                    .table(&name)
                    .into_iter()
                    .flat_map(|table| table.inputs.iter().map(TableName::owner)),
            );
        }
        Ok(None)
    }

    /// Names the table in the error, and records it.
    fn fail(&self, table: &TableSpec, error: Error) -> Error {
        self.record_failure(&[table], &error);
        if error.message.starts_with(&table.name.to_string()) {
            error
        } else {
            error.at(&table.name)
        }
    }

    /// Writes a failure to the audit, with all that the audit is owed so far. If that fails too, the first error stands.
    fn record_failure(&self, tables: &[&TableSpec], error: &Error) {
        let run = self.run;
        if run.options.dry_run {
            return;
        }
        let has_lake = || {
            run.lake.has_begun_writing()
                || run
                    .lake
                    .open(&audit::runs())
                    .is_ok_and(|runs| runs.exists())
        };
        let is_recorded = match error.kind {
            // The run that won speaks for the table.
            Kind::Conflict => false,
            Kind::Input if tables.iter().all(|table| table.name.layer == Layer::Bronze) => true,
            // A mistyped command or pipeline must not leave a new lake behind.
            _ => has_lake(),
        };
        for table in tables.iter().filter(|_| is_recorded) {
            let _ = run.record_failure(table, error);
        }
        let _ = run.audit.flush(&run.lake, &run.engine);
    }

    /// A blocked table stops only the tables that depend on it. Any other failure ends the run.
    pub fn execute(mut self, report: &mut dyn FnMut(Outcome)) -> Result<()> {
        let (run, mut done) = (self.run, BTreeMap::new());
        for table in self.tables.clone() {
            let outcome = self
                .execute_table(table, &done)
                .map_err(|error| self.fail(table, error))?;
            done.insert(table.name.clone(), outcome.status);
            report(outcome);
        }
        if !run.options.dry_run {
            run.audit.flush(&run.lake, &run.engine)?;
        }
        let mut blocked = BTreeSet::new();
        for table in &self.tables {
            match done.get(&table.name) {
                Some(Status::Blocked) => drop(blocked.insert(table.name.to_string())),
                Some(Status::Waiting) => {
                    blocked.extend(self.blocker(table, &done)?.map(|name| name.to_string()))
                }
                _ => {}
            }
        }
        if blocked.is_empty() {
            return Ok(());
        }
        let (verb, names) = (
            if run.options.dry_run {
                "would hold"
            } else {
                "holds"
            },
            Vec::from_iter(blocked).join(", "),
        );
        Err(Error::new(
            Kind::Blocked,
            format!(
                "a quality gate {verb} back {names}; mend the data or the rule, or accept it with --force"
            ),
        ))
    }

    fn execute_table(
        &mut self,
        table: &TableSpec,
        done: &BTreeMap<TableName, Status>,
    ) -> Result<Outcome> {
        let run = self.run;
        crate::base::runtime::check_not_stopped()?;
        let waiting = |why: String| Outcome {
            status: Status::Waiting,
            notes: vec![why],
            ..Outcome::new(&table.name)
        };
        if let Some(blocker) = self.blocker(table, done)? {
            return Ok(waiting(format!("{blocker} is blocked")));
        }
        if run.options.dry_run {
            for input in table
                .inputs
                .iter()
                .filter(|input| input.layer != Layer::Audit)
            {
                let is_loaded_later =
                    input.layer == Layer::Bronze && done.get(input) == Some(&Status::WouldPublish);
                if is_loaded_later
                    || !run.lake.open(input)?.exists()
                    || done.get(&input.owner()) == Some(&Status::Waiting)
                {
                    return Ok(waiting(format!(
                        "a dry run loads no files, so {input} is not ready; run `bronze` first to preview this table"
                    )));
                }
            }
        }
        if table.inputs.iter().any(|input| input.layer == Layer::Audit) && !run.options.dry_run {
            run.audit.flush(&run.lake, &run.engine)?;
        }
        let mut outcome = match &table.job {
            Job::Silver(settings) => silver::build(run, table, settings)?,
            Job::Gold(settings) => gold::build(run, table, settings)?,
            _ => self
                .bronze
                .remove(&table.name)
                .ok_or_else(|| Error::bug("a table was not planned"))?
                .execute(run)?,
        };
        if !run.options.dry_run {
            for name in table.family() {
                outcome.notes.extend(self.repair_statistics(&name)?);
            }
        }
        let has_exported = match &table.job {
            _ if outcome.status == Status::Blocked => false,
            Job::Silver(settings) => settings
                .export
                .map_or(Ok(false), |wanted| silver::export(run, table, &wanted))?,
            Job::Gold(settings) if settings.export => gold::export(run, table, settings)?,
            _ => false,
        };
        outcome.notes.extend(
            has_exported
                .then(|| format!("CSV copies are in {}", Exports::folder(run, &table.name))),
        );
        Ok(outcome)
    }

    /// Writes again the files of release 0.1 that could mislead other readers, and says so.
    fn repair_statistics(&self, name: &TableName) -> Result<Option<String>> {
        let table = self.run.lake.last_seen(name)?;
        let groups: Vec<_> = table
            .misleading_files()
            .into_iter()
            .map(|file| vec![file.clone()])
            .collect();
        if groups.is_empty() {
            return Ok(None);
        }
        let rewritten = self.run.lake.repack(&self.run.engine, &table, groups)?;
        let files = |count: usize| counted(count as u64, "file");
        Ok(rewritten.map(|count| {
            format!(
                "rewrote {} of {name}, whose statistics could mislead other readers",
                files(count)
            )
        }))
    }
}
