//! The `value` statements of a SAS `PROC FORMAT` program, as rows of format, code and label.
//!
//! | Statement | Rows |
//! |---|---|
//! | `value $Port 'INT' = 'INT''L FALLS ';` | port, `INT`, `INT'L FALLS` |
//! | `value n 1, 2 = Few 3-high = "Many";` | n, `1`, `Few`; n, `2`, `Few`; n, `3-high`, `Many` |

use super::text_file::Text;
use super::text_rows::TextRows;
use super::window::Window;
use super::{Findings, Piece, Sink};
use crate::base::error::{Error, Result};
use crate::base::text::shown;

const COLUMNS: [&str; 3] = ["format", "code", "label"];

pub fn survey(text: &Text, found: &mut Findings) -> Result<()> {
    text.pass(|window| {
        let mut rows = 0;
        let statements = labels(window, &mut |_| {
            rows += 1;
            Ok(())
        })?;
        if statements > 0 && rows == 0 {
            return Err(Error::input(
                "this SAS program has no `value` statement; leave it out of `path`, or set `format`",
            ));
        }
        if rows > 0 {
            found.set_text_columns(&COLUMNS);
        }
        found.pieces = Piece::whole(rows, window.position());
        Ok(())
    })
}

pub fn read(window: &mut Window, sink: Sink) -> Result<()> {
    let mut rows = TextRows::new(COLUMNS.len(), sink);
    labels(window, &mut |cells| {
        let cells = cells.map(|cell| cell.trim_ascii());
        let texts = cells.map(|cell| str::from_utf8(cell).ok());
        for (column, text) in texts.iter().enumerate() {
            rows.set(column, text.unwrap_or_default());
        }
        let raw = texts
            .contains(&None)
            .then(|| [cells[1], cells[2]].join(&b'=').escape_ascii().to_string());
        rows.end_row(cells.iter().map(|cell| cell.len()).sum(), raw.as_deref())
    })?;
    rows.flush()
}

#[derive(PartialEq)]
enum Token {
    Word(Vec<u8>),
    Quoted(Vec<u8>),
    /// One of `=`, `,` and `;`.
    Sign(u8),
    End,
}

type Emit<'a> = &'a mut dyn FnMut([&[u8]; 3]) -> Result<()>;

/// Returns the number of statements of any kind.
fn labels(window: &mut Window, emit: Emit) -> Result<u64> {
    let mut statements = 0;
    loop {
        match next_token(window, true)? {
            Token::End => return Ok(statements),
            Token::Word(word) if word.eq_ignore_ascii_case(b"value") => {
                value_statement(window, emit)?
            }
            Token::Sign(b';') => {}
            _ => while !matches!(next_token(window, false)?, Token::Sign(b';') | Token::End) {},
        }
        statements += 1;
    }
}

fn value_statement(window: &mut Window, emit: Emit) -> Result<()> {
    let Token::Word(mut name) = next_token(window, false)? else {
        return Err(window.locate(Error::input(
            "`value` is not followed by the name of a format",
        )));
    };
    if name == b"$"
        && let Token::Word(word) = next_token(window, false)?
    {
        name = word;
    }
    let name = name
        .strip_prefix(b"$")
        .unwrap_or(&name)
        .to_ascii_lowercase();
    let fault = |window: &Window, what: &str| {
        window.locate(Error::input(format!(
            "format {} {what}; mend it",
            shown(&String::from_utf8_lossy(&name))
        )))
    };
    let (mut codes, mut code, mut bytes, mut has_code) = (Vec::new(), Vec::new(), 0, false);
    loop {
        match next_token(window, false)? {
            Token::Word(options) if options.starts_with(b"(") => {}
            Token::Word(text) | Token::Quoted(text) => {
                // Only a range has several parts.
                let is_joined = |byte: Option<&u8>| matches!(byte, Some(b'-' | b'<'));
                if has_code && !is_joined(code.last()) && !is_joined(text.first()) {
                    return Err(fault(
                        window,
                        "has a code without a label, a label without quotes, or no closing `;`",
                    ));
                }
                bytes += text.len();
                code.extend(text);
                has_code = true;
            }
            Token::Sign(b',') if !has_code => {}
            Token::Sign(sign @ (b',' | b'=')) if has_code => {
                codes.push(std::mem::take(&mut code));
                (bytes, has_code) = (bytes + 1, false);
                if sign == b'=' {
                    let (Token::Word(label) | Token::Quoted(label)) = next_token(window, false)?
                    else {
                        return Err(fault(window, "has `=` without a label"));
                    };
                    codes
                        .drain(..)
                        .try_for_each(|code| emit([&name, &code, &label]))?;
                    bytes = 0;
                }
            }
            Token::Sign(b';') if !has_code && codes.is_empty() => return Ok(()),
            Token::End => return Err(fault(window, "is cut short, or has no closing `;`")),
            _ => {
                return Err(fault(
                    window,
                    "has a code without a label, or a label without a code",
                ));
            }
        }
        window.check_row_bytes(bytes)?;
    }
}

fn next_token(window: &mut Window, starts_statement: bool) -> Result<Token> {
    loop {
        window.consume(window.bytes().len() - window.bytes().trim_ascii_start().len());
        if let Some((length, token)) = scan(window.bytes(), window.is_last(), starts_statement) {
            window.consume(length);
            match token {
                Some(token) => return Ok(token),
                None => continue,
            }
        }
        window.check_row_bytes(window.bytes().len())?;
        if !window.extend()? {
            return Err(window.locate(Error::input(
                "a quote, bracket or comment is not closed; mend it",
            )));
        }
    }
}

/// The length of the first token, or of a comment, which gives none. Nothing if more must be seen.
fn scan(bytes: &[u8], is_last: bool, starts_statement: bool) -> Option<(usize, Option<Token>)> {
    let through = |from: usize, end: &[u8]| {
        Some(from + memchr::memmem::find(&bytes[from..], end)? + end.len())
    };
    let word = |length: usize| (length, Some(Token::Word(bytes[..length].to_vec())));
    match bytes {
        [] => is_last.then_some((0, Some(Token::End))),
        [b'/', b'*', ..] => Some((through(2, b"*/")?, None)),
        [b'*', ..] if starts_statement => {
            Some((through(1, b";").or(is_last.then_some(bytes.len()))?, None))
        }
        [sign @ (b'=' | b',' | b';'), ..] => Some((1, Some(Token::Sign(*sign)))),
        [b'(', ..] => through(1, b")").map(word),
        [b'[', ..] => through(1, b"]").map(word),
        [quote @ (b'\'' | b'"'), ..] => {
            let (mut text, mut start) = (Vec::new(), 1);
            loop {
                let end = through(start, &[*quote])?;
                text.extend_from_slice(&bytes[start..end - 1]);
                match bytes.get(end) {
                    None if !is_last => return None,
                    Some(next) if next == quote => text.push(*quote),
                    _ => return Some((end, Some(Token::Quoted(text)))),
                }
                start = end + 1;
            }
        }
        _ => {
            let ends_word = |at: &usize| {
                bytes[*at].is_ascii_whitespace()
                    || b"=,;('\"".contains(&bytes[*at])
                    || bytes[*at..].starts_with(b"/*")
            };
            (1..bytes.len())
                .find(ends_word)
                .or(is_last.then_some(bytes.len()))
                .map(word)
        }
    }
}
