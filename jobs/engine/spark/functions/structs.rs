//! Functions that make structs, and take their fields.

use super::prelude::*;
use crate::base::spark_sql::tree::Expr;
use crate::engine::spark::kernels::nested::{field_of, structs_of, with_items};

pub const FUNCTIONS: &[Function] = &[
    from_syntax("struct(any...)", written_struct),
    alias("()", "struct"),
    planned("named_struct(any...)", named_struct),
    from_syntax("arrays_zip(any, any...)", arrays_zip),
    kernel("_struct(any...)", |batch| {
        let fields = (0..batch.arrays.len()).map(|index| batch.array(index));
        structs_of(
            &batch.result_type(),
            fields.collect::<Result<_>>()?,
            None,
            batch.rows,
        )
    }),
    kernel("_field(any, int)", field),
    planned("[](any, any)", bracketed_field),
];

pub fn struct_of(planner: &Planner, fields: Vec<(String, Typed)>) -> PlanResult<Typed> {
    let types = fields
        .iter()
        .map(|(name, value)| (name.clone(), value.data_type.clone()));
    let result = SparkType::Struct(types.collect());
    planner.run(
        "_struct",
        fields.into_iter().map(|(_, value)| value).collect(),
        result,
    )
}

/// A column or a field gives its name to what is made of it.
fn written_name(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Name(path) => path.last().cloned(),
        Expr::Field(_, name) | Expr::Named(_, name) => Some(name.clone()),
        _ => None,
    }
}

fn written_struct(planner: &Planner, arguments: &[Expr]) -> PlanResult<Typed> {
    let mut fields = Vec::new();
    for argument in arguments {
        let name = written_name(argument).unwrap_or(format!("col{}", fields.len() + 1));
        match argument {
            Expr::Star { qualifier, except } => {
                let columns = planner.star(qualifier, except)?;
                fields.extend(
                    columns
                        .into_iter()
                        .map(|column| (column.name, column.value)),
                );
            }
            Expr::Named(value, _) => fields.push((name, planner.expression(value)?)),
            _ => fields.push((name, planner.expression(argument)?)),
        }
    }
    struct_of(planner, fields)
}

fn named_struct(planner: &Planner, arguments: Vec<Typed>) -> PlanResult<Typed> {
    let mut fields = Vec::new();
    for pair in arguments.chunks(2) {
        let Some((name, value)) = pair[0].constant_text().zip(pair.get(1)) else {
            return refused("named_struct takes a constant name before each value");
        };
        fields.push((name.into(), value.clone()));
    }
    struct_of(planner, fields)
}

pub fn zipped(planner: &Planner, arrays: Vec<(String, Typed)>) -> PlanResult<Typed> {
    let mut fields = Vec::new();
    let mut values = Vec::new();
    for (name, array) in arrays {
        let item = array.data_type.item().clone();
        values.push(planner.cast(array, &SparkType::array(item.clone()))?);
        fields.push((name, item));
    }
    planner.run("_zip", values, SparkType::array(SparkType::Struct(fields)))
}

fn arrays_zip(planner: &Planner, arguments: &[Expr]) -> PlanResult<Typed> {
    let mut arrays = Vec::new();
    for (index, argument) in arguments.iter().enumerate() {
        let name = written_name(argument).unwrap_or(index.to_string());
        arrays.push((name, planner.expression(argument)?));
    }
    zipped(planner, arrays)
}

fn field(batch: &Batch) -> Result<ArrayRef> {
    let index = batch.reader::<i64>(1)?.get(0).unwrap_or_default() as usize;
    let holders = batch.array(0)?;
    match holders.as_list_opt() {
        Some(lists) => with_items(lists, field_of(lists.values(), index)?),
        None => field_of(&holders, index),
    }
}

/// `[]` on an array, a map or a struct.
fn bracketed_field(planner: &Planner, pair: Vec<Typed>) -> PlanResult<Typed> {
    match (&pair[0].data_type, pair[1].constant_text()) {
        (SparkType::Map(..), _) => planner.call("element_at", pair),
        (SparkType::Array(item), Some(name)) if matches!(**item, SparkType::Struct(_)) => {
            planner.field(pair[0].clone(), name)
        }
        (SparkType::Array(_) | SparkType::Void, _) => planner.call("_index", pair),
        (_, Some(name)) => planner.field(pair[0].clone(), name),
        (other, None) => mistyped(format!("a {other} has no items for `[]`")),
    }
}
