//! The columns that each table has or will have, for checking a pipeline before it is run.

use std::collections::{BTreeMap, BTreeSet};

use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::TableReference;
use datafusion::logical_expr::LogicalPlan;

use super::{Inputs, Run};
use crate::base::error::Result;
use crate::base::table_name::{TableName, is_system_column};
use crate::base::values::type_name;
use crate::base::yaml::{Placed, Problems};
use crate::engine::{RegionSets, Session, marked_columns};
use crate::lake::Files;
use crate::pipeline::rules::find_column;

#[derive(Default)]
pub struct Shapes(BTreeMap<TableName, TableShape>);

#[derive(Clone, PartialEq)]
pub struct TableShape {
    /// A column whose type is still to be inferred has the type `Null`.
    pub schema: SchemaRef,
    pub sensitive: BTreeSet<String>,
}

impl Shapes {
    pub fn of(run: &Run, inputs: &Inputs) -> Shapes {
        let mut shapes = Shapes::default();
        for (name, table) in inputs {
            shapes.add(
                name.clone(),
                table.schema.clone(),
                run.sensitive_columns(table),
            );
        }
        shapes
    }

    pub fn add(&mut self, name: TableName, schema: SchemaRef, sensitive: BTreeSet<String>) {
        self.0.insert(name, TableShape { schema, sensitive });
    }

    pub fn shape(&self, name: &TableName) -> Option<&TableShape> {
        self.0.get(name)
    }

    pub fn get(&self, name: &TableName) -> Option<&Schema> {
        Some(&self.shape(name)?.schema)
    }

    /// The names of the sensitive columns of any of these tables.
    pub fn sensitive_in(&self, names: &[TableName]) -> BTreeSet<String> {
        let shapes = names.iter().filter_map(|name| self.shape(name));
        shapes.flat_map(|shape| shape.sensitive.clone()).collect()
    }

    /// Of the `schema` that a plan over `inputs` fills, the columns that are made from sensitive
    /// ones.
    pub fn sensitive_after(
        &self,
        inputs: &[TableName],
        plan: &LogicalPlan,
        schema: &Schema,
    ) -> BTreeSet<String> {
        let in_any = self.sensitive_in(inputs);
        if in_any.is_empty() {
            return in_any;
        }
        let is_marked = |table: &TableReference, column: &str| {
            let shape = TableName::parse(&table.to_string()).and_then(|name| self.shape(&name));
            shape
                .map_or(&in_any, |shape| &shape.sensitive)
                .contains(column)
        };
        let fields = schema.fields().iter().zip(marked_columns(plan, &is_marked));
        let marked = fields.filter(|(_, is_marked)| *is_marked);
        marked.map(|(field, _)| field.name().clone()).collect()
    }

    /// Whether every column's type is known.
    pub fn is_settled(schema: &Schema) -> bool {
        let fields = schema.fields();
        fields.iter().all(|field| !field.data_type().is_null())
    }

    /// A session over empty tables of these shapes.
    pub fn session<'a>(
        &self,
        run: &'a Run,
        names: &[TableName],
        region_sets: &RegionSets,
    ) -> Result<Session<'a>> {
        let mut session = run.engine.session(region_sets)?;
        for (name, shape) in &self.0 {
            if names.contains(name) {
                let empty = Files::empty(shape.schema.clone());
                session.add_table(name, empty.provider(run.pipeline.zone))?;
            }
        }
        Ok(session)
    }
}

/// The names of the partition columns, checked against the table's.
pub fn check_partitions(
    columns: &[Placed],
    schema: &Schema,
    sensitive: &BTreeSet<String>,
    problems: &Problems,
) -> Vec<String> {
    let mut names = Vec::new();
    for column in columns {
        match partition_column(&column.value, schema, &names) {
            Ok(name) if sensitive.contains(&name) => {
                let problem = format!(
                    "`{name}` is sensitive, or made from a column that is, and would show in the \
                     names of folders; partition by another"
                );
                problems.add(&column.place, problem);
            }
            Ok(name) => names.push(name),
            Err(problem) => problems.add(&column.place, problem),
        }
    }
    names
}

fn partition_column(written: &str, schema: &Schema, earlier: &[String]) -> Result<String, String> {
    let field = find_column(schema, written)?;
    let name = field.name();
    if is_system_column(name) || earlier.contains(name) {
        return Err(format!("`{name}` cannot be a partition column here"));
    }
    if earlier.len() + 1 == schema.fields().len() {
        return Err("at least one column must not be a partition column".into());
    }
    if !can_partition(field.data_type()) {
        return Err(format!(
            "a table cannot be partitioned by a {}; use text, a whole number, a date or a \
             timestamp",
            type_name(field.data_type())
        ));
    }
    Ok(name.clone())
}

fn can_partition(data_type: &DataType) -> bool {
    match data_type {
        DataType::Null | DataType::Boolean | DataType::Date32 => true,
        DataType::Timestamp(_, zone) => zone.is_some(),
        other => other.is_integer() || other.is_string(),
    }
}
