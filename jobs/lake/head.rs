//! A copy of a table's latest version in one file. Replaying a log takes a request for each entry,
//! and time for each file that the table has lately had; this takes two requests.
//!
//! Invariant: it is used only while the log's files, from its last checkpoint on, are the very ones
//! that it was made beside. It may be lost, torn or stale at any time.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::data_file::DataFile;
use super::delta_log::{self, LogContents};
use super::names::{HEAD_FILE, LOG_FOLDER, entry_location};
use super::snapshot::Snapshot;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::base::text::fingerprint;
use crate::storage;

#[derive(Serialize, Deserialize)]
struct Head {
    version: u64,
    /// Of the log.
    stamp: String,
    checkpoint: u64,
    metadata: Value,
    protocol: Value,
    partition_by: Vec<String>,
    files: Vec<DataFile>,
}

/// `None` if the log must be read.
pub fn read(name: &TableName, table: &Location) -> Result<Option<Snapshot>> {
    let json = storage::read(&table.join(HEAD_FILE))?;
    let Some(head) = json.and_then(|json| serde_json::from_slice::<Head>(&json).ok()) else {
        let has_log = !storage::list(&table.join(LOG_FOLDER), &|_| false)?.is_empty();
        return Ok((!has_log).then(|| Snapshot::absent(name, table)));
    };
    if stamp_if_last(table, head.checkpoint, head.version)? != Some(head.stamp) {
        return Ok(None);
    }

    let contents = LogContents {
        version: head.version,
        metadata: head.metadata,
        protocol: head.protocol,
        partition_by: head.partition_by,
        files: head.files,
    };
    // The log's own reader says best what is wrong.
    let snapshot = delta_log::snapshot_of(name, table, contents, true).ok();
    Ok(snapshot.map(|snapshot| Snapshot {
        checkpoint: head.checkpoint,
        ..snapshot
    }))
}

pub fn write(table: &Snapshot) -> Result<()> {
    let version = table.version.unwrap_or(0);
    let Some(stamp) = stamp_if_last(&table.location, table.checkpoint, version)? else {
        return Ok(());
    };
    let head = Head {
        version,
        stamp,
        checkpoint: table.checkpoint,
        metadata: table.metadata.clone(),
        protocol: table.protocol.clone(),
        partition_by: table.partition_by.clone(),
        files: table.files.clone(),
    };
    storage::put_cache(&table.location.join(HEAD_FILE), serde_json::to_vec(&head)?)
}

/// `None` unless the log ends at `version`.
fn stamp_if_last(table: &Location, checkpoint: u64, version: u64) -> Result<Option<String>> {
    let mut stamps = BTreeMap::new();
    for entry in storage::list_after(&table.join(LOG_FOLDER), &format!("{checkpoint:020}"))? {
        stamps.insert(entry.location.file_name(), entry.stamp);
    }

    let is_entry = |name: &&String| name.starts_with(char::is_numeric) && name.ends_with(".json");
    let is_last =
        stamps.keys().rfind(is_entry) == Some(&entry_location(table, version).file_name());
    Ok(is_last.then(|| fingerprint(&stamps)))
}
