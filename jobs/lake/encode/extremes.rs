//! The bounds of a column chunk that is copied, taken from its values as they are decoded.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::{max, max_string_view, min, min_string_view};
use arrow::datatypes::{
    ArrowNumericType, DataType, Date32Type, Float64Type, Int32Type, Int64Type,
    TimestampMicrosecondType,
};
use parquet::basic::Type as PhysicalType;
use parquet::file::statistics::Statistics;

use super::dictionary::LONGEST_BOUND;

#[derive(Clone, Default)]
pub struct Extremes {
    nulls: u64,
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
            DataType::Timestamp(..) => widen(
                &mut self.whole,
                whole_bounds::<TimestampMicrosecondType>(values),
            ),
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
                widen(
                    &mut self.text,
                    bounds.map(|(low, high)| (low.into(), high.into())),
                );
            }
        }
    }

    pub(super) fn statistics(&self, stored_as: PhysicalType) -> Option<Statistics> {
        let nulls = Some(self.nulls);
        Some(match stored_as {
            PhysicalType::INT32 => {
                let (low, high) = self
                    .whole
                    .map(|(low, high)| (low as i32, high as i32))
                    .unzip();
                Statistics::int32(low, high, None, nulls, false)
            }
            PhysicalType::INT64 => {
                let (low, high) = self.whole.unzip();
                Statistics::int64(low, high, None, nulls, false)
            }
            PhysicalType::DOUBLE if !self.has_nan => {
                // Parquet asks that a bound of zero take in both zeros.
                let signed =
                    |(low, high): (f64, f64)| (if low == 0.0 { -0.0 } else { low }, high + 0.0);
                let (low, high) = self.real.map(signed).unzip();
                Statistics::double(low, high, None, nulls, false)
            }
            PhysicalType::BYTE_ARRAY => {
                let bounds = self
                    .text
                    .as_ref()
                    .filter(|(low, high)| low.len().max(high.len()) <= LONGEST_BOUND);
                let (low, high) = bounds
                    .map(|(low, high)| (low.as_str().into(), high.as_str().into()))
                    .unzip();
                Statistics::byte_array(low, high, None, nulls, false)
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
    let Some(known) = bounds else {
        *bounds = Some((low, high));
        return;
    };
    if low < known.0 {
        known.0 = low;
    }
    if high > known.1 {
        known.1 = high;
    }
}
