//! Works out a sort's nested calls as columns beneath it.
//!
//! DataFusion asks each function in a sort key whether it keeps the order of its argument. Over a
//! `case` or another call, `abs` and its like fail to answer, and the planner then refuses its own
//! sort as not sorted.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, Sort, ident};

pub fn with_sort_keys_as_columns(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Sort(sort) if sort.expr.iter().any(|key| has_nested_call(&key.expr)) => {
            Ok(Transformed::yes(sorted_by_columns(sort)?))
        }
        other => Ok(Transformed::no(other)),
    })?;
    Ok(rewritten.data)
}

fn has_nested_call(key: &Expr) -> bool {
    let is_leaf = |argument: &Expr| matches!(argument, Expr::Column(_) | Expr::Literal(..));
    let is_nested = |part: &Expr| {
        Ok(matches!(part, Expr::ScalarFunction(call) if !call.args.iter().all(is_leaf)))
    };
    key.exists(is_nested).unwrap_or(false)
}

fn sorted_by_columns(mut sort: Sort) -> PlanResult<LogicalPlan> {
    let own_columns = sort.input.schema().columns().into_iter().map(Expr::Column);
    let own_columns: Vec<Expr> = own_columns.collect();

    let mut widened = own_columns.clone();
    for key in sort
        .expr
        .iter_mut()
        .filter(|key| has_nested_call(&key.expr))
    {
        let name = format!("_sort_key_{}", widened.len());
        widened.push(std::mem::replace(&mut key.expr, ident(&name)).alias(name));
    }
    sort.input = Arc::new(LogicalPlan::Projection(Projection::try_new(
        widened, sort.input,
    )?));

    let sorted = Arc::new(LogicalPlan::Sort(sort));
    Ok(LogicalPlan::Projection(Projection::try_new(
        own_columns,
        sorted,
    )?))
}
