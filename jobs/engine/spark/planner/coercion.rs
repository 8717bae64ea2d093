//! Spark's rules, with ANSI on, for the type in which two types meet.

use crate::base::spark_sql::MOST_DIGITS;
use crate::base::spark_sql::SparkType::{self, *};

/// Whether text may be read as the other type.
#[derive(Clone, Copy, PartialEq)]
pub enum TextRule {
    Promoted,
    Kept,
}

pub fn common_type<'a>(
    types: impl IntoIterator<Item = &'a SparkType>,
    rule: TextRule,
) -> Option<SparkType> {
    let mut common = Void;
    for next in types {
        common = wider(&common, next, rule)?;
    }
    Some(common)
}

pub fn wider(left: &SparkType, right: &SparkType, rule: TextRule) -> Option<SparkType> {
    Some(match (left, right) {
        _ if left == right => left.clone(),
        (Void, other) | (other, Void) => other.clone(),
        (Text, other) | (other, Text) if rule == TextRule::Promoted => promoted_text(other)?,
        _ if left.is_number() && right.is_number() => wider_number(left, right)?,
        (Timestamp, other) | (other, Timestamp) if other.is_time() => Timestamp,
        (Date, TimestampNtz) | (TimestampNtz, Date) => TimestampNtz,
        (YearMonth(left), YearMonth(right)) => YearMonth(left.with(*right)),
        (DayTime(left), DayTime(right)) => DayTime(left.with(*right)),
        (Array(left), Array(right)) => SparkType::array(wider(left, right, rule)?),
        (Map(key, value), Map(other_key, other_value)) => SparkType::map(
            wider(key, other_key, rule)?,
            wider(value, other_value, rule)?,
        ),
        (Struct(left), Struct(right)) if left.len() == right.len() => {
            let mut fields = Vec::new();
            for ((name, own), (other_name, other)) in left.iter().zip(right) {
                name.eq_ignore_ascii_case(other_name).then_some(())?;
                fields.push((name.clone(), wider(own, other, rule)?));
            }
            Struct(fields)
        }
        _ => return None,
    })
}

/// The type in which text meets `other`.
fn promoted_text(other: &SparkType) -> Option<SparkType> {
    match other {
        _ if other.is_integer() => Some(Long),
        _ if other.is_number() => Some(Double),
        _ if other.is_nested() || other.is_interval() => None,
        _ => Some(other.clone()),
    }
}

fn wider_number(left: &SparkType, right: &SparkType) -> Option<SparkType> {
    if left.is_floating() || right.is_floating() {
        return Some(Double);
    }
    if left.is_integer() && right.is_integer() {
        return Some(
            if left.width() > right.width() {
                left
            } else {
                right
            }
            .clone(),
        );
    }

    let (precision, scale) = left.digits()?;
    let (other_precision, other_scale) = right.digits()?;
    let whole = (precision - scale).max(other_precision - other_scale);
    // Digits after the point give way to those before it.
    let scale = scale.max(other_scale).min(MOST_DIGITS - whole);
    Some(Decimal(whole + scale, scale))
}

/// Whether a function that wants `to` converts an argument of the type `from`.
pub fn is_implicit(from: &SparkType, to: &SparkType) -> bool {
    match (from, to) {
        _ if from == to => true,
        (Void, _) => true,
        // Our text is always UTF-8, so this would lose bytes in silence.
        (Binary, Text) => false,
        (Text, other) | (other, Text) => !other.is_nested() && *other != Calendar,
        (Array(from), Array(to)) => is_implicit(from, to),
        (YearMonth(_), YearMonth(_)) | (DayTime(_), DayTime(_)) => true,
        _ => (from.is_number() && to.is_number()) || (from.is_time() && to.is_time()),
    }
}

/// The decimal for a result that would have these digits. Beyond 38, it keeps 6 after the point.
pub fn bounded_decimal(precision: u8, scale: u8) -> SparkType {
    if precision <= MOST_DIGITS {
        return Decimal(precision, scale);
    }
    let room = MOST_DIGITS.saturating_sub(precision - scale);
    Decimal(MOST_DIGITS, room.max(scale.min(6)))
}
