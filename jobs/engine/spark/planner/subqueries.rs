//! Plans subqueries that stand in an expression.
//!
//! DataFusion runs `in` and `exists` only as a term of a filter. Elsewhere they are planned by
//! counting.

use std::sync::Arc;

use datafusion::error::Result as PlanResult;
use datafusion::functions_aggregate::count::count;
use datafusion::functions_aggregate::first_last::first_value;
use datafusion::logical_expr::expr_fn::{exists, in_subquery, not_exists, scalar_subquery};
use datafusion::logical_expr::{self, LogicalPlan, LogicalPlanBuilder, ident, lit};

use super::correlation::{is_correlated, is_plainly_correlated};
use super::parts::{has_aggregate, has_window};
use super::relation::Relation;
use super::scope::{Column, Scope};
use super::{Planner, Typed, refused};
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{Expr, Query};
use crate::engine::syntax::NO_SUBQUERY;

impl Planner<'_> {
    /// The condition of a `where` or a `having`.
    pub(super) fn filter_condition(&self, expr: &Expr) -> PlanResult<Typed> {
        match expr {
            Expr::Exists(query) => self.has_rows(self.subquery(query)?, true),
            Expr::InQuery(values, query) => self.is_listed(values, query),
            Expr::Call(call) => match (call.name.as_str(), &call.arguments[..]) {
                ("not", [Expr::Exists(query)]) => self.has_rows(self.subquery(query)?, false),
                ("and", terms) => {
                    let terms = terms.iter().map(|term| self.filter_condition(term));
                    self.call("and", terms.collect::<PlanResult<_>>()?)
                }
                _ => self.condition(expr),
            },
            _ => self.condition(expr),
        }
    }

    pub(super) fn filter(&self, relation: Relation, condition: Typed) -> PlanResult<Relation> {
        if has_aggregate(&condition.expr)? || has_window(&condition.expr)? {
            return refused(
                "`where` cannot hold an aggregate or a window; use `having` or `qualify`",
            );
        }
        let plan = self.filtered(relation.plan, condition.expr)?;
        Ok(Relation { plan, ..relation })
    }

    fn has_rows(&self, relation: Relation, is_wanted: bool) -> PlanResult<Typed> {
        if !is_plainly_correlated(&relation.plan) {
            let test = if is_wanted { "rows > 0" } else { "rows = 0" };
            return self.sql(test, [("rows", self.row_count(relation)?)]);
        }
        let test = if is_wanted { exists } else { not_exists };
        Ok(Typed::condition(test(relation.plan.into())))
    }

    pub(super) fn subquery(&self, query: &Query) -> PlanResult<Relation> {
        if self.environment.catalog.is_none() {
            return refused(NO_SUBQUERY);
        }
        let scope = Scope::inside(self.scope);
        let inner = Planner {
            common_tables: self.common_tables,
            ..Planner::new(self.environment, &scope)
        };
        inner.query(query)
    }

    /// The subquery, and the value of its only column.
    fn of_one_column(&self, query: &Query) -> PlanResult<(Relation, Typed)> {
        let relation = self.subquery(query)?;
        let [column] = &relation.columns[..] else {
            return refused("this subquery must give one column");
        };
        let value = column.value.clone();
        Ok((relation, value))
    }

    fn narrowed(&self, relation: Relation, value: Typed) -> PlanResult<Arc<LogicalPlan>> {
        let narrowed = self.project(relation.plan, vec![Column::new("", value)], Vec::new())?;
        Ok(Arc::new(narrowed.plan))
    }

    pub(super) fn scalar_subquery(&self, query: &Query) -> PlanResult<Typed> {
        let (mut relation, mut value) = self.of_one_column(query)?;
        let data_type = value.data_type.clone();

        // DataFusion checks for a second row only where there is one result for all rows.
        if is_correlated(&relation.plan) {
            let only = first_value(value.expr, Vec::new());
            let (plan, [only, rows]) = self.totals(relation.plan, [only, count(lit(1))])?;
            let body = "if(rows > 1, raise_error('a subquery that stands for a value gave more than one row'), only)";
            value = self.sql(
                body,
                [
                    ("only", Typed::new(only, data_type.clone())),
                    ("rows", Typed::new(rows, SparkType::Long)),
                ],
            )?;
            relation.plan = plan;
        }
        Ok(Typed::new(
            scalar_subquery(self.narrowed(relation, value)?),
            data_type,
        ))
    }

    pub(super) fn row_count(&self, relation: Relation) -> PlanResult<Typed> {
        let (plan, _) = self.totals(relation.plan, [count(lit(1))])?;
        Ok(Typed::new(scalar_subquery(plan.into()), SparkType::Long))
    }

    /// One row of aggregates over all rows, and its columns.
    fn totals<const N: usize>(
        &self,
        rows: LogicalPlan,
        aggregates: [logical_expr::Expr; N],
    ) -> PlanResult<(LogicalPlan, [logical_expr::Expr; N])> {
        let names = [(); N].map(|()| self.new_name());
        let named = aggregates
            .into_iter()
            .zip(&names)
            .map(|(call, name)| call.alias(name));
        let no_keys: [logical_expr::Expr; 0] = [];
        let plan = LogicalPlanBuilder::from(rows)
            .aggregate(no_keys, named)?
            .build()?;
        Ok((plan, names.map(ident)))
    }

    /// The subquery's rows in which each column `b` passes `test` with its value `a`.
    fn matching(&self, values: &[Expr], query: &Query, test: &str) -> PlanResult<Relation> {
        let relation = self.subquery(query)?;
        if relation.columns.len() != values.len() {
            return refused("the subquery after `in` must give a column for each value before it");
        }
        let scope = Scope::inside(self.scope);
        let inner = Planner {
            row_scope: None,
            ..self.within(&scope)
        };

        let mut tests = Vec::new();
        for (value, listed) in values.iter().zip(&relation.columns) {
            tests.push(self.sql(
                test,
                [("a", inner.expression(value)?), ("b", listed.value.clone())],
            )?);
        }
        self.filter(relation, self.call("and", tests)?)
    }

    fn is_listed(&self, values: &[Expr], query: &Query) -> PlanResult<Typed> {
        let relation = self.subquery(query)?;
        let ([value], [listed], false) =
            (values, &relation.columns[..], is_correlated(&relation.plan))
        else {
            return self.has_rows(self.matching(values, query, "a = b")?, true);
        };
        let pair = vec![self.expression(value)?, listed.value.clone()];
        let mut pair = self.unify(pair, "the two sides of `in`")?;
        let listed = self.comparable(pair.remove(1))?;
        let value = self.comparable(pair.remove(0))?;
        Ok(Typed::condition(in_subquery(
            value.expr,
            self.narrowed(relation, listed)?,
        )))
    }

    /// Spark gives no null here: `in` is true for a match, and `not in` where none is possible.
    pub(super) fn in_query(
        &self,
        values: &[Expr],
        query: &Query,
        is_negated: bool,
    ) -> PlanResult<Typed> {
        let matches = (
            "matches",
            self.row_count(self.matching(values, query, "a = b")?)?,
        );
        if !is_negated {
            return self.sql("matches > 0", [matches]);
        }
        let [value] = values else {
            let possible = self.matching(values, query, "(a = b) is not false")?;
            return self.sql("possible = 0", [("possible", self.row_count(possible)?)]);
        };

        // In three counts, each of which is a join on equal keys or no join at all.
        let (all, listed) = self.of_one_column(query)?;
        let nulls = self.filter(all, Typed::condition(listed.expr.is_null()))?;
        let counts = [
            matches,
            ("nulls", self.row_count(nulls)?),
            ("rows", self.row_count(self.subquery(query)?)?),
            ("value", self.expression(value)?),
        ];
        self.sql(
            "matches = 0 and nulls = 0 and (isnotnull(value) or rows = 0)",
            counts,
        )
    }

    /// `not expr`, with the `not` moved inward to any `in` of a subquery.
    pub fn negation(&self, expr: &Expr) -> PlanResult<Typed> {
        match expr {
            Expr::InQuery(values, query) => self.in_query(values, query, true),
            Expr::Call(call) if has_in_query(expr) => {
                let terms = call.arguments.iter().map(|term| self.negation(term));
                match call.name.as_str() {
                    "and" => self.call("or", terms.collect::<PlanResult<_>>()?),
                    "or" => self.call("and", terms.collect::<PlanResult<_>>()?),
                    _ => self.expression(&call.arguments[0]),
                }
            }
            _ => self.call("_not", vec![self.expression(expr)?]),
        }
    }
}

/// Beneath nothing but `and`, `or` and `not`.
fn has_in_query(expr: &Expr) -> bool {
    match expr {
        Expr::InQuery(..) => true,
        Expr::Call(call) => {
            ["and", "or", "not"].contains(&call.name.as_str())
                && call.arguments.iter().any(has_in_query)
        }
        _ => false,
    }
}
