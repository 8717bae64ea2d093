//! Reads the Delta log and writes its checkpoints, both through delta-rs.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use chrono::{DateTime, Utc};
use deltalake::checkpoints::create_checkpoint;
use deltalake::kernel::Add;
use deltalake::logstore::{LogStoreRef, StorageConfig, default_logstore};
use deltalake::table::state::DeltaTableState;
use deltalake::{DeltaTable, DeltaTableError};
use futures::TryStreamExt;
use object_store::prefix::PrefixStore;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::data_file::DataFile;
use super::delta_types::delta_schema;
use super::names::{
    CORRECTIONS_TAG, FORMAT_PROPERTY, FORMAT_VERSION, KEYS_TAG, LAST_CHECKPOINT, LOG_FOLDER,
    SOURCE_TABLE_TAG, SOURCE_TAG,
};
use super::protocol::{check_readable, logged_schema};
use super::snapshot::Snapshot;
use super::state_store::{self, OpenedState};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::identity::SourceId;
use crate::base::location::Location;
use crate::base::runtime::block_on;
use crate::base::table_name::{Layer, TableName};
use crate::base::values::to_text;
use crate::formats::parquet::ParquetFile;
use crate::storage;

pub const CHECKPOINT_INTERVAL: u64 = 20;

/// Any Delta table, through delta-rs. `None` when there is none.
pub fn open_foreign(location: &Location, version: Option<u64>) -> Result<Option<DeltaTable>> {
    if matches!(location, Location::Local(path) if !path.join(LOG_FOLDER).is_dir()) {
        return Ok(None);
    }

    let mut table = DeltaTable::new(log_store(location)?);
    let loaded = contain_panic(Kind::Input, || match version {
        Some(version) => Ok(block_on(table.load_version(version))),
        None => Ok(block_on(table.load())),
    })?;
    match loaded {
        Ok(()) => Ok(Some(table)),
        Err(DeltaTableError::NotATable(_)) if version.is_none() => Ok(None),
        Err(error) => Err(unreadable_log(location, &error)),
    }
}

fn log_store(location: &Location) -> Result<LogStoreRef> {
    let mut root = storage::object_store(location)?;
    let folder = storage::object_path(location)?;
    let prefixed = Arc::new(PrefixStore::new(root.clone(), folder));
    let mut url = location.folder_url()?;

    // delta-rs decodes the URL twice. So a table with a `%` in its path is shown to it as the root
    // of the store.
    if url.path().contains("%25") {
        url.set_path("/");
        root = prefixed.clone();
    }
    let config = StorageConfig::default();
    Ok(default_logstore(prefixed, root, &url, &config))
}

fn unreadable_log(location: &Location, error: &DeltaTableError) -> Error {
    let explained = storage::explain(location, error);
    if storage::is_s3_at_fault(location, &explained) {
        return explained;
    }
    Error::input(format!("its Delta log cannot be read: {explained}"))
}

/// One of our tables, at `version` or else as it is now.
pub fn load(name: &TableName, location: &Location, version: Option<u64>) -> Result<Snapshot> {
    match read_snapshot(name, location, version) {
        Err(error) if error.kind == Kind::Input && version.is_none() => {
            let cure = cure_for_damage(name.layer);
            Err(Error::input(format!("{error}; {cure}")))
        }
        result => result,
    }
}

fn cure_for_damage(layer: Layer) -> &'static str {
    match layer {
        Layer::Bronze => {
            "--full-refresh --drop-missing loads it afresh from the files that are still there"
        }
        Layer::Audit => "move its folder away to start a new one",
        _ => "--full-refresh rebuilds it",
    }
}

fn read_snapshot(name: &TableName, location: &Location, version: Option<u64>) -> Result<Snapshot> {
    let Some(table) = open_foreign(location, version)? else {
        return Ok(Snapshot::absent(name, location));
    };
    let log = table
        .snapshot()
        .map_err(|error| unreadable_log(location, &error))?;

    let metadata = serde_json::to_value(log.metadata())?;
    let protocol = serde_json::to_value(log.protocol())?;
    check_format(&metadata, location)?;
    check_readable(&metadata)?;

    let contents = LogContents {
        version: log.version(),
        metadata,
        protocol,
        partition_by: log.metadata().partition_columns().to_vec(),
        files: read_files(log, location)?,
    };
    // An old version is read only for its rows, and its state may have been cleaned up.
    snapshot_of(name, location, contents, version.is_none())
}

/// What a log says of one version.
pub struct LogContents {
    pub version: u64,
    pub metadata: Value,
    pub protocol: Value,
    pub partition_by: Vec<String>,
    pub files: Vec<DataFile>,
}

pub fn snapshot_of(
    name: &TableName,
    location: &Location,
    log: LogContents,
    with_state: bool,
) -> Result<Snapshot> {
    check_format(&log.metadata, location)?;
    let schema = read_schema(&log.metadata)?;
    let OpenedState { state, pages } = if with_state {
        state_store::read(&log.metadata["configuration"], location)?
    } else {
        OpenedState::default()
    };

    Ok(Snapshot {
        version: Some(log.version),
        schema,
        partition_by: log.partition_by,
        files: log.files,
        state,
        ledger: pages,
        protocol: log.protocol,
        metadata: log.metadata,
        checkpoint: log.version - log.version % CHECKPOINT_INTERVAL,
        ..Snapshot::absent(name, location)
    })
}

fn check_format(metadata: &Value, location: &Location) -> Result<()> {
    let Some(version) = metadata["configuration"][FORMAT_PROPERTY].as_str() else {
        return Err(Error::usage(format!(
            "{location} is a Delta table that medallion-jobs did not write; choose another lake \
             or name"
        )));
    };
    match version.parse() {
        Ok(0..=FORMAT_VERSION) => Ok(()),
        _ => Err(Error::usage(format!(
            "it has lake format {version}, and this release knows only up to {FORMAT_VERSION}; \
             upgrade medallion-jobs"
        ))),
    }
}

fn read_schema(metadata: &Value) -> Result<SchemaRef> {
    delta_schema::from_json(&logged_schema(metadata))
        .ok_or_else(|| Error::input("it has a column of a type that this release cannot read"))
}

fn read_files(log: &DeltaTableState, table: &Location) -> Result<Vec<DataFile>> {
    let mut files = Vec::new();
    for file in log.log_data().iter() {
        #[expect(deprecated, reason = "nothing else gives a file's tags")]
        let add = file.add_action();
        files.push(data_file(add, file.num_records(), table)?);
    }

    if files.iter().any(may_be_spelled_otherwise) {
        let mut spellings = logged_paths(log, table)?;
        for file in &mut files {
            file.logged_path = spellings.remove(&file.path);
        }
    }
    Ok(files)
}

/// We log our own files' paths in one way, and those of release 0.1 that have no folder
/// have nothing to escape.
fn may_be_spelled_otherwise(file: &DataFile) -> bool {
    file.corrections == 0 && (file.path.contains('/') || !file.is_outdated())
}

/// Each file's path as the log spells it, by its decoded path.
fn logged_paths(log: &DeltaTableState, table: &Location) -> Result<HashMap<String, String>> {
    let batches = log
        .add_actions_batches(false)
        .map_err(|error| unreadable_log(table, &error))?;

    let mut spellings = HashMap::new();
    for batch in batches {
        let paths = batch
            .column_by_name("path")
            .ok_or_else(|| Error::bug("the log's files have no paths"))?;
        for logged in to_text(paths)?.iter().flatten() {
            let decoded = percent_decode_str(logged).decode_utf8_lossy();
            spellings.insert(decoded.into_owned(), logged.to_string());
        }
    }
    Ok(spellings)
}

fn data_file(add: Add, logged_rows: Option<usize>, table: &Location) -> Result<DataFile> {
    let is_outside = add.path.contains("://") || add.path.starts_with('/');
    if add.deletion_vector.is_some() || is_outside {
        return Err(Error::input(
            "another tool left deletion vectors or outside files in it; rewrite it with that \
             tool's REORG or OPTIMIZE",
        ));
    }

    let rows = match logged_rows {
        Some(rows) => rows as u64,
        None => ParquetFile::open(storage::open(&table.join(&add.path))?)?.rows(),
    };
    let mut tags = add.tags.unwrap_or_default();
    let source_table = tags.remove(SOURCE_TABLE_TAG).flatten();
    let source_file = tags.remove(SOURCE_TAG).flatten();
    let source = source_file.map(|file| SourceId::new(source_table.as_deref(), Some(&file)));
    let keys = tags.remove(KEYS_TAG).flatten();
    let corrections = tags.remove(CORRECTIONS_TAG).flatten();
    Ok(DataFile {
        path: add.path,
        size: add.size as u64,
        rows,
        partition: add.partition_values.into_iter().collect(),
        source,
        keys: keys.and_then(|text| text.parse().ok()),
        stats: add.stats,
        corrections: corrections.and_then(|text| text.parse().ok()).unwrap_or(0),
        logged_path: None,
    })
}

pub fn has_checkpoint(location: &Location) -> Result<bool> {
    Ok(storage::stat(&location.join(LOG_FOLDER).join(LAST_CHECKPOINT))?.is_some())
}

/// Of that version, or else of the latest.
pub fn checkpoint(location: &Location, version: Option<u64>) -> Result<()> {
    let Some(table) = open_foreign(location, version)? else {
        return Ok(());
    };
    let explain = |error: DeltaTableError| storage::explain(location, &error);

    block_on(create_checkpoint(&table, None)).map_err(explain)?;

    // delta-rs does not sync, and the checkpoint must be durable before any entry goes.
    let prefix = format!("{:020}.checkpoint", table.version().unwrap_or(0));
    storage::sync_folder(&location.join(LOG_FOLDER), &|name| {
        (name.starts_with(&prefix) && name.ends_with(".parquet")) || name == LAST_CHECKPOINT
    })
}

/// The files that left the table after `since`, as far as its checkpoints remember.
pub fn tombstones(location: &Location, since: DateTime<Utc>) -> Result<HashSet<String>> {
    let Some(table) = open_foreign(location, None)? else {
        return Ok(HashSet::new());
    };
    let removed: Result<Vec<_>, _> = block_on(async {
        let store = table.log_store();
        let tombstones = table.snapshot()?.all_tombstones(store.as_ref());
        tombstones.try_collect().await
    });

    let mut recent = HashSet::new();
    for file in removed.map_err(|error| unreadable_log(location, &error))? {
        let removed_at = file.deletion_timestamp();
        if removed_at.is_none_or(|time| time > since.timestamp_millis()) {
            recent.insert(file.path().to_string());
        }
    }
    Ok(recent)
}
