//! From "replace these sources' rows" to the exact files that a commit adds and removes.

use std::collections::{BTreeSet, HashMap, HashSet};

use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

use super::Lake;
use super::delta_types::delta_schema;
use super::read::{Files, Slice, split_by_source};
use super::table::{DataFile, Table};
use super::write::{Destination, TableWriter};
use crate::engine::{Engine, Input, Output, Stage};
use crate::error::{Error, Result};
use crate::location::Location;
use crate::storage;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Dropped {
    All,
    Sources(BTreeSet<String>),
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
    /// Replaces all rows of an unpartitioned table.
    pub fn replacing(schema: &SchemaRef, added: Vec<DataFile>) -> Change {
        Change { schema: schema.clone(), partition_by: Vec::new(), dropped: Dropped::All, added }
    }
}

pub struct Staged {
    pub location: Location,
    pub schema: SchemaRef,
    pub partition_by: Vec<String>,
    pub removed: Vec<DataFile>,
    pub added: Vec<DataFile>,
    /// False for a compaction.
    pub changes_data: bool,
}

impl Staged {
    pub fn files_after(&self, base: &Table) -> Vec<DataFile> {
        let removed: HashSet<&str> = self.removed.iter().map(|file| file.path.as_str()).collect();
        base.files.iter().filter(|file| !removed.contains(file.path.as_str())).chain(&self.added).cloned().collect()
    }

    /// The table as it would be after the commit.
    pub fn contents(&self, base: &Table) -> Files {
        Files {
            location: self.location.clone(),
            schema: self.schema.clone(),
            partition_by: self.partition_by.clone(),
            files: self.files_after(base),
        }
    }
}

impl Table {
    /// The files that may hold rows of these sources. Compacted files count only when some rows are unaccounted for.
    pub fn files_of(&self, sources: &BTreeSet<String>) -> Vec<&DataFile> {
        let mut found: HashMap<&String, u64> = HashMap::new();
        for (source, rows) in self.files.iter().filter_map(|file| Some((file.source.as_ref()?, file.rows))) {
            *found.entry(source).or_default() += rows;
        }
        let is_whole = |name: &String| {
            self.record.sources.get(name).is_none_or(|source| source.rows == found.get(name).copied().unwrap_or(0))
        };
        let needs_mixed = !sources.iter().all(is_whole);
        self.files
            .iter()
            .filter(|file| file.source.as_ref().map_or(needs_mixed, |source| sources.contains(source)))
            .collect()
    }
}

impl Lake {
    /// Rewrites the files that hold dropped rows among others, or a column whose type changes.
    pub fn stage(&self, engine: &Engine, base: &Table, change: Change) -> Result<Staged> {
        let Change { schema, partition_by, dropped, added } = change;
        let mut staged = Staged {
            location: self.write_location(&base.name),
            schema,
            partition_by,
            removed: base.files.clone(),
            added,
            changes_data: true,
        };
        let Dropped::Sources(dropped) = dropped else { return Ok(staged) };
        let stays = |field: &arrow::datatypes::FieldRef| {
            staged.schema.field_with_name(field.name()).is_ok_and(|new| new.data_type() == field.data_type())
        };
        if base.schema.fields().iter().all(stays) {
            staged.removed = base.files_of(&dropped).into_iter().cloned().collect();
        }
        let surviving =
            staged.removed.iter().filter(|file| file.source.as_ref().is_none_or(|source| !dropped.contains(source)));
        let groups = surviving.map(|file| vec![file.clone()]).collect();
        staged.added.extend(self.rewrite(engine, base, &staged.schema, dropped, groups)?);
        Ok(staged)
    }

    /// Merges each group of files into as few as it can, leaving out the rows of `dropped`.
    pub fn rewrite(
        &self,
        engine: &Engine,
        base: &Table,
        schema: &SchemaRef,
        dropped: BTreeSet<String>,
        groups: Vec<Vec<DataFile>>,
    ) -> Result<Vec<DataFile>> {
        if groups.is_empty() {
            return Ok(Vec::new());
        }
        let stage = Rewrite { destination: self.destination(&base.name, schema, &base.partition_by)?, dropped };
        engine.run(stage, groups.into_iter().map(|files| (files.iter().map(|file| file.size).sum(), files)).collect())
    }

    /// Removes the files that this run wrote for a table and did not commit. What it cannot is left for `maintain`.
    pub fn discard_uncommitted(&self, table: &Table) {
        if self.lease.get().is_none() || self.rehearsal.is_some() {
            return;
        }
        let Ok(current) = self.open(&table.name) else { return };
        let committed: HashSet<&str> = current.files.iter().map(|file| file.path.as_str()).collect();
        let listed = storage::list(&table.location, &|folder| !folder.starts_with('_')).unwrap_or_default();
        let is_stray =
            |path: &str| path.contains(&self.run_id) && path.ends_with(".parquet") && !committed.contains(path);
        let _ = listed
            .iter()
            .filter(|entry| is_stray(&entry.location.relative_to(&table.location)))
            .try_for_each(|entry| storage::delete(&entry.location));
    }
}

#[derive(Serialize, Deserialize)]
pub struct Rewrite {
    destination: Destination,
    dropped: BTreeSet<String>,
}

impl Stage for Rewrite {
    const NAME: &'static str = "rewrite";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let Destination { location, schema, .. } = &self.destination;
        for files in input.items::<Vec<DataFile>>()? {
            let source = files.first().and_then(|first| {
                first.source.clone().filter(|_| files.iter().all(|file| file.source == first.source))
            });
            let mut writer = TableWriter::new(&self.destination, source)?;
            let mut unaccounted: u64 = files.iter().map(|file| file.rows).sum();
            for file in files {
                Slice::whole(file).read(location, schema, &mut |batch| {
                    if self.dropped.is_empty() {
                        return writer.write(batch);
                    }
                    split_by_source(&batch)?.into_iter().try_for_each(|(source, rows)| {
                        match self.dropped.contains(&source) {
                            true => {
                                unaccounted = unaccounted.wrapping_sub(rows.num_rows() as u64);
                                Ok(())
                            }
                            false => writer.write(rows),
                        }
                    })
                })?;
            }
            let written = writer.finish()?;
            if written.iter().map(|file| file.rows).sum::<u64>() != unaccounted {
                return Err(Error::bug(format!("rewriting files of {location} changed their number of rows")));
            }
            written.iter().try_for_each(|file| output.report(file))?;
        }
        Ok(())
    }
}
