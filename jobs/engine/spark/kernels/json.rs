//! JSON as Spark reads it: single quotes and raw line breaks are taken, a key may repeat, and
//! whatever follows the first value is passed over. No JSON library reads it so.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use super::java_numbers::spell_double;

const DEEPEST: usize = 1000;

#[derive(Debug, PartialEq)]
pub enum Json<'a> {
    Null,
    Boolean(bool),
    /// As it was written.
    Number(&'a str),
    Text(Cow<'a, str>),
    Array(Vec<Json<'a>>),
    Object(Vec<(Cow<'a, str>, Json<'a>)>),
}

impl<'a> Json<'a> {
    pub fn parse(text: &'a str) -> Option<Json<'a>> {
        JsonReader::new(text, false).value(0)
    }

    /// Also takes `NaN` and `Infinity`, as `from_json` does.
    pub fn parse_with_floats(text: &'a str) -> Option<Json<'a>> {
        JsonReader::new(text, true).value(0)
    }

    /// Text without its quotes, and anything else as JSON.
    pub fn unquoted(&self) -> Cow<'_, str> {
        match self {
            Json::Text(text) => Cow::Borrowed(text),
            other => other.compact().into(),
        }
    }

    /// Without spaces. A number with a fraction passes through a double.
    pub fn compact(&self) -> String {
        match self {
            Json::Null => "null".into(),
            Json::Boolean(truth) => truth.to_string(),
            Json::Number("-0") => "0".into(),
            Json::Number(digits) if is_whole(digits) => digits.to_string(),
            Json::Number(digits) => spell_json_double(digits.parse().unwrap_or(f64::NAN)),
            Json::Text(text) => quoted(text),
            Json::Array(items) => {
                let items: Vec<String> = items.iter().map(Json::compact).collect();
                format!("[{}]", items.join(","))
            }
            Json::Object(fields) => {
                let field = |(name, value): &(Cow<str>, Json)| {
                    format!("{}:{}", quoted(name), value.compact())
                };
                let fields: Vec<String> = fields.iter().map(field).collect();
                format!("{{{}}}", fields.join(","))
            }
        }
    }
}

pub fn is_whole(digits: &str) -> bool {
    digits
        .bytes()
        .all(|byte| byte.is_ascii_digit() || byte == b'-')
}

fn spell_json_double(value: f64) -> String {
    let spelt = spell_double(value);
    if value.is_finite() {
        spelt
    } else {
        quoted(&spelt)
    }
}

pub fn quoted(text: &str) -> String {
    let mut json = String::with_capacity(text.len() + 2);
    json.push('"');
    for character in text.chars() {
        match character {
            '"' | '\\' => json.extend(['\\', character]),
            '\u{8}' => json += "\\b",
            '\t' => json += "\\t",
            '\n' => json += "\\n",
            '\u{c}' => json += "\\f",
            '\r' => json += "\\r",
            '\0'..' ' => json += &format!("\\u{:04X}", u32::from(character)),
            _ => json.push(character),
        }
    }
    json + "\""
}

struct JsonReader<'a> {
    rest: &'a str,
    takes_floats: bool,
}

impl<'a> JsonReader<'a> {
    fn new(rest: &'a str, takes_floats: bool) -> Self {
        JsonReader { rest, takes_floats }
    }

    fn peek(&mut self) -> Option<u8> {
        self.rest = self.rest.trim_ascii_start();
        self.rest.bytes().next()
    }

    fn eat(&mut self, sign: u8) -> bool {
        let is_there = self.peek() == Some(sign);
        if is_there {
            self.rest = &self.rest[1..];
        }
        is_there
    }

    fn value(&mut self, depth: usize) -> Option<Json<'a>> {
        if depth > DEEPEST {
            return None;
        }
        if self.eat(b'[') {
            return self
                .until(b']', |reader| reader.value(depth + 1))
                .map(Json::Array);
        }
        if self.eat(b'{') {
            return self
                .until(b'}', |reader| reader.field(depth + 1))
                .map(Json::Object);
        }
        match self.peek()? {
            b'"' | b'\'' => self.text().map(Json::Text),
            _ => self.word(),
        }
    }

    fn until<T>(&mut self, end: u8, part: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut parts = Vec::new();
        while !self.eat(end) {
            if !parts.is_empty() && !self.eat(b',') {
                return None;
            }
            parts.push(part(self)?);
        }
        Some(parts)
    }

    fn field(&mut self, depth: usize) -> Option<(Cow<'a, str>, Json<'a>)> {
        let name = self.text()?;
        self.eat(b':').then_some(())?;
        Some((name, self.value(depth)?))
    }

    fn word(&mut self) -> Option<Json<'a>> {
        let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let (word, rest) = self
            .rest
            .split_at(self.rest.bytes().take_while(is_in_word).count());
        self.rest = rest;
        match word {
            "null" => Some(Json::Null),
            "true" | "false" => Some(Json::Boolean(word == "true")),
            "NaN" | "Infinity" | "+Infinity" | "-Infinity" | "+INF" | "-INF" => {
                self.takes_floats.then_some(Json::Number(word))
            }
            _ => serde_json::from_str::<IgnoredAny>(word)
                .ok()
                .map(|_| Json::Number(word)),
        }
    }

    fn text(&mut self) -> Option<Cow<'a, str>> {
        let quote = self.peek().filter(|quote| b"\"'".contains(quote))?;
        self.rest = &self.rest[1..];

        // In UTF-16, as two escapes may make one character.
        let mut units: Vec<u16> = Vec::new();
        loop {
            let stop = memchr::memchr2(quote, b'\\', self.rest.as_bytes())?;
            let plain = &self.rest[..stop];
            let is_end = self.rest.as_bytes()[stop] == quote;
            self.rest = &self.rest[stop + 1..];
            if is_end && units.is_empty() {
                return Some(plain.into());
            }

            units.extend(plain.encode_utf16());
            if is_end {
                return Some(String::from_utf16_lossy(&units).into());
            }
            units.push(self.escaped()?);
        }
    }

    fn escaped(&mut self) -> Option<u16> {
        let (letter, rest) = self.rest.split_at_checked(1)?;
        self.rest = rest;
        Some(match letter {
            "b" => 8,
            "t" => 9,
            "n" => 10,
            "f" => 12,
            "r" => 13,
            "\"" | "'" | "\\" | "/" => letter.as_bytes()[0].into(),
            "u" => {
                let (digits, rest) = self.rest.split_at_checked(4)?;
                self.rest = rest;
                u16::from_str_radix(digits, 16).ok()?
            }
            _ => return None,
        })
    }
}
