//! Functions that stand only over a window.

use std::sync::Arc;

use datafusion::functions_window::{cume_dist, lead_lag, nth_value, ntile, rank, row_number};
use datafusion::logical_expr::WindowUDF;

use super::prelude::*;

pub const FUNCTIONS: &[Function] = &[
    planned("row_number()", |planner, _| {
        counted(planner, row_number::row_number_udwf(), Vec::new())
    }),
    planned("rank(any...)", |planner, _| {
        counted(planner, rank::rank_udwf(), Vec::new())
    }),
    planned("dense_rank(any...)", |planner, _| {
        counted(planner, rank::dense_rank_udwf(), Vec::new())
    }),
    planned("ntile(int)", |planner, values| {
        counted(planner, ntile::ntile_udwf(), vec![offset(&values[0], 1)?])
    }),
    planned("percent_rank(any...)", |planner, _| {
        over(
            planner,
            rank::percent_rank_udwf(),
            Vec::new(),
            SparkType::Double,
        )
    }),
    planned("cume_dist()", |planner, _| {
        over(
            planner,
            cume_dist::cume_dist_udwf(),
            Vec::new(),
            SparkType::Double,
        )
    }),
    planned("nth_value(any, int)", |planner, values| {
        let arguments = vec![values[0].clone(), offset(&values[1], 1)?];
        over(
            planner,
            nth_value::nth_value_udwf(),
            arguments,
            values[0].data_type.clone(),
        )
    }),
    planned("lag(any, any...)", |planner, values| {
        neighbour(planner, lead_lag::lag_udwf(), values)
    }),
    planned("lead(any, any...)", |planner, values| {
        neighbour(planner, lead_lag::lead_udwf(), values)
    }),
];

fn offset(value: &Typed, least: i64) -> PlanResult<Typed> {
    match value.constant_integer() {
        Some(rows) if (least..=i32::MAX.into()).contains(&rows) => Ok(Typed::long(rows)),
        _ => refused(format!(
            "this window function counts rows by a constant int, from {least} up"
        )),
    }
}

fn over(
    planner: &Planner,
    function: Arc<WindowUDF>,
    values: Vec<Typed>,
    result: SparkType,
) -> PlanResult<Typed> {
    let clauses = planner.clauses()?;
    if clauses
        .window
        .as_ref()
        .is_some_and(|window| window.order_by.is_empty())
    {
        return refused(format!(
            "the window of {}() needs `order by`",
            function.name()
        ));
    }
    let arguments = values.into_iter().map(|value| value.expr).collect();
    Ok(Typed::new(
        clauses.over(function.into(), arguments)?,
        result,
    ))
}

/// DataFusion counts in unsigned longs, and Spark in ints.
fn counted(planner: &Planner, function: Arc<WindowUDF>, values: Vec<Typed>) -> PlanResult<Typed> {
    planner.relabel(
        over(planner, function, values, SparkType::Long)?,
        &SparkType::Int,
    )
}

fn neighbour(planner: &Planner, function: Arc<WindowUDF>, values: Vec<Typed>) -> PlanResult<Typed> {
    let (value, rows, default) = match &values[..] {
        [value] => (value, Typed::long(1), None),
        [value, rows] => (value, offset(rows, i32::MIN.into())?, None),
        [value, rows, default] => (value, offset(rows, i32::MIN.into())?, Some(default)),
        _ => return refused("lag and lead take a value, a number of rows and a default"),
    };
    let Some(default) = default else {
        return over(
            planner,
            function,
            vec![value.clone(), rows],
            value.data_type.clone(),
        );
    };

    // DataFusion takes only a constant default. This one is for rows that have no such neighbour.
    let found = over(
        planner,
        function.clone(),
        vec![value.clone(), rows.clone()],
        value.data_type.clone(),
    )?;
    let marker = if planner.clauses()?.ignores_nulls {
        value.clone()
    } else {
        Typed::int(0)
    };
    let marker = over(
        planner,
        function,
        vec![marker.clone(), rows],
        marker.data_type,
    )?;
    let default = planner.cast(default.clone(), &value.data_type)?;
    planner.sql(
        "if(isnull(marker), fallback, found)",
        [("marker", marker), ("fallback", default), ("found", found)],
    )
}
