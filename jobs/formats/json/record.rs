//! One JSON object as a row, and the columns that its keys go to.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::LazyLock;

use indexmap::IndexMap;
use regex::bytes::{Captures, Regex};
use serde::{Deserialize, Serialize};

use crate::base::text::normalise;
use crate::base::values::Points;
use crate::base::values::nested::{
    JsonKind, TemplateMatcher, TemplateSpan, for_each_part, unescaped,
};

pub struct JsonMember<'a> {
    pub key: Cow<'a, str>,
    /// The value as written.
    pub json: &'a str,
}

impl JsonMember<'_> {
    #[inline]
    pub fn show_to(&self, points: &mut Points) {
        match self.json.strip_prefix('"') {
            Some(text) => points.see_text(text.trim_end_matches('"')),
            None => points.see_number(self.json),
        }
    }
}

/// The members of an object in their order, repeats included, or nothing if `record` is not an
/// object.
fn members(record: &[u8]) -> Option<Vec<JsonMember<'_>>> {
    let text = str::from_utf8(record).ok()?.trim_start_matches('\u{feff}');
    if JsonKind::of(text) != JsonKind::Object {
        return None;
    }
    let mut members = Vec::with_capacity(16);
    let found = for_each_part(text, |part| {
        members.push(JsonMember {
            key: part.key.unwrap_or_default(),
            json: part.json,
        });
    });
    found.ok()?;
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

/// Reads the records of one file, which mostly have the keys of those before them.
#[derive(Default)]
pub struct RecordReader(TemplateMatcher<Vec<(String, TemplateSpan)>>);

impl RecordReader {
    /// As [`with_members`].
    #[inline]
    pub fn with_members<T>(
        &mut self,
        record: &[u8],
        visit: impl FnOnce(Option<Vec<JsonMember>>) -> T,
    ) -> T {
        let Ok(text) = str::from_utf8(record) else {
            return with_members(record, visit);
        };
        let fit = self.0.fit(text, |template| {
            let place =
                |member: JsonMember| (member.key.into(), template.span_of(text, member.json));
            Some(members(record)?.into_iter().map(place).collect())
        });
        let Some((places, fitted)) = fit else {
            return with_members(record, visit);
        };

        let members = places.iter().map(|(key, span)| JsonMember {
            key: key.into(),
            json: fitted.part(span),
        });
        visit(Some(members.collect()))
    }
}

/// The cell for a value: a string's content, empty for null, and any other JSON as written.
/// Nothing for a string that is not Unicode.
pub fn cell(json: &str) -> Option<Cow<'_, str>> {
    if json == "null" {
        Some("".into())
    } else if json.starts_with('"') {
        unescaped(json)
    } else {
        Some(json.into())
    }
}

/// The columns of each key. A value goes to the first that is still free in its row, so a repeated
/// key loses nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct KeyColumns(IndexMap<String, Vec<usize>, hashbrown::DefaultHashBuilder>);

impl KeyColumns {
    /// Claims a column in `row`; `last_rows` holds the row that last claimed each. Records mostly
    /// have their keys in one order, so the key's `place` in its record is tried first.
    #[inline]
    pub fn claim(&self, key: &str, place: usize, row: u64, last_rows: &mut [u64]) -> Option<usize> {
        let columns = match self.0.get_index(place) {
            Some((usual, columns)) if usual == key => columns,
            _ => self.0.get(key)?,
        };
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
    /// Rows count from 1, and `place` is the member's in its record.
    pub fn add(&mut self, member: &JsonMember, place: usize, row: u64) {
        let known = self
            .keys
            .claim(&member.key, place, row, &mut self.last_rows);
        let column = known.unwrap_or_else(|| self.column_for(&member.key, row));
        member.show_to(&mut self.points[column]);
    }

    fn column_for(&mut self, key: &str, row: u64) -> usize {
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
