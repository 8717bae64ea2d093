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

use super::levels::PageLevels;
use super::statistics;
use crate::base::error::{Error, Result};

/// The values of a column that are not null.
pub struct EncodedValues {
    pub encoding: Encoding,
    pub encoded: Vec<u8>,
    pub dictionary: Option<PlainDictionary>,
    pub statistics: Statistics,
}

/// The distinct values in Parquet's plain encoding.
pub struct PlainDictionary {
    pub bytes: Vec<u8>,
    pub entries: usize,
}

/// A column chunk, ready to be appended to a row group.
pub struct EncodedChunk {
    pub bytes: Bytes,
    pub close: ColumnCloseResult,
}

/// The start and end of each span of an array that holds no null.
pub fn valid_spans(array: &dyn Array) -> Vec<(usize, usize)> {
    match array.nulls() {
        Some(nulls) => nulls.valid_slices().collect(),
        None => vec![(0, array.len())],
    }
}

/// What the `parquet` crate's own column writer would say of such a chunk.
pub fn closed(metadata: ColumnChunkMetaData, rows: u64) -> ColumnCloseResult {
    ColumnCloseResult {
        bytes_written: metadata.compressed_size() as u64,
        rows_written: rows,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}

/// A chunk of one data page. With no values, every row is null.
pub fn chunk(
    column: ColumnDescPtr,
    levels: PageLevels,
    values: Option<EncodedValues>,
) -> Result<EncodedChunk> {
    let rows = levels.rows as u64;
    let mut data = levels.encoded;
    let (encoding, dictionary, statistics) = match values {
        Some(values) => {
            data.extend(values.encoded);
            (values.encoding, values.dictionary, Some(values.statistics))
        }
        None => {
            let statistics = statistics::of_only_nulls(column.physical_type(), rows);
            (Encoding::PLAIN, None, statistics)
        }
    };
    let dictionary_bytes = dictionary.as_ref().map_or(0, |own| own.bytes.len());
    let codec = codec_for(&data, dictionary_bytes)?;

    let mut sink = TrackedWrite::new(Vec::with_capacity(data.len() + dictionary_bytes + 100));
    let mut pages = SerializedPageWriter::new(&mut sink);
    let mut metadata = ColumnChunkMetaData::builder(column)
        .set_compression(codec)
        .set_num_values(levels.count as i64);
    let mut uncompressed_size = 0;

    if let Some(dictionary) = dictionary {
        let written = pages.write_page(dictionary_page(dictionary, codec)?)?;
        uncompressed_size += written.uncompressed_size;
        metadata = metadata.set_dictionary_page_offset(Some(0));
    }
    let written = pages.write_page(data_page(data, levels.count, encoding, codec)?)?;
    uncompressed_size += written.uncompressed_size;

    let bytes = Bytes::from(sink.into_inner()?);
    if let Some(statistics) = statistics {
        metadata = metadata.set_statistics(statistics);
    }
    let metadata = metadata
        .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, encoding])
        .set_data_page_offset(written.offset as i64)
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size(uncompressed_size as i64)
        .build()?;
    Ok(EncodedChunk {
        bytes,
        close: closed(metadata, rows),
    })
}

/// Packed keys and differences seldom compress, and trying costs both the writer and each reader.
fn codec_for(data: &[u8], dictionary_bytes: usize) -> Result<Compression> {
    const SAMPLE: usize = 4096;

    if data.len() < 8 * SAMPLE || dictionary_bytes > data.len() / 4 {
        return Ok(Compression::SNAPPY);
    }
    for start in [data.len() / 4, data.len() * 3 / 4] {
        if snappy(&data[start..start + SAMPLE])?.len() < SAMPLE - SAMPLE / 16 {
            return Ok(Compression::SNAPPY);
        }
    }
    Ok(Compression::UNCOMPRESSED)
}

fn dictionary_page(dictionary: PlainDictionary, codec: Compression) -> Result<CompressedPage> {
    let length = dictionary.bytes.len();
    let page = Page::DictionaryPage {
        buf: compressed(dictionary.bytes, codec)?,
        num_values: dictionary.entries as u32,
        encoding: Encoding::PLAIN,
        is_sorted: false,
    };
    Ok(CompressedPage::new(page, length))
}

fn data_page(
    data: Vec<u8>,
    levels: usize,
    encoding: Encoding,
    codec: Compression,
) -> Result<CompressedPage> {
    let length = data.len();
    let page = Page::DataPage {
        buf: compressed(data, codec)?,
        num_values: levels as u32,
        encoding,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    };
    Ok(CompressedPage::new(page, length))
}

fn compressed(bytes: Vec<u8>, codec: Compression) -> Result<Bytes> {
    match codec {
        Compression::SNAPPY => snappy(&bytes).map(Bytes::from),
        _ => Ok(bytes.into()),
    }
}

fn snappy(bytes: &[u8]) -> Result<Vec<u8>> {
    let compressed = snap::raw::Encoder::new().compress_vec(bytes);
    compressed.map_err(Error::bug)
}
