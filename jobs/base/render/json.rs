//! Rows as JSON objects, one a line.

use std::borrow::Cow;

use arrow::datatypes::DataType;

pub fn json_line<'a>(
    names: &[String],
    types: &[DataType],
    cells: impl Iterator<Item = Option<&'a str>>,
) -> String {
    let mut members = Vec::with_capacity(names.len());
    for ((name, data_type), cell) in names.iter().zip(types).zip(cells) {
        members.push(format!(
            "{}:{}",
            json_string(name),
            json_value(cell, data_type)
        ));
    }
    format!("{{{}}}\n", escape_controls(&members.join(",")))
}

fn json_value(cell: Option<&str>, data_type: &DataType) -> String {
    let Some(text) = cell else {
        return "null".into();
    };
    if data_type.is_floating() {
        return json_float(text);
    }

    let is_json_already =
        data_type.is_numeric() || data_type.is_nested() || *data_type == DataType::Boolean;
    if is_json_already {
        text.into()
    } else {
        json_string(text)
    }
}

/// JSON has no NaN or infinity, so those are strings.
fn json_float(text: &str) -> String {
    match text.parse().ok().and_then(serde_json::Number::from_f64) {
        Some(number) => number.to_string(),
        None => json_string(text),
    }
}

fn json_string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// JSON lets the upper control characters through raw, and terminals obey them.
pub fn escape_controls(json: &str) -> Cow<'_, str> {
    let is_upper_control = |c: char| ('\u{7f}'..='\u{9f}').contains(&c);
    if !json.contains(is_upper_control) {
        return json.into();
    }

    let mut escaped = String::with_capacity(json.len());
    for c in json.chars() {
        if is_upper_control(c) {
            escaped += &format!("\\u{:04x}", c as u32);
        } else {
            escaped.push(c);
        }
    }
    escaped.into()
}
