//! `records: PATH`: the records at a place in a JSON document, each as an object.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use super::document::{self, VisitValue};
use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::formats::options::ReadOptions;
use crate::formats::text::window::Window;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RecordPath {
    /// Each a key, or the place of an item from 0.
    steps: Vec<String>,
    /// The records are the values of an object, and each gets its key as the column `key`.
    is_keyed: bool,
    /// For records that are arrays.
    names: Vec<String>,
    has_header: bool,
}

impl RecordPath {
    /// Of `data.stations`, `[1]`, `rates.*`, or `$` for the document itself.
    pub fn new(written: &str, options: &ReadOptions) -> RecordPath {
        let parts = written.trim_start_matches('$').split(['.', '[', ']']);
        let mut steps: Vec<String> = parts
            .filter(|part| !part.is_empty())
            .map(Into::into)
            .collect();
        RecordPath {
            is_keyed: steps.pop_if(|last| last == "*").is_some(),
            steps,
            names: options.names.clone(),
            has_header: options.has_header(),
        }
    }

    pub fn visit(&self, window: &mut Window, visit: VisitValue) -> Result<()> {
        while document::peek(window)?.is_some() {
            if !self.follow(window, &self.steps, visit)? {
                let path = shown(&self.steps.join("."));
                let problem =
                    format!("the JSON has no array or object at {path}; correct `records`");
                return Err(window.locate(Error::needs_option(problem)));
            }
        }
        Ok(())
    }

    /// Consumes the next value. Gives whether the steps lead anywhere in it.
    fn follow(&self, window: &mut Window, steps: &[String], visit: VisitValue) -> Result<bool> {
        let Some((step, rest)) = steps.split_first() else {
            return self.records(window, visit);
        };
        let opening = document::peek(window)?;
        let mut is_found = false;
        let mut at_child = |window: &mut Window, name: String| {
            if name != *step {
                return skip(window);
            }
            is_found |= self.follow(window, rest, visit)?;
            Ok(())
        };

        let mut places = 0_u64..;
        match opening {
            Some(b'{') => document::members(window, at_child)?,
            Some(b'[') => document::items(window, b']', |window| {
                at_child(window, places.next().unwrap_or(0).to_string())
            })?,
            _ => skip(window)?,
        }
        Ok(is_found)
    }

    fn records(&self, window: &mut Window, visit: VisitValue) -> Result<bool> {
        match document::peek(window)? {
            Some(b'{') if self.is_keyed => document::members(window, |window, key| {
                document::value(window, &mut |window, json| {
                    visit(window, &keyed(&key, json))
                })
            })?,
            Some(b'{') => document::value(window, visit)?,
            Some(b'[') => self.items(window, visit)?,
            other => return skip(window).map(|()| other == Some(b'n')),
        }
        Ok(true)
    }

    fn items(&self, window: &mut Window, visit: VisitValue) -> Result<()> {
        let mut names = self.names.clone();
        let mut awaits_header = self.has_header;
        document::elements(window, &mut |window, json| {
            let is_array = json.starts_with(b"[");
            let Some(cells) = is_array
                .then(|| serde_json::from_slice::<Vec<&RawValue>>(json).ok())
                .flatten()
            else {
                return visit(window, json);
            };
            if std::mem::take(&mut awaits_header) {
                names.extend(
                    header_names(&cells)
                        .map_err(|error| window.locate(error))?
                        .into_iter()
                        .skip(names.len()),
                );
                return Ok(());
            }
            visit(window, &named(&names, &cells))
        })
    }
}

/// An array is passed over an item at a time, as it may be huge.
fn skip(window: &mut Window) -> Result<()> {
    document::elements(window, &mut |_, _| Ok(()))
}

fn header_names(cells: &[&RawValue]) -> Result<Vec<String>> {
    let names = cells
        .iter()
        .map(|cell| serde_json::from_str(cell.get()).ok());
    let problem = "the first array holds data, not names; set `header: false`, and `names`";
    names
        .collect::<Option<_>>()
        .ok_or_else(|| Error::needs_option(problem))
}

fn named(names: &[String], cells: &[&RawValue]) -> Vec<u8> {
    let member = |(index, cell): (usize, &&RawValue)| {
        let name = names
            .get(index)
            .cloned()
            .unwrap_or(format!("column_{}", index + 1));
        format!("{}:{cell}", Value::from(name))
    };
    let members: Vec<String> = cells.iter().enumerate().map(member).collect();
    format!("{{{}}}", members.join(",")).into()
}

/// A value that is no object becomes the column `value`.
fn keyed(key: &str, json: &[u8]) -> Vec<u8> {
    let opening = format!("{{\"key\":{}", Value::from(key)).into_bytes();
    match json.strip_prefix(b"{").map(<[u8]>::trim_ascii_start) {
        Some(b"}") => [&opening, &b"}"[..]].concat(),
        Some(members) => [&opening, &b","[..], members].concat(),
        None => [&opening, &b",\"value\":"[..], json, b"}"].concat(),
    }
}

/// The path of the most records inside `value`, and their number.
pub fn likeliest(value: &Value) -> Option<(String, usize)> {
    let is_record = |item: &Value| item.is_object() || item.is_array();
    match value {
        Value::Array(items) if items.len() > 1 && items.iter().all(is_record) => {
            Some((String::new(), items.len()))
        }
        Value::Object(members) => {
            let keys = |member: &Value| {
                member
                    .as_object()
                    .map(|own| own.keys().cloned().collect::<Vec<_>>())
            };
            let first = members.values().next().and_then(keys);
            let are_alike = first.is_some() && members.values().all(|member| keys(member) == first);
            let is_code = |key: &String| !key.contains(char::is_lowercase);
            let are_coded_numbers = members.len() >= 10
                && members
                    .iter()
                    .all(|(key, member)| is_code(key) && member.is_number())
                && is_one_length(members.keys());
            if members.len() > 1 && (are_alike || are_coded_numbers) {
                return Some((".*".into(), members.len()));
            }
            let plain = members
                .iter()
                .filter(|(key, _)| !key.contains(['.', '[', ']']));
            let inner = plain.filter_map(|(key, member)| {
                likeliest(member).map(|(path, count)| (format!(".{key}{path}"), count))
            });
            inner.rev().max_by_key(|(_, count)| *count)
        }
        _ => None,
    }
}

/// As currencies and dates are, and the names of fields are not.
fn is_one_length<'a>(mut keys: impl Iterator<Item = &'a String>) -> bool {
    let first = keys.next().map(String::len);
    keys.all(|key| Some(key.len()) == first)
}
