//! The commit protocol: gates first, then up to five tables.
//!
//! Invariant: the commit of the table itself is the only one that decides anything. Delta commits
//! one table at a time, so that commit's state also holds all that must follow from it: the change
//! to the side table (`pending`), and the audit's rows (`receipt`).
//!
//! 1. Data files are written. No log lists them yet, so a kill leaves only litter for `maintain`.
//! 2. The gates judge the table as it would be. If one trips, see `blocking`.
//! 3. The table commits, at exactly the version after the one that the job read.
//! 4. The side table commits `pending`, and takes the table's revision.
//! 5. The blocked table is emptied, if a gate had held the table back.
//! 6. When the run ends, the audit tables append `receipt`, and note the commit's sequence.
//!
//! After a kill between 3 and 6, the next run to open the table does the rest before it commits
//! anything of its own; see `recovery`. The revision and the sequence show which steps are done, so
//! none happens twice.

use std::sync::Arc;

use super::audit::RunStatus;
use super::blocking::{Blockage, BlockedRows};
use super::gates::Gate;
use super::pending_write::{Draft, PendingWrite, lost_race};
use super::receipt::Attempt;
use super::table_checks::TableCheck;
use super::{Outcome, Run, Status};
use crate::base::error::Result;
use crate::base::runtime::check_not_stopped;
use crate::lake::{Change, Pending, Snapshot, Staged, TableState};

impl Run {
    /// Publishes a draft, unless a gate holds it back.
    pub fn gate_and_commit(
        &self,
        write: &PendingWrite,
        draft: Draft,
        checks: &[TableCheck],
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let Draft {
            change,
            side_table: side_change,
            state,
            gates: mut row_gates,
            mut rule_rows,
        } = draft;
        for gate in &mut row_gates {
            gate.trip.message = outcome.discreet(&gate.trip.message);
        }
        outcome.hide_values();
        let staged = self.lake.stage(&self.engine, &write.table, change)?;
        outcome.warn_all(write.foreign_input_warnings()?);

        let checks: Vec<&TableCheck> = checks.iter().collect();
        let judgement = self.judge_table(write, &checks, staged.contents(&write.table), &state)?;
        outcome.warn_all(judgement.warnings);
        rule_rows.extend(judgement.rule_rows);
        let mut gates = row_gates.clone();
        gates.extend(Gate::on_whole_table(judgement.trips, &state));

        let passage = self.pass_gates(write, gates)?;
        passage.report(&mut outcome);
        if !passage.tripped.is_empty() {
            let evidence =
                BlockedRows::choose(write, staged, side_change, &row_gates, &passage.tripped);
            let outcome = self.block(
                write,
                Blockage {
                    evidence,
                    state: &state,
                    rule_rows,
                },
                outcome,
            )?;
            self.discard_files(write);
            return Ok(outcome);
        }

        self.check_constraints(write, &staged, side_change.as_ref())?;
        check_not_stopped()?;

        outcome.status = if self.options.dry_run {
            Status::WouldPublish
        } else {
            Status::Published
        };
        if side_change.is_some() {
            outcome.rejects_table = Some(write.table.name.side_table().to_string());
        }
        let attempt = Attempt::of(write, RunStatus::Published, &state, rule_rows);
        let receipt = self.receipt(attempt, &outcome)?;
        let state = TableState {
            revision: self.lake.run_id.clone(),
            forced: passage.accepted,
            accepted: Default::default(),
            pending: side_change.map(|change| pending(write, change)),
            receipt: Some(receipt),
            ..state
        };

        let committed = self.commit_table(write, &staged, state)?;
        let side_table = self.commit_side_table(&committed)?;
        self.audit.add_commit(&committed, side_table.as_deref());
        self.unblock(write, Vec::new())?;

        outcome.version = if self.options.dry_run {
            write.table.version
        } else {
            committed.version
        };
        Ok(outcome)
    }

    /// For a table that was rebuilt only because it reads the clock.
    pub fn commit_if_different(
        &self,
        write: &PendingWrite,
        draft: Draft,
        checks: &[TableCheck],
        outcome: Outcome,
    ) -> Result<Outcome> {
        if !self.gives_same_rows(write, &draft)? {
            return self.gate_and_commit(write, draft, checks, outcome);
        }
        self.discard_files(write);

        let published = &write.table.state;
        let has_new_inputs = draft.state.inputs != published.inputs;
        let amended = has_new_inputs.then(|| TableState {
            inputs: draft.state.inputs,
            lineage: draft.state.lineage,
            ..published.clone()
        });
        self.check_unchanged(write, amended, checks, write.new_outcome())
    }

    /// For a table whose rows stay as they are.
    ///
    /// `amended` is its state, if that must change all the same. Any check may then read something
    /// new; otherwise only those that read the clock can change their verdict.
    pub fn check_unchanged(
        &self,
        write: &PendingWrite,
        amended: Option<TableState>,
        checks: &[TableCheck],
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let table = &write.table;
        let is_amended = amended.is_some();
        let state = amended.as_ref().unwrap_or(&table.state);
        outcome.version = table.version;
        outcome.hide_values();

        let is_due = |check: &&TableCheck| is_amended || check.traits.reads_clock;
        let checks: Vec<&TableCheck> = checks.iter().filter(is_due).collect();
        let judgement = self.judge_table(write, &checks, table.contents(), state)?;
        outcome.warn_all(judgement.warnings);
        let rule_rows = judgement.rule_rows;

        let passage = self.pass_gates(write, Gate::on_whole_table(judgement.trips, state))?;
        passage.report(&mut outcome);
        if !passage.tripped.is_empty() {
            let evidence = BlockedRows::none(write);
            return self.block(
                write,
                Blockage {
                    evidence,
                    state,
                    rule_rows,
                },
                outcome,
            );
        }

        let former_owner = self.other_owner(table);
        let has_new_words = table.exists() && table.state.descriptions != write.spec.descriptions;
        let needs_commit =
            (is_amended || has_new_words || former_owner.is_some()) && !self.options.dry_run;
        if needs_commit && let Some(owner) = former_owner {
            outcome
                .notes
                .push(format!("taken over from the pipeline `{owner}`"));
        }
        let attempt = Attempt::of(write, RunStatus::Unchanged, state, rule_rows);
        let receipt = self.receipt(attempt, &outcome)?;

        if needs_commit {
            let state = TableState {
                forced: passage.accepted,
                receipt: Some(receipt),
                ..state.clone()
            };
            outcome.version = self.commit_state_only(write, state)?.version;
            self.unblock(write, Vec::new())?;
            return Ok(outcome);
        }

        let has_something_to_say = !outcome.warnings.is_empty() || !outcome.gates_forced.is_empty();
        if has_something_to_say || self.clears_failure(&table.name)? {
            self.audit.add_uncommitted(receipt);
        }
        let mut newly_accepted = passage.accepted;
        newly_accepted.retain(|acceptance| !table.state.forced.contains(acceptance));
        self.unblock(write, newly_accepted)?;
        Ok(outcome)
    }

    /// The revision stays, so the tables built on this one see no news.
    fn commit_state_only(&self, write: &PendingWrite, state: TableState) -> Result<Arc<Snapshot>> {
        let table = &write.table;
        let no_change = Change::none(&table.schema, &table.partition_by);
        let staged = self.lake.stage(&self.engine, table, no_change)?;

        let committed = self.commit_table(write, &staged, state)?;
        self.audit
            .add_commit(&committed, write.side_table.as_deref());
        Ok(committed)
    }

    /// The step that decides.
    pub(super) fn commit_table(
        &self,
        write: &PendingWrite,
        staged: &Staged,
        state: TableState,
    ) -> Result<Arc<Snapshot>> {
        let state = TableState {
            pipeline: Some(self.owner_name()),
            descriptions: write.spec.descriptions.clone(),
            ..state
        };
        let committed = self.lake.commit(&write.table, staged, state)?;
        committed.ok_or_else(|| lost_race(&write.table.name))
    }
}

/// The side table's change, which fits only the revision of it that this run read.
pub(super) fn pending(write: &PendingWrite, change: Change) -> Pending {
    let after = match &write.side_table {
        Some(side_table) => side_table.state.revision.clone(),
        None => String::new(),
    };
    Pending { after, change }
}
