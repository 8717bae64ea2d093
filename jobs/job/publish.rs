//! Gates, then commits.
//!
//! Delta commits one table at a time, and a job writes up to four. The commit of the table itself decides:
//! its record says what its companion (the rejects) and the audit must follow with. Whichever run next
//! opens the table finishes what is still owed, so a kill at any moment loses and doubles nothing.

use std::sync::Arc;

use super::gates::{self, ForcedInFirstRelease, Gate};
use super::table_checks::{Judgement, TableCheck};
use super::{Outcome, Run, Status, Target};
use crate::audit::{self, RuleRow};
use crate::engine::Layers;
use crate::error::{Error, Kind, Result};
use crate::lake::{Acceptance, Change, DataFile, Dropped, Files, Pending, Record, Table};
use crate::pipeline;
use crate::rules::Trip;
use crate::runtime::check_not_stopped;
use crate::storage;
use crate::table_name::{Layer, TableName};
use crate::text::sql_text;

/// A table's next version, written but not committed.
pub struct Draft {
    pub change: Change,
    pub companion: Option<Change>,
    pub record: Record,
    pub gates: Vec<Gate>,
    pub rule_rows: Vec<RuleRow>,
}

fn lost_race(table: &TableName) -> Error {
    Error::new(
        Kind::Conflict,
        format!("{table}: another run committed first, so this one published nothing here; run again"),
    )
}

impl Run {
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

    /// For a table that was rebuilt only because it reads the clock: publishes it if its rows differ.
    pub fn conclude_if_different(
        &self,
        target: &Target,
        draft: Draft,
        checks: &[TableCheck],
        outcome: Outcome,
    ) -> Result<Outcome> {
        if !self.gives_same_rows(target, &draft)? {
            return self.conclude(target, draft, checks, outcome);
        }
        self.discard(target);
        let old = &target.table.record;
        let amended = Record { inputs: draft.record.inputs, lineage: draft.record.lineage, ..old.clone() };
        let amended = Some(amended).filter(|amended| amended.inputs != old.inputs);
        self.conclude_unchanged(target, amended, checks, Outcome::new(&target.table.name))
    }

    /// Publishes a draft, unless a gate holds it back.
    pub fn conclude(
        &self,
        target: &Target,
        mut draft: Draft,
        checks: &[TableCheck],
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let table = &target.table;
        let staged = self.lake.stage(&self.engine, table, draft.change)?;

        let checks = checks.iter().collect::<Vec<_>>();
        let Judgement { trips, rule_rows } = self.judge_table(target, &checks, staged.contents(table), &mut outcome)?;
        draft.rule_rows.extend(rule_rows);
        draft.gates.extend(trips.into_iter().map(|trip| Gate { trip, content: draft.record.lineage.clone() }));
        draft.record.forced = self.pass_gates(target, draft.gates, &mut outcome)?;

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
            let outcome = self.block(target, evidence, &draft.record, draft.rule_rows, outcome)?;
            self.discard(target);
            return Ok(outcome);
        }

        // The companion cannot refuse once the table has been committed, so it is asked first.
        self.check_constraints(table, Files { files: staged.added.clone(), ..staged.contents(table) })?;
        if let Some((companion, change)) = target.companion.as_ref().zip(draft.companion.as_ref()) {
            companion.check_accepts(change.removes_rows_of(companion))?;
            self.check_constraints(companion, self.lake.added_files(&companion.name, change))?;
        }

        check_not_stopped()?;
        outcome.status = if self.options.dry_run { Status::WouldPublish } else { Status::Published };
        outcome.rejects_table = draft.companion.as_ref().map(|_| table.name.companion().to_string());
        let after = target.companion.as_ref().map(|companion| companion.record.token.clone()).unwrap_or_default();
        let receipt = self.receipt(
            target.settings,
            &target.inputs,
            "published",
            &draft.record.fingerprint,
            draft.rule_rows,
            &outcome,
        )?;
        let record = Record {
            pipeline: Some(self.owner_name()),
            token: self.lake.run_id.clone(),
            accepted: Default::default(),
            pending: draft.companion.map(|change| Pending { after, change }),
            receipt: Some(receipt),
            ..draft.record
        };
        let committed = self.lake.commit(table, &staged, record)?.ok_or_else(|| lost_race(&table.name))?;
        let companion = self.follow(&committed)?;
        self.audit.add_commit(&committed, companion.as_deref());
        outcome.version = if self.options.dry_run { table.version } else { committed.version };
        self.unblock(target, Vec::new())?;
        Ok(outcome)
    }

    /// For a table whose rows stay as they are. `amended` is its record, if that must change all the same: its checks
    /// may then read something new. Otherwise only those that read the clock can change their verdict.
    pub fn conclude_unchanged(
        &self,
        target: &Target,
        amended: Option<Record>,
        checks: &[TableCheck],
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let table = &target.table;
        let checks: Vec<_> = checks.iter().filter(|check| amended.is_some() || check.traits.reads_clock).collect();
        let changes_owner = table.record.pipeline.as_ref().is_some_and(|owner| *owner != self.owner_name());
        let needs_commit = (amended.is_some() || changes_owner) && !self.options.dry_run;
        let record = amended.as_ref().unwrap_or(&table.record);

        let Judgement { trips, rule_rows } = self.judge_table(target, &checks, table.contents(), &mut outcome)?;
        let gates = trips.into_iter().map(|trip| Gate { trip, content: record.lineage.clone() }).collect();
        let forced = self.pass_gates(target, gates, &mut outcome)?;
        outcome.version = table.version;
        if !outcome.gates_tripped.is_empty() {
            let evidence = Change::replacing(&target.companion.as_ref().unwrap_or(table).schema, Vec::new());
            return self.block(target, (table.name.clone(), evidence), record, rule_rows, outcome);
        }

        outcome.notes.extend(
            table
                .record
                .pipeline
                .iter()
                .filter(|_| changes_owner && needs_commit)
                .map(|owner| format!("taken over from the pipeline `{owner}`")),
        );
        let receipt =
            self.receipt(target.settings, &target.inputs, "unchanged", &record.fingerprint, rule_rows, &outcome)?;
        if needs_commit {
            let record = Record { pipeline: Some(self.owner_name()), forced, receipt: Some(receipt), ..record.clone() };
            outcome.version = self.commit_record(target, record)?;
            self.unblock(target, Vec::new())?;
            return Ok(outcome);
        }

        if !outcome.warnings.is_empty() || !outcome.gates_forced.is_empty() || self.mends_failure(&table.name)? {
            self.audit.add_uncommitted(receipt);
        }
        let unstored = forced.into_iter().filter(|acceptance| !table.record.forced.contains(acceptance));
        self.unblock(target, unstored.collect())?;
        Ok(outcome)
    }

    /// Commits a record and no rows. The token stays, so the tables built on this one see no news.
    fn commit_record(&self, target: &Target, record: Record) -> Result<Option<u64>> {
        let table = &target.table;
        let nothing = Change {
            schema: table.schema.clone(),
            partition_by: table.partition_by.clone(),
            dropped: Dropped::Sources(Default::default()),
            added: Vec::new(),
        };
        let staged = self.lake.stage(&self.engine, table, nothing)?;
        let committed = self.lake.commit(table, &staged, record)?.ok_or_else(|| lost_race(&table.name))?;
        self.audit.add_commit(&committed, target.companion.as_deref());
        Ok(committed.version)
    }

    /// What the table's last run failed with, if no run has succeeded since.
    pub fn last_failure(&self, table: &TableName) -> Result<Option<String>> {
        let runs = self.lake.last_seen(&audit::runs())?;
        Ok(runs.record.failures.get(&self.owner_name()).and_then(|tables| tables.get(&table.to_string())).cloned())
    }

    fn mends_failure(&self, table: &TableName) -> Result<bool> {
        // `--forget` looks at no file, so it cannot tell that a bad one was mended.
        Ok(self.options.forget.is_empty() && self.last_failure(table)?.is_some())
    }

    /// Queues the audit's row for a table that failed.
    pub fn record_failure(&self, settings: &pipeline::Table, error: &Error) -> Result<()> {
        let outcome = Outcome { warnings: vec![error.to_string()], ..Outcome::new(&settings.name) };
        let receipt = self.receipt(settings, &Default::default(), audit::FAILED, "", Vec::new(), &outcome)?;
        self.audit.add_uncommitted(receipt);
        Ok(())
    }

    /// Sorts gates into tripped and forced, and gives all that is accepted from now on.
    fn pass_gates(&self, target: &Target, gates: Vec<Gate>, outcome: &mut Outcome) -> Result<Vec<Acceptance>> {
        let mut accepted = target.table.record.forced.clone();
        for acceptance in target.blocked.iter().flat_map(|blocked| &blocked.record.forced) {
            if !accepted.contains(acceptance) {
                accepted.push(acceptance.clone());
            }
        }
        let older = if gates.is_empty() { Default::default() } else { self.forced_in_first_release(target)? };

        let passage = gates::pass(gates, accepted, &older, self.options.force);
        for trip in &passage.forced_before {
            outcome.warn(format!("{trip}; it passes, as an earlier --force accepted this"));
        }
        outcome.gates_tripped = passage.tripped;
        outcome.gates_forced = [passage.forced_now, passage.forced_before].concat();
        Ok(passage.accepted)
    }

    fn forced_in_first_release(&self, target: &Target) -> Result<ForcedInFirstRelease> {
        let records = target.blocked.iter().chain([&target.table]).map(|table| &table.record);
        let accepted = records.flat_map(|record| record.accepted.clone()).collect();
        let mut older = ForcedInFirstRelease { accepted, messages: String::new() };
        if target.table.record.corrections > 0 || older.accepted.is_empty() {
            return Ok(Default::default());
        }
        let session = self.session([&self.open_existing(&audit::runs())?], Vec::new(), &Layers::new())?;
        let name = sql_text(&target.table.name.to_string());
        let query = format!("select message from audit.runs where forced and table_name = {name} order by finished_at");
        older.messages = session.texts(&query)?.concat().into_iter().flatten().collect::<Vec<_>>().join("\n");
        Ok(older)
    }

    /// Moves the evidence, which was written for the table `written_for`, to the blocked table.
    fn block(
        &self,
        target: &Target,
        (written_for, evidence): (TableName, Change),
        refused: &Record,
        rule_rows: Vec<RuleRow>,
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let blocked = target.blocked.as_ref().ok_or_else(|| Error::bug("bronze has no gates"))?;
        (outcome.status, outcome.version) = (Status::Blocked, target.table.version);
        if self.options.dry_run {
            return Ok(outcome);
        }
        outcome.rejects_table = Some(blocked.name.to_string());
        let mut receipt =
            self.receipt(target.settings, &target.inputs, "blocked", &refused.fingerprint, rule_rows, &outcome)?;
        let held_back: Vec<String> = outcome.gates_tripped.iter().map(Trip::to_string).collect();
        if blocked.record.fingerprint == refused.lineage && blocked.record.held_back == held_back {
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
            fingerprint: refused.lineage.clone(),
            held_back,
            receipt: Some(receipt),
            ..blocked.record.clone()
        };
        let committed = self.lake.commit(blocked, &staged, record)?.ok_or_else(|| lost_race(&blocked.name))?;
        self.audit.add_commit(&committed, None);
        Ok(outcome)
    }

    /// Empties the blocked table. It also keeps `forced` when the table itself has no new version to hold it.
    fn unblock(&self, target: &Target, forced: Vec<Acceptance>) -> Result<()> {
        let Some(blocked) = &target.blocked else { return Ok(()) };
        let has_news = forced.iter().any(|acceptance| !blocked.record.forced.contains(acceptance));
        if blocked.record.held_back.is_empty() && !has_news && !blocked.is_damaged {
            return Ok(());
        }
        let schema = if blocked.exists() {
            blocked.schema.clone()
        } else {
            self.lake.last_seen(&target.table.name)?.schema.clone()
        };
        let staged = self.lake.stage(&self.engine, blocked, Change::replacing(&schema, Vec::new()))?;
        let record = Record { token: self.lake.run_id.clone(), forced, ..Record::default() };
        self.lake.commit(blocked, &staged, record)?.map(drop).ok_or_else(|| lost_race(&blocked.name))
    }
}
