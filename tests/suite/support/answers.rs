//! Taking answers apart, and comparing them.

use serde_json::Value;

#[track_caller]
pub fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap()
}

#[track_caller]
pub fn members(object: &Value) -> &serde_json::Map<String, Value> {
    object.as_object().unwrap()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// One object for all the rows, with its keys from one column and its values from another.
#[track_caller]
pub fn keyed(rows: &[Value], key: &str, value: &str) -> Value {
    rows.iter()
        .map(|row| (row[key].as_str().unwrap(), row[value].clone()))
        .collect()
}

/// With one space for each run of whitespace.
pub fn squeezed(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
pub fn assert_contains(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in:\n{text}");
    }
}

#[track_caller]
pub fn assert_close(actual: &Value, expected: &Value, tolerance: f64) {
    let actual = number(actual);
    let expected = number(expected);
    assert!(
        (actual - expected).abs() <= tolerance * expected.abs().max(1e-300),
        "{actual} is not {expected}"
    );
}

#[track_caller]
pub fn assert_same_rows(actual: &[String], expected: &[String], what: &str) {
    assert!(!expected.is_empty(), "{what}: there are no rows to compare");
    let difference = actual
        .iter()
        .zip(expected)
        .find(|(actual, expected)| actual != expected);
    assert!(
        difference.is_none() && actual.len() == expected.len(),
        "{what}: {} rows, not {}; first difference {difference:#?}",
        actual.len(),
        expected.len()
    );
}
