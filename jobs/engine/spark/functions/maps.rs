//! Functions of maps, which keep their entries in the order in which they were made.

use std::collections::HashSet;

use arrow::compute::{is_null, nullif, or};

use super::prelude::*;
use super::structs::zipped;
use crate::engine::spark::kernels::nested::{
    compact, entries, maps_of, order_keys, span, with_items,
};

pub const FUNCTIONS: &[Function] = &[
    planned("map(any...)", map),
    kernel(
        "map_from_arrays(array<T>, array<V>) -> map<T,V>",
        from_arrays,
    ),
    kernel("map_keys(map<T,any>) -> array<T>", |batch| side(batch, 0)),
    kernel("map_values(map<any,V>) -> array<V>", |batch| side(batch, 1)),
    planned("map_entries(map<any,any>)", |planner, values| {
        let keys = planner.call("map_keys", values.clone())?;
        zipped(
            planner,
            vec![
                ("key".into(), keys),
                ("value".into(), planner.call("map_values", values)?),
            ],
        )
    }),
    planned("map_from_entries(array<any>)", from_entries),
    planned("map_concat(map<T,V>, map<T,V>...)", concat),
    sql("size(entries map<any,any>)", "size(map_keys(entries))"),
    sql(
        "map_contains_key(entries map<T,any>, key T)",
        "array_contains(map_keys(entries), key)",
    ),
    planned("element_at(map<any,any>, any)", value_at),
    planned("try_element_at(map<any,any>, any)", value_at),
    sql("str_to_map(text string!)", "str_to_map(text, ',')"),
    sql(
        "str_to_map(text string!, pairs string!)",
        "str_to_map(text, pairs, ':')",
    ),
    sql(
        "str_to_map(text string!, pairs string!, parts string!)",
        "map_from_entries(transform(split(text, pairs), pair -> (split(pair, parts, 2)[0], \
         get(split(pair, parts, 2), 1))))",
    ),
];

fn map(planner: &Planner, arguments: Vec<Typed>) -> PlanResult<Typed> {
    if arguments.len() % 2 == 1 {
        return refused("map takes a value after each key");
    }
    let side = |skipped| {
        planner.call(
            "array",
            arguments.iter().skip(skipped).step_by(2).cloned().collect(),
        )
    };
    planner.call("map_from_arrays", vec![side(0)?, side(1)?])
}

fn side(batch: &Batch, index: usize) -> Result<ArrayRef> {
    let lists = entries(&batch.array(0)?)?;
    with_items(&lists, lists.values().as_struct().column(index).clone())
}

fn from_arrays(batch: &Batch) -> Result<ArrayRef> {
    let pair = [batch.array(0)?, batch.array(1)?];
    let either_null = or(&is_null(&pair[0])?, &is_null(&pair[1])?)?;
    let keys = compact(nullif(&pair[0], &either_null)?.as_list())?;
    let values = compact(nullif(&pair[1], &either_null)?.as_list())?;
    if !keys.offsets().lengths().eq(values.offsets().lengths()) {
        return Err(Error::usage("a map needs as many values as keys"));
    }

    let key_bytes = order_keys(keys.values())?;
    let mut seen = HashSet::new();
    for row in 0..batch.rows {
        seen.clear();
        if !span(&keys, row)
            .unwrap_or_default()
            .all(|place| seen.insert(key_bytes.row(place)))
        {
            return Err(Error::usage("a map cannot hold a key twice"));
        }
    }
    maps_of(&keys, keys.values().clone(), values.values().clone())
}

fn from_entries(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    if !matches!(values[0].data_type.item(), SparkType::Struct(fields) if fields.len() == 2) {
        return mistyped("map_from_entries takes an array of structs with two fields");
    }
    let pairs = planner.sql(
        "if(size(array_compact(pairs)) = size(pairs), pairs, null)",
        [("pairs", values.remove(0))],
    )?;
    planner.call(
        "map_from_arrays",
        vec![
            planner.field_at(pairs.clone(), 0)?,
            planner.field_at(pairs, 1)?,
        ],
    )
}

fn concat(planner: &Planner, maps: Vec<Typed>) -> PlanResult<Typed> {
    let side = |name| {
        let arrays = maps.iter().map(|map| planner.call(name, vec![map.clone()]));
        planner.call("concat", arrays.collect::<PlanResult<_>>()?)
    };
    planner.call(
        "map_from_arrays",
        vec![side("map_keys")?, side("map_values")?],
    )
}

/// Null for a key that the map lacks.
fn value_at(planner: &Planner, mut pair: Vec<Typed>) -> PlanResult<Typed> {
    if let SparkType::Map(key, _) = &pair[0].data_type
        && (**key == SparkType::Text || pair[1].data_type == SparkType::Text)
        && **key != SparkType::Void
    {
        pair[1] = planner.cast(pair[1].clone(), key)?;
    }
    let body = "get(map_values(entries), array_position(map_keys(entries), key) - 1)";
    planner.sql(body, ["entries", "key"].into_iter().zip(pair))
}
