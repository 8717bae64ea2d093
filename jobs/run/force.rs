//! Gathers what `--force` has accepted before, for `gates` to decide with.

use super::gates::{self, ForcedInFirstRelease, Gate, Passage};
use super::pending_write::PendingWrite;
use super::{Run, audit};
use crate::base::error::Result;
use crate::base::text::sql_text;
use crate::engine::RegionSets;
use crate::lake::{Acceptance, TableState};

impl Run {
    pub(super) fn pass_gates(&self, write: &PendingWrite, gates: Vec<Gate>) -> Result<Passage> {
        let mut accepted: Vec<Acceptance> = Vec::new();
        for acceptance in states_of(write).flat_map(|state| &state.forced) {
            if !accepted.contains(acceptance) {
                accepted.push(acceptance.clone());
            }
        }

        let is_from_first_release = write.table.state.corrections == 0;
        let older = if is_from_first_release && !gates.is_empty() {
            self.forced_in_first_release(write)?
        } else {
            ForcedInFirstRelease::default()
        };
        Ok(gates::pass(gates, accepted, &older, self.options.force))
    }

    fn forced_in_first_release(&self, write: &PendingWrite) -> Result<ForcedInFirstRelease> {
        let mut older = ForcedInFirstRelease::default();
        for state in states_of(write) {
            older.accepted.extend(state.accepted.iter().cloned());
        }
        if older.accepted.is_empty() {
            return Ok(older);
        }

        let runs = self.open_existing(&audit::runs())?;
        let session = self.session([&runs], Vec::new(), &RegionSets::new())?;
        let name = sql_text(&write.table.name.to_string());
        let rows = session.texts(&format!(
            "select message from audit.runs where forced and table_name = {name} \
             order by finished_at"
        ))?;
        let messages: Vec<String> = rows.into_iter().flatten().flatten().collect();
        older.messages = messages.join("\n");
        Ok(older)
    }
}

/// What was forced while the table got no new version is kept by its blocked table.
fn states_of<'a>(write: &'a PendingWrite) -> impl Iterator<Item = &'a TableState> {
    let tables = std::iter::once(&write.table).chain(&write.blocked);
    tables.map(|table| &table.state)
}
