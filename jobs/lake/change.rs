//! From "replace these sources' rows" to the exact files that a commit adds and removes.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::Lake;
use super::delta_types::delta_schema;
use super::file_stats::INDEXED_COLUMNS;
use super::partitions::is_data_folder;
use super::read::{Files, Slice, split_by_source};
use super::snapshot::{DataFile, Snapshot};
use super::state::Layout;
use super::write::{Destination, TableWriter};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::table_name::{Layer, SOURCE_ROW, TableName};
use crate::base::values::{narrow_to, widen_to};
use crate::engine::{Engine, Input, Output, Stage};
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
    pub fn removes_rows_of(&self, table: &Snapshot) -> bool {
        match &self.dropped {
            Dropped::All => !table.files.is_empty(),
            Dropped::Sources(sources) => !table.files_of(sources).is_empty(),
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
    pub fn files_after(&self, base: &Snapshot) -> Vec<DataFile> {
        let removed: HashSet<&str> = self.removed.iter().map(|file| file.path.as_str()).collect();
        base.files
            .iter()
            .filter(|file| !removed.contains(file.path.as_str()))
            .chain(&self.added)
            .cloned()
            .collect()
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

impl Snapshot {
    /// The files of release 0.1 whose statistics or folders could mislead another reader.
    pub fn misleading_files(&self) -> Vec<&DataFile> {
        // Bronze copied the bounds of all typed columns from their files.
        let was_safe = |field: &FieldRef| match self.name.layer {
            Layer::Bronze => field.data_type().is_string() || field.name() == SOURCE_ROW,
            _ => {
                let data_type = field.data_type();
                !(data_type.is_floating()
                    || data_type.is_decimal()
                    || matches!(data_type, DataType::Struct(_)))
            }
        };
        let fields = self.schema.fields();
        let is_safe = self.partition_by.is_empty()
            && fields.len() <= INDEXED_COLUMNS
            && fields.iter().all(was_safe);
        self.files
            .iter()
            .filter(|file| !is_safe && file.is_outdated())
            .collect()
    }

    /// The files that may hold rows of these sources. Compacted files count only when some rows are unaccounted for.
    pub fn files_of(&self, sources: &BTreeSet<String>) -> Vec<&DataFile> {
        let mut found: HashMap<&String, u64> = HashMap::new();
        for (source, rows) in self
            .files
            .iter()
            .filter_map(|file| Some((file.source.as_ref()?, file.rows)))
        {
            *found.entry(source).or_default() += rows;
        }
        let is_whole = |name: &String| {
            self.state
                .sources
                .get(name)
                .is_none_or(|source| source.rows == found.get(name).copied().unwrap_or(0))
        };
        let needs_mixed = !sources.iter().all(is_whole);
        self.files
            .iter()
            .filter(|file| {
                file.source
                    .as_ref()
                    .map_or(needs_mixed, |source| sources.contains(source))
            })
            .collect()
    }
}

/// True when a column changes type, or moves up among those for which readers expect every file to have bounds.
fn needs_every_file_rewritten(base: &Snapshot, schema: &Schema) -> bool {
    base.schema
        .fields()
        .iter()
        .enumerate()
        .any(
            |(position, old)| match schema.column_with_name(old.name()) {
                Some((_, new)) if new.data_type() != old.data_type() => true,
                Some((new_position, _)) => {
                    new_position < INDEXED_COLUMNS && position >= INDEXED_COLUMNS
                }
                None => true,
            },
        )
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
        let Change {
            schema,
            partition_by,
            dropped,
            added,
        } = change;
        let mut staged = Staged {
            location: self.write_location(&base.name),
            schema,
            partition_by,
            removed: base.files.clone(),
            added,
            changes_data: true,
        };
        let Dropped::Sources(dropped) = dropped else {
            return Ok(staged);
        };
        if !needs_every_file_rewritten(base, &staged.schema) {
            staged.removed = base.files_of(&dropped).into_iter().cloned().collect();
        }
        let surviving = staged.removed.iter().filter(|file| {
            file.source
                .as_ref()
                .is_none_or(|source| !dropped.contains(source))
        });
        let groups = surviving.map(|file| vec![file.clone()]).collect();
        staged
            .added
            .extend(self.rewrite(engine, base, &staged.schema, dropped, groups)?);
        Ok(staged)
    }

    /// Merges each group of files into as few as it can, leaving out the rows of `dropped`.
    fn rewrite(
        &self,
        engine: &Engine,
        base: &Snapshot,
        schema: &SchemaRef,
        dropped: BTreeSet<String>,
        groups: Vec<Vec<DataFile>>,
    ) -> Result<Vec<DataFile>> {
        if groups.is_empty() {
            return Ok(Vec::new());
        }
        let as_stored = schema.fields().iter().map(|new| {
            base.schema
                .field_with_name(new.name())
                .unwrap_or(new)
                .clone()
        });
        let stored = Arc::new(Schema::new(as_stored.collect::<Vec<_>>()));
        let mut layouts = BTreeMap::new();
        if stored != *schema {
            let sources = base.state.sources.iter();
            layouts.extend(
                sources.filter_map(|(name, source)| {
                    Some((name.clone(), source.loaded.as_ref()?.layout))
                }),
            );
        }
        let stage = Rewrite {
            destination: self.destination(&base.name, schema, &base.partition_by)?,
            stored,
            dropped,
            layouts: base.state.bronze.layouts.clone(),
            layout_of: layouts,
        };
        engine.run(
            stage,
            groups
                .into_iter()
                .map(|files| (files.iter().map(|file| file.size).sum(), files))
                .collect(),
        )
    }

    /// Writes each group of files again as few, and commits that as no change to the rows. Gives how many there
    /// are now, or `None` when a job committed meanwhile.
    pub fn repack(
        &self,
        engine: &Engine,
        table: &Snapshot,
        groups: Vec<Vec<DataFile>>,
    ) -> Result<Option<usize>> {
        let staged = Staged {
            location: table.location.clone(),
            schema: table.schema.clone(),
            partition_by: table.partition_by.clone(),
            removed: groups.concat(),
            added: self.rewrite(engine, table, &table.schema, BTreeSet::new(), groups)?,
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

    /// Removes the files that this run wrote for a table and did not commit. What it cannot is left for `maintain`.
    pub fn discard_uncommitted(&self, table: &Snapshot) {
        if self.lease.get().is_none() || self.dry_run.is_some() {
            return;
        }
        let Ok(current) = self.open(&table.name) else {
            return;
        };
        let committed: HashSet<&str> = current
            .files
            .iter()
            .map(|file| file.path.as_str())
            .collect();
        let listed = storage::list(&table.location, &is_data_folder).unwrap_or_default();
        let is_stray = |path: &str| {
            path.contains(&self.run_id) && path.ends_with(".parquet") && !committed.contains(path)
        };
        let _ = listed
            .iter()
            .filter(|entry| is_stray(&entry.location.relative_to(&table.location)))
            .try_for_each(|entry| storage::delete(&entry.location));
    }
}

#[derive(Serialize, Deserialize)]
pub struct Rewrite {
    destination: Destination,
    /// The destination's columns, with the types that they have in the files.
    #[serde(with = "delta_schema")]
    stored: SchemaRef,
    dropped: BTreeSet<String>,
    layouts: Vec<Layout>,
    /// Each source's place in `layouts`, when a type changes.
    layout_of: BTreeMap<String, usize>,
}

impl Rewrite {
    /// A value goes back to the type that its own file gave it, and on from there. Straight from one shared type
    /// to the next, 987654321 could become 987654320.9999999.
    fn retyped(&self, source: &str, rows: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let layout = self
            .layout_of
            .get(source)
            .and_then(|index| self.layouts.get(*index));
        let retype = |(values, field): (&ArrayRef, &FieldRef)| {
            let own_type = layout.and_then(|layout| layout.type_of(field.name()));
            let own = match own_type.filter(|_| values.data_type() != field.data_type()) {
                Some(own_type) => narrow_to(values, own_type),
                None => Ok(values.clone()),
            };
            own.and_then(|own| widen_to(&own, field.data_type())).map_err(|error| {
                Error::input(format!(
                    "column {} of {source} cannot change its type ({error}); reload that file with --full-refresh, or \
                     --forget it",
                    field.name()
                ))
            })
        };
        rows.columns()
            .iter()
            .zip(self.destination.schema.fields())
            .map(retype)
            .collect()
    }
}

impl Stage for Rewrite {
    const NAME: &'static str = "rewrite";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let location = &self.destination.location;
        for files in input.items::<Vec<DataFile>>()? {
            let source = files.first().and_then(|first| {
                first
                    .source
                    .clone()
                    .filter(|_| files.iter().all(|file| file.source == first.source))
            });
            let mut writer = TableWriter::new(&self.destination, source)?;
            let mut unaccounted: u64 = files.iter().map(|file| file.rows).sum();
            for file in files {
                Slice::whole(file).read(location, &self.stored, &mut |batch| {
                    if self.dropped.is_empty() && self.layout_of.is_empty() {
                        return writer.write(batch);
                    }
                    split_by_source(&batch)?
                        .into_iter()
                        .try_for_each(|(source, rows)| match self.dropped.contains(&source) {
                            true => {
                                unaccounted = unaccounted.wrapping_sub(rows.num_rows() as u64);
                                Ok(())
                            }
                            false => writer.write_columns(&self.retyped(&source, &rows)?),
                        })
                })?;
            }
            let written = writer.finish()?;
            if written.iter().map(|file| file.rows).sum::<u64>() != unaccounted {
                return Err(Error::bug(format!(
                    "rewriting files of {location} changed their number of rows"
                )));
            }
            written.iter().try_for_each(|file| output.report(file))?;
        }
        Ok(())
    }
}
