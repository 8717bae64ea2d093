//! Removes every trace of a table's earlier versions.

use std::collections::HashSet;

use super::Run;
use super::pending_write::lost_race;
use crate::base::error::Result;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::Mentions;
use crate::lake::{LoadRecord, TableState};

const MOST_ATTEMPTS: usize = 10;

impl Run {
    /// `erased` is hidden in the messages that the table's state holds.
    pub fn purge(&self, name: &TableName, erased: &Mentions) -> Result<()> {
        for _ in 0..MOST_ATTEMPTS {
            let table = self.lake.open(name)?;
            self.recover(&table)?;

            let mut spared = HashSet::new();
            if name.layer == Layer::Bronze {
                let records = LoadRecord::restorable(&table.location)?.into_values();
                spared.extend(
                    records
                        .flat_map(|record| record.files)
                        .map(|file| file.path),
                );
            }
            if self
                .lake
                .purge(&self.engine, &table, settled(&table.state, erased), &spared)?
            {
                return Ok(());
            }
        }
        Err(lost_race(name))
    }
}

/// Without what its last commit owed, which has been paid.
fn settled(state: &TableState, erased: &Mentions) -> TableState {
    let mut state = TableState {
        pending: None,
        receipt: None,
        ..state.clone()
    };
    let failures = state
        .audit
        .failures
        .values_mut()
        .flat_map(|by_table| by_table.values_mut());
    for message in failures.chain(&mut state.blocked.held_back) {
        *message = erased.hidden_in(message);
    }
    state
}
