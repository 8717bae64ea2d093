//! From "replace these sources' rows" to the exact files that a commit adds and removes.

use std::collections::HashSet;

use arrow::datatypes::SchemaRef;

use super::catalog::Lake;
use super::change::{Change, Dropped};
use super::data_file::DataFile;
use super::read::Files;
use super::removal;
use super::rewrite::KeptSources;
use super::snapshot::Snapshot;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::engine::Engine;

/// A change whose files are all written, so that only the commit is left.
#[derive(Clone)]
pub struct Staged {
    pub location: Location,
    pub schema: SchemaRef,
    pub partition_by: Vec<String>,
    pub removed: Vec<DataFile>,
    pub added: Vec<DataFile>,
    /// Files that stay, of which the log is to say less.
    pub(super) restated: Vec<DataFile>,
    /// False for a compaction.
    pub changes_data: bool,
}

impl Staged {
    pub fn files_after(&self, base: &Snapshot) -> Vec<DataFile> {
        let staying = self.files_staying(base).chain(&self.restated);
        staying.chain(&self.added).cloned().collect()
    }

    pub(super) fn files_staying<'a>(
        &'a self,
        base: &'a Snapshot,
    ) -> impl Iterator<Item = &'a DataFile> {
        let gone = self.removed.iter().chain(&self.restated);
        let gone: HashSet<&str> = gone.map(|file| file.path.as_str()).collect();
        base.files
            .iter()
            .filter(move |file| !gone.contains(file.path.as_str()))
    }

    /// The table as it would be after the commit.
    pub fn contents(&self, base: &Snapshot) -> Files {
        Files {
            location: self.location.clone(),
            schema: self.schema.clone(),
            partition_by: self.partition_by.clone(),
            files: self.files_after(base),
        }
    }
}

impl Lake {
    /// The rows that this run has written for a change.
    pub fn added_files(&self, table: &TableName, change: &Change) -> Files {
        Files {
            location: self.write_location(table),
            schema: change.schema.clone(),
            partition_by: change.partition_by.clone(),
            files: change.added.clone(),
        }
    }

    /// Rewrites the files that hold dropped rows among others, or a column whose type changes.
    pub fn stage(&self, engine: &Engine, base: &Snapshot, change: Change) -> Result<Staged> {
        let removal = removal::decide(base, &change.schema, &change.dropped);

        let mut added = change.added;
        if let Dropped::Sources(dropped) = change.dropped {
            let files = removal.rewritten.into_iter().cloned();
            let each_alone = files.map(|file| vec![file]).collect();
            added.extend(self.rewrite(
                engine,
                base,
                &change.schema,
                KeptSources::AllBut(dropped),
                each_alone,
            )?);
        }

        Ok(Staged {
            location: self.write_location(&base.name),
            schema: change.schema,
            partition_by: change.partition_by,
            removed: removal.removed.into_iter().cloned().collect(),
            added,
            restated: Vec::new(),
            changes_data: true,
        })
    }
}
