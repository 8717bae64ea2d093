//! What a job asks of a table: to drop some rows, and to add the files that it has written.
//!
//! A table's state may hold a change, so these fields are part of the lake format.

use std::collections::BTreeSet;

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

use super::data_file::DataFile;
use super::delta_types::delta_schema;
use crate::base::identity::SourceId;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Dropped {
    All,
    /// The rows that came from these source files.
    Sources(BTreeSet<SourceId>),
    /// These files, by their paths. The table's columns must stay as they are.
    Files(BTreeSet<String>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Change {
    #[serde(with = "delta_schema")]
    pub schema: SchemaRef,
    pub partition_by: Vec<String>,
    pub dropped: Dropped,
    pub added: Vec<DataFile>,
}

impl Change {
    /// For a commit of the state alone.
    pub fn none(schema: &SchemaRef, partition_by: &[String]) -> Change {
        Change {
            schema: schema.clone(),
            partition_by: partition_by.to_vec(),
            dropped: Dropped::Sources(BTreeSet::new()),
            added: Vec::new(),
        }
    }

    /// Replaces all rows of an unpartitioned table.
    pub fn replacing(schema: &SchemaRef, added: Vec<DataFile>) -> Change {
        Change {
            schema: schema.clone(),
            partition_by: Vec::new(),
            dropped: Dropped::All,
            added,
        }
    }
}
