//! Comparisons, `and`, `or` and `in`.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNode;
use datafusion::functions::core::expr_fn::nullif;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};

use super::conditionals::choice_of_truths;
use super::prelude::*;
use crate::engine::spark::kernels::nested::{order_keys, with_normal_floats};
use crate::engine::spark::planner::guards::can_fail;

pub const FUNCTIONS: &[Function] = &[
    planned("=(any, any)", |planner, pair| {
        compare(planner, Operator::Eq, pair)
    }),
    planned("<(any, any)", |planner, pair| {
        compare(planner, Operator::Lt, pair)
    }),
    planned("<=(any, any)", |planner, pair| {
        compare(planner, Operator::LtEq, pair)
    }),
    planned(">(any, any)", |planner, pair| {
        compare(planner, Operator::Gt, pair)
    }),
    planned(">=(any, any)", |planner, pair| {
        compare(planner, Operator::GtEq, pair)
    }),
    planned("<=>(any, any)", |planner, pair| {
        compare(planner, Operator::IsNotDistinctFrom, pair)
    }),
    alias("equal_null", "<=>"),
    sql(
        "between(value any, low any, high any)",
        "value >= low and value <= high",
    ),
    planned("in(any, any, any...)", is_in),
    planned("and(boolean, boolean...)", |_, terms| {
        chain(Operator::And, terms)
    }),
    planned("or(boolean, boolean...)", |_, terms| {
        chain(Operator::Or, terms)
    }),
    from_syntax("not(any)", |planner, written| planner.negation(&written[0])),
    planned("_not(boolean)", |_, values| {
        Ok(Typed::condition(!values[0].expr.clone()))
    }),
    planned("isnull(any)", |_, values| {
        Ok(Typed::condition(values[0].expr.clone().is_null()))
    }),
    planned("isnotnull(any)", |_, values| {
        Ok(Typed::condition(values[0].expr.clone().is_not_null()))
    }),
    kernel("isnan(double) -> boolean", |batch| {
        batch.map1(|x: Option<f64>| x.is_some_and(f64::is_nan))
    }),
    kernel("_key(any) -> binary", |batch| {
        Ok(Arc::new(order_keys(&batch.array(0)?)?.try_into_binary()?))
    }),
    kernel("_normal(T) -> T", |batch| {
        with_normal_floats(&batch.array(0)?)
    }),
];

const MOST_GUARDS: usize = 16;
/// The optimiser takes a filter apart at each `and`, and compares the parts in pairs.
const MOST_OPEN_TERMS: usize = 128;

fn comparable(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Vec<Expr>> {
    // Structs are compared by the places of their fields, whatever the names.
    if let SparkType::Struct(leading) = values[0].data_type.clone() {
        for value in &mut values[1..] {
            if let SparkType::Struct(own) = &value.data_type
                && own.len() == leading.len()
            {
                let fields = leading
                    .iter()
                    .zip(own)
                    .map(|(lead, own)| (lead.0.clone(), own.1.clone()));
                *value = planner.cast(value.clone(), &SparkType::Struct(fields.collect()))?;
            }
        }
    }
    let values = planner.unify(values, "the values that are compared")?;
    values
        .into_iter()
        .map(|value| Ok(planner.comparable(value)?.expr))
        .collect()
}

fn compare(planner: &Planner, operator: Operator, pair: Vec<Typed>) -> PlanResult<Typed> {
    if pair.iter().all(|value| value.data_type == SparkType::Void) {
        let both_null = (operator == Operator::IsNotDistinctFrom).then_some(true);
        return Ok(Typed::condition(lit(ScalarValue::Boolean(both_null))));
    }
    let mut pair = comparable(planner, pair)?;
    if operator == Operator::IsNotDistinctFrom && pair.iter().all(Expr::any_column_refs) {
        return planner
            .same_values(pair.remove(0), pair.remove(0))
            .map(Typed::condition);
    }
    Ok(Typed::condition(binary_expr(
        pair.remove(0),
        operator,
        pair.remove(0),
    )))
}

fn is_in(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    if values[0].data_type == SparkType::Void {
        return planner.cast(Typed::null(), &SparkType::Boolean);
    }
    let is_nested = values[0].data_type.is_nested();
    let mut listed = comparable(planner, values)?;
    let value = listed.remove(0);
    if is_nested {
        let tests = listed.into_iter().map(|other| value.clone().eq(other));
        return Ok(Typed::condition(balanced(
            Operator::Or,
            &tests.collect::<Vec<_>>(),
        )));
    }
    Ok(Typed::condition(value.in_list(listed, false)))
}

/// Spark stops at the first term that decides a row, so `n <> 0 and 1 / n > 2` cannot fail.
/// DataFusion may work out any term for any row, so a term that can fail repeats those before it.
fn chain(operator: Operator, terms: Vec<Typed>) -> PlanResult<Typed> {
    let decisive = operator == Operator::Or;
    let mut guards: Vec<Expr> = Vec::new();
    let mut guarded = Vec::new();
    for Typed { expr: term, .. } in terms {
        let may_move = !stays_plain(&term)?;
        guarded.push(if may_move && !guards.is_empty() && can_fail(&term)? {
            let is_decided = binary_expr(
                balanced(operator, &guards),
                Operator::IsNotDistinctFrom,
                lit(decisive),
            );
            choice_of_truths(vec![is_decided], vec![lit(decisive), term.clone()])
        } else {
            term.clone()
        });
        if may_move && guards.len() < MOST_GUARDS {
            guards.push(term);
        }
    }

    if guarded.len() > MOST_OPEN_TERMS {
        let rest = balanced(operator, &guarded.split_off(MOST_OPEN_TERMS));
        guarded.push(nullif(rest, lit(ScalarValue::Boolean(None))));
    }
    Ok(Typed::condition(balanced(operator, &guarded)))
}

/// A join's keys and a subquery must stay in plain view, and a random value must not be drawn
/// twice.
fn stays_plain(term: &Expr) -> PlanResult<bool> {
    let is_join_key = matches!(term, Expr::BinaryExpr(test)
        if matches!(test.op, Operator::Eq | Operator::IsNotDistinctFrom)
            && test.left.any_column_refs()
            && test.right.any_column_refs());
    let has_subquery = term.exists(|part| {
        Ok(matches!(
            part,
            Expr::Exists(_) | Expr::InSubquery(_) | Expr::ScalarSubquery(_)
        ))
    })?;
    Ok(is_join_key || has_subquery || term.contains_outer() || term.is_volatile())
}

fn balanced(operator: Operator, terms: &[Expr]) -> Expr {
    if let [only] = terms {
        return only.clone();
    }
    let (left, right) = terms.split_at(terms.len() / 2);
    binary_expr(
        balanced(operator, left),
        operator,
        balanced(operator, right),
    )
}
