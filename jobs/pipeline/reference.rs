//! The JSON Schemas and reference pages, made from the same key tables that the reader uses.

use serde_json::{Value, json};

use crate::base::yaml::{Key, Shape};
use crate::pipeline::rules::{Check, FILE_KEYS, INCLUDE_KEYS, RULE_KEYS, rule_keys};

pub fn pipeline_schema() -> String {
    schema("medallion-jobs pipeline", super::KEYS)
}

pub fn rules_schema() -> String {
    schema("medallion-jobs rule file", FILE_KEYS)
}

fn schema(title: &str, keys: &[Key]) -> String {
    let mut schema = Shape::section_schema(keys);
    let items: [Value; 3] = [
        json!({"type": "string"}),
        Shape::section_schema(INCLUDE_KEYS),
        Shape::section_schema(rule_keys()),
    ];
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = title.into();
    schema["definitions"] = json!({"rules": {"type": "array", "items": {"anyOf": items}}});
    format!("{schema:#}\n")
}

pub fn pipeline_page() -> String {
    let mut page = format!(
        "{}\n## Top level\n\n{}",
        include_str!("pipeline_intro.md"),
        key_table(super::KEYS)
    );
    super::KEYS
        .iter()
        .for_each(|key| add_sections(&mut page, key.name, &key.shape));
    page
}

pub fn rules_page() -> String {
    let mut page = include_str!("rules_intro.md").to_string();
    page += &format!(
        "\n## Keys of a rule file\n\n{}\n## Keys of a rule\n\n{}",
        key_table(FILE_KEYS),
        key_table(RULE_KEYS)
    );
    for (group, checks) in Check::GROUPS {
        page += &format!("\n## {group}\n");
        for Check { key, example, .. } in checks {
            page += &format!(
                "\n### `{}`\n\n{}\n\n```yaml\n- {{name: example, {example}}}\n```\n",
                key.name, key.doc
            );
            let has_options = |keys: &&[Key]| {
                keys.iter()
                    .any(|key| !["min", "max", "value", "column", "inclusive"].contains(&key.name))
            };
            page.extend(
                section_of(&key.shape)
                    .filter(has_options)
                    .map(|keys| format!("\n{}", key_table(keys))),
            );
        }
    }
    page
}

fn section_of(shape: &Shape) -> Option<&'static [Key]> {
    match shape {
        Shape::Section(keys) => Some(keys),
        Shape::Named(inner) => section_of(inner),
        Shape::Either(shapes) => shapes.iter().find_map(section_of),
        _ => None,
    }
}

fn add_sections(page: &mut String, path: &str, shape: &Shape) {
    let Some(keys) = section_of(shape) else {
        return;
    };
    let path = if matches!(shape, Shape::Named(_)) {
        format!("{path}.NAME")
    } else {
        path.into()
    };
    let level = if path.matches('.').count() > 1 {
        "###"
    } else {
        "##"
    };
    *page += &format!("\n{level} `{path}`\n\n{}", key_table(keys));
    keys.iter()
        .for_each(|key| add_sections(page, &format!("{path}.{}", key.name), &key.shape));
}

fn key_table(keys: &[Key]) -> String {
    keys.iter()
        .fold("| Key | Meaning |\n|---|---|\n".into(), |table, key| {
            table + &format!("| `{}` | {} |\n", key.name, key.doc)
        })
}
