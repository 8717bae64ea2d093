//! Parquet's statistics for a column chunk, from its lowest and highest value and its nulls.

use arrow::array::{Array, AsArray};
use arrow::datatypes::{Float32Type, Float64Type};
use parquet::basic::Type as PhysicalType;
use parquet::file::statistics::Statistics;

/// Longer text gets no bounds.
pub const LONGEST_BOUND: usize = 1024;

pub fn of_int32(bounds: Option<(i32, i32)>, nulls: u64) -> Statistics {
    let (low, high) = bounds.unzip();
    Statistics::int32(low, high, None, Some(nulls), false)
}

pub fn of_int64(bounds: Option<(i64, i64)>, nulls: u64) -> Statistics {
    let (low, high) = bounds.unzip();
    Statistics::int64(low, high, None, Some(nulls), false)
}

pub fn of_doubles(bounds: Option<(f64, f64)>, nulls: u64) -> Statistics {
    let (low, high) = bounds.unzip();
    // The format asks that a bound of zero take in both zeros.
    let low = low.map(|low| if low == 0.0 { -0.0 } else { low });
    let high = high.map(|high| if high == 0.0 { 0.0 } else { high });
    Statistics::double(low, high, None, Some(nulls), false)
}

pub fn of_texts(bounds: Option<(&str, &str)>, nulls: u64) -> Statistics {
    let (low, high) = bounds
        .filter(|(low, high)| low.len().max(high.len()) <= LONGEST_BOUND)
        .map(|(low, high)| (low.into(), high.into()))
        .unzip();
    Statistics::byte_array(low, high, None, Some(nulls), false)
}

pub fn of_only_nulls(stored_as: PhysicalType, rows: u64) -> Option<Statistics> {
    Some(match stored_as {
        PhysicalType::BOOLEAN => Statistics::boolean(None, None, None, Some(rows), false),
        PhysicalType::INT32 => of_int32(None, rows),
        PhysicalType::INT64 => of_int64(None, rows),
        PhysicalType::DOUBLE => of_doubles(None, rows),
        PhysicalType::BYTE_ARRAY => of_texts(None, rows),
        _ => return None,
    })
}

/// Parquet's bounds ignore NaN, which SQL engines sort above everything. Such a column gets none.
pub fn has_nan(array: &dyn Array) -> bool {
    if let Some(doubles) = array.as_primitive_opt::<Float64Type>() {
        // Unlike `any`, a fold has no branch, so it is vectorised.
        let values = doubles.values().iter();
        return values.fold(false, |any, value| any | value.is_nan());
    }
    array
        .as_primitive_opt::<Float32Type>()
        .is_some_and(|floats| floats.values().iter().any(|value| value.is_nan()))
}
