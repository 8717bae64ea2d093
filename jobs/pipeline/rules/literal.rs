//! A value written in a rule, as a SQL literal of the type of the column that it is compared with.

use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewArray};
use arrow::datatypes::DataType;
use chrono_tz::Tz;

use crate::base::text::{shown, sql_text};
use crate::base::values::{ColumnType, Typing, to_text, type_name};
use crate::base::yaml::{Node, Value};

pub fn literal(text: &str, column: &str, data_type: &DataType) -> Result<String, String> {
    literal_of_type(text, data_type).ok_or_else(|| {
        format!(
            "{} cannot be compared with `{column}`, which is of type {}",
            shown(text),
            type_name(data_type)
        )
    })
}

/// The text read as silver reads a value of that type, in an array of one.
pub fn typed(text: &str, target: ColumnType, zone: Tz) -> Option<ArrayRef> {
    let texts: ArrayRef = Arc::new(StringViewArray::from(vec![text.trim()]));
    let (value, _) = Typing::plain(target).apply(&texts, zone, None).ok()?;
    (value.null_count() == 0).then_some(value)
}

/// What a check's values are by their spelling, if all are numbers or all are times. A number in
/// quotes or with a zero in front is a code.
pub fn type_of_values(argument: &Node) -> Option<ColumnType> {
    let values = written_values(argument);
    let is_number = |value: &&Node| match &value.value {
        Value::Scalar { text, is_quoted } => {
            let is_code = matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]);
            !is_quoted && !is_code && text.parse::<f64>().is_ok_and(f64::is_finite)
        }
        _ => false,
    };
    let is_time = |value: &&Node| {
        let text = value.raw().filter(|text| text.get(4..5) == Some("-"));
        text.is_some_and(|text| typed(text, ColumnType::Timestamp, Tz::UTC).is_some())
    };

    if values.is_empty() {
        None
    } else if values.iter().all(is_number) {
        Some(ColumnType::Double)
    } else {
        values.iter().all(is_time).then_some(ColumnType::Timestamp)
    }
}

fn written_values(node: &Node) -> Vec<&Node> {
    match &node.value {
        Value::Scalar { .. } => Vec::from_iter((!node.is_null()).then_some(node)),
        Value::List(items) => items.iter().flat_map(written_values).collect(),
        Value::Map(entries) => entries
            .iter()
            .filter(|(key, _)| !matches!(key.raw(), Some("column" | "inclusive")))
            .flat_map(|(_, value)| written_values(value))
            .collect(),
    }
}

fn literal_of_type(text: &str, data_type: &DataType) -> Option<String> {
    match data_type {
        DataType::Null => Some("null".into()),
        DataType::Boolean => respelled(text, ColumnType::Boolean, Tz::UTC),
        DataType::Date32 => {
            let date = respelled(text, ColumnType::Date, Tz::UTC)?;
            Some(cast_exactly(&date, data_type))
        }
        DataType::Timestamp(_, zone) => {
            let zone = zone.as_deref().and_then(|zone| zone.parse().ok());
            let time = respelled(text, ColumnType::Timestamp, zone.unwrap_or(Tz::UTC))?;
            Some(cast_exactly(&time, data_type))
        }
        _ if data_type.is_numeric() => number_literal(text, data_type),
        _ if data_type.is_string() => Some(sql_text(text)),
        _ => None,
    }
}

/// In the column's own type where that holds the number, and otherwise as a long or a double.
fn number_literal(text: &str, data_type: &DataType) -> Option<String> {
    // YAML spells infinity `.inf`.
    let text = text.trim().replace(".inf", "inf");
    let number: f64 = text.parse().ok()?;
    if number.is_nan() {
        return None;
    }

    let in_own_type = match data_type {
        DataType::Int32 => respelled(&text, ColumnType::Int, Tz::UTC),
        DataType::Decimal128(precision, scale) => {
            respelled(&text, ColumnType::Decimal(*precision, *scale), Tz::UTC)
        }
        _ if data_type.is_floating() => Some(text.clone()),
        _ => None,
    };
    if let Some(spelling) = in_own_type {
        return Some(cast_exactly(&spelling, data_type));
    }

    match text.parse::<i64>() {
        Ok(whole) => Some(format!("({whole})")),
        Err(_) => Some(format!("cast('{number}' as double)")),
    }
}

/// The standard spelling of the value, which SQL is sure to read.
fn respelled(text: &str, target: ColumnType, zone: Tz) -> Option<String> {
    let value = typed(text, target, zone)?;
    let spellings = to_text(&value).ok()?;
    Some(spellings.value(0).to_string())
}

fn cast_exactly(text: &str, data_type: &DataType) -> String {
    let type_text = data_type.to_string();
    format!("arrow_cast({}, {})", sql_text(text), sql_text(&type_text))
}
