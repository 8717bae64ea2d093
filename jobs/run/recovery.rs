//! What follows a table's commit. The run that made it does this, or after a kill the next one.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Run;
use super::pending_write::lost_race;
use crate::base::error::Result;
use crate::lake::{Change, Pending, Snapshot, TableState};
use crate::storage;

/// Each attempt is lost only to another run's commit, such as a compaction.
const MOST_ATTEMPTS: usize = 20;

#[derive(Debug, PartialEq)]
enum SideTableStep {
    Done,
    Due,
    /// It is neither where the change starts nor where it ends.
    OutOfStep,
}

fn side_table_step(revision: &str, after: &str, side_revision: &str) -> SideTableStep {
    if side_revision == revision {
        SideTableStep::Done
    } else if side_revision == after {
        SideTableStep::Due
    } else {
        SideTableStep::OutOfStep
    }
}

impl Run {
    /// Finishes what the table's last commit left owing. Gives its side table, if it has one.
    pub fn recover(&self, table: &Snapshot) -> Result<Option<Arc<Snapshot>>> {
        let side_table = self.commit_side_table(table)?;
        self.audit
            .recover(&self.lake, &self.engine, table, side_table.as_deref())?;
        Ok(side_table)
    }

    /// Brings the side table in step with `table`. If that cannot be done, it is given as it is,
    /// and the job rebuilds both.
    pub(super) fn commit_side_table(&self, table: &Snapshot) -> Result<Option<Arc<Snapshot>>> {
        let Some(Pending { after, change }) = &table.state.pending else {
            return Ok(None);
        };
        let name = table.name.side_table();

        for _ in 0..MOST_ATTEMPTS {
            let side_table = self.lake.open(&name)?;
            let step = side_table_step(&table.state.revision, after, &side_table.state.revision);
            if step == SideTableStep::Done {
                return Ok(Some(side_table));
            }
            if step == SideTableStep::OutOfStep || !self.has_files(table, &side_table, change)? {
                self.check_not_overtaken(table)?;
                return Ok(Some(side_table));
            }

            let staged = self.lake.stage(&self.engine, &side_table, change.clone())?;
            let committed =
                self.lake
                    .commit(&side_table, &staged, side_table_state(&table.state))?;
            if committed.is_some() {
                return Ok(committed);
            }
        }
        Err(lost_race(&name))
    }

    /// Until they are committed, another tool's vacuum may take a killed run's files for litter.
    fn has_files(&self, table: &Snapshot, side_table: &Snapshot, change: &Change) -> Result<bool> {
        if table.state.revision == self.lake.run_id {
            return Ok(true);
        }
        for file in &change.added {
            if storage::stat(&side_table.location.join(&file.path))?.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A side table also looks out of step when a later run has moved both tables on.
    fn check_not_overtaken(&self, table: &Snapshot) -> Result<()> {
        let latest = self.lake.open_afresh(&table.name)?;
        if latest.state.revision != table.state.revision {
            return Err(lost_race(&table.name));
        }
        Ok(())
    }
}

fn side_table_state(owner: &TableState) -> TableState {
    let mut sources = BTreeMap::new();
    for (name, source) in &owner.sources {
        if let Some(rejected) = source.rejected() {
            sources.insert(name.clone(), rejected.into());
        }
    }
    TableState {
        revision: owner.revision.clone(),
        settings: owner.settings.clone(),
        sensitive: owner.sensitive.clone(),
        sources,
        ..TableState::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_side_table_takes_a_change_once_and_only_where_it_fits() {
        assert_eq!(
            side_table_step("run 2", "run 1", "run 1"),
            SideTableStep::Due
        );
        assert_eq!(
            side_table_step("run 2", "run 1", "run 2"),
            SideTableStep::Done
        );
        assert_eq!(
            side_table_step("run 2", "run 1", ""),
            SideTableStep::OutOfStep
        );
        assert_eq!(side_table_step("run 1", "", ""), SideTableStep::Due);
    }
}
