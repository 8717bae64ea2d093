//! Cuts a SAS program into tokens.

use crate::base::error::{Error, Result};
use crate::formats::text::window::Window;

pub enum SasToken {
    /// Also anything in round or square brackets, with the brackets.
    Word(Vec<u8>),
    Quoted(Vec<u8>),
    /// One of `=`, `,` and `;`.
    Sign(u8),
    End,
}

/// The token that starts a statement. Only here does `*` start a comment.
pub fn first_token(window: &mut Window) -> Result<SasToken> {
    consume_token(window, true)
}

/// A token within a statement.
pub fn next_token(window: &mut Window) -> Result<SasToken> {
    consume_token(window, false)
}

fn consume_token(window: &mut Window, starts_statement: bool) -> Result<SasToken> {
    loop {
        window.skip_whitespace();
        if let Some(lexeme) = scan(window.bytes(), window.is_last(), starts_statement) {
            window.consume(lexeme.length);
            match lexeme.token {
                Some(token) => return Ok(token),
                None => continue,
            }
        }

        window.check_row_bytes(window.bytes().len())?;
        if !window.extend()? {
            let error = Error::input("a quote, bracket or comment is not closed; mend it");
            return Err(window.locate(error));
        }
    }
}

struct SasLexeme {
    length: usize,
    /// Nothing for a comment.
    token: Option<SasToken>,
}

impl SasLexeme {
    fn of(token: SasToken, length: usize) -> SasLexeme {
        SasLexeme {
            length,
            token: Some(token),
        }
    }

    fn word(bytes: &[u8]) -> SasLexeme {
        SasLexeme::of(SasToken::Word(bytes.to_vec()), bytes.len())
    }

    fn comment(length: usize) -> SasLexeme {
        SasLexeme {
            length,
            token: None,
        }
    }
}

/// The token or comment that starts `bytes`. Nothing if more must be seen.
fn scan(bytes: &[u8], is_last: bool, starts_statement: bool) -> Option<SasLexeme> {
    let end_of_text = is_last.then_some(bytes.len());
    let lexeme = match bytes {
        [] => SasLexeme::of(SasToken::End, end_of_text?),
        [b'/', b'*', ..] => SasLexeme::comment(position_after(b"*/", bytes, 2)?),
        [b'*', ..] if starts_statement => {
            SasLexeme::comment(position_after(b";", bytes, 1).or(end_of_text)?)
        }
        [sign @ (b'=' | b',' | b';'), ..] => SasLexeme::of(SasToken::Sign(*sign), 1),
        [b'(', ..] => SasLexeme::word(&bytes[..position_after(b")", bytes, 1)?]),
        [b'[', ..] => SasLexeme::word(&bytes[..position_after(b"]", bytes, 1)?]),
        [quote @ (b'\'' | b'"'), ..] => scan_quoted(bytes, *quote, is_last)?,
        _ => {
            let end = (1..bytes.len()).find(|at| ends_word(&bytes[*at..]));
            SasLexeme::word(&bytes[..end.or(end_of_text)?])
        }
    };
    Some(lexeme)
}

fn scan_quoted(bytes: &[u8], quote: u8, is_last: bool) -> Option<SasLexeme> {
    let mut text = Vec::new();
    let mut start = 1;
    loop {
        let end = position_after(&[quote], bytes, start)?;
        text.extend_from_slice(&bytes[start..end - 1]);

        // A doubled quote stands for one, so the byte after a quote must be seen too.
        match bytes.get(end) {
            None if !is_last => return None,
            Some(next) if *next == quote => text.push(quote),
            _ => return Some(SasLexeme::of(SasToken::Quoted(text), end)),
        }
        start = end + 1;
    }
}

/// `rest` is not empty.
fn ends_word(rest: &[u8]) -> bool {
    rest[0].is_ascii_whitespace() || b"=,;('\"".contains(&rest[0]) || rest.starts_with(b"/*")
}

/// The position after the first `closing` in `bytes`, looking from `start` on.
fn position_after(closing: &[u8], bytes: &[u8], start: usize) -> Option<usize> {
    let found = memchr::memmem::find(&bytes[start..], closing)?;
    Some(start + found + closing.len())
}
