//! `round`, `bround`, `floor` and `ceil`.

use bigdecimal::RoundingMode;

use super::prelude::*;
use crate::base::spark_sql::MOST_DIGITS;
use crate::engine::spark::kernels::decimals::{Rescale, Rounding, to_long};
use crate::engine::spark::kernels::java_numbers::round_double;

pub const FUNCTIONS: &[Function] = &[
    sql("round(x N)", "round(x, 0)"),
    sql("bround(x N)", "bround(x, 0)"),
    planned("round(N, int)", |planner, values| {
        to_places(planner, "_round", values)
    }),
    planned("bround(N, int)", |planner, values| {
        to_places(planner, "_bround", values)
    }),
    planned("floor(N)", |planner, values| {
        to_whole(planner, "_floor", values)
    }),
    planned("ceil(N)", |planner, values| {
        to_whole(planner, "_ceil", values)
    }),
    planned("floor(N, int)", |planner, values| {
        as_decimal(planner, "_floor", values)
    }),
    planned("ceil(N, int)", |planner, values| {
        as_decimal(planner, "_ceil", values)
    }),
    alias("ceiling", "ceil"),
    kernel("_round(N, int)", |batch| rounded(batch, Rounding::HalfUp)),
    kernel("_bround(N, int)", |batch| {
        rounded(batch, Rounding::HalfEven)
    }),
    kernel("_floor(N, int)", |batch| rounded(batch, Rounding::Floor)),
    kernel("_ceil(N, int)", |batch| rounded(batch, Rounding::Ceiling)),
];

fn to_places(planner: &Planner, kernel: &str, values: Vec<Typed>) -> PlanResult<Typed> {
    if values[1].constant().is_none() {
        return refused("the number of places to round to must be a constant");
    }
    let places = values[1].constant_integer().unwrap_or(0);
    let result = match values[0].data_type {
        SparkType::Decimal(precision, scale) => {
            // Rounding may carry into one more digit.
            let whole = i64::from(precision - scale) + 1;
            let scale = places.clamp(0, scale.into());
            let precision = (whole + scale).max(1 - places).min(MOST_DIGITS.into());
            SparkType::Decimal(precision as u8, scale as u8)
        }
        ref other => other.clone(),
    };
    planner.run(kernel, values, result)
}

fn to_whole(planner: &Planner, kernel: &str, mut values: Vec<Typed>) -> PlanResult<Typed> {
    values.push(Typed::int(0));
    match values[0].data_type {
        SparkType::Decimal(_, 0) => Ok(values.remove(0)),
        SparkType::Decimal(..) => to_places(planner, kernel, values),
        _ => planner.run(kernel, values, SparkType::Long),
    }
}

fn as_decimal(planner: &Planner, kernel: &str, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let (precision, scale) = match &values[0].data_type {
        SparkType::Float => (14, 7),
        other => other.digits().unwrap_or((30, 15)),
    };
    values[0] = planner.cast(values[0].clone(), &SparkType::Decimal(precision, scale))?;
    to_places(planner, kernel, values)
}

fn rounded(batch: &Batch, rounding: Rounding) -> Result<ArrayRef> {
    let constant_places = batch.reader::<i64>(1)?.get(0).unwrap_or(0);
    let scale = batch.types[0].scale();
    let places = constant_places.min(scale.into());
    let cut = Rescale::new(scale, places, rounding);
    let restore = Rescale::new(places, batch.result.scale(), rounding);

    match (&batch.types[0], rounding) {
        (SparkType::Decimal(..), _) => {
            batch.map2(|digits: i128, _: i64| restore.apply(cut.apply(digits)?))
        }
        (own, _) if own.is_integer() => {
            batch.map2(|number: i64, _: i64| to_long(restore.apply(cut.apply(number)?)?))
        }
        (_, Rounding::Floor) => batch.map1(|x: f64| x.floor() as i64),
        (_, Rounding::Ceiling) => batch.map1(|x: f64| x.ceil() as i64),
        (_, Rounding::HalfEven) => {
            batch.map2(|x, places| round_double(x, places, RoundingMode::HalfEven))
        }
        _ => batch.map2(|x, places| round_double(x, places, RoundingMode::HalfUp)),
    }
}
