//! Spells a commit as the actions of a Delta log entry. It touches no storage.

use deltalake::kernel::StructType;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value, json};

use super::data_file::DataFile;
use super::delta_types::delta_schema;
use super::names::{
    CORRECTIONS_TAG, FORMAT_PROPERTY, FORMAT_VERSION, KEYS_TAG, SOURCE_TABLE_TAG, SOURCE_TAG,
    STATE_FILE_PROPERTY, STATE_PROPERTY,
};
use super::protocol::logged_schema;
use super::snapshot::Snapshot;
use super::staging::Staged;
use super::state_store::StateProperty;
use crate::base::descriptions::Descriptions;
use crate::base::error::{Error, Result};
use crate::base::text::normalise;

/// A path in the log is a URI.
const ESCAPED_IN_LOG: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'=')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

/// The entry that leads from `base` to `next`, an action a line. `now` is in milliseconds.
pub fn text(base: &Snapshot, next: &Snapshot, staged: &Staged, run_id: &str, now: i64) -> String {
    let mut actions = vec![commit_info_action(staged, run_id, now)];
    if next.protocol != base.protocol {
        actions.push(json!({"protocol": next.protocol}));
    }
    if staged.changes_data {
        actions.push(json!({"metaData": next.metadata}));
    }
    for file in &staged.removed {
        actions.push(remove_action(file, staged.changes_data, now));
    }
    for file in &staged.added {
        actions.push(add_action(file, staged.changes_data, now));
    }
    for file in &staged.restated {
        actions.push(add_action(file, false, now));
    }
    actions.iter().map(|action| format!("{action}\n")).collect()
}

/// The table's `metaData` action with the staged columns. [`with_state`] completes it.
pub fn metadata_after(
    base: &Snapshot,
    staged: &Staged,
    descriptions: &Descriptions,
    now: i64,
) -> Result<Value> {
    let mut metadata = if base.exists() {
        base.metadata.clone()
    } else {
        json!({
            "id": uuid::Uuid::new_v4().to_string(),
            "format": {"provider": "parquet", "options": {}},
            "createdTime": now,
            "configuration": {},
        })
    };
    if staged.changes_data {
        metadata["schemaString"] = schema_string(base, staged, descriptions)?.into();
        if descriptions.table.is_some() || base.state.descriptions.table.is_some() {
            metadata["description"] = descriptions.table.clone().into();
        }
        metadata["partitionColumns"] = staged.partition_by.clone().into();
    }
    Ok(metadata)
}

pub fn with_state(mut metadata: Value, state: StateProperty) -> Result<Value> {
    let properties = metadata["configuration"]
        .as_object_mut()
        .ok_or_else(|| Error::bug("a table has no properties"))?;
    properties.retain(|name, _| name != STATE_PROPERTY && name != STATE_FILE_PROPERTY);
    properties.insert(FORMAT_PROPERTY.into(), FORMAT_VERSION.to_string().into());
    match state {
        StateProperty::Inline(json) => properties.insert(STATE_PROPERTY.into(), json.into()),
        StateProperty::File(path) => properties.insert(STATE_FILE_PROPERTY.into(), path.into()),
    };
    Ok(metadata)
}

/// The new schema with what other tools said of the old one's columns, once Delta's own parser has
/// taken it.
fn schema_string(base: &Snapshot, staged: &Staged, descriptions: &Descriptions) -> Result<String> {
    let mut schema = delta_schema::to_json(&staged.schema);
    keep_annotations(&mut schema, &logged_schema(&base.metadata));
    set_comments(&mut schema, descriptions, &base.state.descriptions);
    let text = schema.to_string();
    match serde_json::from_str::<StructType>(&text) {
        Ok(_) => Ok(text),
        Err(error) => Err(Error::usage(format!(
            "Delta cannot hold these columns, so nothing was published: {error}"
        ))),
    }
}

/// A comment that is another tool's stays, unless we describe that column.
fn set_comments(schema: &mut Value, new: &Descriptions, old: &Descriptions) {
    for field in schema["fields"].as_array_mut().into_iter().flatten() {
        let name = normalise(field["name"].as_str().unwrap_or_default());
        let Some(metadata) = field["metadata"].as_object_mut() else {
            continue;
        };
        if let Some(text) = new.columns.get(&name) {
            metadata.insert("comment".into(), text.clone().into());
        } else if old.columns.contains_key(&name) {
            metadata.shift_remove("comment");
        }
    }
}

/// Carries comments and `NOT NULL` over to the fields of the same name, at any depth.
fn keep_annotations(new: &mut Value, old: &Value) {
    for key in ["elementType", "keyType", "valueType"] {
        if let Some(inner) = new.get_mut(key) {
            keep_annotations(inner, &old[key]);
        }
    }

    let Some(fields) = new.get_mut("fields").and_then(Value::as_array_mut) else {
        return;
    };
    let Some(old_fields) = old["fields"].as_array() else {
        return;
    };
    for field in fields {
        if let Some(old) = old_fields.iter().find(|old| old["name"] == field["name"]) {
            field["metadata"] = old["metadata"].clone();
            field["nullable"] = old["nullable"].clone();
            keep_annotations(&mut field["type"], &old["type"]);
        }
    }
}

fn commit_info_action(staged: &Staged, run_id: &str, now: i64) -> Value {
    let operation = if staged.changes_data {
        "WRITE"
    } else {
        "OPTIMIZE"
    };
    let mode = if staged.removed.is_empty() {
        "Append"
    } else {
        "Overwrite"
    };
    json!({"commitInfo": {
        "timestamp": now,
        "operation": operation,
        "operationParameters": {"mode": mode},
        "engineInfo": concat!("medallion-jobs/", env!("CARGO_PKG_VERSION")),
        "runId": run_id,
        "txnId": uuid::Uuid::new_v4().to_string(),
    }})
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
    if let Some(source) = &file.source {
        tags.insert(SOURCE_TAG.into(), source.file_name().into());
        if let Some(table) = source.table() {
            tags.insert(SOURCE_TABLE_TAG.into(), table.into());
        }
    }
    if let Some(keys) = &file.keys {
        tags.insert(KEYS_TAG.into(), keys.to_string().into());
    }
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

fn logged_path(file: &DataFile) -> String {
    match &file.logged_path {
        Some(path) => path.clone(),
        None => utf8_percent_encode(&file.path, ESCAPED_IN_LOG).to_string(),
    }
}
