//! Aggregates of spread, shape and rank.

use arrow::array::ListArray;
use arrow::datatypes::Float64Type;

use super::aggregates::{accurate, collect, in_any_order};
use super::prelude::*;
use crate::engine::spark::kernels::columns::Output;
use crate::engine::spark::kernels::nested::{Pool, pick, span};

pub const FUNCTIONS: &[Function] = &[
    planned("stddev(double)", |planner, values| {
        moment(planner, "stddev", values)
    }),
    alias("std", "stddev"),
    alias("stddev_samp", "stddev"),
    planned("stddev_pop(double)", |planner, values| {
        moment(planner, "stddev_pop", values)
    }),
    planned("variance(double)", |planner, values| {
        moment(planner, "var", values)
    }),
    alias("var_samp", "variance"),
    planned("var_pop(double)", |planner, values| {
        moment(planner, "var_pop", values)
    }),
    planned("corr(double, double)", |planner, values| {
        moment(planner, "corr", values)
    }),
    planned("covar_samp(double, double)", |planner, values| {
        moment(planner, "covar_samp", values)
    }),
    planned("covar_pop(double, double)", |planner, values| {
        moment(planner, "covar_pop", values)
    }),
    planned("regr_slope(double, double)", |planner, values| {
        moment(planner, "regr_slope", values)
    }),
    planned("regr_intercept(double, double)", |planner, values| {
        moment(planner, "regr_intercept", values)
    }),
    planned("regr_sxx(double, double)", |planner, values| {
        moment(planner, "regr_sxx", values)
    }),
    planned("regr_syy(double, double)", |planner, values| {
        moment(planner, "regr_syy", values)
    }),
    planned("regr_sxy(double, double)", |planner, values| {
        moment(planner, "regr_sxy", values)
    }),
    sql(
        "regr_r2(y double, x double)",
        "if(regr_sxx(y, x) <> 0 and regr_syy(y, x) = 0, 1, pow(corr(y, x), 2))",
    ),
    sql("regr_count(y double, x double)", "count(y, x)"),
    sql("regr_avgx(y any, x N)", "avg(if(isnull(y), null, x))"),
    sql("regr_avgy(y N, x any)", "avg(if(isnull(x), null, y))"),
    sql("skewness(x double)", "_standard_moment(_values(x), 3)"),
    sql("kurtosis(x double)", "_standard_moment(_values(x), 4) - 3"),
    planned("median(double)", median),
    sql(
        "percentile(x double, share double)",
        "_between(_sorted(x), share)",
    ),
    sql(
        "percentile(x double, shares array<double>)",
        "if(count(x) = 0, null, _at_shares(_sorted(x), shares))",
    ),
    sql(
        "percentile_approx(x any, share any)",
        "percentile_approx(x, share, 10000)",
    ),
    planned("percentile_approx(any, any, I)", nearest_rank),
    alias("approx_percentile", "percentile_approx"),
    planned("percentile_cont(double)", |planner, values| {
        ordered_set(planner, "_between(items, share)", values)
    }),
    planned("percentile_disc(double)", |planner, values| {
        ordered_set(planner, "get(items, _rank(size(items), share))", values)
    }),
    sql("mode(x any)", "_mode(_sorted(x))"),
    sql("mode(x any, is_deterministic boolean)", "mode(x)"),
    planned("mode()", |planner, _| {
        planner.call("_mode", vec![ordered_values(planner)?])
    }),
    planned("_values(any)", |planner, values| {
        collect(planner, planner.clauses()?.unordered(), values)
    }),
    sql("_sorted(x any)", "array_sort(_values(x))"),
    kernel("_standard_moment(array<double>, int) -> double", |batch| {
        of_numbers(batch, standard_moment)
    }),
    kernel("_between(array<double>, double) -> double", |batch| {
        of_numbers(batch, between)
    }),
    kernel(
        "_at_shares(array<double>, array<double>) -> array<double>",
        at_shares,
    ),
    kernel("_rank(int, double) -> int", |batch| batch.map2(rank)),
    kernel("_ranks(int, array<double>) -> array<int>", |batch| {
        let counts = batch.reader::<i64>(0)?;
        for_each_share(batch, |row, share| {
            rank(counts.get(row).unwrap_or(0), share)
        })
    }),
    kernel("_mode(array<T>) -> T", mode),
];

fn moment(planner: &Planner, name: &str, values: Vec<Typed>) -> PlanResult<Typed> {
    in_any_order(planner, accurate(name)?, values, SparkType::Double)
}

/// The aggregate keeps within the memory limit. As a window, the other form is worked out once for
/// each partition.
fn median(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    match planner.clauses()?.window {
        Some(_) => planner.sql("percentile(x, 0.5)", [("x", values.remove(0))]),
        None => moment(planner, "median", values),
    }
}

/// Spark's answer is one of the values, within a bound of this rank. This one is at the rank
/// itself.
fn nearest_rank(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    if values[0].data_type == SparkType::Text {
        values[0] = planner.cast(values[0].clone(), &SparkType::Double)?;
    }
    let items = ("items", planner.call("_sorted", vec![values[0].clone()])?);
    let body = match values[1].data_type {
        SparkType::Array(_) => {
            "if(size(items) = 0, null, transform(_ranks(size(items), share), place -> get(items, \
             place)))"
        }
        _ => "get(items, _rank(size(items), share))",
    };
    planner.sql(body, [items, ("share", values[1].clone())])
}

/// Those of `within group (order by ...)`, in that order.
fn ordered_values(planner: &Planner) -> PlanResult<Typed> {
    let clauses = planner.clauses()?;
    let (Some(value), [key]) = (clauses.ordered_value, &clauses.order[..]) else {
        return refused("this aggregate needs `within group (order by ...)`, with one key");
    };
    let body = if key.asc {
        "_sorted(x)"
    } else {
        "reverse(_sorted(x))"
    };
    planner.sql(body, [("x", value)])
}

fn ordered_set(planner: &Planner, body: &str, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let items = planner.cast(
        ordered_values(planner)?,
        &SparkType::array(SparkType::Double),
    )?;
    planner.sql(body, [("items", items), ("share", values.remove(0))])
}

fn numbers_at(lists: &ListArray, row: usize) -> &[f64] {
    &lists.values().as_primitive::<Float64Type>().values()[span(lists, row).unwrap_or_default()]
}

fn of_numbers(
    batch: &Batch,
    statistic: fn(&[f64], f64) -> Result<Option<f64>>,
) -> Result<ArrayRef> {
    let lists = batch.arrays[0].as_list();
    let settings = batch.reader::<f64>(1)?;
    batch.each_row(|row| Some(statistic(numbers_at(lists, row), settings.get(row)?)))
}

fn standard_moment(numbers: &[f64], order: f64) -> Result<Option<f64>> {
    let count = numbers.len() as f64;
    let mean = numbers.iter().sum::<f64>() / count;
    let total = |power: f64| {
        numbers
            .iter()
            .map(|x| (x - mean).powi(power as i32))
            .sum::<f64>()
    };
    let squares = total(2.0);
    let varies = numbers.iter().any(|x| *x != numbers[0]);
    Ok(varies
        .then(|| count.powf(order / 2.0 - 1.0) * total(order) / squares.powi(order as i32).sqrt()))
}

fn checked_share(share: f64) -> Result<f64> {
    if !(0.0..=1.0).contains(&share) {
        return Err(Error::usage(format!(
            "a percentile is from 0 to 1, and {share} is not"
        )));
    }
    Ok(share)
}

/// On the line between the two sorted numbers that are nearest.
fn between(sorted: &[f64], share: f64) -> Result<Option<f64>> {
    let Some(last) = sorted.len().checked_sub(1) else {
        return Ok(None);
    };
    let place = last as f64 * checked_share(share)?;
    let below = sorted[place.floor() as usize];
    let above = sorted[place.ceil() as usize];
    if below == above {
        return Ok(Some(below));
    }
    Ok(Some(
        (place.ceil() - place) * below + (place - place.floor()) * above,
    ))
}

/// From 0: the first place at which that share of `count` values has been passed.
fn rank(count: i64, share: f64) -> Result<i64> {
    Ok(((count as f64 * checked_share(share)?).ceil() as i64 - 1).max(0))
}

fn for_each_share<T: Output>(
    batch: &Batch,
    value: impl Fn(usize, f64) -> Result<T>,
) -> Result<ArrayRef> {
    let shares = batch.arrays[1].as_list();
    batch.each_row(|row| {
        numbers_at(shares, row)
            .iter()
            .map(|share| value(row, *share))
            .collect::<Result<Vec<T>>>()
    })
}

fn at_shares(batch: &Batch) -> Result<ArrayRef> {
    for_each_share(batch, |row, share| {
        between(numbers_at(batch.arrays[0].as_list(), row), share)
    })
}

/// The first of the commonest among sorted items.
fn mode(batch: &Batch) -> Result<ArrayRef> {
    let pool = Pool::new(batch, 1, 0)?;
    let keys = pool.keys()?;
    pick(batch, &pool.items, |row| {
        let places: Vec<usize> = pool.span(0, row).unwrap_or_default().collect();
        let runs = places.chunk_by(|a, b| keys.row(*a) == keys.row(*b));
        Ok(runs.rev().max_by_key(|run| run.len()).map(|run| run[0]))
    })
}
