//! Functions that take a lambda. Each applies it to all items, and goes on from the results.

use std::sync::Arc;

use super::prelude::*;
use super::structs::zipped;
use crate::base::spark_sql::tree::Expr;
use crate::engine::spark::kernels::nested::{compact, gather, span};
use crate::engine::spark::planner::lambdas::LambdaUse;

pub const FUNCTIONS: &[Function] = &[
    from_syntax("transform(any, any)", |planner, written| {
        on_items(planner, written, "results")
    }),
    from_syntax("filter(any, any)", |planner, written| {
        on_items(planner, written, "_keep(items, results)")
    }),
    from_syntax("exists(any, any)", |planner, written| {
        on_items(planner, written, "array_contains(results, true)")
    }),
    from_syntax("forall(any, any)", |planner, written| {
        on_items(planner, written, "not array_contains(results, false)")
    }),
    from_syntax("aggregate(any, any, any, any...)", aggregate),
    alias("reduce", "aggregate"),
    from_syntax("zip_with(any, any, any)", zip_with),
    from_syntax("array_sort(any, any)", sort_with),
    from_syntax("transform_keys(any, any)", |planner, written| {
        on_entries(planner, written, "map_from_arrays(results, items)")
    }),
    from_syntax("transform_values(any, any)", |planner, written| {
        on_entries(planner, written, "map_from_arrays(keys, results)")
    }),
    from_syntax("map_filter(any, any)", |planner, written| {
        on_entries(
            planner,
            written,
            "map_from_arrays(_keep(keys, results), _keep(items, results))",
        )
    }),
    from_syntax("map_zip_with(any, any, any)", map_zip_with),
    sql("_as_array(items array<T>)", "items"),
    kernel("_keep(array<T>, array<boolean>) -> array<T>", keep),
];

fn array_argument(planner: &Planner, written: &Expr) -> PlanResult<Typed> {
    planner.call("_as_array", vec![planner.expression(written)?])
}

/// `body` may use the `items` and the lambda's `results`. A second parameter is the place from 0.
fn on_items(planner: &Planner, written: &[Expr], body: &str) -> PlanResult<Typed> {
    let items = array_argument(planner, &written[0])?;
    let mut arrays = vec![items.clone()];
    if matches!(&written[1], Expr::Lambda(lambda) if lambda.parameters.len() == 2) {
        arrays.push(planner.call("_places", vec![items.clone()])?);
    }
    let results = planner.apply_lambda(LambdaUse::Map, &written[1], arrays)?;
    planner.sql(body, [("items", items), ("results", results)])
}

/// `body` may use the `keys`, the values as `items`, and the lambda's `results`.
fn on_entries(planner: &Planner, written: &[Expr], body: &str) -> PlanResult<Typed> {
    let map = planner.expression(&written[0])?;
    let keys = planner.call("map_keys", vec![map.clone()])?;
    let items = planner.call("map_values", vec![map])?;
    let results = planner.apply_lambda(
        LambdaUse::Map,
        &written[1],
        vec![keys.clone(), items.clone()],
    )?;
    planner.sql(
        body,
        [("keys", keys), ("items", items), ("results", results)],
    )
}

fn aggregate(planner: &Planner, written: &[Expr]) -> PlanResult<Typed> {
    let items = array_argument(planner, &written[0])?;
    let first = planner.expression(&written[1])?;
    let total = planner.apply_lambda(LambdaUse::Fold, &written[2], vec![first, items.clone()])?;
    let finish = match &written[3..] {
        [] => return Ok(total),
        [finish] => finish,
        _ => return refused("aggregate takes an array, a first value, and one or two lambdas"),
    };

    let totals = planner.sql(
        "if(isnull(items), null, array(total))",
        [("items", items), ("total", total)],
    )?;
    let finished = planner.apply_lambda(LambdaUse::Map, finish, vec![totals])?;
    planner.call("get", vec![finished, Typed::int(0)])
}

fn zip_with(planner: &Planner, written: &[Expr]) -> PlanResult<Typed> {
    let left = ("left".into(), array_argument(planner, &written[0])?);
    let right = ("right".into(), array_argument(planner, &written[1])?);
    let pairs = zipped(planner, vec![left, right])?;
    let sides = vec![
        planner.field_at(pairs.clone(), 0)?,
        planner.field_at(pairs, 1)?,
    ];
    planner.apply_lambda(LambdaUse::Map, &written[2], sides)
}

fn map_zip_with(planner: &Planner, written: &[Expr]) -> PlanResult<Typed> {
    let maps = [
        ("a", planner.expression(&written[0])?),
        ("b", planner.expression(&written[1])?),
    ];
    let keys = planner.sql("array_union(map_keys(a), map_keys(b))", maps.clone())?;
    let mut arrays = vec![keys.clone()];
    for (_, map) in maps {
        arrays.push(planner.sql(
            "transform(keys, key -> entries[key])",
            [("keys", keys.clone()), ("entries", map)],
        )?);
    }
    let values = planner.apply_lambda(LambdaUse::Map, &written[2], arrays)?;
    planner.call("map_from_arrays", vec![keys, values])
}

/// Compares every pair, and sorts by how many items each is greater than.
fn sort_with(planner: &Planner, written: &[Expr]) -> PlanResult<Typed> {
    let items = ("items", array_argument(planner, &written[0])?);
    let lefts = planner.sql(
        "flatten(transform(items, item -> array_repeat(item, size(items))))",
        [items.clone()],
    )?;
    let rights = planner.sql("flatten(array_repeat(items, size(items)))", [items.clone()])?;
    let signs = planner.apply_lambda(LambdaUse::Map, &written[1], vec![lefts, rights])?;
    let body = "_sort_by(items, transform(items, (item, place) ->
        size(filter(slice(signs, place * size(items) + 1, size(items)), sign -> sign > 0))), true)";
    planner.sql(body, [items, ("signs", signs)])
}

fn keep(batch: &Batch) -> Result<ArrayRef> {
    let items = compact(batch.array(0)?.as_list())?;
    let verdicts = compact(batch.array(1)?.as_list())?;
    let verdicts = verdicts.values().as_boolean();
    let is_kept = |place: &usize| verdicts.is_valid(*place) && verdicts.value(*place);
    let kept = gather(items.values(), batch.rows, |row| {
        Ok(span(&items, row).map(|places| places.filter(is_kept).map(Some)))
    })?;
    Ok(Arc::new(kept))
}
