//! Reads a flat column chunk as the keys that it stores. The `parquet` crate would look each one
//! up, only for the writer to hash it back into a key.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, Decimal128Array, StringViewBuilder, UInt16Array,
    make_array, new_null_array,
};
use arrow::buffer::Buffer;
use arrow::compute::concat;
use arrow::datatypes::{DataType, Int64Type};
use bytes::Bytes;
use parquet::basic::{Encoding, Type as PhysicalType};
use parquet::column::page::Page;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::fetched::Fetched;
use super::hybrid::{HybridReader, WIDEST};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::values::dictionary::{DictionaryColumn, MOST_ENTRIES};

/// All of a chunk's pages are held at once, as any of them may turn out to store values.
const MOST_BYTES: usize = 16 << 20;

pub struct DictionaryChunk {
    /// From the first null on, these end with an entry for it.
    entries: ArrayRef,
    /// How many entries the file has, which is also the key of null.
    stored_entries: u16,
    pages: VecDeque<KeyPage>,
}

struct KeyPage {
    rows_left: usize,
    /// At most, by its header.
    values_left: usize,
    /// 1 for a value, 0 for a null.
    levels: Option<HybridReader>,
    keys: HybridReader,
}

impl DictionaryChunk {
    /// `None` unless every page holds keys into one small dictionary. The `parquet` crate then
    /// reads the chunk, and names any damage.
    pub fn open(
        bytes: &Fetched,
        chunk: &ColumnChunkMetaData,
        data_type: &DataType,
        rows: usize,
    ) -> Option<DictionaryChunk> {
        if !may_suit(chunk, data_type) {
            return None;
        }
        let read = || Ok(DictionaryChunk::read_pages(bytes, chunk, data_type, rows));
        contain_panic(Kind::Input, read).ok()?
    }

    fn read_pages(
        bytes: &Fetched,
        chunk: &ColumnChunkMetaData,
        data_type: &DataType,
        rows: usize,
    ) -> Option<DictionaryChunk> {
        let mut reader =
            SerializedPageReader::new(Arc::new(bytes.clone()), chunk, rows, None).ok()?;
        let entries = entries_of(&reader.next()?.ok()?, data_type)?;

        let is_nullable = chunk.column_descr().max_def_level() == 1;
        let mut pages = VecDeque::new();
        let mut held = 0;
        for page in reader {
            let page = page.ok()?;
            held += page.buffer().len();
            if held > MOST_BYTES {
                return None;
            }
            pages.push_back(KeyPage::of(&page, is_nullable)?);
        }

        let stored_rows: usize = pages.iter().map(|page| page.rows_left).sum();
        (stored_rows == rows).then(|| DictionaryChunk {
            stored_entries: entries.len() as u16,
            entries,
            pages,
        })
    }

    pub fn skip(&mut self, mut rows: usize) -> Result<()> {
        while let Some(page) = self.pages.front()
            && page.rows_left <= rows
        {
            rows -= page.rows_left;
            self.pages.pop_front();
        }
        let mut keys = [0; 4096];
        while rows > 0 {
            let count = rows.min(keys.len());
            self.read_keys(&mut keys[..count])?;
            rows -= count;
        }
        Ok(())
    }

    pub fn next(&mut self, rows: usize) -> Result<ArrayRef> {
        let mut keys = vec![0; rows];
        let nulls = self.read_keys(&mut keys)?;
        if nulls > 0 && self.entries.null_count() == 0 {
            let null = new_null_array(self.entries.data_type(), 1);
            self.entries = concat(&[&self.entries, &null])?;
        }
        let column = DictionaryColumn::try_new(UInt16Array::from(keys), self.entries.clone())?;
        Ok(Arc::new(column))
    }

    /// Gives how many are null.
    fn read_keys(&mut self, mut keys: &mut [u16]) -> Result<usize> {
        let damaged = || Error::input("the file is damaged: a page lacks some of its values");
        let mut nulls = 0;
        while !keys.is_empty() {
            let page = self.pages.front_mut().ok_or_else(damaged)?;
            let (now, later) = keys.split_at_mut(page.rows_left.min(keys.len()));
            nulls += page.read(now, self.stored_entries).ok_or_else(damaged)?;
            if page.rows_left == 0 {
                self.pages.pop_front();
            }
            keys = later;
        }
        Ok(nulls)
    }
}

/// By the footer alone.
fn may_suit(chunk: &ColumnChunkMetaData, data_type: &DataType) -> bool {
    let physical_type = match data_type {
        DataType::Int32 | DataType::Date32 => PhysicalType::INT32,
        DataType::Int64 | DataType::Timestamp(..) => PhysicalType::INT64,
        DataType::Decimal128(..) => PhysicalType::INT64,
        DataType::Float64 => PhysicalType::DOUBLE,
        DataType::Utf8View => PhysicalType::BYTE_ARRAY,
        _ => return false,
    };
    let column = chunk.column_descr();
    let page_encodings = chunk.page_encoding_stats_mask();

    column.physical_type() == physical_type
        && column.max_rep_level() == 0
        && column.max_def_level() <= 1
        && chunk.dictionary_page_offset().is_some()
        && chunk.uncompressed_size() <= MOST_BYTES as i64
        && !page_encodings.is_some_and(|encodings| encodings.is_set(Encoding::PLAIN))
}

fn entries_of(page: &Page, data_type: &DataType) -> Option<ArrayRef> {
    let count = page.num_values() as usize;
    let is_plain = matches!(
        page.encoding(),
        Encoding::PLAIN | Encoding::PLAIN_DICTIONARY
    );
    if !page.is_dictionary_page() || !is_plain || count > MOST_ENTRIES {
        return None;
    }

    if data_type.is_decimal() {
        let digits = entries_of(page, &DataType::Int64)?;
        let decimals: Decimal128Array = digits.as_primitive::<Int64Type>().unary(i128::from);
        return Some(Arc::new(decimals.with_data_type(data_type.clone())));
    }
    let Some(width) = data_type.primitive_width() else {
        return text_entries(page.buffer(), count);
    };
    let values = Buffer::from(page.buffer().get(..count * width)?);
    let data = ArrayData::builder(data_type.clone()).len(count);
    Some(make_array(data.add_buffer(values).build().ok()?))
}

/// Each text follows its own length in four bytes.
fn text_entries(mut bytes: &[u8], count: usize) -> Option<ArrayRef> {
    let mut texts = StringViewBuilder::with_capacity(count);
    for _ in 0..count {
        let (length, rest) = bytes.split_first_chunk()?;
        let (text, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        texts.append_value(str::from_utf8(text).ok()?);
        bytes = rest;
    }
    Some(Arc::new(texts.finish()))
}

impl KeyPage {
    fn of(page: &Page, is_nullable: bool) -> Option<KeyPage> {
        let has_keys = matches!(
            page.encoding(),
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY
        );
        if !has_keys {
            return None;
        }
        let bytes = page.buffer();
        let levels = level_bytes(page, is_nullable)?;
        let rest = bytes.get(levels.end..)?;

        // A page of nulls may stop before the width of its keys.
        let (width, keys) = match rest.split_first() {
            Some((width, keys)) => (usize::from(*width), bytes.slice_ref(keys)),
            None => (0, Bytes::new()),
        };
        let nulls = match page {
            Page::DataPageV2 { num_nulls, .. } => *num_nulls,
            _ => 0,
        };
        let values = page.num_values().checked_sub(nulls)?;
        (width <= WIDEST).then(|| KeyPage {
            rows_left: page.num_values() as usize,
            values_left: values as usize,
            levels: is_nullable.then(|| HybridReader::new(bytes.slice(levels), 1)),
            keys: HybridReader::new(keys, width),
        })
    }

    /// Gives how many are null. Those get the key `entries`, and no other may reach it.
    fn read(&mut self, out: &mut [u16], entries: u16) -> Option<usize> {
        self.rows_left -= out.len();
        let levels = match &mut self.levels {
            Some(levels) => (!levels.skip_repeats(1, out.len())).then_some(levels),
            None => None,
        };
        let Some(levels) = levels else {
            return self.read_values(out, entries).map(|()| 0);
        };

        levels.read(out)?;
        if !are_below(out, 2) {
            return None;
        }
        let values: usize = out.iter().map(|level| usize::from(*level)).sum();
        // One more, for the nulls after the last value to look at.
        let mut keys = vec![0; values + 1];
        self.read_values(&mut keys[..values], entries)?;

        let mut next = 0;
        for slot in out.iter_mut() {
            let level = usize::from(*slot);
            *slot = [entries, keys[next]][level & 1];
            next += level;
        }
        Some(out.len() - values)
    }

    fn read_values(&mut self, keys: &mut [u16], entries: u16) -> Option<()> {
        self.values_left = self.values_left.checked_sub(keys.len())?;
        self.keys.read(keys)?;
        are_below(keys, entries).then_some(())
    }
}

/// Where a data page has its definition levels. The keys follow.
fn level_bytes(page: &Page, is_nullable: bool) -> Option<std::ops::Range<usize>> {
    match page {
        Page::DataPage { .. } if !is_nullable => Some(0..0),
        Page::DataPage {
            buf,
            def_level_encoding: Encoding::RLE,
            ..
        } => Some(4..4 + u32::from_le_bytes(*buf.first_chunk()?) as usize),
        Page::DataPageV2 {
            rep_levels_byte_len,
            def_levels_byte_len,
            ..
        } => {
            let start = *rep_levels_byte_len as usize;
            Some(start..start + *def_levels_byte_len as usize)
        }
        _ => None,
    }
}

/// Unlike `all`, a fold has no branch, so it is vectorised.
fn are_below(values: &[u16], bound: u16) -> bool {
    values
        .iter()
        .fold(true, |all, value| all & (*value < bound))
}
