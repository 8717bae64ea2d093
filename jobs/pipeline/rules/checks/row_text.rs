//! The row checks on how a value is spelled.

use super::common::ConfiguredCheck;
use crate::base::text::sql_text;
use crate::base::yaml::{Node, Reader};
use crate::pipeline::rules::sql_test::{Test, VALUE};
use crate::pipeline::rules::subject::Subject;

/// Each with the words that follow "is not".
const FORMATS: [(&str, &str); 5] = [
    ("email", "an email address"),
    ("uuid", "a UUID"),
    ("url", "a URL"),
    ("ipv4", "an IPv4 address"),
    ("ipv6", "an IPv6 address"),
];

pub fn matches(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let pattern = read_pattern(reader, node)?;
    Some(ConfiguredCheck::new(move |subject| {
        let sql = pattern_sql(subject, &pattern)?;
        Ok(subject.row_test(sql, format!("does not match {pattern}")))
    }))
}

pub fn not_matches(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let pattern = read_pattern(reader, node)?;
    Some(ConfiguredCheck::new(move |subject| {
        let sql = format!("not {}", pattern_sql(subject, &pattern)?);
        Ok(subject.row_test(sql, format!("matches {pattern}")))
    }))
}

fn read_pattern(reader: &Reader, node: &Node) -> Option<String> {
    let pattern = reader.text(node)?;
    if let Err(error) = regex::Regex::new(&pattern) {
        return reader.refuse(node, on_one_line(&error.to_string()));
    }
    Some(pattern)
}

fn pattern_sql(subject: &Subject, pattern: &str) -> Result<String, String> {
    require_plain(subject)?;
    let flags = if subject.ignores_case { "(?i)" } else { "" };
    let pattern = sql_text(&format!("{flags}{pattern}"));
    Ok(format!("regexp_like(value_spelling({VALUE}), {pattern})"))
}

pub fn has_format(reader: &Reader, node: &Node) -> Option<ConfiguredCheck> {
    let (name, words) = reader.choice(node, "format", &FORMATS.map(|format| (format.0, format)))?;
    Some(ConfiguredCheck::new(move |subject| {
        format_test(subject, name, words)
    }))
}

fn format_test(subject: &Subject, name: &str, words: &str) -> Result<Test, String> {
    require_plain(subject)?;
    let sql = format!("has_format('{name}', value_spelling({VALUE}))");
    Ok(subject.row_test(sql, format!("is not {words}")))
}

fn require_plain(subject: &Subject) -> Result<(), String> {
    subject.require("text or a plain value", |data_type| !data_type.is_nested())
}

pub fn on_one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}
