//! Sums, means, and the extremes of doubles.

use std::marker::PhantomData;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array, Float64Array, Int64Array, PrimitiveArray};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, Float32Type, Float64Type, Int64Type, i256,
};
use datafusion::error::Result as PlanResult;

use super::fold::{Fold, Folding, folding};
use crate::base::error::Error;
use crate::base::values::{conform, type_name};

/// A sum of doubles that carries its own rounding error, and so holds about 32 digits.
#[derive(Clone, Copy, Default)]
struct RealSum {
    rounded: f64,
    error: f64,
    count: u64,
}

impl Fold for RealSum {
    type Words = [u64; 3];

    fn of_rows(arguments: &[ArrayRef]) -> impl Fn(usize) -> Self {
        let values = arguments[0].as_primitive::<Float64Type>().values();
        |row| RealSum {
            rounded: values[row],
            error: 0.0,
            count: 1,
        }
    }

    /// Knuth's two-sum gives exactly what the addition rounded away.
    #[inline]
    fn merge(&mut self, other: Self) {
        let rounded = self.rounded + other.rounded;
        let other_part = rounded - self.rounded;
        self.error +=
            (self.rounded - (rounded - other_part)) + (other.rounded - other_part) + other.error;
        self.rounded = rounded;
        self.count += other.count;
    }

    fn to_words(self) -> [u64; 3] {
        [self.rounded.to_bits(), self.error.to_bits(), self.count]
    }

    fn from_words([rounded, error, count]: [u64; 3]) -> Self {
        RealSum {
            rounded: f64::from_bits(rounded),
            error: f64::from_bits(error),
            count,
        }
    }
}

impl RealSum {
    fn total(&self) -> Option<f64> {
        if self.count == 0 {
            return None;
        }
        // Beside an infinite sum the error is NaN.
        if !self.rounded.is_finite() {
            return Some(self.rounded);
        }
        Some(self.rounded + self.error)
    }

    /// What `total` rounds away.
    fn remainder(&self) -> Option<f64> {
        let total = self.total()?;
        Some(if total.is_finite() {
            (self.rounded - total) + self.error
        } else {
            0.0
        })
    }

    fn mean(&self) -> Option<f64> {
        Some(self.total()? / self.count as f64)
    }
}

pub fn of_reals(is_mean: bool) -> Box<dyn Folding> {
    folding(move |sums: &[RealSum]| {
        let result = |sum: &RealSum| if is_mean { sum.mean() } else { sum.total() };
        Ok(Arc::new(sums.iter().map(result).collect::<Float64Array>()))
    })
}

pub fn remainder_of_reals() -> Box<dyn Folding> {
    folding(|sums: &[RealSum]| {
        Ok(Arc::new(
            sums.iter()
                .map(RealSum::remainder)
                .collect::<Float64Array>(),
        ))
    })
}

/// An exact sum of integers or of decimals' digits: `low + high * 2^128`.
struct WholeSum<T> {
    low: i128,
    high: i64,
    count: u64,
    input: PhantomData<fn() -> T>,
}

impl<T> Clone for WholeSum<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for WholeSum<T> {}

impl<T> Default for WholeSum<T> {
    fn default() -> Self {
        WholeSum {
            low: 0,
            high: 0,
            count: 0,
            input: PhantomData,
        }
    }
}

impl<T> WholeSum<T> {
    fn total(&self) -> i256 {
        i256::from_i128(self.low) + i256::from_parts(0, self.high.into())
    }

    fn fitted_total<N: TryFrom<i128>>(&self, result: &DataType) -> PlanResult<Option<N>> {
        if self.count == 0 {
            return Ok(None);
        }
        fitted(self.total(), result).map(Some)
    }

    /// The mean, with `more_digits` more decimal places. Rounds halves away from zero, as Spark
    /// does.
    fn fitted_mean(&self, more_digits: u32, result: &DataType) -> PlanResult<Option<i128>> {
        if self.count == 0 {
            return Ok(None);
        }
        let count = i256::from_i128(self.count.into());
        let twice = self.total() * i256::from_i128(2 * 10_i128.pow(more_digits));
        let rounded = (twice + twice.signum() * count) / (count + count);
        fitted(rounded, result).map(Some)
    }
}

impl<T: ArrowPrimitiveType<Native: Into<i128>>> Fold for WholeSum<T> {
    type Words = [u64; 4];

    fn of_rows(arguments: &[ArrayRef]) -> impl Fn(usize) -> Self {
        let values = arguments[0].as_primitive::<T>().values();
        |row| WholeSum {
            low: values[row].into(),
            count: 1,
            ..Self::default()
        }
    }

    #[inline]
    fn merge(&mut self, other: Self) {
        let (low, has_wrapped) = self.low.overflowing_add(other.low);
        if has_wrapped {
            self.high += other.low.signum() as i64;
        }
        self.low = low;
        self.high += other.high;
        self.count += other.count;
    }

    fn to_words(self) -> [u64; 4] {
        [
            self.low as u64,
            (self.low >> 64) as u64,
            self.high as u64,
            self.count,
        ]
    }

    fn from_words([first, second, high, count]: [u64; 4]) -> Self {
        WholeSum {
            low: i128::from(second as i64) << 64 | i128::from(first),
            high: high as i64,
            count,
            input: PhantomData,
        }
    }
}

/// The digits as a value of `result`, if they fit.
pub fn fitted<N: TryFrom<i128>>(digits: i256, result: &DataType) -> PlanResult<N> {
    digits
        .to_i128()
        .filter(|digits| is_within_precision(*digits, result))
        .and_then(|digits| N::try_from(digits).ok())
        .ok_or_else(|| overflow(result).into())
}

fn is_within_precision(digits: i128, result: &DataType) -> bool {
    match result {
        DataType::Decimal128(precision, _) => {
            digits.unsigned_abs() < 10_u128.pow((*precision).into())
        }
        _ => true,
    }
}

fn overflow(result: &DataType) -> Error {
    Error::usage(format!(
        "an aggregate overflows its type, {}; cast the values to double, or to a decimal with \
         more whole digits",
        type_name(result)
    ))
}

pub fn of_wholes<T: ArrowPrimitiveType<Native: Into<i128> + TryFrom<i128>>>(
    result: &DataType,
) -> Box<dyn Folding> {
    let result = result.clone();
    folding(move |sums: &[WholeSum<T>]| {
        let totals = sums
            .iter()
            .map(|sum| sum.fitted_total::<T::Native>(&result));
        let totals: PrimitiveArray<T> = totals.collect::<PlanResult<_>>()?;
        Ok(Arc::new(totals.with_data_type(result.clone())))
    })
}

pub fn mean_of_decimals(input_scale: i8, result: &DataType) -> Box<dyn Folding> {
    let result = result.clone();
    let more_digits = match result {
        DataType::Decimal128(_, scale) => (scale - input_scale).max(0) as u32,
        _ => 0,
    };
    folding(move |sums: &[WholeSum<Decimal128Type>]| {
        let means = sums.iter().map(|sum| sum.fitted_mean(more_digits, &result));
        let means: Decimal128Array = means.collect::<PlanResult<_>>()?;
        Ok(Arc::new(means.with_data_type(result.clone())))
    })
}

/// The one NaN that sorts above every number, in place of any other.
pub fn with_one_nan(value: f64) -> f64 {
    if value.is_nan() { f64::NAN } else { value }
}

/// NaN is greater than any number, whatever its sign bit.
#[derive(Clone, Copy, Default)]
struct FloatExtreme<const IS_MAX: bool>(Option<f64>);

impl<const IS_MAX: bool> Fold for FloatExtreme<IS_MAX> {
    type Words = [u64; 2];

    fn of_rows(arguments: &[ArrayRef]) -> impl Fn(usize) -> Self {
        let doubles = match arguments[0].as_primitive_opt::<Float32Type>() {
            Some(floats) => floats.unary(f64::from),
            None => arguments[0].as_primitive::<Float64Type>().clone(),
        };
        move |row| FloatExtreme(Some(with_one_nan(doubles.value(row))))
    }

    #[inline]
    fn merge(&mut self, other: Self) {
        let Some(value) = other.0 else { return };
        let beats = |held: f64| value.total_cmp(&held).is_gt() == IS_MAX;
        if self.0.is_none_or(beats) {
            self.0 = Some(value);
        }
    }

    fn to_words(self) -> [u64; 2] {
        [
            self.0.is_some().into(),
            self.0.unwrap_or_default().to_bits(),
        ]
    }

    fn from_words([is_some, bits]: [u64; 2]) -> Self {
        FloatExtreme((is_some != 0).then(|| f64::from_bits(bits)))
    }
}

pub fn extreme<const IS_MAX: bool>(result: &DataType) -> Box<dyn Folding> {
    let result = result.clone();
    folding(move |extremes: &[FloatExtreme<IS_MAX>]| {
        let doubles: Float64Array = extremes.iter().map(|extreme| extreme.0).collect();
        let doubles: ArrayRef = Arc::new(doubles);
        Ok(conform(&doubles, &result)?)
    })
}

#[derive(Clone, Copy, Default)]
struct WholeExtreme<const IS_MAX: bool>(Option<i64>);

impl<const IS_MAX: bool> Fold for WholeExtreme<IS_MAX> {
    type Words = [u64; 2];

    fn of_rows(arguments: &[ArrayRef]) -> impl Fn(usize) -> Self {
        let values = arguments[0].as_primitive::<Int64Type>().values();
        |row| WholeExtreme(Some(values[row]))
    }

    #[inline]
    fn merge(&mut self, other: Self) {
        let Some(value) = other.0 else { return };
        if self.0.is_none_or(|held| (value > held) == IS_MAX) {
            self.0 = Some(value);
        }
    }

    fn to_words(self) -> [u64; 2] {
        [self.0.is_some().into(), self.0.unwrap_or_default() as u64]
    }

    fn from_words([is_some, bits]: [u64; 2]) -> Self {
        WholeExtreme((is_some != 0).then_some(bits as i64))
    }
}

/// Of longs, which may stand for ints, dates or times.
pub fn extreme_of_longs<const IS_MAX: bool>(result: &DataType) -> Box<dyn Folding> {
    let result = result.clone();
    folding(move |extremes: &[WholeExtreme<IS_MAX>]| {
        let longs: Int64Array = extremes.iter().map(|extreme| extreme.0).collect();
        let longs: ArrayRef = Arc::new(longs);
        Ok(conform(&longs, &result)?)
    })
}
