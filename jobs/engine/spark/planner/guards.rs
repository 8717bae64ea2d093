//! Keeps a condition that can fail away from the rows that another condition is there to keep out.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, LogicalPlan, lit, when};

use super::kernel_call::KernelCall;
use crate::base::spark_sql::SparkType;
use crate::engine::functions::SqlFunction;

/// The kernels that fail on ordinary values, which a condition before them may be there to keep
/// out.
const OFTEN_GUARDED: [&str; 12] = [
    "_cast",
    "_divide",
    "_remainder",
    "_pmod",
    "_div",
    "_decimal_divide",
    "_decimal_remainder",
    "_index",
    "element_at",
    "_read_time",
    "make_date",
    "raise_error",
];

pub fn can_fail(term: &Expr) -> PlanResult<bool> {
    term.exists(|part| {
        let Expr::ScalarFunction(function) = part else {
            return Ok(false);
        };
        Ok(KernelCall::from_udf(&function.func).is_some_and(|call| {
            let is_safe_cast = call.name() == "_cast" && call.types[0] != SparkType::Text;
            !call.is_try && !is_safe_cast && OFTEN_GUARDED.contains(&call.name())
        }))
    })
}

/// The optimiser merges the filters of a query and its subqueries, in any order. In the optimised
/// plan, this makes each term that can fail see only the rows that the others keep.
pub fn with_guarded_filters(plan: LogicalPlan) -> PlanResult<LogicalPlan> {
    let guard = |mut node: LogicalPlan| {
        let condition = match &mut node {
            LogicalPlan::Filter(filter) => Some(&mut filter.predicate),
            LogicalPlan::Join(join) => join.filter.as_mut(),
            _ => None,
        };
        match condition {
            Some(condition) if can_fail(condition)? => *condition = guarded(condition)?,
            _ => return Ok(Transformed::no(node)),
        }
        Ok(Transformed::yes(node))
    };
    plan.transform_up_with_subqueries(guard).data()
}

fn guarded(condition: &Expr) -> PlanResult<Expr> {
    let terms = split_conjunction(condition).into_iter().cloned();
    let (mut failing, safe): (Vec<Expr>, Vec<Expr>) =
        terms.partition(|term| can_fail(term).unwrap_or_default());
    // One that guards another is mostly a part of it, and so the shorter.
    failing.sort_by_cached_key(|term| term.to_string().len());

    let mut so_far = conjunction(safe.iter().cloned());
    for term in failing {
        so_far = Some(match so_far {
            Some(before) => when(before, term).otherwise(lit(false))?,
            None => term,
        });
    }
    // The safe terms stay in view, as a scan skips files by them.
    let in_view = safe.into_iter().filter(|term| !term.is_volatile());
    Ok(conjunction(in_view.chain(so_far)).unwrap_or(lit(true)))
}
