//! Functions that make rows. Each gives an array of structs, whose fields are the new columns.

use super::prelude::*;
use super::structs::{struct_of, zipped};

pub const FUNCTIONS: &[Function] = &[
    planned("explode(any)", |planner, values| {
        explode(planner, &values[0], false)
    }),
    planned("posexplode(any)", |planner, values| {
        explode(planner, &values[0], true)
    }),
    sql("inline(rows array<T>)", "rows"),
    alias("explode_outer", "explode"),
    alias("posexplode_outer", "posexplode"),
    alias("inline_outer", "inline"),
    planned("stack(int, any, any...)", stack),
    planned("json_tuple(string, string, string...)", json_tuple),
    planned("range(long, long...)", range),
];

fn explode(planner: &Planner, collection: &Typed, has_places: bool) -> PlanResult<Typed> {
    let of_it = |function| planner.call(function, vec![collection.clone()]);
    let mut columns = match collection.data_type {
        SparkType::Map(..) => vec![
            ("key".into(), of_it("map_keys")?),
            ("value".into(), of_it("map_values")?),
        ],
        SparkType::Array(_) | SparkType::Void => vec![("col".into(), of_it("_as_array")?)],
        ref other => {
            return mistyped(format!(
                "explode takes an array or a map, not a {other}; for JSON text, write \
                 explode(from_json(column, 'array<string>'))"
            ));
        }
    };
    if has_places {
        let places = planner.call("_places", vec![columns[0].1.clone()])?;
        columns.insert(0, ("pos".into(), places));
    }
    zipped(planner, columns)
}

fn numbered_struct(
    planner: &Planner,
    prefix: &str,
    values: impl Iterator<Item = Typed>,
) -> PlanResult<Typed> {
    let fields = values
        .enumerate()
        .map(|(index, value)| (format!("{prefix}{index}"), value));
    struct_of(planner, fields.collect())
}

/// The values fill so many rows, and nulls fill what is left.
fn stack(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let Some(row_count @ 1..=10_000) = values.remove(0).constant_integer() else {
        return refused("stack takes a constant number of rows first, from 1 to 10,000");
    };
    let width = values.len().div_ceil(row_count as usize);
    values.resize(width * row_count as usize, Typed::null());
    let rows = values
        .chunks(width)
        .map(|row| numbered_struct(planner, "col", row.iter().cloned()));
    planner.call("array", rows.collect::<PlanResult<_>>()?)
}

fn json_tuple(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let text = values.remove(0);
    let fields = values
        .into_iter()
        .map(|name| planner.call("_json_field", vec![text.clone(), name]));
    let fields: Vec<Typed> = fields.collect::<PlanResult<_>>()?;
    planner.call(
        "array",
        vec![numbered_struct(planner, "c", fields.into_iter())?],
    )
}

/// The end is left out. A fourth argument, Spark's number of partitions, changes no row.
fn range(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    if values.len() == 1 {
        values.insert(0, Typed::long(0));
    }
    values.push(Typed::long(1));
    let body = "if(sign(stop - start) = sign(step), sequence(start, stop - bigint(sign(step)), step), array())";
    let numbers = planner.sql(body, ["start", "stop", "step"].into_iter().zip(values))?;
    zipped(planner, vec![("id".into(), numbers)])
}
