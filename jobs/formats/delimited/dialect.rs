//! The grammar of delimited text: where a row ends, and where its fields lie.
//!
//! Where a row ends never depends on text past the end of a later row being there, so a piece that was cut between
//! rows splits just as it did within the whole file.
//!
//! | Text | Reading |
//! |---|---|
//! | `a, "b, c" ,d` | three fields: padding may surround quotes |
//! | `5" pipe,d` | two fields: a quote inside a bare field is a character |
//! | `"a"b,c` or `"a,b` never closed | a broken row of one line |

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr, memchr_iter, memrchr};
use serde::{Deserialize, Serialize};

use crate::formats::window::{is_blank, is_padding, line_length};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Dialect {
    /// One character, as UTF-8.
    delimiter: String,
    /// Unknown while the header is sought.
    pub shape: Option<Shape>,
    /// Splitting gives up beyond this many fields, which bounds its time and memory.
    pub most_fields: usize,
    max_row_bytes: usize,
}

/// How many fields a row should have.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Shape {
    /// Up to the last named column.
    pub named: usize,
    /// With the unnamed columns after it.
    pub width: usize,
    /// Whether empty fields beyond the width are harmless.
    pub allows_trailing: bool,
}

impl Shape {
    pub fn admits(&self, row: &[u8], fields: &[Field]) -> bool {
        match fields.get(self.width..) {
            None | Some([]) => fields.len() >= self.named,
            Some(extra) => self.allows_trailing && extra.iter().all(|field| field.is_blank(row)),
        }
    }
}

pub struct Field {
    /// Without the quotes around it.
    pub span: Range<usize>,
    has_doubled_quotes: bool,
}

impl Field {
    /// The value, given the text of its span.
    #[inline]
    pub fn value<'a>(&self, text: &'a str) -> Cow<'a, str> {
        if self.has_doubled_quotes {
            text.replace("\"\"", "\"").into()
        } else {
            text.into()
        }
    }

    pub fn is_blank(&self, row: &[u8]) -> bool {
        is_blank(&row[self.span.clone()])
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Split {
    /// The row has this length.
    Ended(usize),
    /// The text ran out inside quotes.
    Open,
    /// Text follows a closing quote.
    Stray,
    TooWide,
}

impl Dialect {
    pub fn new(delimiter: char, most_fields: u64, max_row_bytes: u64) -> Dialect {
        let (most_fields, max_row_bytes) = (most_fields as usize, max_row_bytes as usize);
        Dialect {
            delimiter: delimiter.into(),
            shape: None,
            most_fields,
            max_row_bytes,
        }
    }

    pub fn delimiter(&self) -> &str {
        &self.delimiter
    }

    /// The length of the first row of `text`, or nothing if more text must be seen. `fields` is scratch space.
    pub fn row_length(&self, text: &[u8], is_last: bool, fields: &mut Vec<Field>) -> Option<usize> {
        let line = line_length(text, is_last)?;
        if !self.may_end_inside_quotes(&text[..line]) {
            return Some(line);
        }
        let reach = &text[..text.len().min(self.max_row_bytes.saturating_add(1))];
        match self.split(reach, fields) {
            Split::Ended(end) if end < reach.len() || (is_last && end == text.len()) => {
                // A first line that could stand alone, in a ragged whole, has swallowed other rows.
                let is_ragged = self.shape.is_some_and(|shape| !shape.admits(text, fields));
                Some(if is_ragged && self.could_stand_alone(&text[..line]) {
                    line
                } else {
                    end
                })
            }
            Split::Stray | Split::TooWide => Some(line),
            _ if reach.len() > self.max_row_bytes => {
                // Rows after the quote show it to be stray. Anything else is one row that is too long.
                let mut later = reach
                    .get(line..)
                    .unwrap_or_default()
                    .split(|byte| matches!(byte, b'\n' | b'\r'));
                let is_stray = later
                    .find(|line| !is_blank(line))
                    .is_some_and(|next| self.could_stand_alone(next));
                Some(if is_stray { line } else { reach.len() })
            }
            _ => is_last.then_some(line),
        }
    }

    /// An open field starts with an odd run of quotes after a delimiter, and all later runs are even.
    /// Looking for that from the right spares nearly every line a full split.
    fn may_end_inside_quotes(&self, mut line: &[u8]) -> bool {
        while let Some(last) = memrchr(b'"', line) {
            let run = line[..=last]
                .iter()
                .rev()
                .take_while(|byte| **byte == b'"')
                .count();
            line = &line[..last + 1 - run];
            if run % 2 == 1 {
                return line.last().is_none_or(is_padding)
                    || line.ends_with(self.delimiter.as_bytes());
            }
        }
        false
    }

    fn could_stand_alone(&self, line: &[u8]) -> bool {
        let fields = memchr_iter(self.delimiter.as_bytes()[0], line).count() + 1;
        self.shape.is_none_or(|shape| fields >= shape.named)
    }

    /// Whether the row has only empty fields. `fields` is scratch space.
    pub fn is_blank(&self, row: &[u8], fields: &mut Vec<Field>) -> bool {
        let is_filler = |byte: &u8| {
            *byte == b'"' || is_blank(&[*byte]) || self.delimiter.as_bytes().contains(byte)
        };
        row.iter().all(is_filler)
            && ((memchr(b'"', row).is_none() && row.is_ascii())
                || (matches!(self.split(row, fields), Split::Ended(_))
                    && fields.iter().all(|f| f.is_blank(row))))
    }

    /// Finds the fields of the first row of `text`. On a fault, `fields` holds those before it.
    pub fn split(&self, text: &[u8], fields: &mut Vec<Field>) -> Split {
        let delimiter = self.delimiter.as_bytes();
        let is_delimiter = |at: usize| {
            text[at] == delimiter[0] && (delimiter.len() == 1 || text[at..].starts_with(delimiter))
        };
        let mut marks = Marks::new(text, delimiter[0]);
        let mut start = 0;
        fields.clear();
        loop {
            let mut end = marks.next().unwrap_or(text.len());
            let mut field = Field {
                span: start..end,
                has_doubled_quotes: false,
            };
            let is_quoted =
                text.get(end) == Some(&b'"') && text[start..end].iter().rev().all(is_padding);
            if is_quoted {
                field.span.start = end + 1;
                field.span.end = loop {
                    let Some(quote) = marks.find(|at| text[*at] == b'"') else {
                        return Split::Open;
                    };
                    if text.get(quote + 1) != Some(&b'"') {
                        break quote;
                    }
                    field.has_doubled_quotes = true;
                    marks.next();
                };
                end = marks.next().unwrap_or(text.len());
                if !text[field.span.end + 1..end].iter().all(is_padding) {
                    return Split::Stray;
                }
            }
            if matches!(text.get(end), None | Some(b'\n' | b'\r')) {
                fields.push(field);
                return Split::Ended(end);
            } else if is_delimiter(end) {
                fields.push(field);
                if fields.len() >= self.most_fields {
                    return Split::TooWide;
                }
                start = end + delimiter.len();
            } else if is_quoted {
                // The text may stop within a delimiter of several bytes.
                return if delimiter.starts_with(&text[end..]) {
                    Split::Open
                } else {
                    Split::Stray
                };
            }
        }
    }
}

/// The positions of delimiters, quotes and line ends, found 64 bytes at a time.
/// Fields are too short for a search each to pay.
struct Marks<'a> {
    text: &'a [u8],
    delimiter: u8,
    next_block: usize,
    /// One for each mark not yet given in the block before `next_block`.
    bits: u64,
}

impl<'a> Marks<'a> {
    fn new(text: &'a [u8], delimiter: u8) -> Self {
        Marks {
            text,
            delimiter,
            next_block: 0,
            bits: 0,
        }
    }

    /// Written without branches, so that the compiler vectorises it.
    fn bits_of(&self, block: &[u8; 64]) -> u64 {
        // Moves the low bit of each of eight bytes into the top byte.
        const GATHER: u64 = 0x0102_0408_1020_4080;
        let mut flags = [0; 64];
        for (flag, &byte) in flags.iter_mut().zip(block) {
            *flag = u8::from(
                (byte == self.delimiter) | (byte == b'"') | (byte == b'\n') | (byte == b'\r'),
            );
        }
        let words = flags.as_chunks::<8>().0.iter().rev();
        words.fold(0, |bits, word| {
            bits << 8 | u64::from_le_bytes(*word).wrapping_mul(GATHER) >> 56
        })
    }

    fn load_block(&mut self) -> Option<()> {
        let rest = self.text.get(self.next_block..)?;
        self.bits = match rest.first_chunk() {
            Some(block) => self.bits_of(block),
            None => {
                let mut block = [0; 64];
                block[..rest.len()].copy_from_slice(rest);
                self.bits_of(&block) & ((1 << rest.len()) - 1)
            }
        };
        self.next_block += 64;
        Some(())
    }
}

impl Iterator for Marks<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        while self.bits == 0 {
            self.load_block()?;
        }
        let at = self.next_block - 64 + self.bits.trailing_zeros() as usize;
        self.bits &= self.bits - 1;
        Some(at)
    }
}
