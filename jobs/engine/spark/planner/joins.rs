//! Plans joins.

use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, lit};

use super::correlation::correlated_subqueries;
use super::relation::Relation;
use super::scope::{Column, Scope, is_same_name};
use super::{Planner, Typed, refused};
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{Join, JoinCondition, JoinKind};

fn joined(
    left: &Relation,
    right: &Relation,
    kind: JoinKind,
    condition: Typed,
) -> PlanResult<LogicalPlan> {
    let builder = LogicalPlanBuilder::from(left.plan.clone());
    let join_type = match kind {
        JoinKind::Inner if condition.constant_truth() == Some(true) => {
            return builder.cross_join(right.plan.clone())?.build();
        }
        JoinKind::Inner => JoinType::Inner,
        JoinKind::Left => JoinType::Left,
        JoinKind::Right => JoinType::Right,
        JoinKind::Full => JoinType::Full,
        JoinKind::Semi => JoinType::LeftSemi,
        JoinKind::Anti => JoinType::LeftAnti,
    };
    builder
        .join_on(right.plan.clone(), join_type, [condition.expr])?
        .build()
}

fn keeps_right(kind: JoinKind) -> bool {
    !matches!(kind, JoinKind::Semi | JoinKind::Anti)
}

impl Planner<'_> {
    /// `<=>` of two values of one type, as a plain `=` of bytes that are never null. Once a join
    /// has a key in which nulls match, DataFusion lets them match in keys that it adds later too.
    pub fn same_values(&self, left: Expr, right: Expr) -> PlanResult<Expr> {
        // The kernel goes by its values' Arrow type alone.
        let key = |value| self.call("_key", vec![Typed::new(value, SparkType::Void)]);
        Ok(key(left)?.expr.eq(key(right)?.expr))
    }

    pub(super) fn join(&self, join: &Join) -> PlanResult<Relation> {
        let left = self.source(&join.left)?;
        let right = self.source(&join.right)?;
        let mut columns = [&left.columns[..], &right.columns].concat();

        let condition = match &join.condition {
            JoinCondition::On(written) => {
                let scope = Scope::before(&columns, self.scope);
                let condition = self.within(&scope).condition(written)?;
                if !correlated_subqueries(&condition.expr)?.is_empty() {
                    if join.kind != JoinKind::Inner {
                        return refused(
                            "such a subquery in the `on` of an outer, semi or anti join is not \
                             supported; filter that side first",
                        );
                    }
                    let pairs = joined(&left, &right, join.kind, Typed::condition(lit(true)))?;
                    let condition = self.within(&scope).filter_condition(written)?;
                    return self.filter(Relation::unordered(pairs, columns), condition);
                }
                condition
            }
            JoinCondition::None => Typed::condition(lit(true)),
            JoinCondition::Using(names) => return self.join_using(left, right, join.kind, names),
            JoinCondition::Natural => {
                let theirs = right.visible_columns();
                let mut names: Vec<String> = left
                    .visible_columns()
                    .into_iter()
                    .map(|own| own.name)
                    .collect();
                names.retain(|name| theirs.iter().any(|own| is_same_name(&own.name, name)));
                return self.join_using(left, right, join.kind, &names);
            }
        };
        if !keeps_right(join.kind) {
            columns.truncate(left.columns.len());
        }
        Ok(Relation::unordered(
            joined(&left, &right, join.kind, condition)?,
            columns,
        ))
    }

    /// Each key comes first, and once.
    fn join_using(
        &self,
        mut left: Relation,
        mut right: Relation,
        kind: JoinKind,
        names: &[String],
    ) -> PlanResult<Relation> {
        let mut columns = Vec::new();
        let mut tests = vec![Typed::condition(lit(true))];
        for name in names {
            let ours = take_key(&mut left.columns, name)?;
            let theirs = take_key(&mut right.columns, name)?;
            let pair = vec![ours.value.clone(), theirs.value.clone()];
            tests.push(self.call("=", pair.clone())?);
            columns.push(match kind {
                JoinKind::Right => theirs,
                JoinKind::Full => Column::new(ours.name, self.call("coalesce", pair)?),
                _ => ours,
            });
        }

        let plan = joined(&left, &right, kind, self.call("and", tests)?)?;
        // A key that is shown already must not be shown again under `table.*`.
        let is_shown = |own: &Column| columns.iter().any(|key| key.value.expr == own.value.expr);
        let mut rest = left.columns;
        if keeps_right(kind) {
            rest.extend(right.columns);
        }
        rest.retain(|own| !is_shown(own));
        columns.extend(rest);
        self.project(plan, columns, Vec::new())
    }
}

/// Hides the key, and gives it as it was.
fn take_key(columns: &mut [Column], name: &str) -> PlanResult<Column> {
    let mut named = columns
        .iter_mut()
        .filter(|own| !own.is_hidden && is_same_name(&own.name, name));
    let Some(column) = named.next() else {
        return refused(format!(
            "each side of a join with `using` needs a column `{name}`"
        ));
    };
    let key = column.clone();
    column.is_hidden = true;
    Ok(key)
}
