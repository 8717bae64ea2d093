//! A plan with the names that SQL has for its columns.

use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, Projection, SortExpr, ident,
};

use super::parts::Replacements;
use super::scope::Column;
use super::{Planner, refused};
use crate::base::spark_sql::tree::Alias;

#[derive(Clone)]
pub struct Relation {
    pub plan: LogicalPlan,
    pub columns: Vec<Column>,
    /// The order that its rows should have. They are sorted only where that shows.
    pub order: Vec<SortExpr>,
}

impl Relation {
    pub fn unordered(plan: LogicalPlan, columns: Vec<Column>) -> Relation {
        Relation {
            plan,
            columns,
            order: Vec::new(),
        }
    }

    pub fn one_row() -> PlanResult<Relation> {
        Ok(Relation::unordered(
            LogicalPlanBuilder::empty(true).build()?,
            Vec::new(),
        ))
    }

    pub fn visible_columns(&self) -> Vec<Column> {
        self.columns
            .iter()
            .filter(|column| !column.is_hidden)
            .cloned()
            .collect()
    }

    pub fn sorted_plan(&self) -> PlanResult<LogicalPlan> {
        if self.order.is_empty() {
            return Ok(self.plan.clone());
        }
        LogicalPlanBuilder::from(self.plan.clone())
            .sort(self.order.clone())?
            .build()
    }

    pub fn aliased(self, alias: &Alias) -> PlanResult<Relation> {
        let mut columns = self.visible_columns();
        rename(&mut columns, &alias.columns)?;
        for column in &mut columns {
            column.qualifier = vec![alias.name.clone()];
        }
        Ok(Relation { columns, ..self })
    }
}

/// With no names, they keep theirs.
pub fn rename(columns: &mut [Column], names: &[String]) -> PlanResult<()> {
    if !names.is_empty() && names.len() != columns.len() {
        return refused(format!(
            "{} names are given for {} columns",
            names.len(),
            columns.len()
        ));
    }
    for (column, name) in columns.iter_mut().zip(names) {
        column.name.clone_from(name);
    }
    Ok(())
}

pub fn projection(plan: LogicalPlan, exprs: Vec<Expr>) -> PlanResult<LogicalPlan> {
    Projection::try_new(exprs, plan.into()).map(LogicalPlan::Projection)
}

/// All the plan's columns, and these too.
pub fn with_columns(plan: LogicalPlan, more: Vec<Expr>) -> PlanResult<LogicalPlan> {
    let own = plan.schema().columns().into_iter().map(Expr::Column);
    let exprs = own.chain(more).collect();
    projection(plan, exprs)
}

impl Planner<'_> {
    /// Works out `columns` and the keys of `order`, each under a new name.
    pub(super) fn project(
        &self,
        plan: LogicalPlan,
        mut columns: Vec<Column>,
        mut order: Vec<SortExpr>,
    ) -> PlanResult<Relation> {
        let mut exprs = Vec::new();
        let mut known = Replacements::default();
        for column in &mut columns {
            let name = self.new_name();
            let expr = std::mem::replace(&mut column.value.expr, ident(&name));
            column.value.is_literal = false;
            known.add(expr.clone(), ident(&name));
            exprs.push(expr.alias(name));
        }

        for key in &mut order {
            key.expr = known.get(&key.expr).cloned().unwrap_or_else(|| {
                let name = self.new_name();
                exprs.push(key.expr.clone().alias(&name));
                ident(name)
            });
        }
        Ok(Relation {
            plan: projection(plan, exprs)?,
            columns,
            order,
        })
    }
}
