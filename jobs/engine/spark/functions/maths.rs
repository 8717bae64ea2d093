//! Functions of doubles, and of an integer's bits.
//!
//! Where Spark uses Java's `StrictMath`, `libm` has the same algorithms, and so the same last
//! digit.

use std::f64::consts;

use datafusion::functions::math::expr_fn::random;
use datafusion::logical_expr::lit;

use super::prelude::*;

pub const FUNCTIONS: &[Function] = &[
    planned("pi()", |_, _| {
        Ok(Typed::new(lit(consts::PI), SparkType::Double))
    }),
    planned("e()", |_, _| {
        Ok(Typed::new(lit(consts::E), SparkType::Double))
    }),
    planned("rand()", |_, _| Ok(Typed::new(random(), SparkType::Double))),
    alias("random", "rand"),
    kernel("sqrt(double) -> double", |batch| batch.map1(f64::sqrt)),
    kernel("cbrt(double) -> double", |batch| batch.map1(f64::cbrt)),
    kernel("exp(double) -> double", |batch| batch.map1(libm::exp)),
    kernel("expm1(double) -> double", |batch| batch.map1(libm::expm1)),
    kernel("ln(double) -> double", |batch| {
        logarithm(batch, 0.0, libm::log)
    }),
    kernel("log10(double) -> double", |batch| {
        logarithm(batch, 0.0, f64::log10)
    }),
    kernel("log1p(double) -> double", |batch| {
        logarithm(batch, -1.0, libm::log1p)
    }),
    sql("log2(x double)", "ln(x) / ln(2)"),
    sql("log(x double)", "ln(x)"),
    kernel("log(double, double) -> double", |batch| {
        batch.map2(|base: f64, x: f64| {
            (!(base <= 0.0 || x <= 0.0)).then(|| libm::log(x) / libm::log(base))
        })
    }),
    kernel("pow(double, double) -> double", |batch| batch.map2(power)),
    alias("power", "pow"),
    kernel("hypot(double, double) -> double", |batch| {
        batch.map2(libm::hypot)
    }),
    kernel("sin(double) -> double", |batch| batch.map1(f64::sin)),
    kernel("cos(double) -> double", |batch| batch.map1(f64::cos)),
    kernel("tan(double) -> double", |batch| batch.map1(f64::tan)),
    kernel("cot(double) -> double", |batch| {
        batch.map1(|x: f64| x.tan().recip())
    }),
    kernel("sec(double) -> double", |batch| {
        batch.map1(|x: f64| x.cos().recip())
    }),
    kernel("csc(double) -> double", |batch| {
        batch.map1(|x: f64| x.sin().recip())
    }),
    kernel("asin(double) -> double", |batch| batch.map1(libm::asin)),
    kernel("acos(double) -> double", |batch| batch.map1(libm::acos)),
    kernel("atan(double) -> double", |batch| batch.map1(libm::atan)),
    kernel("atan2(double, double) -> double", |batch| {
        batch.map2(|y: f64, x: f64| libm::atan2(y + 0.0, x + 0.0))
    }),
    kernel("sinh(double) -> double", |batch| batch.map1(f64::sinh)),
    kernel("cosh(double) -> double", |batch| batch.map1(f64::cosh)),
    kernel("tanh(double) -> double", |batch| batch.map1(f64::tanh)),
    kernel("asinh(double) -> double", |batch| batch.map1(libm::asinh)),
    kernel("acosh(double) -> double", |batch| batch.map1(libm::acosh)),
    kernel("atanh(double) -> double", |batch| batch.map1(libm::atanh)),
    kernel("degrees(double) -> double", |batch| {
        batch.map1(f64::to_degrees)
    }),
    kernel("radians(double) -> double", |batch| {
        batch.map1(f64::to_radians)
    }),
    kernel("rint(double) -> double", |batch| {
        batch.map1(f64::round_ties_even)
    }),
    kernel("sign(double) -> double", |batch| {
        batch.map1(|x: f64| if x == 0.0 { x } else { x.signum() })
    }),
    sql("sign(span daytime)", "sign(_count_of(span))"),
    sql("sign(span yearmonth)", "sign(_count_of(span))"),
    alias("signum", "sign"),
    kernel("factorial(int) -> long", |batch| {
        batch.map1(|n: i64| (0..=20).contains(&n).then(|| (1..=n).product::<i64>()))
    }),
    kernel(
        "width_bucket(double, double, double, long) -> long",
        |batch| batch.map4(width_bucket),
    ),
    kernel("&(I, I) -> I", |batch| batch.map2(|a: i64, b: i64| a & b)),
    kernel("|(I, I) -> I", |batch| batch.map2(|a: i64, b: i64| a | b)),
    kernel("^(I, I) -> I", |batch| batch.map2(|a: i64, b: i64| a ^ b)),
    kernel("~(I) -> I", |batch| batch.map1(|a: i64| !a)),
    kernel("shiftleft(int, int) -> int", |batch| {
        batch.map2(|a: i64, n: i64| i64::from((a as i32) << (n & 31)))
    }),
    kernel("shiftleft(long, int) -> long", |batch| {
        batch.map2(|a: i64, n: i64| a << (n & 63))
    }),
    kernel("shiftright(int, int) -> int", |batch| {
        batch.map2(|a: i64, n: i64| a >> (n & 31))
    }),
    kernel("shiftright(long, int) -> long", |batch| {
        batch.map2(|a: i64, n: i64| a >> (n & 63))
    }),
    kernel("shiftrightunsigned(int, int) -> int", |batch| {
        batch.map2(|a: i64, n: i64| i64::from((a as u32 >> (n & 31)) as i32))
    }),
    kernel("shiftrightunsigned(long, int) -> long", |batch| {
        batch.map2(|a: i64, n: i64| (a as u64 >> (n & 63)) as i64)
    }),
    kernel("bit_count(I) -> int", |batch| {
        batch.map1(|bits: i64| i64::from(bits.count_ones()))
    }),
    sql("bit_count(truth boolean)", "cast(truth as int)"),
    kernel("bit_get(I, int) -> tinyint", bit_get),
    alias("getbit", "bit_get"),
];

fn logarithm(batch: &Batch, limit: f64, function: fn(f64) -> f64) -> Result<ArrayRef> {
    batch.map1(|x: f64| (x > limit || x.is_nan()).then(|| function(x)))
}

fn power(base: f64, exponent: f64) -> f64 {
    if base.abs() == 1.0 && !exponent.is_finite() {
        return f64::NAN;
    }
    libm::pow(base, exponent)
}

fn width_bucket(value: f64, start: f64, end: f64, buckets: i64) -> Option<i64> {
    let is_valid = (1..i64::MAX).contains(&buckets)
        && !value.is_nan()
        && start != end
        && start.is_finite()
        && end.is_finite();
    let is_before = if start < end {
        value < start
    } else {
        value > start
    };
    let is_after = if start < end {
        value >= end
    } else {
        value <= end
    };
    is_valid.then(|| match (is_before, is_after) {
        (true, _) => 0,
        (_, true) => buckets + 1,
        _ => (buckets as f64 * (value - start) / (end - start)) as i64 + 1,
    })
}

fn bit_get(batch: &Batch) -> Result<ArrayRef> {
    let width = i64::from(batch.types[0].width().unwrap_or(64));
    batch.map2(|bits: i64, place: i64| match (0..width).contains(&place) {
        true => Ok(bits >> place & 1),
        false => Err(Error::usage(format!(
            "a {} has no bit {place}",
            batch.types[0]
        ))),
    })
}
