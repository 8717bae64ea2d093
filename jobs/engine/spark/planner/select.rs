//! Plans one `select`.
//!
//! Every clause is first planned over the input, with aliases spelt out. Each step (grouping,
//! windows, a generator) then takes its own parts out of those expressions.

use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr};

use super::generators::Generated;
use super::grouping::Grouping;
use super::parts::{Replacements, has_aggregate, has_window};
use super::relation::Relation;
use super::scope::{Column, Scope};
use super::{Planner, refused};
use crate::base::spark_sql::tree::{self, GroupBy, Item, Select, SortKey};

/// What is still to be worked out.
#[derive(Default)]
struct Pending {
    outputs: Vec<Column>,
    generated: Vec<Generated>,
    having: Option<Expr>,
    qualify: Option<Expr>,
    order: Vec<SortExpr>,
}

impl Pending {
    fn exprs(&mut self) -> Vec<&mut Expr> {
        let mut exprs: Vec<&mut Expr> = self
            .outputs
            .iter_mut()
            .map(|column| &mut column.value.expr)
            .collect();
        exprs.extend(
            self.generated
                .iter_mut()
                .map(|generated| &mut generated.rows.expr),
        );
        exprs.extend(&mut self.having);
        exprs.extend(&mut self.qualify);
        exprs.extend(self.order.iter_mut().map(|key| &mut key.expr));
        exprs
    }

    fn holds(&mut self, test: fn(&Expr) -> PlanResult<bool>) -> bool {
        self.exprs()
            .into_iter()
            .any(|expr| test(expr).unwrap_or_default())
    }
}

impl Planner<'_> {
    pub(super) fn select(&self, select: &Select, order_by: &[SortKey]) -> PlanResult<Relation> {
        // `group by window(...)` makes a column, which the items would fail on first.
        if let Some(GroupBy::Keys(keys)) = &select.group_by {
            for key in keys {
                if let tree::Expr::Call(call) = key {
                    self.check_not_refused(&call.name)?;
                }
            }
        }

        let mut input = match &select.from {
            Some(source) => self.source(source)?,
            None => Relation::one_row()?,
        };
        if let Some(filter) = &select.filter {
            let scope = Scope::before(&input.columns, self.scope);
            let condition = self.within(&scope).filter_condition(filter)?;
            input = self.filter(input, condition)?;
        }

        let planner = Planner {
            windows: &select.windows,
            input_order: &input.order,
            ..*self
        };
        let mut pending = planner.items(&select.items, &input.columns)?;
        let grouping = planner.grouping(select, &input.columns, &pending.outputs)?;
        pending = planner.with_later_clauses(
            pending,
            select,
            order_by,
            &input.columns,
            grouping.as_ref(),
        )?;
        planner.work_out(pending, grouping, &input, select.is_distinct)
    }

    fn items(&self, items: &[Item], input: &[Column]) -> PlanResult<Pending> {
        let mut pending = Pending::default();
        // An item may use the aliases before it, where the input has no such column.
        let mut aliases = Vec::new();
        for item in items {
            let lateral = Scope::before(&aliases, self.scope);
            let scope = Scope::before(input, &lateral);
            let planner = self.within(&scope);

            if let tree::Expr::Star { qualifier, except } = &item.value {
                let columns = planner.star(qualifier, except)?;
                pending.outputs.extend(
                    columns
                        .into_iter()
                        .map(|own| Column::new(own.name, own.value)),
                );
            } else if let Some(generated) = planner.generator_item(item)? {
                pending.outputs.extend(generated.columns.clone());
                pending.generated.push(generated);
            } else {
                let column = planner.item(item)?;
                // Spelt out again, a random value would differ.
                if !item.aliases.is_empty() && !column.value.expr.is_volatile() {
                    aliases.push(column.clone());
                }
                pending.outputs.push(column);
            }
        }
        if pending.outputs.is_empty() {
            return refused("this select list has no column");
        }
        Ok(pending)
    }

    pub(super) fn item(&self, item: &Item) -> PlanResult<Column> {
        let name = match &item.aliases[..] {
            [] => own_name(&item.value).unwrap_or(&item.text),
            [alias] => alias,
            _ => return refused("only a generator, such as posexplode, takes several aliases"),
        };
        let mut value = self.expression(&item.value)?;
        value.is_literal = false;
        Ok(Column::new(name, value))
    }

    fn with_later_clauses(
        &self,
        mut pending: Pending,
        select: &Select,
        order_by: &[SortKey],
        input: &[Column],
        grouping: Option<&Grouping>,
    ) -> PlanResult<Pending> {
        let rows = Scope::before(input, self.scope);
        let outputs_first = Scope::before(&pending.outputs, &rows);
        let planner = Planner {
            row_scope: Some(&rows),
            ..*self
        };

        // A column that is still there after grouping comes before an alias of its name.
        let mut kept = input.to_vec();
        if grouping.is_some()
            || pending
                .outputs
                .iter()
                .any(|own| has_aggregate(&own.value.expr).unwrap_or_default())
        {
            kept.retain(|column| {
                grouping.is_some_and(|grouping| grouping.has_key(&column.value.expr))
            });
        }
        let kept_first = Scope::before(&kept, &outputs_first);
        let condition = |written: &Option<tree::Expr>| {
            let planned = written
                .as_ref()
                .map(|own| planner.within(&kept_first).filter_condition(own));
            PlanResult::<_>::Ok(planned.transpose()?.map(|condition| condition.expr))
        };

        pending.having = condition(&select.having)?;
        pending.qualify = condition(&select.qualify)?;
        pending.order = planner
            .within(&outputs_first)
            .order_by(order_by, &pending.outputs)?;
        Ok(pending)
    }

    fn work_out(
        &self,
        mut pending: Pending,
        grouping: Option<Grouping>,
        input: &Relation,
        is_distinct: bool,
    ) -> PlanResult<Relation> {
        let mut plan = input.plan.clone();
        let is_grouped =
            grouping.is_some() || pending.having.is_some() || pending.holds(has_aggregate);
        let has_windows = pending.holds(has_window);

        if is_grouped {
            plan = self.grouped(plan, grouping.unwrap_or_default(), &mut pending.exprs())?;
            check_gone(
                &pending.exprs(),
                &input.columns,
                &plan,
                "must be in `group by`, or inside an aggregate",
            )?;
        }
        if pending.having.as_ref().map(has_window).transpose()? == Some(true) {
            return refused("`having` cannot hold a window; use `qualify`");
        }
        if let Some(having) = pending.having.take() {
            plan = self.filtered(plan, having)?;
        }
        plan = self.with_subqueries(plan, &mut pending.exprs())?;

        for generated in std::mem::take(&mut pending.generated) {
            if has_windows {
                return refused(
                    "a select list cannot hold both a generator and a window; use `lateral view`",
                );
            }
            plan = generated.applied_to(plan)?;
        }
        plan = self.with_whole_partitions(plan, &mut pending.exprs())?;
        plan = self.with_windows(plan, &mut pending.exprs())?;
        if let Some(qualify) = pending.qualify.take() {
            plan = self.filtered(plan, qualify)?;
        }

        if is_distinct {
            return self.distinct(plan, pending, &input.columns);
        }
        if pending.order.is_empty() && !is_grouped && !has_windows {
            pending.order.clone_from(&input.order);
        }
        self.project(plan, pending.outputs, pending.order)
    }

    fn distinct(
        &self,
        plan: LogicalPlan,
        pending: Pending,
        input: &[Column],
    ) -> PlanResult<Relation> {
        let mut outputs = pending.outputs.clone();
        for column in &mut outputs {
            column.value = self.comparable(column.value.clone())?;
        }
        let mut relation = self.project(plan, outputs, Vec::new())?;
        relation.plan = LogicalPlanBuilder::from(relation.plan)
            .distinct()?
            .build()?;
        relation.order = pending.order;

        let mut replacements = Replacements::default();
        for (written, column) in pending.outputs.into_iter().zip(&relation.columns) {
            replacements.add(written.value.expr, column.value.expr.clone());
        }
        let mut keys: Vec<&mut Expr> = relation.order.iter_mut().map(|key| &mut key.expr).collect();
        replacements.apply(&mut keys)?;
        check_gone(
            &keys,
            input,
            &relation.plan,
            "must be in the list of `select distinct` for `order by` to use it",
        )?;
        Ok(relation)
    }
}

/// Refuses the use of an input's column that `plan` no longer has.
pub(super) fn check_gone(
    exprs: &[&mut Expr],
    input: &[Column],
    plan: &LogicalPlan,
    rule: &str,
) -> PlanResult<()> {
    for used in exprs.iter().flat_map(|expr| expr.column_refs()) {
        let is_it = |column: &&Column| column.value.expr.try_as_col() == Some(used);
        if !plan.schema().has_column(used)
            && let Some(column) = input.iter().find(is_it)
        {
            return refused(format!("`{}` {rule}", column.name));
        }
    }
    Ok(())
}

/// That of a column or a field, also under a cast.
fn own_name(expr: &tree::Expr) -> Option<&String> {
    match expr {
        tree::Expr::Name(path) => path.last(),
        tree::Expr::Field(_, name) => Some(name),
        tree::Expr::Cast { value, .. } => own_name(value),
        _ => None,
    }
}
