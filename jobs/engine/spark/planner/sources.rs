//! Plans what stands after `from`.

use arrow::datatypes::{Field, Schema};
use datafusion::common::{DFSchema, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{self, LogicalPlan, LogicalPlanBuilder, Values, col, ident};
use futures::FutureExt;

use super::relation::{Relation, projection};
use super::scope::{Column, is_same_name};
use super::{Planner, Typed, refused};
use crate::base::spark_sql::tree::{Expr, SetOperation, SetOperator, Source};

impl Planner<'_> {
    pub(super) fn source(&self, source: &Source) -> PlanResult<Relation> {
        match source {
            Source::Table(path) => self.table(path),
            Source::Query(query) => self.query(query),
            Source::Values(rows) => self.values(rows),
            Source::Aliased(source, alias) => self.source(source)?.aliased(alias),
            Source::Join(join) => self.join(join),
            Source::Generated(None, generator) => {
                self.lateral_view(Relation::one_row()?, generator)
            }
            Source::Generated(Some(input), generator) => {
                self.lateral_view(self.source(input)?, generator)
            }
            Source::Pivot(input, pivot) => self.pivot(self.source(input)?, pivot),
            Source::Unpivot(input, unpivot) => self.unpivot(self.source(input)?, unpivot),
        }
    }

    fn table(&self, path: &[String]) -> PlanResult<Relation> {
        let written = path.join(".").to_lowercase();
        let mut common_tables = self.common_tables.iter().rev();
        if let Some((_, relation)) = common_tables.find(|(name, _)| is_same_name(name, &written)) {
            // Under new names, as a query may join it to itself.
            let Relation {
                plan,
                columns,
                order,
            } = relation.clone();
            return self.project(plan, columns, order);
        }

        let Some(scan) = self.scan(&written)? else {
            return refused(format!(
                "unknown table `{written}`; name one as `silver.NAME`"
            ));
        };
        let mut columns = Column::all_of(scan.schema(), self.environment.zone);
        let mut exprs = Vec::new();
        for (column, stored) in columns.iter().zip(scan.schema().columns()) {
            exprs.push(match column.value.expr.clone() {
                plain @ logical_expr::Expr::Column(_) => plain,
                cast => cast.alias_qualified(stored.relation, stored.name),
            });
        }
        let conformed = projection(scan, exprs)?;
        let plan = LogicalPlanBuilder::from(conformed)
            .alias(self.new_name())?
            .build()?;

        for (column, stored) in columns.iter_mut().zip(plan.schema().columns()) {
            column.value.expr = col(stored);
        }
        Ok(Relation::unordered(plan, columns))
    }

    fn scan(&self, written: &str) -> PlanResult<Option<LogicalPlan>> {
        let reference = match written.split_once('.') {
            Some((layer, name)) => TableReference::partial(layer, name),
            None => TableReference::bare(written),
        };
        let catalogs = self.environment.catalog.as_ref();
        let catalog = catalogs.and_then(|catalogs| catalogs.catalog("datafusion"));
        let Some(schema) =
            catalog.and_then(|own| own.schema(reference.schema().unwrap_or("public")))
        else {
            return Ok(None);
        };

        // The tables are all in memory, so there is nothing to wait for.
        let table = schema
            .table(reference.table())
            .now_or_never()
            .transpose()?
            .flatten();
        let scan = |table| {
            LogicalPlanBuilder::scan(reference.clone(), provider_as_source(table), None)?.build()
        };
        table.map(scan).transpose()
    }

    fn values(&self, written: &[Vec<Expr>]) -> PlanResult<Relation> {
        let mut rows = Vec::new();
        for row in written {
            let mut columns = Vec::new();
            for (index, value) in row.iter().enumerate() {
                columns.push(match value {
                    Expr::Named(value, name) => Column::new(name, self.expression(value)?),
                    _ => Column::new(format!("col{}", index + 1), self.expression(value)?),
                });
            }
            rows.push(columns);
        }

        if let Some(relation) = self.constant_rows(&rows)? {
            return Ok(relation);
        }
        let union_all = SetOperation {
            operator: SetOperator::Union,
            keeps_repeats: true,
        };
        let one_row = Relation::one_row()?.plan;
        let terms = rows
            .into_iter()
            .map(|row| Relation::unordered(one_row.clone(), row));
        self.set_operation(union_all, terms.collect())
    }

    /// `None` unless the rows are all constant, and of one length.
    fn constant_rows(&self, rows: &[Vec<Column>]) -> PlanResult<Option<Relation>> {
        if rows.iter().any(|row| row.len() != rows[0].len()) {
            return Ok(None);
        }
        let mut values = vec![Vec::new(); rows.len()];
        let mut columns = Vec::new();
        let mut fields = Vec::new();
        for (index, first) in rows[0].iter().enumerate() {
            let written = rows.iter().map(|row| row[index].value.clone());
            let unified = self.unify(
                written.collect(),
                &format!("the values of `{}`", first.name),
            )?;
            if unified.iter().any(|value| value.constant().is_none()) {
                return Ok(None);
            }

            let name = self.new_name();
            let data_type = unified[0].data_type.clone();
            fields.push(Field::new(
                &name,
                data_type.to_arrow(self.environment.zone),
                true,
            ));
            columns.push(Column::new(&first.name, Typed::new(ident(name), data_type)));
            for (row, value) in values.iter_mut().zip(unified) {
                row.push(value.expr);
            }
        }

        let schema = DFSchema::try_from(Schema::new(fields))?.into();
        let plan = LogicalPlan::Values(Values { schema, values });
        Ok(Some(Relation::unordered(plan, columns)))
    }
}
