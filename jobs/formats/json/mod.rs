//! JSON records: one a line, in an array, one after another, or in an array inside one object.

mod document;
mod record;

use memchr::memchr2_iter;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use self::document::Wrapper;
use self::record::{KeyUnion, Keys};
use super::text_file::Text;
use super::text_rows::TextRows;
use super::transcode::escaped;
use super::window::{Window, is_blank};
use super::{Findings, Piece, Sink, detect};
use crate::base::error::{Error, Result};
use crate::base::text::shown;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Plan {
    framing: Framing,
    keys: Keys,
    key_columns: usize,
    /// The other members of a wrapping object, which end every row.
    constants: Vec<String>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
enum Framing {
    Lines,
    /// With the position of the member that holds the records, if an object wraps them.
    Document(Option<usize>),
}

pub fn survey(text: &Text, name: &str, found: &mut Findings) -> Result<Plan> {
    let is_named_lines = matches!(detect::extension(name).as_str(), "jsonl" | "ndjson");
    let (framing, wrapper) = text.pass(|window| find_framing(window, is_named_lines))?;
    let (mut union, mut rows, mut objects) = (KeyUnion::default(), 0, 0);
    let mut add_record = |window: &Window, record: &[u8]| {
        rows += 1;
        let Some(members) = record::members(record) else {
            return Ok(());
        };
        objects += 1;
        members.iter().try_for_each(|(key, _)| {
            union.add(key, rows);
            window
                .limits
                .check_columns(union.names.len())
                .map_err(|error| window.locate(error))
        })
    };
    let (pieces, bytes) = text.pass(|window| match framing {
        Framing::Document(wrapped) => {
            document::records(window, wrapped, &mut add_record).map(|()| (None, window.position()))
        }
        Framing::Lines => {
            let mut cutter = text.cutter(window);
            while let Some(line) = window.peek_line()? {
                let record = line_record(&window.bytes()[..line.text]);
                let is_row = !is_blank(record);
                if is_row {
                    check_nesting(window, record)?;
                    add_record(window, record)?;
                }
                window.consume(line.whole);
                if is_row {
                    cutter.count_row(window);
                }
            }
            Ok((Some(cutter.finish(window)), window.position()))
        }
    })?;
    if rows > objects && union.names.is_empty() {
        return Err(Error::input(
            "no record is a valid JSON object, such as {\"id\": 1}; mend the file, or set `format`",
        ));
    }
    found.pieces = pieces.unwrap_or_else(|| Piece::whole(rows, bytes));
    let KeyUnion {
        keys, mut names, ..
    } = union;
    let key_columns = names.len();
    let constants = wrapper
        .filter(|_| rows > 0)
        .map(|wrapper| carry_over(wrapper, &mut names, found));
    found.set_text_columns(&names);
    Ok(Plan {
        framing,
        keys,
        key_columns,
        constants: constants.unwrap_or_default(),
    })
}

fn find_framing(window: &mut Window, is_named_lines: bool) -> Result<(Framing, Option<Wrapper>)> {
    const HEAD_BYTES: usize = 64 << 10;
    let first = document::peek(window)?;
    while window.bytes().len() < HEAD_BYTES && window.extend()? {}
    let head = String::from_utf8_lossy(window.bytes());
    let mut lines = head
        .split(['\n', '\r'])
        .filter(|line| !line.trim().is_empty());
    let is_object = |line: &str| record::members(line_record(line.as_bytes())).is_some();
    let starts_with_object = lines.next().is_some_and(is_object);
    let has_more_lines = lines.clone().next().is_some();
    // A first line that is bad, and not the start of a longer value, does not stop the lines after it.
    let starts_badly = matches!(
        serde_json::Deserializer::from_str(&head).into_iter::<IgnoredAny>().next(),
        Some(Err(error)) if !error.is_eof()
    );
    let is_lines = match first {
        Some(b'{') if starts_with_object => has_more_lines || is_named_lines,
        Some(b'{' | b'[') => {
            let are_records = |line: &str| {
                line.starts_with('{') && !line.trim_end().ends_with(',') && is_object(line)
            };
            let (all, records) = (
                lines.clone().count(),
                lines.filter(|line| are_records(line)).count(),
            );
            (is_named_lines && first == Some(b'{') && (all == 0 || records > 0))
                || ((starts_badly || first == Some(b'{')) && records * 2 > all)
        }
        _ => is_named_lines || lines.any(|line| line.starts_with('{') && is_object(line)),
    };
    if is_lines {
        return Ok((Framing::Lines, None));
    }
    let wrapper = if first == Some(b'{') {
        document::find_wrapper(window)?
    } else {
        None
    };
    Ok((
        Framing::Document(wrapper.as_ref().map(|wrapper| wrapper.position)),
        wrapper,
    ))
}

/// A line less the comma that is left when it is cut from an array.
fn line_record(line: &[u8]) -> &[u8] {
    let line = line.trim_ascii();
    line.strip_suffix(b",").unwrap_or(line)
}

fn check_nesting(window: &Window, record: &[u8]) -> Result<()> {
    // Counting brackets is far quicker than matching them.
    if window
        .limits
        .check_nesting(memchr2_iter(b'{', b'[', record).count())
        .is_ok()
    {
        return Ok(());
    }
    window
        .limits
        .check_nesting(document::measure(record).1)
        .map_err(|error| window.locate(error))
}

/// Names a column for each other member of the wrapper, and returns their values.
fn carry_over(wrapper: Wrapper, names: &mut Vec<String>, found: &mut Findings) -> Vec<String> {
    let mut constants = Vec::new();
    for (key, json) in &wrapper.others {
        match json.as_deref().and_then(record::cell) {
            Some(value) => {
                names.push(format!("document_{key}"));
                constants.push(value.into_owned());
            }
            None => found.warnings.push(format!(
                "{} is too long to repeat in each row, and is not loaded",
                shown(key)
            )),
        }
    }
    let rest = if constants.is_empty() {
        ""
    } else {
        "; the keys beside it are the document_ columns"
    };
    found.warnings.push(format!(
        "the rows are the elements of {}{rest}",
        shown(&wrapper.key)
    ));
    constants
}

pub fn read(window: &mut Window, plan: &Plan, sink: Sink) -> Result<()> {
    let mut rows = TextRows::new(plan.key_columns + plan.constants.len(), sink);
    let constant_bytes: usize = plan.constants.iter().map(String::len).sum();
    let (mut last_rows, mut row) = (vec![0; plan.key_columns], 0);
    let mut add_record = |window: &Window, written: &[u8]| {
        row += 1;
        let members = record::members(line_record(written));
        let mut is_whole = members.is_some();
        for (key, json) in members.unwrap_or_default() {
            match (
                plan.keys.claim(&key, row, &mut last_rows),
                record::cell(json),
            ) {
                (Some(column), Some(value)) => rows.set(column, &value),
                _ => is_whole = false,
            }
        }
        for (column, value) in (plan.key_columns..).zip(&plan.constants) {
            rows.set(column, value);
        }
        let unparsed = (!is_whole).then(|| escaped(written, window.encoding));
        rows.end_row(written.len() + constant_bytes, unparsed.as_deref())
    };
    match plan.framing {
        Framing::Document(wrapped) => document::records(window, wrapped, &mut add_record)?,
        Framing::Lines => {
            while let Some(extent) = window.peek_line()? {
                let line = &window.bytes()[..extent.text];
                if !is_blank(line_record(line)) {
                    add_record(window, line)?;
                }
                window.consume(extent.whole);
            }
        }
    }
    rows.flush()
}
