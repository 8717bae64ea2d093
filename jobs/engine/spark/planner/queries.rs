//! Plans whole queries: `with`, set operations, `order by` and `limit`.

use std::collections::HashSet;

use datafusion::error::Result as PlanResult;
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{
    ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, SortExpr, Union, col, ident, lit,
};

use super::relation::{Relation, projection};
use super::scope::{Column, Scope};
use super::{Planner, Typed, refused};
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{
    Expr, Literal, Query, QueryBody, SetOperation, SetOperator, SortKey,
};

impl Planner<'_> {
    /// With the user's names for its columns. A name that repeats gets a number.
    pub fn statement(&self, query: &Query) -> PlanResult<LogicalPlan> {
        let relation = self.query(query)?;
        let mut taken = HashSet::new();
        let mut exprs = Vec::new();
        for column in &relation.columns {
            let numbered = (2..).map(|number| format!("{}_{number}", column.name));
            let mut names = std::iter::once(column.name.clone()).chain(numbered);
            let name = names
                .find(|name| taken.insert(name.clone()))
                .unwrap_or_default();
            exprs.push(column.value.expr.clone().alias(name));
        }
        projection(relation.sorted_plan()?, exprs)
    }

    pub(super) fn query(&self, query: &Query) -> PlanResult<Relation> {
        let mut common_tables = self.common_tables.to_vec();
        for (alias, inner) in &query.with {
            let planner = Planner {
                common_tables: &common_tables,
                ..*self
            };
            let relation = planner.query(inner)?.aliased(alias)?;
            common_tables.push((alias.name.clone(), relation));
        }
        let planner = Planner {
            common_tables: &common_tables,
            ..*self
        };
        let mut relation = planner.query_body(&query.body, &query.order_by)?;

        let skip = self.row_limit(&query.offset)?;
        let fetch = self.row_limit(&query.limit)?;
        if skip.is_some() || fetch.is_some() {
            let sorted = LogicalPlanBuilder::from(relation.sorted_plan()?);
            relation.plan = sorted.limit(skip.unwrap_or(0), fetch)?.build()?;
        }
        Ok(relation)
    }

    fn row_limit(&self, written: &Option<Expr>) -> PlanResult<Option<usize>> {
        let Some(written) = written else {
            return Ok(None);
        };
        match self
            .expression(written)?
            .constant_integer()
            .map(usize::try_from)
        {
            Some(Ok(rows)) => Ok(Some(rows)),
            _ => refused("`limit` and `offset` take a constant whole number, and none below 0"),
        }
    }

    fn query_body(&self, body: &QueryBody, order_by: &[SortKey]) -> PlanResult<Relation> {
        let mut relation = match body {
            QueryBody::Select(select) => return self.select(select, order_by),
            QueryBody::Nested(query) => self.query(query)?,
            QueryBody::Set(operation, terms) => {
                let terms = terms.iter().map(|term| self.query_body(term, &[]));
                self.set_operation(*operation, terms.collect::<PlanResult<_>>()?)?
            }
        };
        if !order_by.is_empty() {
            let scope = Scope::of(&relation.columns);
            relation.order = self.within(&scope).order_by(order_by, &relation.columns)?;
        }
        Ok(relation)
    }

    /// A key may be the number of one of `outputs`, or `all` of them.
    pub(super) fn order_by(
        &self,
        keys: &[SortKey],
        outputs: &[Column],
    ) -> PlanResult<Vec<SortExpr>> {
        if let [key] = keys
            && matches!(&key.value, Expr::Name(path) if path.concat().eq_ignore_ascii_case("all"))
            && self.expression(&key.value).is_err()
        {
            return outputs
                .iter()
                .map(|column| self.sort_key(key, column.value.clone()))
                .collect();
        }
        let sort_key =
            |key: &SortKey| self.sort_key(key, self.key_or_ordinal(&key.value, outputs)?);
        keys.iter().map(sort_key).collect()
    }

    pub(super) fn key_or_ordinal(&self, key: &Expr, outputs: &[Column]) -> PlanResult<Typed> {
        let Expr::Literal(Literal::Number(digits, SparkType::Int)) = key else {
            return self.expression(key);
        };
        let index = digits
            .parse::<usize>()
            .ok()
            .and_then(|number| number.checked_sub(1));
        match index.and_then(|index| outputs.get(index)) {
            Some(column) => Ok(column.value.clone()),
            None => refused(format!("the select list has no column number {digits}")),
        }
    }

    pub(super) fn set_operation(
        &self,
        operation: SetOperation,
        terms: Vec<Relation>,
    ) -> PlanResult<Relation> {
        let (columns, mut plans) = self.aligned(terms)?;
        let mut plan = plans.remove(0);
        if operation.operator == SetOperator::Union && !plans.is_empty() {
            let inputs = std::iter::once(plan).chain(plans.drain(..)).map(Into::into);
            plan = LogicalPlan::Union(Union::try_new(inputs.collect())?);
        }
        for right in plans {
            plan = self.matched_rows(operation, plan, right)?;
        }
        if !operation.keeps_repeats {
            plan = LogicalPlanBuilder::from(plan).distinct()?.build()?;
        }
        Ok(Relation::unordered(plan, columns))
    }

    /// The terms under one set of names and types, and those columns.
    fn aligned(&self, terms: Vec<Relation>) -> PlanResult<(Vec<Column>, Vec<LogicalPlan>)> {
        let mut columns = terms[0].columns.clone();
        if terms.iter().any(|term| term.columns.len() != columns.len()) {
            return refused(
                "the sides of a `union`, `intersect` or `except`, like the rows of `values`, need \
                 the same number of columns",
            );
        }

        let mut exprs = vec![Vec::new(); terms.len()];
        for (index, column) in columns.iter_mut().enumerate() {
            let name = self.new_name();
            let values = terms.iter().map(|term| term.columns[index].value.clone());
            let values = self.unify(
                values.collect(),
                &format!("the values of `{}`", column.name),
            )?;
            *column = Column::new(
                &column.name,
                Typed::new(ident(&name), values[0].data_type.clone()),
            );
            for (term_exprs, value) in exprs.iter_mut().zip(values) {
                term_exprs.push(value.expr.alias(&name));
            }
        }

        let plans = terms
            .into_iter()
            .zip(exprs)
            .map(|(term, exprs)| projection(term.plan, exprs));
        Ok((columns, plans.collect::<PlanResult<_>>()?))
    }

    /// `intersect` or `except`. With `all`, the nth copy of a row matches only the other side's
    /// nth.
    fn matched_rows(
        &self,
        operation: SetOperation,
        left: LogicalPlan,
        right: LogicalPlan,
    ) -> PlanResult<LogicalPlan> {
        let names: Vec<String> = left.schema().field_names();
        let columns = || names.iter().map(ident).collect::<Vec<_>>();
        let copy_name = self.new_name();
        let side = |plan: LogicalPlan| {
            let mut builder = LogicalPlanBuilder::from(plan);
            if operation.keeps_repeats {
                let any_order = vec![lit(0).sort(true, true)];
                let copy = row_number()
                    .partition_by(columns())
                    .order_by(any_order)
                    .build()?;
                builder = builder.window([copy.alias(&copy_name)])?;
            }
            builder.alias(self.new_name())?.build()
        };

        let matched = match operation.operator {
            SetOperator::Intersect => {
                LogicalPlanBuilder::intersect(side(left)?, side(right)?, true)?
            }
            _ => LogicalPlanBuilder::except(side(left)?, side(right)?, true)?,
        };
        let own = matched.schema().columns().into_iter().zip(&names);
        let exprs = own.map(|(column, name)| col(column).alias(name)).collect();
        projection(matched, exprs)
    }
}
