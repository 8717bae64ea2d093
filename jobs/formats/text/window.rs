//! A sliding view of a text stream, which grows only as far as one row needs.

use std::io::Read;

use memchr::{memchr_iter, memchr2};

use super::charset::Charset;
use super::transcode::{escaped, single_byte_length};
use crate::base::error::{Error, Result};
use crate::base::text::grouped;
use crate::formats::options::Limits;
use crate::formats::skipped::SkippedLines;

/// DOS programs end a file with it.
const CTRL_Z: u8 = 0x1a;

pub struct Window<'a> {
    stream: &'a mut dyn Read,
    /// The file's encoding. The stream is UTF-8 already, bad bytes apart.
    pub encoding: Charset,
    pub limits: &'a Limits,
    block_bytes: u64,
    buffer: Vec<u8>,
    /// Where the view starts in `buffer`. What lies before has been consumed.
    start: usize,
    is_last: bool,
    is_single_byte: bool,
    position: u64,
    /// The lines that are no longer in `buffer`.
    lines_dropped: u64,
}

impl<'a> Window<'a> {
    pub fn new(
        stream: &'a mut dyn Read,
        encoding: Charset,
        limits: &'a Limits,
        block_bytes: u64,
    ) -> Self {
        Window {
            stream,
            encoding,
            limits,
            block_bytes,
            buffer: Vec::new(),
            start: 0,
            is_last: false,
            is_single_byte: encoding.is_single_byte(),
            position: 0,
            lines_dropped: 0,
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// How much it reads at a time.
    pub fn block_bytes(&self) -> usize {
        self.block_bytes as usize
    }

    /// Whether the text ends with these bytes.
    pub fn is_last(&self) -> bool {
        self.is_last
    }

    /// The bytes consumed: the file's own in UTF-8 and single-byte encodings, and decoded ones
    /// otherwise.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn consume(&mut self, length: usize) {
        let in_file = if self.is_single_byte {
            single_byte_length(&self.bytes()[..length])
        } else {
            length
        };
        self.position += in_file as u64;
        self.start += length;
    }

    pub fn skip_whitespace(&mut self) {
        let bytes = self.bytes();
        self.consume(bytes.len() - bytes.trim_ascii_start().len());
    }

    /// Reads on, at least doubling the view so that scanning a long row again stays linear. False
    /// at the end.
    pub fn extend(&mut self) -> Result<bool> {
        if self.is_last {
            return Ok(false);
        }

        self.lines_dropped += count_lines(&self.buffer[..self.start]);
        self.buffer.drain(..self.start);
        self.start = 0;

        let wanted = self.block_bytes.max(self.buffer.len() as u64);
        let read = self
            .stream
            .take(wanted)
            .read_to_end(&mut self.buffer)
            .map_err(Error::unreadable)?;
        self.is_last = (read as u64) < wanted;

        while self.is_last && self.buffer.last() == Some(&CTRL_Z) {
            self.buffer.pop();
        }
        Ok(true)
    }

    /// The number of the line where the view starts.
    pub fn line(&self) -> u64 {
        self.lines_dropped + count_lines(&self.buffer[..self.start]) + 1
    }

    pub fn locate(&self, error: Error) -> Error {
        error.at(format!("line {}", grouped(self.line())))
    }

    pub fn check_row_bytes(&self, bytes: usize) -> Result<()> {
        self.limits
            .check_row_bytes(bytes)
            .map_err(|error| self.locate(error))
    }

    pub fn check_nesting(&self, depth: usize) -> Result<()> {
        self.limits
            .check_nesting(depth)
            .map_err(|error| self.locate(error))
    }

    /// Brings the next row wholly into view. `row_length` is as for [`RowExtent::of`].
    pub fn peek_row(
        &mut self,
        mut row_length: impl FnMut(&[u8], bool) -> Option<usize>,
    ) -> Result<Option<RowExtent>> {
        loop {
            if let Some(row) = RowExtent::of(self.bytes(), self.is_last, &mut row_length) {
                self.check_row_bytes(row.text)?;
                return Ok(Some(row));
            }
            // The last byte may be half of a line end.
            self.check_row_bytes(self.bytes().len().saturating_sub(1))?;
            if !self.extend()? {
                return Ok(None);
            }
        }
    }

    pub fn peek_line(&mut self) -> Result<Option<RowExtent>> {
        self.peek_row(line_length)
    }

    /// Consumes lines for as long as `is_skipped` says so.
    pub fn skip_lines(&mut self, mut is_skipped: impl FnMut(&[u8]) -> bool) -> Result<()> {
        while let Some(line) = self.peek_line()?
            && is_skipped(&self.bytes()[..line.text])
        {
            self.consume(line.whole);
        }
        Ok(())
    }

    /// Consumes `count` lines, which `skip_rows` asks for.
    pub fn skip_rows(&mut self, count: usize) -> Result<SkippedLines> {
        let encoding = self.encoding;
        let mut skipped = SkippedLines::default();
        let mut to_skip = 0..count;
        self.skip_lines(|line| {
            let is_skipped = to_skip.next().is_some();
            if is_skipped {
                skipped.add("skip_rows", &escaped(line, encoding));
            }
            is_skipped
        })?;

        let is_empty_file = self.position == 0;
        if !to_skip.is_empty() && !is_empty_file {
            return Err(Error::needs_option(format!(
                "`skip_rows` is {count}, but the file has fewer lines; lower it"
            )));
        }
        Ok(skipped)
    }
}

/// The lengths of a row without and with its line end.
#[derive(Clone, Copy)]
pub struct RowExtent {
    pub text: usize,
    pub whole: usize,
}

impl RowExtent {
    /// The first row of `bytes`. `row_length` gives its length without the line end, or nothing if
    /// it must see more.
    pub fn of(
        bytes: &[u8],
        is_last: bool,
        row_length: impl FnOnce(&[u8], bool) -> Option<usize>,
    ) -> Option<RowExtent> {
        if bytes.is_empty() {
            return None;
        }
        let text = row_length(bytes, is_last)?;
        let line_end = match bytes[text..] {
            // A line feed may be next.
            [b'\r'] if !is_last => return None,
            [b'\r', b'\n', ..] => 2,
            [] => 0,
            _ => 1,
        };
        Some(RowExtent {
            text,
            whole: text + line_end,
        })
    }
}

pub fn line_length(bytes: &[u8], is_last: bool) -> Option<usize> {
    memchr2(b'\n', b'\r', bytes).or(is_last.then_some(bytes.len()))
}

pub fn is_padding(byte: &u8) -> bool {
    matches!(*byte, b' ' | b'\t')
}

pub fn is_blank(line: &[u8]) -> bool {
    line.iter()
        .all(|byte| is_padding(byte) || matches!(*byte, CTRL_Z | b'\x0c'))
}

/// Lines end in LF, CR or both, so the commoner of the two counts them.
fn count_lines(bytes: &[u8]) -> u64 {
    let feeds = memchr_iter(b'\n', bytes).count();
    let returns = memchr_iter(b'\r', bytes).count();
    feeds.max(returns) as u64
}
