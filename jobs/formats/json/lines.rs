//! JSON Lines: telling it from a document that spans lines, and finding the record in a line.

use serde::de::IgnoredAny;

use super::{document, record};
use crate::base::error::Result;
use crate::formats::options::Limits;
use crate::formats::text::window::Window;

/// Whether text that starts with `head` has one record a line. `is_named_lines` is what the file's
/// extension says.
pub fn is_json_lines(head: &[u8], is_named_lines: bool) -> bool {
    let opening = head.first().copied();
    let head = String::from_utf8_lossy(head);
    let mut lines = head
        .split(['\n', '\r'])
        .filter(|line| !line.trim().is_empty());
    let is_first_line_object = lines.next().is_some_and(is_object);
    let later_lines = lines.clone().count();

    if !matches!(opening, Some(b'{' | b'[')) {
        return is_named_lines || lines.any(|line| line.starts_with('{') && is_object(line));
    }

    let opens_object = opening == Some(b'{');
    if opens_object && is_first_line_object {
        // One object alone may be a wrapper.
        return later_lines > 0 || is_named_lines;
    }

    // A first line that is bad, and not the start of a longer value, does not stop the lines after
    // it.
    let later_records = lines.filter(|line| is_record_on_its_own(line)).count();
    if is_named_lines && opens_object && (later_lines == 0 || later_records > 0) {
        return true;
    }
    let are_most_records = later_records * 2 > later_lines;
    are_most_records && (opens_object || starts_with_bad_value(&head))
}

fn is_object(line: &str) -> bool {
    record::with_members(line_record(line.as_bytes()), |members| members.is_some())
}

/// An object that is indented, or followed by a comma, is rather part of an array.
fn is_record_on_its_own(line: &str) -> bool {
    line.starts_with('{') && !line.trim_end().ends_with(',') && is_object(line)
}

/// A value that only runs past the end of `head` is not bad.
fn starts_with_bad_value(head: &str) -> bool {
    let mut values = serde_json::Deserializer::from_str(head).into_iter::<IgnoredAny>();
    matches!(values.next(), Some(Err(error)) if !error.is_eof())
}

/// A line less the comma that is left when it is cut from an array.
pub fn line_record(line: &[u8]) -> &[u8] {
    let line = line.trim_ascii();
    line.strip_suffix(b",").unwrap_or(line)
}

pub fn check_nesting(window: &Window, record: &[u8]) -> Result<()> {
    window.check_nesting(depth_bound(record, window.limits))
}

/// The record's depth, or a greater number that is still within the limit.
pub fn depth_bound(record: &[u8], limits: &Limits) -> usize {
    // Counting brackets is far quicker than matching them.
    // Up to 255 bytes are counted in bytes, so that a vector holds many counts.
    let is_opening = |byte: &u8| u8::from(byte | 0x20 == b'{');
    let count = |bytes: &[u8]| usize::from(bytes.iter().map(is_opening).sum::<u8>());
    let brackets = record.chunks(255).map(count).sum();
    match limits.check_nesting(brackets) {
        Ok(()) => brackets,
        Err(_) => document::measure(record).depth,
    }
}
