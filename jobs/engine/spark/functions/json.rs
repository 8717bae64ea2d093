//! Functions that look into JSON text. Text that is no JSON gives null.

use std::borrow::Cow;

use super::prelude::*;
use crate::engine::spark::kernels::json::Json;

pub const FUNCTIONS: &[Function] = &[
    kernel("get_json_object(string!, string!) -> string", |batch| {
        let mut paths = Remembered::of_argument(batch, 1, |path| Ok(steps(path)))?;
        batch.map2(|text, path| {
            Ok(paths
                .get(path)?
                .as_ref()
                .and_then(|steps| value_at(text, steps)))
        })
    }),
    kernel("json_array_length(string!) -> int", |batch| {
        batch.map1(|text| match Json::parse(text)? {
            Json::Array(items) => Some(items.len() as i64),
            _ => None,
        })
    }),
    kernel("json_object_keys(string!) -> array<string>", |batch| {
        batch.map1(|text| {
            Some(
                fields(text)?
                    .into_iter()
                    .map(|(name, _)| name)
                    .collect::<Vec<_>>(),
            )
        })
    }),
    kernel("_json_field(string, string) -> string", |batch| {
        batch.map2(|text, name: &str| {
            let mut fields = fields(text)?.into_iter();
            let (_, value) = fields.rfind(|(own, value)| own == name && *value != Json::Null)?;
            Some(value.unquoted().into_owned())
        })
    }),
];

fn fields(text: &str) -> Option<Vec<(Cow<'_, str>, Json<'_>)>> {
    match Json::parse(text)? {
        Json::Object(fields) => Some(fields),
        _ => None,
    }
}

enum Step {
    Field(String),
    Item(usize),
    AllItems,
}

/// `None` for a path that Spark cannot read, for which it gives null.
fn steps(path: &str) -> Option<Vec<Step>> {
    let mut rest = path.strip_prefix('$')?;
    let mut steps = Vec::new();
    while !rest.is_empty() {
        let (step, after) = if let Some(after) = rest.strip_prefix("[*]") {
            (Step::AllItems, after)
        } else if let Some(quoted) = rest.strip_prefix("['") {
            let (name, after) = quoted.split_once("']")?;
            (Step::Field(name.into()), after)
        } else if let Some(numbered) = rest.strip_prefix('[') {
            let (number, after) = numbered.split_once(']')?;
            (Step::Item(number.parse().ok()?), after)
        } else {
            let named = rest
                .strip_prefix('.')
                .filter(|named| !named.starts_with('*'))?;
            let (name, after) = named.split_at(named.find(['.', '[']).unwrap_or(named.len()));
            (
                Step::Field(
                    Some(name.trim_start())
                        .filter(|name| !name.is_empty())?
                        .into(),
                ),
                after,
            )
        };
        steps.push(step);
        rest = after;
    }
    Some(steps)
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    /// Text loses its quotes.
    Bare,
    Quoted,
    /// An array gives its items.
    Flattened,
}

fn value_at(text: &str, steps: &[Step]) -> Option<String> {
    let found = follow(&Json::parse(text)?, steps, Style::Bare);
    (!found.is_empty()).then(|| found.join(","))
}

/// What the steps lead to. After `[*]`, one value stands alone, and several are an array.
fn follow(value: &Json, steps: &[Step], style: Style) -> Vec<String> {
    let of_each = |items: &[Json], steps, style| -> Vec<String> {
        items
            .iter()
            .flat_map(|item| follow(item, steps, style))
            .collect()
    };
    let as_array = |found: Vec<String>| {
        Vec::from_iter((!found.is_empty()).then(|| format!("[{}]", found.join(","))))
    };

    match (value, steps) {
        (Json::Text(text), []) if style == Style::Bare => vec![text.to_string()],
        (Json::Array(items), []) if style == Style::Flattened => of_each(items, steps, style),
        (_, []) => vec![value.compact()],
        (Json::Object(fields), [Step::Field(name), rest @ ..]) => {
            let named = fields
                .iter()
                .filter(|(own, value)| own == name && *value != Json::Null);
            let mut found = named.map(|(_, value)| follow(value, rest, style));
            found.find(|own| !own.is_empty()).unwrap_or_default()
        }
        (Json::Array(items), [Step::AllItems, Step::AllItems, rest @ ..]) => {
            as_array(of_each(items, rest, Style::Flattened))
        }
        (Json::Array(items), [Step::AllItems, rest @ ..]) => {
            let found = of_each(
                items,
                rest,
                if style == Style::Bare {
                    Style::Quoted
                } else {
                    style
                },
            );
            if found.len() == 1 && style != Style::Quoted {
                found
            } else {
                as_array(found)
            }
        }
        (Json::Array(items), [Step::Item(index), rest @ ..]) => {
            let style = if matches!(rest, [Step::AllItems, ..]) {
                Style::Quoted
            } else {
                style
            };
            items
                .get(*index)
                .map(|item| follow(item, rest, style))
                .unwrap_or_default()
        }
        _ => Vec::new(),
    }
}
