//! Plans joins.

use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{JoinType, LogicalPlan, LogicalPlanBuilder, lit};

use super::relation::Relation;
use super::scope::{Column, Scope, is_same_name};
use super::{Planner, Typed, refused};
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
    pub(super) fn join(&self, join: &Join) -> PlanResult<Relation> {
        let left = self.source(&join.left)?;
        let right = self.source(&join.right)?;
        let mut columns = [&left.columns[..], &right.columns].concat();

        let condition = match &join.condition {
            JoinCondition::On(condition) => self
                .within(&Scope::before(&columns, self.scope))
                .condition(condition)?,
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
    let (Some(column), None) = (named.next(), named.next()) else {
        return refused(format!(
            "each side of a join with `using` needs one column `{name}`"
        ));
    };
    let key = column.clone();
    column.is_hidden = true;
    Ok(key)
}
