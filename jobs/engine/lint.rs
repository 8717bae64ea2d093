//! Mistakes that DataFusion would plan, and then blame on each row or answer wrongly.

use arrow::array::timezone::Tz as ArrowZone;
use arrow::compute::DatePart;
use arrow::datatypes::DataType;
use chrono::format::StrftimeItems;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};

use super::diagnose::Refusal;
use crate::base::text::shown;

pub fn plan(plan: &LogicalPlan) -> PlanResult<()> {
    let checked = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| expression(expr).map(|()| TreeNodeRecursion::Continue))
    });
    checked.map(drop)
}

pub fn expression(expr: &Expr) -> PlanResult<()> {
    let checked = expr.apply(|part| match mistake_in(part) {
        Some(mistake) => Err(Refusal(mistake).into()),
        None => Ok(TreeNodeRecursion::Continue),
    });
    checked.map(drop)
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
        Expr::ScalarFunction(call) => match (call.name(), &call.args[..]) {
            ("to_char", [_, pattern]) => literal_text(pattern)
                .filter(|pattern| !["pretty", "iso8601"].contains(&pattern.to_lowercase().as_str()))
                .and_then(pattern_mistake),
            (name, [_, patterns @ ..]) if is_time_parser(name) => {
                patterns.iter().filter_map(literal_text).find_map(pattern_mistake)
            }
            ("from_unixtime", [_, zone]) => zone_mistake(literal_text(zone)?).map(|mistake| {
                format!("{mistake}; that is what from_unixtime takes second, and to_char(time, '%Y-%m-%d') gives text")
            }),
            ("date_part", [part, _]) => part_mistake(literal_text(part)?),
            ("date_trunc", [unit, _]) => unit_mistake(literal_text(unit)?),
            (name, [_, pattern, ..]) if name.starts_with("regexp_") => regex_mistake(literal_text(pattern)?),
            _ => None,
        },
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

fn pattern_mistake(pattern: &str) -> Option<String> {
    let is_valid = pattern.contains('%') && StrftimeItems::new(pattern).parse().is_ok();
    (!is_valid).then(|| {
        format!(
            "{} is not a strftime pattern; write '%Y-%m-%d %H:%M:%S' for Java's 'yyyy-MM-dd HH:mm:ss'",
            shown(pattern)
        )
    })
}

fn zone_mistake(zone: &str) -> Option<String> {
    zone.parse::<ArrowZone>()
        .is_err()
        .then(|| format!("{} is not a time zone", shown(zone)))
}

fn part_mistake(part: &str) -> Option<String> {
    let bare = part.trim_matches(['\'', '"']).to_lowercase();
    let is_known = bare.parse::<DatePart>().is_ok()
        || bare
            .parse::<arrow::compute::kernels::cast_utils::IntervalUnit>()
            .is_ok()
        || ["epoch", "qtr", "quarter", "doy", "dow", "isodow", "isoyear"].contains(&bare.as_str());
    (!is_known).then(|| {
        format!(
            "{} is not a part of a date; try year, month, week, day, dow, hour or epoch",
            shown(part)
        )
    })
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
    (!UNITS.contains(&unit.to_lowercase().as_str()))
        .then(|| crate::base::text::unknown("unit for date_trunc", unit, UNITS))
}

fn regex_mistake(pattern: &str) -> Option<String> {
    let error = regex::Regex::new(pattern).err()?.to_string();
    Some(format!(
        "{} is not a regular expression: {}",
        shown(pattern),
        error.lines().last().unwrap_or_default()
    ))
}
