//! Turns a subquery that uses the row round it into a join.
//!
//! The *domain* is the distinct values of the columns that it uses. The subquery is worked out once
//! for all of them, with each grouping, window and limit kept apart by those values, and its one
//! result for each is joined back. DataFusion's own way is right only for a plain filter.

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, ExprFunctionExt, FetchType, Join, JoinType, Limit, LogicalPlan,
    LogicalPlanBuilder, SkipType, Union, col, ident, lit, when,
};

use super::parts::Replacements;
use super::relation::projection;
use super::{Planner, refused};

pub fn is_correlated(plan: &LogicalPlan) -> bool {
    !plan.all_out_ref_exprs().is_empty()
}

/// Whether all that it uses of the row round it stands in one `where`, above all else.
pub fn is_plainly_correlated(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(list) => {
            !plan.contains_outer_reference() && is_plainly_correlated(&list.input)
        }
        LogicalPlan::Filter(filter) => !is_correlated(&filter.input),
        _ => !is_correlated(plan),
    }
}

/// Those that stand for a value, and use the row round them.
pub fn correlated_subqueries(expr: &Expr) -> PlanResult<Vec<Expr>> {
    let mut found = Vec::new();
    expr.apply(|part| {
        if matches!(part, Expr::ScalarSubquery(own) if is_correlated(&own.subquery)) {
            found.push(part.clone());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}

impl Planner<'_> {
    /// Adds a column for each correlated subquery in `exprs`, and makes them use it.
    pub(super) fn with_subqueries(
        &self,
        rows: LogicalPlan,
        exprs: &mut [&mut Expr],
    ) -> PlanResult<LogicalPlan> {
        let mut plan = rows.clone();
        let mut replacements = Replacements::default();
        for expr in exprs.iter() {
            for written in correlated_subqueries(expr)? {
                let (Expr::ScalarSubquery(inner), None) = (&written, replacements.get(&written))
                else {
                    continue;
                };
                let domain = Domain::of(*self, &rows, &inner.subquery)?;
                let results = domain.applied_to(&inner.subquery)?;
                plan = domain.left_join(plan, &domain.columns, results)?;
                replacements.add(
                    written.clone(),
                    col(inner.subquery.schema().columns().remove(0)),
                );
            }
        }
        replacements.apply(exprs)?;
        Ok(plan)
    }

    /// The terms without such a subquery act first, as they may be a join's keys.
    pub(super) fn filtered(
        &self,
        mut plan: LogicalPlan,
        condition: Expr,
    ) -> PlanResult<LogicalPlan> {
        if correlated_subqueries(&condition)?.is_empty() {
            return LogicalPlanBuilder::from(plan).filter(condition)?.build();
        }
        let is_plain =
            |term: &Expr| correlated_subqueries(term).is_ok_and(|found| found.is_empty());
        let (first, later): (Vec<Expr>, Vec<Expr>) = split_conjunction_owned(condition)
            .into_iter()
            .partition(is_plain);

        for mut terms in [first, later].into_iter().filter_map(conjunction) {
            let input = self.with_subqueries(plan, &mut [&mut terms])?;
            plan = LogicalPlanBuilder::from(input).filter(terms)?.build()?;
        }
        Ok(plan)
    }
}

struct Domain<'a> {
    planner: Planner<'a>,
    rows: &'a LogicalPlan,
    columns: Vec<Column>,
}

/// A part of the subquery for every value of the domain, and the columns that hold those values.
struct Applied {
    plan: LogicalPlan,
    keys: Vec<Column>,
}

impl Applied {
    fn key_exprs(&self) -> Vec<Expr> {
        self.keys.iter().cloned().map(col).collect()
    }

    fn then(
        self,
        step: impl FnOnce(LogicalPlanBuilder) -> PlanResult<LogicalPlanBuilder>,
    ) -> PlanResult<Applied> {
        let plan = step(self.plan.into())?.build()?;
        Ok(Applied { plan, ..self })
    }
}

fn unsupported<T>(place: &str) -> PlanResult<T> {
    refused(format!(
        "a subquery that uses the row round it {place} is not supported; write it as a join"
    ))
}

impl<'a> Domain<'a> {
    fn of(
        planner: Planner<'a>,
        rows: &'a LogicalPlan,
        subquery: &LogicalPlan,
    ) -> PlanResult<Domain<'a>> {
        let mut columns = Vec::new();
        for used in subquery.all_out_ref_exprs() {
            match used {
                Expr::OuterReferenceColumn(_, column) if rows.schema().has_column(&column) => {
                    columns.push(column)
                }
                _ => return unsupported("for a column that is not in `group by`"),
            }
        }
        Ok(Domain {
            planner,
            rows,
            columns,
        })
    }

    /// Under new names each time, as two parts that hold them may be joined.
    fn values(&self) -> PlanResult<Applied> {
        let keys: Vec<Column> = self
            .columns
            .iter()
            .map(|_| Column::from_name(self.planner.new_name()))
            .collect();
        let named = self
            .columns
            .iter()
            .zip(&keys)
            .map(|(column, key)| col(column.clone()).alias(&key.name));
        let plan = projection(self.rows.clone(), named.collect())?;
        Applied { plan, keys }.then(LogicalPlanBuilder::distinct)
    }

    /// A null is a value of the domain like any other.
    fn same_keys(&self, left: &[Column], right: &[Column]) -> PlanResult<Vec<Expr>> {
        let same = |(left, right): (&Column, &Column)| {
            self.planner
                .same_values(col(left.clone()), col(right.clone()))
        };
        left.iter().zip(right).map(same).collect()
    }

    fn left_join(
        &self,
        left: LogicalPlan,
        left_keys: &[Column],
        right: Applied,
    ) -> PlanResult<LogicalPlan> {
        let tests = self.same_keys(left_keys, &right.keys)?;
        LogicalPlanBuilder::from(left)
            .join_on(right.plan, JoinType::Left, tests)?
            .build()
    }

    /// `expr`, with the domain's columns in place of those of the row round it.
    fn bound(&self, expr: &Expr, input: &Applied) -> PlanResult<Expr> {
        let bind = |part: Expr| {
            let is_it = |column: &Column| matches!(&part, Expr::OuterReferenceColumn(_, own) if own == column);
            Ok(match self.columns.iter().position(is_it) {
                Some(index) => Transformed::yes(col(input.keys[index].clone())),
                None => Transformed::no(part),
            })
        };
        Ok(expr.clone().transform_up(bind)?.data)
    }

    fn all_bound(&self, exprs: &[Expr], input: &Applied) -> PlanResult<Vec<Expr>> {
        exprs.iter().map(|expr| self.bound(expr, input)).collect()
    }

    fn applied_to(&self, plan: &LogicalPlan) -> PlanResult<Applied> {
        if !is_correlated(plan) {
            return self
                .values()?
                .then(|values| values.cross_join(plan.clone()));
        }
        match plan {
            LogicalPlan::Filter(filter) => {
                let input = self.applied_to(&filter.input)?;
                let condition = self.bound(&filter.predicate, &input)?;
                input.then(|rows| rows.filter(condition))
            }
            LogicalPlan::Projection(list) => {
                let input = self.applied_to(&list.input)?;
                let exprs = [self.all_bound(&list.expr, &input)?, input.key_exprs()].concat();
                input.then(|rows| rows.project(exprs))
            }
            LogicalPlan::Window(window) => {
                let input = self.applied_to(&window.input)?;
                let calls = self.all_bound(&window.window_expr, &input)?;
                let calls = calls.into_iter().map(|call| partitioned(call, &input));
                let calls: Vec<Expr> = calls.collect::<PlanResult<_>>()?;
                input.then(|rows| rows.window(calls))
            }
            LogicalPlan::Unnest(unnest) => self.applied_to(&unnest.input)?.then(|rows| {
                rows.unnest_columns_with_options(
                    unnest.exec_columns.clone(),
                    unnest.options.clone(),
                )
            }),
            LogicalPlan::Distinct(Distinct::All(input)) => {
                self.applied_to(input)?.then(LogicalPlanBuilder::distinct)
            }
            LogicalPlan::Aggregate(aggregate) => self.aggregate(aggregate),
            LogicalPlan::Limit(limit) => self.limit(limit),
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::Union(union) => self.union(union),
            _ => unsupported("in this place"),
        }
    }

    fn aggregate(&self, aggregate: &Aggregate) -> PlanResult<Applied> {
        if matches!(aggregate.group_expr[..], [Expr::GroupingSet(_)]) {
            return unsupported("under `rollup` or `cube`");
        }
        let input = self.applied_to(&aggregate.input)?;
        let keys = [aggregate.group_expr.clone(), input.key_exprs()].concat();
        let calls = self.all_bound(&aggregate.aggr_expr, &input)?;
        let groups = input.then(|rows| rows.aggregate(keys, calls))?;
        if !aggregate.group_expr.is_empty() {
            return Ok(groups);
        }

        // With no `group by` there is a result also for no rows, and a count is then 0.
        let values = self.values()?;
        let mut exprs = values.key_exprs();
        for (call, field) in aggregate.aggr_expr.iter().zip(aggregate.schema.fields()) {
            let mut result = ident(field.name());
            if matches!(call.clone().unalias(), Expr::AggregateFunction(own) if own.func.name() == "count")
            {
                result = when(result.clone().is_null(), lit(0_i64)).otherwise(result)?;
            }
            exprs.push(result.alias(field.name()));
        }
        let plan = projection(self.left_join(values.plan, &values.keys, groups)?, exprs)?;
        Ok(Applied {
            plan,
            keys: values.keys,
        })
    }

    fn limit(&self, limit: &Limit) -> PlanResult<Applied> {
        let (SkipType::Literal(skip), FetchType::Literal(fetch)) =
            (limit.get_skip_type()?, limit.get_fetch_type()?)
        else {
            return unsupported("in `limit`");
        };
        let (input, mut order) = match limit.input.as_ref() {
            LogicalPlan::Sort(sort) => (self.applied_to(&sort.input)?, sort.expr.clone()),
            unsorted => (self.applied_to(unsorted)?, vec![lit(0).sort(true, true)]),
        };
        for key in &mut order {
            key.expr = self.bound(&key.expr, &input)?;
        }

        let name = self.planner.new_name();
        let place = row_number()
            .partition_by(input.key_exprs())
            .order_by(order)
            .build()?;
        let last = fetch.map_or(usize::MAX, |rows| skip.saturating_add(rows));
        let is_kept = ident(&name).between(lit(skip as u64 + 1), lit(last as u64));
        input.then(|rows| rows.window([place.alias(name)])?.filter(is_kept))
    }

    fn join(&self, join: &Join) -> PlanResult<Applied> {
        // Only the join of an `intersect` or an `except` has keys yet.
        if matches!(join.join_type, JoinType::Right | JoinType::Full) || !join.on.is_empty() {
            return unsupported("inside a right or full join, `intersect` or `except`");
        }
        let left = self.applied_to(&join.left)?;
        let mut tests = self.all_bound(join.filter.as_slice(), &left)?;
        let mut right = join.right.as_ref().clone();
        if is_correlated(&right) {
            let applied = self.applied_to(&right)?;
            tests.extend(self.same_keys(&left.keys, &applied.keys)?);
            right = applied.plan;
        }
        left.then(|rows| match tests[..] {
            [] => rows.cross_join(right),
            _ => rows.join_on(right, join.join_type, tests),
        })
    }

    fn union(&self, union: &Union) -> PlanResult<Applied> {
        let keys = self.values()?.keys;
        let mut inputs = Vec::new();
        for input in &union.inputs {
            let applied = self.applied_to(input)?;
            let own = input.schema().columns().into_iter().map(col);
            let renamed = applied
                .key_exprs()
                .into_iter()
                .zip(&keys)
                .map(|(own, key)| own.alias(&key.name));
            inputs.push(projection(applied.plan, own.chain(renamed).collect())?.into());
        }
        let plan = LogicalPlan::Union(Union::try_new(inputs)?);
        Ok(Applied { plan, keys })
    }
}

fn partitioned(call: Expr, input: &Applied) -> PlanResult<Expr> {
    let widen = |mut part: Expr| {
        if let Expr::WindowFunction(window) = &mut part {
            window.params.partition_by.extend(input.key_exprs());
        }
        Ok(Transformed::yes(part))
    };
    Ok(call.transform_up(widen)?.data)
}
