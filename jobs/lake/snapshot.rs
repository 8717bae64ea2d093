//! One version of a Delta table.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::read::Files;
use super::state::TableState;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::table_name::{Layer, TableName};
use crate::base::values::{TEXT, storable};

pub(super) const RECORD_FILE: &str = "medallion.recordFile";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DataFile {
    /// Relative to the table.
    pub path: String,
    pub size: u64,
    pub rows: u64,
    pub partition: BTreeMap<String, Option<String>>,
    /// The one source file that all its rows came from. Compacted files have none.
    pub source: Option<String>,
    /// Delta's statistics, as JSON.
    pub stats: Option<String>,
    /// The `CORRECTIONS` of the release that wrote it. It is 0 for another tool's files too.
    #[serde(default)]
    pub corrections: u32,
    /// The path as another writer spelled it in the log. A `remove` must spell it the same.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub logged_path: Option<String>,
}

impl DataFile {
    /// Whether release 0.1 wrote it, whose statistics and folder names could mislead other readers.
    pub fn is_outdated(&self) -> bool {
        let name = self.path.rsplit('/').next().unwrap_or_default();
        let run_id = name
            .strip_prefix("part-")
            .and_then(|rest| rest.get(..36)?.parse::<uuid::Uuid>().ok());
        self.corrections == 0 && run_id.is_some_and(|id| id.get_version_num() == 7)
    }
}

#[derive(Debug, Clone)]
pub struct Snapshot {
    pub name: TableName,
    pub location: Location,
    /// `None` until the first commit.
    pub version: Option<u64>,
    pub schema: SchemaRef,
    pub partition_by: Vec<String>,
    pub files: Vec<DataFile>,
    pub state: TableState,
    /// Delta's `metaData` action, so that what other tools add to it survives our commits.
    pub(super) metadata: Value,
    /// Delta's `protocol` action.
    pub(super) protocol: Value,
    /// There is a log here that cannot be used. The first commit sets it aside.
    pub is_damaged: bool,
}

impl Snapshot {
    pub(super) fn absent(name: &TableName, location: &Location) -> Snapshot {
        Snapshot {
            name: name.clone(),
            location: location.clone(),
            version: None,
            schema: Arc::new(Schema::empty()),
            partition_by: Vec::new(),
            files: Vec::new(),
            state: TableState::default(),
            metadata: Value::Null,
            protocol: Value::Null,
            is_damaged: false,
        }
    }

    /// The schema that a table has when it stores these columns.
    pub fn schema_for<'a>(fields: impl IntoIterator<Item = &'a Field>) -> SchemaRef {
        let stored = |field: &Field| {
            Field::new(
                field.name(),
                Some(storable(field.data_type()))
                    .filter(|stored| !stored.is_null())
                    .unwrap_or(TEXT),
                true,
            )
        };
        Arc::new(Schema::new(
            fields.into_iter().map(stored).collect::<Vec<_>>(),
        ))
    }

    pub fn exists(&self) -> bool {
        self.version.is_some()
    }

    /// Fails, saying what to run, unless the table exists.
    pub fn require(&self) -> Result<()> {
        let job = if self.name.layer == Layer::Audit {
            "medallion run"
        } else {
            self.name.layer.name()
        };
        match self.exists() {
            true => Ok(()),
            false => Err(Error::input(format!(
                "{} does not exist yet in {}; run `{job}` on this pipeline first",
                self.name,
                self.location.parent().parent()
            ))),
        }
    }

    pub fn next_version(&self) -> u64 {
        self.version.map_or(0, |version| version + 1)
    }

    pub fn id(&self) -> &str {
        self.metadata["id"].as_str().unwrap_or_default()
    }

    /// Changes when its rows do, for the tables that are built on it.
    pub fn visible_revision(&self) -> &str {
        if self.name.layer == Layer::Audit {
            &self.state.audit.news
        } else {
            &self.state.revision
        }
    }

    /// The file that holds the record, when it is too large for the log.
    pub fn state_file(&self) -> Option<&str> {
        self.metadata["configuration"][RECORD_FILE].as_str()
    }

    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }

    pub fn contents(&self) -> Files {
        Files {
            location: self.location.clone(),
            schema: self.schema.clone(),
            partition_by: self.partition_by.clone(),
            files: self.files.clone(),
        }
    }
}
