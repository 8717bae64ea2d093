//! The loop that converts a column row by row, and notes the rows that fail.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{ArrowPrimitiveType, DataType, Decimal128Type};

/// Why a value did not take its type.
#[derive(Clone, Copy)]
pub enum ValueFault {
    NotOfType,
    /// The words that follow the value in the message.
    Because(&'static str),
}

/// One row's value, or `None` for null.
pub type RowResult<T> = Result<Option<T>, ValueFault>;

pub struct ConvertedColumn {
    /// Null in each row that failed.
    pub values: ArrayRef,
    /// The rows that failed, in order.
    pub faults: Vec<(usize, ValueFault)>,
}

impl ConvertedColumn {
    pub fn faultless(values: ArrayRef) -> ConvertedColumn {
        ConvertedColumn {
            values,
            faults: Vec::new(),
        }
    }

    /// Sets what the type `T` leaves open, such as a scale or a zone.
    pub fn with_data_type<T: ArrowPrimitiveType>(mut self, data_type: DataType) -> ConvertedColumn {
        let values = self.values.as_primitive::<T>().clone();
        self.values = Arc::new(values.with_data_type(data_type));
        self
    }
}

/// Calls `convert` for each row of `values` that is not null.
pub fn convert_rows<T: ArrowPrimitiveType>(
    values: &ArrayRef,
    mut convert: impl FnMut(usize) -> RowResult<T::Native>,
) -> ConvertedColumn {
    let nulls = values.logical_nulls();
    let valid_runs: Vec<(usize, usize)> = match &nulls {
        Some(nulls) => nulls.valid_slices().collect(),
        None => vec![(0, values.len())],
    };

    let mut converted = vec![T::Native::default(); values.len()];
    let mut emptied_rows = Vec::new();
    let mut faults = Vec::new();
    for (start, end) in valid_runs {
        for (row, slot) in (start..end).zip(&mut converted[start..end]) {
            match convert(row) {
                Ok(Some(value)) => *slot = value,
                Ok(None) => emptied_rows.push(row),
                Err(fault) => {
                    emptied_rows.push(row);
                    faults.push((row, fault));
                }
            }
        }
    }

    let new_nulls = nulls_at(&emptied_rows, values.len());
    let nulls = NullBuffer::union(nulls.as_ref(), new_nulls.as_ref());
    ConvertedColumn {
        values: Arc::new(PrimitiveArray::<T>::new(converted.into(), nulls)),
        faults,
    }
}

fn nulls_at(rows: &[usize], length: usize) -> Option<NullBuffer> {
    if rows.is_empty() {
        return None;
    }
    let mut is_valid = vec![true; length];
    for row in rows {
        is_valid[*row] = false;
    }
    Some(NullBuffer::from(is_valid))
}

/// `scaled_at` gives a row's number times ten to the `scale`.
pub fn convert_to_decimals(
    values: &ArrayRef,
    precision: u8,
    scale: i8,
    scaled_at: impl Fn(usize) -> RowResult<i128>,
) -> ConvertedColumn {
    let limit = 10_u128.pow(precision.into());
    let decimals = convert_rows::<Decimal128Type>(values, |row| match scaled_at(row)? {
        Some(value) if value.unsigned_abs() >= limit => Err(ValueFault::NotOfType),
        value => Ok(value),
    });
    decimals.with_data_type::<Decimal128Type>(DataType::Decimal128(precision, scale))
}

#[inline]
pub fn long_to_int(long: i64) -> Result<i32, ValueFault> {
    i32::try_from(long).map_err(|_| ValueFault::Because("is too large for an int; use long"))
}
