//! Writes a table's next log entry.
//!
//! Invariant: an entry lands at exactly the version after the one that the job read, or not at all, and holds
//! nothing that we could not read back. delta-rs's own commit retries on top of a competing run, and never syncs.

use std::sync::Arc;

use chrono::Utc;
use deltalake::kernel::StructType;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value, json};

use super::change::Staged;
use super::delta_log::{
    CORRECTIONS_TAG, FORMAT, FORMAT_VERSION, RECORD, SOURCE_TAG, checkpoint, entry_location,
};
use super::delta_types::delta_schema;
use super::snapshot::{DataFile, RECORD_FILE, Snapshot};
use super::state::TableState;
use super::{Lake, OWN_FOLDER, protocol};
use crate::base::error::{Error, Kind, Result};
use crate::storage;

const LARGEST_INLINE_RECORD: usize = 32 << 10;
const CHECKPOINT_INTERVAL: u64 = 20;
/// A path in the log is a URI.
const ESCAPED_IN_LOG: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'=')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

impl Lake {
    /// Commits on top of `base`. Gives `None` when another writer got there first; after an error, the
    /// commit may or may not have landed.
    pub fn commit(
        &self,
        base: &Snapshot,
        staged: &Staged,
        mut state: TableState,
    ) -> Result<Option<Arc<Snapshot>>> {
        base.check_accepts(staged.changes_data && !staged.removed.is_empty())?;
        self.begin_writing()?;

        let version = base.next_version();
        let files = staged.files_after(base);
        if staged.changes_data {
            state.version = version;
            state.sequence = version + 1;
            state.rows_committed = Some(files.iter().map(|file| file.rows).sum());
        }
        let mut next = Snapshot {
            version: Some(version),
            schema: staged.schema.clone(),
            partition_by: staged.partition_by.clone(),
            files,
            state,
            is_damaged: false,
            ..base.clone()
        };
        if self.dry_run.is_some() {
            return Ok(Some(self.remember(Snapshot {
                location: staged.location.clone(),
                ..next
            })));
        }

        let entry = self.log_entry(base, &mut next, staged)?;
        if base.is_damaged {
            self.set_log_aside(base)?;
        }
        if !self.put_entry(base, entry)? {
            return Ok(None);
        }
        if version > 0 && version.is_multiple_of(CHECKPOINT_INTERVAL) {
            // The log is whole without it.
            let _ = checkpoint(&base.location, false).inspect_err(|error| {
                tracing::warn!("{}: no checkpoint was written: {error}", base.name)
            });
        }
        Ok(Some(self.remember(next)))
    }

    /// Gives whether the entry is ours. A reply can be lost after it was stored, so what counts is whose is there.
    fn put_entry(&self, base: &Snapshot, entry: String) -> Result<bool> {
        let location = entry_location(&base.location, base.next_version());
        self.attempted().insert(base.name.clone());
        let outcome = storage::put_new(&location, entry.clone());
        if matches!(outcome, Ok(true)) {
            return Ok(true);
        }
        match storage::read(&location)? {
            Some(stored) if stored == entry => Ok(true),
            Some(_) => {
                self.attempted().remove(&base.name);
                Ok(false)
            }
            None => {
                outcome?;
                Err(Error::new(
                    Kind::Conflict,
                    format!("{}: a competing commit is under way", base.name),
                ))
            }
        }
    }

    /// The newest entry goes first, so that a kill leaves an earlier version and never a log with a hole.
    fn set_log_aside(&self, table: &Snapshot) -> Result<()> {
        let log = table.location.join("_delta_log");
        let aside = table
            .location
            .join(&format!("{OWN_FOLDER}/damaged-log-{}", self.run_id));
        let mut names: Vec<String> = storage::list(&log, &|_| true)?
            .iter()
            .map(|entry| entry.location.relative_to(&log))
            .collect();
        names.sort();
        for name in names.iter().rev() {
            storage::rename(&log.join(name), &aside.join(name))?;
        }
        Ok(())
    }

    fn log_entry(&self, base: &Snapshot, next: &mut Snapshot, staged: &Staged) -> Result<String> {
        let now = Utc::now().timestamp_millis();
        let mut actions = vec![json!({"commitInfo": {
            "timestamp": now,
            "operation": if staged.changes_data { "WRITE" } else { "OPTIMIZE" },
            "operationParameters": {"mode": if staged.removed.is_empty() { "Append" } else { "Overwrite" }},
            "engineInfo": concat!("medallion-jobs/", env!("CARGO_PKG_VERSION")),
            "runId": self.run_id,
            "txnId": uuid::Uuid::new_v4().to_string(),
        }})];

        next.protocol = protocol::needed_for(&staged.schema, &base.protocol);
        if next.protocol != base.protocol {
            actions.push(json!({"protocol": next.protocol}));
        }
        if !base.exists() {
            next.metadata = json!({
                "id": uuid::Uuid::new_v4().to_string(),
                "format": {"provider": "parquet", "options": {}},
                "createdTime": now,
                "configuration": {},
            });
        }
        if staged.changes_data {
            next.metadata["schemaString"] = schema_string(base, staged)?.into();
            next.metadata["partitionColumns"] = staged.partition_by.clone().into();
            self.store_record(next)?;
            actions.push(json!({"metaData": next.metadata}));
        }

        actions.extend(
            staged
                .removed
                .iter()
                .map(|file| remove_action(file, staged.changes_data, now)),
        );
        actions.extend(
            staged
                .added
                .iter()
                .map(|file| add_action(file, staged.changes_data, now)),
        );
        Ok(actions.iter().map(|action| format!("{action}\n")).collect())
    }

    /// A large record goes in a file of its own, so that other readers of the log need not parse it.
    fn store_record(&self, table: &mut Snapshot) -> Result<()> {
        let json = serde_json::to_string(&table.state)?;
        let (key, value) = if json.len() <= LARGEST_INLINE_RECORD {
            (RECORD, json)
        } else {
            let file = format!(
                "{OWN_FOLDER}/record-{}-{}.json",
                self.run_id,
                table.next_version() - 1
            );
            storage::put(&table.location.join(&file), json)?;
            (RECORD_FILE, file)
        };
        let properties = table.metadata["configuration"]
            .as_object_mut()
            .ok_or_else(|| Error::bug("a table has no properties"))?;
        properties.retain(|name, _| name != RECORD && name != RECORD_FILE);
        properties.extend([
            (FORMAT.into(), FORMAT_VERSION.to_string().into()),
            (key.into(), value.into()),
        ]);
        Ok(())
    }
}

/// The new schema with what other tools said of the old one's columns, once Delta's own parser has taken it.
fn schema_string(base: &Snapshot, staged: &Staged) -> Result<String> {
    let mut schema = delta_schema::to_json(&staged.schema);
    keep_annotations(&mut schema, &protocol::logged_schema(&base.metadata));
    let text = schema.to_string();
    match serde_json::from_str::<StructType>(&text) {
        Ok(_) => Ok(text),
        Err(error) => Err(Error::usage(format!(
            "Delta cannot hold these columns, so nothing was published: {error}"
        ))),
    }
}

/// Carries comments and `NOT NULL` over to the fields of the same name, at any depth.
fn keep_annotations(new: &mut Value, old: &Value) {
    for key in ["elementType", "keyType", "valueType"] {
        if let Some(inner) = new.get_mut(key) {
            keep_annotations(inner, &old[key]);
        }
    }
    let (Some(fields), Some(old_fields)) = (new.get_mut("fields"), old["fields"].as_array()) else {
        return;
    };
    for field in fields.as_array_mut().into_iter().flatten() {
        if let Some(old) = old_fields.iter().find(|old| old["name"] == field["name"]) {
            field["metadata"] = old["metadata"].clone();
            field["nullable"] = old["nullable"].clone();
            keep_annotations(&mut field["type"], &old["type"]);
        }
    }
}

fn logged_path(file: &DataFile) -> String {
    file.logged_path
        .clone()
        .unwrap_or_else(|| utf8_percent_encode(&file.path, ESCAPED_IN_LOG).to_string())
}

fn remove_action(file: &DataFile, changes_data: bool, now: i64) -> Value {
    json!({"remove": {
        "path": logged_path(file),
        "dataChange": changes_data,
        "deletionTimestamp": now,
        "extendedFileMetadata": true,
        "partitionValues": file.partition,
        "size": file.size,
    }})
}

fn add_action(file: &DataFile, changes_data: bool, now: i64) -> Value {
    let mut tags = Map::new();
    tags.insert(CORRECTIONS_TAG.into(), file.corrections.to_string().into());
    tags.extend(
        file.source
            .iter()
            .map(|source| (SOURCE_TAG.into(), source.as_str().into())),
    );
    json!({"add": {
        "path": logged_path(file),
        "partitionValues": file.partition,
        "size": file.size,
        "modificationTime": now,
        "dataChange": changes_data,
        "stats": file.stats,
        "tags": tags,
    }})
}
