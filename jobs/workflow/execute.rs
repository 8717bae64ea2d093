//! Runs each table's job in turn.

use std::collections::BTreeSet;

use super::compaction::compact_when_due;
use super::halt::Halt;
use super::upstream::{Statuses, blocked_upstream, unready_input};
use super::{Workflow, failure};
use crate::base::error::{Error, Kind, Result};
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::counted;
use crate::pipeline::{Job, TableSpec};
use crate::run::{Exports, Outcome, Run, Status};
use crate::silver::{self, Chains};
use crate::{bronze, gold};

impl Workflow<'_> {
    /// A table that is blocked, or fails by its own input or SQL, stops only those that depend on it.
    pub fn execute(mut self, report: &mut dyn FnMut(Outcome)) -> Result<()> {
        let run = self.run;
        let mut chains = Chains::new(run, &self.tables);
        let done = self.execute_tables(&mut chains, report);
        chains.discard_rest();
        let done = done?;

        if !run.options.dry_run {
            run.audit.flush(&run.lake, &run.engine)?;
            compact_when_due(run, &self.tables);
        }
        self.check_none_failed()?;
        self.check_none_blocked(&done)
    }

    fn execute_tables(
        &mut self,
        chains: &mut Chains,
        report: &mut dyn FnMut(Outcome),
    ) -> Result<Statuses> {
        let mut done = Statuses::new();
        for spec in self.tables.clone() {
            if let Some(reason) = self.halted_input(spec) {
                self.halted.insert(spec.name.clone(), Halt::Waiting(reason));
            }
            let result = match self.halted.get(&spec.name) {
                Some(Halt::Failed(_)) => continue,
                Some(Halt::Waiting(reason)) => {
                    let plan = self.bronze_plans.remove(&spec.name);
                    Ok(Outcome {
                        warnings: plan.map(bronze::Plan::into_warnings).unwrap_or_default(),
                        ..waiting(spec, reason.clone())
                    })
                }
                None => self.execute_table(spec, &done, chains),
            };
            let outcome = match result.map_err(|error| failure::of_table(self.run, spec, error)) {
                Ok(outcome) => outcome,
                Err(error) if matches!(error.kind, Kind::Input | Kind::Usage) => {
                    self.halted.insert(spec.name.clone(), Halt::Failed(error));
                    continue;
                }
                Err(error) => return Err(error),
            };
            done.insert(spec.name.clone(), outcome.status);
            report(outcome);
        }
        Ok(done)
    }

    fn execute_table(
        &mut self,
        spec: &TableSpec,
        done: &Statuses,
        chains: &mut Chains,
    ) -> Result<Outcome> {
        let run = self.run;
        check_not_stopped()?;
        if let Some(reason) = reason_to_wait(run, spec, done)? {
            return Ok(waiting(spec, reason));
        }

        // A table over the audit sees what this run has done so far.
        let reads_audit = spec.inputs.iter().any(|input| input.layer == Layer::Audit);
        if reads_audit && !run.options.dry_run {
            run.audit.flush(&run.lake, &run.engine)?;
        }

        let mut outcome = self.run_job(spec, chains)?;

        if !run.options.dry_run {
            for name in spec.family() {
                outcome.notes.extend(repair_statistics(run, &name)?);
            }
        }
        if outcome.status != Status::Blocked && export(run, spec, &mut outcome)? {
            let folder = Exports::folder(run, &spec.name);
            outcome
                .notes
                .push(format!("exported copies are in {folder}"));
        }
        Ok(outcome)
    }

    fn run_job(&mut self, spec: &TableSpec, chains: &mut Chains) -> Result<Outcome> {
        match &spec.job {
            Job::Silver(silver) => silver::build(self.run, spec, silver, chains),
            Job::Gold(gold) => {
                let checked = self.gold_outlines.remove(&spec.name);
                gold::build(self.run, spec, gold, checked)
            }
            Job::Bronze(_) | Job::Broken => match self.bronze_plans.remove(&spec.name) {
                Some(plan) => plan.execute(self.run),
                None => Err(Error::bug("a table was not planned")),
            },
        }
    }

    fn check_none_blocked(&self, done: &Statuses) -> Result<()> {
        let mut blocked = BTreeSet::new();
        for spec in &self.tables {
            let name = match done.get(&spec.name) {
                Some(Status::Blocked) => Some(spec.name.clone()),
                Some(Status::Waiting) => blocked_upstream(self.run, spec, done)?,
                _ => None,
            };
            blocked.extend(name.map(|name| name.to_string()));
        }
        if blocked.is_empty() {
            return Ok(());
        }

        let holds = if self.run.options.dry_run {
            "would hold"
        } else {
            "holds"
        };
        let names = Vec::from_iter(blocked).join(", ");
        let message = format!(
            "a quality gate {holds} back {names}; mend the data or the rule, or accept it with \
             --force"
        );
        Err(Error::new(Kind::Blocked, message))
    }
}

fn waiting(spec: &TableSpec, reason: String) -> Outcome {
    Outcome {
        status: Status::Waiting,
        notes: vec![reason],
        ..Outcome::new(&spec.name)
    }
}

fn reason_to_wait(run: &Run, spec: &TableSpec, done: &Statuses) -> Result<Option<String>> {
    // A blocked table loses rows to an amendment too, and the tables built on it must follow.
    if run.options.amendment.is_none()
        && let Some(blocked) = blocked_upstream(run, spec, done)?
    {
        return Ok(Some(format!("{blocked} is blocked")));
    }
    if run.options.dry_run
        && let Some(input) = unready_input(run, spec, done)?
    {
        return Ok(Some(format!(
            "a dry run loads no files, so {input} is not ready; run `bronze` first to preview \
             this table"
        )));
    }
    Ok(None)
}

/// Gives whether anything was written.
pub(super) fn export(run: &Run, spec: &TableSpec, outcome: &mut Outcome) -> Result<bool> {
    match &spec.job {
        Job::Silver(silver) => match &silver.export {
            Some(wanted) => silver::export(run, spec, wanted),
            None => Ok(false),
        },
        Job::Gold(gold) => gold::export(run, spec, gold, outcome),
        _ => Ok(false),
    }
}

/// Writes again the files of release 0.1 that could mislead other readers. Gives a note, if any.
fn repair_statistics(run: &Run, name: &TableName) -> Result<Option<String>> {
    let table = run.lake.last_seen(name)?;
    let misleading = table.misleading_files();
    if misleading.is_empty() {
        return Ok(None);
    }

    let each_alone = misleading.into_iter().map(|file| vec![file.clone()]);
    let Some(count) = run.lake.repack(&run.engine, &table, each_alone.collect())? else {
        return Ok(None);
    };
    let files = counted(count as u64, "file");
    Ok(Some(format!(
        "rewrote {files} of {name}, whose statistics could mislead other readers"
    )))
}
