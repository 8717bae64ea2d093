//! Finds parts of expressions, and replaces them.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::Expr;

pub fn has_aggregate(expr: &Expr) -> PlanResult<bool> {
    expr.exists(|part| Ok(matches!(part, Expr::AggregateFunction(_))))
}

pub fn has_window(expr: &Expr) -> PlanResult<bool> {
    expr.exists(|part| Ok(matches!(part, Expr::WindowFunction(_))))
}

/// Parts of expressions that an earlier step has worked out, each with its column.
#[derive(Default)]
pub struct Replacements(Vec<(Expr, Expr)>);

impl Replacements {
    pub fn add(&mut self, part: Expr, column: Expr) {
        self.0.push((part, column));
    }

    pub fn get(&self, part: &Expr) -> Option<&Expr> {
        self.0
            .iter()
            .find(|(own, _)| own == part)
            .map(|(_, column)| column)
    }

    pub fn apply(&self, exprs: &mut [&mut Expr]) -> PlanResult<()> {
        let replace = |part: Expr| {
            Ok(match self.get(&part) {
                Some(column) => Transformed::new(column.clone(), true, TreeNodeRecursion::Jump),
                None => Transformed::no(part),
            })
        };
        for expr in exprs {
            **expr = std::mem::take(*expr).transform_down(replace)?.data;
        }
        Ok(())
    }
}
