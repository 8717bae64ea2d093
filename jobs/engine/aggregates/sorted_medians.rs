//! A median holds all the values of its group, and cannot spill them. Where they may not fit, the
//! rows are counted and sorted instead, which can, and the median is given only the middle ones.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNodeRecursion};
use datafusion::common::{JoinConstraint, JoinType, NullEquality};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result as PlanResult;
use datafusion::functions::math::expr_fn::nanvl;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprFunctionExt, ExprSchemable, Join, LogicalPlan, LogicalPlanBuilder,
    WindowFrame, cast, ident, lit, when,
};

use crate::engine::traits::Traits;

/// What one value takes at the peak, in all its copies.
const BYTES_PER_VALUE: u64 = 40;

pub fn with_large_medians_sorted(plan: LogicalPlan, memory_limit: u64) -> PlanResult<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| match &node {
        LogicalPlan::Aggregate(aggregate) if is_too_large(aggregate, memory_limit)? => {
            sorted(aggregate).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(node)),
    })
    .data()
}

fn as_median(expr: &Expr) -> Option<&AggregateFunction> {
    match expr {
        Expr::Alias(alias) => as_median(&alias.expr),
        Expr::AggregateFunction(call) if call.func.name() == "median" && !call.params.distinct => {
            Some(call)
        }
        _ => None,
    }
}

/// Only where the other way is sure to give the same.
fn is_too_large(aggregate: &Aggregate, memory_limit: u64) -> PlanResult<bool> {
    let medians = aggregate.aggr_expr.iter().filter_map(as_median).count() as u64;
    if medians == 0 || largest_table(&aggregate.input)? * medians < memory_limit / BYTES_PER_VALUE {
        return Ok(false);
    }

    // A join, a window and a grouping need not agree on which doubles are equal.
    let is_plain = |key: &Expr| {
        let data_type = key.get_type(aggregate.input.schema());
        !matches!(key, Expr::GroupingSet(_))
            && data_type.is_ok_and(|own| !own.is_floating() && !own.is_nested())
    };
    // The rows are read twice.
    let whole = LogicalPlan::Aggregate(aggregate.clone());
    let is_repeatable = !Traits::of_plan(&whole).is_random && !has_limit(&whole)?;
    Ok(aggregate.group_expr.iter().all(is_plain)
        && is_repeatable
        && !whole.contains_outer_reference())
}

fn largest_table(plan: &LogicalPlan) -> PlanResult<u64> {
    let mut most = 0;
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && let Some(statistics) = source_as_provider(&scan.source)?.statistics()
        {
            most = most.max(statistics.num_rows.get_value().copied().unwrap_or(0));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(most as u64)
}

/// Which rows a `limit` takes may differ from one reading to the next.
fn has_limit(plan: &LogicalPlan) -> PlanResult<bool> {
    let mut has_limit = false;
    plan.apply_with_subqueries(|node| {
        has_limit |= matches!(node, LogicalPlan::Limit(_));
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(has_limit)
}

fn sorted(aggregate: &Aggregate) -> PlanResult<LogicalPlan> {
    let keys = &aggregate.group_expr;
    let medians = aggregate.aggr_expr.iter().filter_map(as_median);
    let values: Vec<Expr> = medians.map(counted_value).collect::<PlanResult<_>>()?;

    let mut rows = LogicalPlanBuilder::from(with_counts(aggregate, &values)?);
    for (index, value) in values.iter().enumerate() {
        let place = row_number()
            .partition_by(keys.clone())
            .order_by(vec![sort_key(value, aggregate)?.sort(true, false)])
            .window_frame(WindowFrame::new(Some(true)))
            .build()?;
        rows = rows.window([place.alias(format!("_median_place_{index}"))])?;
    }

    let names = NamePreserver::new_for_projection();
    let mut measures = aggregate.aggr_expr.clone();
    let mut index = 0;
    for measure in &mut measures {
        if let Some(mut call) = as_median(measure).cloned() {
            call.params.filter = Some(is_in_middle(index).into());
            *measure = names.save(measure).restore(Expr::AggregateFunction(call));
            index += 1;
        }
    }
    let rows = rows.build()?.into();
    Aggregate::try_new(rows, keys.clone(), measures).map(LogicalPlan::Aggregate)
}

/// Null in the rows that its `filter` leaves out.
fn counted_value(call: &AggregateFunction) -> PlanResult<Expr> {
    let value = call.params.args.first().cloned().unwrap_or_default();
    match &call.params.filter {
        Some(filter) => when(*filter.clone(), value).end(),
        None => Ok(value),
    }
}

/// A NaN is above every number, whatever its sign.
fn sort_key(value: &Expr, aggregate: &Aggregate) -> PlanResult<Expr> {
    if !value.get_type(aggregate.input.schema())?.is_floating() {
        return Ok(value.clone());
    }
    Ok(nanvl(cast(value.clone(), DataType::Float64), lit(f64::NAN)))
}

/// The aggregate's rows, each with how many of each of `values` its group has.
fn with_counts(aggregate: &Aggregate, values: &[Expr]) -> PlanResult<LogicalPlan> {
    let mut named_keys = Vec::new();
    let mut on = Vec::new();
    for (index, key) in aggregate.group_expr.iter().enumerate() {
        let name = format!("_median_key_{index}");
        named_keys.push(key.clone().unalias().alias(&name));
        on.push((ident(name), key.clone().unalias()));
    }
    let counts = values.iter().enumerate();
    let counts =
        counts.map(|(index, value)| count(value.clone()).alias(format!("_median_count_{index}")));
    let groups = Aggregate::try_new(aggregate.input.clone(), named_keys, counts.collect())?;

    Ok(LogicalPlan::Join(Join::try_new(
        LogicalPlan::Aggregate(groups).into(),
        aggregate.input.clone(),
        on,
        None,
        JoinType::Inner,
        JoinConstraint::On,
        NullEquality::NullEqualsNull,
        false,
    )?))
}

/// Of an odd count of values one is in the middle, and of an even count two.
fn is_in_middle(index: usize) -> Expr {
    let place = cast(ident(format!("_median_place_{index}")), DataType::Int64);
    let count = ident(format!("_median_count_{index}"));
    let excess = place * lit(2_i64) - count.clone();
    let has_values = count.gt(lit(0_i64));
    has_values.and(excess.between(lit(0_i64), lit(2_i64)))
}
