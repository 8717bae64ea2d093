//! What all text formats share: settling the encoding, opening a span of the text, and cutting it into pieces.

use std::cell::RefCell;
use std::io::{self, Read};
use std::ops::Range;

use encoding_rs::{Encoding, UTF_8};
use serde::{Deserialize, Serialize};

use super::encoding::{self, Evidence, Witness};
use super::source::Source;
use super::transcode::Transcoder;
use super::window::Window;
use super::{Findings, Piece, ReadOptions, TextDecoder};
use crate::base::error::{Error, Result};

#[derive(Clone, Copy)]
pub struct Sizes {
    pub block_bytes: u64,
    pub piece_bytes: u64,
}

impl Default for Sizes {
    fn default() -> Self {
        Sizes {
            block_bytes: 256 << 10,
            piece_bytes: 32 << 20,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TextFile {
    encoding: String,
    /// The length of the byte-order mark, after which positions count.
    mark_bytes: u64,
    block_bytes: u64,
}

impl TextFile {
    pub fn open<T>(
        &self,
        source: &Source,
        span: Range<u64>,
        evidence: Option<&mut Evidence>,
        read: impl FnOnce(&mut Window) -> Result<T>,
    ) -> Result<T> {
        let encoding = encoding::for_label(&self.encoding)?;
        let length = span.end - span.start;
        let view = |text: &mut dyn Read| {
            read(&mut Window::new(
                text,
                encoding,
                &source.limits,
                self.block_bytes,
            ))
        };
        if !has_file_positions(encoding) {
            return source.stream(self.mark_bytes, |stream| {
                let mut text = Transcoder::new(stream, encoding, self.block_bytes);
                io::copy(&mut text.by_ref().take(span.start), &mut io::sink())
                    .map_err(Error::unreadable)?;
                view(&mut text.take(length))
            });
        }
        source.stream(self.mark_bytes + span.start, |stream| {
            let stream = &mut stream.take(length);
            match evidence {
                Some(evidence) => view(&mut Witness { stream, evidence }),
                None if encoding == UTF_8 => view(stream),
                None => view(&mut Transcoder::new(stream, encoding, self.block_bytes)),
            }
        })
    }
}

fn has_file_positions(encoding: &'static Encoding) -> bool {
    encoding == UTF_8 || encoding.is_single_byte()
}

/// A text under survey.
pub struct Text<'a> {
    source: &'a Source,
    file: &'a TextFile,
    piece_bytes: u64,
    /// Set while UTF-8 is only an assumption.
    evidence: Option<&'a RefCell<Evidence>>,
}

impl Text<'_> {
    /// One pass from the start. The last pass of a survey must reach the end, as the encoding is judged by it.
    pub fn pass<T>(&self, read: impl FnOnce(&mut Window) -> Result<T>) -> Result<T> {
        let mut evidence = self.evidence.map(|shared| {
            shared.take();
            shared.borrow_mut()
        });
        self.file
            .open(self.source, 0..u64::MAX, evidence.as_deref_mut(), read)
    }

    /// Starts the first piece where `window` stands.
    pub fn cutter(&self, window: &Window) -> Cutter {
        let can_seek = self.source.packing().is_plain() && has_file_positions(window.encoding);
        let piece_bytes = if can_seek { self.piece_bytes } else { u64::MAX };
        Cutter {
            piece_bytes,
            pieces: Vec::new(),
            start: window.position(),
            first_row: 0,
            rows: 0,
        }
    }
}

pub type Scan<'a> = &'a dyn Fn(&Text, &mut Findings) -> Result<TextDecoder>;

/// Scans undeclared text as UTF-8, and a second time only if that pass shows it to be in a code page.
pub fn survey(
    source: &Source,
    head: &[u8],
    options: &ReadOptions,
    sizes: Sizes,
    found: &mut Findings,
    scan: Scan,
) -> Result<(TextFile, TextDecoder)> {
    let attempt = |(encoding, mark): (&'static Encoding, usize), evidence, found: &mut Findings| {
        *found = Findings::default();
        let file = TextFile {
            encoding: encoding.name().into(),
            mark_bytes: mark as u64,
            block_bytes: sizes.block_bytes,
        };
        if options.encoding.is_none() {
            found.guess("encoding", file.encoding.to_lowercase());
        }
        let decoder = scan(
            &Text {
                source,
                file: &file,
                piece_bytes: sizes.piece_bytes,
                evidence,
            },
            found,
        )?;
        Ok((file, decoder))
    };
    if let Some(declared) = encoding::declared(head, options.encoding.as_deref())? {
        return attempt(declared, None, found);
    }
    let evidence = RefCell::default();
    let as_utf8 = attempt((UTF_8, 0), Some(&evidence), found);
    let Some(code_page) = evidence.take().code_page() else {
        return as_utf8;
    };
    let surveyed = attempt((code_page, 0), None, found)?;
    let name = code_page.name().to_lowercase();
    found.warnings.push(format!(
        "the text is not UTF-8 and is read as {name}; set `encoding` to confirm or change that"
    ));
    Ok(surveyed)
}

/// Counts rows, and ends a piece after the row that fills it.
pub struct Cutter {
    piece_bytes: u64,
    pieces: Vec<Piece>,
    start: u64,
    first_row: u64,
    rows: u64,
}

impl Cutter {
    /// Counts the row that `window` has just consumed.
    pub fn count_row(&mut self, window: &Window) {
        self.rows += 1;
        if window.position() - self.start >= self.piece_bytes {
            self.cut(window.position());
        }
    }

    pub fn finish(mut self, window: &Window) -> Vec<Piece> {
        if self.rows > 0 {
            self.cut(window.position());
        }
        self.pieces
    }

    fn cut(&mut self, end: u64) {
        let Cutter {
            start,
            first_row,
            rows,
            ..
        } = *self;
        self.pieces.push(Piece {
            first_row,
            rows: Some(rows),
            bytes: end - start,
            span: start..end,
        });
        (self.start, self.first_row, self.rows) = (end, first_row + rows, 0);
    }
}
