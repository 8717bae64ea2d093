//! Plans `explode` and its kin. Each gives an array of structs, which become rows and columns.

use datafusion::common::{NullHandling, UnnestOptions};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident};

use super::function::Role;
use super::relation::{Relation, rename, with_columns};
use super::scope::{Column, Scope};
use super::{Planner, Typed, refused};
use crate::base::spark_sql::tree::{Call, Expr, Generator, Item};

pub struct Generated {
    /// An array of structs for each input row.
    pub rows: Typed,
    /// Over the column that holds one of those structs.
    pub columns: Vec<Column>,
    struct_name: String,
    /// An input row with no structs gives one row of nulls.
    is_outer: bool,
}

impl Generated {
    pub fn applied_to(self, plan: LogicalPlan) -> PlanResult<LogicalPlan> {
        let handling = if self.is_outer {
            NullHandling::PreserveAndExpandEmpty
        } else {
            NullHandling::Drop
        };
        let input = with_columns(plan, vec![self.rows.expr.alias(&self.struct_name)])?;
        let options = UnnestOptions::new().with_null_handling(handling);
        LogicalPlanBuilder::from(input)
            .unnest_column_with_options(self.struct_name, options)?
            .build()
    }
}

impl Planner<'_> {
    pub(super) fn generator_item(&self, item: &Item) -> PlanResult<Option<Generated>> {
        match &item.value {
            Expr::Call(call)
                if self.environment.functions.role(&call.name) == Some(Role::Generator) =>
            {
                self.generator(call, false, &item.aliases).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn generator(&self, call: &Call, is_outer: bool, names: &[String]) -> PlanResult<Generated> {
        if self.role(call)? != Role::Generator {
            return refused(format!(
                "{}() makes no rows, so it cannot stand as a table",
                call.name
            ));
        }
        let rows = self.call(&call.name, self.arguments(&call.arguments)?)?;
        let mut generated = self.generated(rows, is_outer || call.name.ends_with("_outer"))?;
        rename(&mut generated.columns, names)?;
        Ok(generated)
    }

    pub(super) fn generated(&self, rows: Typed, is_outer: bool) -> PlanResult<Generated> {
        let struct_name = self.new_name();
        let row = Typed::new(ident(&struct_name), rows.data_type.item().clone());
        Ok(Generated {
            columns: self.fields_as_columns(row)?,
            rows,
            struct_name,
            is_outer,
        })
    }

    pub(super) fn lateral_view(
        &self,
        input: Relation,
        generator: &Generator,
    ) -> PlanResult<Relation> {
        let scope = Scope::before(&input.columns, self.scope);
        let alias = &generator.alias;
        let mut generated =
            self.within(&scope)
                .generator(&generator.call, generator.is_outer, &alias.columns)?;
        for column in &mut generated.columns {
            column.qualifier = vec![alias.name.clone()];
        }

        let columns = [input.columns, generated.columns.clone()].concat();
        self.project(generated.applied_to(input.plan)?, columns, input.order)
    }
}
