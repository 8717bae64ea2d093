//! Plans subqueries that stand in an expression.
//!
//! DataFusion runs `in` and `exists` only in a filter, and `not in` only in some. Elsewhere they
//! are planned by counting.

use std::sync::Arc;

use datafusion::error::Result as PlanResult;
use datafusion::functions_aggregate::count::count;
use datafusion::logical_expr::expr_fn::{exists, in_subquery, not_exists, scalar_subquery};
use datafusion::logical_expr::{self, LogicalPlan, LogicalPlanBuilder, lit};

use super::relation::Relation;
use super::scope::{Column, Scope};
use super::{Planner, Typed, refused};
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{Expr, Query};
use crate::engine::syntax::NO_SUBQUERY;

impl Planner<'_> {
    /// A condition that keeps a row only if it is true.
    pub(super) fn filter_condition(&self, expr: &Expr) -> PlanResult<Typed> {
        let plan_of = |query| self.subquery(query).map(|relation| Arc::new(relation.plan));
        match expr {
            Expr::Exists(query) => Ok(Typed::condition(exists(plan_of(query)?))),
            Expr::InQuery(values, query) => self.is_listed(values, query),
            Expr::Call(call) => match (call.name.as_str(), &call.arguments[..]) {
                ("not", [Expr::Exists(query)]) => Ok(Typed::condition(not_exists(plan_of(query)?))),
                ("not", [Expr::InQuery(values, query)]) if values.len() > 1 => {
                    let possible = self.matching(values, query, "(a = b) is not false")?;
                    Ok(Typed::condition(not_exists(possible.plan.into())))
                }
                ("and" | "or", terms) => {
                    let terms = terms.iter().map(|term| self.filter_condition(term));
                    self.call(&call.name, terms.collect::<PlanResult<_>>()?)
                }
                _ => self.condition(expr),
            },
            _ => self.condition(expr),
        }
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
        let (relation, value) = self.of_one_column(query)?;
        let data_type = value.data_type.clone();
        Ok(Typed::new(
            scalar_subquery(self.narrowed(relation, value)?),
            data_type,
        ))
    }

    pub(super) fn row_count(&self, relation: Relation) -> PlanResult<Typed> {
        let rows = count(lit(1)).alias(self.new_name());
        let no_keys: [logical_expr::Expr; 0] = [];
        let counted = LogicalPlanBuilder::from(relation.plan).aggregate(no_keys, [rows])?;
        Ok(Typed::new(
            scalar_subquery(counted.build()?.into()),
            SparkType::Long,
        ))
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
        relation.filter(self.call("and", tests)?)
    }

    /// `in`, with false in place of null.
    fn is_listed(&self, values: &[Expr], query: &Query) -> PlanResult<Typed> {
        let [value] = values else {
            return Ok(Typed::condition(exists(
                self.matching(values, query, "a = b")?.plan.into(),
            )));
        };
        let (relation, listed) = self.of_one_column(query)?;
        let mut pair = self.unify(
            vec![self.expression(value)?, listed],
            "the two sides of `in`",
        )?;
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
        let [value] = values else {
            return refused("`(a, b) in (select ...)` is supported only in `where` and `having`");
        };
        let matches = (
            "matches",
            self.row_count(self.matching(values, query, "a = b")?)?,
        );
        if !is_negated {
            return self.sql("matches > 0", [matches]);
        }

        let (all, listed) = self.of_one_column(query)?;
        let nulls = all.filter(Typed::condition(listed.expr.is_null()))?;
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
