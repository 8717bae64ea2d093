//! Picks a value out of JSON text by a path such as `$.address.lines[0]`, as Spark's
//! `get_json_object` does.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::{Captures, Regex};
use serde_json::value::RawValue;

use crate::base::error::{Error, Result};
use crate::base::text::shown;

/// `.key`, `['key']` or `[index]`, each with a group of its own.
static SELECTOR: LazyLock<Result<Regex, regex::Error>> =
    LazyLock::new(|| Regex::new(r"^(?:\.([^.\[*]+)|\['([^']*)'\]|\[([0-9]{1,9})\])"));

pub struct JsonPath(Vec<JsonSelector>);

impl JsonPath {
    pub fn new(path: &str) -> Result<JsonPath> {
        let pattern = SELECTOR.as_ref().map_err(Error::bug)?;

        let mut selectors = Vec::new();
        let mut rest = path.strip_prefix('$').ok_or_else(|| not_a_path(path))?;
        while !rest.is_empty() {
            let found = pattern.captures(rest).ok_or_else(|| not_a_path(path))?;
            selectors.push(JsonSelector::from_match(&found));
            rest = &rest[found[0].len()..];
        }
        Ok(JsonPath(selectors))
    }

    /// A string loses its quotes. Anything else stays as written, so that numbers keep their
    /// digits.
    pub fn pick(&self, json: &str) -> Option<String> {
        let mut found = json.trim();
        for selector in &self.0 {
            found = selector.select(found)?;
        }
        match serde_json::from_str::<Option<String>>(found) {
            Ok(string_or_null) => string_or_null,
            Err(_) => Some(found.into()),
        }
    }
}

fn not_a_path(path: &str) -> Error {
    Error::usage(format!(
        "{} is not a JSON path; write one like '$.items[0].name'",
        shown(path)
    ))
}

enum JsonSelector {
    Key(String),
    Index(usize),
}

impl JsonSelector {
    fn from_match(found: &Captures) -> JsonSelector {
        if let Some(index) = found.get(3).and_then(|digits| digits.as_str().parse().ok()) {
            return JsonSelector::Index(index);
        }
        let key = found.get(1).or(found.get(2)).map_or("", |key| key.as_str());
        JsonSelector::Key(key.into())
    }

    fn select<'a>(&self, json: &'a str) -> Option<&'a str> {
        let value = match self {
            JsonSelector::Key(key) => {
                let object: HashMap<String, &RawValue> = serde_json::from_str(json).ok()?;
                *object.get(key)?
            }
            JsonSelector::Index(index) => {
                let array: Vec<&RawValue> = serde_json::from_str(json).ok()?;
                *array.get(*index)?
            }
        };
        Some(value.get())
    }
}
