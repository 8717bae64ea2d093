//! Walks JSON that is not one record a line, holding one record at a time.
//!
//! Only brackets and strings are matched here. `serde_json` judges what lies within a record.

use memchr::memchr2;

use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::formats::window::Window;

pub type Visit<'a> = &'a mut dyn FnMut(&Window, &[u8]) -> Result<()>;

/// The length of the value that starts `bytes`, if it ends within them, and the depth it reaches.
pub fn measure(bytes: &[u8]) -> (Option<usize>, usize) {
    if !matches!(bytes.first(), Some(b'{' | b'[' | b'"')) {
        return (
            bytes
                .iter()
                .position(|byte| b",]}".contains(byte) || byte.is_ascii_whitespace()),
            0,
        );
    }
    let (mut at, mut depth, mut deepest) = (0, 0, 0);
    while let Some(byte) = bytes.get(at) {
        at += 1;
        match byte {
            b'"' => loop {
                let Some(next) = bytes.get(at..).and_then(|rest| memchr2(b'"', b'\\', rest)) else {
                    return (None, deepest);
                };
                at += next + 1;
                if bytes[at - 1] == b'"' {
                    break;
                }
                at += 1;
            },
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        deepest = deepest.max(depth);
        if depth == 0 {
            return (Some(at), deepest);
        }
    }
    (None, deepest)
}

/// The next byte that is not white space or part of a `//` comment.
pub fn peek(window: &mut Window) -> Result<Option<u8>> {
    loop {
        window.consume(window.bytes().len() - window.bytes().trim_ascii_start().len());
        if window.bytes().len() < 2 && window.extend()? {
            continue;
        }
        if !window.bytes().starts_with(b"//") {
            return Ok(window.bytes().first().copied());
        }
        window.skip_rows(1)?;
    }
}

fn take(window: &mut Window, wanted: u8) -> Result<bool> {
    let is_next = peek(window)? == Some(wanted);
    window.consume(is_next.into());
    Ok(is_next)
}

fn unexpected(window: &Window, wanted: &str) -> Error {
    let bytes = window.bytes();
    let line = bytes[..bytes.len().min(30)]
        .split(|byte| matches!(byte, b'\n' | b'\r'))
        .next()
        .unwrap_or_default();
    window.locate(match bytes {
        [] => cut_short(),
        _ => Error::input(format!(
            "the JSON has {} where {wanted} should be; mend it, or set `format`",
            shown(&String::from_utf8_lossy(line))
        )),
    })
}

fn cut_short() -> Error {
    Error::input(
        "the JSON is cut short, or a quote or bracket is not closed; fetch it again, or mend it",
    )
}

fn value(window: &mut Window, visit: Visit) -> Result<()> {
    peek(window)?;
    loop {
        let (length, depth) = measure(window.bytes());
        window
            .limits
            .check_nesting(depth)
            .map_err(|error| window.locate(error))?;
        window.check_row_bytes(length.unwrap_or(window.bytes().len()))?;
        match length {
            Some(0) => return Err(unexpected(window, "a value")),
            Some(length) => {
                visit(window, &window.bytes()[..length])?;
                window.consume(length);
                return Ok(());
            }
            None if window.extend()? => {}
            None => return Err(window.locate(cut_short())),
        }
    }
}

/// Calls `item` at each item of the list whose opening bracket is next. A comma may follow the last.
fn items(
    window: &mut Window,
    closing: u8,
    mut item: impl FnMut(&mut Window) -> Result<()>,
) -> Result<()> {
    window.consume(1);
    while !take(window, closing)? {
        item(window)?;
        if !take(window, b',')? && peek(window)? != Some(closing) {
            return Err(unexpected(window, "a comma"));
        }
    }
    Ok(())
}

/// Calls `member` with each key of the object that is next, to consume its value.
fn members(
    window: &mut Window,
    mut member: impl FnMut(&mut Window, String) -> Result<()>,
) -> Result<()> {
    items(window, b'}', |window| {
        let mut key = String::new();
        value(window, &mut |window, text| {
            key = serde_json::from_str(&String::from_utf8_lossy(text))
                .map_err(|_| unexpected(window, "a key"))?;
            Ok(())
        })?;
        if !take(window, b':')? {
            return Err(unexpected(window, "a colon"));
        }
        member(window, key)
    })
}

/// Visits the elements of the array that is next, or else the one value.
fn elements(window: &mut Window, visit: Visit) -> Result<()> {
    if peek(window)? == Some(b'[') {
        items(window, b']', |window| value(window, visit))
    } else {
        value(window, visit)
    }
}

/// Visits each top-level object and each element of a top-level array,
/// or only the elements of the `wrapped`th member of the one object.
pub fn records(window: &mut Window, wrapped: Option<usize>, visit: Visit) -> Result<()> {
    while let Some(next) = peek(window)? {
        let mut positions = 0..;
        match next {
            b'{' if wrapped.is_some() => members(window, |window, _| {
                if positions.next() == wrapped {
                    elements(window, visit)
                } else {
                    elements(window, &mut |_, _| Ok(()))
                }
            })?,
            b'{' | b'[' => elements(window, visit)?,
            _ => return Err(unexpected(window, "an object or an array")),
        }
        take(window, b',')?;
    }
    Ok(())
}

/// An object around one array of records.
pub struct Wrapper {
    pub position: usize,
    pub key: String,
    /// The other members, each with its JSON unless that is too long to repeat in every row.
    pub others: Vec<(String, Option<String>)>,
}

/// Looks for a wrapper in a text whose next byte opens an object.
pub fn find_wrapper(window: &mut Window) -> Result<Option<Wrapper>> {
    const LONGEST_REPEATED: usize = 1024;
    const USUAL_KEYS: [&str; 6] = ["data", "records", "results", "rows", "items", "features"];
    let (mut all, mut of_records, mut empty) = (Vec::new(), Vec::new(), Vec::new());
    members(window, |window, key| {
        let is_array = peek(window)? == Some(b'[');
        let (mut json, mut count, mut objects) = (Vec::new(), 0_u64, 0_u64);
        elements(window, &mut |_, element| {
            if json.len() <= LONGEST_REPEATED {
                json.extend((count > 0).then_some(b',').iter().chain(element));
            }
            count += 1;
            objects += u64::from(element.starts_with(b"{"));
            Ok(())
        })?;
        if is_array && objects * 2 > count {
            of_records.push(all.len());
        } else if is_array && count == 0 {
            empty.push(all.len());
        }
        let json = String::from_utf8(json)
            .ok()
            .filter(|json| json.len() <= LONGEST_REPEATED);
        all.push((
            key,
            json.map(|json| if is_array { format!("[{json}]") } else { json }),
        ));
        window.limits.check_columns(all.len())
    })?;
    empty.retain(|position| all.len() == 1 || USUAL_KEYS.contains(&all[*position].0.as_str()));
    Ok(
        match (of_records.as_slice(), empty.as_slice(), peek(window)?) {
            ([position], _, None) | ([], [position], None) => Some(Wrapper {
                position: *position,
                key: all.remove(*position).0,
                others: all,
            }),
            _ => None,
        },
    )
}
