//! Dictionary-encodes a whole column of a row group at once.
//!
//! The `parquet` crate does the same a value at a time, with levels and statistics per value, and that is
//! most of what a job costs. Here the statistics come from the dictionary and the levels are Arrow's bitmap.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{ArrowNativeType, DataType};
use datafusion::common::HashMap;
use parquet::basic::Encoding;
use parquet::file::statistics::Statistics;

use super::hybrid;
use super::pages::{Values, valid_spans};

/// Longer text gets no bounds.
pub const LONGEST_BOUND: usize = 1024;
const MOST_ENTRIES: usize = 1 << 15;
const MOST_TEXT_BYTES: usize = 4 << 20;

pub fn handles(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(data_type, Int32 | Int64 | Float64 | Date32 | Timestamp(..) | Utf8View)
}

/// Holds the working memory, which is reused from column to column.
#[derive(Default)]
pub struct Encoder {
    keys: Vec<u16>,
    /// An open-addressing table of keys plus one.
    slots: Vec<u16>,
}

#[inline]
fn spread(bits: u64, slot_bits: u32) -> usize {
    ((bits ^ bits >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - slot_bits)) as usize
}

impl Encoder {
    /// `None` when the type, or the number of distinct values, does not suit a dictionary.
    pub fn encode(&mut self, arrays: &[ArrayRef]) -> Option<Values> {
        let data_type = arrays.first()?.data_type();
        let (rows, nulls) =
            arrays.iter().fold((0, 0), |(rows, nulls), array| (rows + array.len(), nulls + array.null_count()));
        self.keys.clear();
        let (most, nulls) = (((rows - nulls) / 2 + 16).min(MOST_ENTRIES), Some(nulls as u64));
        let found = match data_type {
            DataType::Int32 | DataType::Date32 => self.intern_fixed::<u32>(arrays, most).map(|values| {
                let numbers = || values.iter().map(|bits| *bits as i32);
                (
                    numbers().flat_map(i32::to_le_bytes).collect(),
                    values.len(),
                    Statistics::int32(numbers().min(), numbers().max(), None, nulls, false),
                )
            }),
            DataType::Int64 | DataType::Timestamp(..) => self.intern_fixed::<u64>(arrays, most).map(|values| {
                let numbers = || values.iter().map(|bits| *bits as i64);
                (
                    numbers().flat_map(i64::to_le_bytes).collect(),
                    values.len(),
                    Statistics::int64(numbers().min(), numbers().max(), None, nulls, false),
                )
            }),
            DataType::Float64 => self.intern_fixed::<u64>(arrays, most).map(|values| {
                let numbers = || values.iter().map(|bits| f64::from_bits(*bits));
                let is_ordered = !numbers().any(f64::is_nan);
                // The format asks for -0 as a lower bound and +0 as an upper one.
                let low =
                    numbers().reduce(f64::min).filter(|_| is_ordered).map(|low| if low == 0.0 { -0.0 } else { low });
                let high = numbers().reduce(f64::max).filter(|_| is_ordered).map(|high| high + 0.0);
                (
                    numbers().flat_map(f64::to_le_bytes).collect(),
                    values.len(),
                    Statistics::double(low, high, None, nulls, false),
                )
            }),
            DataType::Utf8View => self.intern_text(arrays, most).map(|values| {
                let bounds = values
                    .iter()
                    .min()
                    .zip(values.iter().max())
                    .filter(|(low, high)| low.len().max(high.len()) <= LONGEST_BOUND);
                let (low, high) = bounds.map(|(low, high)| ((*low).into(), (*high).into())).unzip();
                let plain =
                    values.iter().flat_map(|text| (text.len() as u32).to_le_bytes().into_iter().chain(text.bytes()));
                (plain.collect(), values.len(), Statistics::byte_array(low, high, None, nulls, false))
            }),
            _ => None,
        };
        let (plain, entries, statistics) = found?;
        let width = (usize::BITS - entries.checked_sub(1)?.leading_zeros()).max(1) as usize;
        let mut encoded = vec![width as u8];
        hybrid::put_keys(&self.keys, width, &mut encoded);
        Some(Values { encoding: Encoding::RLE_DICTIONARY, encoded, dictionary: Some((plain, entries)), statistics })
    }

    /// Fills `keys`, and gives the distinct bit patterns unless there are more than `most`.
    fn intern_fixed<T: ArrowNativeType + Into<u64>>(&mut self, arrays: &[ArrayRef], most: usize) -> Option<Vec<u64>> {
        let slot_bits = (most * 4).next_power_of_two().trailing_zeros();
        self.slots.clear();
        self.slots.resize(1 << slot_bits, 0);
        let (slots, mask) = (&mut self.slots[..], (1 << slot_bits) - 1);
        let mut values: Vec<u64> = Vec::new();
        for array in arrays {
            let data = array.to_data();
            for (start, end) in valid_spans(array) {
                let done = self.keys.len();
                self.keys.resize(done + end - start, 0);
                for (key, value) in self.keys[done..].iter_mut().zip(&data.buffer::<T>(0)[start..end]) {
                    let bits: u64 = (*value).into();
                    let mut slot = spread(bits, slot_bits);
                    *key = loop {
                        let known = slots[slot].wrapping_sub(1);
                        match values.get(usize::from(known)) {
                            Some(same) if *same == bits => break known,
                            Some(_) => slot = (slot + 1) & mask,
                            None if values.len() >= most => return None,
                            None => {
                                values.push(bits);
                                slots[slot] = values.len() as u16;
                            }
                        }
                    };
                }
            }
        }
        Some(values)
    }

    fn intern_text<'a>(&mut self, arrays: &'a [ArrayRef], most: usize) -> Option<Vec<&'a str>> {
        const RECENT_BITS: u32 = 11;
        let (mut values, mut known, mut bytes) = (Vec::new(), HashMap::<&str, u16>::default(), 0);
        // Within one array, equal views are equal text, so most rows are never hashed as text.
        let mut recent = Vec::new();
        for texts in arrays.iter().map(|array| array.as_string_view()) {
            let recent_bits = (texts.len() * 2).next_power_of_two().trailing_zeros().clamp(1, RECENT_BITS);
            recent.clear();
            recent.resize(1 << recent_bits, (u128::MAX, 0));
            for (start, end) in valid_spans(texts) {
                let done = self.keys.len();
                self.keys.resize(done + end - start, 0);
                for ((key, view), row) in self.keys[done..].iter_mut().zip(&texts.views()[start..end]).zip(start..) {
                    let seen = &mut recent[spread(*view as u64 ^ (*view >> 64) as u64, recent_bits)];
                    if seen.0 != *view {
                        let text = texts.value(row);
                        let found = known.entry(text).or_insert_with(|| {
                            values.push(text);
                            bytes += text.len();
                            values.len() as u16 - 1
                        });
                        if values.len() > most || bytes > MOST_TEXT_BYTES {
                            return None;
                        }
                        *seen = (*view, *found);
                    }
                    *key = seen.1;
                }
            }
        }
        Some(values)
    }
}
