//! Picks a value out of JSON text by a path such as `$.address.lines[0]`, as Spark's `get_json_object` does.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::value::RawValue;

use crate::base::error::{Error, Result};
use crate::base::text::shown;

enum Step {
    Key(String),
    Index(usize),
}

pub struct JsonPath(Vec<Step>);

impl JsonPath {
    pub fn new(path: &str) -> Result<JsonPath> {
        static STEP: LazyLock<Result<Regex, regex::Error>> =
            LazyLock::new(|| Regex::new(r"^(?:\.([^.\[*]+)|\['([^']*)'\]|\[([0-9]{1,9})\])"));
        let refused = || {
            Error::usage(format!(
                "{} is not a JSON path; write one like '$.items[0].name'",
                shown(path)
            ))
        };
        let (mut rest, mut steps) = (path.strip_prefix('$').ok_or_else(refused)?, Vec::new());
        while !rest.is_empty() {
            let found = STEP
                .as_ref()
                .map_err(Error::bug)?
                .captures(rest)
                .ok_or_else(refused)?;
            let index = found.get(3).and_then(|digits| digits.as_str().parse().ok());
            let key = found.get(1).or(found.get(2)).map_or("", |key| key.as_str());
            steps.push(index.map_or_else(|| Step::Key(key.into()), Step::Index));
            rest = &rest[found[0].len()..];
        }
        Ok(JsonPath(steps))
    }

    /// A string loses its quotes. Anything else stays as written, so that numbers keep their digits.
    pub fn pick(&self, json: &str) -> Option<String> {
        let found = self.0.iter().try_fold(json.trim(), |json, step| {
            let value = match step {
                Step::Key(key) => serde_json::from_str::<HashMap<String, &RawValue>>(json)
                    .ok()?
                    .remove(key),
                Step::Index(index) => serde_json::from_str::<Vec<&RawValue>>(json)
                    .ok()?
                    .get(*index)
                    .copied(),
            };
            value.map(RawValue::get)
        })?;
        serde_json::from_str::<Option<String>>(found).unwrap_or_else(|_| Some(found.into()))
    }
}
