//! The columns that each table has or will have, for checking a pipeline before anything is written.

use std::collections::BTreeMap;

use arrow::datatypes::{DataType, Schema, SchemaRef};

use super::{Inputs, Run};
use crate::base::error::Result;
use crate::base::table_name::{TableName, is_system_column};
use crate::base::values::type_name;
use crate::base::yaml::{Placed, Problems};
use crate::engine::{RegionSets, Session};
use crate::lake::Files;
use crate::pipeline::rules::find_column;

/// A column whose type is still to be inferred has the type `Null`.
#[derive(Default)]
pub struct Shapes(pub BTreeMap<TableName, SchemaRef>);

impl Shapes {
    pub fn of(inputs: &Inputs) -> Shapes {
        Shapes(
            inputs
                .iter()
                .map(|(name, table)| (name.clone(), table.schema.clone()))
                .collect(),
        )
    }

    pub fn get(&self, name: &TableName) -> Option<&Schema> {
        self.0.get(name).map(AsRef::as_ref)
    }

    pub fn is_settled(schema: &Schema) -> bool {
        schema
            .fields()
            .iter()
            .all(|field| !field.data_type().is_null())
    }

    /// A session over empty tables of these shapes.
    pub fn session<'a>(
        &self,
        run: &'a Run,
        names: &[TableName],
        layers: &RegionSets,
    ) -> Result<Session<'a>> {
        let mut session = run.engine.session(layers, 0)?;
        for (name, schema) in self.0.iter().filter(|(name, _)| names.contains(name)) {
            session.add_table(
                name,
                Files::empty(schema.clone()).provider(run.pipeline.zone),
            )?;
        }
        Ok(session)
    }
}

/// The names of the partition columns, checked against the table's.
pub fn check_partitions(columns: &[Placed], schema: &Schema, problems: &Problems) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for column in columns {
        let checked = find_column(schema, &column.value).and_then(|field| match field.data_type() {
            _ if is_system_column(field.name()) || names.contains(field.name()) => {
                Err(format!("`{}` cannot be a partition column here", field.name()))
            }
            _ if names.len() + 1 == schema.fields().len() => {
                Err("at least one column must not be a partition column".into())
            }
            DataType::Null | DataType::Boolean | DataType::Date32 | DataType::Timestamp(_, Some(_)) => Ok(field),
            other if other.is_integer() || other.is_string() => Ok(field),
            other => Err(format!(
                "a table cannot be partitioned by a {}; use text, a whole number, a date or a timestamp",
                type_name(other)
            )),
        });
        match checked {
            Ok(field) => names.push(field.name().clone()),
            Err(problem) => problems.add(&column.place, problem),
        }
    }
    names
}
