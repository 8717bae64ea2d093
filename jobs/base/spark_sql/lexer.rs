//! Splits Spark SQL into tokens.

use std::ops::Range;

use crate::base::text::shown;

#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    /// A name or a keyword, as it was written.
    Word(String),
    /// A name in backticks.
    QuotedName(String),
    /// With its escapes read.
    Text(String),
    /// With any suffix.
    Number(String),
    Symbol(&'static str),
    End,
}

pub struct PlacedToken {
    pub token: Token,
    pub bytes: Range<usize>,
}

/// The longer of two that start alike comes first. `>>` is two tokens, as it may close two types.
const SYMBOLS: [&str; 33] = [
    "<=>", "<=", ">=", "<>", "!=", "==", "=>", "->", "||", "|>", "::", "<<", "(", ")", "[", "]",
    ",", ".", ";", ":", "+", "-", "*", "/", "%", "=", "<", ">", "!", "~", "&", "|", "^",
];

pub fn tokens(sql: &str) -> Result<Vec<PlacedToken>, String> {
    Lexer::new(sql).all()
}

/// What some SQL ends inside.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unclosed {
    /// With its quote.
    Text(char),
    RawText(char),
    /// Right after a backslash in text.
    Escape,
    Name,
    Comment,
}

pub fn unclosed_at_end(sql: &str) -> Option<Unclosed> {
    let mut lexer = Lexer::new(sql);
    let _ = lexer.all();
    lexer.inside
}

fn is_in_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

struct Lexer<'a> {
    rest: &'a str,
    inside: Option<Unclosed>,
}

impl<'a> Lexer<'a> {
    fn new(sql: &'a str) -> Lexer<'a> {
        Lexer {
            rest: sql,
            inside: None,
        }
    }

    fn all(&mut self) -> Result<Vec<PlacedToken>, String> {
        let length = self.rest.len();
        let mut tokens = Vec::new();
        loop {
            self.skip_blanks()?;
            let start = length - self.rest.len();
            let token = self.token()?;
            let is_last = token == Token::End;
            let bytes = start..length - self.rest.len();
            tokens.push(PlacedToken { token, bytes });
            if is_last {
                return Ok(tokens);
            }
        }
    }

    fn unclosed(&mut self, inside: Unclosed) -> String {
        self.inside.get_or_insert(inside);
        match inside {
            Unclosed::Name => "a backtick is never closed".into(),
            Unclosed::Comment => "a `/*` comment is never closed".into(),
            _ => "a quote is never closed".into(),
        }
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        taken
    }

    fn take_char(&mut self) -> Option<char> {
        let character = self.rest.chars().next()?;
        self.take(character.len_utf8());
        Some(character)
    }

    fn skip(&mut self, prefix: &str) -> bool {
        let is_there = self.rest.starts_with(prefix);
        if is_there {
            self.take(prefix.len());
        }
        is_there
    }

    fn skip_blanks(&mut self) -> Result<(), String> {
        loop {
            self.rest = self.rest.trim_start();
            if self.skip("--") {
                self.take(self.rest.find(['\n', '\r']).unwrap_or(self.rest.len()));
                self.inside = self.rest.is_empty().then_some(Unclosed::Comment);
            } else if self.skip("/*") {
                self.skip_comment()?;
            } else {
                return Ok(());
            }
        }
    }

    /// Comments nest.
    fn skip_comment(&mut self) -> Result<(), String> {
        let mut depth = 1;
        while depth > 0 {
            if self.skip("*/") {
                depth -= 1;
            } else if self.skip("/*") {
                depth += 1;
            } else {
                self.take_char()
                    .ok_or_else(|| self.unclosed(Unclosed::Comment))?;
            }
        }
        Ok(())
    }

    fn token(&mut self) -> Result<Token, String> {
        if let Some(length) = number_length(self.rest) {
            return Ok(Token::Number(self.take(length).into()));
        }
        match self.rest.as_bytes() {
            [] => Ok(Token::End),
            [b'r' | b'R', quote @ (b'\'' | b'"'), ..] => self.raw_text(char::from(*quote)),
            [quote @ (b'\'' | b'"'), ..] => self.text(char::from(*quote)),
            [b'`', ..] => self.quoted_name(),
            [first, ..] if is_in_word(char::from(*first)) => {
                let length = self.rest.find(|c| !is_in_word(c));
                let word = self.take(length.unwrap_or(self.rest.len()));
                Ok(Token::Word(word.into()))
            }
            _ => self.symbol(),
        }
    }

    fn symbol(&mut self) -> Result<Token, String> {
        if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| self.skip(symbol)) {
            return Ok(Token::Symbol(symbol));
        }
        if self.rest.starts_with("{{") || self.rest.starts_with("{%") {
            return Err(
                "Jinja is not read; name a table as `silver.NAME`, and a var as `${NAME}`".into(),
            );
        }
        Err(format!(
            "Spark SQL cannot go on with {}; a name with other signs than letters, digits and `_` \
             goes in backticks",
            shown(self.rest)
        ))
    }

    fn quoted_name(&mut self) -> Result<Token, String> {
        self.take(1);
        let mut name = String::new();
        loop {
            match self
                .take_char()
                .ok_or_else(|| self.unclosed(Unclosed::Name))?
            {
                '`' if !self.skip("`") => return Ok(Token::QuotedName(name)),
                character => name.push(character),
            }
        }
    }

    fn raw_text(&mut self, quote: char) -> Result<Token, String> {
        self.take(2);
        let (text, rest) = self
            .rest
            .split_once(quote)
            .ok_or_else(|| self.unclosed(Unclosed::RawText(quote)))?;
        self.rest = rest;
        Ok(Token::Text(text.into()))
    }

    fn text(&mut self, quote: char) -> Result<Token, String> {
        let mark = self.take(1);
        // In UTF-16, as two escapes may make one character.
        let mut units: Vec<u16> = Vec::new();
        loop {
            match self
                .take_char()
                .ok_or_else(|| self.unclosed(Unclosed::Text(quote)))?
            {
                character if character == quote && !self.skip(mark) => {
                    return Ok(Token::Text(String::from_utf16_lossy(&units)));
                }
                '\\' if self.rest.is_empty() => return Err(self.unclosed(Unclosed::Escape)),
                '\\' => units.extend(self.escaped()),
                character => units.extend_from_slice(character.encode_utf16(&mut [0; 2])),
            }
        }
    }

    /// What a backslash and the characters after it stand for.
    fn escaped(&mut self) -> Vec<u16> {
        if let Some(unit) = self.code("u", 4, 16) {
            return vec![unit as u16];
        }
        let is_octal = self.rest.starts_with(['0', '1']);
        let code = self.code("U", 8, 16);
        let code = code.or_else(|| is_octal.then(|| self.code("", 3, 8))?);

        let text = match code.and_then(char::from_u32) {
            Some(character) => character.to_string(),
            None => match self.take_char() {
                Some('0') => "\0".into(),
                Some('b') => "\u{8}".into(),
                Some('n') => "\n".into(),
                Some('r') => "\r".into(),
                Some('t') => "\t".into(),
                Some('Z') => "\u{1a}".into(),
                // These keep their backslash, for `like`.
                Some(wildcard @ ('%' | '_')) => format!("\\{wildcard}"),
                other => other.into_iter().collect(),
            },
        };
        text.encode_utf16().collect()
    }

    fn code(&mut self, prefix: &str, digits: usize, radix: u32) -> Option<u32> {
        let (written, rest) = self.rest.strip_prefix(prefix)?.split_at_checked(digits)?;
        if !written.chars().all(|digit| digit.is_digit(radix)) {
            return None;
        }
        self.rest = rest;
        u32::from_str_radix(written, radix).ok()
    }
}

/// `None` also for a name that starts with digits, such as `2nd`.
fn number_length(text: &str) -> Option<usize> {
    let after_digits = |text| str::trim_start_matches(text, |c: char| c.is_ascii_digit());
    let mut rest = after_digits(text);
    if let Some(fraction) = rest.strip_prefix('.') {
        rest = after_digits(fraction);
    }
    if matches!(&text[..text.len() - rest.len()], "" | ".") {
        return None;
    }

    if let Some(exponent) = rest.strip_prefix(['e', 'E']) {
        let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        if digits.starts_with(|c: char| c.is_ascii_digit()) {
            rest = after_digits(digits);
        }
    }

    let suffix = &rest[..rest.find(|c| !is_in_word(c)).unwrap_or(rest.len())];
    let is_suffix = ["", "l", "s", "y", "d", "f", "bd"].contains(&&*suffix.to_lowercase());
    is_suffix.then_some(text.len() - rest.len() + suffix.len())
}
