//! What some SQL depends on beside its rows. It is read from the plan, never from the text.

use std::collections::BTreeSet;

use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator, Volatility,
};
use serde::{Deserialize, Serialize};

use super::functions::SqlFunction;
use super::functions::spatial::{Locate, LocateXy};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Traits {
    pub reads_clock: bool,
    pub is_random: bool,
    /// It has a subquery or a window, so a group's result may depend on other groups' rows.
    pub looks_across_groups: bool,
    /// The region set that each `locate` names, or `None` for a name that is worked out.
    layers: BTreeSet<Option<String>>,
    /// Sets of text columns whose values it puts in order.
    pub text_orderings: BTreeSet<Vec<String>>,
}

impl Traits {
    pub fn of_plan(plan: &LogicalPlan) -> Traits {
        let mut traits = Traits::default();
        let _ = plan.apply_with_subqueries(|node| {
            let schema = merge_schema(&node.inputs());
            node.apply_expressions(|expr| {
                traits.add(Traits::of_expr(expr, &schema));
                Ok(TreeNodeRecursion::Continue)
            })
        });
        traits
    }

    pub(super) fn of_expr(expr: &Expr, schema: &DFSchema) -> Traits {
        let mut traits = Traits::default();
        let _ = expr.apply(|part| {
            traits.note(part, schema);
            Ok(TreeNodeRecursion::Continue)
        });
        traits
    }

    pub fn add(&mut self, other: Traits) {
        self.reads_clock |= other.reads_clock;
        self.is_random |= other.is_random;
        self.looks_across_groups |= other.looks_across_groups;
        self.layers.extend(other.layers);
        self.text_orderings.extend(other.text_orderings);
    }

    pub fn add_region_set(&mut self, name: &str) {
        self.layers.insert(Some(name.into()));
    }

    pub fn may_use_region_set(&self, name: &str) -> bool {
        self.layers
            .iter()
            .any(|used| used.as_deref().is_none_or(|used| used == name))
    }

    fn note(&mut self, expr: &Expr, schema: &DFSchema) {
        use Operator::{Gt, GtEq, Lt, LtEq};
        match expr {
            Expr::ScalarFunction(call) => self.note_call(call, schema),
            Expr::WindowFunction(_)
            | Expr::ScalarSubquery(_)
            | Expr::InSubquery(_)
            | Expr::Exists(_)
            | Expr::SetComparison(_) => self.looks_across_groups = true,
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: Lt | LtEq | Gt | GtEq,
                right,
            }) => {
                self.note_ordering([&**left, right], schema);
            }
            Expr::Between(range) => {
                self.note_ordering([&*range.expr, &range.low, &range.high], schema)
            }
            Expr::AggregateFunction(call) if ["min", "max"].contains(&call.func.name()) => {
                self.note_ordering(&call.params.args, schema);
            }
            _ => {}
        }
    }

    fn note_call(&mut self, call: &ScalarFunction, schema: &DFSchema) {
        let volatility = call.func.signature().volatility;
        self.reads_clock |= volatility == Volatility::Stable;
        self.is_random |= volatility == Volatility::Volatile;

        match (call.name(), &call.args[..]) {
            (Locate::NAME | LocateXy::NAME, [region_set, ..]) => {
                let name = region_set.as_literal().map(ToString::to_string);
                self.layers.insert(name);
            }
            ("greatest" | "least", values) => self.note_ordering(values, schema),
            _ => {}
        }
    }

    /// It counts only if every operand is a text column.
    fn note_ordering<'a>(
        &mut self,
        operands: impl IntoIterator<Item = &'a Expr>,
        schema: &DFSchema,
    ) {
        let columns: Option<Vec<String>> = operands
            .into_iter()
            .map(|operand| text_column(operand, schema))
            .collect();
        if let Some(columns) = columns {
            self.text_orderings.insert(columns);
        }
    }
}

fn text_column(expr: &Expr, schema: &DFSchema) -> Option<String> {
    let column = expr.try_as_col()?;
    let data_type = expr.get_type(schema).ok()?;
    data_type.is_string().then(|| column.name.clone())
}
