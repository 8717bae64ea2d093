//! Mistakes that DataFusion would plan, and then blame on each row or answer wrongly.

use arrow::array::timezone::Tz as ArrowZone;
use arrow::compute::DatePart;
use arrow::compute::kernels::cast_utils::IntervalUnit;
use arrow::datatypes::DataType;
use chrono::format::StrftimeItems;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};

use super::refusal::RefusedSql;
use crate::base::dialect::TRY_SPARK;
use crate::base::text::{shown, unknown};

pub fn plan(plan: &LogicalPlan) -> PlanResult<()> {
    plan.apply_with_subqueries(|node| node.apply_expressions(check_parts))?;
    Ok(())
}

pub fn expression(expr: &Expr) -> PlanResult<()> {
    check_parts(expr)?;
    Ok(())
}

fn check_parts(expr: &Expr) -> PlanResult<TreeNodeRecursion> {
    expr.apply(|part| match mistake_in(part) {
        Some(mistake) => Err(RefusedSql(mistake).into()),
        None => Ok(TreeNodeRecursion::Continue),
    })
}

pub fn literal_text(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}

fn mistake_in(expr: &Expr) -> Option<String> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { op, right, .. }) => operator_mistake(*op, right),
        Expr::Cast(cast) => match cast.field.data_type() {
            DataType::Timestamp(_, Some(zone)) => zone_mistake(zone),
            _ => None,
        },
        Expr::ScalarFunction(call) => call_mistake(call.name(), &call.args),
        _ => None,
    }
}

fn call_mistake(function: &str, arguments: &[Expr]) -> Option<String> {
    match (function, arguments) {
        ("to_char", [_, pattern]) => to_char_mistake(literal_text(pattern)?),
        (_, [_, patterns @ ..]) if is_time_parser(function) => patterns
            .iter()
            .filter_map(literal_text)
            .find_map(pattern_mistake),
        ("from_unixtime", [_, zone]) => from_unixtime_mistake(literal_text(zone)?),
        ("date_part", [part, _]) => part_mistake(literal_text(part)?),
        ("date_trunc", [unit, _]) => unit_mistake(literal_text(unit)?),
        (_, [_, pattern, ..]) if function.starts_with("regexp_") => {
            regex_mistake(literal_text(pattern)?)
        }
        _ => None,
    }
}

fn is_time_parser(name: &str) -> bool {
    ["to_date", "to_time", "to_unixtime"].contains(&name) || name.starts_with("to_timestamp")
}

fn operator_mistake(operator: Operator, right: &Expr) -> Option<String> {
    use Operator::*;
    let cure = match operator {
        Colon | Arrow | LongArrow | HashArrow | HashLongArrow | HashMinus | AtQuestion
        | Question | QuestionAnd | QuestionPipe => {
            "read JSON with get_json_object(value, '$.name')"
        }
        IntegerDivide => "`/` of two integers already gives a whole number",
        AtAt => "use `like` or regexp_like",
        RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch => {
            return regex_mistake(literal_text(right)?);
        }
        _ => return None,
    };
    Some(format!(
        "the operator `{operator}` is not supported; {cure}"
    ))
}

fn to_char_mistake(pattern: &str) -> Option<String> {
    let is_duration_format = ["pretty", "iso8601"].contains(&pattern.to_lowercase().as_str());
    if is_duration_format {
        return None;
    }
    pattern_mistake(pattern)
}

fn pattern_mistake(pattern: &str) -> Option<String> {
    if pattern.contains('%') && StrftimeItems::new(pattern).parse().is_ok() {
        return None;
    }
    Some(format!(
        "{} is not a strftime pattern; write '%Y-%m-%d %H:%M:%S' for Java's 'yyyy-MM-dd \
         HH:mm:ss'; {TRY_SPARK}",
        shown(pattern)
    ))
}

fn from_unixtime_mistake(zone: &str) -> Option<String> {
    let mistake = zone_mistake(zone)?;
    Some(format!(
        "{mistake}; that is what from_unixtime takes second, and to_char(time, '%Y-%m-%d') gives \
         text; {TRY_SPARK}"
    ))
}

fn zone_mistake(zone: &str) -> Option<String> {
    if zone.parse::<ArrowZone>().is_ok() {
        return None;
    }
    Some(format!("{} is not a time zone", shown(zone)))
}

fn part_mistake(part: &str) -> Option<String> {
    let bare = part.trim_matches(['\'', '"']).to_lowercase();
    let is_known = bare.parse::<DatePart>().is_ok()
        || bare.parse::<IntervalUnit>().is_ok()
        || ["epoch", "qtr", "quarter", "doy", "dow", "isodow", "isoyear"].contains(&bare.as_str());
    if is_known {
        return None;
    }
    Some(format!(
        "{} is not a part of a date; try year, month, week, day, dow, hour or epoch",
        shown(part)
    ))
}

fn unit_mistake(unit: &str) -> Option<String> {
    const UNITS: [&str; 10] = [
        "year",
        "quarter",
        "month",
        "week",
        "day",
        "hour",
        "minute",
        "second",
        "millisecond",
        "microsecond",
    ];
    if UNITS.contains(&unit.to_lowercase().as_str()) {
        return None;
    }
    Some(unknown("unit for date_trunc", unit, UNITS))
}

fn regex_mistake(pattern: &str) -> Option<String> {
    let error = regex::Regex::new(pattern).err()?.to_string();
    Some(format!(
        "{} is not a regular expression: {}",
        shown(pattern),
        error.lines().last().unwrap_or_default()
    ))
}
