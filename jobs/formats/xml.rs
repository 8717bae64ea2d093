//! The records of an XML document, each as a JSON object. It is read as a stream, prefixes are
//! dropped, and no entity is resolved but XML's own.

use std::io::{self, BufRead, Read};

use indexmap::IndexMap;
use quick_xml::Reader;
use quick_xml::escape::{resolve_xml_entity, unescape};
use quick_xml::events::{BytesStart, Event};
use serde_json::{Map, Value};

use super::text::window::Window;
use crate::base::error::{Error, Result};
use crate::base::text::shown;

/// The key of an element's own text, beside its attributes or children.
const TEXT_KEY: &str = "text";

enum Node {
    Start(String, Map<String, Value>),
    Text(String),
    End,
}

/// A window, as the parser reads it. No one piece of markup or text may be longer than a row.
struct Source<'w, 'a> {
    window: &'w mut Window<'a>,
    piece_start: u64,
}

impl Read for Source<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl BufRead for Source<'_, '_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.window
            .check_row_bytes((self.window.position() - self.piece_start) as usize)?;
        while self.window.bytes().is_empty() && self.window.extend()? {}
        Ok(self.window.bytes())
    }

    fn consume(&mut self, length: usize) {
        self.window.consume(length);
    }
}

fn malformed(why: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "the XML is not well formed ({why}); fetch it again, or mend it"
    ))
}

fn utf8(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes).map_err(|_| {
        Error::needs_option("the XML is not in the encoding that was taken; set `encoding`")
    })
}

fn start_node(tag: &BytesStart) -> Result<Node> {
    let mut attributes = Map::new();
    for attribute in tag.attributes() {
        let attribute = attribute.map_err(malformed)?;
        if attribute.key.as_namespace_binding().is_none() {
            let written = utf8(&attribute.value)?;
            let value = unescape(written).unwrap_or(written.into());
            add_member(
                &mut attributes,
                utf8(attribute.key.local_name().as_ref())?,
                value.into(),
            );
        }
    }
    Ok(Node::Start(
        utf8(tag.local_name().as_ref())?.into(),
        attributes,
    ))
}

fn node_of(event: Event) -> Result<Option<Node>> {
    Ok(Some(match event {
        Event::Start(tag) => start_node(&tag)?,
        Event::End(_) => Node::End,
        Event::Text(text) => Node::Text(utf8(&text)?.into()),
        Event::CData(text) => Node::Text(utf8(&text)?.into()),
        Event::GeneralRef(entity) => {
            let name = utf8(&entity)?;
            let character = entity.resolve_char_ref().ok().flatten().map(String::from);
            let known = character.or(resolve_xml_entity(name).map(String::from));
            Node::Text(known.unwrap_or(format!("&{name};")))
        }
        _ => return Ok(None),
    }))
}

/// Gives `visit` each node, until it gives false.
fn walk(window: &mut Window, mut visit: impl FnMut(&Window, Node) -> Result<bool>) -> Result<()> {
    let mut reader = Reader::from_reader(Source {
        window,
        piece_start: 0,
    });
    reader.config_mut().expand_empty_elements = true;
    let mut buffer = Vec::new();
    let mut depth = 0;
    loop {
        buffer.clear();
        let event = reader.read_event_into(&mut buffer);
        let source = reader.get_mut();
        source.piece_start = source.window.position();
        let locate = |error| source.window.locate(error);

        let event = event
            .map_err(|error| Error::inside(&error).unwrap_or_else(|| locate(malformed(error))))?;
        match event {
            Event::Eof if depth > 0 => return Err(locate(malformed("it is cut short"))),
            Event::Eof => return Ok(()),
            Event::Start(_) => depth += 1,
            Event::End(_) => depth -= 1,
            _ => {}
        }
        source.window.check_nesting(depth)?;
        if let Some(node) = node_of(event).map_err(locate)?
            && !visit(source.window, node)?
        {
            return Ok(());
        }
    }
}

/// A name that repeats holds a list.
fn add_member(members: &mut Map<String, Value>, name: &str, value: Value) {
    match members.get_mut(name) {
        Some(Value::Array(items)) => items.push(value),
        Some(first) => *first = Value::Array(vec![first.take(), value]),
        None => drop(members.insert(name.into(), value)),
    }
}

struct OpenElement {
    name: String,
    members: Map<String, Value>,
    text: String,
    start: u64,
}

impl OpenElement {
    fn into_members(mut self) -> Map<String, Value> {
        if !self.text.trim().is_empty() {
            add_member(&mut self.members, TEXT_KEY, self.text.trim().into());
        }
        self.members
    }

    fn into_value(self) -> Value {
        match (self.members.is_empty(), self.text.trim()) {
            (true, "") => Value::Null,
            (true, text) => text.into(),
            (false, _) => self.into_members().into(),
        }
    }
}

/// `path` names the elements from the root down to the records.
pub fn records(
    window: &mut Window,
    path: &[String],
    visit: &mut dyn FnMut(&Window, &[u8]) -> Result<()>,
) -> Result<()> {
    let is_on_path =
        |open: &[OpenElement]| open.iter().zip(path).all(|(own, name)| own.name == *name);
    let mut open: Vec<OpenElement> = Vec::new();
    let mut has_parent = path.len() < 2;

    walk(window, |window, node| {
        let is_in_record = open.len() >= path.len() && is_on_path(&open);
        if is_in_record {
            window.check_row_bytes((window.position() - open[path.len() - 1].start) as usize)?;
        }
        match (node, open.last_mut()) {
            (Node::Start(name, members), _) => {
                let start = window.position();
                open.push(OpenElement {
                    name,
                    members,
                    text: String::new(),
                    start,
                });
                has_parent |= open.len() + 1 == path.len() && is_on_path(&open);
            }
            (Node::Text(text), Some(element)) if is_in_record => element.text += &text,
            (Node::Text(_), _) => {}
            (Node::End, _) => {
                let Some(element) = open.pop().filter(|_| is_in_record) else {
                    return Ok(true);
                };
                match open.split_at_mut(path.len() - 1) {
                    (_, [.., parent]) => add_member(
                        &mut parent.members,
                        &element.name.clone(),
                        element.into_value(),
                    ),
                    (ancestors, []) => {
                        visit(window, &serde_json::to_vec(&row_of(element, ancestors))?)?
                    }
                }
            }
        }
        Ok(true)
    })?;

    if !has_parent {
        return Err(Error::needs_option(format!(
            "the XML has no element {}; correct `records`, which starts at the root",
            shown(&path.join("."))
        )));
    }
    Ok(())
}

/// An ancestor's attribute whose name is taken gets that of its element before it.
fn row_of(record: OpenElement, ancestors: &[OpenElement]) -> Map<String, Value> {
    let mut row = record.into_members();
    for ancestor in ancestors.iter().rev() {
        for (name, value) in &ancestor.members {
            let name = if row.contains_key(name) {
                format!("{}_{name}", ancestor.name)
            } else {
                name.clone()
            };
            add_member(&mut row, &name, value.clone());
        }
    }
    row
}

/// Near the start: the shallowest elements that repeat within one parent, or else the root.
pub fn likeliest_path(window: &mut Window) -> Result<String> {
    const MOST_ELEMENTS: usize = 100_000;
    let mut open: Vec<String> = Vec::new();
    let mut counts: IndexMap<Vec<String>, usize> = IndexMap::new();
    let mut elements = 0;
    walk(window, |_, node| {
        match node {
            Node::Start(name, _) => {
                open.push(name);
                *counts.entry(open.clone()).or_default() += 1;
                elements += 1;
            }
            Node::End => drop(open.pop()),
            Node::Text(_) => {}
        }
        Ok(elements < MOST_ELEMENTS)
    })?;

    // A few notes or links may stand beside the records.
    let most = counts.values().max().copied().unwrap_or(0);
    let repeated = counts
        .iter()
        .filter(|(_, count)| **count > 1 && **count * 50 >= most);
    let best = repeated
        .min_by_key(|(path, count)| (path.len(), std::cmp::Reverse(**count)))
        .or(counts.first());
    Ok(best.map(|(path, _)| path.join(".")).unwrap_or_default())
}
