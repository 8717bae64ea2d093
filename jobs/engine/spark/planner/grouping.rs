//! Plans `group by`, and the step of a query that works aggregates out.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::functions_aggregate::count::count;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Expr, GroupingSet, LogicalPlan, LogicalPlanBuilder, ident, lit};

use super::parts::{Replacements, has_aggregate, has_window};
use super::relation::with_columns;
use super::scope::{Column, Scope};
use super::{Planner, Typed, refused};
use crate::base::spark_sql::tree::{self, GroupBy, Select};

#[derive(Default)]
pub struct Grouping {
    keys: Vec<Typed>,
    /// For `rollup`, `cube` and `grouping sets`: the places among `keys` of each set's keys.
    sets: Option<Vec<Vec<usize>>>,
}

impl Grouping {
    pub fn of(keys: impl IntoIterator<Item = Typed>) -> Grouping {
        let mut grouping = Grouping::default();
        for key in keys {
            grouping.place_of(key);
        }
        grouping
    }

    pub fn has_key(&self, expr: &Expr) -> bool {
        self.keys.iter().any(|key| key.expr == *expr)
    }

    fn place_of(&mut self, key: Typed) -> usize {
        let known = self.keys.iter().position(|own| own.expr == key.expr);
        known.unwrap_or_else(|| {
            self.keys.push(key);
            self.keys.len() - 1
        })
    }
}

impl Planner<'_> {
    /// A key is a column of the input, or else an alias or the number of an output.
    pub(super) fn grouping(
        &self,
        select: &Select,
        input: &[Column],
        outputs: &[Column],
    ) -> PlanResult<Option<Grouping>> {
        let aliases = Scope::before(outputs, self.scope);
        let scope = Scope::before(input, &aliases);
        let key = |written: &tree::Expr| {
            let key = self.within(&scope).key_or_ordinal(written, outputs)?;
            if has_aggregate(&key.expr)? || has_window(&key.expr)? {
                return refused("`group by` cannot hold an aggregate or a window");
            }
            Ok(key)
        };

        Ok(Some(match &select.group_by {
            None => return Ok(None),
            Some(GroupBy::Keys(keys)) => {
                Grouping::of(keys.iter().map(key).collect::<PlanResult<Vec<_>>>()?)
            }
            Some(GroupBy::All) => {
                let is_key = |value: &Typed| !has_aggregate(&value.expr).unwrap_or_default();
                Grouping::of(
                    outputs
                        .iter()
                        .map(|column| column.value.clone())
                        .filter(is_key),
                )
            }
            Some(GroupBy::Sets(written)) => {
                let mut grouping = Grouping::default();
                let mut sets = Vec::new();
                for set in written {
                    let places = set.iter().map(|own| Ok(grouping.place_of(key(own)?)));
                    sets.push(places.collect::<PlanResult<_>>()?);
                }
                grouping.sets = Some(sets);
                grouping
            }
        }))
    }

    /// Groups the rows, and makes `exprs` use the keys and the aggregates of each group.
    pub(super) fn grouped(
        &self,
        plan: LogicalPlan,
        grouping: Grouping,
        exprs: &mut [&mut Expr],
    ) -> PlanResult<LogicalPlan> {
        let mut replacements = Replacements::default();
        let mut computed = Vec::new();
        let mut keys = Vec::new();
        for key in &grouping.keys {
            let mut column = self.comparable(key.clone())?.expr;
            if column.try_as_col().is_none() {
                let name = self.new_name();
                computed.push(std::mem::replace(&mut column, ident(&name)).alias(name));
            }
            if key.constant().is_none() || grouping.sets.is_some() {
                replacements.add(key.expr.clone(), column.clone());
            }
            keys.push(column);
        }

        let mut aggregates = Vec::new();
        for mut call in aggregate_calls(exprs)? {
            let written = Expr::AggregateFunction(call.clone());
            // DataFusion runs no subquery inside an aggregate.
            let filter = call.params.filter.as_deref_mut();
            for part in call.params.args.iter_mut().chain(filter) {
                if part.exists(|own| Ok(matches!(own, Expr::ScalarSubquery(_))))? {
                    let name = self.new_name();
                    computed.push(std::mem::replace(part, ident(&name)).alias(name));
                }
            }

            // DataFusion knows `grouping` only without an alias.
            let (aggregate, name) = if call.func.name() == "grouping" {
                let marker = over_keys(call, &keys, &replacements)?;
                let name = marker.schema_name().to_string();
                (marker, name)
            } else {
                let name = self.new_name();
                (Expr::AggregateFunction(call).alias(&name), name)
            };
            replacements.add(written, ident(name));
            if !aggregates.contains(&aggregate) {
                aggregates.push(aggregate);
            }
        }
        replacements.apply(exprs)?;

        if keys.is_empty() && aggregates.is_empty() && grouping.sets.is_none() {
            return LogicalPlanBuilder::empty(true).build();
        }
        let plan = self.with_subqueries(plan, &mut computed.iter_mut().collect::<Vec<_>>())?;
        let input = LogicalPlanBuilder::from(with_columns(plan, computed)?);
        match grouping.sets {
            Some(sets) => self.grouped_by_sets(input, &keys, sets, aggregates),
            None => input.aggregate(keys, aggregates)?.build(),
        }
    }

    fn grouped_by_sets(
        &self,
        input: LogicalPlanBuilder,
        keys: &[Expr],
        sets: Vec<Vec<usize>>,
        mut aggregates: Vec<Expr>,
    ) -> PlanResult<LogicalPlan> {
        let columns = |set: Vec<usize>| set.into_iter().map(|place| keys[place].clone()).collect();
        let sets = GroupingSet::GroupingSets(sets.into_iter().map(columns).collect());

        // DataFusion gives a total also of no rows at all, and Spark does not.
        let rows = self.new_name();
        aggregates.push(count(lit(1)).alias(&rows));
        let groups = input.aggregate([Expr::GroupingSet(sets)], aggregates)?;
        groups.filter(ident(rows).gt(lit(0_i64)))?.build()
    }
}

/// A call of `grouping` on the columns of its keys. With none, it is on all of them.
fn over_keys(
    mut call: AggregateFunction,
    keys: &[Expr],
    replacements: &Replacements,
) -> PlanResult<Expr> {
    for argument in &mut call.params.args {
        match replacements.get(argument) {
            Some(column) => *argument = column.clone(),
            None => return refused("grouping() takes only keys of `group by`"),
        }
    }
    if call.params.args.is_empty() {
        call.params.args = keys.to_vec();
    }
    Ok(Expr::AggregateFunction(call))
}

fn aggregate_calls(exprs: &[&mut Expr]) -> PlanResult<Vec<AggregateFunction>> {
    let mut calls = Vec::new();
    for expr in exprs {
        expr.apply(|part| {
            if let Expr::AggregateFunction(call) = part
                && !calls.contains(call)
            {
                calls.push(call.clone());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
    }
    Ok(calls)
}
