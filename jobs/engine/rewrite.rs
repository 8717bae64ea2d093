//! Changes to a query's plan, where DataFusion would give a wrong answer or none.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{merge_schema, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, cast, lit};

use super::functions::SqlFunction;
use super::functions::numbers::{Arithmetic, CheckedArithmetic};

/// Rewrites each expression of one node, given the schema of the node's inputs. The expressions
/// keep their names, by which the plan above refers to them.
pub fn rewrite_expressions(
    node: LogicalPlan,
    rewrite: impl Fn(Expr, &DFSchema) -> PlanResult<Transformed<Expr>>,
) -> PlanResult<Transformed<LogicalPlan>> {
    let schema = merge_schema(&node.inputs());
    let names = NamePreserver::new(&node);
    let rewrite_named = |expr: Expr| {
        let name = names.save(&expr);
        let rewritten = rewrite(expr, &schema)?;
        Ok(rewritten.update_data(|expr| name.restore(expr)))
    };

    node.map_expressions(|expr| match &expr {
        // A rollup has no name of its own; each of its keys has.
        Expr::GroupingSet(_) => expr.map_children(rewrite_named),
        // `grouping(key)` must stay equal to its key.
        Expr::AggregateFunction(call) if call.func.name() == "grouping" => {
            expr.map_children(rewrite_named)
        }
        _ => rewrite_named(expr),
    })
}

/// Integers would wrap around in silence. DataFusion's own switch for that does not travel to
/// executors.
pub fn with_checked_arithmetic(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| rewrite_expressions(node, check_operators))
        .data()
}

fn check_operators(expr: Expr, schema: &DFSchema) -> PlanResult<Transformed<Expr>> {
    expr.transform_up(|part| match checked_call(&part, schema) {
        Some(call) => Ok(Transformed::yes(call)),
        None => Ok(Transformed::no(part)),
    })
}

/// What replaces `expr`, if it adds, subtracts or multiplies two integers of one type.
fn checked_call(expr: &Expr, schema: &DFSchema) -> Option<Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = expr else {
        return None;
    };
    let arithmetic = match op {
        Operator::Plus => Arithmetic::Add,
        Operator::Minus => Arithmetic::Subtract,
        Operator::Multiply => Arithmetic::Multiply,
        _ => return None,
    };

    let left_type = left.get_type(schema).ok()?;
    let right_type = right.get_type(schema).ok()?;
    if !left_type.is_integer() || left_type != right_type {
        return None;
    }
    Some(CheckedArithmetic(arithmetic).call(vec![*left.clone(), *right.clone()]))
}

/// Once a join has a key of `is not distinct from`, the optimiser lets nulls match in each `=` that
/// it adds to the keys later. Saying that those are not null keeps such rows out.
pub fn with_null_keys_excluded(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    let mut has_null_keys = false;
    plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            has_null_keys |=
                expr.exists(|part| Ok(key_of(part, Operator::IsNotDistinctFrom).is_some()))?;
            Ok(TreeNodeRecursion::Continue)
        })
    })?;
    if !has_null_keys {
        return Ok(plan);
    }
    plan.transform_up_with_subqueries(exclude_null_keys).data()
}

/// One side of a test that may become a join's key.
fn key_of(test: &Expr, operator: Operator) -> Option<&Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = test else {
        return None;
    };
    let is_of_rows = |side: &Expr| side.any_column_refs() || side.contains_outer();
    (*op == operator && is_of_rows(left) && is_of_rows(right)).then_some(left)
}

fn exclude_null_keys(mut node: LogicalPlan) -> PlanResult<Transformed<LogicalPlan>> {
    let condition = match &mut node {
        LogicalPlan::Filter(filter) => Some(&mut filter.predicate),
        LogicalPlan::Join(join) => join.filter.as_mut(),
        _ => None,
    };
    if let Some(condition) = condition {
        let keys = split_conjunction(condition)
            .into_iter()
            .filter_map(|term| key_of(term, Operator::Eq));
        *condition = keys.fold(condition.clone(), |all, key| {
            all.and(key.clone().is_not_null())
        });
    }
    Ok(Transformed::yes(node))
}

/// The sort-merge join, which clusters and large inputs use, cannot compare instants in `in`,
/// `exists` or `except`. Their numbers compare the same. Takes an optimised plan, in which such
/// queries have become joins.
pub fn with_comparable_keys(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    plan.transform_up_with_subqueries(join_on_numbers).data()
}

fn join_on_numbers(node: LogicalPlan) -> PlanResult<Transformed<LogicalPlan>> {
    let LogicalPlan::Join(mut join) = node else {
        return Ok(Transformed::no(node));
    };
    for (left, right) in &mut join.on {
        make_comparable(left, join.left.schema())?;
        make_comparable(right, join.right.schema())?;
    }
    Ok(Transformed::yes(LogicalPlan::Join(join)))
}

fn make_comparable(key: &mut Expr, schema: &DFSchema) -> PlanResult<()> {
    let key_type = key.get_type(schema)?;
    if matches!(
        key_type,
        DataType::Timestamp(..) | DataType::Time64(_) | DataType::Duration(_)
    ) {
        *key = cast(key.clone(), DataType::Int64);
    }
    Ok(())
}

/// A window would tell -0.0 from 0.0, though `=` and `group by` do not. Takes an optimised plan.
pub fn with_one_zero_in_windows(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Window(_) => rewrite_expressions(node, |expr, schema| {
            expr.transform_up(|part| keys_with_one_zero(part, schema))
        }),
        _ => Ok(Transformed::no(node)),
    })
    .data()
}

fn keys_with_one_zero(mut expr: Expr, schema: &DFSchema) -> PlanResult<Transformed<Expr>> {
    let Expr::WindowFunction(call) = &mut expr else {
        return Ok(Transformed::no(expr));
    };
    let params = &mut call.params;
    let ordering = params.order_by.iter_mut().map(|key| &mut key.expr);
    for key in params.partition_by.iter_mut().chain(ordering) {
        let data_type = key.get_type(schema)?;
        if data_type.is_floating() {
            // -0.0 + 0.0 is 0.0.
            *key = key.clone().unalias() + lit(ScalarValue::new_zero(&data_type)?);
        }
    }
    Ok(Transformed::yes(expr))
}
