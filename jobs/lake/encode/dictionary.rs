//! Dictionary-encodes a column of a row group as its batches arrive, while they are still in the processor's cache.
//!
//! The `parquet` crate does the same a value at a time, with levels and statistics per value, and that is
//! most of what a job costs. Here the statistics come from the dictionary and the levels are Arrow's bitmap.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, MAX_INLINE_VIEW_LEN, NullBufferBuilder, StringViewArray, UInt16Array,
    UInt32Array, UInt64Array, make_array,
};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{ArrowNativeType, DataType};
use indexmap::IndexSet;
use parquet::basic::Encoding;
use parquet::file::statistics::Statistics;

use super::hybrid;
use super::pages::{Values, valid_spans};
use crate::base::error::Result;
use crate::base::values::{slot_of, slot_of_view};

/// Longer text gets no bounds.
pub const LONGEST_BOUND: usize = 1024;
const MOST_ENTRIES: usize = 1 << 15;
const MOST_TEXT_BYTES: usize = 4 << 20;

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
    numbers: Numbers,
    texts: Texts,
}

impl Dictionary {
    pub fn new(data_type: &DataType) -> Option<Dictionary> {
        handles(data_type).then(|| Dictionary {
            data_type: data_type.clone(),
            keys: Vec::new(),
            nulls: NullBufferBuilder::new(0),
            numbers: Numbers::default(),
            texts: Texts::default(),
        })
    }

    /// `None` when the type, or the number of distinct values, does not suit a dictionary.
    pub fn of(arrays: &[ArrayRef]) -> Option<Dictionary> {
        let mut dictionary = Dictionary::new(arrays.first()?.data_type())?;
        (arrays.iter().all(|array| dictionary.push(array)) && dictionary.pays())
            .then_some(dictionary)
    }

    /// Adds all of the rows, or none if they have too many distinct values.
    pub fn push(&mut self, array: &ArrayRef) -> bool {
        let before = self.keys.len();
        self.keys
            .resize(before + array.len() - array.null_count(), 0);
        let keys = &mut self.keys[before..];
        let interned = match self.data_type {
            DataType::Utf8View => self.texts.intern(array.as_string_view(), keys),
            DataType::Int32 | DataType::Date32 => self.numbers.intern::<u32>(array, keys),
            _ => self.numbers.intern::<u64>(array, keys),
        };
        match (interned, array.nulls()) {
            (None, _) => self.keys.truncate(before),
            (_, Some(nulls)) => self.nulls.append_buffer(nulls),
            _ => self.nulls.append_n_non_nulls(array.len()),
        }
        interned.is_some()
    }

    fn entries(&self) -> usize {
        self.numbers.values.len() + self.texts.values.len()
    }

    pub fn pays(&self) -> bool {
        self.entries() <= self.keys.len() / 2 + 16
    }

    pub fn held_bytes(&self) -> usize {
        2 * self.keys.len() + 32 * self.entries() + self.texts.bytes
    }

    /// The number of rows, and which of them are null.
    pub fn rows(&self) -> (usize, Option<NullBuffer>) {
        (self.nulls.len(), self.nulls.finish_cloned())
    }

    /// The rows again, for a column that turned out not to suit.
    pub fn unpack(&self) -> Result<ArrayRef> {
        let bits = self.numbers.values.iter().copied();
        let values: ArrayRef = match self.data_type {
            DataType::Utf8View => Arc::new(StringViewArray::from_iter_values(&self.texts.values)),
            DataType::Int32 | DataType::Date32 => {
                Arc::new(UInt32Array::from_iter_values(bits.map(|bits| bits as u32)))
            }
            _ => Arc::new(UInt64Array::from_iter_values(bits)),
        };
        let values = make_array(
            values
                .to_data()
                .into_builder()
                .data_type(self.data_type.clone())
                .build()?,
        );
        let mut keys = self.keys.iter().copied();
        let keys: UInt16Array = (0..self.nulls.len())
            .map(|row| self.nulls.is_valid(row).then(|| keys.next()).flatten())
            .collect();
        Ok(arrow::compute::take(&values, &keys, None)?)
    }

    /// `None` when every row is null.
    pub fn encode(&self) -> Option<Values> {
        let (entries, nulls) = (
            self.entries(),
            Some((self.nulls.len() - self.keys.len()) as u64),
        );
        let width = (usize::BITS - entries.checked_sub(1)?.leading_zeros()).max(1) as usize;
        let (bits, texts) = (
            || self.numbers.values.iter().copied(),
            || self.texts.values.iter().map(String::as_str),
        );
        let (plain, statistics) = match self.data_type {
            DataType::Utf8View => {
                let bounds = texts()
                    .min()
                    .zip(texts().max())
                    .filter(|(low, high)| low.len().max(high.len()) <= LONGEST_BOUND);
                let (low, high) = bounds.map(|(low, high)| (low.into(), high.into())).unzip();
                let plain = texts().flat_map(|text| {
                    (text.len() as u32)
                        .to_le_bytes()
                        .into_iter()
                        .chain(text.bytes())
                });
                (
                    plain.collect(),
                    Statistics::byte_array(low, high, None, nulls, false),
                )
            }
            DataType::Int32 | DataType::Date32 => {
                let numbers = || bits().map(|bits| bits as i32);
                let statistics =
                    Statistics::int32(numbers().min(), numbers().max(), None, nulls, false);
                (numbers().flat_map(i32::to_le_bytes).collect(), statistics)
            }
            DataType::Float64 => {
                let numbers = || bits().map(f64::from_bits);
                let is_ordered = !numbers().any(f64::is_nan);
                // The format asks for -0 as a lower bound and +0 as an upper one.
                let low = numbers()
                    .reduce(f64::min)
                    .filter(|_| is_ordered)
                    .map(|low| if low == 0.0 { -0.0 } else { low });
                let high = numbers()
                    .reduce(f64::max)
                    .filter(|_| is_ordered)
                    .map(|high| high + 0.0);
                (
                    numbers().flat_map(f64::to_le_bytes).collect(),
                    Statistics::double(low, high, None, nulls, false),
                )
            }
            _ => {
                let numbers = || bits().map(|bits| bits as i64);
                let statistics =
                    Statistics::int64(numbers().min(), numbers().max(), None, nulls, false);
                (numbers().flat_map(i64::to_le_bytes).collect(), statistics)
            }
        };
        let mut encoded = vec![width as u8];
        hybrid::put_keys(&self.keys, width, &mut encoded);
        Some(Values {
            encoding: Encoding::RLE_DICTIONARY,
            encoded,
            dictionary: Some((plain, entries)),
            statistics,
        })
    }
}

/// Distinct bit patterns.
#[derive(Default)]
struct Numbers {
    values: Vec<u64>,
    /// An open-addressing table of keys plus one.
    slots: Vec<u16>,
}

impl Numbers {
    fn intern<T: ArrowNativeType + Into<u64>>(
        &mut self,
        array: &ArrayRef,
        mut keys: &mut [u16],
    ) -> Option<()> {
        let data = array.to_data();
        for (start, end) in valid_spans(array) {
            let mut numbers = &data.buffer::<T>(0)[start..end];
            while !numbers.is_empty() {
                let known = self.find(numbers, keys);
                (numbers, keys) = (&numbers[known..], &mut keys[known..]);
                numbers
                    .first()
                    .map_or(Some(()), |new| self.add((*new).into()))?;
            }
        }
        Some(())
    }

    /// Gives keys up to the first new value, and says how many.
    fn find<T: ArrowNativeType + Into<u64>>(&self, numbers: &[T], keys: &mut [u16]) -> usize {
        let (slots, values) = (&self.slots[..], &self.values[..]);
        if slots.is_empty() {
            return 0;
        }
        for (done, (key, number)) in keys.iter_mut().zip(numbers).enumerate() {
            let bits: u64 = (*number).into();
            let mut slot = slot_of(bits, slots.len());
            *key = loop {
                let known = slots[slot].wrapping_sub(1);
                match values.get(usize::from(known)) {
                    Some(same) if *same == bits => break known,
                    Some(_) => slot = (slot + 1) & (slots.len() - 1),
                    None => return done,
                }
            };
        }
        numbers.len()
    }

    fn add(&mut self, bits: u64) -> Option<()> {
        let mut unplaced = Some(self.values.len()).filter(|count| *count < MOST_ENTRIES)?;
        self.values.push(bits);
        if self.values.len() * 8 > self.slots.len() {
            (self.slots, unplaced) = (vec![0; (self.slots.len() * 8).max(512)], 0);
        }
        for (key, bits) in self.values.iter().enumerate().skip(unplaced) {
            let mut slot = slot_of(*bits, self.slots.len());
            while self.slots[slot] != 0 {
                slot = (slot + 1) & (self.slots.len() - 1);
            }
            self.slots[slot] = key as u16 + 1;
        }
        Some(())
    }
}

#[derive(Default)]
struct Texts {
    values: IndexSet<String, hashbrown::DefaultHashBuilder>,
    bytes: usize,
    /// Views seen lately, with their keys, so that most rows are never hashed as text.
    recent: Vec<(u128, u16)>,
    /// A view of long text means nothing outside its own array.
    slots_of_long_views: Vec<usize>,
}

impl Texts {
    const VACANT: (u128, u16) = (u128::MAX, 0);

    fn intern(&mut self, texts: &StringViewArray, mut keys: &mut [u16]) -> Option<()> {
        let (mut recent, slots) = (
            std::mem::take(&mut self.recent),
            (self.values.len() * 4).next_power_of_two().clamp(512, 8192),
        );
        self.slots_of_long_views.drain(..).for_each(|slot| {
            recent
                .get_mut(slot)
                .into_iter()
                .for_each(|seen| *seen = Self::VACANT)
        });
        if recent.len() != slots {
            recent = vec![Self::VACANT; slots];
        }
        for (start, end) in valid_spans(texts) {
            for ((key, view), row) in keys.iter_mut().zip(&texts.views()[start..end]).zip(start..) {
                let slot = slot_of_view(*view, recent.len());
                if recent[slot].0 != *view {
                    recent[slot] = (*view, self.key_of(texts.value(row))?);
                    self.slots_of_long_views
                        .extend((*view as u32 > MAX_INLINE_VIEW_LEN).then_some(slot));
                }
                *key = recent[slot].1;
            }
            keys = &mut keys[end - start..];
        }
        self.recent = recent;
        Some(())
    }

    fn key_of(&mut self, text: &str) -> Option<u16> {
        if let Some(key) = self.values.get_index_of(text) {
            return Some(key as u16);
        }
        self.bytes += text.len();
        let has_room = self.values.len() < MOST_ENTRIES && self.bytes <= MOST_TEXT_BYTES;
        has_room.then(|| self.values.insert_full(text.into()).0 as u16)
    }
}
