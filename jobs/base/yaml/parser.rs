//! Parses YAML into nodes. Scalars stay the text that was written, so `01730` and `NO` survive.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::sync::Arc;

use serde_saphyr::granit_parser::{Event, Marker, Parser, ScalarStyle, ScanError, Span};

use super::node::{Node, Place, Value};
use crate::base::error::{Error, Result};

const MAX_DEPTH: usize = 32;
/// The anchor id that the parser gives to a node with no anchor.
const NO_ANCHOR: usize = 0;

/// `max_bytes` bounds the file, and also what its aliases expand to.
pub fn parse(file: &str, text: &str, max_bytes: u64) -> Result<Node> {
    let mut tree = TreeBuilder::new(file, max_bytes);
    let start = Place {
        file: tree.file.clone(),
        line: 1,
        column: 1,
    };
    if text.len() as u64 > max_bytes {
        return Err(tree.too_large(&start, "the file holds"));
    }

    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| tree.not_yaml(&error, text))?;
        tree.take_event(event, span)?;
    }
    tree.root
        .ok_or_else(|| mistake(&start, "the file is empty"))
}

struct TreeBuilder {
    file: Arc<str>,
    max_bytes: u64,
    /// What the aliases so far have expanded to.
    expanded_bytes: u64,
    anchors: HashMap<usize, Node>,
    /// The outermost first.
    open: Vec<OpenCollection>,
    root: Option<Node>,
}

/// A list or mapping whose end is yet to come.
struct OpenCollection {
    place: Place,
    anchor_id: usize,
    /// In a mapping, keys and values by turns.
    items: Vec<Node>,
}

impl TreeBuilder {
    fn new(file: &str, max_bytes: u64) -> TreeBuilder {
        TreeBuilder {
            file: file.into(),
            max_bytes,
            expanded_bytes: 0,
            anchors: HashMap::new(),
            open: Vec::new(),
            root: None,
        }
    }

    fn take_event(&mut self, event: Event<'_>, span: Span) -> Result<()> {
        let place = self.place_of(&span.start);
        match event {
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                self.open_collection(place, anchor_id)
            }
            Event::SequenceEnd { .. } => self.close_collection(|items| Ok(Value::List(items))),
            Event::MappingEnd { .. } => self.close_collection(into_map),
            Event::Scalar {
                value,
                style,
                anchor_id,
                ..
            } => {
                // The parser makes up a value where none is written, as after `key:`.
                let is_implied = span.start == span.end;
                let text = if is_implied {
                    String::new()
                } else {
                    value.into_owned()
                };
                let is_quoted = !matches!(style, ScalarStyle::Plain { .. });
                let value = Value::Scalar { text, is_quoted };
                self.add(Node { place, value }, anchor_id)
            }
            Event::Alias { anchor_id, .. } => self.expand_alias(&place, anchor_id),
            _ => Ok(()),
        }
    }

    fn open_collection(&mut self, place: Place, anchor_id: usize) -> Result<()> {
        self.check_depth(&place, 1)?;
        self.open.push(OpenCollection {
            place,
            anchor_id,
            items: Vec::new(),
        });
        Ok(())
    }

    fn close_collection(&mut self, into_value: fn(Vec<Node>) -> Result<Value>) -> Result<()> {
        let Some(collection) = self.open.pop() else {
            return Ok(());
        };
        let node = Node {
            place: collection.place,
            value: into_value(collection.items)?,
        };
        self.add(node, collection.anchor_id)
    }

    fn expand_alias(&mut self, place: &Place, anchor_id: usize) -> Result<()> {
        let Some(target) = self.anchors.get(&anchor_id) else {
            return Err(mistake(place, "an alias cannot refer to its own parent"));
        };

        let size = NodeSize::of(target);
        self.expanded_bytes += size.bytes;
        if self.expanded_bytes > self.max_bytes {
            return Err(self.too_large(place, "aliases expand to"));
        }
        self.check_depth(place, size.depth)?;

        self.add(target.clone(), NO_ANCHOR)
    }

    /// Puts a finished node into the innermost open collection, or makes it the root.
    fn add(&mut self, node: Node, anchor_id: usize) -> Result<()> {
        if anchor_id != NO_ANCHOR {
            self.anchors.insert(anchor_id, node.clone());
        }
        if let Some(parent) = self.open.last_mut() {
            parent.items.push(node);
            return Ok(());
        }

        // An empty document, as after a closing `---`, does not count.
        if node.is_null() {
            return Ok(());
        }
        if self.root.is_some() {
            return Err(mistake(
                &node.place,
                "a second YAML document starts here; keep one a file",
            ));
        }
        self.root = Some(node);
        Ok(())
    }

    fn check_depth(&self, place: &Place, added_levels: usize) -> Result<()> {
        if self.open.len() + added_levels > MAX_DEPTH {
            let message = format!("nested more than {MAX_DEPTH} deep; no setting needs that");
            return Err(mistake(place, message));
        }
        Ok(())
    }

    fn place_of(&self, marker: &Marker) -> Place {
        Place {
            file: self.file.clone(),
            line: marker.line(),
            column: marker.col() + 1,
        }
    }

    fn too_large(&self, place: &Place, what: &str) -> Error {
        let limit = self.max_bytes;
        let message =
            format!("{what} more than {limit} bytes; raise --max-yaml-bytes if that is meant");
        mistake(place, message)
    }

    fn not_yaml(&self, error: &ScanError, text: &str) -> Error {
        let cure = if text.contains("${") {
            " (inside {...} or [...], put quotes round \"${name}\")"
        } else {
            ""
        };
        let place = self.place_of(error.marker());
        mistake(&place, format!("this is not YAML: {}{cure}", error.info()))
    }
}

fn mistake(place: &Place, message: impl Display) -> Error {
    Error::usage(format!("{place}: {message}"))
}

/// What a copy of a node costs.
struct NodeSize {
    bytes: u64,
    depth: usize,
}

impl NodeSize {
    /// Even an empty node costs something.
    const BYTES_PER_NODE: u64 = 4;

    fn of(node: &Node) -> NodeSize {
        match &node.value {
            Value::Scalar { text, .. } => NodeSize {
                bytes: Self::BYTES_PER_NODE + text.len() as u64,
                depth: 0,
            },
            Value::List(items) => Self::of_collection(items.iter()),
            Value::Map(entries) => {
                Self::of_collection(entries.iter().flat_map(|(key, value)| [key, value]))
            }
        }
    }

    fn of_collection<'a>(children: impl Iterator<Item = &'a Node>) -> NodeSize {
        let mut size = NodeSize {
            bytes: Self::BYTES_PER_NODE,
            depth: 1,
        };
        for child in children.map(NodeSize::of) {
            size.bytes += child.bytes;
            size.depth = size.depth.max(child.depth + 1);
        }
        size
    }
}

/// Pairs keys with values, refuses repeated keys, and applies `<<` merges.
fn into_map(items: Vec<Node>) -> Result<Value> {
    let mut own_entries = Vec::new();
    let mut merged_entries = Vec::new();
    let mut seen = HashSet::new();

    let mut items = items.into_iter();
    while let (Some(key), Some(value)) = (items.next(), items.next()) {
        let Some(name) = key.raw() else {
            return Err(mistake(&key.place, "a key must be plain text"));
        };
        if name == "<<" {
            merged_entries.extend(entries_to_merge(&value)?);
        } else if seen.insert(name.to_string()) {
            own_entries.push((key, value));
        } else {
            return Err(mistake(
                &key.place,
                format!("the key `{name}` is given twice; keep one"),
            ));
        }
    }

    // A merged key yields to the mapping's own, and to one that was merged before it.
    let mut entries = Vec::new();
    for (key, value) in merged_entries {
        if seen.insert(key.raw().unwrap_or_default().to_string()) {
            entries.push((key, value));
        }
    }
    entries.extend(own_entries);
    Ok(Value::Map(entries))
}

/// The value of `<<` is one mapping or a list of them.
fn entries_to_merge(sources: &Node) -> Result<Vec<(Node, Node)>> {
    let mut merged = Vec::new();
    for source in sources.items() {
        let Value::Map(entries) = &source.value else {
            return Err(mistake(&source.place, "`<<` merges only mappings"));
        };
        merged.extend_from_slice(entries);
    }
    Ok(merged)
}
