//! The bounds of a column chunk that is copied, taken from its values as they are decoded.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{max, max_string_view, min, min_string_view};
use arrow::datatypes::{
    ArrowNumericType, DataType, Date32Type, Float64Type, Int32Type, Int64Type,
    TimestampMicrosecondType,
};
use parquet::basic::Type as PhysicalType;
use parquet::file::statistics::Statistics;

use super::statistics;

#[derive(Clone, Default)]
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
    pub fn observe(&mut self, values: &ArrayRef) {
        self.nulls += values.null_count() as u64;
        match values.data_type() {
            DataType::Int32 => widen(&mut self.whole, whole_bounds::<Int32Type>(values)),
            DataType::Date32 => widen(&mut self.whole, whole_bounds::<Date32Type>(values)),
            DataType::Int64 => widen(&mut self.whole, whole_bounds::<Int64Type>(values)),
            DataType::Timestamp(..) => {
                let bounds = whole_bounds::<TimestampMicrosecondType>(values);
                widen(&mut self.whole, bounds);
            }
            DataType::Float64 => {
                let doubles = values.as_primitive::<Float64Type>();
                // Arrow orders NaN beyond the infinities, so any NaN is one of these two.
                let bounds = min(doubles).zip(max(doubles));
                self.has_nan |= bounds.is_some_and(|(low, high)| low.is_nan() || high.is_nan());
                widen(&mut self.real, bounds);
            }
            _ => {
                let texts = values.as_string_view();
                let bounds = min_string_view(texts).zip(max_string_view(texts));
                let bounds = bounds.map(|(low, high)| (low.into(), high.into()));
                widen(&mut self.text, bounds);
            }
        }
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

fn whole_bounds<T: ArrowNumericType<Native: Into<i64> + PartialOrd>>(
    values: &ArrayRef,
) -> Option<(i64, i64)> {
    let values = values.as_primitive::<T>();
    Some((min(values)?.into(), max(values)?.into()))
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
