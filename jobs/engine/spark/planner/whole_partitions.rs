//! Works out by `group by` and a join what collects the values of a whole partition.
//!
//! As a window, `median(x) over (partition by k)` would give every row its own copy of all the
//! values, and sort each copy.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction};
use datafusion::logical_expr::{
    Expr, JoinType, LogicalPlan, LogicalPlanBuilder, WindowFunctionDefinition, ident, lit,
};

use super::Planner;
use super::parts::{Replacements, has_window};
use super::relation::projection;
use crate::engine::traits::Traits;

impl Planner<'_> {
    /// Adds a column for each such part of `exprs`, and makes them use it.
    pub(super) fn with_whole_partitions(
        &self,
        rows: LogicalPlan,
        exprs: &mut [&mut Expr],
    ) -> PlanResult<LogicalPlan> {
        let parts = collecting_parts(exprs)?;
        // The rows are read twice, and must be the same both times.
        if parts.is_empty() || Traits::of_plan(&rows).is_random {
            return Ok(rows);
        }

        let mut plan = rows.clone();
        let mut replacements = Replacements::default();
        for (part, keys) in parts {
            let name = self.new_name();
            plan =
                self.joined_to_groups(plan, &rows, keys, as_aggregate(part.clone())?.alias(&name))?;
            replacements.add(part, ident(name));
        }
        replacements.apply(exprs)?;
        Ok(plan)
    }

    fn joined_to_groups(
        &self,
        plan: LogicalPlan,
        rows: &LogicalPlan,
        keys: Vec<Expr>,
        mut value: Expr,
    ) -> PlanResult<LogicalPlan> {
        let mut tests = vec![lit(true)];
        let mut columns = Vec::new();
        let mut named_keys = Vec::new();
        for key in keys {
            let name = self.new_name();
            tests.push(self.same_values(key.clone(), ident(&name))?);
            columns.push(ident(&name));
            named_keys.push(key.alias(name));
        }

        let mut aggregates = Vec::new();
        value = value
            .transform_down(|part| {
                if !matches!(part, Expr::AggregateFunction(_)) {
                    return Ok(Transformed::no(part));
                }
                let name = self.new_name();
                aggregates.push(part.alias(&name));
                Ok(Transformed::yes(ident(name)))
            })?
            .data;
        columns.push(value);

        let groups = LogicalPlanBuilder::from(rows.clone())
            .aggregate(named_keys, aggregates)?
            .build()?;
        LogicalPlanBuilder::from(plan)
            .join_on(projection(groups, columns)?, JoinType::Left, tests)?
            .build()
    }
}

/// The largest parts that collect, and have one value for a partition, each with that one's keys.
fn collecting_parts(exprs: &[&mut Expr]) -> PlanResult<Vec<(Expr, Vec<Expr>)>> {
    let mut parts = Vec::new();
    for expr in exprs {
        expr.apply(|part| {
            let Some(keys) = partition_collected_by(part)? else {
                return Ok(TreeNodeRecursion::Continue);
            };
            if !parts.iter().any(|(known, _)| known == part) {
                parts.push((part.clone(), keys));
            }
            Ok(TreeNodeRecursion::Jump)
        })?;
    }
    Ok(parts)
}

fn partition_collected_by(expr: &Expr) -> PlanResult<Option<Vec<Expr>>> {
    let mut calls: Vec<&WindowFunction> = Vec::new();
    let walk = expr.apply(|part| {
        Ok(match part {
            Expr::WindowFunction(call) if is_over_whole_partition(call)? => {
                calls.push(call);
                TreeNodeRecursion::Jump
            }
            Expr::WindowFunction(_) | Expr::Column(_) | Expr::OuterReferenceColumn(..) => {
                TreeNodeRecursion::Stop
            }
            _ => TreeNodeRecursion::Continue,
        })
    })?;

    let Some(collector) = calls.iter().find(|call| call.fun.name() == "array_agg") else {
        return Ok(None);
    };
    let keys = &collector.params.partition_by;
    let is_one_value = walk != TreeNodeRecursion::Stop && !expr.is_volatile();
    Ok(
        (is_one_value && calls.iter().all(|call| call.params.partition_by == *keys))
            .then(|| keys.clone()),
    )
}

fn is_over_whole_partition(call: &WindowFunction) -> PlanResult<bool> {
    let params = &call.params;
    for part in params
        .args
        .iter()
        .chain(&params.partition_by)
        .chain(params.filter.as_deref())
    {
        if has_window(part)? {
            return Ok(false);
        }
    }
    let frame = &params.window_frame;
    let is_whole = params.order_by.is_empty()
        && frame.start_bound.is_unbounded()
        && frame.end_bound.is_unbounded();
    Ok(is_whole && matches!(call.fun, WindowFunctionDefinition::AggregateUDF(_)))
}

fn as_aggregate(expr: Expr) -> PlanResult<Expr> {
    let convert = |part: Expr| {
        if let Expr::WindowFunction(call) = &part
            && let WindowFunction {
                fun: WindowFunctionDefinition::AggregateUDF(function),
                params,
            } = *call.clone()
        {
            let call = AggregateFunction::new_udf(
                function,
                params.args,
                params.distinct,
                params.filter,
                Vec::new(),
                params.null_treatment,
            );
            return Ok(Transformed::yes(Expr::AggregateFunction(call)));
        }
        Ok(Transformed::no(part))
    };
    Ok(expr.transform_up(convert)?.data)
}
