//! The stage that writes data files again: merged, without some sources' rows, or with new types.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Fields, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::catalog::Lake;
use super::data_file::{DataFile, total_bytes, total_rows};
use super::delta_types::delta_schema;
use super::destination::Destination;
use super::load_record::LoadRecord;
use super::read::{Slice, split_by_source};
use super::snapshot::Snapshot;
use super::state::{Layout, TableState};
use super::write::TableWriter;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::values::{narrow_to, widen_to};
use crate::engine::{Engine, Input, Output, Stage};

#[derive(Serialize, Deserialize)]
pub(super) enum KeptSources {
    AllBut(BTreeSet<SourceId>),
    Only(BTreeSet<SourceId>),
}

impl KeptSources {
    fn are_all(&self) -> bool {
        matches!(self, KeptSources::AllBut(dropped) if dropped.is_empty())
    }

    fn include(&self, source: &SourceId) -> bool {
        match self {
            KeptSources::AllBut(dropped) => !dropped.contains(source),
            KeptSources::Only(kept) => kept.contains(source),
        }
    }
}

impl Lake {
    /// Writes the rows that a load replaced as new files of the table, with these columns.
    pub fn restore(
        &self,
        engine: &Engine,
        table: &Snapshot,
        record: &LoadRecord,
        schema: &SchemaRef,
    ) -> Result<Vec<DataFile>> {
        let mut past = Snapshot::uncommitted(
            &table.name,
            record.rows(&table.location),
            record.replaced.clone(),
        );
        past.state.bronze.layouts = record.layouts.clone();
        let kept = KeptSources::Only(record.replaced.keys().cloned().collect());
        let each_alone = record.files.iter().map(|file| vec![file.clone()]);
        self.rewrite(engine, &past, schema, kept, each_alone.collect())
    }

    /// Merges each group of files into as few as it can.
    pub(super) fn rewrite(
        &self,
        engine: &Engine,
        base: &Snapshot,
        schema: &SchemaRef,
        kept: KeptSources,
        groups: Vec<Vec<DataFile>>,
    ) -> Result<Vec<DataFile>> {
        if groups.is_empty() {
            return Ok(Vec::new());
        }

        let stored = with_types_of(&base.schema, schema);
        let layout_of = if stored == *schema {
            BTreeMap::new()
        } else {
            layout_of_each_source(&base.state)
        };
        let stage = Rewrite {
            destination: self.destination(&base.name, schema, &base.partition_by)?,
            stored,
            kept,
            layouts: base.state.bronze.layouts.clone(),
            layout_of,
        };

        let weighted = groups.into_iter().map(|files| (total_bytes(&files), files));
        engine.run(stage, weighted.collect())
    }
}

/// The columns of `new`, each as `old` has it if it does.
fn with_types_of(old: &Schema, new: &Schema) -> SchemaRef {
    let fields: Fields = new
        .fields()
        .iter()
        .map(|field| old.field_with_name(field.name()).unwrap_or(field).clone())
        .collect();
    Arc::new(Schema::new(fields))
}

fn layout_of_each_source(state: &TableState) -> BTreeMap<SourceId, usize> {
    state
        .sources
        .iter()
        .filter_map(|(name, source)| Some((name.clone(), source.loaded.as_ref()?.layout)))
        .collect()
}

/// Each work item is a group of files.
#[derive(Serialize, Deserialize)]
pub struct Rewrite {
    destination: Destination,
    /// The destination's columns, with the types that they have in the files.
    #[serde(with = "delta_schema")]
    stored: SchemaRef,
    kept: KeptSources,
    layouts: Vec<Layout>,
    /// Each source's place in `layouts`, when a type changes.
    layout_of: BTreeMap<SourceId, usize>,
}

impl Stage for Rewrite {
    const NAME: &'static str = "rewrite";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        for group in input.items::<Vec<DataFile>>()? {
            for file in self.rewrite_group(group)? {
                output.report(&file)?;
            }
        }
        Ok(())
    }
}

impl Rewrite {
    fn rewrite_group(&self, files: Vec<DataFile>) -> Result<Vec<DataFile>> {
        let location = &self.destination.location;
        let rows_before = total_rows(&files);

        let mut writer = TableWriter::new(&self.destination, only_source(&files))?;
        let mut rows_dropped = 0;
        for file in files {
            Slice::whole(file).read(location, &self.stored, &mut |batch| {
                rows_dropped += self.copy_rows(batch, &mut writer)?;
                Ok(())
            })?;
        }
        let written = writer.finish()?;

        if total_rows(&written) + rows_dropped != rows_before {
            return Err(Error::bug(format!(
                "rewriting files of {location} changed their number of rows"
            )));
        }
        Ok(written)
    }

    /// Gives how many rows it left out.
    fn copy_rows(&self, batch: RecordBatch, writer: &mut TableWriter) -> Result<u64> {
        let treats_sources_alike = self.kept.are_all() && self.layout_of.is_empty();
        if treats_sources_alike {
            writer.write(batch)?;
            return Ok(0);
        }

        let mut rows_dropped = 0;
        for (source, rows) in split_by_source(&batch)? {
            if !self.kept.include(&source) {
                rows_dropped += rows.num_rows() as u64;
            } else {
                writer.write_columns(&self.retyped(&source, &rows)?)?;
            }
        }
        Ok(rows_dropped)
    }

    fn retyped(&self, source: &SourceId, rows: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let index = self.layout_of.get(source);
        let layout = index.and_then(|index| self.layouts.get(*index));

        let mut columns = Vec::with_capacity(rows.num_columns());
        for (values, field) in rows.columns().iter().zip(self.destination.schema.fields()) {
            let own_type = layout.and_then(|layout| layout.type_of(field.name()));
            let column = retype(values, own_type, field.data_type())
                .map_err(|error| cannot_retype(field.name(), source, error))?;
            columns.push(column);
        }
        Ok(columns)
    }
}

/// The source of all these files, if they share one.
fn only_source(files: &[DataFile]) -> Option<SourceId> {
    let first = &files.first()?.source;
    if files.iter().all(|file| file.source == *first) {
        first.clone()
    } else {
        None
    }
}

/// A value goes back to the type that its own file gave it, and on from there. Straight from one
/// shared type to the next, 987654321 could become 987654320.9999999.
fn retype(values: &ArrayRef, own_type: Option<&DataType>, new_type: &DataType) -> Result<ArrayRef> {
    match own_type {
        Some(own_type) if values.data_type() != new_type => {
            widen_to(&narrow_to(values, own_type)?, new_type)
        }
        _ => widen_to(values, new_type),
    }
}

fn cannot_retype(column: &str, source: &SourceId, error: Error) -> Error {
    Error::input(format!(
        "column {column} of {source} cannot change its type ({error}); reload that file with \
         --full-refresh, or --forget it"
    ))
}
