//! Gates, then commits.
//!
//! Delta commits one table at a time, and a job writes up to four. The commit of the table itself decides:
//! its record says what its companion (the rejects) and the audit must follow with. Whichever run next
//! opens the table finishes what is still owed, so a kill at any moment loses and doubles nothing.

use std::sync::Arc;

use super::gates::{self, ForcedInFirstRelease, Gate};
use super::table_checks::{Judgement, TableCheck};
use super::{Outcome, PendingWrite, Run, Status};
use crate::base::error::{Error, Kind, Result};
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::sql_text;
use crate::engine::RegionSets;
use crate::lake::{
    Acceptance, BlockedState, Change, DataFile, Dropped, Files, Pending, Snapshot, TableState,
};
use crate::pipeline;
use crate::pipeline::rules::Trip;
use crate::run::audit::{self, RuleRow};
use crate::storage;

/// A table's next version, written but not committed.
pub struct Draft {
    pub change: Change,
    pub side_table: Option<Change>,
    pub state: TableState,
    pub gates: Vec<Gate>,
    pub rule_rows: Vec<RuleRow>,
}

fn lost_race(table: &TableName) -> Error {
    Error::new(
        Kind::Conflict,
        format!(
            "{table}: another run committed first, so this one published nothing here; run again"
        ),
    )
}

impl Run {
    /// Finishes what the table's last commit left owing. Gives its companion, if it has one.
    pub fn recover(&self, table: &Snapshot) -> Result<Option<Arc<Snapshot>>> {
        let side_table = self.commit_side_table(table)?;
        self.audit
            .recover(&self.lake, &self.engine, table, side_table.as_deref())?;
        Ok(side_table)
    }

    fn commit_side_table(&self, table: &Snapshot) -> Result<Option<Arc<Snapshot>>> {
        let Some(Pending { after, change }) = &table.state.pending else {
            return Ok(None);
        };
        for _ in 0..20 {
            let side_table = self.lake.open(&table.name.side_table())?;
            if side_table.state.revision == table.state.revision {
                return Ok(Some(side_table));
            }
            let is_stored = |file: &DataFile| {
                storage::stat(&side_table.location.join(&file.path)).map(|entry| entry.is_some())
            };
            let has_files = table.state.revision == self.lake.run_id
                || change
                    .added
                    .iter()
                    .try_fold(true, |all, file| Ok::<_, Error>(all && is_stored(file)?))?;
            if side_table.state.revision != *after || !has_files {
                let has_moved_on =
                    self.lake.open(&table.name)?.state.revision != table.state.revision;
                return if has_moved_on {
                    Err(lost_race(&table.name))
                } else {
                    Ok(Some(side_table))
                };
            }
            let staged = self.lake.stage(&self.engine, &side_table, change.clone())?;
            let sources = table
                .state
                .sources
                .iter()
                .filter_map(|(name, source)| Some((name.clone(), source.rejected()?)))
                .collect();
            if let Some(followed) = self.lake.commit(
                &side_table,
                &staged,
                TableState {
                    revision: table.state.revision.clone(),
                    sources,
                    ..TableState::default()
                },
            )? {
                return Ok(Some(followed));
            }
        }
        Err(lost_race(&table.name.side_table()))
    }

    /// Runs `work`, which writes a table's files and concludes. If it fails before committing, the files are removed.
    pub fn with_cleanup(
        &self,
        target: &PendingWrite,
        work: impl FnOnce() -> Result<Outcome>,
    ) -> Result<Outcome> {
        work().inspect_err(|_| {
            if !self.lake.may_have_committed(&target.table.name) {
                self.discard(target);
            }
        })
    }

    fn discard(&self, target: &PendingWrite) {
        target
            .side_table
            .iter()
            .chain([&target.table])
            .for_each(|table| self.lake.discard_uncommitted(table));
    }

    /// For a table that was rebuilt only because it reads the clock: publishes it if its rows differ.
    pub fn commit_if_different(
        &self,
        target: &PendingWrite,
        draft: Draft,
        checks: &[TableCheck],
        outcome: Outcome,
    ) -> Result<Outcome> {
        if !self.gives_same_rows(target, &draft)? {
            return self.gate_and_commit(target, draft, checks, outcome);
        }
        self.discard(target);
        let old = &target.table.state;
        let amended = TableState {
            inputs: draft.state.inputs,
            lineage: draft.state.lineage,
            ..old.clone()
        };
        let amended = Some(amended).filter(|amended| amended.inputs != old.inputs);
        self.check_unchanged(target, amended, checks, Outcome::new(&target.table.name))
    }

    /// Publishes a draft, unless a gate holds it back.
    pub fn gate_and_commit(
        &self,
        target: &PendingWrite,
        mut draft: Draft,
        checks: &[TableCheck],
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let table = &target.table;
        let staged = self.lake.stage(&self.engine, table, draft.change)?;

        let checks = checks.iter().collect::<Vec<_>>();
        let Judgement { trips, rule_rows } =
            self.judge_table(target, &checks, staged.contents(table), &mut outcome)?;
        draft.rule_rows.extend(rule_rows);
        draft.gates.extend(trips.into_iter().map(|trip| Gate {
            trip,
            content: draft.state.lineage.clone(),
        }));
        draft.state.forced = self.pass_gates(target, draft.gates, &mut outcome)?;

        if !outcome.gates_tripped.is_empty() {
            // Silver's evidence is its rejects; gold's is the table that was refused.
            let has_rejects = table.name.layer == Layer::Silver
                || outcome
                    .gates_tripped
                    .iter()
                    .any(|trip| trip.rule == "if_unallocated");
            let evidence = match draft.side_table.filter(|_| has_rejects) {
                Some(change) => (table.name.side_table(), change),
                None => (
                    table.name.clone(),
                    Change {
                        partition_by: staged.partition_by,
                        ..Change::replacing(&staged.schema, staged.added)
                    },
                ),
            };
            let outcome = self.block(target, evidence, &draft.state, draft.rule_rows, outcome)?;
            self.discard(target);
            return Ok(outcome);
        }

        // The companion cannot refuse once the table has been committed, so it is asked first.
        self.check_constraints(
            table,
            Files {
                files: staged.added.clone(),
                ..staged.contents(table)
            },
        )?;
        if let Some((side_table, change)) =
            target.side_table.as_ref().zip(draft.side_table.as_ref())
        {
            side_table.check_accepts(change.removes_rows_of(side_table))?;
            self.check_constraints(side_table, self.lake.added_files(&side_table.name, change))?;
        }

        check_not_stopped()?;
        outcome.status = if self.options.dry_run {
            Status::WouldPublish
        } else {
            Status::Published
        };
        outcome.rejects_table = draft
            .side_table
            .as_ref()
            .map(|_| table.name.side_table().to_string());
        let after = target
            .side_table
            .as_ref()
            .map(|side_table| side_table.state.revision.clone())
            .unwrap_or_default();
        let receipt = self.receipt(
            target.settings,
            &target.inputs,
            "published",
            &draft.state.fingerprint,
            draft.rule_rows,
            &outcome,
        )?;
        let state = TableState {
            pipeline: Some(self.owner_name()),
            revision: self.lake.run_id.clone(),
            accepted: Default::default(),
            pending: draft.side_table.map(|change| Pending { after, change }),
            receipt: Some(receipt),
            ..draft.state
        };
        let committed = self
            .lake
            .commit(table, &staged, state)?
            .ok_or_else(|| lost_race(&table.name))?;
        let side_table = self.commit_side_table(&committed)?;
        self.audit.add_commit(&committed, side_table.as_deref());
        outcome.version = if self.options.dry_run {
            table.version
        } else {
            committed.version
        };
        self.unblock(target, Vec::new())?;
        Ok(outcome)
    }

    /// For a table whose rows stay as they are. `amended` is its record, if that must change all the same: its checks
    /// may then read something new. Otherwise only those that read the clock can change their verdict.
    pub fn check_unchanged(
        &self,
        target: &PendingWrite,
        amended: Option<TableState>,
        checks: &[TableCheck],
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let table = &target.table;
        let checks: Vec<_> = checks
            .iter()
            .filter(|check| amended.is_some() || check.traits.reads_clock)
            .collect();
        let changes_owner = table
            .state
            .pipeline
            .as_ref()
            .is_some_and(|owner| *owner != self.owner_name());
        let needs_commit = (amended.is_some() || changes_owner) && !self.options.dry_run;
        let state = amended.as_ref().unwrap_or(&table.state);

        let Judgement { trips, rule_rows } =
            self.judge_table(target, &checks, table.contents(), &mut outcome)?;
        let gates = trips
            .into_iter()
            .map(|trip| Gate {
                trip,
                content: state.lineage.clone(),
            })
            .collect();
        let forced = self.pass_gates(target, gates, &mut outcome)?;
        outcome.version = table.version;
        if !outcome.gates_tripped.is_empty() {
            let evidence = Change::replacing(
                &target.side_table.as_ref().unwrap_or(table).schema,
                Vec::new(),
            );
            return self.block(
                target,
                (table.name.clone(), evidence),
                state,
                rule_rows,
                outcome,
            );
        }

        outcome.notes.extend(
            table
                .state
                .pipeline
                .iter()
                .filter(|_| changes_owner && needs_commit)
                .map(|owner| format!("taken over from the pipeline `{owner}`")),
        );
        let receipt = self.receipt(
            target.settings,
            &target.inputs,
            "unchanged",
            &state.fingerprint,
            rule_rows,
            &outcome,
        )?;
        if needs_commit {
            let state = TableState {
                pipeline: Some(self.owner_name()),
                forced,
                receipt: Some(receipt),
                ..state.clone()
            };
            outcome.version = self.commit_record(target, state)?;
            self.unblock(target, Vec::new())?;
            return Ok(outcome);
        }

        if !outcome.warnings.is_empty()
            || !outcome.gates_forced.is_empty()
            || self.mends_failure(&table.name)?
        {
            self.audit.add_uncommitted(receipt);
        }
        let unstored = forced
            .into_iter()
            .filter(|acceptance| !table.state.forced.contains(acceptance));
        self.unblock(target, unstored.collect())?;
        Ok(outcome)
    }

    /// Commits a record and no rows. The token stays, so the tables built on this one see no news.
    fn commit_record(&self, target: &PendingWrite, state: TableState) -> Result<Option<u64>> {
        let table = &target.table;
        let nothing = Change {
            schema: table.schema.clone(),
            partition_by: table.partition_by.clone(),
            dropped: Dropped::Sources(Default::default()),
            added: Vec::new(),
        };
        let staged = self.lake.stage(&self.engine, table, nothing)?;
        let committed = self
            .lake
            .commit(table, &staged, state)?
            .ok_or_else(|| lost_race(&table.name))?;
        self.audit
            .add_commit(&committed, target.side_table.as_deref());
        Ok(committed.version)
    }

    /// What the table's last run failed with, if no run has succeeded since.
    pub fn last_failure(&self, table: &TableName) -> Result<Option<String>> {
        let runs = self.lake.last_seen(&audit::runs())?;
        Ok(runs
            .state
            .audit
            .failures
            .get(&self.owner_name())
            .and_then(|tables| tables.get(&table.to_string()))
            .cloned())
    }

    fn mends_failure(&self, table: &TableName) -> Result<bool> {
        // `--forget` looks at no file, so it cannot tell that a bad one was mended.
        Ok(self.options.forget.is_empty() && self.last_failure(table)?.is_some())
    }

    /// Queues the audit's row for a table that failed.
    pub fn record_failure(&self, settings: &pipeline::TableSpec, error: &Error) -> Result<()> {
        let outcome = Outcome {
            warnings: vec![error.to_string()],
            ..Outcome::new(&settings.name)
        };
        let receipt = self.receipt(
            settings,
            &Default::default(),
            audit::FAILED,
            "",
            Vec::new(),
            &outcome,
        )?;
        self.audit.add_uncommitted(receipt);
        Ok(())
    }

    /// Sorts gates into tripped and forced, and gives all that is accepted from now on.
    fn pass_gates(
        &self,
        target: &PendingWrite,
        gates: Vec<Gate>,
        outcome: &mut Outcome,
    ) -> Result<Vec<Acceptance>> {
        let mut accepted = target.table.state.forced.clone();
        for acceptance in target
            .blocked
            .iter()
            .flat_map(|blocked| &blocked.state.forced)
        {
            if !accepted.contains(acceptance) {
                accepted.push(acceptance.clone());
            }
        }
        let older = if gates.is_empty() {
            Default::default()
        } else {
            self.forced_in_first_release(target)?
        };

        let passage = gates::pass(gates, accepted, &older, self.options.force);
        for trip in &passage.forced_before {
            outcome.warn(format!(
                "{trip}; it passes, as an earlier --force accepted this"
            ));
        }
        outcome.gates_tripped = passage.tripped;
        outcome.gates_forced = [passage.forced_now, passage.forced_before].concat();
        Ok(passage.accepted)
    }

    fn forced_in_first_release(&self, target: &PendingWrite) -> Result<ForcedInFirstRelease> {
        let records = target
            .blocked
            .iter()
            .chain([&target.table])
            .map(|table| &table.state);
        let accepted = records.flat_map(|state| state.accepted.clone()).collect();
        let mut older = ForcedInFirstRelease {
            accepted,
            messages: String::new(),
        };
        if target.table.state.corrections > 0 || older.accepted.is_empty() {
            return Ok(Default::default());
        }
        let session = self.session(
            [&self.open_existing(&audit::runs())?],
            Vec::new(),
            &RegionSets::new(),
        )?;
        let name = sql_text(&target.table.name.to_string());
        let query = format!(
            "select message from audit.runs where forced and table_name = {name} order by finished_at"
        );
        older.messages = session
            .texts(&query)?
            .concat()
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join("\n");
        Ok(older)
    }

    /// Moves the evidence, which was written for the table `written_for`, to the blocked table.
    fn block(
        &self,
        target: &PendingWrite,
        (written_for, evidence): (TableName, Change),
        refused: &TableState,
        rule_rows: Vec<RuleRow>,
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let blocked = target
            .blocked
            .as_ref()
            .ok_or_else(|| Error::bug("bronze has no gates"))?;
        (outcome.status, outcome.version) = (Status::Blocked, target.table.version);
        if self.options.dry_run {
            return Ok(outcome);
        }
        outcome.rejects_table = Some(blocked.name.to_string());
        let mut receipt = self.receipt(
            target.settings,
            &target.inputs,
            "blocked",
            &refused.fingerprint,
            rule_rows,
            &outcome,
        )?;
        let held_back: Vec<String> = outcome.gates_tripped.iter().map(Trip::to_string).collect();
        if blocked.state.fingerprint == refused.lineage
            && blocked.state.blocked.held_back == held_back
        {
            receipt.run["rejects_version"] = blocked.state.version.into();
            self.audit.add_uncommitted(receipt);
            return Ok(outcome);
        }
        let from = self.lake.table_location(&written_for);
        evidence.added.iter().try_for_each(|file| {
            storage::rename(&from.join(&file.path), &blocked.location.join(&file.path))
        })?;
        let staged = self.lake.stage(
            &self.engine,
            blocked,
            Change {
                partition_by: evidence.partition_by,
                ..Change::replacing(&evidence.schema, evidence.added)
            },
        )?;
        let state = TableState {
            revision: self.lake.run_id.clone(),
            fingerprint: refused.lineage.clone(),
            blocked: BlockedState { held_back },
            receipt: Some(receipt),
            ..blocked.state.clone()
        };
        let committed = self
            .lake
            .commit(blocked, &staged, state)?
            .ok_or_else(|| lost_race(&blocked.name))?;
        self.audit.add_commit(&committed, None);
        Ok(outcome)
    }

    /// Empties the blocked table. It also keeps `forced` when the table itself has no new version to hold it.
    fn unblock(&self, target: &PendingWrite, forced: Vec<Acceptance>) -> Result<()> {
        let Some(blocked) = &target.blocked else {
            return Ok(());
        };
        let has_news = forced
            .iter()
            .any(|acceptance| !blocked.state.forced.contains(acceptance));
        if blocked.state.blocked.held_back.is_empty() && !has_news && !blocked.is_damaged {
            return Ok(());
        }
        let schema = if blocked.exists() {
            blocked.schema.clone()
        } else {
            self.lake.last_seen(&target.table.name)?.schema.clone()
        };
        let staged = self.lake.stage(
            &self.engine,
            blocked,
            Change::replacing(&schema, Vec::new()),
        )?;
        let state = TableState {
            revision: self.lake.run_id.clone(),
            forced,
            ..TableState::default()
        };
        self.lake
            .commit(blocked, &staged, state)?
            .map(drop)
            .ok_or_else(|| lost_race(&blocked.name))
    }
}
