//! The grammar of delimited text: where a row ends, and where its fields lie.
//!
//! Where a row ends never depends on text past the end of a later row being there, so a piece that
//! was cut between rows splits just as it did within the whole file.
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

use super::structural::StructuralBytes;
use crate::formats::text::window::{is_blank, is_padding, line_length};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Dialect {
    /// One character, as UTF-8.
    delimiter: String,
    /// Unknown while the header is sought.
    pub shape: Option<RowShape>,
    /// Splitting gives up beyond this many fields, which bounds its time and memory.
    pub most_fields: usize,
    max_row_bytes: usize,
}

/// How many fields a row should have.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct RowShape {
    /// Up to the last named column.
    pub named: usize,
    /// With the unnamed columns after it.
    pub width: usize,
    /// Whether empty fields beyond the width are harmless.
    pub allows_trailing: bool,
}

impl RowShape {
    pub fn admits(&self, row: &[u8], fields: &[FieldSpan]) -> bool {
        match fields.get(self.width..) {
            None | Some([]) => fields.len() >= self.named,
            Some(extra) => self.allows_trailing && extra.iter().all(|field| field.is_blank(row)),
        }
    }
}

pub struct FieldSpan {
    /// Without the quotes around it.
    pub span: Range<usize>,
    has_doubled_quotes: bool,
}

impl FieldSpan {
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
pub enum SplitOutcome {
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
        Dialect {
            delimiter: delimiter.into(),
            shape: None,
            most_fields: most_fields as usize,
            max_row_bytes: max_row_bytes as usize,
        }
    }

    pub fn delimiter(&self) -> &str {
        &self.delimiter
    }

    /// The length of the first row of `text`, or nothing if more text must be seen. `fields` is
    /// scratch space.
    pub fn row_length(
        &self,
        text: &[u8],
        is_last: bool,
        fields: &mut Vec<FieldSpan>,
    ) -> Option<usize> {
        let line = line_length(text, is_last)?;
        if !self.may_end_inside_quotes(&text[..line]) {
            return Some(line);
        }

        // A quote is followed no further than the longest row, and one byte to show it too long.
        let reach = &text[..text.len().min(self.max_row_bytes.saturating_add(1))];
        match self.split(reach, fields) {
            SplitOutcome::Ended(end) if end < reach.len() || (is_last && end == text.len()) => {
                // A first line that could stand alone, in a ragged whole, has swallowed other rows.
                let is_ragged = self.shape.is_some_and(|shape| !shape.admits(text, fields));
                let has_swallowed_rows = is_ragged && self.could_stand_alone(&text[..line]);
                Some(if has_swallowed_rows { line } else { end })
            }
            SplitOutcome::Stray | SplitOutcome::TooWide => Some(line),
            _ if reach.len() > self.max_row_bytes => {
                // Rows after the quote show it to be stray. Anything else is one row that is too
                // long.
                let later_lines = reach.get(line..).unwrap_or_default();
                let is_stray = self.starts_with_row(later_lines);
                Some(if is_stray { line } else { reach.len() })
            }
            // A quote that is never closed costs one line.
            _ => is_last.then_some(line),
        }
    }

    /// An open field starts with an odd run of quotes after a delimiter, and all later runs are
    /// even. Looking for that from the right spares nearly every line a full split.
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

    /// Whether the first line that is not blank could be a row.
    fn starts_with_row(&self, lines: &[u8]) -> bool {
        lines
            .split(|byte| matches!(byte, b'\n' | b'\r'))
            .find(|line| !is_blank(line))
            .is_some_and(|line| self.could_stand_alone(line))
    }

    /// Whether the line has delimiters enough to be a whole row.
    fn could_stand_alone(&self, line: &[u8]) -> bool {
        let fields = memchr_iter(self.delimiter.as_bytes()[0], line).count() + 1;
        self.shape.is_none_or(|shape| fields >= shape.named)
    }

    /// Whether the row has only empty fields. `fields` is scratch space.
    pub fn is_blank(&self, row: &[u8], fields: &mut Vec<FieldSpan>) -> bool {
        let is_filler = |byte: &u8| {
            *byte == b'"' || is_blank(&[*byte]) || self.delimiter.as_bytes().contains(byte)
        };
        if !row.iter().all(is_filler) {
            return false;
        }

        // A doubled quote is a value, and so is a stray byte of a delimiter of several bytes.
        let needs_split = memchr(b'"', row).is_some() || !row.is_ascii();
        if !needs_split {
            return true;
        }
        let is_split = matches!(self.split(row, fields), SplitOutcome::Ended(_));
        is_split && fields.iter().all(|field| field.is_blank(row))
    }

    /// Finds the fields of the first row of `text`. On a fault, `fields` holds those before it.
    ///
    /// This runs for every row, so the caller lends `fields` to spare an allocation.
    pub fn split(&self, text: &[u8], fields: &mut Vec<FieldSpan>) -> SplitOutcome {
        let delimiter = self.delimiter.as_bytes();
        let is_delimiter = |at: usize| {
            text[at] == delimiter[0] && (delimiter.len() == 1 || text[at..].starts_with(delimiter))
        };
        let mut positions = StructuralBytes::new(text, delimiter[0]);
        let mut start = 0;
        fields.clear();

        loop {
            let mut end = positions.next().unwrap_or(text.len());
            let mut field = FieldSpan {
                span: start..end,
                has_doubled_quotes: false,
            };

            let is_quoted =
                text.get(end) == Some(&b'"') && text[start..end].iter().rev().all(is_padding);
            if is_quoted {
                field.span.start = end + 1;
                let Some(closing) = find_closing_quote(text, &mut positions) else {
                    return SplitOutcome::Open;
                };
                field.span.end = closing.at;
                field.has_doubled_quotes = closing.follows_doubled_quotes;

                end = positions.next().unwrap_or(text.len());
                if !text[field.span.end + 1..end].iter().all(is_padding) {
                    return SplitOutcome::Stray;
                }
            }

            if matches!(text.get(end), None | Some(b'\n' | b'\r')) {
                fields.push(field);
                return SplitOutcome::Ended(end);
            } else if is_delimiter(end) {
                fields.push(field);
                if fields.len() >= self.most_fields {
                    return SplitOutcome::TooWide;
                }
                start = end + delimiter.len();
            } else if is_quoted {
                // The text may stop within a delimiter of several bytes.
                return if delimiter.starts_with(&text[end..]) {
                    SplitOutcome::Open
                } else {
                    SplitOutcome::Stray
                };
            }
            // Otherwise the byte at `end` is part of a bare field, which goes on.
        }
    }
}

struct ClosingQuote {
    at: usize,
    follows_doubled_quotes: bool,
}

/// Advances `positions` from an opening quote to the one that closes it, if there is one.
#[inline(always)]
fn find_closing_quote(text: &[u8], positions: &mut StructuralBytes) -> Option<ClosingQuote> {
    let mut follows_doubled_quotes = false;
    loop {
        let at = positions.find(|at| text[*at] == b'"')?;
        if text.get(at + 1) != Some(&b'"') {
            return Some(ClosingQuote {
                at,
                follows_doubled_quotes,
            });
        }
        follows_doubled_quotes = true;
        positions.next();
    }
}
