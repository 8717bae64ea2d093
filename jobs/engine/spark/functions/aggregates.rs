//! Aggregates that count, add, collect or pick. Each can also stand over a window.

use std::sync::Arc;

use datafusion::functions_aggregate::{
    array_agg, bit_and_or_xor as bits, count, first_last, grouping,
};
use datafusion::functions_window::nth_value;
use datafusion::logical_expr::{AggregateUDF, Expr, WindowUDF};

use super::prelude::*;
use super::structs::struct_of;
use crate::base::spark_sql::{MOST_DIGITS, Span};
use crate::engine::aggregates;
use crate::engine::spark::planner::Clauses;

pub const FUNCTIONS: &[Function] = &[
    planned("count(any, any...)", count),
    sql("count_if(test boolean)", "count(nullif(test, false))"),
    planned("sum(N)", sum),
    planned("sum(daytime)", |planner, values| {
        of_counts(planner, "sum(x)", values)
    }),
    planned("sum(yearmonth)", |planner, values| {
        of_counts(planner, "sum(x)", values)
    }),
    planned("try_sum(any)", |planner, values| {
        match values[0].data_type.is_integer() {
            true => planner.sql(
                "try_cast(sum(cast(x as decimal(20,0))) as long)",
                [("x", values[0].clone())],
            ),
            false => planner.call("sum", values),
        }
    }),
    planned("avg(N)", mean),
    planned("avg(daytime)", |planner, values| {
        of_counts(
            planner,
            "bigint(round(avg(cast(x as decimal(20,0)))))",
            values,
        )
    }),
    planned("avg(yearmonth)", |planner, values| {
        of_counts(planner, "bigint(round(avg(x)))", values)
    }),
    alias("mean", "avg"),
    alias("try_avg", "avg"),
    planned("min(any)", |planner, values| {
        extreme(planner, "min", values)
    }),
    planned("max(any)", |planner, values| {
        extreme(planner, "max", values)
    }),
    planned("min_by(any, any)", |planner, values| {
        extreme_by(planner, "min", values)
    }),
    planned("max_by(any, any)", |planner, values| {
        extreme_by(planner, "max", values)
    }),
    planned("first(any, boolean...)", |planner, values| {
        at_end(
            planner,
            first_last::first_value_udaf(),
            nth_value::first_value_udwf(),
            values,
        )
    }),
    planned("last(any, boolean...)", |planner, values| {
        at_end(
            planner,
            first_last::last_value_udaf(),
            nth_value::last_value_udwf(),
            values,
        )
    }),
    alias("first_value", "first"),
    alias("any_value", "first"),
    alias("last_value", "last"),
    sql("bool_and(truth boolean)", "min(int(truth)) = 1"),
    sql("bool_or(truth boolean)", "max(int(truth)) = 1"),
    alias("every", "bool_and"),
    alias("any", "bool_or"),
    alias("some", "bool_or"),
    planned("bit_and(I)", |planner, values| {
        same_type(planner, bits::bit_and_udaf(), values)
    }),
    planned("bit_or(I)", |planner, values| {
        same_type(planner, bits::bit_or_udaf(), values)
    }),
    planned("bit_xor(I)", |planner, values| {
        same_type(planner, bits::bit_xor_udaf(), values)
    }),
    planned("collect_list(any)", |planner, values| {
        collect(planner, planner.clauses()?, values)
    }),
    alias("array_agg", "collect_list"),
    planned("collect_set(any)", collect_set),
    sql("listagg(text string)", "listagg(text, '')"),
    sql(
        "listagg(text string, separator string)",
        "if(size(collect_list(text)) = 0, null, array_join(collect_list(text), \
         coalesce(separator, '')))",
    ),
    alias("string_agg", "listagg"),
    planned("grouping(any)", |planner, keys| {
        grouping_bits(planner, keys, &SparkType::Byte)
    }),
    planned("grouping_id(any...)", |planner, keys| {
        grouping_bits(planner, keys, &SparkType::Long)
    }),
];

/// One of those that stand in for DataFusion's.
pub fn accurate(name: &str) -> PlanResult<Arc<AggregateUDF>> {
    let found = aggregates::all().find(|own| own.name() == name);
    Ok(found.ok_or_else(|| Error::bug(format!("no aggregate is named {name}")))?)
}

pub fn in_any_order(
    planner: &Planner,
    function: Arc<AggregateUDF>,
    values: Vec<Typed>,
    result: SparkType,
) -> PlanResult<Typed> {
    let arguments = values.into_iter().map(|value| value.expr).collect();
    Ok(Typed::new(
        planner
            .clauses()?
            .unordered()
            .aggregate(function, arguments)?,
        result,
    ))
}

fn same_type(
    planner: &Planner,
    function: Arc<AggregateUDF>,
    values: Vec<Typed>,
) -> PlanResult<Typed> {
    let result = values[0].data_type.clone();
    in_any_order(planner, function, values, result)
}

/// Of the rows in which no value is null.
fn count(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let mut clauses = planner.clauses()?.unordered();
    if values.len() > 1 {
        for value in &values {
            clauses = clauses.only(value.expr.clone().is_not_null());
        }
        let fields = values
            .into_iter()
            .enumerate()
            .map(|(index, value)| (index.to_string(), value));
        values = vec![struct_of(planner, fields.collect())?];
    }
    let mut value = values.remove(0);
    if clauses.is_distinct {
        value = planner.comparable(value)?;
        // DataFusion would keep each nested value with all the text of its batch.
        if value.data_type.is_nested() {
            clauses = clauses.only(value.expr.clone().is_not_null());
            value = planner.call("_key", vec![value])?;
        }
    }
    Ok(Typed::new(
        clauses.aggregate(count::count_udaf(), vec![value.expr])?,
        SparkType::Long,
    ))
}

fn sum(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let result = match values[0].data_type {
        SparkType::Decimal(precision, scale) => {
            let result = SparkType::Decimal((precision + 10).min(MOST_DIGITS), scale);
            return in_any_order(planner, accurate("sum")?, values, result);
        }
        SparkType::Float | SparkType::Double => SparkType::Double,
        _ => SparkType::Long,
    };
    same_type(
        planner,
        accurate("sum")?,
        vec![planner.cast(values.remove(0), &result)?],
    )
}

fn mean(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    if let SparkType::Decimal(precision, scale) = values[0].data_type {
        let result = SparkType::Decimal(
            (precision + 4).min(MOST_DIGITS),
            (scale + 4).min(MOST_DIGITS),
        );
        return in_any_order(planner, accurate("avg")?, values, result);
    }
    same_type(
        planner,
        accurate("avg")?,
        vec![planner.cast(values.remove(0), &SparkType::Double)?],
    )
}

/// An aggregate of intervals, as `body` of their months or microseconds.
fn of_counts(planner: &Planner, body: &str, values: Vec<Typed>) -> PlanResult<Typed> {
    let result = match &values[0].data_type {
        own if body.starts_with("sum") => own.clone(),
        SparkType::YearMonth(_) => SparkType::YearMonth(Span::YEAR_TO_MONTH),
        _ => SparkType::DayTime(Span::DAY_TO_SECOND),
    };
    let counts = planner.call("_count_of", values)?;
    planner.relabel(planner.sql(body, [("x", counts)])?, &result)
}

fn extreme(planner: &Planner, name: &str, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let value = planner.comparable(values.remove(0))?;
    if !value.data_type.is_nested() {
        return same_type(planner, accurate(name)?, vec![value]);
    }
    // DataFusion's would take a null inside a value for the greatest, and Spark for the least.
    match planner.clauses()?.window {
        Some(_) => planner.call(
            &format!("array_{name}"),
            vec![planner.call("_values", vec![value])?],
        ),
        None => extreme_by(planner, name, vec![value.clone(), value]),
    }
}

/// The value of the row whose key is the least or the greatest. A null key does not count.
fn extreme_by(planner: &Planner, name: &str, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let key = planner.comparable(values.remove(1))?;
    let value = values.remove(0);
    let mut clauses = planner.clauses()?.only(key.expr.clone().is_not_null());
    if clauses.window.is_some() {
        let pair = struct_of(planner, vec![("key".into(), key), ("value".into(), value)])?;
        let best = clauses
            .unordered()
            .aggregate(accurate(name)?, vec![pair.expr])?;
        return planner.field_at(Typed::new(best, pair.data_type), 1);
    }
    clauses.order = vec![key.expr.sort(name == "min", name == "min")];
    let best = clauses.aggregate(first_last::first_value_udaf(), vec![value.expr])?;
    Ok(Typed::new(best, value.data_type))
}

fn at_end(
    planner: &Planner,
    of_group: Arc<AggregateUDF>,
    of_window: Arc<WindowUDF>,
    mut values: Vec<Typed>,
) -> PlanResult<Typed> {
    let mut clauses = planner.clauses()?;
    let value = values.remove(0);
    clauses.ignores_nulls |= match &values[..] {
        [] => false,
        [flag] if flag.constant_truth().is_some() => flag.constant_truth() == Some(true),
        _ => return refused("whether nulls are ignored must be `true` or `false`"),
    };
    let picked = match clauses.window {
        Some(_) => clauses.over(of_window.into(), vec![value.expr])?,
        None => clauses.aggregate(of_group, vec![value.expr])?,
    };
    Ok(Typed::new(picked, value.data_type))
}

/// Without nulls, and empty for no rows.
pub fn collect(planner: &Planner, clauses: Clauses, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let value = values.remove(0);
    let mut clauses = clauses.only(value.expr.clone().is_not_null());
    clauses.ignores_nulls = false;
    // DataFusion can drop repeats or keep an order, but not both.
    let drops_later = !clauses.order.is_empty() && std::mem::take(&mut clauses.is_distinct);
    let is_unordered_set = clauses.is_distinct;

    let collected = clauses.aggregate(array_agg::array_agg_udaf(), vec![value.expr])?;
    let items = Typed::new(collected, SparkType::array(value.data_type));
    let body = match (drops_later, is_unordered_set) {
        (true, _) => "coalesce(array_distinct(items), array())",
        // Spark's order is that of a hash table. Sorted, a rerun gives the same.
        (_, true) => "coalesce(array_sort(items), array())",
        _ => "coalesce(items, array())",
    };
    planner.sql(body, [("items", items)])
}

fn collect_set(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    let mut clauses = planner.clauses()?.unordered();
    clauses.is_distinct = clauses.window.is_none();
    let items = collect(planner, clauses, values)?;
    planner.sql("array_sort(array_distinct(items))", [("items", items)])
}

fn grouping_bits(planner: &Planner, keys: Vec<Typed>, result: &SparkType) -> PlanResult<Typed> {
    let keys: Vec<Expr> = keys.into_iter().map(|key| key.expr).collect();
    let bits = planner
        .clauses()?
        .unordered()
        .aggregate(grouping::grouping_udaf(), keys)?;
    planner.cast(Typed::new(bits, SparkType::Int), result)
}
