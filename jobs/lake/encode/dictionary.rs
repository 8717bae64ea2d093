//! Dictionary-encodes a column of a row group as its batches arrive, while they are still in the
//! processor's cache.
//!
//! The `parquet` crate does the same a value at a time, with levels and statistics per value, and
//! that is most of what a job costs. Here the statistics come from the dictionary and the levels
//! are Arrow's bitmap.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, NullBufferBuilder, StringViewArray, UInt16Array, UInt32Array,
    UInt64Array, make_array,
};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;
use parquet::basic::Encoding;
use parquet::file::statistics::Statistics;

use super::interning::{DictionaryFull, NumberInterner, TextInterner};
use super::pages::{EncodedValues, PlainDictionary};
use super::remap::KeyRemap;
use super::{hybrid, statistics};
use crate::base::error::Result;
use crate::base::values::dictionary::{DictionaryColumn, as_dictionary};

pub fn handles(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(
        data_type,
        Int32 | Int64 | Float64 | Date32 | Timestamp(..) | Utf8View
    )
}

pub struct Dictionary {
    data_type: DataType,
    /// One for each value that is not null.
    keys: Vec<u16>,
    nulls: NullBufferBuilder,
    /// A column uses one of these two.
    numbers: NumberInterner,
    texts: TextInterner,
    /// For the entries of the last rows, if they came as a dictionary.
    remap: Option<KeyRemap>,
}

impl Dictionary {
    pub fn new(data_type: &DataType) -> Option<Dictionary> {
        handles(data_type).then(|| Dictionary {
            data_type: data_type.clone(),
            keys: Vec::new(),
            nulls: NullBufferBuilder::new(0),
            numbers: NumberInterner::default(),
            texts: TextInterner::default(),
            remap: None,
        })
    }

    /// `None` when the type, or the number of distinct values, does not suit a dictionary.
    pub fn of(arrays: &[ArrayRef]) -> Option<Dictionary> {
        let mut dictionary = Dictionary::new(arrays.first()?.data_type())?;
        for array in arrays {
            if !dictionary.push(array) {
                return None;
            }
        }
        dictionary.pays().then_some(dictionary)
    }

    /// Adds all of the rows, or gives false and adds none if they have too many distinct values.
    pub fn push(&mut self, array: &ArrayRef) -> bool {
        match as_dictionary(array) {
            Some(column) => self.push_keys(column).is_ok(),
            None => self.push_values(array).is_ok(),
        }
    }

    fn push_values(&mut self, array: &ArrayRef) -> Result<(), DictionaryFull> {
        let mut keys = vec![0; array.len() - array.null_count()];
        self.intern(array, &mut keys)?;
        self.append(&keys, array.nulls());
        Ok(())
    }

    fn push_keys(&mut self, column: &DictionaryColumn) -> Result<(), DictionaryFull> {
        let entries = column.values();
        let known = self.remap.take().filter(|remap| remap.is_of(entries));
        let mut remap = known.unwrap_or_else(|| KeyRemap::new(entries));

        let rows = remap.apply(column.keys().values(), &mut |values, keys| {
            self.intern(values, keys)
        })?;
        self.append(&rows.keys, rows.nulls.as_ref());
        self.remap = Some(remap);
        Ok(())
    }

    fn intern(&mut self, values: &ArrayRef, keys: &mut [u16]) -> Result<(), DictionaryFull> {
        match self.data_type {
            DataType::Utf8View => self.texts.intern(values.as_string_view(), keys),
            DataType::Int32 | DataType::Date32 => self.numbers.intern::<u32>(values, keys),
            _ => self.numbers.intern::<u64>(values, keys),
        }
    }

    fn append(&mut self, keys: &[u16], nulls: Option<&NullBuffer>) {
        // A second batch is seldom the last, and growing by doubles would copy the keys thrice.
        if !self.keys.is_empty() && self.keys.capacity() < self.keys.len() + keys.len() {
            self.keys.reserve(8 * keys.len());
        }
        self.keys.extend_from_slice(keys);
        match nulls {
            Some(nulls) => self.nulls.append_buffer(nulls),
            None => self.nulls.append_n_non_nulls(keys.len()),
        }
    }

    fn entries(&self) -> usize {
        self.numbers.values.len() + self.texts.values().len()
    }

    /// Whether the values repeat enough for a dictionary to save space.
    pub fn pays(&self) -> bool {
        self.entries() <= self.keys.len() / 2 + 16
    }

    pub fn held_bytes(&self) -> usize {
        2 * self.keys.len() + 32 * self.entries() + self.texts.bytes()
    }

    pub fn rows(&self) -> usize {
        self.nulls.len()
    }

    pub fn nulls(&self) -> Option<NullBuffer> {
        self.nulls.finish_cloned()
    }

    /// The rows again, for a column that turned out not to suit.
    pub fn unpack(&self) -> Result<ArrayRef> {
        let mut keys = self.keys.iter().copied();
        let key_of_each_row: UInt16Array = (0..self.rows())
            .map(|row| self.nulls.is_valid(row).then(|| keys.next()).flatten())
            .collect();
        let values = self.distinct_values()?;
        Ok(arrow::compute::take(&values, &key_of_each_row, None)?)
    }

    fn distinct_values(&self) -> Result<ArrayRef> {
        let bits = self.numbers.values.iter().copied();
        let untyped: ArrayRef = match self.data_type {
            DataType::Utf8View => Arc::new(StringViewArray::from_iter_values(self.texts.values())),
            DataType::Int32 | DataType::Date32 => {
                Arc::new(UInt32Array::from_iter_values(bits.map(|bits| bits as u32)))
            }
            _ => Arc::new(UInt64Array::from_iter_values(bits)),
        };
        let data = untyped.to_data().into_builder();
        Ok(make_array(data.data_type(self.data_type.clone()).build()?))
    }

    /// `None` when every row is null.
    pub fn encode(&self) -> Option<EncodedValues> {
        let highest_key = self.entries().checked_sub(1)?;
        let width = (usize::BITS - highest_key.leading_zeros()).max(1) as usize;
        let mut encoded = vec![width as u8];
        hybrid::put_keys(&self.keys, width, &mut encoded);

        Some(EncodedValues {
            encoding: Encoding::RLE_DICTIONARY,
            encoded,
            dictionary: Some(self.plain()),
            statistics: self.statistics(),
        })
    }

    fn plain(&self) -> PlainDictionary {
        let bits = self.numbers.values.iter();
        let bytes = match self.data_type {
            DataType::Utf8View => self.plain_texts(),
            DataType::Int32 | DataType::Date32 => {
                bits.flat_map(|bits| (*bits as u32).to_le_bytes()).collect()
            }
            _ => bits.flat_map(|bits| bits.to_le_bytes()).collect(),
        };
        PlainDictionary {
            bytes,
            entries: self.entries(),
        }
    }

    /// Each text follows its own length in four bytes.
    fn plain_texts(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(4 * self.entries() + self.texts.bytes());
        for text in self.texts.values() {
            bytes.extend_from_slice(&(text.len() as u32).to_le_bytes());
            bytes.extend_from_slice(text.as_bytes());
        }
        bytes
    }

    fn statistics(&self) -> Statistics {
        let nulls = (self.rows() - self.keys.len()) as u64;
        let bits = self.numbers.values.iter().copied();
        match self.data_type {
            DataType::Utf8View => statistics::of_texts(bounds(self.texts.values()), nulls),
            DataType::Int32 | DataType::Date32 => {
                statistics::of_int32(bounds(bits.map(|bits| bits as i32)), nulls)
            }
            DataType::Float64 => {
                statistics::of_doubles(bounds_unless_nan(bits.map(f64::from_bits)), nulls)
            }
            _ => statistics::of_int64(bounds(bits.map(|bits| bits as i64)), nulls),
        }
    }
}

fn bounds<T: Ord>(values: impl Iterator<Item = T> + Clone) -> Option<(T, T)> {
    values.clone().min().zip(values.max())
}

fn bounds_unless_nan(values: impl Iterator<Item = f64> + Clone) -> Option<(f64, f64)> {
    if values.clone().any(f64::is_nan) {
        return None;
    }
    values.clone().reduce(f64::min).zip(values.reduce(f64::max))
}
