//! A path into a column, such as `after.address.country` or `items[0].sku`.

use std::borrow::Cow;
use std::fmt;

use arrow::array::StringViewArray;
use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use super::json::{JsonPart, NotJson, for_each_part, json_text};
use super::template::{JsonTemplate, TemplateMatcher, TemplateSpan};
use crate::base::error::{Error, Result};
use crate::base::text::{shown, sql_name, sql_text, unknown};
use crate::base::values::storage_types::{TEXT, type_name};

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum PathStep {
    /// A struct's field, or a key of a map or JSON object.
    Key(String),
    /// From 0.
    Index(usize),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ValuePath {
    pub column: String,
    pub steps: Vec<PathStep>,
}

impl ValuePath {
    pub fn whole(column: &str) -> ValuePath {
        ValuePath {
            column: column.into(),
            steps: Vec::new(),
        }
    }

    /// A key that holds a dot or a bracket is written `['a.b']`, with a quote in it doubled.
    pub fn parse(text: &str) -> Option<ValuePath> {
        let (column, mut rest) = split_word(text)?;
        let mut path = ValuePath::whole(column);
        while !rest.is_empty() {
            let (step, after) = split_step(rest)?;
            path.steps.push(step);
            rest = after;
        }
        Some(path)
    }

    /// As Spark's `get_json_object` takes it: `$.address.lines[0]`.
    pub fn from_json_path(text: &str) -> Result<ValuePath> {
        let wildcard = PathStep::Key("*".into());
        match ValuePath::parse(text) {
            Some(path) if path.column == "$" && !path.steps.contains(&wildcard) => Ok(path),
            _ => Err(Error::usage(format!(
                "{} is not a JSON path; write one like '$.items[0].name'",
                shown(text)
            ))),
        }
    }

    /// The value in one document. `None` where there is none, or the text is not JSON.
    pub fn text_in<'a>(&self, json: &'a str) -> Option<Cow<'a, str>> {
        json_text(descend(json.trim(), &self.steps).ok()??)
    }

    /// Whether a value in one document is chosen. Where the path meets a list and names no item, it
    /// goes on into each.
    pub fn leads_to_any(&self, json: &str, is_chosen: &dyn Fn(&str) -> bool) -> bool {
        let mut open = vec![(json.trim(), &self.steps[..])];
        while let Some((json, steps)) = open.pop() {
            if steps.is_empty() && json_text(json).is_some_and(|text| is_chosen(&text)) {
                return true;
            }
            if json.starts_with('[') && !matches!(steps, [PathStep::Index(_), ..]) {
                // The items before a fault in the JSON still count.
                let _ = for_each_part(json, |item| open.push((item.json, steps)));
            } else if let Some((step, rest)) = steps.split_first()
                && let Ok(Some(inner)) = descend(json, std::slice::from_ref(step))
            {
                open.push((inner, rest));
            }
        }
        false
    }

    /// The type of what [`Self::leads_to_any`] finds.
    pub fn item_type_in(&self, column_type: &DataType) -> Result<DataType, String> {
        let mut first_items = ValuePath::whole(&self.column);
        let mut steps = self.steps.iter().cloned().peekable();
        loop {
            let data_type = first_items.type_in(column_type)?;
            let names_item = matches!(steps.peek(), Some(PathStep::Index(_)));
            if matches!(data_type, DataType::List(_)) && !names_item {
                first_items.steps.push(PathStep::Index(0));
            } else if let Some(step) = steps.next() {
                first_items.steps.push(step);
            } else {
                return Ok(data_type);
            }
        }
    }

    /// As [`Self::text_in`], for each of many documents.
    pub fn texts_in(&self, documents: &StringViewArray) -> StringViewArray {
        let mut matcher = TemplateMatcher::default();
        let text_in = |json: Option<_>| {
            let json = json?;
            let study = |template: &JsonTemplate| Some(self.way_into(template, json));
            let Some((way, fitted)) = matcher.fit(json, study) else {
                return self.text_in(json);
            };
            let (span, rest) = way.as_ref()?;
            json_text(descend(fitted.part(span), rest).ok()??)
        };
        documents.iter().map(text_in).collect()
    }

    /// As far as the path leads in every text that fits, and its steps from there.
    fn way_into(
        &self,
        template: &JsonTemplate,
        model: &str,
    ) -> Option<(TemplateSpan, &[PathStep])> {
        let mut part = model.trim();
        let mut rest = &self.steps[..];
        while !rest.is_empty() && !template.span_of(model, part).is_hole {
            part = descend(part, &rest[..1]).ok()??;
            rest = &rest[1..];
        }
        Some((template.span_of(model, part), rest))
    }

    pub fn then(&self, step: PathStep) -> ValuePath {
        let mut longer = self.clone();
        longer.steps.push(step);
        longer
    }

    /// The spelling with every key in brackets, which no column's name is mistaken for.
    pub fn bracketed(&self) -> String {
        let mut text = self.column.clone();
        for step in &self.steps {
            text += &step.bracketed();
        }
        text
    }

    /// The type at its end, in a column of `column_type`. What is inside JSON text is text.
    pub fn type_in(&self, column_type: &DataType) -> Result<DataType, String> {
        let mut so_far = ValuePath::whole(&self.column);
        let mut data_type = column_type;
        for step in &self.steps {
            if data_type.is_string() || data_type.is_null() {
                break;
            }
            data_type = match step.type_in(data_type) {
                Some(inner) => inner,
                None => return Err(so_far.refusal_of(step, data_type)),
            };
            so_far.steps.push(step.clone());
        }
        if data_type.is_string() {
            return Ok(TEXT);
        }
        Ok(data_type.clone())
    }

    /// Why the value at this path, which is of `data_type`, has nothing at `step`.
    fn refusal_of(&self, step: &PathStep, data_type: &DataType) -> String {
        match data_type {
            DataType::Struct(fields) => {
                let keys = fields.iter().map(|field| field.name().clone());
                let known = keys.map(|key| self.then(PathStep::Key(key)).to_string());
                unknown("path", &self.then(step.clone()).to_string(), known)
            }
            DataType::List(_) => format!(
                "`{self}` is a list; take one item with `{self}[0]`, or each with `explode: {self}`"
            ),
            other => format!(
                "`{self}` is of type {}, and has no `{step}`",
                type_name(other)
            ),
        }
    }

    /// SQL for the value, where [`Self::type_in`] has found one.
    pub fn sql(&self, column_type: &DataType) -> String {
        let mut sql = sql_name(&self.column);
        let mut data_type = column_type;
        for (position, step) in self.steps.iter().enumerate() {
            let Some(inner) = step.type_in(data_type) else {
                let rest: String = self.steps[position..]
                    .iter()
                    .map(PathStep::bracketed)
                    .collect();
                return format!("get_json_object({sql}, {})", sql_text(&format!("${rest}")));
            };
            sql = match (step, data_type) {
                (PathStep::Index(index), DataType::List(_)) => format!("{sql}[{}]", index + 1),
                (PathStep::Index(index), _) => format!("{sql}[{index}]"),
                (PathStep::Key(key), _) => format!("{sql}[{}]", sql_text(key)),
            };
            data_type = inner;
        }
        sql
    }
}

impl PathStep {
    /// `place` counts the parts that come before this one.
    #[inline]
    pub(super) fn leads_to(&self, part: &JsonPart, place: usize) -> bool {
        match (self, &part.key) {
            (PathStep::Key(wanted), Some(key)) => wanted == key,
            (PathStep::Index(wanted), None) => *wanted == place,
            // As in a map with whole numbers for keys.
            (PathStep::Index(wanted), Some(key)) => key.parse() == Ok(*wanted),
            (PathStep::Key(_), None) => false,
        }
    }

    /// The type that it leads to in a struct, list or map.
    fn type_in<'a>(&self, outer: &'a DataType) -> Option<&'a DataType> {
        match (self, outer) {
            (PathStep::Key(key), DataType::Struct(fields)) => Some(fields.find(key)?.1.data_type()),
            (PathStep::Index(_), DataType::List(item)) => Some(item.data_type()),
            (_, DataType::Map(entries, _)) => match entries.data_type() {
                DataType::Struct(pair) => Some(pair.last()?.data_type()),
                _ => None,
            },
            _ => None,
        }
    }

    fn bracketed(&self) -> String {
        match self {
            PathStep::Key(key) => format!("['{}']", key.replace('\'', "''")),
            PathStep::Index(index) => format!("[{index}]"),
        }
    }
}

/// The JSON at the end of `steps`. `None` where they lead nowhere.
pub(super) fn descend<'a>(
    mut json: &'a str,
    steps: &[PathStep],
) -> Result<Option<&'a str>, NotJson> {
    for step in steps {
        if json.is_empty() || json == "null" {
            return Ok(None);
        }
        let mut inner = None;
        let mut place = 0;
        for_each_part(json, |part| {
            if step.leads_to(&part, place) {
                inner = Some(part.json);
            }
            place += 1;
        })?;
        match inner {
            Some(inner) => json = inner,
            None => return Ok(None),
        }
    }
    Ok(Some(json))
}

/// Up to the next dot or bracket, and the rest. `None` when that is no text at all.
fn split_word(text: &str) -> Option<(&str, &str)> {
    let end = text.find(['.', '[']).unwrap_or(text.len());
    (end > 0).then(|| text.split_at(end))
}

fn split_step(text: &str) -> Option<(PathStep, &str)> {
    if let Some(rest) = text.strip_prefix('.') {
        let (key, rest) = split_word(rest)?;
        return Some((PathStep::Key(key.into()), rest));
    }

    let inside = text.strip_prefix('[')?;
    let Some(quote) = inside.chars().next().filter(|c| matches!(c, '\'' | '"')) else {
        let (digits, rest) = inside.split_once(']')?;
        let index: u32 = digits.parse().ok()?;
        return Some((PathStep::Index(index as usize), rest));
    };

    let mut key = String::new();
    let mut rest = &inside[1..];
    loop {
        let (part, after) = rest.split_once(quote)?;
        key += part;
        match after.strip_prefix(quote) {
            Some(more) => rest = more,
            None => return Some((PathStep::Key(key), after.strip_prefix(']')?)),
        }
        key.push(quote);
    }
}

impl fmt::Display for PathStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            PathStep::Key(key) if !key.is_empty() && !key.contains(['.', '[']) => {
                write!(f, ".{key}")
            }
            _ => f.write_str(&self.bracketed()),
        }
    }
}

impl fmt::Display for ValuePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.column)?;
        for step in &self.steps {
            write!(f, "{step}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_key_can_be_written_and_read_back() {
        for key in ["plain", "two words", "a.b", "a[0]", "it's.", "']", "", "é"] {
            let path = ValuePath::whole("c")
                .then(PathStep::Key(key.into()))
                .then(PathStep::Index(2));

            assert_eq!(ValuePath::parse(&path.to_string()), Some(path.clone()));
            assert_eq!(ValuePath::parse(&path.bracketed()), Some(path));
        }
    }

    #[test]
    fn a_broken_path_is_none() {
        for text in [
            "", ".a", "a.", "a..b", "a[", "a[x]", "a[-1]", "a['b]", "a[0]b",
        ] {
            assert_eq!(ValuePath::parse(text), None, "{text}");
        }
    }
}

#[test]
fn a_template_finds_what_parsing_finds() {
    use rand::prelude::*;

    const VALUES: [&str; 12] = [
        "1",
        "-2.5e3",
        "null",
        "true",
        r#""x""#,
        r#""a \"long\" text, é""#,
        "[]",
        "[7, {\"c\":8}]",
        r#"{"b":{"c":3}}"#,
        "01",
        "\"open",
        "1}",
    ];
    const MODELS: [&str; 4] = [
        r#"{"a":{"b":?,"a key of more than sixteen bytes":?},"list":[{"c":?},?]}"#,
        r#" { "a" : ? , "a" : { "b" : ? }, "list": ? } "#,
        r#"[{"b":?},?]"#,
        "?",
    ];
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut found = 0;
    for _ in 0..40 {
        let usual = *MODELS.choose(&mut random).unwrap();
        let mut document = |_| {
            let other = *MODELS.choose(&mut random).unwrap();
            let model = if random.random_bool(0.9) {
                usual
            } else {
                other
            };
            let pieces = model.split('?').map(String::from);
            let filled =
                |text: String, piece: String| text + VALUES.choose(&mut random).unwrap() + &piece;
            pieces.reduce(filled)
        };
        let documents: StringViewArray = (0..300).map(&mut document).collect();

        for path in [
            "$",
            "$.a",
            "$.a.b",
            "$.a.b.b.c",
            "$.list[1]",
            "$.list[0].c",
            "$[0].b",
            "$.z",
        ] {
            let path = ValuePath::from_json_path(path).unwrap();
            for (json, text) in documents.iter().zip(&path.texts_in(&documents)) {
                assert_eq!(text, path.text_in(json.unwrap()).as_deref(), "{json:?}");
                found += usize::from(text.is_some());
            }
        }
    }
    assert!(found > 15_000, "{found}");
}
