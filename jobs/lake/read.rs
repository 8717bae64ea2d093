//! Reads a table's data files inside a stage.

use std::ops::Range;

use arrow::array::{
    ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array,
};
use arrow::datatypes::SchemaRef;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::delta_types::delta_schema;
use super::partitions;
use super::snapshot::DataFile;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::SOURCE_FILE;
use crate::base::values::{conform, repeated};
use crate::formats::parquet::ParquetFile;
use crate::storage;

/// The rows of a table, committed or not.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Files {
    pub location: Location,
    #[serde(with = "delta_schema")]
    pub schema: SchemaRef,
    pub partition_by: Vec<String>,
    pub files: Vec<DataFile>,
}

impl Files {
    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.size).sum()
    }

    pub fn rows(&self) -> u64 {
        self.files.iter().map(|file| file.rows).sum()
    }

    /// For sending to a stage, which has no use for them.
    pub fn without_statistics(mut self) -> Files {
        self.files.iter_mut().for_each(|file| file.stats = None);
        self
    }

    pub fn read(
        &self,
        columns: &SchemaRef,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.files
            .iter()
            .try_for_each(|file| Slice::whole(file.clone()).read(&self.location, columns, sink))
    }
}

/// Some rows of one data file.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Slice {
    pub file: DataFile,
    pub rows: Range<u64>,
}

impl Slice {
    pub fn whole(file: DataFile) -> Slice {
        Slice {
            rows: 0..file.rows,
            file,
        }
    }

    /// Cuts files into work items, weighted by rows, that keep `parallelism` workers busy to the end.
    /// The small files of one source share an item.
    pub fn work(files: &[&DataFile], parallelism: usize) -> Vec<(u64, Vec<Slice>)> {
        let total: u64 = files.iter().map(|file| file.rows).sum();
        let most = total.div_ceil(parallelism as u64).clamp(100_000, 2_000_000);
        let mut by_source: IndexMap<Option<&String>, Vec<&DataFile>> = IndexMap::new();
        files.iter().for_each(|file| {
            by_source
                .entry(file.source.as_ref())
                .or_default()
                .push(file)
        });
        let mut items = Vec::new();
        for files in by_source.into_values() {
            let rows: u64 = files.iter().map(|file| file.rows).sum();
            let (each, mut item) = (rows.div_ceil(rows.div_ceil(most).max(1)), (0, Vec::new()));
            for file in files {
                let mut start = 0;
                while start < file.rows {
                    let end = file.rows.min(start + each - item.0);
                    item.1.push(Slice {
                        file: DataFile {
                            stats: None,
                            ..file.clone()
                        },
                        rows: start..end,
                    });
                    (item.0, start) = (item.0 + end - start, end);
                    if item.0 == each {
                        items.push(std::mem::take(&mut item));
                    }
                }
            }
            items.extend((item.0 > 0).then_some(item));
        }
        items
    }

    /// Gives batches of exactly the schema `wanted`. A column that the file lacks is null.
    pub fn read(
        &self,
        table: &Location,
        wanted: &SchemaRef,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let location = table.join(&self.file.path);
        let parquet = storage::open_sized(&location, self.file.size)
            .and_then(ParquetFile::open)
            .map_err(|error| match storage::stat(&location) {
                Ok(None) => Error::lost_file(&location),
                _ => error.at(&location),
            })?;
        let source = |name: &str| self.file.source.as_ref().filter(|_| name == SOURCE_FILE);
        let is_stored = |name: &String| {
            wanted.column_with_name(name).is_some()
                && source(name).is_none()
                && !self.file.partition.contains_key(name)
        };
        let stored: Vec<usize> = parquet
            .schema()
            .fields()
            .iter()
            .enumerate()
            .filter(|(_, field)| is_stored(field.name()))
            .map(|(index, _)| index)
            .collect();
        let (mut constants, mut is_sink_at_fault): (Vec<Option<ArrayRef>>, _) =
            (vec![None; wanted.fields().len()], false);
        let result = parquet.read(&stored, self.rows.clone(), &mut |batch| {
            let rows = batch.num_rows();
            let columns = wanted
                .fields()
                .iter()
                .zip(&mut constants)
                .map(|(field, constant)| {
                    if let Some(column) = batch.column_by_name(field.name()) {
                        return conform(column, field.data_type());
                    }
                    let full = match (
                        constant.take().filter(|full| full.len() >= rows),
                        source(field.name()),
                        self.file.partition.get(field.name()),
                    ) {
                        (Some(full), ..) => full,
                        (_, Some(source), _) => repeated(source, rows)?,
                        (_, _, Some(value)) => arrow::compute::take(
                            &partitions::from_log(value, field.data_type())?,
                            &UInt32Array::from(vec![0; rows]),
                            None,
                        )?,
                        _ => new_null_array(field.data_type(), rows),
                    };
                    Ok(constant.insert(full).slice(0, rows))
                });
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            let batch = RecordBatch::try_new_with_options(
                wanted.clone(),
                columns.collect::<Result<_>>()?,
                &options,
            )?;
            check_not_stopped()
                .and_then(|()| sink(batch))
                .inspect_err(|_| is_sink_at_fault = true)
        });
        result.map_err(|error| {
            if is_sink_at_fault {
                error
            } else {
                error.at(&location)
            }
        })
    }

    /// Like `read`, with each batch holding the rows of one source file.
    pub fn read_by_source(
        &self,
        table: &Location,
        wanted: &SchemaRef,
        sink: &mut dyn FnMut(&str, RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.read(table, wanted, &mut |batch| match &self.file.source {
            Some(source) => sink(source, batch),
            None => split_by_source(&batch)?
                .into_iter()
                .try_for_each(|(source, rows)| sink(&source, rows)),
        })
    }
}

pub(super) fn split_by_source(batch: &RecordBatch) -> Result<Vec<(String, RecordBatch)>> {
    let sources = batch
        .column_by_name(SOURCE_FILE)
        .and_then(|column| column.as_string_view_opt());
    let mut rows: IndexMap<&str, Vec<u32>> = IndexMap::new();
    for (row, source) in sources
        .ok_or_else(|| Error::bug("rows have no source file"))?
        .iter()
        .enumerate()
    {
        rows.entry(source.unwrap_or_default())
            .or_default()
            .push(row as u32);
    }
    let part = |rows: Vec<u32>| {
        if rows.len() == batch.num_rows() {
            Ok(batch.clone())
        } else {
            arrow::compute::take_record_batch(batch, &UInt32Array::from(rows))
        }
    };
    rows.into_iter()
        .map(|(source, rows)| Ok((source.to_string(), part(rows)?)))
        .collect()
}
