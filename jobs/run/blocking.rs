//! The blocked table, `NAME_blocked`, which holds the evidence for as long as a gate holds a table
//! back. The table itself is not touched.

use super::audit::{RuleRow, RunStatus};
use super::gates::Gate;
use super::pending_write::PendingWrite;
use super::receipt::Attempt;
use super::{Outcome, Run, Status};
use crate::base::error::{Error, Result};
use crate::base::table_name::{Layer, TableName};
use crate::lake::{Acceptance, BlockedState, Change, Snapshot, Staged, TableState};
use crate::pipeline::rules::Trip;
use crate::storage;

/// A draft that a gate has refused.
pub struct Blockage<'a> {
    pub evidence: BlockedRows,
    /// The state that the table would have had.
    pub state: &'a TableState,
    pub rule_rows: Vec<RuleRow>,
}

/// Files that were written for another table, and go to the blocked table instead.
pub struct BlockedRows {
    written_for: TableName,
    change: Change,
}

impl BlockedRows {
    /// The rejects or unallocated sources, where those tripped the gate. Else the refused table.
    pub fn choose(
        write: &PendingWrite,
        staged: Staged,
        side_change: Option<Change>,
        side_gates: &[Gate],
        trips: &[Trip],
    ) -> BlockedRows {
        let name = &write.table.name;
        let is_tripped = |gate: &Gate| trips.iter().any(|trip| trip.rule == gate.trip.rule);
        let is_about_side_table = name.layer == Layer::Silver || side_gates.iter().any(is_tripped);
        if is_about_side_table && let Some(change) = side_change {
            let change = Change {
                partition_by: change.partition_by,
                ..Change::replacing(&change.schema, change.added)
            };
            return BlockedRows {
                written_for: name.side_table(),
                change,
            };
        }

        let change = Change {
            partition_by: staged.partition_by,
            ..Change::replacing(&staged.schema, staged.added)
        };
        BlockedRows {
            written_for: name.clone(),
            change,
        }
    }

    /// For a gate that trips on rows which are already published.
    pub fn none(write: &PendingWrite) -> BlockedRows {
        let like = write.side_table.as_ref().unwrap_or(&write.table);
        BlockedRows {
            written_for: write.table.name.clone(),
            change: Change::replacing(&like.schema, Vec::new()),
        }
    }
}

impl Run {
    pub(super) fn block(
        &self,
        write: &PendingWrite,
        blockage: Blockage,
        mut outcome: Outcome,
    ) -> Result<Outcome> {
        let Some(blocked) = &write.blocked else {
            return Err(Error::bug("bronze has no gates"));
        };
        outcome.status = Status::Blocked;
        outcome.version = write.table.version;
        if self.options.dry_run {
            return Ok(outcome);
        }

        outcome.rejects_table = Some(blocked.name.to_string());
        let attempt = Attempt::of(
            write,
            RunStatus::Blocked,
            blockage.state,
            blockage.rule_rows,
        );
        let mut receipt = self.receipt(attempt, &outcome)?;
        let held_back: Vec<String> = outcome.gates_tripped.iter().map(Trip::to_string).collect();
        let lineage = &blockage.state.lineage;

        // A rerun that is refused the same way is audited, but writes no evidence again.
        if blocked.state.fingerprint == *lineage && blocked.state.blocked.held_back == held_back {
            receipt.run["rejects_version"] = blocked.state.version.into();
            self.audit.add_uncommitted(receipt);
            return Ok(outcome);
        }

        let state = TableState {
            revision: self.lake.run_id.clone(),
            fingerprint: lineage.clone(),
            settings: blockage.state.settings.clone(),
            sensitive: blockage.state.sensitive.clone(),
            blocked: BlockedState { held_back },
            receipt: Some(receipt),
            ..blocked.state.clone()
        };
        self.commit_evidence(blocked, blockage.evidence, state)?;
        Ok(outcome)
    }

    fn commit_evidence(
        &self,
        blocked: &Snapshot,
        evidence: BlockedRows,
        state: TableState,
    ) -> Result<()> {
        let BlockedRows {
            written_for,
            mut change,
        } = evidence;
        let is_refused_table = written_for == written_for.owner();
        if is_refused_table && !state.sensitive.is_empty() && !change.added.is_empty() {
            let rows = self.lake.added_files(&written_for, &change);
            change.added = self.copy_without_values(rows, &blocked.name, &state.sensitive)?;
        } else {
            let folder = self.lake.table_location(&written_for);
            for file in &change.added {
                storage::rename(&folder.join(&file.path), &blocked.location.join(&file.path))?;
            }
        }

        let committed = self.commit_change(blocked, change, state)?;
        self.audit.add_commit(&committed, None);
        Ok(())
    }

    /// Empties the blocked table. It also keeps `forced`, if the table got no version to hold it.
    pub(super) fn unblock(&self, write: &PendingWrite, forced: Vec<Acceptance>) -> Result<()> {
        let Some(blocked) = &write.blocked else {
            return Ok(());
        };
        let is_blocking = !blocked.state.blocked.held_back.is_empty();
        let has_news = forced
            .iter()
            .any(|acceptance| !blocked.state.forced.contains(acceptance));
        if !is_blocking && !has_news && !blocked.is_damaged {
            return Ok(());
        }

        let schema = if blocked.exists() {
            blocked.schema.clone()
        } else {
            self.lake.last_seen(&write.table.name)?.schema.clone()
        };
        let state = TableState {
            revision: self.lake.run_id.clone(),
            forced,
            ..TableState::default()
        };
        self.commit_change(blocked, Change::replacing(&schema, Vec::new()), state)?;
        Ok(())
    }
}
