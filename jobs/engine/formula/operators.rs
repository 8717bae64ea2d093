//! Replaces DataFusion's operators in a formula with stricter or faster ones.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};
use chrono_tz::Tz;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{
    Between, BinaryExpr, Expr, ExprSchemable, Operator, binary_expr, cast,
};
use datafusion::physical_expr::{PhysicalExpr, expressions};

use crate::engine::functions::SqlFunction;
use crate::engine::functions::calendar::{LocalDate, LocalHour, WallClock};
use crate::engine::functions::numbers::{Compare, Comparison, NonZero};

/// The types of `expr` must have been coerced.
pub fn with_our_operators(expr: Expr, schema: &DFSchema) -> PlanResult<Expr> {
    let replace = |part: Expr| {
        let ours = replacement(&part, schema)?;
        Ok(Transformed::yes(ours.unwrap_or(part)))
    };
    expr.transform_up(replace).data()
}

/// DataFusion reads text that is compared with `20` as a whole number, and so fails on `20.5`.
pub fn with_text_as_doubles(expr: Expr, schema: &DFSchema) -> PlanResult<Expr> {
    let read_as_double = |mut part: Expr| {
        let mut peers = compared_values(&mut part);
        if peers.iter().any(|peer| is_small_integer(peer)) {
            peers.retain(|peer| peer.get_type(schema).is_ok_and(|own| own.is_string()));
            for text in peers {
                *text = cast(std::mem::take(text), DataType::Float64);
            }
        }
        Ok(Transformed::yes(part))
    };
    expr.transform_up(read_as_double).data()
}

fn compared_values(expr: &mut Expr) -> Vec<&mut Expr> {
    use Operator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq,
            right,
        }) => vec![left, right],
        Expr::Between(range) => vec![&mut range.expr, &mut range.low, &mut range.high],
        _ => Vec::new(),
    }
}

/// No rounding to a double can carry another number past it.
fn is_small_integer(expr: &Expr) -> bool {
    let is_exact = |number: &i64| number.unsigned_abs() < 1 << 53;
    matches!(expr.as_literal(), Some(ScalarValue::Int64(Some(number))) if is_exact(number))
}

pub fn with_overflow_checks(expr: Arc<dyn PhysicalExpr>) -> PlanResult<Arc<dyn PhysicalExpr>> {
    expr.transform_up(|part| Ok(failing_on_overflow(part)))
        .data()
}

fn failing_on_overflow(expr: Arc<dyn PhysicalExpr>) -> Transformed<Arc<dyn PhysicalExpr>> {
    match expr.downcast_ref::<expressions::BinaryExpr>() {
        Some(binary) => Transformed::yes(Arc::new(binary.clone().with_fail_on_overflow(true))),
        None => Transformed::no(expr),
    }
}

fn replacement(expr: &Expr, schema: &DFSchema) -> PlanResult<Option<Expr>> {
    let is_float = |expr: &Expr| expr.get_type(schema).is_ok_and(|own| own.is_floating());
    Ok(match expr {
        Expr::BinaryExpr(binary) if is_float(&binary.left) && is_float(&binary.right) => {
            float_operator(binary)
        }
        Expr::Between(range) if is_float(&range.expr) => Some(float_range(range)),
        Expr::InList(list) if is_float(&list.expr) => {
            let is_not_nan = compare(Comparison::Equal, &list.expr, &list.expr);
            Some(expr.clone().and(is_not_nan))
        }
        // Arrow searches the zone tables for every row; ours remember the offsets.
        Expr::Cast(cast) if expr.get_type(schema)? == DataType::Date32 => {
            local_date(&cast.expr, schema)
        }
        Expr::ScalarFunction(call) if call.name() == "date_part" => local_date_part(call, schema),
        _ => None,
    })
}

fn compare(comparison: Comparison, left: &Expr, right: &Expr) -> Expr {
    Compare(comparison).call(vec![left.clone(), right.clone()])
}

fn float_operator(BinaryExpr { left, op, right }: &BinaryExpr) -> Option<Expr> {
    let comparison = match op {
        Operator::Eq => Comparison::Equal,
        Operator::NotEq => Comparison::NotEqual,
        Operator::Lt => Comparison::Less,
        Operator::LtEq => Comparison::AtMost,
        Operator::Gt => Comparison::Greater,
        Operator::GtEq => Comparison::AtLeast,
        Operator::Divide | Operator::Modulo => {
            let divisor = NonZero.call(vec![*right.clone()]);
            return Some(binary_expr(*left.clone(), *op, divisor));
        }
        _ => return None,
    };
    Some(compare(comparison, left, right))
}

fn float_range(range: &Between) -> Expr {
    let Between {
        expr: value,
        low,
        high,
        negated,
    } = range;
    if *negated {
        compare(Comparison::Less, value, low).or(compare(Comparison::Greater, value, high))
    } else {
        compare(Comparison::AtLeast, value, low).and(compare(Comparison::AtMost, value, high))
    }
}

fn local_date(time: &Expr, schema: &DFSchema) -> Option<Expr> {
    let zone = named_zone(time, schema)?;
    Some(LocalDate(zone).call(vec![time.clone()]))
}

fn local_date_part(call: &ScalarFunction, schema: &DFSchema) -> Option<Expr> {
    let [part @ Expr::Literal(part_name, _), time] = &call.args[..] else {
        return None;
    };
    let zone = named_zone(time, schema)?;
    match part_name.to_string().to_lowercase().as_str() {
        "hour" => Some(LocalHour(zone).call(vec![time.clone()])),
        "year" | "quarter" | "month" | "week" | "day" | "dow" | "isodow" | "doy" | "minute" => {
            let wall_clock = WallClock(zone).call(vec![time.clone()]);
            Some(call.func.call(vec![part.clone(), wall_clock]))
        }
        _ => None,
    }
}

/// The zone of an instant in microseconds, unless it is a fixed offset.
fn named_zone(time: &Expr, schema: &DFSchema) -> Option<Tz> {
    match time.get_type(schema) {
        Ok(DataType::Timestamp(TimeUnit::Microsecond, Some(zone))) => zone.parse().ok(),
        _ => None,
    }
}
