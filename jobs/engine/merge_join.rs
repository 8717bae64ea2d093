//! DataFusion's sort-merge join, which clusters and large inputs use, cannot compare instants in `in`, `exists` or
//! `except`. Their numbers compare the same.

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, cast};

/// Takes an optimised plan, in which such queries have become joins with keys of one type on both sides.
pub fn with_comparable_keys(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        let LogicalPlan::Join(mut join) = node else { return Ok(Transformed::no(node)) };
        for (left, right) in &mut join.on {
            make_comparable(left, join.left.schema())?;
            make_comparable(right, join.right.schema())?;
        }
        Ok(Transformed::yes(LogicalPlan::Join(join)))
    });
    Ok(rewritten?.data)
}

fn make_comparable(key: &mut Expr, schema: &DFSchema) -> PlanResult<()> {
    if matches!(key.get_type(schema)?, DataType::Timestamp(..) | DataType::Time64(_) | DataType::Duration(_)) {
        *key = cast(key.clone(), DataType::Int64);
    }
    Ok(())
}
