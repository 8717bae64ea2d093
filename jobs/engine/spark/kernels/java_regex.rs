//! Java's regular expressions, written anew for an engine whose `\d`, `\w`, `.` and `$` differ.

use std::cell::RefCell;
use std::collections::HashMap;
use std::iter::Peekable;
use std::ops::Range;
use std::rc::Rc;
use std::str::Chars;

use fancy_regex::Regex;

use crate::base::error::{Error, Result};
use crate::base::text::shown;

const LINE_ENDS: &str = r"\n\r\x{85}\x{2028}\x{2029}";
const BLANKS: &str = r" \t\x{A0}\x{1680}\x{180e}\x{2000}-\x{200a}\x{202f}\x{205f}\x{3000}";
const POSIX_CLASSES: [&str; 13] = [
    "Lower", "Upper", "ASCII", "Alpha", "Digit", "Alnum", "Punct", "Graph", "Print", "Blank",
    "Cntrl", "XDigit", "Space",
];
const MOST_KEPT: usize = 64;

thread_local! {
    /// Compiling costs more than matching a batch.
    static COMPILED: RefCell<HashMap<String, Rc<JavaRegex>>> = RefCell::default();
}

pub struct JavaRegex {
    exact: Regex,
    /// For text that does not end in a line break, where `$` needs no slow look ahead.
    quick: Regex,
}

/// Where each group matched. The first is the whole match.
pub type Groups = Vec<Option<Range<usize>>>;

impl JavaRegex {
    pub fn compile(pattern: &str) -> Result<Rc<JavaRegex>> {
        if let Some(known) = COMPILED.with_borrow(|compiled| compiled.get(pattern).cloned()) {
            return Ok(known);
        }

        let build = |text_end: &str| {
            let rewritten = Rewriter::rewrite(pattern, text_end);
            let regex = rewritten.and_then(|ours| Regex::new(&ours).map_err(|e| e.to_string()));
            regex.map_err(|why| {
                Error::usage(format!(
                    "{} is not a regular expression that we can run: {why}",
                    shown(pattern)
                ))
            })
        };
        let regex = Rc::new(JavaRegex {
            exact: build(&format!(r"(?=(?:\r\n|[{LINE_ENDS}])?\z)(?!(?<=\r)\n)"))?,
            quick: build(r"\z")?,
        });

        COMPILED.with_borrow_mut(|compiled| {
            if compiled.len() >= MOST_KEPT {
                compiled.clear();
            }
            compiled.insert(pattern.into(), regex.clone());
        });
        Ok(regex)
    }

    fn for_text(&self, text: &str) -> &Regex {
        if text.ends_with(['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}']) {
            &self.exact
        } else {
            &self.quick
        }
    }

    /// Without the whole match.
    pub fn group_count(&self) -> usize {
        self.quick.captures_len() - 1
    }

    pub fn group_named(&self, name: &str) -> Option<usize> {
        self.quick.capture_names().position(|own| own == Some(name))
    }

    pub fn is_match(&self, text: &str) -> Result<bool> {
        self.for_text(text).is_match(text).map_err(gave_up)
    }

    /// The first match that starts at or after a byte.
    pub fn find(&self, text: &str, start: usize) -> Result<Option<Range<usize>>> {
        let found = self
            .for_text(text)
            .find_from_pos(text, start)
            .map_err(gave_up)?;
        Ok(found.map(|found| found.range()))
    }

    pub fn groups(&self, text: &str, start: usize) -> Result<Option<Groups>> {
        let found = self
            .for_text(text)
            .captures_from_pos(text, start)
            .map_err(gave_up)?;
        Ok(found.map(|groups| groups.iter().map(|group| Some(group?.range())).collect()))
    }

    /// Every match. As in Java, an empty one may follow another at once.
    pub fn find_all(&self, text: &str, mut start: usize) -> Result<Vec<Range<usize>>> {
        let mut matches = Vec::new();
        while start <= text.len()
            && let Some(found) = self.find(text, start)?
        {
            start = found.end;
            if found.is_empty() {
                start += text[start..].chars().next().map_or(1, char::len_utf8);
            }
            matches.push(found);
        }
        Ok(matches)
    }
}

fn gave_up(error: fancy_regex::Error) -> Error {
    Error::usage(format!(
        "a regular expression gave up on this text: {error}"
    ))
}

#[derive(Clone, Copy, Default)]
struct Flags {
    ignores_case: bool,
    is_unicode_case: bool,
    has_unicode_classes: bool,
    is_multiline: bool,
    dot_takes_all: bool,
}

struct Rewriter<'a> {
    rest: Peekable<Chars<'a>>,
    flags: Flags,
    /// Those outside each open group.
    outer_flags: Vec<Flags>,
    text_end: &'a str,
}

type Rewritten = Result<String, String>;

/// What an escape stands for.
enum Escape {
    Character(char),
    Pattern(String),
}

impl Rewriter<'_> {
    fn rewrite(pattern: &str, text_end: &str) -> Rewritten {
        let unquoted = without_quotations(pattern);
        let mut rewriter = Rewriter {
            rest: unquoted.chars().peekable(),
            flags: Flags::default(),
            outer_flags: Vec::new(),
            text_end,
        };
        let mut ours = String::new();
        while let Some(character) = rewriter.rest.next() {
            ours += &rewriter.part(character)?;
        }
        Ok(ours)
    }

    fn eat(&mut self, character: char) -> bool {
        self.rest.next_if_eq(&character).is_some()
    }

    fn until(&mut self, end: char) -> String {
        self.rest.by_ref().take_while(|c| *c != end).collect()
    }

    fn part(&mut self, character: char) -> Rewritten {
        let between_lines = r"(?!(?<=\r)\n)";
        Ok(match character {
            '\\' => match self.escape()? {
                Escape::Character(character) => self.literal(character),
                Escape::Pattern(pattern) => pattern,
            },
            '[' => self.class(0)?,
            '(' => self.group_start()?,
            ')' => {
                self.flags = self.outer_flags.pop().ok_or("a `)` has no `(`")?;
                ")".into()
            }
            '{' if self.rest.peek().is_some_and(char::is_ascii_digit) => {
                format!("{{{}}}", self.until('}'))
            }
            '{' => return Err("a `{` starts no count; write `\\{`".into()),
            '.' if self.flags.dot_takes_all => "(?s:.)".into(),
            '.' => format!("[^{LINE_ENDS}]"),
            '^' if self.flags.is_multiline => {
                format!(r"(?:(?<![^{LINE_ENDS}]){between_lines}(?!\z))")
            }
            '$' if self.flags.is_multiline => format!(r"(?:(?![^{LINE_ENDS}]){between_lines})"),
            '$' => format!("(?:{})", self.text_end),
            '^' | '|' | '*' | '+' | '?' => character.into(),
            _ => self.literal(character),
        })
    }

    /// Without `(?u)`, Java ignores the case of ASCII letters only.
    fn literal(&self, character: char) -> String {
        self.with_case(format!("[{}]", self.range(character, character)))
    }

    fn with_case(&self, class: String) -> String {
        if self.flags.ignores_case && self.flags.is_unicode_case {
            return format!("(?i:{class})");
        }
        class
    }

    fn range(&self, first: char, last: char) -> String {
        let spelt = |first: u32, last: u32| format!(r"\x{{{first:X}}}-\x{{{last:X}}}");
        let mut range = spelt(first.into(), last.into());
        for (a, z) in [('a', 'z'), ('A', 'Z')] {
            let letters = u32::from(first.max(a))..=u32::from(last.min(z));
            if self.flags.ignores_case && !letters.is_empty() {
                range += &spelt(letters.start() ^ 0x20, letters.end() ^ 0x20);
            }
        }
        range
    }

    fn group_start(&mut self) -> Rewritten {
        self.outer_flags.push(self.flags);
        if !self.eat('?') {
            return Ok("(".into());
        }
        let is_angled = self.eat('<');
        if let Some(kind) = self.rest.next_if(|c| "=!>".contains(*c)) {
            return Ok(format!("(?{}{kind}", if is_angled { "<" } else { "" }));
        }
        if is_angled {
            return Ok(format!("(?<{}>", self.until('>')));
        }

        let mut is_on = true;
        loop {
            match self.rest.next().ok_or("a `(` is never closed")? {
                ':' => return Ok("(?:".into()),
                ')' => {
                    self.outer_flags.pop();
                    return Ok(String::new());
                }
                '-' => is_on = false,
                'i' => self.flags.ignores_case = is_on,
                'u' => self.flags.is_unicode_case = is_on,
                'm' => self.flags.is_multiline = is_on,
                's' => self.flags.dot_takes_all = is_on,
                'U' => {
                    self.flags.has_unicode_classes = is_on;
                    self.flags.is_unicode_case = is_on;
                }
                flag => return Err(format!("the flag `{flag}` is not supported")),
            }
        }
    }

    /// From after the `[`.
    fn class(&mut self, depth: usize) -> Rewritten {
        let mut class = String::from(if self.eat('^') { "[^" } else { "[" });
        let mut is_first = true;
        loop {
            match self.rest.next().ok_or("a `[` is never closed")? {
                ']' if !is_first && depth == 0 => return Ok(self.with_case(class + "]")),
                ']' if !is_first => return Ok(class + "]"),
                '[' if depth > 16 => return Err("its classes nest too deep".into()),
                '[' => class += &self.class(depth + 1)?,
                '&' if self.eat('&') => class += "&&",
                character => class += &self.class_member(character)?,
            }
            is_first = false;
        }
    }

    fn class_member(&mut self, character: char) -> Rewritten {
        let first = match self.escape_or(character)? {
            Escape::Character(first) => first,
            Escape::Pattern(pattern) => return Ok(pattern),
        };
        let mut ahead = self.rest.clone();
        let is_range = ahead.next() == Some('-') && !matches!(ahead.next(), Some(']' | '[') | None);
        if !is_range {
            return Ok(self.range(first, first));
        }

        let written_last = self.rest.nth(1).unwrap_or(first);
        match self.escape_or(written_last)? {
            Escape::Character(last) if last >= first => Ok(self.range(first, last)),
            _ => Err("a range of characters has no end, or runs backwards".into()),
        }
    }

    fn escape_or(&mut self, character: char) -> Result<Escape, String> {
        match character {
            '\\' => self.escape(),
            _ => Ok(Escape::Character(character)),
        }
    }

    fn escape(&mut self) -> Result<Escape, String> {
        let letter = self.rest.next().ok_or("it ends in a backslash")?;
        let class = |members: &str| {
            let negation = if letter.is_ascii_uppercase() { "^" } else { "" };
            format!("[{negation}{members}]")
        };
        let pattern = match letter {
            'd' | 'D' | 'w' | 'W' | 's' | 'S' if self.flags.has_unicode_classes => {
                format!("\\{letter}")
            }
            'd' | 'D' => class("0-9"),
            'w' | 'W' => class("a-zA-Z0-9_"),
            's' | 'S' => class(r" \t\n\x0B\f\r"),
            'h' | 'H' => class(BLANKS),
            'v' | 'V' => class(&format!(r"\x0B\f{LINE_ENDS}")),
            'p' | 'P' => class(&self.property()),
            'R' => format!(r"(?:\r\n|[\x0B\f{LINE_ENDS}])"),
            'Z' => format!("(?:{})", self.text_end),
            'k' => format!(r"\k{}>", self.until('>')),
            'b' | 'B' | 'A' | 'z' | '1'..='9' => format!("\\{letter}"),
            _ => return self.escaped_character(letter).map(Escape::Character),
        };
        Ok(Escape::Pattern(pattern))
    }

    fn escaped_character(&mut self, letter: char) -> Result<char, String> {
        let code = match letter {
            't' => Some(9),
            'n' => Some(10),
            'f' => Some(12),
            'r' => Some(13),
            'a' => Some(7),
            'e' => Some(27),
            '0' => self.code(8, 3),
            'x' if self.eat('{') => u32::from_str_radix(&self.until('}'), 16).ok(),
            'x' => self.code(16, 2),
            'u' => self.code(16, 4),
            _ if letter.is_ascii_alphabetic() => None,
            _ => Some(letter.into()),
        };
        let character = code.and_then(char::from_u32);
        character.ok_or_else(|| format!("this `\\{letter}` is not supported"))
    }

    fn code(&mut self, radix: u32, most_digits: usize) -> Option<u32> {
        let digits = std::iter::from_fn(|| self.rest.next_if(|c| c.is_digit(radix)));
        u32::from_str_radix(&digits.take(most_digits).collect::<String>(), radix).ok()
    }

    fn property(&mut self) -> String {
        let name = if self.eat('{') {
            self.until('}')
        } else {
            self.rest.next().into_iter().collect()
        };
        match name.as_str() {
            "Lower" | "Upper" if self.flags.ignores_case => "a-zA-Z".into(),
            posix if POSIX_CLASSES.contains(&posix) && !self.flags.has_unicode_classes => {
                format!("[:{}:]", posix.to_lowercase())
            }
            "InCombiningDiacriticalMarks" => r"\x{300}-\x{36F}".into(),
            _ => format!(r"\p{{{}}}", name.strip_prefix("Is").unwrap_or(&name)),
        }
    }
}

/// Escapes each character between `\Q` and `\E`.
fn without_quotations(pattern: &str) -> String {
    let mut unquoted = String::new();
    let mut rest = pattern;
    while let Some((before, escaped)) = rest.split_once('\\') {
        unquoted += before;
        if let Some(quotation) = escaped.strip_prefix('Q') {
            let (quoted, after) = quotation.split_once(r"\E").unwrap_or((quotation, ""));
            unquoted.extend(quoted.chars().map(|c| format!(r"\x{{{:X}}}", u32::from(c))));
            rest = after;
        } else {
            let (letter, after) =
                escaped.split_at(escaped.chars().next().map_or(0, char::len_utf8));
            unquoted += &format!("\\{letter}");
            rest = after;
        }
    }
    unquoted + rest
}
