//! The JSON Schemas and reference pages, made from the same key tables that the reader uses.

use serde_json::{Value, json};

use super::file::KEYS as PIPELINE_KEYS;
use super::rules::{Check, FILE_KEYS, INCLUDE_KEYS, RULE_KEYS, rule_keys};
use crate::base::yaml::{Key, Shape};

pub fn pipeline_schema() -> String {
    schema("medallion-jobs pipeline", PIPELINE_KEYS)
}

pub fn rules_schema() -> String {
    schema("medallion-jobs rule file", FILE_KEYS)
}

fn schema(title: &str, keys: &[Key]) -> String {
    let rule_list_items: [Value; 3] = [
        json!({"type": "string"}),
        Shape::section_schema(INCLUDE_KEYS),
        Shape::section_schema(rule_keys()),
    ];

    let mut schema = Shape::section_schema(keys);
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = title.into();
    schema["definitions"] = json!({
        "rules": {"type": "array", "items": {"anyOf": rule_list_items}},
    });
    format!("{schema:#}\n")
}

pub fn pipeline_page() -> String {
    let mut page = include_str!("pipeline_intro.md").to_string();
    page += &format!("\n## Top level\n\n{}", key_table(PIPELINE_KEYS));
    for key in PIPELINE_KEYS {
        page += &sections(key.name, &key.shape);
    }
    page
}

pub fn rules_page() -> String {
    let mut page = include_str!("rules_intro.md").to_string();
    page += &format!("\n## Keys of a rule file\n\n{}", key_table(FILE_KEYS));
    page += &format!("\n## Keys of a rule\n\n{}", key_table(RULE_KEYS));
    for (group, checks) in Check::GROUPS {
        page += &format!("\n## {group}\n");
        for check in checks {
            page += &check_section(check);
        }
    }
    page
}

fn check_section(check: &Check) -> String {
    // The page's introduction explains these once for all checks.
    const BOUND_KEYS: [&str; 5] = ["min", "max", "value", "column", "inclusive"];

    let Check { key, example, .. } = check;
    let mut section = format!("\n### `{}`\n\n{}\n", key.name, key.doc);
    section += &format!("\n```yaml\n- {{name: example, {example}}}\n```\n");
    if let Some(options) = keys_within(&key.shape)
        && options.iter().any(|key| !BOUND_KEYS.contains(&key.name))
    {
        section += &format!("\n{}", key_table(options));
    }
    section
}

/// A section for the keys within the setting at `path`, and one for each setting nested in it.
fn sections(path: &str, shape: &Shape) -> String {
    let Some(keys) = keys_within(shape) else {
        return String::new();
    };
    let path = match shape {
        Shape::Named(_) => format!("{path}.NAME"),
        _ => path.into(),
    };
    let is_nested = path.matches('.').count() > 1;
    let heading = if is_nested { "###" } else { "##" };

    let mut text = format!("\n{heading} `{path}`\n\n{}", key_table(keys));
    for key in keys {
        text += &sections(&format!("{path}.{}", key.name), &key.shape);
    }
    text
}

fn keys_within(shape: &Shape) -> Option<&'static [Key]> {
    match shape {
        Shape::Section(keys) => Some(keys),
        Shape::Named(inner) => keys_within(inner),
        Shape::Either(shapes) => shapes.iter().find_map(keys_within),
        _ => None,
    }
}

fn key_table(keys: &[Key]) -> String {
    let mut table = String::from("| Key | Meaning |\n|---|---|\n");
    for key in keys {
        table += &format!("| `{}` | {} |\n", key.name, key.doc);
    }
    table
}
