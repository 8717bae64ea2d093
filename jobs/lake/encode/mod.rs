//! Writes one Parquet file, choosing for each column of each row group the cheapest way:
//! copy it as a source file encoded it, give it a dictionary, store differences, or leave it to the `parquet` crate.

mod dictionary;
mod differences;
mod extremes;
mod hybrid;
mod levels;
mod pages;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Float32Type, Float64Type, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{
    ArrowRowGroupWriterFactory, ArrowWriterOptions, compute_leaves,
};
use parquet::basic::{Compression, Encoding};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::{ColumnDescPtr, ColumnPath};

use self::dictionary::Dictionary;
pub use self::extremes::Extremes;
use self::levels::Levels;
use crate::base::error::{Error, Result};
use crate::formats::parquet::Fetched;
use crate::storage::Upload;

pub const ROW_GROUP_ROWS: usize = 128 << 10;
pub const ROW_GROUP_BYTES: usize = 40 << 20;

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
        let dictionary = Dictionary::new(data_type).filter(|_| tries_dictionary);
        dictionary.map_or(ColumnData::Arrays(Vec::new()), |dictionary| {
            ColumnData::Interned(dictionary.into())
        })
    }

    /// Adds rows, and gives the memory that they take.
    pub fn push(&mut self, array: &ArrayRef) -> Result<usize> {
        match self {
            ColumnData::Arrays(arrays) | ColumnData::Varied(arrays) => arrays.push(array.clone()),
            ColumnData::Interned(dictionary) => {
                let before = dictionary.held_bytes();
                if dictionary.push(array) {
                    return Ok(dictionary.held_bytes() - before);
                }
                let earlier = dictionary.unpack()?;
                *self = ColumnData::Varied(vec![earlier.clone(), array.clone()]);
                return Ok(held_bytes(&earlier) + held_bytes(array));
            }
            ColumnData::Encoded { .. } => {
                return Err(Error::bug("rows were added to a copied column"));
            }
        }
        Ok(held_bytes(array))
    }

    pub fn suits_dictionary(&self) -> bool {
        matches!(self, ColumnData::Interned(dictionary) if dictionary.pays())
    }

    /// Whether a chunk that decodes to the table's own type may be copied, and every Delta reader will read it.
    pub fn can_copy(chunk: &ColumnChunkMetaData, data_type: &DataType) -> bool {
        use parquet::basic::Type::*;
        let physical = match data_type {
            DataType::Int32 | DataType::Date32 => INT32,
            DataType::Int64 | DataType::Timestamp(..) => INT64,
            DataType::Float64 => DOUBLE,
            DataType::Utf8View => BYTE_ARRAY,
            _ => return false,
        };
        let is_common = |encoding| {
            matches!(
                encoding,
                Encoding::PLAIN
                    | Encoding::PLAIN_DICTIONARY
                    | Encoding::RLE
                    | Encoding::RLE_DICTIONARY
            )
        };
        let column = chunk.column_descr();
        (
            column.physical_type(),
            column.max_def_level(),
            column.max_rep_level(),
        ) == (physical, 1, 0)
            && matches!(
                chunk.compression(),
                Compression::SNAPPY | Compression::ZSTD(_)
            )
            && chunk.encodings().all(is_common)
            && chunk
                .dictionary_page_offset()
                .is_none_or(|offset| offset <= chunk.data_page_offset())
    }

    /// Parquet's bounds ignore NaN, which SQL engines sort above everything. Such a column gets none.
    fn has_nan(array: &dyn Array) -> bool {
        let doubles = array.as_primitive_opt::<Float64Type>().map(|values| {
            values
                .values()
                .iter()
                .fold(false, |any, value| any | value.is_nan())
        });
        doubles.unwrap_or_else(|| {
            array
                .as_primitive_opt::<Float32Type>()
                .is_some_and(|values| values.values().iter().any(|value| value.is_nan()))
        })
    }
}

/// Roughly the memory that keeping an array costs. Text buffers are often shared, so only the text itself counts.
fn held_bytes(array: &ArrayRef) -> usize {
    200 + match array.as_string_view_opt() {
        Some(texts) if texts.data_buffers().is_empty() => 16 * texts.len(),
        Some(texts) => {
            16 * texts.len()
                + texts
                    .total_buffer_bytes_used()
                    .min(texts.data_buffers().iter().map(|buffer| buffer.len()).sum())
        }
        None => array.to_data().get_slice_memory_size().unwrap_or(0),
    }
}

pub struct FileEncoder {
    file: SerializedFileWriter<Box<dyn Upload>>,
    factory: ArrowRowGroupWriterFactory,
    schema: SchemaRef,
    /// Columns that outgrew a dictionary once are not tried again.
    is_varied: Vec<bool>,
}

impl FileEncoder {
    pub fn new(upload: Box<dyn Upload>, schema: &SchemaRef) -> Result<FileEncoder> {
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_statistics_truncate_length(Some(dictionary::LONGEST_BOUND))
            .set_offset_index_disabled(true);
        for field in schema
            .fields()
            .iter()
            .filter(|field| dictionary::handles(field.data_type()))
        {
            let path = ColumnPath::new(vec![field.name().clone()]);
            if matches!(field.data_type(), DataType::Int32 | DataType::Date32) {
                properties =
                    properties.set_column_encoding(path.clone(), Encoding::DELTA_BINARY_PACKED);
            }
            properties = properties.set_column_dictionary_enabled(path, false);
        }
        let options = ArrowWriterOptions::new()
            .with_properties(properties.build())
            .with_skip_arrow_metadata(true);
        let (file, factory) = ArrowWriter::try_new_with_options(upload, schema.clone(), options)?
            .into_serialized_writer()?;
        Ok(FileEncoder {
            file,
            factory,
            schema: schema.clone(),
            is_varied: vec![false; schema.fields().len()],
        })
    }

    pub fn bytes_written(&self) -> usize {
        self.file.bytes_written()
    }

    pub fn write_row_group(&mut self, columns: Vec<ColumnData>) -> Result<()> {
        let layout = self.file.schema_descr().clone();
        let writers = self
            .factory
            .create_column_writers(self.file.flushed_row_groups().len())?;
        let mut leaves = writers.into_iter().enumerate().peekable();
        let mut group = self.file.next_row_group()?;
        for (position, (data, field)) in columns.into_iter().zip(self.schema.fields()).enumerate() {
            let mut own: Vec<_> = std::iter::from_fn(|| {
                leaves.next_if(|(leaf, _)| layout.get_column_root_idx(*leaf) == position)
            })
            .collect();
            let column = layout.column(
                own.first()
                    .ok_or_else(|| Error::bug("a column has no Parquet leaf"))?
                    .0,
            );
            self.is_varied[position] |= matches!(data, ColumnData::Varied(_));
            let arrays = match data {
                ColumnData::Encoded {
                    bytes,
                    chunk,
                    extremes,
                } => {
                    group.append_column(&bytes, relabelled(&chunk, column, &extremes)?)?;
                    continue;
                }
                ColumnData::Interned(dictionary) if dictionary.pays() => {
                    let levels = Levels::flat(&column, dictionary.rows());
                    let (bytes, close) = pages::chunk(column, levels, dictionary.encode())?;
                    group.append_column(&bytes, close)?;
                    continue;
                }
                ColumnData::Interned(dictionary) => vec![dictionary.unpack()?],
                ColumnData::Arrays(arrays) | ColumnData::Varied(arrays) => arrays,
            };
            let is_all_null =
                own.len() == 1 && arrays.iter().all(|array| array.null_count() == array.len());
            let (mut values, mut lists) = (None, None);
            if !is_all_null && !self.is_varied[position] {
                lists = Levels::of_text_lists(&column, &arrays);
                values = Dictionary::of(lists.as_ref().map_or(&arrays, |(_, items)| items))
                    .and_then(|found| found.encode());
                self.is_varied[position] = values.is_none();
            }
            let values = values.or_else(|| differences::encode(&arrays));
            if is_all_null || values.is_some() {
                let levels =
                    lists.map_or_else(|| Levels::of_arrays(&column, &arrays), |(levels, _)| levels);
                let (bytes, close) = pages::chunk(column, levels, values)?;
                group.append_column(&bytes, close)?;
                continue;
            }
            for array in &arrays {
                own.iter_mut()
                    .zip(compute_leaves(field, array)?)
                    .try_for_each(|((_, writer), leaf)| writer.write(&leaf))?;
            }
            for (_, writer) in own {
                let mut chunk = writer.close()?;
                if arrays.iter().any(|array| ColumnData::has_nan(array)) {
                    chunk.close_mut().metadata = chunk
                        .close()
                        .metadata
                        .clone()
                        .into_builder()
                        .clear_statistics()
                        .build()?;
                }
                chunk.append_to_row_group(&mut group)?;
            }
        }
        Ok(group.close().map(drop)?)
    }

    /// The file's size and footer, once it is durable.
    pub fn finish(mut self) -> Result<(u64, ParquetMetaData)> {
        let footer = self.file.finish()?;
        let size = self.file.bytes_written() as u64;
        self.file.flush().map_err(Error::unreadable)?;
        self.file.inner_mut().finish()?;
        Ok((size, footer))
    }
}

/// A source's chunk under our column's name, with the bounds that we saw and not those that its footer claims.
fn relabelled(
    chunk: &ColumnChunkMetaData,
    column: ColumnDescPtr,
    extremes: &Extremes,
) -> Result<ColumnCloseResult> {
    let mut builder = ColumnChunkMetaData::builder(Arc::clone(&column))
        .set_compression(chunk.compression())
        .set_encodings_mask(*chunk.encodings_mask())
        .set_num_values(chunk.num_values())
        .set_total_compressed_size(chunk.compressed_size())
        .set_total_uncompressed_size(chunk.uncompressed_size())
        .set_data_page_offset(chunk.data_page_offset())
        .set_dictionary_page_offset(chunk.dictionary_page_offset());
    if let Some(statistics) = extremes.statistics(column.physical_type()) {
        builder = builder.set_statistics(statistics);
    }
    Ok(pages::closed(builder.build()?))
}
