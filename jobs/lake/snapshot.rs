//! One version of a Delta table.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use serde_json::Value;

use super::data_file::{DataFile, total_rows};
use super::ledger::FiledPage;
use super::names::STATE_FILE_PROPERTY;
use super::read::Files;
use super::state::{Sources, TableState};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::table_name::{Layer, TableName};
use crate::base::values::{TEXT, storable};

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
    /// The pages that hold most of the state.
    pub(super) ledger: Vec<FiledPage>,
    /// Delta's `metaData` action, so that what other tools add to it survives our commits.
    pub(super) metadata: Value,
    /// Delta's `protocol` action.
    pub(super) protocol: Value,
    /// The version of the last checkpoint, or a guess at it.
    pub(super) checkpoint: u64,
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
            ledger: Vec::new(),
            metadata: Value::Null,
            protocol: Value::Null,
            checkpoint: 0,
            is_damaged: false,
        }
    }

    /// Rows that no log lists, such as a query's, to be read as a table's are.
    pub fn uncommitted(name: &TableName, rows: Files, sources: Sources) -> Snapshot {
        Snapshot {
            schema: rows.schema,
            partition_by: rows.partition_by,
            files: rows.files,
            state: TableState {
                sources,
                ..TableState::default()
            },
            ..Snapshot::absent(name, &rows.location)
        }
    }

    /// The schema that a table has when it stores these columns.
    pub fn schema_for<'a>(fields: impl IntoIterator<Item = &'a Field>) -> SchemaRef {
        let stored: Fields = fields.into_iter().map(as_stored).collect();
        Arc::new(Schema::new(stored))
    }

    pub fn exists(&self) -> bool {
        self.version.is_some()
    }

    /// Fails, saying what to run, unless the table exists.
    pub fn require(&self) -> Result<()> {
        if self.exists() {
            return Ok(());
        }
        let job = match self.name.layer {
            Layer::Audit => "medallion run",
            layer => layer.name(),
        };
        let lake = self.location.parent().parent();
        Err(Error::input(format!(
            "{} does not exist yet in {lake}; run `{job}` on this pipeline first",
            self.name
        )))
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

    /// The files that hold what of the state is not in the log.
    pub fn state_files(&self) -> impl Iterator<Item = &str> {
        let head = self.metadata["configuration"][STATE_FILE_PROPERTY].as_str();
        self.ledger.iter().map(|filed| &*filed.file).chain(head)
    }

    pub fn rows(&self) -> u64 {
        total_rows(&self.files)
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

/// A column that has no type yet is stored as text.
fn as_stored(field: &Field) -> Field {
    let data_type = match storable(field.data_type()) {
        DataType::Null => TEXT,
        data_type => data_type,
    };
    Field::new(field.name(), data_type, true)
}
