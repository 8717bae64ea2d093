//! Notices when another tool has written rows to one of our tables.

use serde_json::Value;

use super::names::entry_location;
use super::snapshot::Snapshot;
use crate::base::error::Result;
use crate::storage;

/// What one log entry did to the rows.
#[derive(Debug, PartialEq)]
enum EntryEffect {
    /// A compaction, or a change of settings.
    None,
    /// They are as they were at that version.
    Restored(Option<u64>),
    Changed,
}

impl Snapshot {
    /// Whether the rows are not the ones that our last commit left. OPTIMIZE and RESTORE do not
    /// count.
    pub fn has_foreign_rows(&self) -> Result<bool> {
        if self.state.bronze.has_foreign_rows || self.has_unexpected_row_count() {
            return Ok(true);
        }
        self.log_shows_foreign_rows()
    }

    fn has_unexpected_row_count(&self) -> bool {
        let expected = match self.state.rows_committed {
            Some(rows) => rows,
            None if self.state.sources.is_empty() => return false,
            None => self.state.rows(),
        };
        expected != self.rows()
    }

    /// Goes back through the entries that came after our last commit.
    fn log_shows_foreign_rows(&self) -> Result<bool> {
        let ours = self.state.version;
        let mut version = self.version.unwrap_or(0);
        while version > ours {
            // Once the log has expired, only the count of rows can tell.
            let Some(entry) = storage::read(&entry_location(&self.location, version))? else {
                break;
            };
            version = match effect_of(&entry) {
                EntryEffect::Changed => return Ok(true),
                EntryEffect::None => version - 1,
                // A RESTORE brings back the state of its version too.
                EntryEffect::Restored(to) => to.filter(|to| *to < version).unwrap_or(ours),
            };
        }
        Ok(false)
    }
}

fn effect_of(entry: &[u8]) -> EntryEffect {
    let actions = serde_json::Deserializer::from_slice(entry).into_iter::<Value>();
    let mut effect = EntryEffect::None;
    for action in actions.map_while(Result::ok) {
        let info = &action["commitInfo"];
        // It may list many files, and says so first.
        if info["operation"] == "OPTIMIZE" && effect == EntryEffect::None {
            break;
        }
        if info["operation"] == "RESTORE" {
            let version = &info["operationParameters"]["version"];
            let version = version.as_u64().or_else(|| version.as_str()?.parse().ok());
            return EntryEffect::Restored(version);
        }
        if action["add"]["dataChange"] == true || action["remove"]["dataChange"] == true {
            effect = EntryEffect::Changed;
        }
    }
    effect
}
