//! One column of a row group, as it is held until the row group is written.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use arrow::datatypes::{DataType, Decimal128Type, Int64Type};
use parquet::basic::{Compression, Encoding, Type as PhysicalType};
use parquet::file::metadata::ColumnChunkMetaData;

use super::dictionary::Dictionary;
use super::extremes::Extremes;
use crate::base::error::{Error, Result};
use crate::base::values::dictionary::{as_dictionary, to_plain, value_type};
use crate::formats::parquet::Fetched;

pub enum ColumnData {
    Arrays(Vec<ArrayRef>),
    Interned(Box<Dictionary>),
    /// Has outgrown a dictionary.
    Varied(Vec<ArrayRef>),
    /// A flat column of a source file, which was decoded once to prove it whole.
    Encoded {
        bytes: Fetched,
        chunk: Box<ColumnChunkMetaData>,
        extremes: Extremes,
    },
}

impl ColumnData {
    pub fn new(data_type: &DataType, tries_dictionary: bool) -> ColumnData {
        let stored = if is_stored_as_long(data_type) {
            &DataType::Int64
        } else {
            data_type
        };
        match Dictionary::new(stored) {
            Some(dictionary) if tries_dictionary => ColumnData::Interned(dictionary.into()),
            _ => ColumnData::Arrays(Vec::new()),
        }
    }

    /// Adds rows, and gives the memory that they take.
    pub fn push(&mut self, array: &ArrayRef) -> Result<usize> {
        if is_stored_as_long(value_type(array)) {
            return self.push(&digits_of(array));
        }
        match self {
            ColumnData::Arrays(arrays) | ColumnData::Varied(arrays) => {
                let values = to_plain(array)?;
                let bytes = held_bytes(&values);
                arrays.push(values);
                Ok(bytes)
            }
            ColumnData::Interned(dictionary) => {
                let before = dictionary.held_bytes();
                if dictionary.push(array) {
                    return Ok(dictionary.held_bytes() - before);
                }
                let earlier = dictionary.unpack()?;
                let bytes = held_bytes(&earlier);
                *self = ColumnData::Varied(vec![earlier]);
                Ok(bytes + self.push(array)?)
            }
            ColumnData::Encoded { .. } => Err(Error::bug("rows were added to a copied column")),
        }
    }

    /// Whether a chunk that decodes to the table's own type is best copied, and every Delta reader
    /// will read it.
    pub fn can_copy(chunk: &ColumnChunkMetaData, data_type: &DataType) -> bool {
        let physical_type = match data_type {
            DataType::Int32 | DataType::Date32 => PhysicalType::INT32,
            DataType::Int64 | DataType::Timestamp(..) => PhysicalType::INT64,
            DataType::Float64 => PhysicalType::DOUBLE,
            DataType::Utf8View => PhysicalType::BYTE_ARRAY,
            _ => return false,
        };
        let column = chunk.column_descr();
        let is_flat_and_nullable = column.max_rep_level() == 0 && column.max_def_level() == 1;
        let has_common_compression = matches!(
            chunk.compression(),
            Compression::SNAPPY | Compression::ZSTD(_)
        );
        let has_pages_in_order = chunk
            .dictionary_page_offset()
            .is_none_or(|offset| offset <= chunk.data_page_offset());
        // As differences they are read several times as fast, and they are read more than written.
        let has_plain_longs =
            physical_type == PhysicalType::INT64 && chunk.dictionary_page_offset().is_none();

        column.physical_type() == physical_type
            && !has_plain_longs
            && is_flat_and_nullable
            && has_common_compression
            && chunk.encodings().all(is_common)
            && has_pages_in_order
    }
}

/// Such decimals are encoded as their digits.
fn is_stored_as_long(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Decimal128(10..=18, _))
}

fn digits_of(decimals: &ArrayRef) -> ArrayRef {
    if let Some(dictionary) = as_dictionary(decimals) {
        return Arc::new(dictionary.with_values(digits_of(dictionary.values())));
    }
    let decimals = decimals.as_primitive::<Decimal128Type>();
    Arc::new(decimals.unary::<_, Int64Type>(|digits| digits as i64))
}

fn is_common(encoding: Encoding) -> bool {
    matches!(
        encoding,
        Encoding::PLAIN | Encoding::PLAIN_DICTIONARY | Encoding::RLE | Encoding::RLE_DICTIONARY
    )
}

/// Roughly the memory that keeping an array costs.
fn held_bytes(array: &ArrayRef) -> usize {
    const OVERHEAD: usize = 200;
    let values = match array.as_string_view_opt() {
        Some(texts) => held_text_bytes(texts),
        None => array.to_data().get_slice_memory_size().unwrap_or(0),
    };
    OVERHEAD + values
}

/// Text buffers are often shared, so only the text itself counts.
fn held_text_bytes(texts: &StringViewArray) -> usize {
    let views = size_of::<u128>() * texts.len();
    if texts.data_buffers().is_empty() {
        return views;
    }
    let buffers: usize = texts.data_buffers().iter().map(|buffer| buffer.len()).sum();
    views + texts.total_buffer_bytes_used().min(buffers)
}
