//! The operators of arithmetic, with Spark's types for their results.

use arrow::datatypes::i256;
use datafusion::logical_expr::{Operator, binary_expr};

use super::prelude::*;
use crate::engine::spark::kernels::decimals::{
    self, Rescale, Rounding, narrow, power_of_ten, to_long,
};
use crate::engine::spark::planner::coercion::bounded_decimal;

pub const FUNCTIONS: &[Function] = &[
    planned("+(any, any)", |planner, pair| {
        arithmetic(planner, Add, pair)
    }),
    planned("-(any, any)", |planner, pair| {
        arithmetic(planner, Subtract, pair)
    }),
    planned("*(any, any)", |planner, pair| {
        arithmetic(planner, Multiply, pair)
    }),
    planned("/(any, any)", |planner, pair| {
        arithmetic(planner, Divide, pair)
    }),
    planned("%(any, any)", |planner, pair| {
        arithmetic(planner, Remainder, pair)
    }),
    planned("pmod(any, any)", |planner, pair| {
        arithmetic(planner, PositiveRemainder, pair)
    }),
    planned("div(any, any)", |planner, pair| {
        arithmetic(planner, Quotient, pair)
    }),
    alias("mod", "%"),
    trying("try_add(any, any)", "+"),
    trying("try_subtract(any, any)", "-"),
    trying("try_multiply(any, any)", "*"),
    trying("try_divide(any, any)", "/"),
    trying("try_mod(any, any)", "%"),
    planned("negative(any)", |planner, values| {
        signed(planner, "_negative", values)
    }),
    planned("abs(any)", |planner, values| {
        signed(planner, "_abs", values)
    }),
    sql("positive(value N)", "value"),
    sql("positive(value daytime)", "value"),
    sql("positive(value yearmonth)", "value"),
    kernel("_negative(T) -> T", |batch| with_sign(batch, |_| true)),
    kernel("_abs(T) -> T", |batch| {
        with_sign(batch, |is_negative| is_negative)
    }),
    kernel("_add(T, T) -> T", |batch| checked(batch, i64::checked_add)),
    kernel("_subtract(T, T) -> T", |batch| {
        checked(batch, i64::checked_sub)
    }),
    kernel("_multiply(T, T) -> T", |batch| {
        checked(batch, i64::checked_mul)
    }),
    kernel("_divide(double, double) -> double", |batch| {
        batch.map2(|a: f64, b: f64| Ok(a / divisor(b)?))
    }),
    kernel("_remainder(N, N) -> N", |batch| remainder(batch, false)),
    kernel("_pmod(N, N) -> N", |batch| remainder(batch, true)),
    kernel("_div(long, long) -> long", |batch| {
        batch.map2(|a: i64, b: i64| a.checked_div(divisor(b)?).ok_or_else(|| overflow("long")))
    }),
    kernel("_decimal_add(decimal, decimal)", |batch| {
        on_one_scale(batch, |a, b| Ok(a + b))
    }),
    kernel("_decimal_subtract(decimal, decimal)", |batch| {
        on_one_scale(batch, |a, b| Ok(a - b))
    }),
    kernel("_decimal_multiply(decimal, decimal)", multiply_decimals),
    kernel("_decimal_divide(decimal, decimal)", divide_decimals),
    kernel("_decimal_remainder(decimal, decimal)", |batch| {
        on_one_scale(batch, |a, b| Ok(a % divisor(b)?))
    }),
    kernel("_decimal_pmod(decimal, decimal)", |batch| {
        on_one_scale(batch, |a, b| Ok(positive_remainder(a, divisor(b)?)))
    }),
];

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    PositiveRemainder,
    /// `div`.
    Quotient,
}

use Operation::*;

impl Operation {
    fn name(self) -> &'static str {
        [
            "add",
            "subtract",
            "multiply",
            "divide",
            "remainder",
            "pmod",
            "div",
        ][self as usize]
    }
}

fn arithmetic(planner: &Planner, operation: Operation, pair: Vec<Typed>) -> PlanResult<Typed> {
    let either = |test: fn(&SparkType) -> bool| pair.iter().any(|value| test(&value.data_type));
    if either(SparkType::is_time) || either(SparkType::is_interval) {
        return planner.call(&format!("_times_{}", operation.name()), pair);
    }
    let is_inexact = either(SparkType::is_floating) || either(|own| *own == SparkType::Text);
    if either(SparkType::is_decimal) && !is_inexact {
        return on_decimals(planner, operation, pair);
    }

    let mut pair = planner.unify(pair, "the two sides of this arithmetic")?;
    let data_type = match &pair[0].data_type {
        SparkType::Void => SparkType::Double,
        number if number.is_number() => number.clone(),
        other => {
            return mistyped(format!(
                "arithmetic needs numbers, and these are of the type {other}; cast one"
            ));
        }
    };
    let operator = match operation {
        Add if data_type.is_floating() => Operator::Plus,
        Subtract if data_type.is_floating() => Operator::Minus,
        Multiply if data_type.is_floating() => Operator::Multiply,
        Quotient if pair[0].data_type.is_floating() => {
            return mistyped("`div` needs integers or decimals; use floor(a / b)");
        }
        _ => return planner.call(&format!("_{}", operation.name()), pair),
    };
    let left = planner.cast(pair.remove(0), &data_type)?;
    let right = planner.cast(pair.remove(0), &data_type)?;
    Ok(Typed::new(
        binary_expr(left.expr, operator, right.expr),
        data_type,
    ))
}

/// The precision and scale that an operand counts for, beside the decimal `other`.
fn operand_digits(value: &Typed, other: &Typed) -> PlanResult<(u8, u8)> {
    if let Some(number) = value.constant_integer()
        && value.is_literal
        && value.data_type != SparkType::Byte
    {
        return Ok((number.unsigned_abs().to_string().len() as u8, 0));
    }
    let own = if value.data_type == SparkType::Void {
        other
    } else {
        value
    };
    match own.data_type.digits() {
        Some(digits) => Ok(digits),
        None => mistyped(format!(
            "arithmetic needs numbers, and this is a {}",
            own.data_type
        )),
    }
}

fn on_decimals(planner: &Planner, operation: Operation, pair: Vec<Typed>) -> PlanResult<Typed> {
    let (p1, s1) = operand_digits(&pair[0], &pair[1])?;
    let (p2, s2) = operand_digits(&pair[1], &pair[0])?;
    let scale = s1.max(s2);
    let result = match operation {
        Add | Subtract => bounded_decimal((p1 - s1).max(p2 - s2) + scale + 1, scale),
        Multiply => bounded_decimal(p1 + p2 + 1, s1 + s2),
        Divide => {
            let scale = (s1 + p2 + 1).max(6);
            bounded_decimal(p1 - s1 + s2 + scale, scale)
        }
        Remainder | PositiveRemainder => bounded_decimal((p1 - s1).min(p2 - s2) + scale, scale),
        Quotient => SparkType::Long,
    };

    let left = planner.cast(pair[0].clone(), &SparkType::Decimal(p1, s1))?;
    let right = planner.cast(pair[1].clone(), &SparkType::Decimal(p2, s2))?;
    let name = if operation == Quotient {
        Divide
    } else {
        operation
    }
    .name();
    planner.run(&format!("_decimal_{name}"), vec![left, right], result)
}

fn signed(planner: &Planner, kernel: &str, values: Vec<Typed>) -> PlanResult<Typed> {
    let value = match values[0].data_type {
        SparkType::Calendar if kernel == "_negative" => {
            return planner.call("_negative_calendar", values);
        }
        _ => planner.call("positive", values)?,
    };
    planner.call(kernel, vec![value])
}

/// `flips` is told whether a value is negative.
fn with_sign(batch: &Batch, flips: fn(bool) -> bool) -> Result<ArrayRef> {
    match batch.result {
        SparkType::Float | SparkType::Double => {
            batch.map1(|x: f64| if flips(x.is_sign_negative()) { -x } else { x })
        }
        SparkType::Decimal(..) => batch.map1(|x: i128| if flips(x < 0) { -x } else { x }),
        _ => batch.map1(|x: i64| match flips(x < 0) {
            true => x.checked_neg().ok_or_else(|| overflow(batch.result)),
            false => Ok(x),
        }),
    }
}

pub fn divisor<T: Default + PartialEq>(value: T) -> Result<T> {
    if value == T::default() {
        return Err(Error::usage(
            "division by zero; try_divide gives null for it",
        ));
    }
    Ok(value)
}

fn checked(batch: &Batch, operation: impl Fn(i64, i64) -> Option<i64>) -> Result<ArrayRef> {
    if *batch.result == SparkType::Void {
        return batch.array(0);
    }
    batch.map2(|a, b| operation(a, b).ok_or_else(|| overflow(batch.result)))
}

fn positive_remainder<T>(a: T, b: T) -> T
where
    T: Copy + Default + PartialOrd + std::ops::Rem<Output = T> + std::ops::Add<Output = T>,
{
    let remainder = a % b;
    if remainder < T::default() {
        (remainder + b) % b
    } else {
        remainder
    }
}

fn remainder(batch: &Batch, is_positive: bool) -> Result<ArrayRef> {
    if batch.result.is_floating() {
        return batch.map2(|a: f64, b: f64| {
            divisor(b).map(|b| {
                if is_positive {
                    positive_remainder(a, b)
                } else {
                    a % b
                }
            })
        });
    }
    batch.map2(|a: i64, b: i64| {
        let remainder = a.wrapping_rem(divisor(b)?);
        Ok(if is_positive && remainder < 0 {
            remainder.wrapping_add(b).wrapping_rem(b)
        } else {
            remainder
        })
    })
}

fn on_one_scale(batch: &Batch, operation: impl Fn(i256, i256) -> Result<i256>) -> Result<ArrayRef> {
    let scale = batch.types[0].scale().max(batch.types[1].scale());
    let left = Rescale::new(batch.types[0].scale(), scale, Rounding::HalfUp);
    let right = Rescale::new(batch.types[1].scale(), scale, Rounding::HalfUp);
    let result = Rescale::new(scale, batch.result.scale(), Rounding::HalfUp);
    batch.map2(|a: i128, b: i128| {
        let exact = operation(
            left.wide(i256::from_i128(a))?,
            right.wide(i256::from_i128(b))?,
        )?;
        narrow(result.wide(exact)?)
    })
}

fn multiply_decimals(batch: &Batch) -> Result<ArrayRef> {
    let scale = batch.types[0].scale() + batch.types[1].scale();
    let result = Rescale::new(scale, batch.result.scale(), Rounding::HalfUp);
    batch.map2(|a: i128, b: i128| {
        narrow(result.wide(i256::from_i128(a).wrapping_mul(i256::from_i128(b)))?)
    })
}

/// For `/`, and for `div`, which gives a long.
fn divide_decimals(batch: &Batch) -> Result<ArrayRef> {
    let shift = i32::from(batch.result.scale() + batch.types[1].scale())
        - i32::from(batch.types[0].scale());
    let factor = power_of_ten(shift.unsigned_abs());
    let quotient = |a: i128, b: i128, rounding| {
        let mut pair = [a, divisor(b)?].map(i256::from_i128);
        let scaled = &mut pair[usize::from(shift < 0)];
        *scaled = factor
            .and_then(|factor| scaled.checked_mul(factor))
            .ok_or_else(|| overflow(batch.result))?;
        narrow(decimals::divide(pair[0], pair[1], rounding))
    };
    match batch.result {
        SparkType::Long => batch.map2(|a, b| to_long(quotient(a, b, Rounding::TowardZero)?)),
        _ => batch.map2(|a, b| quotient(a, b, Rounding::HalfUp)),
    }
}
