//! What one commit did to a bronze table's sources, and where the rows are that it replaced. It is
//! all that a rollback needs, however far the log has been cut.
//!
//! It is written before its commit, so only the audit tells whether that landed. This is part of the
//! lake format.

use std::collections::{BTreeMap, BTreeSet};

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

use super::data_file::DataFile;
use super::delta_types::delta_schema;
use super::names::LOADS_FOLDER;
use super::read::Files;
use super::snapshot::Snapshot;
use super::state::{Layout, Sources, TableState, Withdrawal};
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::location::Location;
use crate::storage;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LoadRecord {
    /// The digest of each.
    pub arrived: BTreeMap<SourceId, String>,
    /// Those that went, as they were.
    pub replaced: Sources,
    pub layouts: Vec<Layout>,
    #[serde(with = "delta_schema")]
    pub schema: SchemaRef,
    /// They hold the replaced rows, and if they were compacted others too.
    pub files: Vec<DataFile>,
    pub withdrew: BTreeSet<Withdrawal>,
    pub readmitted: BTreeSet<Withdrawal>,
    /// For a rollback: the run that it undid, the run that that one undid, and so on.
    pub undid: Vec<String>,
}

impl LoadRecord {
    pub fn new(
        table: &Snapshot,
        next: &TableState,
        arrived: &BTreeSet<SourceId>,
        dropped: &BTreeSet<SourceId>,
    ) -> LoadRecord {
        let before = &table.state.bronze;
        let content_of = |id: &SourceId| Some((id.clone(), next.sources.get(id)?.content.clone()));
        let source_of = |id: &SourceId| Some((id.clone(), table.state.sources.get(id)?.clone()));
        let without_values = |file: &DataFile| DataFile {
            stats: None,
            ..file.clone()
        };
        let has_gone = !dropped.is_empty();
        LoadRecord {
            arrived: arrived.iter().filter_map(content_of).collect(),
            replaced: dropped.iter().filter_map(source_of).collect(),
            layouts: if has_gone {
                before.layouts.clone()
            } else {
                Vec::new()
            },
            schema: if has_gone {
                table.schema.clone()
            } else {
                Snapshot::schema_for([])
            },
            files: table
                .files_of(dropped)
                .into_iter()
                .map(without_values)
                .collect(),
            withdrew: &next.bronze.withdrawn - &before.withdrawn,
            readmitted: &before.withdrawn - &next.bronze.withdrawn,
            undid: Vec::new(),
        }
    }

    fn location(table: &Location, run_id: &str) -> Location {
        table.join(&format!("{LOADS_FOLDER}/{run_id}.json"))
    }

    /// The run whose record has this path in a table.
    pub fn run_of(path: &str) -> Option<&str> {
        path.strip_prefix(LOADS_FOLDER)?
            .strip_prefix('/')?
            .strip_suffix(".json")
    }

    pub fn read(table: &Location, run_id: &str) -> Result<Option<LoadRecord>> {
        let file = LoadRecord::location(table, run_id);
        let parse = |json: bytes::Bytes| {
            serde_json::from_slice(&json)
                .map_err(|error| Error::input(format!("{file} is damaged ({error}); remove it")))
        };
        storage::read(&file)?.map(parse).transpose()
    }

    pub fn write(&self, table: &Location, run_id: &str) -> Result<()> {
        storage::put(
            &LoadRecord::location(table, run_id),
            serde_json::to_vec(self)?,
        )
    }

    /// By run, those whose replaced rows are still there to be restored.
    pub fn restorable(table: &Location) -> Result<BTreeMap<String, LoadRecord>> {
        let mut records = BTreeMap::new();
        for entry in storage::list(&table.join(LOADS_FOLDER), &|_| false)? {
            if let Some(run_id) = LoadRecord::run_of(&entry.location.relative_to(table))
                && let Some(record) = LoadRecord::read(table, run_id)?
                && !record.files.is_empty()
                && record.has_its_files(table)?
            {
                records.insert(run_id.to_string(), record);
            }
        }
        Ok(records)
    }

    pub fn has_its_files(&self, table: &Location) -> Result<bool> {
        self.rows(table).are_all_there()
    }

    pub fn rows(&self, table: &Location) -> Files {
        Files {
            location: table.clone(),
            schema: self.schema.clone(),
            partition_by: Vec::new(),
            files: self.files.clone(),
        }
    }
}
