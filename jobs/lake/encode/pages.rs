//! Puts encoded values into Parquet pages, and those into a column chunk.

use arrow::array::Array;
use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::levels::Levels;
use crate::base::error::{Error, Result};

/// The values of a column that are not null.
pub struct Values {
    pub encoding: Encoding,
    pub encoded: Vec<u8>,
    /// The distinct values in Parquet's plain encoding, and their number.
    pub dictionary: Option<(Vec<u8>, usize)>,
    pub statistics: Statistics,
}

/// The spans of an array that hold no null.
pub fn valid_spans(array: &dyn Array) -> Vec<(usize, usize)> {
    array.nulls().map_or_else(
        || vec![(0, array.len())],
        |nulls| nulls.valid_slices().collect(),
    )
}

pub fn closed(metadata: ColumnChunkMetaData) -> ColumnCloseResult {
    let (bytes_written, rows_written) = (
        metadata.compressed_size() as u64,
        metadata.num_values() as u64,
    );
    ColumnCloseResult {
        bytes_written,
        rows_written,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}

/// A chunk of one data page. With no values, every row is null.
pub fn chunk(
    column: ColumnDescPtr,
    levels: Levels,
    values: Option<Values>,
) -> Result<(Bytes, ColumnCloseResult)> {
    let Levels {
        rows,
        count,
        encoded: mut data,
    } = levels;
    let compressed = |bytes: &[u8]| {
        snap::raw::Encoder::new()
            .compress_vec(bytes)
            .map(Bytes::from)
            .map_err(Error::bug)
    };
    let mut sink = TrackedWrite::new(Vec::with_capacity(
        values.as_ref().map_or(0, |values| values.encoded.len()),
    ));
    let mut pages = SerializedPageWriter::new(&mut sink);
    let mut metadata = ColumnChunkMetaData::builder(column.clone())
        .set_compression(Compression::SNAPPY)
        .set_num_values(count as i64);
    let (mut encoding, mut uncompressed) = (Encoding::PLAIN, 0);
    if let Some(values) = values {
        if let Some((plain, entries)) = values.dictionary {
            let page = Page::DictionaryPage {
                buf: compressed(&plain)?,
                num_values: entries as u32,
                encoding,
                is_sorted: false,
            };
            uncompressed += pages
                .write_page(CompressedPage::new(page, plain.len()))?
                .uncompressed_size;
            metadata = metadata.set_dictionary_page_offset(Some(0));
        }
        data.extend(values.encoded);
        (encoding, metadata) = (values.encoding, metadata.set_statistics(values.statistics));
    } else if let Some(statistics) = all_null(&column, rows as u64) {
        metadata = metadata.set_statistics(statistics);
    }
    let (def_level_encoding, rep_level_encoding) = (Encoding::RLE, Encoding::RLE);
    let page = Page::DataPage {
        buf: compressed(&data)?,
        num_values: count as u32,
        encoding,
        def_level_encoding,
        rep_level_encoding,
        statistics: None,
    };
    let written = pages.write_page(CompressedPage::new(page, data.len()))?;
    let bytes = Bytes::from(sink.into_inner()?);
    let metadata = metadata
        .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, encoding])
        .set_data_page_offset(written.offset as i64)
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size((uncompressed + written.uncompressed_size) as i64);
    Ok((
        bytes,
        ColumnCloseResult {
            rows_written: rows as u64,
            ..closed(metadata.build()?)
        },
    ))
}

fn all_null(column: &ColumnDescPtr, rows: u64) -> Option<Statistics> {
    use parquet::basic::Type::*;
    Some(match column.physical_type() {
        BOOLEAN => Statistics::boolean(None, None, None, Some(rows), false),
        INT32 => Statistics::int32(None, None, None, Some(rows), false),
        INT64 => Statistics::int64(None, None, None, Some(rows), false),
        DOUBLE => Statistics::double(None, None, None, Some(rows), false),
        BYTE_ARRAY => Statistics::byte_array(None, None, None, Some(rows), false),
        _ => return None,
    })
}
