//! Plans calls of aggregates and window functions.
//!
//! A function may be defined by several of DataFusion's aggregates. The clauses of the call, such
//! as its `filter` and its `over`, then hold for each of them.

use std::sync::Arc;

use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::expr::{AggregateFunction, NullTreatment};
use datafusion::logical_expr::{AggregateUDF, Expr, SortExpr, WindowFunctionDefinition};

use super::function::Role;
use super::parts::{has_aggregate, has_window};
use super::windows::PlannedWindow;
use super::{Planner, Typed, refused};
use crate::base::error::Error;
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{self, Call, SortKey};

const TAKE_IGNORE_NULLS: [&str; 11] = [
    "first",
    "first_value",
    "last",
    "last_value",
    "any_value",
    "lag",
    "lead",
    "nth_value",
    "collect_list",
    "collect_set",
    "array_agg",
];
const TAKE_WITHIN_GROUP: [&str; 5] = [
    "listagg",
    "string_agg",
    "mode",
    "percentile_cont",
    "percentile_disc",
];

#[derive(Clone)]
pub struct Clauses {
    pub is_distinct: bool,
    pub ignores_nulls: bool,
    pub filter: Option<Expr>,
    /// That of `within group`, or else that of the input.
    pub order: Vec<SortExpr>,
    /// The first key of `within group`.
    pub ordered_value: Option<Typed>,
    pub window: Option<PlannedWindow>,
}

impl Clauses {
    /// The same, for only the rows that meet a condition too.
    pub fn only(mut self, condition: Expr) -> Clauses {
        self.filter = Some(match self.filter {
            Some(filter) => filter.and(condition),
            None => condition,
        });
        self
    }

    pub fn unordered(self) -> Clauses {
        Clauses {
            order: Vec::new(),
            ..self
        }
    }

    fn null_treatment(&self) -> Option<NullTreatment> {
        self.ignores_nulls.then_some(NullTreatment::IgnoreNulls)
    }

    pub fn aggregate(self, function: Arc<AggregateUDF>, arguments: Vec<Expr>) -> PlanResult<Expr> {
        if self.window.is_some() {
            return self.over(WindowFunctionDefinition::AggregateUDF(function), arguments);
        }
        let nulls = self.null_treatment();
        let filter = self.filter.map(Box::new);
        let call = AggregateFunction::new_udf(
            function,
            arguments,
            self.is_distinct,
            filter,
            self.order,
            nulls,
        );
        Ok(Expr::AggregateFunction(call))
    }

    pub fn over(
        self,
        function: WindowFunctionDefinition,
        arguments: Vec<Expr>,
    ) -> PlanResult<Expr> {
        let nulls = self.null_treatment();
        let Some(window) = self.window else {
            return refused(format!("{}() needs `over (...)`", function.name()));
        };
        if self.filter.is_some() && matches!(function, WindowFunctionDefinition::WindowUDF(_)) {
            return refused(format!(
                "{}() over a window takes no `filter`; use `if` and `ignore nulls`",
                function.name()
            ));
        }
        let mut call = window.call(function, arguments);
        call.params.filter = self.filter.map(Box::new);
        call.params.null_treatment = nulls;
        call.params.distinct = self.is_distinct;
        Ok(call.into())
    }
}

impl Planner<'_> {
    /// Those of the call that is being defined.
    pub fn clauses(&self) -> PlanResult<Clauses> {
        let clauses = self.clauses.cloned();
        Ok(clauses.ok_or_else(|| Error::bug("an aggregate is defined outside a call"))?)
    }

    pub(super) fn aggregate_call(&self, call: &Call) -> PlanResult<Typed> {
        if self.is_in_definition {
            return self.call(&call.name, self.arguments(&call.arguments)?);
        }
        self.check_clauses(call)?;

        let rows = match (self.row_scope, &call.over) {
            (Some(scope), None) => self.within(scope),
            _ => *self,
        };
        let arguments = match (call.name.as_str(), &call.arguments[..]) {
            ("count", [tree::Expr::Star { .. }]) if !call.is_distinct => vec![Typed::int(1)],
            _ => rows.arguments(&call.arguments)?,
        };
        for value in &arguments {
            if call.over.is_none() && (has_aggregate(&value.expr)? || has_window(&value.expr)?) {
                return refused(format!(
                    "{}() cannot hold another aggregate or a window; use a subquery",
                    call.name
                ));
            }
        }

        let clauses = rows.planned_clauses(call)?;
        let inner = Planner {
            clauses: Some(&clauses),
            ..*self
        };
        inner.call(&call.name, arguments)
    }

    fn check_clauses(&self, call: &Call) -> PlanResult<()> {
        let name = call.name.as_str();
        let misplaced = if call.ignores_nulls && !TAKE_IGNORE_NULLS.contains(&name) {
            "ignore nulls"
        } else if !call.within_group.is_empty()
            && (call.over.is_some() && name.ends_with("agg") || !TAKE_WITHIN_GROUP.contains(&name))
        {
            "within group"
        } else if call.is_distinct && (call.over.is_some() || self.role(call)? == Role::Window) {
            "distinct` together with `over"
        } else {
            return Ok(());
        };
        refused(format!("{name}() takes no `{misplaced}` here"))
    }

    fn planned_clauses(&self, call: &Call) -> PlanResult<Clauses> {
        let filter = call.filter.as_ref().map(|filter| self.condition(filter));
        let first_key = call
            .within_group
            .first()
            .map(|key| self.expression(&key.value));
        let window = call.over.as_ref().map(|window| self.window(window));
        Ok(Clauses {
            is_distinct: call.is_distinct,
            ignores_nulls: call.ignores_nulls,
            filter: filter.transpose()?.map(|filter| filter.expr),
            order: match call.within_group[..] {
                [] => self.input_order.to_vec(),
                _ => self.sort_keys(&call.within_group)?,
            },
            ordered_value: first_key.transpose()?,
            window: window.transpose()?,
        })
    }

    /// A struct sorts by its fields, which are all that DataFusion's frames can compare.
    pub(super) fn sort_keys(&self, keys: &[SortKey]) -> PlanResult<Vec<SortExpr>> {
        let mut sorted_by = Vec::new();
        for key in keys {
            let value = self.expression(&key.value)?;
            if !matches!(value.data_type, SparkType::Struct(_)) {
                sorted_by.push(self.sort_key(key, value)?);
                continue;
            }
            sorted_by.push(value.expr.clone().is_null().sort(!key.nulls_first, true));
            for field in self.fields_as_columns(value)? {
                sorted_by.push(
                    self.comparable(field.value)?
                        .expr
                        .sort(key.is_ascending, key.is_ascending),
                );
            }
        }
        Ok(sorted_by)
    }

    pub(super) fn sort_key(&self, key: &SortKey, value: Typed) -> PlanResult<SortExpr> {
        Ok(self
            .comparable(value)?
            .expr
            .sort(key.is_ascending, key.nulls_first))
    }
}
