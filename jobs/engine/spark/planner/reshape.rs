//! Plans `pivot` and `unpivot`.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::Expr;

use super::grouping::Grouping;
use super::parts::has_aggregate;
use super::relation::Relation;
use super::scope::{Column, Scope};
use super::select::check_gone;
use super::{Planner, Typed, refused};
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{self, Item, Pivot, Unpivot};

/// The columns that none of `used` reads.
fn others(input: &Relation, used: &[&Typed]) -> Vec<Column> {
    let mut columns = input.visible_columns();
    for read in used.iter().flat_map(|value| value.expr.column_refs()) {
        columns.retain(|column| column.value.expr.try_as_col() != Some(read));
    }
    columns
        .into_iter()
        .map(|own| Column::new(own.name, own.value))
        .collect()
}

/// The measure, with each of its aggregates over only the rows that meet `condition`.
fn over_rows(measure: &Typed, condition: &Expr) -> PlanResult<Typed> {
    let narrowed = measure.expr.clone().transform_up(|part| {
        let Expr::AggregateFunction(mut call) = part else {
            return Ok(Transformed::no(part));
        };
        let filter = call.params.filter.take().into_iter();
        let both = filter.fold(condition.clone(), |both, own| both.and(*own));
        call.params.filter = Some(both.into());
        Ok(Transformed::yes(Expr::AggregateFunction(call)))
    })?;
    Ok(Typed::new(narrowed.data, measure.data_type.clone()))
}

impl Planner<'_> {
    pub(super) fn pivot(&self, input: Relation, pivot: &Pivot) -> PlanResult<Relation> {
        let scope = Scope::of(&input.columns);
        let planner = self.within(&scope);
        let by = planner.expression(&pivot.by)?;
        let measures = pivot.measures.iter().map(|item| planner.item(item));
        let measures: Vec<Column> = measures.collect::<PlanResult<_>>()?;

        let used: Vec<&Typed> = measures.iter().map(|own| &own.value).chain([&by]).collect();
        let mut columns = others(&input, &used);
        let grouping = Grouping::of(columns.iter().map(|own| own.value.clone()));
        for value in &pivot.values {
            columns.extend(planner.pivoted_columns(&by, value, &measures)?);
        }

        let mut exprs: Vec<&mut Expr> = columns.iter_mut().map(|own| &mut own.value.expr).collect();
        let plan = self.grouped(input.plan, grouping, &mut exprs)?;
        check_gone(&exprs, &input.columns, &plan, "must be inside an aggregate")?;
        self.project(plan, columns, Vec::new())
    }

    /// One for each measure, over the rows in which `by` has this value.
    fn pivoted_columns(
        &self,
        by: &Typed,
        item: &Item,
        measures: &[Column],
    ) -> PlanResult<Vec<Column>> {
        let value = self.expression(&item.value)?;
        let spelt = self.cast(value.clone(), &SparkType::Text)?;
        let label = item
            .aliases
            .first()
            .map(String::as_str)
            .or(spelt.constant_text())
            .unwrap_or("null");
        let condition = self.call("<=>", vec![by.clone(), self.cast(value, &by.data_type)?])?;

        // Where all measures are plain values, Spark gives null for no rows, also for a count.
        let is_plain = |own: &Column| {
            own.value.data_type.is_number() || own.value.data_type == SparkType::Boolean
        };
        let any_row = self.expression(&tree::Expr::call("count", vec![tree::Expr::text("")]))?;
        let rows = over_rows(&any_row, &condition.expr)?;

        let mut columns = Vec::new();
        for measure in measures {
            if !has_aggregate(&measure.value.expr)? {
                return refused("`pivot` needs an aggregate, such as sum(amount), before `for`");
            }
            let mut cell = over_rows(&measure.value, &condition.expr)?;
            if measures.iter().all(is_plain) {
                cell = self.sql(
                    "if(rows > 0, cell, null)",
                    [("rows", rows.clone()), ("cell", cell)],
                )?;
            }
            let name = match measures {
                [_] => label.to_string(),
                _ => format!("{label}_{}", measure.name),
            };
            columns.push(Column::new(name, cell));
        }
        Ok(columns)
    }

    pub(super) fn unpivot(&self, input: Relation, unpivot: &Unpivot) -> PlanResult<Relation> {
        let scope = Scope::of(&input.columns);
        let planner = self.within(&scope);
        let mut used = Vec::new();
        let mut rows = Vec::new();
        for group in &unpivot.groups {
            if group.columns.len() != unpivot.value_columns.len() {
                return refused("each group of `unpivot` needs a column for each of its values");
            }
            let label = if group.name.is_empty() {
                group.columns.join("_")
            } else {
                group.name.clone()
            };
            let mut fields = vec![Typed::text(&unpivot.name_column), Typed::text(&label)];
            for (name, column) in unpivot.value_columns.iter().zip(&group.columns) {
                let value = planner.expression(&tree::Expr::Name(vec![column.clone()]))?;
                fields.extend([Typed::text(name), value.clone()]);
                used.push(value);
            }
            rows.push(self.call("named_struct", fields)?);
        }

        let generated = self.generated(self.call("array", rows)?, false)?;
        let kept = others(&input, &used.iter().collect::<Vec<_>>());
        let first_value = kept.len() + 1;
        let columns = [kept, generated.columns.clone()].concat();
        let relation = self.project(generated.applied_to(input.plan)?, columns, Vec::new())?;
        if unpivot.keeps_nulls {
            return Ok(relation);
        }

        let values = relation.columns[first_value..].iter();
        let is_there = values.map(|own| Typed::condition(own.value.expr.clone().is_not_null()));
        let has_value = self.call("or", is_there.collect())?;
        self.filter(relation, has_value)
    }
}
