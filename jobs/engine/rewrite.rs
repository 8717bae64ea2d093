//! Changes to a query's plan, where DataFusion would give a wrong answer or none.

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, cast};

use super::functions::{Arithmetic, Function};

/// Integers would wrap around in silence. DataFusion's own switch for that does not travel to executors.
pub fn with_checked_arithmetic(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
        node.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(expr
                .transform_up(|part| Ok(checked(part, &schema)))?
                .update_data(|expr| name.restore(expr)))
        })
    });
    Ok(rewritten?.data)
}

fn checked(expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = &expr else {
        return Transformed::no(expr);
    };
    let arithmetic = match op {
        Operator::Plus => Arithmetic::Add,
        Operator::Minus => Arithmetic::Subtract,
        Operator::Multiply => Arithmetic::Multiply,
        _ => return Transformed::no(expr),
    };
    match (left.get_type(schema), right.get_type(schema)) {
        (Ok(own), Ok(other)) if own.is_integer() && own == other => Transformed::yes(
            Function::Checked(arithmetic)
                .into_udf()
                .call(vec![*left.clone(), *right.clone()]),
        ),
        _ => Transformed::no(expr),
    }
}

/// The sort-merge join, which clusters and large inputs use, cannot compare instants in `in`, `exists` or `except`.
/// Their numbers compare the same. Takes an optimised plan, in which such queries have become joins.
pub fn with_comparable_keys(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        let LogicalPlan::Join(mut join) = node else {
            return Ok(Transformed::no(node));
        };
        for (left, right) in &mut join.on {
            make_comparable(left, join.left.schema())?;
            make_comparable(right, join.right.schema())?;
        }
        Ok(Transformed::yes(LogicalPlan::Join(join)))
    });
    Ok(rewritten?.data)
}

fn make_comparable(key: &mut Expr, schema: &DFSchema) -> PlanResult<()> {
    if matches!(
        key.get_type(schema)?,
        DataType::Timestamp(..) | DataType::Time64(_) | DataType::Duration(_)
    ) {
        *key = cast(key.clone(), DataType::Int64);
    }
    Ok(())
}
