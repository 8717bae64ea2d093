//! The files of a table's log: which version stood when, and the removal of old ones.
//!
//! Invariant: old files go oldest first, and only behind a checkpoint. So a kill leaves a whole log.

use std::collections::HashSet;
use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::names::LOG_FOLDER;
use super::snapshot::Snapshot;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage::{self, Entry};

/// By default, checkpoints forget a removed file after a week.
const REMEMBERED: TimeDelta = TimeDelta::days(6);

pub struct LogFiles(Vec<LogFile>);

struct LogFile {
    version: u64,
    /// What follows the version in its name.
    ending: String,
    entry: Entry,
}

/// Who made a commit, and when.
pub struct CommitStamp {
    pub time: DateTime<Utc>,
    pub run_id: Option<String>,
}

pub enum PastVersion {
    Found(u64),
    NotYetMade,
    Removed,
}

impl LogFiles {
    pub fn list(table: &Location) -> Result<LogFiles> {
        let folder = table.join(LOG_FOLDER);
        let mut files = Vec::new();
        for entry in storage::list(&folder, &|_| false)? {
            let name = entry.location.relative_to(&folder);
            if let Some((number, ending)) = name.split_once('.')
                && let Ok(version) = number.parse()
            {
                let ending = ending.to_string();
                files.push(LogFile {
                    version,
                    ending,
                    entry,
                });
            }
        }
        files.sort_by_key(|file| file.version);
        Ok(LogFiles(files))
    }

    fn commits(&self) -> impl DoubleEndedIterator<Item = &LogFile> {
        self.0.iter().filter(|file| file.ending == "json")
    }

    /// Removes what no version since the cutoff needs.
    pub fn cut(&self, cutoff: DateTime<Utc>) -> Result<()> {
        let Some(standing) = self.commits().rfind(|file| file.entry.modified < cutoff) else {
            return Ok(());
        };
        let is_base = |file: &&LogFile| {
            file.ending == "checkpoint.parquet" && file.version <= standing.version
        };
        self.0
            .iter()
            .rfind(is_base)
            .map_or(Ok(()), |base| self.remove_before(base.version))
    }

    pub(super) fn remove_before(&self, checkpoint: u64) -> Result<()> {
        for file in self.0.iter().take_while(|file| file.version < checkpoint) {
            storage::delete(&file.entry.location)?;
        }
        Ok(())
    }

    /// The data files that left the table after the cutoff, too long ago for its checkpoints to know.
    pub fn forgotten_removals(&self, cutoff: DateTime<Utc>) -> Result<HashSet<String>> {
        let forgotten = cutoff..Utc::now() - REMEMBERED;
        let mut paths = HashSet::new();
        for file in self
            .commits()
            .filter(|file| forgotten.contains(&file.entry.modified))
        {
            for action in file.actions()? {
                let path = action["remove"]["path"].as_str();
                paths.extend(
                    path.map(|path| percent_decode_str(path).decode_utf8_lossy().into_owned()),
                );
            }
        }
        Ok(paths)
    }

    /// The last of the first versions, for all of which `had_happened` holds.
    pub fn last_version(&self, had_happened: &dyn Fn(&CommitStamp) -> bool) -> Result<PastVersion> {
        let commits: Vec<&LogFile> = self.commits().collect();
        let mut unknown = 0..commits.len();
        while !unknown.is_empty() {
            let middle = unknown.start.midpoint(unknown.end);
            if had_happened(&commits[middle].stamp()?) {
                unknown.start = middle + 1;
            } else {
                unknown.end = middle;
            }
        }
        Ok(match (commits[..unknown.start].last(), commits.first()) {
            (Some(last), _) => PastVersion::Found(last.version),
            (None, Some(first)) if first.version > 0 => PastVersion::Removed,
            _ => PastVersion::NotYetMade,
        })
    }
}

impl LogFile {
    fn actions(&self) -> Result<Vec<Value>> {
        let text = storage::read(&self.entry.location)?.unwrap_or_default();
        let actions = serde_json::Deserializer::from_slice(&text).into_iter();
        Ok(actions.map_while(Result::ok).collect())
    }

    fn stamp(&self) -> Result<CommitStamp> {
        let actions = self.actions()?;
        let info = actions
            .iter()
            .find_map(|action| action.get("commitInfo"))
            .unwrap_or(&Value::Null);
        let time = info["timestamp"]
            .as_i64()
            .and_then(DateTime::from_timestamp_millis);
        Ok(CommitStamp {
            time: time.unwrap_or(self.entry.modified),
            run_id: info["runId"].as_str().map(String::from),
        })
    }
}

impl Snapshot {
    /// What `delta.logRetentionDuration` asks for, if it is set.
    pub fn log_retention(&self) -> Option<Duration> {
        let written = self.metadata["configuration"]["delta.logRetentionDuration"].as_str()?;
        humantime::parse_duration(
            &written
                .to_lowercase()
                .replace("interval", "")
                .replace(' ', ""),
        )
        .ok()
    }
}
