//! The one way to write: every data file of every table comes from a `TableWriter` inside a stage.
//! It returns only descriptions of its files; the driver commits them.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::datatypes::{Schema, SchemaRef};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::delta_types::delta_schema;
use super::encode::{ColumnData, FileEncoder, ROW_GROUP_BYTES, ROW_GROUP_ROWS};
use super::snapshot::DataFile;
use super::{CORRECTIONS, Lake, file_stats, lease, partitions};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::table_name::{SOURCE_FILE, TableName};
use crate::base::values::conform;
use crate::engine::{Input, Output, Stage};
use crate::storage;

const FILE_BYTES: usize = 256 << 20;
/// What one writer may hold for all the partitions of a partitioned table.
const PARTITIONS_BYTES: usize = 64 << 20;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Destination {
    pub location: Location,
    #[serde(with = "delta_schema")]
    pub schema: SchemaRef,
    pub partition_by: Vec<String>,
    pub run_id: String,
    /// The driver's marker file, by which an executor knows that it sees the same local lake.
    lease: Location,
}

impl Lake {
    pub fn destination(
        &self,
        table: &TableName,
        schema: &SchemaRef,
        partition_by: &[String],
    ) -> Result<Destination> {
        self.destination_at(self.write_location(table), schema, partition_by)
    }

    pub fn destination_at(
        &self,
        location: Location,
        schema: &SchemaRef,
        partition_by: &[String],
    ) -> Result<Destination> {
        self.begin_writing()?;
        let lease = lease::marker(&self.writable(), &self.run_id);
        Ok(Destination {
            location,
            schema: schema.clone(),
            partition_by: partition_by.to_vec(),
            run_id: self.run_id.clone(),
            lease,
        })
    }
}

type Partition = Vec<Option<String>>;

struct Buffer {
    columns: Vec<ColumnData>,
    rows: usize,
    bytes: usize,
}

pub struct TableWriter<'a> {
    destination: &'a Destination,
    source: Option<String>,
    /// The table's columns less its partition columns.
    stored: SchemaRef,
    buffers: IndexMap<Partition, Buffer>,
    /// For each stored column. Many small partitions are cheaper to hold as they are.
    tries_dictionary: Vec<bool>,
    /// One file is open at a time, however many partitions there are.
    open: Option<(Partition, String, FileEncoder)>,
    written: Vec<DataFile>,
}

impl<'a> TableWriter<'a> {
    /// `source` is the one source file of all the rows, if there is one.
    pub fn new(destination: &'a Destination, source: Option<String>) -> Result<Self> {
        if matches!(&destination.lease, Location::Local(marker) if !marker.exists()) {
            let cure = "put the lake on s3://, or on a file system that the driver and all executors mount at one path";
            return Err(Error::usage(format!(
                "this process cannot see the driver's lake at {}; {cure}",
                destination.location.full_name()
            )));
        }
        let stored = destination
            .schema
            .fields()
            .iter()
            .filter(|field| !destination.partition_by.contains(field.name()));
        let stored = Arc::new(Schema::new(stored.cloned().collect::<Vec<_>>()));
        let tries_dictionary = vec![destination.partition_by.is_empty(); stored.fields().len()];
        Ok(TableWriter {
            destination,
            source,
            stored,
            tries_dictionary,
            buffers: IndexMap::new(),
            open: None,
            written: Vec::new(),
        })
    }

    pub fn write(&mut self, batch: RecordBatch) -> Result<()> {
        self.write_columns(batch.columns())
    }

    /// Takes the table's columns in order, each of any type that casts to its own.
    pub fn write_columns(&mut self, columns: &[ArrayRef]) -> Result<()> {
        if columns.first().is_none_or(|column| column.is_empty()) {
            return Ok(());
        }
        let Destination {
            schema,
            partition_by,
            ..
        } = self.destination;
        let columns = columns.iter().zip(schema.fields()).map(|(column, field)| {
            conform(column, field.data_type()).map_err(|error| {
                Error::usage(format!(
                    "a value of `{}` does not fit a table: {error}",
                    field.name()
                ))
            })
        });
        let batch = RecordBatch::try_new(schema.clone(), columns.collect::<Result<_>>()?)?;
        if partition_by.is_empty() {
            return self.buffer(Vec::new(), batch);
        }
        let keys = partition_by
            .iter()
            .map(|name| partitions::to_log(name, batch.column(schema.index_of(name)?)))
            .collect::<Result<Vec<_>>>()?;
        let mut groups: IndexMap<Vec<Option<&str>>, Vec<u32>> = IndexMap::new();
        let mut key = Vec::new();
        for row in 0..batch.num_rows() {
            key.clear();
            key.extend(keys.iter().map(|texts| {
                texts
                    .is_valid(row)
                    .then(|| texts.value(row))
                    .filter(|text| !text.is_empty())
            }));
            match groups.get_mut(&key) {
                Some(rows) => rows.push(row as u32),
                None => drop(groups.insert(key.clone(), vec![row as u32])),
            }
        }
        for (key, rows) in groups {
            let rows = UInt32Array::from(rows);
            let columns = self.stored.fields().iter().map(|field| {
                let taken = arrow::compute::take(
                    batch.column(schema.index_of(field.name())?),
                    &rows,
                    None,
                )?;
                // Otherwise a few rows would keep all of the batch's text alive.
                Ok(taken
                    .as_string_view_opt()
                    .map_or_else(|| taken.clone(), |texts| Arc::new(texts.gc())))
            });
            let part = RecordBatch::try_new(self.stored.clone(), columns.collect::<Result<_>>()?)?;
            self.buffer(
                key.into_iter()
                    .map(|text| text.map(str::to_string))
                    .collect(),
                part,
            )?;
        }
        while self
            .buffers
            .values()
            .map(|buffer| buffer.bytes)
            .sum::<usize>()
            > PARTITIONS_BYTES
        {
            let largest = self
                .buffers
                .iter()
                .max_by_key(|(_, buffer)| buffer.bytes)
                .map(|(partition, _)| partition.clone());
            self.flush(&largest.unwrap_or_default())?;
        }
        Ok(())
    }

    fn buffer(&mut self, partition: Partition, batch: RecordBatch) -> Result<()> {
        let buffer = self.buffers.entry(partition.clone()).or_insert_with(|| {
            let columns = self.stored.fields().iter().zip(&self.tries_dictionary);
            Buffer {
                columns: columns
                    .map(|(field, tries)| ColumnData::new(field.data_type(), *tries))
                    .collect(),
                rows: 0,
                bytes: 0,
            }
        });
        buffer.rows += batch.num_rows();
        for (column, array) in buffer.columns.iter_mut().zip(batch.columns()) {
            buffer.bytes += column.push(array)?;
        }
        if buffer.rows >= ROW_GROUP_ROWS || buffer.bytes >= ROW_GROUP_BYTES {
            self.flush(&partition)
        } else {
            Ok(())
        }
    }

    fn flush(&mut self, partition: &Partition) -> Result<()> {
        let Some(Buffer { columns, .. }) = self.buffers.swap_remove(partition) else {
            return Ok(());
        };
        self.tries_dictionary = columns.iter().map(ColumnData::suits_dictionary).collect();
        self.append(partition, columns)
    }

    /// Adds a whole row group to an unpartitioned table. Some of its columns may be encoded already.
    pub fn write_row_group(&mut self, columns: Vec<ColumnData>) -> Result<()> {
        self.flush(&Vec::new())?;
        self.append(&Vec::new(), columns)
    }

    fn append(&mut self, partition: &Partition, columns: Vec<ColumnData>) -> Result<()> {
        if self
            .open
            .as_ref()
            .is_some_and(|(open, _, file)| open != partition || file.bytes_written() >= FILE_BYTES)
        {
            self.close()?;
        }
        let (_, _, file) = match &mut self.open {
            Some(open) => open,
            None => {
                let Destination {
                    location,
                    partition_by,
                    run_id,
                    ..
                } = self.destination;
                // A source's name would make the key longer than some stores allow.
                let named = partition_by
                    .iter()
                    .zip(partition)
                    .filter(|(name, _)| *name != SOURCE_FILE);
                let folders: String = named
                    .map(|(name, value)| partitions::folder(name, value.as_deref()))
                    .collect();
                let path = format!(
                    "{folders}part-{run_id}-{:016x}.parquet",
                    rand::random::<u64>()
                );
                let file = FileEncoder::new(storage::create(&location.join(&path))?, &self.stored)?;
                self.open.insert((partition.clone(), path, file))
            }
        };
        file.write_row_group(columns)
    }

    fn close(&mut self) -> Result<()> {
        let Some((values, path, file)) = self.open.take() else {
            return Ok(());
        };
        let (size, footer) = file.finish()?;
        let partition: BTreeMap<_, _> = self
            .destination
            .partition_by
            .iter()
            .cloned()
            .zip(values)
            .collect();
        self.written.push(DataFile {
            path,
            size,
            rows: footer.file_metadata().num_rows() as u64,
            partition,
            source: self.source.clone(),
            stats: Some(file_stats::to_json(&self.stored, &footer)?),
            corrections: CORRECTIONS,
            logged_path: None,
        });
        Ok(())
    }

    pub fn finish(mut self) -> Result<Vec<DataFile>> {
        let open = self.open.as_ref().map(|(partition, ..)| partition.clone());
        for partition in open
            .into_iter()
            .chain(self.buffers.keys().cloned().collect::<Vec<_>>())
        {
            self.flush(&partition)?;
        }
        self.close()?;
        Ok(self.written)
    }
}

/// Writes whatever rows it is given.
#[derive(Serialize, Deserialize)]
pub struct WriteRows(pub Destination);

impl Stage for WriteRows {
    const NAME: &'static str = "write";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let (mut writer, mut rows) = (TableWriter::new(&self.0, None)?, 0);
        for batch in input {
            let batch = batch?;
            rows += batch.num_rows() as u64;
            crate::base::progress::advance(batch.num_rows());
            writer.write(batch)?;
        }
        let files = writer.finish()?;
        if files.iter().map(|file| file.rows).sum::<u64>() != rows {
            return Err(Error::bug(format!(
                "{rows} rows were not all written to {}",
                self.0.location
            )));
        }
        files.iter().try_for_each(|file| output.report(file))
    }
}
