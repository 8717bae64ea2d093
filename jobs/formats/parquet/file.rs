//! Fetches and decodes the row groups of a Parquet file.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
    RowSelectionPolicy, RowSelector,
};
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};

use super::dictionary_chunk::DictionaryChunk;
use super::fetched::{Fetched, FetchedSpan};
use super::footer::ParquetFooter;
use super::int96;
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::values::dictionary::batch_with_dictionaries;
use crate::formats::batch::{BATCH_ROWS, RowSink, Rows};
use crate::formats::blob::Blob;

pub struct ParquetFile {
    blob: Arc<dyn Blob>,
    footer: ParquetFooter,
    schema: SchemaRef,
}

impl ParquetFile {
    pub fn open(blob: Arc<dyn Blob>) -> Result<Self> {
        let footer = contain_panic(Kind::Input, || ParquetFooter::read(blob.as_ref()))?;
        let schema = footer.intervals.decoded_schema(footer.arrow.schema());
        Ok(ParquetFile {
            blob,
            footer,
            schema,
        })
    }

    /// Top-level text is `Utf8View`.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub fn row_groups(&self) -> &[RowGroupMetaData] {
        self.footer.arrow.metadata().row_groups()
    }

    pub fn rows(&self) -> u64 {
        self.row_groups()
            .iter()
            .map(rows_in)
            .fold(0, u64::saturating_add)
    }

    /// Fetches the compressed bytes of `columns` (positions in the schema, ascending) in one row
    /// group.
    pub fn fetch(&self, index: usize, columns: &[usize]) -> Result<RowGroup> {
        let Some(group) = self.row_groups().get(index) else {
            return Err(Error::input("a row group is missing"));
        };
        let schema = self.footer.arrow.parquet_schema();
        let mask = ProjectionMask::roots(schema, columns.iter().copied());

        let mut spans = Vec::new();
        for range in merge_near(chunk_ranges(group, &mask)?) {
            spans.push(FetchedSpan {
                start: range.start,
                bytes: self.blob.read_at(range)?,
            });
        }
        Ok(RowGroup {
            footer: self.footer.clone(),
            index,
            schema: Arc::new(self.schema.project(columns)?),
            columns: columns.to_vec(),
            dictionary_columns: Vec::new(),
            bytes: Fetched(spans),
        })
    }

    /// Decodes `rows` of the file, holding one row group at a time. `dictionary_columns` are as for
    /// [`RowGroup::keeping_dictionaries`].
    pub fn read(
        &self,
        columns: &[usize],
        dictionary_columns: &[usize],
        rows: Range<u64>,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        for (index, within) in self.groups_holding(rows) {
            let group = self.fetch(index, columns)?;
            group
                .keeping_dictionaries(dictionary_columns)
                .decode(within, sink)?;
        }
        Ok(())
    }

    /// Each row group that holds some of `rows`, and which of its own rows those are.
    pub fn groups_holding(&self, rows: Range<u64>) -> Vec<(usize, Range<u64>)> {
        let mut groups = Vec::new();
        let mut group_start = 0_u64;
        for (index, group) in self.row_groups().iter().enumerate() {
            let group_end = group_start.saturating_add(rows_in(group));
            let start = rows.start.max(group_start);
            let end = rows.end.min(group_end);
            if start < end {
                groups.push((index, start - group_start..end - group_start));
            }
            group_start = group_end;
        }
        groups
    }
}

/// A damaged footer may give a negative count.
fn rows_in(group: &RowGroupMetaData) -> u64 {
    group.num_rows().max(0) as u64
}

fn chunk_ranges(group: &RowGroupMetaData, mask: &ProjectionMask) -> Result<Vec<Range<u64>>> {
    let mut ranges = Vec::new();
    for (leaf, chunk) in group.columns().iter().enumerate() {
        if mask.leaf_included(leaf) {
            ranges.push(chunk_range(chunk)?);
        }
    }
    Ok(ranges)
}

fn chunk_range(chunk: &ColumnChunkMetaData) -> Result<Range<u64>> {
    let start = chunk
        .dictionary_page_offset()
        .unwrap_or(chunk.data_page_offset());
    match (u64::try_from(start), u64::try_from(chunk.compressed_size())) {
        (Ok(start), Ok(length)) => Ok(start..start + length),
        _ => Err(Error::input(
            "the file is damaged: a column has a negative offset",
        )),
    }
}

/// Reading across a small gap costs less than another request.
fn merge_near(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    const WORTH_SKIPPING: u64 = 64 << 10;

    ranges.sort_by_key(|range| range.start);
    let mut merged = Vec::<Range<u64>>::new();
    for range in ranges {
        match merged.last_mut() {
            Some(last) if range.start <= last.end.saturating_add(WORTH_SKIPPING) => {
                last.end = last.end.max(range.end);
            }
            _ => merged.push(range),
        }
    }
    merged
}

/// Some columns of a row group, fetched and not yet decoded.
pub struct RowGroup {
    footer: ParquetFooter,
    index: usize,
    /// Their positions in the file's schema, ascending.
    columns: Vec<usize>,
    schema: SchemaRef,
    dictionary_columns: Vec<usize>,
    bytes: Fetched,
}

impl RowGroup {
    /// The columns at these positions of the file's schema will be decoded as dictionaries, where
    /// they are stored as small ones.
    pub fn keeping_dictionaries(self, columns: &[usize]) -> RowGroup {
        let mut dictionary_columns = columns.to_vec();
        dictionary_columns.sort_unstable();
        RowGroup {
            dictionary_columns,
            ..self
        }
    }

    pub fn metadata(&self) -> &RowGroupMetaData {
        self.footer.arrow.metadata().row_group(self.index)
    }

    /// The compressed bytes, at the offsets they have in the file.
    pub fn bytes(&self) -> &Fetched {
        &self.bytes
    }

    /// `rows` count from the start of the group.
    pub fn decode(
        &self,
        rows: Range<u64>,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let expected = (rows.end - rows.start) as usize;
        let mut chunks = self.dictionary_chunks();
        for chunk in chunks.iter_mut().flatten() {
            chunk.skip(rows.start as usize)?;
        }
        let others = self.columns.iter().zip(&chunks);
        let others = others.filter_map(|(column, chunk)| chunk.is_none().then_some(*column));
        let mask = ProjectionMask::roots(self.footer.arrow.parquet_schema(), others);
        let mut reader = self.reader(&self.footer.arrow, mask, &rows)?;

        let mut decoded = 0;
        while let Some(batch) = next_batch(&mut reader)? {
            decoded += batch.num_rows();
            sink(self.completed(self.footer.intervals.decode(batch)?, &mut chunks)?)?;
        }

        if decoded != expected {
            return Err(Error::input(format!(
                "the file is damaged: a row group promises {expected} rows and holds {decoded}"
            )));
        }
        Ok(())
    }

    /// For each column, its chunk if that is to be read as keys.
    fn dictionary_chunks(&self) -> Vec<Option<DictionaryChunk>> {
        let group = self.metadata();
        let mut chunks = Vec::new();
        chunks.resize_with(self.columns.len(), || None);
        for (leaf, chunk) in group.columns().iter().enumerate() {
            let column = group.schema_descr().get_column_root_idx(leaf);
            if self.dictionary_columns.binary_search(&column).is_ok()
                && let Ok(position) = self.columns.binary_search(&column)
            {
                let data_type = self.schema.field(position).data_type();
                let rows = rows_in(group) as usize;
                chunks[position] = DictionaryChunk::open(&self.bytes, chunk, data_type, rows);
            }
        }
        chunks
    }

    /// The library's columns, with the same rows of `chunks` in their places.
    fn completed(
        &self,
        others: RecordBatch,
        chunks: &mut [Option<DictionaryChunk>],
    ) -> Result<RecordBatch> {
        if chunks.iter().all(Option::is_none) {
            return Ok(others);
        }
        let rows = others.num_rows();
        let mut others = others.columns().iter().cloned();
        let mut columns = Vec::with_capacity(chunks.len());
        for chunk in chunks {
            match chunk {
                Some(chunk) => columns.push(chunk.next(rows)?),
                None => columns.extend(others.next()),
            }
        }
        batch_with_dictionaries(&self.schema, columns, rows)
    }

    /// Decodes as the rows of a user's file, of which all columns must have been fetched.
    pub fn decode_source(&self, rows: Range<u64>, sink: RowSink) -> Result<()> {
        let default = &self.footer.arrow_default;
        let fine_columns = int96::columns_with_nanoseconds(default.metadata().file_metadata());
        if fine_columns.is_empty() {
            return self.decode(rows, &mut |batch| sink(Rows::of(&batch)));
        }

        let mask = ProjectionMask::roots(default.parquet_schema(), fine_columns.iter().copied());
        let mut fine_reader = self.reader(default, mask, &rows)?;
        self.decode(rows, &mut |batch| {
            let mut rows = Rows::of(&batch);
            let fine_batch = next_batch(&mut fine_reader)?;
            let fine_values = fine_batch.iter().flat_map(RecordBatch::columns);
            for (&position, fine) in fine_columns.iter().zip(fine_values) {
                if let Some(texts) = int96::finer_values(batch.column(position), fine)? {
                    rows.finer.insert(position, texts);
                }
            }
            sink(rows)
        })
    }

    fn reader(
        &self,
        footer: &ArrowReaderMetadata,
        mask: ProjectionMask,
        rows: &Range<u64>,
    ) -> Result<ParquetRecordBatchReader> {
        let mut builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.bytes.clone(), footer.clone())
                .with_row_groups(vec![self.index])
                .with_projection(mask)
                .with_batch_size(self.batch_rows());

        let count = (rows.end - rows.start) as usize;
        let is_whole_group = count as i64 == self.metadata().num_rows();
        if !is_whole_group {
            let skipped = RowSelector::skip(rows.start as usize);
            builder = builder
                .with_row_selection(vec![skipped, RowSelector::select(count)].into())
                .with_row_selection_policy(RowSelectionPolicy::Selectors);
        }
        contain_panic(Kind::Input, || builder.build().map_err(Error::unreadable))
    }

    /// Fewer where the rows hold long lists, so that a batch stays small.
    fn batch_rows(&self) -> usize {
        const BATCH_VALUES: u64 = 1 << 17;

        let group = self.metadata();
        let values = group.columns().iter().map(ColumnChunkMetaData::num_values);
        let most_values = values.max().unwrap_or(0).max(1) as u64;
        let rows = rows_in(group).saturating_mul(BATCH_VALUES) / most_values;
        rows.clamp(1, BATCH_ROWS as u64) as usize
    }
}

fn next_batch(reader: &mut ParquetRecordBatchReader) -> Result<Option<RecordBatch>> {
    contain_panic(Kind::Input, || {
        reader.next().transpose().map_err(Error::unreadable)
    })
}
