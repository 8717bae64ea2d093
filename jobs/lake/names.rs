//! The names by which a lake holds what is ours. They are part of the lake format
//! (docs/table-format.md), which calls a table's state its record.

use crate::base::location::Location;

pub const FORMAT_VERSION: u64 = 2;

/// The folder, in a lake and in each table, for what is ours and not Delta's. Delta tools skip it.
pub const OWN_FOLDER: &str = "_medallion";
/// In a keyed table, for the files that remember deleted keys.
pub const TOMBSTONE_FOLDER: &str = "_medallion/tombstones";
/// In a gold table, the partial aggregates of each source.
pub const PARTIALS_FOLDER: &str = "_medallion/partials";
/// In a bronze table, what each load changed.
pub const LOADS_FOLDER: &str = "_medallion/loads";
/// In a bronze table, the digests of what has been erased.
pub const ERASURES_FOLDER: &str = "_medallion/erasures";
/// On S3, a copy of the latest version.
pub const HEAD_FILE: &str = "_medallion/head.json";
pub const LOG_FOLDER: &str = "_delta_log";
pub const LAST_CHECKPOINT: &str = "_last_checkpoint";

// Table properties.
pub const FORMAT_PROPERTY: &str = "medallion.formatVersion";
pub const STATE_PROPERTY: &str = "medallion.record";
pub const STATE_FILE_PROPERTY: &str = "medallion.recordFile";

// Tags of a data file.
pub const SOURCE_TAG: &str = "medallion.source";
pub const SOURCE_TABLE_TAG: &str = "medallion.sourceTable";
pub const KEYS_TAG: &str = "medallion.keys";
pub const CORRECTIONS_TAG: &str = "medallion.corrections";

pub fn entry_location(table: &Location, version: u64) -> Location {
    table.join(&format!("{LOG_FOLDER}/{version:020}.json"))
}

/// Relative to the table.
pub fn state_file(run_id: &str, version: u64) -> String {
    format!("{OWN_FOLDER}/record-{run_id}-{version}.json")
}

pub fn is_state_file(path: &str) -> bool {
    path.starts_with(&format!("{OWN_FOLDER}/record-"))
}

/// A page of the ledger, relative to the table.
pub fn ledger_file(run_id: &str, version: u64) -> String {
    format!("{OWN_FOLDER}/ledger-{run_id}-{version}.json")
}

pub fn is_ledger_file(path: &str) -> bool {
    path.starts_with(&format!("{OWN_FOLDER}/ledger-")) && path.ends_with(".json")
}
