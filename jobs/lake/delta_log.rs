//! The Delta log. delta-rs reads it and writes checkpoints. We write each entry ourselves, at exactly the
//! next version, because its commit path retries on top of a competing run and never syncs.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use deltalake::kernel::{Action, Add, Remove};
use deltalake::logstore::{StorageConfig, default_logstore};
use deltalake::{DeltaTable, DeltaTableError};
use futures::TryStreamExt;
use object_store::prefix::PrefixStore;
use serde_json::{Value, json};

use super::change::Staged;
use super::delta_types::delta_schema;
use super::record::Record;
use super::table::{DataFile, Table};
use super::{Lake, OWN_FOLDER};
use crate::error::{Error, Kind, Result, contain_panic};
use crate::formats::parquet::ParquetFile;
use crate::location::Location;
use crate::runtime::block_on;
use crate::storage;
use crate::table_name::TableName;

const FORMAT_VERSION: u64 = 1;
const FORMAT: &str = "medallion.formatVersion";
const RECORD: &str = "medallion.record";
pub const RECORD_FILE: &str = "medallion.recordFile";
const SOURCE_TAG: &str = "medallion.source";
const LARGEST_INLINE_RECORD: usize = 32 << 10;
const CHECKPOINT_INTERVAL: u64 = 20;

pub fn entry_location(table: &Location, version: u64) -> Location {
    table.join(&format!("_delta_log/{version:020}.json"))
}

fn explain(location: &Location, error: &DeltaTableError) -> Error {
    let explained = storage::explain(location, error);
    let is_storage = matches!(location, Location::S3 { .. })
        && ["S3", "bucket", "access", "credentials", "request"].iter().any(|word| explained.message.contains(word));
    if is_storage { explained } else { Error::input(format!("its Delta log cannot be read: {}", explained.message)) }
}

/// Any Delta table, through delta-rs. `None` when there is none.
pub fn open_foreign(location: &Location, version: Option<u64>) -> Result<Option<DeltaTable>> {
    if matches!(location, Location::Local(path) if !path.join("_delta_log").is_dir()) {
        return Ok(None);
    }
    let root = storage::object_store(location)?;
    let prefixed = Arc::new(PrefixStore::new(root.clone(), storage::object_path(location)?));
    let mut table =
        DeltaTable::new(default_logstore(prefixed, root, &location.folder_url()?, &StorageConfig::default()));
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

pub fn load(name: &TableName, location: &Location, version: Option<u64>) -> Result<Table> {
    let Some(delta) = open_foreign(location, version)? else { return Ok(Table::absent(name, location)) };
    let state = delta.snapshot().map_err(|error| explain(location, &error))?;
    let (metadata, protocol) = (serde_json::to_value(state.metadata())?, serde_json::to_value(state.protocol())?);
    check_format(&metadata, location)?;
    check_protocol(&protocol)?;
    let schema =
        metadata["schemaString"].as_str().and_then(|text| delta_schema::from_json(&serde_json::from_str(text).ok()?));
    #[expect(deprecated, reason = "nothing else gives a file's tags")]
    let files = state
        .log_data()
        .iter()
        .map(|file| data_file(file.add_action(), file.num_records(), location))
        .collect::<Result<_>>()?;
    Ok(Table {
        version: Some(state.version()),
        schema: schema.ok_or_else(|| Error::input("it has a column of a type that this release cannot read"))?,
        partition_by: state.metadata().partition_columns().to_vec(),
        files,
        // An old version is read only for its rows, and its record may have been cleaned up.
        record: if version.is_some() { Record::default() } else { read_record(&metadata["configuration"], location)? },
        allows_zoneless: protocol.to_string().contains("timestampNtz"),
        metadata,
        ..Table::absent(name, location)
    })
}

fn check_format(metadata: &Value, location: &Location) -> Result<()> {
    match metadata["configuration"][FORMAT].as_str() {
        Some(version) if version.parse().is_ok_and(|version: u64| version <= FORMAT_VERSION) => Ok(()),
        Some(version) => Err(Error::usage(format!(
            "it has lake format {version}, and this release knows only up to {FORMAT_VERSION}; upgrade medallion-jobs"
        ))),
        None => Err(Error::usage(format!(
            "{location} is a Delta table that medallion-jobs did not write; choose another lake or name"
        ))),
    }
}

/// We read and write plain Parquet, so features that change what a file means are refused.
fn check_protocol(protocol: &Value) -> Result<()> {
    const HARMLESS: [&str; 5] = ["timestampNtz", "appendOnly", "invariants", "vacuumProtocolCheck", "deletionVectors"];
    let writer = protocol["minWriterVersion"].as_u64().unwrap_or(0);
    let features = protocol["writerFeatures"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let unknown = features.filter(|feature| !HARMLESS.contains(feature)).map(str::to_string).next();
    match unknown.or((3..7).contains(&writer).then(|| format!("writer version {writer}"))) {
        Some(feature) => Err(Error::input(format!(
            "another tool gave it a Delta feature that the jobs do not support ({feature}); drop the feature"
        ))),
        None => Ok(()),
    }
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
    let source = add.tags.and_then(|mut tags| tags.remove(SOURCE_TAG)?);
    Ok(DataFile {
        path: add.path,
        size: add.size as u64,
        rows,
        partition: add.partition_values.into_iter().collect(),
        source,
        stats: None,
    })
}

fn read_record(properties: &Value, table: &Location) -> Result<Record> {
    let lost = |why: &dyn std::fmt::Display| {
        Error::input(format!("its record cannot be read ({why}); restore the table's {OWN_FOLDER} folder"))
    };
    let json = match properties[RECORD_FILE].as_str() {
        Some(file) => storage::read(&table.join(file))?.ok_or_else(|| lost(&format!("{file} is missing")))?,
        None => properties[RECORD].as_str().unwrap_or("{}").to_string().into(),
    };
    serde_json::from_slice(&json).map_err(|error| lost(&error))
}

impl Lake {
    /// Commits on top of `base`. Gives `None` when another writer got there first; after an error, the
    /// commit may or may not have landed.
    pub fn commit(&self, base: &Table, staged: &Staged, mut record: Record) -> Result<Option<Arc<Table>>> {
        self.begin_writing()?;
        let version = base.next_version();
        if staged.changes_data {
            (record.version, record.sequence) = (version, base.record.sequence + 1);
        }
        let mut next = Table {
            version: Some(version),
            schema: staged.schema.clone(),
            partition_by: staged.partition_by.clone(),
            files: staged.files_after(base).into_iter().map(|file| DataFile { stats: None, ..file }).collect(),
            record,
            ..base.clone()
        };
        if self.rehearsal.is_some() {
            return Ok(Some(self.remember(Table { location: staged.location.clone(), ..next })));
        }
        let entry = self.log_entry(base, &mut next, staged)?;
        let location = entry_location(&base.location, version);
        self.attempted().insert(base.name.clone());
        // A reply can be lost after the entry was stored, so what counts is whose entry is there.
        let is_ours = match storage::put_new(&location, entry.clone()) {
            Ok(true) => true,
            outcome => match storage::read(&location)? {
                Some(stored) => stored == entry,
                None => {
                    return Err(outcome
                        .err()
                        .unwrap_or_else(|| Error::retry(format!("{}: a competing commit is under way", base.name))));
                }
            },
        };
        if !is_ours {
            self.attempted().remove(&base.name);
        } else if version > 0 && version.is_multiple_of(CHECKPOINT_INTERVAL) {
            // The log is whole without it.
            let _ = checkpoint(&base.location, false)
                .inspect_err(|error| tracing::warn!("{}: no checkpoint was written: {error}", base.name));
        }
        Ok(is_ours.then(|| self.remember(next)))
    }

    fn log_entry(&self, base: &Table, next: &mut Table, staged: &Staged) -> Result<String> {
        let now = Utc::now().timestamp_millis();
        let (operation, mode) = (
            if staged.changes_data { "WRITE" } else { "OPTIMIZE" },
            if staged.removed.is_empty() { "Append" } else { "Overwrite" },
        );
        let mut actions = vec![json!({"commitInfo": {
            "timestamp": now, "operation": operation, "operationParameters": {"mode": mode},
            "engineInfo": concat!("medallion-jobs/", env!("CARGO_PKG_VERSION")), "runId": self.run_id, "txnId": uuid::Uuid::new_v4().to_string(),
        }})];
        let schema = delta_schema::to_json(&staged.schema).to_string();
        if schema.contains(r#"ype":"timestamp_ntz""#) && !base.allows_zoneless {
            next.allows_zoneless = true;
            actions.push(json!({"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": ["timestampNtz"], "writerFeatures": ["timestampNtz"]}}));
        } else if !base.exists() {
            actions.push(json!({"protocol": {"minReaderVersion": 1, "minWriterVersion": 2}}));
        }
        if !base.exists() {
            let format = json!({"provider": "parquet", "options": {}});
            next.metadata = json!({"id": uuid::Uuid::new_v4().to_string(), "format": format, "createdTime": now, "configuration": {}});
        }
        if staged.changes_data {
            (next.metadata["schemaString"], next.metadata["partitionColumns"]) =
                (schema.into(), staged.partition_by.clone().into());
            self.store_record(next)?;
            actions.push(json!({"metaData": next.metadata}));
        }
        let mut lines = actions.iter().map(Value::to_string).collect::<Vec<_>>();
        let data_change = staged.changes_data;
        let partition = |file: &DataFile| file.partition.clone().into_iter().collect::<HashMap<_, _>>();
        for file in &staged.removed {
            let (path, size, partition_values) = (file.path.clone(), Some(file.size as i64), Some(partition(file)));
            let remove = Remove {
                path,
                size,
                partition_values,
                data_change,
                deletion_timestamp: Some(now),
                extended_file_metadata: Some(true),
                ..Remove::default()
            };
            lines.push(serde_json::to_string(&Action::Remove(remove))?);
        }
        for file in &staged.added {
            let tags =
                file.source.as_ref().map(|source| HashMap::from([(SOURCE_TAG.to_string(), Some(source.clone()))]));
            let (path, size, stats) = (file.path.clone(), file.size as i64, file.stats.clone());
            let add = Add {
                path,
                size,
                stats,
                tags,
                partition_values: partition(file),
                data_change,
                modification_time: now,
                ..Add::default()
            };
            lines.push(serde_json::to_string(&Action::Add(add))?);
        }
        Ok(lines.join("\n") + "\n")
    }

    /// A large record goes in a file of its own, so that other readers of the log need not parse it.
    fn store_record(&self, table: &mut Table) -> Result<()> {
        let json = serde_json::to_string(&table.record)?;
        let (key, value) = if json.len() <= LARGEST_INLINE_RECORD {
            (RECORD, json)
        } else {
            let file = format!("{OWN_FOLDER}/record-{}-{}.json", self.run_id, table.next_version() - 1);
            storage::put(&table.location.join(&file), json)?;
            (RECORD_FILE, file)
        };
        let properties =
            table.metadata["configuration"].as_object_mut().ok_or_else(|| Error::bug("a table has no properties"))?;
        properties.retain(|name, _| name != RECORD && name != RECORD_FILE);
        properties.extend([(FORMAT.into(), FORMAT_VERSION.to_string().into()), (key.into(), value.into())]);
        Ok(())
    }
}

/// Writes a checkpoint, and with `clean_up` removes log entries past the table's retention.
pub fn checkpoint(location: &Location, clean_up: bool) -> Result<()> {
    let Some(table) = open_foreign(location, None)? else { return Ok(()) };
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
    let Some(table) = open_foreign(location, None)? else { return Ok(HashSet::new()) };
    let removed: Result<Vec<_>, _> =
        block_on(async { table.snapshot()?.all_tombstones(table.log_store().as_ref()).try_collect().await });
    let removed = removed.map_err(|error| explain(location, &error))?;
    let recent =
        removed.iter().filter(|file| file.deletion_timestamp().is_none_or(|time| time > since.timestamp_millis()));
    Ok(recent.map(|file| file.path().to_string()).collect())
}
