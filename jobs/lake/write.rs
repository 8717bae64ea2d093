//! The one way to write: every data file of every table comes from a `TableWriter` inside a stage.
//! It returns only descriptions of its files; the driver commits them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringViewArray, UInt32Array};
use arrow::datatypes::{Field, Schema, SchemaRef};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::data_file::{DataFile, total_rows};
use super::destination::Destination;
use super::encode::{ColumnData, EncodedFile, FileEncoder};
use super::state::CORRECTIONS;
use super::{file_stats, partitions};
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::progress;
use crate::base::values::dictionary::batch_with_dictionaries;
use crate::base::values::{conform, conform_entries};
use crate::engine::{Input, Output, Stage};
use crate::storage;

const ROW_GROUP_ROWS: usize = 128 << 10;
const ROW_GROUP_BYTES: usize = 40 << 20;
const FILE_BYTES: usize = 256 << 20;
/// What one writer may hold for all the partitions of a partitioned table.
const PARTITIONS_BYTES: usize = 64 << 20;

/// One for each partition column, as the log spells it.
type PartitionValues = Vec<Option<String>>;

const UNPARTITIONED: PartitionValues = Vec::new();

/// The rows of one partition that are not written yet.
struct RowGroupBuffer {
    columns: Vec<ColumnData>,
    rows: usize,
    bytes: usize,
}

impl RowGroupBuffer {
    fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        self.rows += batch.num_rows();
        for (column, array) in self.columns.iter_mut().zip(batch.columns()) {
            self.bytes += column.push(array)?;
        }
        Ok(())
    }

    fn is_full(&self) -> bool {
        self.rows >= ROW_GROUP_ROWS || self.bytes >= ROW_GROUP_BYTES
    }
}

struct OpenDataFile {
    partition: PartitionValues,
    path: String,
    encoder: FileEncoder,
}

impl OpenDataFile {
    fn takes_more_of(&self, partition: &PartitionValues) -> bool {
        self.partition == *partition && self.encoder.bytes_written() < FILE_BYTES
    }
}

pub struct TableWriter<'a> {
    destination: &'a Destination,
    source: Option<SourceId>,
    /// The table's columns less its partition columns.
    stored: SchemaRef,
    buffers: IndexMap<PartitionValues, RowGroupBuffer>,
    /// One file is open at a time, however many partitions there are.
    open: Option<OpenDataFile>,
    written: Vec<DataFile>,
}

impl<'a> TableWriter<'a> {
    /// `source` is the one source file of all the rows, if there is one.
    pub fn new(destination: &'a Destination, source: Option<SourceId>) -> Result<Self> {
        destination.check_visible()?;

        let mut stored = destination.schema.fields().to_vec();
        stored.retain(|field| !destination.partition_by.contains(field.name()));
        Ok(TableWriter {
            destination,
            source,
            stored: Arc::new(Schema::new(stored)),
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
        let schema = &self.destination.schema;
        if !self.destination.is_partitioned() {
            return self.buffer(UNPARTITIONED, writable_batch(columns, schema)?);
        }
        self.buffer_by_partition(&conformed_batch(columns, schema)?)?;
        self.flush_largest_buffers()
    }

    /// Adds a whole row group to an unpartitioned table. Some of its columns may be encoded
    /// already.
    pub fn write_row_group(&mut self, columns: Vec<ColumnData>) -> Result<()> {
        self.flush(&UNPARTITIONED)?;
        self.append(&UNPARTITIONED, columns)
    }

    pub fn finish(mut self) -> Result<Vec<DataFile>> {
        // The open file's partition goes first, so that it needs no second file.
        if let Some(file) = &self.open {
            self.flush(&file.partition.clone())?;
        }
        let partitions: Vec<PartitionValues> = self.buffers.keys().cloned().collect();
        for partition in partitions {
            self.flush(&partition)?;
        }
        self.close_file()?;
        Ok(self.written)
    }

    fn buffer_by_partition(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut partition_columns = Vec::new();
        for name in &self.destination.partition_by {
            partition_columns.push(partitions::to_log(name, column_named(batch, name)?)?);
        }

        for (values, rows) in rows_by_partition(&partition_columns, batch.num_rows()) {
            let partition = values.into_iter().map(|text| text.map(str::to_string));
            let part = take_rows(batch, &self.stored, &UInt32Array::from(rows))?;
            self.buffer(partition.collect(), part)?;
        }
        Ok(())
    }

    fn buffer(&mut self, partition: PartitionValues, batch: RecordBatch) -> Result<()> {
        let index = match self.buffers.get_index_of(&partition) {
            Some(index) => index,
            None => self.start_buffer(partition.clone()),
        };
        let buffer = &mut self.buffers[index];
        buffer.push(&batch)?;
        if buffer.is_full() {
            self.flush(&partition)?;
        }
        Ok(())
    }

    /// Gives its index among the buffers.
    fn start_buffer(&mut self, partition: PartitionValues) -> usize {
        let positions = 0..self.stored.fields().len();
        let buffer = RowGroupBuffer {
            columns: positions
                .map(|position| self.new_column(position))
                .collect(),
            rows: 0,
            bytes: 0,
        };
        let (index, _) = self.buffers.insert_full(partition, buffer);
        index
    }

    /// To gather one column of a row group.
    pub fn new_column(&self, position: usize) -> ColumnData {
        let data_type = self.stored.field(position).data_type();
        ColumnData::new(data_type, self.interns(position))
    }

    /// Whether a column goes into a dictionary as its rows arrive.
    fn interns(&self, position: usize) -> bool {
        // Many small partitions are cheaper to hold as they are.
        if self.destination.is_partitioned() {
            return false;
        }
        let file = self.open.as_ref();
        file.is_none_or(|file| file.encoder.may_suit_dictionary(position))
    }

    fn flush_largest_buffers(&mut self) -> Result<()> {
        while self.buffered_bytes() > PARTITIONS_BYTES
            && let Some((largest, _)) = self.buffers.iter().max_by_key(|(_, buffer)| buffer.bytes)
        {
            self.flush(&largest.clone())?;
        }
        Ok(())
    }

    fn buffered_bytes(&self) -> usize {
        self.buffers.values().map(|buffer| buffer.bytes).sum()
    }

    fn flush(&mut self, partition: &PartitionValues) -> Result<()> {
        match self.buffers.swap_remove(partition) {
            Some(buffer) => self.append(partition, buffer.columns),
            None => Ok(()),
        }
    }

    /// Writes a row group to the open file, or to a new one if it does not belong there.
    fn append(&mut self, partition: &PartitionValues, columns: Vec<ColumnData>) -> Result<()> {
        if let Some(file) = &mut self.open
            && file.takes_more_of(partition)
        {
            return file.encoder.write_row_group(columns);
        }
        self.close_file()?;
        let file = self.create_file(partition)?;
        self.open.insert(file).encoder.write_row_group(columns)
    }

    fn create_file(&self, partition: &PartitionValues) -> Result<OpenDataFile> {
        let path = self.destination.new_file_path(partition);
        let upload = storage::create(&self.destination.location.join(&path))?;
        Ok(OpenDataFile {
            partition: partition.clone(),
            path,
            encoder: FileEncoder::new(upload, &self.stored)?,
        })
    }

    fn close_file(&mut self) -> Result<()> {
        let Some(file) = self.open.take() else {
            return Ok(());
        };
        let EncodedFile { size, footer } = file.encoder.finish()?;
        let partition_columns = self.destination.partition_by.iter().cloned();
        self.written.push(DataFile {
            path: file.path,
            size,
            rows: footer.file_metadata().num_rows() as u64,
            partition: partition_columns.zip(file.partition).collect(),
            source: self.source.clone(),
            keys: None,
            stats: Some(file_stats::to_json(&self.stored, &footer)?),
            corrections: CORRECTIONS,
            logged_path: None,
        });
        Ok(())
    }
}

/// Takes the columns of `schema` in order, each of any type that casts to its own.
pub fn conformed_batch(columns: &[ArrayRef], schema: &SchemaRef) -> Result<RecordBatch> {
    let mut conformed = Vec::with_capacity(columns.len());
    for (column, field) in columns.iter().zip(schema.fields()) {
        conformed.push(conform(column, field.data_type()).map_err(|error| misfit(field, error))?);
    }
    Ok(RecordBatch::try_new(schema.clone(), conformed)?)
}

/// As [`conformed_batch`], but dictionaries stay so.
pub fn writable_batch(columns: &[ArrayRef], schema: &SchemaRef) -> Result<RecordBatch> {
    let mut conformed = Vec::with_capacity(columns.len());
    for (column, field) in columns.iter().zip(schema.fields()) {
        let column = conform_entries(column, field.data_type());
        conformed.push(column.map_err(|error| misfit(field, error))?);
    }
    let rows = columns.first().map_or(0, |column| column.len());
    batch_with_dictionaries(schema, conformed, rows)
}

fn misfit(field: &Field, error: Error) -> Error {
    Error::usage(format!(
        "a value of `{}` does not fit a table: {error}",
        field.name()
    ))
}

pub fn column_named<'a>(batch: &'a RecordBatch, name: &str) -> Result<&'a ArrayRef> {
    Ok(batch.column(batch.schema_ref().index_of(name)?))
}

/// Groups row numbers by the values of the partition columns.
fn rows_by_partition(
    columns: &[StringViewArray],
    rows: usize,
) -> IndexMap<Vec<Option<&str>>, Vec<u32>> {
    let mut groups: IndexMap<_, Vec<u32>> = IndexMap::new();
    // One key serves all rows, so that only a new partition allocates.
    let mut key = Vec::new();
    for row in 0..rows {
        key.clear();
        key.extend(columns.iter().map(|texts| partition_value(texts, row)));
        if let Some(group) = groups.get_mut(&key) {
            group.push(row as u32);
        } else {
            groups.insert(key.clone(), vec![row as u32]);
        }
    }
    groups
}

/// The log does not tell empty text from null.
#[inline]
fn partition_value(texts: &StringViewArray, row: usize) -> Option<&str> {
    let text = texts.is_valid(row).then(|| texts.value(row));
    text.filter(|text| !text.is_empty())
}

/// Some rows of a batch, with only the columns of `schema`.
pub fn take_rows(
    batch: &RecordBatch,
    schema: &SchemaRef,
    rows: &UInt32Array,
) -> Result<RecordBatch> {
    let mut columns = Vec::with_capacity(schema.fields().len());
    for field in schema.fields() {
        let mut taken = arrow::compute::take(column_named(batch, field.name())?, rows, None)?;
        if let Some(texts) = taken.as_string_view_opt() {
            // Otherwise a few rows would keep all of the batch's text alive.
            taken = Arc::new(texts.gc());
        }
        columns.push(taken);
    }
    Ok(RecordBatch::try_new(schema.clone(), columns)?)
}

/// Writes whatever rows it is given.
#[derive(Serialize, Deserialize)]
pub struct WriteRows(pub Destination);

impl Stage for WriteRows {
    const NAME: &'static str = "write";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let WriteRows(destination) = self;
        let mut writer = TableWriter::new(destination, None)?;
        let mut rows = 0;
        for batch in input {
            let batch = batch?;
            rows += batch.num_rows() as u64;
            progress::advance(batch.num_rows());
            writer.write(batch)?;
        }
        let files = writer.finish()?;

        if total_rows(&files) != rows {
            return Err(Error::bug(format!(
                "{rows} rows were not all written to {}",
                destination.location
            )));
        }
        for file in &files {
            output.report(file)?;
        }
        Ok(())
    }
}
