//! Puts encoded values into Parquet pages, and those into a column chunk.

use arrow::array::{Array, ArrayRef, BooleanBufferBuilder};
use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::Statistics;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::hybrid;
use crate::error::{Error, Result};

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
    array.nulls().map_or_else(|| vec![(0, array.len())], |nulls| nulls.valid_slices().collect())
}

pub fn closed(metadata: ColumnChunkMetaData) -> ColumnCloseResult {
    let (bytes_written, rows_written) = (metadata.compressed_size() as u64, metadata.num_values() as u64);
    ColumnCloseResult {
        bytes_written,
        rows_written,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}

fn put_levels(page: &mut Vec<u8>, encode: impl FnOnce(&mut Vec<u8>)) {
    let start = page.len() + 4;
    page.resize(start, 0);
    encode(page);
    let length = (page.len() - start) as u32;
    page[start - 4..start].copy_from_slice(&length.to_le_bytes());
}

/// A chunk of one data page. With no values, every row is null, and the column may be a list.
pub fn chunk(column: ColumnDescPtr, arrays: &[ArrayRef], values: Option<Values>) -> Result<(Bytes, ColumnCloseResult)> {
    let rows: usize = arrays.iter().map(|array| array.len()).sum();
    let present = rows - arrays.iter().map(|array| array.null_count()).sum::<usize>();
    let mut data = Vec::new();
    if column.max_rep_level() > 0 {
        put_levels(&mut data, |page| hybrid::put_run(0, rows, 1, page));
    }
    put_levels(&mut data, |page| {
        if present == 0 || present == rows {
            return hybrid::put_run((present > 0).into(), rows, 1, page);
        }
        let mut bits = BooleanBufferBuilder::new(rows);
        for array in arrays {
            match array.nulls() {
                Some(nulls) => bits.append_buffer(nulls.inner()),
                None => bits.append_n(array.len(), true),
            }
        }
        hybrid::put_bitmap(&bits.finish(), page);
    });

    let compressed = |bytes: &[u8]| snap::raw::Encoder::new().compress_vec(bytes).map(Bytes::from).map_err(Error::bug);
    let mut sink = TrackedWrite::new(Vec::new());
    let mut pages = SerializedPageWriter::new(&mut sink);
    let mut metadata =
        ColumnChunkMetaData::builder(column.clone()).set_compression(Compression::SNAPPY).set_num_values(rows as i64);
    let (mut encoding, mut uncompressed) = (Encoding::PLAIN, 0);
    if let Some(values) = values {
        if let Some((plain, entries)) = values.dictionary {
            let page = Page::DictionaryPage {
                buf: compressed(&plain)?,
                num_values: entries as u32,
                encoding,
                is_sorted: false,
            };
            uncompressed += pages.write_page(CompressedPage::new(page, plain.len()))?.uncompressed_size;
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
        num_values: rows as u32,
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
    Ok((bytes, closed(metadata.build()?)))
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
