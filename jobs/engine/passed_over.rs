//! Refuses SQL that DataFusion parses, and then passes over in silence or fails on late.

use std::ops::ControlFlow;

use datafusion::error::Result as PlanResult;
use datafusion::sql::sqlparser::ast::{
    DuplicateTreatment, Expr, FunctionArguments, GroupByExpr, Select, TableFactor, Visit, Visitor,
};

use super::refusal::RefusedSql;
use super::sql_names::last_name;
use crate::base::dialect::TRY_SPARK;

pub fn check(tree: &impl Visit) -> PlanResult<()> {
    match tree.visit(&mut Finder) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(problem) => Err(RefusedSql(format!("{problem}; {TRY_SPARK}")).into()),
    }
}

struct Finder;

impl Visitor for Finder {
    type Break = &'static str;

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<&'static str> {
        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) =
            &select.group_by;
        if !modifiers.is_empty() {
            return ControlFlow::Break(
                "totals go inside `group by`, as in `group by rollup(a, b)`",
            );
        }
        if !select.distribute_by.is_empty() {
            return ControlFlow::Break("`distribute by` is not supported");
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, table: &TableFactor) -> ControlFlow<&'static str> {
        match table {
            TableFactor::Table {
                sample: Some(_), ..
            }
            | TableFactor::Derived {
                sample: Some(_), ..
            } => ControlFlow::Break("`tablesample` is not supported"),
            _ => ControlFlow::Continue(()),
        }
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<&'static str> {
        let Expr::Function(call) = expr else {
            return ControlFlow::Continue(());
        };
        let FunctionArguments::List(list) = &call.args else {
            return ControlFlow::Continue(());
        };
        let is_distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        match (last_name(&call.name).as_deref(), list.args.len()) {
            (Some("first_value" | "last_value"), 2..) => ControlFlow::Break(
                "first_value and last_value take one value, and `ignore nulls` after it",
            ),
            (Some("count"), 2..) if is_distinct => {
                ControlFlow::Break("count(distinct ...) takes one value")
            }
            _ => ControlFlow::Continue(()),
        }
    }
}
