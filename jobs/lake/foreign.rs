//! Notices when another tool has written rows to one of our tables.

use serde_json::Value;

use super::delta_log::entry_location;
use super::snapshot::Snapshot;
use crate::base::error::Result;
use crate::storage;

/// What one log entry did to the rows.
#[derive(Debug, PartialEq)]
enum Effect {
    /// A compaction, or a change of settings.
    None,
    /// They are as they were at that version.
    Restored(Option<u64>),
    Changed,
}

impl Snapshot {
    /// Whether the rows are not the ones that our last commit left. OPTIMIZE and RESTORE do not count.
    pub fn has_foreign_rows(&self) -> Result<bool> {
        let state = &self.state;
        let recorded = state
            .rows_committed
            .or((!state.sources.is_empty()).then(|| state.rows()));
        if state.bronze.has_foreign_rows || recorded.is_some_and(|rows| rows != self.rows()) {
            return Ok(true);
        }

        let mut version = self.version.unwrap_or(0);
        while version > state.version {
            // Once the log has expired, only the count above can tell.
            let Some(entry) = storage::read(&entry_location(&self.location, version))? else {
                break;
            };
            version = match effect_of(&entry) {
                Effect::Changed => return Ok(true),
                Effect::None => version - 1,
                // A RESTORE brings back the record of its version too.
                Effect::Restored(to) => to.filter(|to| *to < version).unwrap_or(state.version),
            };
        }
        Ok(false)
    }
}

fn effect_of(entry: &[u8]) -> Effect {
    let mut effect = Effect::None;
    for action in serde_json::Deserializer::from_slice(entry)
        .into_iter::<Value>()
        .map_while(Result::ok)
    {
        let info = &action["commitInfo"];
        if info["operation"] == "RESTORE" {
            let version = &info["operationParameters"]["version"];
            return Effect::Restored(version.as_u64().or_else(|| version.as_str()?.parse().ok()));
        }
        if action["add"]["dataChange"] == true || action["remove"]["dataChange"] == true {
            effect = Effect::Changed;
        }
    }
    effect
}
