//! Parses YAML into nodes. Scalars stay the text that was written, so `01730` and `NO` survive.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use serde_saphyr::granit_parser::{Event, Marker, Parser, ScalarStyle};

use crate::base::error::{Error, Result};

const MAX_DEPTH: usize = 32;

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub file: Arc<str>,
    pub line: usize,
    pub column: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

#[derive(Debug, Clone)]
pub struct Node {
    pub place: Place,
    pub value: Value,
}

#[derive(Debug, Clone)]
pub enum Value {
    Scalar { text: String, is_quoted: bool },
    List(Vec<Node>),
    Map(Vec<(Node, Node)>),
}

impl Node {
    pub fn raw(&self) -> Option<&str> {
        match &self.value {
            Value::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.value, Value::Scalar { text, is_quoted: false } if matches!(text.as_str(), "" | "~" | "null"))
    }

    pub fn is_map(&self) -> bool {
        matches!(self.value, Value::Map(_))
    }

    /// The items of a list; anything else is a list of one.
    pub fn items(&self) -> &[Node] {
        match &self.value {
            Value::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    /// What a copy of this node costs, in bytes, and how deep it is.
    fn extent(&self) -> (u64, usize) {
        let children: Vec<&Node> = match &self.value {
            Value::Scalar { text, .. } => return (text.len() as u64 + 4, 0),
            Value::List(items) => items.iter().collect(),
            Value::Map(entries) => entries
                .iter()
                .flat_map(|(key, value)| [key, value])
                .collect(),
        };
        children
            .iter()
            .map(|child| child.extent())
            .fold((4, 1), |(bytes, depth), (b, d)| {
                (bytes + b, depth.max(d + 1))
            })
    }
}

/// `max_bytes` bounds the file, and also what its aliases expand to.
pub fn parse(file: &str, text: &str, max_bytes: u64) -> Result<Node> {
    let file: Arc<str> = file.into();
    let place_of = |marker: &Marker| Place {
        file: file.clone(),
        line: marker.line(),
        column: marker.col() + 1,
    };
    let too_large = |place: &Place, what: &str| {
        Error::usage(format!(
            "{place}: {what} more than {max_bytes} bytes; raise --max-yaml-bytes if that is meant"
        ))
    };
    let start = Place {
        file: file.clone(),
        line: 1,
        column: 1,
    };
    if text.len() as u64 > max_bytes {
        return Err(too_large(&start, "the file holds"));
    }
    let mut anchors: HashMap<usize, Node> = HashMap::new();
    let mut open: Vec<(Place, usize, Vec<Node>)> = Vec::new();
    let (mut root, mut expanded) = (None, 0);
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| {
            let cure = if text.contains("${") {
                " (inside {...} or [...], put quotes round \"${name}\")"
            } else {
                ""
            };
            Error::usage(format!(
                "{}: this is not YAML: {}{cure}",
                place_of(error.marker()),
                error.info()
            ))
        })?;
        let place = place_of(&span.start);
        let too_deep = || {
            Error::usage(format!(
                "{place}: nested more than {MAX_DEPTH} deep; no setting needs that"
            ))
        };
        let (node, anchor) = match event {
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                if open.len() >= MAX_DEPTH {
                    return Err(too_deep());
                }
                open.push((place, anchor_id, Vec::new()));
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some((place, anchor, items)) = open.pop() else {
                    continue;
                };
                let value = if matches!(event, Event::MappingEnd { .. }) {
                    into_map(items)?
                } else {
                    Value::List(items)
                };
                (Node { place, value }, anchor)
            }
            Event::Scalar {
                value,
                style,
                anchor_id,
                ..
            } => {
                let is_implied = span.start == span.end;
                let text = if is_implied {
                    String::new()
                } else {
                    value.into_owned()
                };
                (
                    Node {
                        place,
                        value: Value::Scalar {
                            text,
                            is_quoted: !matches!(style, ScalarStyle::Plain { .. }),
                        },
                    },
                    anchor_id,
                )
            }
            Event::Alias { anchor_id, .. } => {
                let target = anchors.get(&anchor_id);
                let target = target.ok_or_else(|| {
                    Error::usage(format!("{place}: an alias cannot refer to its own parent"))
                })?;
                let (bytes, depth) = target.extent();
                expanded += bytes;
                if expanded > max_bytes {
                    return Err(too_large(&place, "aliases expand to"));
                }
                if open.len() + depth > MAX_DEPTH {
                    return Err(too_deep());
                }
                (target.clone(), 0)
            }
            _ => continue,
        };
        if anchor != 0 {
            anchors.insert(anchor, node.clone());
        }
        match open.last_mut() {
            Some((_, _, items)) => items.push(node),
            None if node.is_null() => {}
            None if root.is_some() => {
                return Err(Error::usage(format!(
                    "{}: a second YAML document starts here; keep one a file",
                    node.place
                )));
            }
            None => root = Some(node),
        }
    }
    root.ok_or_else(|| Error::usage(format!("{start}: the file is empty")))
}

/// Pairs keys with values, refuses repeated keys, and applies `<<` merges.
fn into_map(items: Vec<Node>) -> Result<Value> {
    let (mut entries, mut merged, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
    let mut items = items.into_iter();
    while let (Some(key), Some(value)) = (items.next(), items.next()) {
        let name = key
            .raw()
            .ok_or_else(|| Error::usage(format!("{}: a key must be plain text", key.place)))?;
        if name == "<<" {
            for source in value.items() {
                let Value::Map(more) = &source.value else {
                    return Err(Error::usage(format!(
                        "{}: `<<` merges only mappings",
                        source.place
                    )));
                };
                merged.extend(more.iter().cloned());
            }
        } else if seen.insert(name.to_string()) {
            entries.push((key, value));
        } else {
            return Err(Error::usage(format!(
                "{}: the key `{name}` is given twice; keep one",
                key.place
            )));
        }
    }
    merged.retain(|(key, _)| seen.insert(key.raw().unwrap_or_default().to_string()));
    merged.append(&mut entries);
    Ok(Value::Map(merged))
}

/// A setting that remembers where it was written, for the checks that need the data's columns.
#[derive(Debug, Clone, serde::Serialize)]
#[serde(transparent)]
pub struct Placed<T = String> {
    pub value: T,
    #[serde(skip)]
    pub place: Place,
}

impl Node {
    pub fn placing<T>(&self, value: T) -> Placed<T> {
        Placed {
            value,
            place: self.place.clone(),
        }
    }
}
