//! The bounds of a column chunk that is copied, taken from its values as they are decoded.

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, StringViewArray};
use arrow::compute::{filter, max, min};
use arrow::datatypes::{
    ArrowNumericType, DataType, Date32Type, Int32Type, Int64Type, TimestampMicrosecondType,
};
use parquet::basic::Type as PhysicalType;
use parquet::file::statistics::Statistics;

use super::statistics;
use crate::base::error::Result;
use crate::base::values::dictionary::{DictionaryColumn, as_dictionary, count_nulls};

#[derive(Clone, Default, PartialEq)]
pub struct Extremes {
    nulls: u64,
    /// The lowest and the highest value so far. A column uses one of these three.
    whole: Option<(i64, i64)>,
    real: Option<(f64, f64)>,
    text: Option<(String, String)>,
    has_nan: bool,
}

impl Extremes {
    /// Takes the types that `ColumnData::can_copy` allows.
    pub fn observe(&mut self, column: &ArrayRef) -> Result<()> {
        self.nulls += count_nulls(column) as u64;
        let Some(dictionary) = as_dictionary(column) else {
            self.observe_values(column);
            return Ok(());
        };

        let entries = dictionary.values();
        let mut of_entries = self.clone();
        of_entries.observe_values(entries);
        // Once the rows have had the least and the greatest entry, the keys need no look.
        if of_entries != *self {
            self.observe_values(&filter(entries, &entries_in_use(dictionary))?);
        }
        Ok(())
    }

    fn observe_values(&mut self, values: &ArrayRef) {
        match values.data_type() {
            DataType::Int32 => self.observe_whole::<Int32Type>(values),
            DataType::Date32 => self.observe_whole::<Date32Type>(values),
            DataType::Int64 => self.observe_whole::<Int64Type>(values),
            DataType::Timestamp(..) => self.observe_whole::<TimestampMicrosecondType>(values),
            DataType::Float64 => self.observe_doubles(values.as_primitive()),
            _ => self.observe_texts(values.as_string_view()),
        }
    }

    fn observe_whole<T: ArrowNumericType<Native: Into<i64> + PartialOrd>>(
        &mut self,
        values: &ArrayRef,
    ) {
        let values = values.as_primitive::<T>();
        let as_longs = |(low, high): (T::Native, T::Native)| (low.into(), high.into());
        let mut bounds = bounds_of_slots(values.values()).map(as_longs);
        if values.null_count() > 0 && !is_within(bounds, self.whole) {
            bounds = min(values).zip(max(values)).map(as_longs);
        }
        widen(&mut self.whole, bounds);
    }

    fn observe_doubles(&mut self, values: &Float64Array) {
        let slots = values.values();
        let may_have_nan = slots
            .iter()
            .fold(false, |found, slot| found | slot.is_nan());
        let mut bounds = bounds_of_slots(slots);
        if may_have_nan || (values.null_count() > 0 && !is_within(bounds, self.real)) {
            // Arrow orders NaN beyond the infinities, so any NaN is one of these two.
            bounds = min(values).zip(max(values));
            self.has_nan |= bounds.is_some_and(|(low, high)| low.is_nan() || high.is_nan());
        }
        widen(&mut self.real, bounds);
    }

    fn observe_texts(&mut self, values: &StringViewArray) {
        let mut bounds = None;
        let mut last_view = None;
        for (row, view) in values.views().iter().enumerate() {
            // Within one array, equal views are equal text.
            if last_view != Some(*view) && values.is_valid(row) {
                last_view = Some(*view);
                let text = values.value(row);
                widen(&mut bounds, Some((text, text)));
            }
        }
        widen(
            &mut self.text,
            bounds.map(|(low, high)| (low.into(), high.into())),
        );
    }

    pub(super) fn statistics(&self, stored_as: PhysicalType) -> Option<Statistics> {
        Some(match stored_as {
            PhysicalType::INT32 => {
                let bounds = self.whole.map(|(low, high)| (low as i32, high as i32));
                statistics::of_int32(bounds, self.nulls)
            }
            PhysicalType::INT64 => statistics::of_int64(self.whole, self.nulls),
            PhysicalType::DOUBLE if !self.has_nan => statistics::of_doubles(self.real, self.nulls),
            PhysicalType::BYTE_ARRAY => {
                let bounds = self.text.as_ref();
                let bounds = bounds.map(|(low, high)| (low.as_str(), high.as_str()));
                statistics::of_texts(bounds, self.nulls)
            }
            _ => return None,
        })
    }
}

fn entries_in_use(column: &DictionaryColumn) -> BooleanArray {
    let mut is_used = vec![false; column.values().len()];
    for key in column.keys().values() {
        is_used[usize::from(*key)] = true;
    }
    is_used.into()
}

/// The bounds of every slot, those under nulls too, in one pass that the compiler can vectorise.
/// Arrow's kernels take two slower ones, which are needed only when a null may have set a bound.
fn bounds_of_slots<T: Copy + PartialOrd>(slots: &[T]) -> Option<(T, T)> {
    const LANES: usize = 8;

    let first = *slots.first()?;
    let mut lows = [first; LANES];
    let mut highs = [first; LANES];
    let (chunks, rest) = slots.as_chunks::<LANES>();
    for chunk in chunks {
        for (lane, &slot) in chunk.iter().enumerate() {
            lows[lane] = if slot < lows[lane] { slot } else { lows[lane] };
            highs[lane] = if slot > highs[lane] {
                slot
            } else {
                highs[lane]
            };
        }
    }

    let mut bounds = None;
    for &slot in lows.iter().chain(&highs).chain(rest) {
        widen(&mut bounds, Some((slot, slot)));
    }
    bounds
}

fn is_within<T: PartialOrd>(inner: Option<(T, T)>, outer: Option<(T, T)>) -> bool {
    match inner.zip(outer) {
        Some(((low, high), (outer_low, outer_high))) => low >= outer_low && high <= outer_high,
        None => false,
    }
}

fn widen<T: PartialOrd>(bounds: &mut Option<(T, T)>, more: Option<(T, T)>) {
    let Some((low, high)) = more else { return };
    let Some((known_low, known_high)) = bounds else {
        *bounds = Some((low, high));
        return;
    };
    if low < *known_low {
        *known_low = low;
    }
    if high > *known_high {
        *known_high = high;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::{Int64Array, UInt16Array};
    use arrow::compute::nullif;
    use rand::prelude::*;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn plain_bounds<T: Ord + Clone>(values: &[T]) -> Option<(T, T)> {
        let low = values.iter().min().cloned();
        low.zip(values.iter().max().cloned())
    }

    #[test]
    fn the_bounds_are_those_of_the_values_whatever_lies_under_the_nulls() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..300 {
            let mut extremes = Extremes::default();
            let mut present = Vec::new();
            for _ in 0..3 {
                let rows = random.random_range(0..30);
                let share_of_nulls = *[0.0, 0.5, 1.0].choose(&mut random).unwrap();
                let numbers: Vec<i64> = (0..rows).map(|_| random.random_range(-50..50)).collect();
                let nulls: Vec<bool> = (0..rows)
                    .map(|_| random.random_bool(share_of_nulls))
                    .collect();
                present.extend((0..rows).filter(|row| !nulls[*row]).map(|row| numbers[row]));

                let doubles = numbers.iter().map(|number| *number as f64);
                let texts = numbers.iter().map(i64::to_string);
                let columns: [ArrayRef; 3] = [
                    Arc::new(Int64Array::from(numbers.clone())),
                    Arc::new(Float64Array::from_iter_values(doubles)),
                    Arc::new(StringViewArray::from_iter_values(texts)),
                ];
                for column in columns {
                    let column = nullif(&column, &BooleanArray::from(nulls.clone())).unwrap();
                    extremes.observe(&column).unwrap();
                }
            }

            let whole = plain_bounds(&present);
            let texts: Vec<String> = present.iter().map(i64::to_string).collect();
            assert_eq!(extremes.whole, whole);
            assert_eq!(
                extremes.real,
                whole.map(|(low, high)| (low as f64, high as f64))
            );
            assert_eq!(extremes.text, plain_bounds(&texts));
        }
    }

    #[test]
    fn only_a_nan_that_is_a_value_counts() {
        let doubles: ArrayRef = Arc::new(Float64Array::from(vec![1.0, f64::NAN]));
        let mut extremes = Extremes::default();

        let hidden = nullif(&doubles, &BooleanArray::from(vec![false, true])).unwrap();
        extremes.observe(&hidden).unwrap();
        assert!(!extremes.has_nan);
        assert_eq!(extremes.real, Some((1.0, 1.0)));

        extremes.observe(&doubles).unwrap();
        assert!(extremes.has_nan);
    }

    #[test]
    fn an_entry_that_no_row_has_is_no_bound() {
        let entries: ArrayRef = Arc::new(Int64Array::from(vec![Some(-9), Some(2), Some(9), None]));
        let mut extremes = Extremes::default();
        let mut observe = |keys: Vec<u16>| {
            let column = DictionaryColumn::new(UInt16Array::from(keys), entries.clone());
            extremes.observe(&(Arc::new(column) as ArrayRef)).unwrap();
            (extremes.whole, extremes.nulls)
        };

        assert_eq!(observe(vec![1, 3, 3]), (Some((2, 2)), 2));
        assert_eq!(observe(vec![2, 1]), (Some((2, 9)), 2));
    }
}
