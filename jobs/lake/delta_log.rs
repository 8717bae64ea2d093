//! Reads the Delta log and writes its checkpoints, both through delta-rs.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use deltalake::kernel::Add;
use deltalake::logstore::{StorageConfig, default_logstore};
use deltalake::table::state::DeltaTableState;
use deltalake::{DeltaTable, DeltaTableError};
use futures::TryStreamExt;
use object_store::prefix::PrefixStore;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::OWN_FOLDER;
use super::delta_types::delta_schema;
use super::snapshot::{DataFile, RECORD_FILE, Snapshot};
use super::state::TableState;
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::location::Location;
use crate::base::runtime::block_on;
use crate::base::table_name::{Layer, TableName};
use crate::base::values::to_text;
use crate::formats::parquet::ParquetFile;
use crate::storage;

pub const FORMAT_VERSION: u64 = 1;
pub const FORMAT: &str = "medallion.formatVersion";
pub const RECORD: &str = "medallion.record";
pub const SOURCE_TAG: &str = "medallion.source";
pub const CORRECTIONS_TAG: &str = "medallion.corrections";

pub fn entry_location(table: &Location, version: u64) -> Location {
    table.join(&format!("_delta_log/{version:020}.json"))
}

fn explain(location: &Location, error: &DeltaTableError) -> Error {
    let explained = storage::explain(location, error);
    let is_storage = matches!(location, Location::S3 { .. })
        && ["S3", "bucket", "access", "credentials", "request"]
            .iter()
            .any(|word| explained.message.contains(word));
    if is_storage {
        explained
    } else {
        Error::input(format!(
            "its Delta log cannot be read: {}",
            explained.message
        ))
    }
}

/// Any Delta table, through delta-rs. `None` when there is none.
pub fn open_foreign(location: &Location, version: Option<u64>) -> Result<Option<DeltaTable>> {
    if matches!(location, Location::Local(path) if !path.join("_delta_log").is_dir()) {
        return Ok(None);
    }
    let root = storage::object_store(location)?;
    let prefixed = Arc::new(PrefixStore::new(
        root.clone(),
        storage::object_path(location)?,
    ));
    let mut url = location.folder_url()?;
    let config = StorageConfig::default();
    let mut table = DeltaTable::new(if url.path().contains("%25") {
        // delta-rs decodes the URL twice, so it is shown the table's own folder as the root of the store.
        url.set_path("/");
        default_logstore(prefixed.clone(), prefixed, &url, &config)
    } else {
        default_logstore(prefixed, root, &url, &config)
    });
    let loaded = contain_panic(Kind::Input, || {
        Ok(block_on(async {
            match version {
                Some(version) => table.load_version(version).await,
                None => table.load().await,
            }
        }))
    })?;
    match loaded {
        Ok(()) => Ok(Some(table)),
        Err(DeltaTableError::NotATable(_)) if version.is_none() => Ok(None),
        Err(error) => Err(explain(location, &error)),
    }
}

pub fn load(name: &TableName, location: &Location, version: Option<u64>) -> Result<Snapshot> {
    let cure = match name.layer {
        Layer::Bronze => {
            "--full-refresh --drop-missing loads it afresh from the files that are still there"
        }
        Layer::Audit => "move its folder away to start a new one",
        _ => "--full-refresh rebuilds it",
    };
    read_snapshot(name, location, version).map_err(|error| match error.kind {
        Kind::Input if version.is_none() => Error::input(format!("{error}; {cure}")),
        _ => error,
    })
}

fn read_snapshot(name: &TableName, location: &Location, version: Option<u64>) -> Result<Snapshot> {
    let Some(delta) = open_foreign(location, version)? else {
        return Ok(Snapshot::absent(name, location));
    };
    let state = delta
        .snapshot()
        .map_err(|error| explain(location, &error))?;
    let (metadata, protocol) = (
        serde_json::to_value(state.metadata())?,
        serde_json::to_value(state.protocol())?,
    );
    check_format(&metadata, location)?;
    super::protocol::check_readable(&metadata)?;
    let schema = metadata["schemaString"]
        .as_str()
        .and_then(|text| delta_schema::from_json(&serde_json::from_str(text).ok()?));
    #[expect(deprecated, reason = "nothing else gives a file's tags")]
    let mut files: Vec<DataFile> = state
        .log_data()
        .iter()
        .map(|file| data_file(file.add_action(), file.num_records(), location))
        .collect::<Result<_>>()?;
    // We log our own files' paths in one way, and a path with no folder has nothing to escape.
    if files
        .iter()
        .any(|file| file.corrections == 0 && (file.path.contains('/') || !file.is_outdated()))
    {
        let mut spellings = logged_paths(state, location)?;
        for file in &mut files {
            file.logged_path = spellings.remove(&file.path);
        }
    }
    Ok(Snapshot {
        version: Some(state.version()),
        schema: schema.ok_or_else(|| {
            Error::input("it has a column of a type that this release cannot read")
        })?,
        partition_by: state.metadata().partition_columns().to_vec(),
        files,
        // An old version is read only for its rows, and its record may have been cleaned up.
        state: if version.is_some() {
            TableState::default()
        } else {
            read_record(&metadata["configuration"], location)?
        },
        protocol,
        metadata,
        ..Snapshot::absent(name, location)
    })
}

fn check_format(metadata: &Value, location: &Location) -> Result<()> {
    match metadata["configuration"][FORMAT].as_str() {
        Some(version)
            if version
                .parse()
                .is_ok_and(|version: u64| version <= FORMAT_VERSION) =>
        {
            Ok(())
        }
        Some(version) => Err(Error::usage(format!(
            "it has lake format {version}, and this release knows only up to {FORMAT_VERSION}; upgrade medallion-jobs"
        ))),
        None => Err(Error::usage(format!(
            "{location} is a Delta table that medallion-jobs did not write; choose another lake or name"
        ))),
    }
}

/// Each file's path as the log spells it, by its decoded path.
fn logged_paths(state: &DeltaTableState, location: &Location) -> Result<HashMap<String, String>> {
    let mut spellings = HashMap::new();
    for batch in state
        .add_actions_batches(false)
        .map_err(|error| explain(location, &error))?
    {
        let paths = batch
            .column_by_name("path")
            .ok_or_else(|| Error::bug("the log's files have no paths"))?;
        for logged in to_text(paths)?.iter().flatten() {
            spellings.insert(
                percent_decode_str(logged).decode_utf8_lossy().into_owned(),
                logged.to_string(),
            );
        }
    }
    Ok(spellings)
}

fn data_file(add: Add, rows: Option<usize>, table: &Location) -> Result<DataFile> {
    if add.deletion_vector.is_some() || add.path.contains("://") || add.path.starts_with('/') {
        return Err(Error::input(
            "another tool left deletion vectors or outside files in it; rewrite it with that tool's REORG or OPTIMIZE",
        ));
    }
    let rows = match rows {
        Some(rows) => rows as u64,
        None => ParquetFile::open(storage::open(&table.join(&add.path))?)?.rows(),
    };
    let mut tags = add.tags.unwrap_or_default();
    Ok(DataFile {
        path: add.path,
        size: add.size as u64,
        rows,
        partition: add.partition_values.into_iter().collect(),
        source: tags.remove(SOURCE_TAG).flatten(),
        stats: add.stats,
        corrections: tags
            .remove(CORRECTIONS_TAG)
            .flatten()
            .and_then(|number| number.parse().ok())
            .unwrap_or(0),
        logged_path: None,
    })
}

fn read_record(properties: &Value, table: &Location) -> Result<TableState> {
    let lost = |why: &dyn std::fmt::Display| {
        Error::input(format!(
            "its record cannot be read ({why}); restore the table's {OWN_FOLDER} folder"
        ))
    };
    let json = match properties[RECORD_FILE].as_str() {
        Some(file) => {
            storage::read(&table.join(file))?.ok_or_else(|| lost(&format!("{file} is missing")))?
        }
        None => properties[RECORD]
            .as_str()
            .unwrap_or("{}")
            .to_string()
            .into(),
    };
    serde_json::from_slice(&json).map_err(|error| lost(&error))
}

/// Writes a checkpoint, and with `clean_up` removes log entries past the table's retention.
pub fn checkpoint(location: &Location, clean_up: bool) -> Result<()> {
    let Some(table) = open_foreign(location, None)? else {
        return Ok(());
    };
    block_on(deltalake::checkpoints::create_checkpoint(&table, None))
        .map_err(|error| storage::explain(location, &error))?;
    let own = format!("{:020}.checkpoint", table.version().unwrap_or(0));
    storage::sync_folder(&location.join("_delta_log"), &|name| {
        (name.starts_with(&own) && name.ends_with(".parquet")) || name == "_last_checkpoint"
    })?;
    if clean_up {
        block_on(deltalake::checkpoints::cleanup_metadata(&table, None))
            .map_err(|error| storage::explain(location, &error))?;
    }
    Ok(())
}

/// The files that left the table after `since`.
pub fn tombstones(location: &Location, since: DateTime<Utc>) -> Result<HashSet<String>> {
    let Some(table) = open_foreign(location, None)? else {
        return Ok(HashSet::new());
    };
    let removed: Result<Vec<_>, _> = block_on(async {
        table
            .snapshot()?
            .all_tombstones(table.log_store().as_ref())
            .try_collect()
            .await
    });
    let removed = removed.map_err(|error| explain(location, &error))?;
    let recent = removed.iter().filter(|file| {
        file.deletion_timestamp()
            .is_none_or(|time| time > since.timestamp_millis())
    });
    Ok(recent.map(|file| file.path().to_string()).collect())
}
