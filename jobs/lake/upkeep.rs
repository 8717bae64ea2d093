//! Tidies a table's files without changing its rows.

use std::collections::{BTreeSet, HashSet};

use super::catalog::Lake;
use super::data_file::DataFile;
use super::head;
use super::names::{PARTIALS_FOLDER, TOMBSTONE_FOLDER};
use super::partitions::is_data_folder;
use super::rewrite::KeptSources;
use super::snapshot::Snapshot;
use super::staging::Staged;
use crate::base::error::Result;
use crate::base::table_name::{Layer, TableName};
use crate::engine::Engine;
use crate::storage;

impl Lake {
    /// Writes each group of files again as few, and commits that as no change to the rows. Gives
    /// how many there are now, or `None` when a job committed meanwhile.
    pub fn repack(
        &self,
        engine: &Engine,
        table: &Snapshot,
        groups: Vec<Vec<DataFile>>,
    ) -> Result<Option<usize>> {
        let removed = groups.concat();
        let added = self.rewrite(
            engine,
            table,
            &table.schema,
            KeptSources::AllBut(BTreeSet::new()),
            groups,
        )?;
        let staged = Staged {
            location: table.location.clone(),
            schema: table.schema.clone(),
            partition_by: table.partition_by.clone(),
            removed,
            added,
            restated: Vec::new(),
            changes_data: false,
        };

        if self.commit(table, &staged, table.state.clone())?.is_some() {
            return Ok(Some(staged.added.len()));
        }
        for file in &staged.added {
            storage::delete(&table.location.join(&file.path))?;
        }
        Ok(None)
    }

    /// For after a checkpoint or a cut of the log. A head that a kill left behind would also go on
    /// quoting the bounds of files that are gone.
    pub fn renew_head(&self, name: &TableName) -> Result<()> {
        let table = self.open(name)?;
        if table.exists() {
            head::write(&table)?;
        }
        Ok(())
    }

    /// Removes the files that this run wrote for a table and did not commit. What it cannot is
    /// left for `maintain`.
    pub fn discard_uncommitted(&self, table: &Snapshot) {
        if self.has_begun_writing() && !self.is_dry_run() {
            let _ = self.delete_uncommitted(table);
        }
    }

    fn delete_uncommitted(&self, table: &Snapshot) -> Result<()> {
        let current = self.open_afresh(&table.name)?;
        let files = current.files.iter().map(|file| file.path.clone());
        let committed: HashSet<String> = files.chain(current.state.own_files()).collect();

        let own_folder = match table.name.layer {
            Layer::Gold => PARTIALS_FOLDER,
            _ => TOMBSTONE_FOLDER,
        };
        for folder in [table.location.clone(), table.location.join(own_folder)] {
            for entry in storage::list(&folder, &is_data_folder)? {
                let path = entry.location.relative_to(&table.location);
                let is_from_this_run = path.contains(&self.run_id) && path.ends_with(".parquet");
                if is_from_this_run && !committed.contains(&path) {
                    storage::delete(&entry.location)?;
                }
            }
        }
        Ok(())
    }
}
