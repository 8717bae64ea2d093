//! Parquet files, a row group at a time. Sources and the lake's own files are both read here.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use bytes::{Buf, Bytes};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelectionPolicy,
    RowSelector,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader,
    RowGroupMetaData,
};
use parquet::file::reader::{ChunkReader, Length};

use super::blob::Blob;
use super::parquet_footer::check_schema;
use super::parquet_types::{Intervals, preferred_schema};
use crate::base::error::{Error, Kind, Result, contain_panic};

pub const BATCH_ROWS: usize = 16_384;

pub struct ParquetFile {
    blob: Arc<dyn Blob>,
    footer: ArrowReaderMetadata,
    schema: SchemaRef,
    intervals: Intervals,
}

impl ParquetFile {
    pub fn open(blob: Arc<dyn Blob>) -> Result<Self> {
        let (footer, intervals) = contain_panic(Kind::Input, || {
            let (metadata, intervals) = read_footer(blob.as_ref())?;
            let metadata = Arc::new(metadata);
            let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
            let plain = ArrowReaderMetadata::try_new(metadata.clone(), options.clone())
                .map_err(Error::unreadable)?;
            let schema = preferred_schema(plain.schema(), metadata.file_metadata().schema_descr());
            let footer = ArrowReaderMetadata::try_new(metadata, options.with_schema(schema));
            Ok((footer.map_err(Error::unreadable)?, intervals))
        })?;
        let schema = intervals.schema(footer.schema());
        Ok(ParquetFile {
            blob,
            footer,
            schema,
            intervals,
        })
    }

    /// Top-level text is `Utf8View`.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub fn row_groups(&self) -> &[RowGroupMetaData] {
        self.footer.metadata().row_groups()
    }

    pub fn rows(&self) -> u64 {
        self.row_groups().iter().fold(0, |rows, group| {
            rows.saturating_add(group.num_rows().max(0) as u64)
        })
    }

    /// Fetches the compressed bytes of `columns` (positions in the schema, ascending) in one row group.
    pub fn fetch(&self, index: usize, columns: &[usize]) -> Result<RowGroup> {
        const WORTH_SKIPPING: u64 = 64 << 10;
        let group = self
            .row_groups()
            .get(index)
            .ok_or_else(|| Error::input("a row group is missing"))?;
        let mask = ProjectionMask::roots(self.footer.parquet_schema(), columns.iter().copied());
        let wanted = group
            .columns()
            .iter()
            .enumerate()
            .filter(|(leaf, _)| mask.leaf_included(*leaf));
        let mut ranges = wanted
            .map(|(_, chunk)| byte_range(chunk))
            .collect::<Result<Vec<_>>>()?;
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, merged| {
            let is_near = next.start <= merged.end.saturating_add(WORTH_SKIPPING);
            if is_near {
                merged.end = merged.end.max(next.end);
            }
            is_near
        });
        let spans = ranges
            .into_iter()
            .map(|range| Ok((range.start, self.blob.read_at(range)?)));
        let bytes = Fetched(spans.collect::<Result<_>>()?);
        Ok(RowGroup {
            footer: self.footer.clone(),
            intervals: self.intervals.clone(),
            index,
            mask,
            bytes,
        })
    }

    /// Decodes `rows` of the file, holding one row group at a time.
    pub fn read(
        &self,
        columns: &[usize],
        rows: Range<u64>,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let mut start = 0_u64;
        for (index, group) in self.row_groups().iter().enumerate() {
            let end = start.saturating_add(group.num_rows().max(0) as u64);
            if rows.start.max(start) < rows.end.min(end) {
                let within = rows.start.max(start) - start..rows.end.min(end) - start;
                self.fetch(index, columns)?.decode(within, sink)?;
            }
            start = end;
        }
        Ok(())
    }
}

pub struct RowGroup {
    footer: ArrowReaderMetadata,
    intervals: Intervals,
    index: usize,
    mask: ProjectionMask,
    bytes: Fetched,
}

impl RowGroup {
    pub fn metadata(&self) -> &RowGroupMetaData {
        self.footer.metadata().row_group(self.index)
    }

    /// The compressed bytes, at the offsets they have in the file.
    pub fn bytes(&self) -> &Fetched {
        &self.bytes
    }

    pub fn decode(
        &self,
        rows: Range<u64>,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let expected = (rows.end - rows.start) as usize;
        let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
            self.bytes.clone(),
            self.footer.clone(),
        )
        .with_row_groups(vec![self.index])
        .with_projection(self.mask.clone())
        .with_batch_size(BATCH_ROWS);
        if expected as i64 != self.metadata().num_rows() {
            let selection = vec![
                RowSelector::skip(rows.start as usize),
                RowSelector::select(expected),
            ];
            builder = builder
                .with_row_selection(selection.into())
                .with_row_selection_policy(RowSelectionPolicy::Selectors);
        }
        let mut reader = contain_panic(Kind::Input, || builder.build().map_err(Error::unreadable))?;
        let mut decoded = 0;
        while let Some(batch) = contain_panic(Kind::Input, || {
            reader.next().transpose().map_err(Error::unreadable)
        })? {
            decoded += batch.num_rows();
            sink(self.intervals.decode(batch)?)?;
        }
        if decoded != expected {
            return Err(Error::input(format!(
                "the file is damaged: a row group promises {expected} rows and holds {decoded}"
            )));
        }
        Ok(())
    }
}

fn read_footer(blob: &dyn Blob) -> Result<(ParquetMetaData, Intervals)> {
    let size = blob.size();
    let tail = blob.read_at(size.saturating_sub(64 << 10)..size)?;
    let Some((before, [a, b, c, d, b'P', b'A', b'R', b'1'])) = tail.split_last_chunk::<8>() else {
        return Err(Error::input(
            "not a whole Parquet file (its footer is missing); fetch it again, or set `format`",
        ));
    };
    let length = u32::from_le_bytes([*a, *b, *c, *d]) as usize;
    let footer = match before.len().checked_sub(length) {
        Some(start) => tail.slice(start..before.len()),
        None => blob.read_at((size - 8).saturating_sub(length as u64)..size - 8)?,
    };
    check_schema(&footer)?;
    let written = ParquetMetaDataReader::decode_schema(&footer).map_err(Error::unreadable)?;
    let (schema, intervals) = Intervals::find(written)?;
    let options = ParquetMetaDataOptions::new().with_schema(schema);
    let metadata = ParquetMetaDataReader::decode_metadata_with_options(&footer, Some(&options));
    Ok((metadata.map_err(Error::unreadable)?, intervals))
}

fn byte_range(chunk: &ColumnChunkMetaData) -> Result<Range<u64>> {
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

/// Some spans of a file, each with its offset.
#[derive(Clone)]
pub struct Fetched(Vec<(u64, Bytes)>);

impl Fetched {
    fn rest_at(&self, offset: u64, at_least: usize) -> Result<Bytes, ParquetError> {
        let rest = self.0.iter().find_map(|(start, bytes)| {
            let skipped = usize::try_from(offset.checked_sub(*start)?).ok()?;
            (skipped.checked_add(at_least)? <= bytes.len()).then(|| bytes.slice(skipped..))
        });
        rest.ok_or_else(|| ParquetError::EOF("a page lies outside its column".into()))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.0
            .last()
            .map_or(0, |(start, bytes)| start + bytes.len() as u64)
    }
}

impl ChunkReader for Fetched {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.rest_at(start, 1)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.rest_at(start, length)?.slice(..length))
    }
}
