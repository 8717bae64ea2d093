//! Follows marked columns through a plan, to the columns that are made from them.
//!
//! Invariant: in doubt, a column is marked. Counts, sums and other statistics of many rows are not.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, TableReference};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan};

/// How their names start. An aggregate that picks or gathers values, as `max` and `array_agg` do, is not among these.
const STATISTICS: [&str; 13] = [
    "count",
    "approx_count",
    "approx_distinct",
    "sum",
    "try_sum",
    "avg",
    "try_avg",
    "mean",
    "stddev",
    "var",
    "corr",
    "covar",
    "regr_",
];

pub type IsMarked<'a> = &'a dyn Fn(&TableReference, &str) -> bool;

/// For each column of the plan, whether it is made from a marked one.
pub fn marked_columns(plan: &LogicalPlan, is_marked: IsMarked) -> Vec<bool> {
    let fields = plan.schema().fields().iter();
    if let LogicalPlan::TableScan(scan) = plan {
        return fields
            .map(|field| is_marked(&scan.table_name, field.name()))
            .collect();
    }

    let inputs = MarkedInputs::of(plan, is_marked);
    match plan {
        LogicalPlan::Projection(projection) => inputs.of_each(&projection.expr),
        LogicalPlan::Distinct(Distinct::On(distinct)) => inputs.of_each(&distinct.select_expr),
        LogicalPlan::Window(window) => {
            [inputs.side_by_side(), inputs.of_each(&window.window_expr)].concat()
        }
        LogicalPlan::Aggregate(aggregate) if !has_grouping_sets(&aggregate.group_expr) => {
            let groups = inputs.of_each(&aggregate.group_expr);
            [groups, inputs.of_each(&aggregate.aggr_expr)].concat()
        }
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => inputs.one_above_another(),
        LogicalPlan::RecursiveQuery(_) => fields.map(|_| inputs.has_any()).collect(),
        _ => {
            let columns = plan.schema().columns();
            columns
                .iter()
                .map(|column| inputs.of_column(column))
                .collect()
        }
    }
}

fn has_grouping_sets(groups: &[Expr]) -> bool {
    groups
        .iter()
        .any(|group| matches!(group, Expr::GroupingSet(_)))
}

fn is_statistic(function: &str) -> bool {
    STATISTICS.iter().any(|start| function.starts_with(start))
}

struct MarkedInputs<'a> {
    inputs: Vec<(&'a DFSchema, Vec<bool>)>,
    is_marked: IsMarked<'a>,
}

impl<'a> MarkedInputs<'a> {
    fn of(plan: &'a LogicalPlan, is_marked: IsMarked<'a>) -> Self {
        let mut inputs = Vec::new();
        for input in plan.inputs() {
            inputs.push((input.schema().as_ref(), marked_columns(input, is_marked)));
        }
        MarkedInputs { inputs, is_marked }
    }

    fn has_any(&self) -> bool {
        self.inputs.iter().any(|(_, marks)| marks.contains(&true))
    }

    fn side_by_side(&self) -> Vec<bool> {
        self.inputs
            .iter()
            .flat_map(|(_, marks)| marks.clone())
            .collect()
    }

    fn one_above_another(&self) -> Vec<bool> {
        let width = self.inputs.first().map_or(0, |(_, marks)| marks.len());
        let is_marked = |column| {
            let mut inputs = self.inputs.iter();
            inputs.any(|(_, marks)| marks.get(column) == Some(&true))
        };
        (0..width).map(is_marked).collect()
    }

    fn of_column(&self, column: &Column) -> bool {
        for (schema, marks) in &self.inputs {
            if let Some(position) = schema.maybe_index_of_column(column) {
                return marks.get(position).copied().unwrap_or(true);
            }
        }
        self.has_any()
    }

    fn of_each(&self, expressions: &[Expr]) -> Vec<bool> {
        expressions
            .iter()
            .map(|it| self.of_expression(it))
            .collect()
    }

    fn of_expression(&self, expression: &Expr) -> bool {
        match expression {
            Expr::Column(column) => self.of_column(column),
            Expr::OuterReferenceColumn(..) => true,
            Expr::AggregateFunction(call) if is_statistic(call.func.name()) => false,
            Expr::WindowFunction(call) => {
                !is_statistic(call.fun.name()) && self.of_each(&call.params.args).contains(&true)
            }
            Expr::ScalarSubquery(inner) => {
                marked_columns(&inner.subquery, self.is_marked).contains(&true)
            }
            other => {
                let mut is_marked = false;
                let _ = other.apply_children(|child| {
                    is_marked |= self.of_expression(child);
                    Ok(TreeNodeRecursion::Continue)
                });
                is_marked
            }
        }
    }
}
