//! Gates, then commits.
//!
//! Delta commits one table at a time, and a job writes up to four. The commit of the table itself decides:
//! its record says what its companion (the rejects) and the audit must follow with. Whichever run next
//! opens the table finishes what is still owed, so a kill at any moment loses and doubles nothing.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::table_checks::evaluate;
use super::{Inputs, Outcome, Run, Status};
use crate::audit::RuleRow;
use crate::error::{Error, Result};
use crate::lake::{Change, DataFile, Files, Pending, Record, Table};
use crate::pipeline;
use crate::rules::{Action, Bound, Test, Trip};
use crate::runtime::check_not_stopped;
use crate::storage;
use crate::table_name::{Layer, TableName};
use crate::text::{fingerprint, redact};

/// A table about to be written, with nothing owed from earlier runs.
pub struct Target<'a> {
    pub settings: &'a pipeline::Table,
    pub table: Arc<Table>,
    pub companion: Option<Arc<Table>>,
    pub inputs: Inputs,
    blocked: Option<Arc<Table>>,
}

impl Target<'_> {
    /// False when someone removed or restored the companion. Only a rebuild mends that.
    pub fn is_in_step(&self) -> bool {
        self.table.exists()
            && self.companion.as_ref().is_none_or(|companion| companion.record.token == self.table.record.token)
    }
}

/// A tripped gate, with the content that `--force` would accept.
pub struct Gate {
    pub trip: Trip,
    pub content: String,
}

/// A table's next version, written but not committed.
pub struct Draft {
    pub change: Change,
    pub companion: Option<Change>,
    pub record: Record,
    pub gates: Vec<Gate>,
    pub rule_rows: Vec<RuleRow>,
}

fn lost_race(table: &TableName) -> Error {
    Error::retry(format!("{table}: another run committed first, so this one published nothing here; run again"))
}

/// Stands for everything that a table's rows are made from.
fn content_of(record: &Record) -> String {
    fingerprint(&(
        &record.fingerprint,
        record.sources.iter().map(|(name, source)| (name, &source.content)).collect::<Vec<_>>(),
    ))
}

impl Run {
    pub fn open_target<'a>(&self, settings: &'a pipeline::Table) -> Result<Target<'a>> {
        let table = self.lake.open(&settings.name)?;
        let blocked = (table.name.layer != Layer::Bronze).then(|| self.lake.open(&table.name.blocked())).transpose()?;
        let companion = if self.options.dry_run {
            settings.has_companion().then(|| self.lake.open(&table.name.companion())).transpose()?
        } else {
            self.mend(&table)?
        };
        if let Some(blocked) = blocked.as_ref().filter(|_| !self.options.dry_run) {
            self.audit.mend(&self.lake, &self.engine, blocked, None)?;
        }
        let companion = match (settings.has_companion(), companion) {
            (true, None) => Some(self.lake.open(&table.name.companion())?),
            (is_wanted, companion) => companion.filter(|_| is_wanted),
        };
        // The inputs are opened last, so that they are never older than what the table was built from.
        Ok(Target { settings, inputs: self.open_inputs(settings)?, table, companion, blocked })
    }

    /// Finishes what the table's last commit left owing. Gives its companion, if it has one.
    pub fn mend(&self, table: &Table) -> Result<Option<Arc<Table>>> {
        let companion = self.follow(table)?;
        self.audit.mend(&self.lake, &self.engine, table, companion.as_deref())?;
        Ok(companion)
    }

    fn follow(&self, table: &Table) -> Result<Option<Arc<Table>>> {
        let Some(Pending { after, change }) = &table.record.pending else { return Ok(None) };
        for _ in 0..20 {
            let companion = self.lake.open(&table.name.companion())?;
            if companion.record.token == table.record.token {
                return Ok(Some(companion));
            }
            let is_stored =
                |file: &DataFile| storage::stat(&companion.location.join(&file.path)).map(|entry| entry.is_some());
            let has_files = table.record.token == self.lake.run_id
                || change.added.iter().try_fold(true, |all, file| Ok::<_, Error>(all && is_stored(file)?))?;
            if companion.record.token != *after || !has_files {
                let has_moved_on = self.lake.open(&table.name)?.record.token != table.record.token;
                return if has_moved_on { Err(lost_race(&table.name)) } else { Ok(Some(companion)) };
            }
            let staged = self.lake.stage(&self.engine, &companion, change.clone())?;
            let sources = table
                .record
                .sources
                .iter()
                .filter_map(|(name, source)| Some((name.clone(), source.rejected()?)))
                .collect();
            if let Some(followed) = self.lake.commit(
                &companion,
                &staged,
                Record { token: table.record.token.clone(), sources, ..Record::default() },
            )? {
                return Ok(Some(followed));
            }
        }
        Err(lost_race(&table.name.companion()))
    }

    /// Runs `work`, which writes a table's files and concludes. If it fails before committing, the files are removed.
    pub fn tidily(&self, target: &Target, work: impl FnOnce() -> Result<Outcome>) -> Result<Outcome> {
        work().inspect_err(|_| {
            if !self.lake.may_have_committed(&target.table.name) {
                self.discard(target);
            }
        })
    }

    fn discard(&self, target: &Target) {
        target.companion.iter().chain([&target.table]).for_each(|table| self.lake.discard_uncommitted(table));
    }

    /// Publishes a draft, unless a gate holds it back. `checks` are the rules that judge the whole table, by position.
    pub fn conclude(
        &self,
        target: &Target,
        mut draft: Draft,
        checks: &[(usize, &Bound)],
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let (table, content) = (&target.table, content_of(&draft.record));
        let staged = self.lake.stage(&self.engine, table, draft.change)?;
        self.check_table(
            target,
            checks,
            staged.contents(table),
            &content,
            (&mut draft.gates, &mut draft.rule_rows),
            &mut outcome,
        )?;
        draft.record.accepted = self.pass_gates(target, draft.gates, &mut outcome);
        if !outcome.gates_tripped.is_empty() {
            // Silver's evidence is its rejects; gold's is the table that was refused.
            let has_rejects = table.name.layer == Layer::Silver
                || outcome.gates_tripped.iter().any(|trip| trip.rule == "if_unallocated");
            let evidence = match draft.companion.filter(|_| has_rejects) {
                Some(change) => (table.name.companion(), change),
                None => (
                    table.name.clone(),
                    Change { partition_by: staged.partition_by, ..Change::replacing(&staged.schema, staged.added) },
                ),
            };
            let outcome =
                self.block(target, evidence, (content, &draft.record.fingerprint), draft.rule_rows, outcome)?;
            self.discard(target);
            return Ok(outcome);
        }

        check_not_stopped()?;
        outcome.status = if self.options.dry_run { Status::WouldPublish } else { Status::Published };
        outcome.rejects_table = draft.companion.as_ref().map(|_| table.name.companion().to_string());
        let after = target.companion.as_ref().map(|companion| companion.record.token.clone()).unwrap_or_default();
        let receipt = self.receipt(target, "published", &draft.record.fingerprint, draft.rule_rows, &outcome)?;
        let pending = draft.companion.map(|change| Pending { after, change });
        let record = Record { token: self.lake.run_id.clone(), pending, receipt: Some(receipt), ..draft.record };
        let committed = self.lake.commit(table, &staged, record)?.ok_or_else(|| lost_race(&table.name))?;
        let companion = self.follow(&committed)?;
        self.audit.add_commit(&committed, companion.as_deref());
        outcome.version = if self.options.dry_run { table.version } else { committed.version };
        self.unblock(target, BTreeSet::new())?;
        Ok(outcome)
    }

    /// With nothing new, only the checks against the clock can change their verdict.
    pub fn conclude_unchanged(
        &self,
        target: &Target,
        checks: &[(usize, &Bound)],
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let (table, content) = (&target.table, content_of(&target.table.record));
        let uses_clock =
            |rule: &Bound| rule.tests.iter().any(|test| matches!(test, Test::Table { uses_clock: true, .. }));
        let checks: Vec<_> = checks.iter().filter(|(_, rule)| uses_clock(rule)).copied().collect();
        let (mut gates, mut rule_rows) = (Vec::new(), Vec::new());
        self.check_table(target, &checks, table.contents(), &content, (&mut gates, &mut rule_rows), &mut outcome)?;
        let accepted = self.pass_gates(target, gates, &mut outcome);
        outcome.version = table.version;
        if !outcome.gates_tripped.is_empty() {
            let evidence =
                (table.name.clone(), Change::replacing(&target.companion.as_ref().unwrap_or(table).schema, Vec::new()));
            return self.block(target, evidence, (content, &table.record.fingerprint), rule_rows, outcome);
        }
        if !outcome.skipped_files.is_empty()
            || !outcome.gates_forced.is_empty()
            || rule_rows.iter().any(|row| row.rows_failed > 0)
        {
            self.audit.add_uncommitted(self.receipt(
                target,
                "unchanged",
                &table.record.fingerprint,
                rule_rows,
                &outcome,
            )?);
        }
        self.unblock(target, if outcome.gates_forced.is_empty() { BTreeSet::new() } else { accepted })?;
        Ok(outcome)
    }

    /// Leaves a row in the audit for a table whose input could not be read.
    pub fn record_failure(&self, settings: &pipeline::Table, error: &Error) -> Result<()> {
        let target = Target {
            settings,
            table: self.lake.open(&settings.name)?,
            companion: None,
            inputs: Inputs::new(),
            blocked: None,
        };
        let outcome = Outcome { warnings: vec![error.to_string()], ..Outcome::new(&settings.name) };
        self.audit.add_uncommitted(self.receipt(&target, "failed", "", Vec::new(), &outcome)?);
        Ok(())
    }

    fn check_table(
        &self,
        target: &Target,
        checks: &[(usize, &Bound)],
        candidate: Files,
        content: &str,
        (gates, rule_rows): (&mut Vec<Gate>, &mut Vec<RuleRow>),
        outcome: &mut Outcome,
    ) -> Result<()> {
        let (rules, rows_before): (Vec<&Bound>, u64) =
            (checks.iter().map(|(_, rule)| *rule).collect(), candidate.rows());
        for ((position, rule), finding) in
            checks.iter().zip(evaluate(self, &rules, candidate, target.table.contents(), &target.inputs)?)
        {
            let message = (finding.count > 0).then(|| redact(&finding.message));
            let allowance = rule.max_rejected.filter(|_| !rule.is_table_check());
            let trips =
                allowance.map_or(rule.action != Action::Warn, |limit| limit.is_exceeded(finding.count, rows_before));
            match message.clone() {
                Some(message) if trips => gates.push(Gate {
                    trip: Trip { rule: rule.name.clone(), source_file: None, message },
                    content: content.into(),
                }),
                Some(message) => outcome.warn(format!("{}: {message}", rule.name)),
                None => {}
            }
            let action = if rule.action == Action::Warn { Action::Warn } else { Action::Fail }.name();
            rule_rows.push(RuleRow {
                position: *position,
                rule: rule.name.clone(),
                action,
                rows_before,
                rows_failed: finding.count,
                message,
                ..RuleRow::default()
            });
        }
        Ok(())
    }

    /// Sorts gates into tripped and forced, and gives all that is accepted from now on.
    fn pass_gates(&self, target: &Target, gates: Vec<Gate>, outcome: &mut Outcome) -> BTreeSet<(String, String)> {
        let mut accepted: BTreeSet<_> =
            target.blocked.iter().chain([&target.table]).flat_map(|table| table.record.accepted.clone()).collect();
        for Gate { trip, content } in gates {
            let key = (trip.rule.clone(), content);
            if self.options.force {
                accepted.insert(key);
                outcome.gates_forced.push(trip);
            } else if !accepted.contains(&key) {
                outcome.gates_tripped.push(trip);
            }
        }
        accepted
    }

    /// Moves the evidence, which was written for the table `written_for`, to the blocked table.
    fn block(
        &self,
        target: &Target,
        (written_for, evidence): (TableName, Change),
        (content, settings): (String, &str),
        rule_rows: Vec<RuleRow>,
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let blocked = target.blocked.as_ref().ok_or_else(|| Error::bug("bronze has no gates"))?;
        (outcome.status, outcome.version) = (Status::Blocked, target.table.version);
        if self.options.dry_run {
            return Ok(outcome);
        }
        outcome.rejects_table = Some(blocked.name.to_string());
        let mut receipt = self.receipt(target, "blocked", settings, rule_rows, &outcome)?;
        let held_back: Vec<String> = outcome.gates_tripped.iter().map(Trip::to_string).collect();
        if blocked.record.fingerprint == content && blocked.record.held_back == held_back {
            receipt.run["rejects_version"] = blocked.record.version.into();
            self.audit.add_uncommitted(receipt);
            return Ok(outcome);
        }
        let from = self.lake.table_location(&written_for);
        evidence
            .added
            .iter()
            .try_for_each(|file| storage::rename(&from.join(&file.path), &blocked.location.join(&file.path)))?;
        let staged = self.lake.stage(
            &self.engine,
            blocked,
            Change { partition_by: evidence.partition_by, ..Change::replacing(&evidence.schema, evidence.added) },
        )?;
        let record = Record {
            token: self.lake.run_id.clone(),
            fingerprint: content,
            held_back,
            receipt: Some(receipt),
            ..blocked.record.clone()
        };
        let committed = self.lake.commit(blocked, &staged, record)?.ok_or_else(|| lost_race(&blocked.name))?;
        self.audit.add_commit(&committed, None);
        Ok(outcome)
    }

    /// Empties the blocked table. It also keeps `accepted` when the table itself has no new version to hold it.
    fn unblock(&self, target: &Target, accepted: BTreeSet<(String, String)>) -> Result<()> {
        let Some(blocked) = &target.blocked else { return Ok(()) };
        if blocked.record.held_back.is_empty() && accepted.is_subset(&blocked.record.accepted) {
            return Ok(());
        }
        let schema = if blocked.exists() { &blocked.schema } else { &target.table.schema };
        let staged = self.lake.stage(&self.engine, blocked, Change::replacing(schema, Vec::new()))?;
        let record = Record {
            token: self.lake.run_id.clone(),
            accepted: &accepted | &blocked.record.accepted,
            ..Record::default()
        };
        self.lake.commit(blocked, &staged, record)?.map(drop).ok_or_else(|| lost_race(&blocked.name))
    }
}
