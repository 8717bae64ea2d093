//! One JSON object as a row, and the columns that its keys go to.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use crate::base::text::normalise;

/// Borrowed unless it holds escapes.
#[derive(Deserialize)]
struct JsonString<'a>(#[serde(borrow)] Cow<'a, str>);

/// The members of an object in their order, repeats included, or nothing if `record` is not an object.
pub fn members(record: &[u8]) -> Option<Vec<(Cow<'_, str>, &str)>> {
    let mut parser = serde_json::Deserializer::from_str(
        str::from_utf8(record).ok()?.trim_start_matches('\u{feff}'),
    );
    let members = parser.deserialize_map(Members).ok()?;
    parser.end().ok().map(|()| members)
}

struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(Cow<'a, str>, &'a str)>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::with_capacity(32);
        while let Some((JsonString(key), value)) = map.next_entry::<JsonString, &RawValue>()? {
            members.push((key, value.get()));
        }
        Ok(members)
    }
}

/// The cell for a value: a string's content, empty for null, and any other JSON as written.
/// Nothing for a string that is not Unicode.
pub fn cell(json: &str) -> Option<Cow<'_, str>> {
    match json {
        "null" => Some("".into()),
        _ if json.starts_with('"') => serde_json::from_str(json).ok().map(|JsonString(text)| text),
        _ => Some(json.into()),
    }
}

/// The columns of each key. A value goes to the first that is still free in its row, so a repeated key loses nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Keys(HashMap<String, Vec<usize>>);

impl Keys {
    /// Claims a column in `row`; `last_rows` holds the row that last claimed each.
    pub fn claim(&self, key: &str, row: u64, last_rows: &mut [u64]) -> Option<usize> {
        let column = *self
            .0
            .get(key)?
            .iter()
            .find(|column| last_rows[**column] != row)?;
        last_rows[column] = row;
        Some(column)
    }
}

/// Gathers the keys of a file, in the order they first appear.
#[derive(Default)]
pub struct KeyUnion {
    pub keys: Keys,
    pub names: Vec<String>,
    last_rows: Vec<u64>,
    by_normal_name: HashMap<String, usize>,
}

impl KeyUnion {
    /// Rows count from 1.
    pub fn add(&mut self, key: &str, row: u64) {
        if self.keys.claim(key, row, &mut self.last_rows).is_some() {
            return;
        }
        // `Fare` in one row and `fare` in another are one column.
        let normal = normalise(key);
        let shared = self
            .by_normal_name
            .get(&normal)
            .filter(|column| !normal.is_empty() && self.last_rows[**column] != row);
        let column = shared.copied().unwrap_or(self.names.len());
        if column == self.names.len() {
            self.names.push(key.into());
            self.last_rows.push(row);
            self.by_normal_name.entry(normal).or_insert(column);
        }
        self.last_rows[column] = row;
        self.keys.0.entry(key.into()).or_default().push(column);
    }
}
