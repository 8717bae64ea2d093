//! One JSON object as a row, and the columns that its keys go to.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::sync::LazyLock;

use regex::bytes::{Captures, Regex};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;

use crate::base::text::normalise;
use crate::base::values::Points;

/// Borrowed unless it holds escapes.
#[derive(Deserialize)]
struct JsonString<'a>(#[serde(borrow)] Cow<'a, str>);

pub struct JsonMember<'a> {
    pub key: Cow<'a, str>,
    /// The value as written.
    pub json: &'a str,
}

/// The members of an object in their order, repeats included, or nothing if `record` is not an
/// object.
fn members(record: &[u8]) -> Option<Vec<JsonMember<'_>>> {
    let text = str::from_utf8(record).ok()?.trim_start_matches('\u{feff}');
    let mut parser = serde_json::Deserializer::from_str(text);
    let members = parser.deserialize_map(MembersVisitor).ok()?;
    parser.end().ok()?;
    Some(members)
}

/// Python writes `NaN` and `Infinity`, which are no JSON. This puts them in quotes.
fn with_floats_quoted(record: &[u8]) -> Cow<'_, [u8]> {
    static TEXT_OR_FLOAT: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r#"(?s-u)"(?:[^"\\]|\\.)*"|(NaN|-?Infinity)"#).ok());
    let quoted = |found: &Captures| match found.get(1) {
        Some(float) => [b"\"", float.as_bytes(), b"\""].concat(),
        None => found[0].to_vec(),
    };
    TEXT_OR_FLOAT
        .as_ref()
        .map_or(record.into(), |pattern| pattern.replace_all(record, quoted))
}

/// Gives `visit` the members of a record, or nothing if it is no object.
pub fn with_members<T>(record: &[u8], visit: impl FnOnce(Option<Vec<JsonMember>>) -> T) -> T {
    match members(record) {
        None => visit(members(&with_floats_quoted(record))),
        found => visit(found),
    }
}

struct MembersVisitor;

impl<'a> Visitor<'a> for MembersVisitor {
    type Value = Vec<JsonMember<'a>>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::with_capacity(32);
        while let Some((JsonString(key), value)) = map.next_entry::<JsonString, &RawValue>()? {
            members.push(JsonMember {
                key,
                json: value.get(),
            });
        }
        Ok(members)
    }
}

/// The cell for a value: a string's content, empty for null, and any other JSON as written.
/// Nothing for a string that is not Unicode.
pub fn cell(json: &str) -> Option<Cow<'_, str>> {
    if json == "null" {
        Some("".into())
    } else if json.starts_with('"') {
        let JsonString(text) = serde_json::from_str(json).ok()?;
        Some(text)
    } else {
        Some(json.into())
    }
}

/// The columns of each key. A value goes to the first that is still free in its row, so a repeated
/// key loses nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct KeyColumns(HashMap<String, Vec<usize>>);

impl KeyColumns {
    /// Claims a column in `row`; `last_rows` holds the row that last claimed each.
    pub fn claim(&self, key: &str, row: u64, last_rows: &mut [u64]) -> Option<usize> {
        let columns = self.0.get(key)?;
        let column = *columns.iter().find(|column| last_rows[**column] != row)?;
        last_rows[column] = row;
        Some(column)
    }
}

/// Gathers the keys of a file, in the order they first appear.
#[derive(Default)]
pub struct KeyUnion {
    pub keys: KeyColumns,
    pub names: Vec<String>,
    pub points: Vec<Points>,
    /// The row that last claimed each column.
    last_rows: Vec<u64>,
    by_normal_name: HashMap<String, usize>,
}

impl KeyUnion {
    /// Rows count from 1.
    pub fn add(&mut self, member: &JsonMember, row: u64) {
        let column = self.column_for(&member.key, row);
        match member.json.strip_prefix('"') {
            Some(text) => self.points[column].see_text(text.trim_end_matches('"')),
            None => self.points[column].see_number(member.json),
        }
    }

    fn column_for(&mut self, key: &str, row: u64) -> usize {
        if let Some(column) = self.keys.claim(key, row, &mut self.last_rows) {
            return column;
        }

        // `Fare` in one row and `fare` in another are one column.
        let normal = normalise(key);
        let column = match self.by_normal_name.get(&normal) {
            Some(&column) if !normal.is_empty() && self.last_rows[column] != row => column,
            _ => self.add_column(key, normal),
        };
        self.last_rows[column] = row;
        self.keys.0.entry(key.into()).or_default().push(column);
        column
    }

    fn add_column(&mut self, key: &str, normal: String) -> usize {
        let column = self.names.len();
        self.names.push(key.into());
        self.points.push(Points::default());
        self.last_rows.push(0);
        self.by_normal_name.entry(normal).or_insert(column);
        column
    }
}
