//! Decimals, held as their digits: rounding, reading and spelling.

use arrow::datatypes::i256;

use super::columns::overflow;
use crate::base::error::Result;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rounding {
    HalfUp,
    HalfEven,
    Floor,
    Ceiling,
    TowardZero,
}

/// `None` beyond 76 digits.
pub fn power_of_ten(exponent: u32) -> Option<i256> {
    i256::from_i128(10).checked_pow(exponent)
}

/// The divisor is not 0.
pub fn divide(dividend: i256, divisor: i256, rounding: Rounding) -> i256 {
    // Most values are small, and 256-bit division is slow.
    let quotient = match dividend.to_i128().zip(divisor.to_i128()) {
        Some((dividend, divisor)) => i256::from_i128(dividend / divisor),
        None => dividend / divisor,
    };
    let remainder = (dividend - quotient * divisor).wrapping_abs();
    let to_next = divisor.wrapping_abs() - remainder;
    let is_negative = dividend.is_negative() != divisor.is_negative();

    let goes_outward = remainder != i256::ZERO
        && match rounding {
            Rounding::HalfUp => remainder >= to_next,
            Rounding::HalfEven if remainder == to_next => quotient.as_i128() % 2 != 0,
            Rounding::HalfEven => remainder > to_next,
            Rounding::Floor => is_negative,
            Rounding::Ceiling => !is_negative,
            Rounding::TowardZero => false,
        };
    match (goes_outward, is_negative) {
        (false, _) => quotient,
        (true, false) => quotient + i256::ONE,
        (true, true) => quotient - i256::ONE,
    }
}

/// Moves digits from one scale to another.
pub struct Rescale {
    factor: Option<i256>,
    gains_digits: bool,
    rounding: Rounding,
}

impl Rescale {
    pub fn new(from: impl Into<i64>, to: impl Into<i64>, rounding: Rounding) -> Rescale {
        let gained = to.into() - from.into();
        Rescale {
            factor: power_of_ten(gained.unsigned_abs().min(76) as u32),
            gains_digits: gained >= 0,
            rounding,
        }
    }

    pub fn wide(&self, digits: i256) -> Result<i256> {
        let moved = match self.factor {
            Some(i256::ONE) => Some(digits),
            Some(factor) if self.gains_digits => digits.checked_mul(factor),
            Some(factor) => Some(divide(digits, factor, self.rounding)),
            None => None,
        };
        moved.ok_or_else(|| overflow("a decimal"))
    }

    pub fn apply(&self, digits: impl Into<i128>) -> Result<i128> {
        narrow(self.wide(i256::from_i128(digits.into()))?)
    }
}

pub fn narrow(digits: i256) -> Result<i128> {
    digits.to_i128().ok_or_else(|| overflow("a decimal"))
}

pub fn to_long(digits: i128) -> Result<i64> {
    digits.try_into().map_err(|_| overflow("long"))
}

/// Without an exponent.
pub fn spell(digits: i128, scale: u8) -> String {
    let scale = usize::from(scale);
    let mut text = format!("{:0width$}", digits.unsigned_abs(), width = scale + 1);
    if scale > 0 {
        text.insert(text.len() - scale, '.');
    }
    if digits < 0 {
        text.insert(0, '-');
    }
    text
}

/// The nearest double.
pub fn to_double(digits: i128, scale: u8) -> f64 {
    // Both are exact as doubles, so the quotient is rounded once.
    if digits.unsigned_abs() < 1 << 53 && scale <= 22 {
        return digits as f64 / 10_f64.powi(scale.into());
    }
    spell(digits, scale).parse().unwrap_or(f64::NAN)
}

/// The digits of a number in text, rounded half up. `None` if it is no number, or too large.
pub fn read(text: &str, scale: u8) -> Option<i128> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let written = || whole.bytes().chain(fraction.bytes());
    if written().next().is_none() || !written().all(|byte| byte.is_ascii_digit()) {
        return None;
    }

    let kept = whole.len() as i64 + i64::from(exponent.parse::<i32>().ok()?) + i64::from(scale);
    let Ok(kept) = usize::try_from(kept) else {
        return Some(0);
    };
    let mut padded = written()
        .map(|byte| byte - b'0')
        .chain(std::iter::repeat(0));
    let mut digits: i128 = 0;
    for digit in padded.by_ref().take(kept.min(mantissa.len() + 40)) {
        digits = digits.checked_mul(10)?.checked_add(digit.into())?;
    }
    digits = digits.checked_add((padded.next()? >= 5).into())?;
    Some(if text.starts_with('-') {
        -digits
    } else {
        digits
    })
}
