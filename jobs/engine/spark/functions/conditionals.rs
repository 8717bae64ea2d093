//! Functions that choose among their arguments.

use arrow::array::new_empty_array;
use arrow::datatypes::DataType;
use datafusion::logical_expr::{Case, Expr, cast};

use super::prelude::*;

pub const FUNCTIONS: &[Function] = &[
    planned("case(any, any, any...)", case),
    planned("if(boolean, any, any)", case),
    alias("iff", "if"),
    planned("coalesce(any, any...)", coalesce),
    planned("nvl(any, any)", coalesce),
    alias("ifnull", "nvl"),
    sql(
        "nvl2(value any, a any, b any)",
        "if(isnotnull(value), a, b)",
    ),
    sql("nullif(a any, b any)", "if(a = b, null, a)"),
    sql("nullifzero(value any)", "nullif(value, 0)"),
    sql("zeroifnull(value any)", "coalesce(value, 0)"),
    sql("nanvl(a double, b double)", "if(isnan(a), b, a)"),
    sql("nanvl(a float!, b float!)", "if(isnan(a), b, a)"),
    planned("decode(any, any, any, any...)", decode),
    planned("greatest(T, T, T...)", |planner, values| {
        extreme(planner, "array_max", values)
    }),
    planned("least(T, T, T...)", |planner, values| {
        extreme(planner, "array_min", values)
    }),
    kernel("raise_error(string) -> void", raise_error),
    sql(
        "assert_true(test boolean)",
        "assert_true(test, 'the condition of assert_true is not true')",
    ),
    sql(
        "assert_true(test boolean, message string)",
        "if(test, null, raise_error(message))",
    ),
];

/// Takes each condition and its value, and then any `else`.
fn case(planner: &Planner, arguments: Vec<Typed>) -> PlanResult<Typed> {
    let mut conditions = Vec::new();
    let mut values = Vec::new();
    for pair in arguments.chunks(2) {
        if let [condition, _] = pair {
            conditions.push(planner.as_condition(condition.clone())?.expr);
        }
        values.extend(pair.last().cloned());
    }

    let values = planner.unify(values, "the values to choose from")?;
    let data_type = values[0].data_type.clone();
    let exprs = values.into_iter().map(|value| value.expr).collect();
    let choice = match data_type {
        SparkType::Boolean => choice_of_truths(conditions, exprs),
        _ => choice(conditions, exprs),
    };
    Ok(Typed::new(choice, data_type))
}

/// There is one value more than conditions if there is an `else`.
fn choice(conditions: Vec<Expr>, values: Vec<Expr>) -> Expr {
    let mut values = values.into_iter().map(Box::new);
    let branches = conditions
        .into_iter()
        .map(Box::new)
        .zip(values.by_ref())
        .collect();
    Expr::Case(Case::new(None, branches, values.next()))
}

/// By way of numbers: the optimiser would make `and` and `or` of a choice of booleans, and then
/// work out a branch for rows that do not reach it.
pub fn choice_of_truths(conditions: Vec<Expr>, truths: Vec<Expr>) -> Expr {
    let numbers = truths.into_iter().map(|truth| cast(truth, DataType::Int8));
    cast(choice(conditions, numbers.collect()), DataType::Boolean)
}

fn coalesce(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let last = values.remove(values.len() - 1);
    if values.is_empty() {
        return Ok(last);
    }
    let mut arguments = Vec::new();
    for value in values {
        arguments.extend([Typed::condition(value.expr.clone().is_not_null()), value]);
    }
    arguments.push(last);
    case(planner, arguments)
}

/// `decode(value, search, result, ..., default)`, in which a null finds a null.
fn decode(planner: &Planner, mut arguments: Vec<Typed>) -> PlanResult<Typed> {
    let value = arguments.remove(0);
    for pair in arguments.chunks_exact_mut(2) {
        pair[0] = planner.call("<=>", vec![value.clone(), pair[0].clone()])?;
    }
    case(planner, arguments)
}

fn extreme(planner: &Planner, of_array: &str, values: Vec<Typed>) -> PlanResult<Typed> {
    planner.call(of_array, vec![planner.call("array", values)?])
}

fn raise_error(batch: &Batch) -> Result<ArrayRef> {
    match batch.rows {
        0 => Ok(new_empty_array(&batch.result_type())),
        _ => Err(Error::usage(
            batch.reader(0)?.get(0).unwrap_or("raise_error was called"),
        )),
    }
}
