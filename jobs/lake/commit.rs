//! Writes a table's next log entry.
//!
//! Invariant: an entry lands at exactly the version after the one that the job read, or not at
//! all, and holds nothing that we could not read back. delta-rs's own commit retries on top of a
//! competing run, and never syncs.

use std::sync::Arc;

use chrono::Utc;

use super::catalog::Lake;
use super::data_file::total_rows;
use super::delta_log::{CHECKPOINT_INTERVAL, checkpoint, has_checkpoint};
use super::discretion;
use super::head;
use super::log_entry;
use super::names::{LOG_FOLDER, OWN_FOLDER, entry_location};
use super::protocol;
use super::snapshot::Snapshot;
use super::staging::Staged;
use super::state::TableState;
use super::state_store;
use crate::base::error::{Error, Kind, Result};
use crate::storage;

/// Without a checkpoint, every reader would go through that many files twice, for nothing.
const MANY_REMOVALS: usize = 1000;

impl Lake {
    /// Commits on top of `base`. Gives `None` when another writer got there first; after an error,
    /// the commit may or may not have landed.
    pub fn commit(
        &self,
        base: &Snapshot,
        staged: &Staged,
        mut state: TableState,
    ) -> Result<Option<Arc<Snapshot>>> {
        let removes_rows = staged.changes_data && !staged.removed.is_empty();
        base.check_accepts(removes_rows)?;
        self.begin_writing()?;

        discretion::drop_listed_bounds(&mut state);
        let has_new_marks = state.sensitive != base.state.sensitive;
        let staying = staged.files_staying(base).filter(|_| has_new_marks);
        let staged = &discretion::without_sensitive_bounds(staged, staying, &state.sensitive);

        let mut next = next_snapshot(base, staged, state);
        if self.is_dry_run() {
            next.location = staged.location.clone();
            return Ok(Some(self.remember(next)));
        }

        let now = Utc::now().timestamp_millis();
        next.protocol = protocol::needed_for(&staged.schema, &base.protocol);
        next.metadata = log_entry::metadata_after(base, staged, &next.state.descriptions, now)?;
        if staged.changes_data {
            let stored = state_store::write(base, &next.state, &self.run_id)?;
            next.metadata = log_entry::with_state(next.metadata, stored.property)?;
            next.ledger = stored.pages;
        }
        let entry = log_entry::text(base, &next, staged, &self.run_id, now);

        self.distrust(&base.name);
        if base.is_damaged {
            self.set_log_aside(base)?;
        }
        if self.has_been_cut_past(base)? {
            return Ok(None);
        }
        let has_landed = self.put_entry(base, entry)?;
        if !has_landed {
            return Ok(None);
        }

        // Neither can fail the commit, as the log is whole without them.
        if let Err(error) = self.checkpoint_if_due(&mut next, staged) {
            tracing::warn!("{}: no checkpoint was written: {error}", base.name);
        }
        if let Err(error) = head::write(&next) {
            tracing::debug!("{}: its head was not written: {error}", base.name);
        }
        Ok(Some(self.remember(next)))
    }

    fn checkpoint_if_due(&self, table: &mut Snapshot, staged: &Staged) -> Result<()> {
        let version = table.version.unwrap_or(0);
        let entries = version.saturating_sub(table.checkpoint);
        let is_overdue =
            entries >= 2 * CHECKPOINT_INTERVAL || staged.removed.len() >= MANY_REMOVALS;
        if (entries >= CHECKPOINT_INTERVAL || is_overdue) && self.take_turn_to_tidy(is_overdue) {
            table.checkpoint = version;
            checkpoint(&table.location, None)?;
        }
        Ok(())
    }

    /// The newest entry goes first, so that a kill leaves an earlier version and never a log with
    /// a hole.
    fn set_log_aside(&self, table: &Snapshot) -> Result<()> {
        let log = table.location.join(LOG_FOLDER);
        let aside = format!("{OWN_FOLDER}/damaged-log-{}", self.run_id);
        let aside = table.location.join(&aside);

        let mut names: Vec<String> = storage::list(&log, &|_| true)?
            .iter()
            .map(|entry| entry.location.relative_to(&log))
            .collect();
        names.sort();
        for name in names.iter().rev() {
            storage::rename(&log.join(name), &aside.join(name))?;
        }
        Ok(())
    }

    /// Once old entries have been removed, the version after `base` may be free again although the
    /// table has moved on.
    fn has_been_cut_past(&self, base: &Snapshot) -> Result<bool> {
        let Some(version) = base.version else {
            return Ok(!base.is_damaged && has_checkpoint(&base.location)?);
        };
        if storage::stat(&entry_location(&base.location, version))?.is_some() {
            return Ok(false);
        }
        Ok(self.open_version(&base.name, None)?.version != base.version)
    }

    /// Gives whether the entry after `base` is ours.
    fn put_entry(&self, base: &Snapshot, entry: String) -> Result<bool> {
        let location = entry_location(&base.location, base.next_version());
        self.note_commit_sent(&base.name);
        let outcome = storage::put_new(&location, entry.clone());
        if matches!(outcome, Ok(true)) {
            return Ok(true);
        }

        // A reply can be lost after the entry was stored, so what counts is whose is there.
        match storage::read(&location)? {
            Some(stored) if stored == entry => Ok(true),
            Some(_) => {
                self.note_commit_lost(&base.name);
                Ok(false)
            }
            None => {
                // Either the put failed, or the store refused it for one that has not landed yet.
                outcome?;
                let problem = format!("{}: a competing commit is under way", base.name);
                Err(Error::new(Kind::Conflict, problem))
            }
        }
    }
}

/// The table after the commit, still with the protocol and metadata of `base`.
fn next_snapshot(base: &Snapshot, staged: &Staged, mut state: TableState) -> Snapshot {
    let version = base.next_version();
    let files = staged.files_after(base);
    if staged.changes_data {
        state.version = version;
        state.sequence = version + 1;
        state.rows_committed = Some(total_rows(&files));
    }
    Snapshot {
        version: Some(version),
        schema: staged.schema.clone(),
        partition_by: staged.partition_by.clone(),
        files,
        state,
        ledger: base.ledger.clone(),
        metadata: base.metadata.clone(),
        protocol: base.protocol.clone(),
        checkpoint: base.checkpoint,
        ..Snapshot::absent(&base.name, &base.location)
    }
}
