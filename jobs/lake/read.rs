//! Reads a table's data files inside a stage.

use std::ops::Range;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::{take, take_record_batch};
use arrow::datatypes::{Field, Schema, SchemaRef};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::data_file::{DataFile, total_rows};
use super::delta_types::delta_schema;
use super::partitions;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::location::Location;
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::{SOURCE_FILE, SOURCE_TABLE, is_system_column};
use crate::base::values::dictionary::batch_with_dictionaries;
use crate::base::values::{conform_entries, repeated};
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
    pub fn rows(&self) -> u64 {
        total_rows(&self.files)
    }

    /// False once vacuum has taken one.
    pub fn are_all_there(&self) -> Result<bool> {
        for file in &self.files {
            if storage::stat(&self.location.join(&file.path))?.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// For sending to a stage, which has no use for them.
    pub fn without_statistics(mut self) -> Files {
        for file in &mut self.files {
            file.stats = None;
        }
        self
    }

    pub fn read(
        &self,
        columns: &SchemaRef,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        for file in &self.files {
            Slice::whole(file.clone()).read(&self.location, columns, sink)?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Decoding {
    Values,
    /// The user's columns stay dictionaries where the file has them so.
    Dictionaries,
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

    /// Cuts files into work items, weighted by rows, that keep `parallelism` workers busy to the
    /// end. The small files of one source share an item.
    pub fn work(files: &[&DataFile], parallelism: usize) -> Vec<(u64, Vec<Slice>)> {
        let total: u64 = files.iter().map(|file| file.rows).sum();
        let most_rows = total.div_ceil(parallelism as u64).clamp(100_000, 2_000_000);

        let mut by_source: IndexMap<Option<&SourceId>, Vec<&DataFile>> = IndexMap::new();
        for file in files {
            by_source
                .entry(file.source.as_ref())
                .or_default()
                .push(file);
        }
        by_source
            .values()
            .flat_map(|files| cut_evenly(files, most_rows))
            .collect()
    }

    /// Gives batches of exactly the schema `wanted`. A column that the file lacks is null.
    pub fn read(
        &self,
        table: &Location,
        wanted: &SchemaRef,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.read_as(Decoding::Values, table, wanted, sink)
    }

    pub fn read_as(
        &self,
        decoding: Decoding,
        table: &Location,
        wanted: &SchemaRef,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let location = table.join(&self.file.path);
        let parquet = open_data_file(&location, self.file.size)?;
        let mut completer = BatchCompleter::new(&self.file, wanted);
        let columns = completer.columns_to_read(parquet.schema());

        // A dictionary that several sources share could be typed by only one's facts.
        let keeps_dictionaries = decoding == Decoding::Dictionaries && self.file.source.is_some();
        let mut dictionary_columns = columns.clone();
        dictionary_columns.retain(|column| {
            keeps_dictionaries && !is_system_column(parquet.schema().field(*column).name())
        });

        let rows = self.rows.clone();
        let mut is_sink_at_fault = false;
        let result = parquet.read(&columns, &dictionary_columns, rows, &mut |batch| {
            let batch = completer.complete(&batch)?;
            let taken = check_not_stopped().and_then(|()| sink(batch));
            is_sink_at_fault |= taken.is_err();
            taken
        });

        // Only a failure of the file itself gets its name.
        if is_sink_at_fault {
            return result;
        }
        result.map_err(|error| error.at(&location))
    }
}

/// As few work items as hold `most_rows` each, and of even size. Each comes with its rows.
fn cut_evenly(files: &[&DataFile], most_rows: u64) -> Vec<(u64, Vec<Slice>)> {
    let total: u64 = files.iter().map(|file| file.rows).sum();
    let item_count = total.div_ceil(most_rows).max(1);
    let rows_per_item = total.div_ceil(item_count);

    let mut items = Vec::new();
    let mut slices = Vec::new();
    let mut rows = 0;
    for &file in files {
        let mut start = 0;
        while start < file.rows {
            let room = rows_per_item - rows;
            let end = file.rows.min(start + room);
            slices.push(Slice {
                file: DataFile {
                    stats: None,
                    ..file.clone()
                },
                rows: start..end,
            });
            rows += end - start;
            start = end;

            if rows == rows_per_item {
                items.push((rows, std::mem::take(&mut slices)));
                rows = 0;
            }
        }
    }
    if rows > 0 {
        items.push((rows, slices));
    }
    items
}

fn open_data_file(location: &Location, size: u64) -> Result<ParquetFile> {
    let opened = storage::open_sized(location, size).and_then(ParquetFile::open);
    opened.map_err(|error| match storage::stat(location) {
        Ok(None) => Error::lost_file(location),
        Ok(Some(entry)) if entry.size != size => Error::damaged_file(location),
        _ => error.at(location),
    })
}

/// Gives a file's batches the wanted schema, with the columns whose one value the log knows.
struct BatchCompleter<'a> {
    file: &'a DataFile,
    wanted: &'a SchemaRef,
    /// By wanted column, the longest constant array so far. Each batch takes a slice of it.
    constants: Vec<Option<ArrayRef>>,
}

impl<'a> BatchCompleter<'a> {
    fn new(file: &'a DataFile, wanted: &'a SchemaRef) -> Self {
        BatchCompleter {
            file,
            wanted,
            constants: vec![None; wanted.fields().len()],
        }
    }

    fn columns_to_read(&self, stored: &Schema) -> Vec<usize> {
        let positions = 0..stored.fields().len();
        positions
            .filter(|position| self.must_read(stored.field(*position).name()))
            .collect()
    }

    fn must_read(&self, column: &str) -> bool {
        let is_known =
            self.known_source(column).is_some() || self.file.partition.contains_key(column);
        !is_known && self.wanted.column_with_name(column).is_some()
    }

    /// The file's one source, if it has one and this is a column for it.
    fn known_source(&self, column: &str) -> Option<&str> {
        let source = self.file.source.as_ref()?;
        match column {
            SOURCE_FILE => source.file(),
            SOURCE_TABLE => source.table(),
            _ => None,
        }
    }

    fn complete(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let rows = batch.num_rows();
        let mut columns = Vec::with_capacity(self.constants.len());
        for (position, field) in self.wanted.fields().iter().enumerate() {
            columns.push(match batch.column_by_name(field.name()) {
                Some(column) => conform_entries(column, field.data_type())?,
                None => self.constant(position, rows)?,
            });
        }
        batch_with_dictionaries(self.wanted, columns, rows)
    }

    fn constant(&mut self, position: usize, rows: usize) -> Result<ArrayRef> {
        let longest = match self.constants[position].take() {
            Some(longest) if longest.len() >= rows => longest,
            _ => self.new_constant(self.wanted.field(position), rows)?,
        };
        Ok(self.constants[position].insert(longest).slice(0, rows))
    }

    fn new_constant(&self, field: &Field, rows: usize) -> Result<ArrayRef> {
        if let Some(source) = self.known_source(field.name()) {
            return repeated(source, rows);
        }
        if let Some(text) = self.file.partition.get(field.name()) {
            let value = partitions::from_log(text, field.data_type())?;
            return Ok(take(&value, &UInt32Array::from(vec![0; rows]), None)?);
        }
        Ok(new_null_array(field.data_type(), rows))
    }
}

/// Each source in a batch, with its rows.
pub fn split_by_source(batch: &RecordBatch) -> Result<Vec<(SourceId, RecordBatch)>> {
    let texts = |name| batch.column_by_name(name)?.as_string_view_opt();
    let files = texts(SOURCE_FILE).ok_or_else(|| Error::bug("rows have no source file"))?;
    let mut tables = texts(SOURCE_TABLE).into_iter().flatten();

    let mut rows_of: IndexMap<_, Vec<u32>> = IndexMap::new();
    for (file, row) in files.iter().zip(0..) {
        let table = tables.next().flatten();
        rows_of.entry((table, file)).or_default().push(row);
    }

    let mut parts = Vec::with_capacity(rows_of.len());
    for ((table, file), rows) in rows_of {
        let part = if rows.len() == batch.num_rows() {
            batch.clone()
        } else {
            take_record_batch(batch, &UInt32Array::from(rows))?
        };
        parts.push((SourceId::new(table, file), part));
    }
    Ok(parts)
}
