//! Counts the records of a file and gathers their keys.
//!
//! The order in which keys first appear names the columns, so they are gathered line by line. But
//! nearly all lines bring no new key, and that is found out on every core at once.

use memchr::memrchr;
use rayon::prelude::*;

use super::lines::{self, line_record};
use super::record::{KeyColumns, KeyUnion, RecordReader};
use crate::base::error::Result;
use crate::base::values::Points;
use crate::formats::findings::Piece;
use crate::formats::options::Limits;
use crate::formats::text::scanner::{PieceCutter, TextScanner};
use crate::formats::text::window::{RowExtent, Window, is_blank, line_length};

/// Each thread gets several blocks, which evens out the slow ones.
const BLOCKS_PER_THREAD: usize = 4;

#[derive(Default)]
pub struct RecordCensus {
    pub union: KeyUnion,
    pub rows: u64,
    /// The rows that are valid objects.
    pub objects: u64,
    /// A document's first two records, in which the true ones may lie.
    pub first_records: Vec<Vec<u8>>,
    /// The document is an array.
    pub is_array: bool,
    reader: RecordReader,
}

impl RecordCensus {
    pub fn scan_lines(&mut self, text: &TextScanner, window: &mut Window) -> Result<Vec<Piece>> {
        let mut cutter = text.cutter(window);
        let ahead = window.block_bytes() * BLOCKS_PER_THREAD * rayon::current_num_threads();
        while self.add_line(window, &mut cutter)?.is_some() {
            while window.bytes().len() < ahead && window.extend()? {}

            let surveyed =
                |block: &&[u8]| (block.len(), KnownLines::of(block, self, window.limits));
            let blocks = blocks_of_lines(window.bytes(), window.block_bytes());
            let blocks: Vec<_> = blocks.par_iter().map(surveyed).collect();
            for (bytes, known) in blocks {
                match known {
                    Some(known) => self.add_known(known, window, &mut cutter),
                    None => self.add_lines(bytes, window, &mut cutter)?,
                }
            }
        }
        Ok(cutter.finish(window))
    }

    fn add_lines(
        &mut self,
        mut bytes: usize,
        window: &mut Window,
        cutter: &mut PieceCutter,
    ) -> Result<()> {
        while bytes > 0
            && let Some(length) = self.add_line(window, cutter)?
        {
            bytes = bytes.saturating_sub(length);
        }
        Ok(())
    }

    /// Gives its length, unless the text has ended.
    fn add_line(&mut self, window: &mut Window, cutter: &mut PieceCutter) -> Result<Option<usize>> {
        let Some(line) = window.peek_line()? else {
            return Ok(None);
        };
        let record = line_record(&window.bytes()[..line.text]);
        let is_row = !is_blank(record);
        if is_row {
            lines::check_nesting(window, record)?;
            self.add(window, record)?;
        }

        window.consume(line.whole);
        if is_row {
            cutter.count_row(window);
        }
        Ok(Some(line.whole))
    }

    pub fn add(&mut self, window: &Window, record: &[u8]) -> Result<()> {
        self.rows += 1;
        self.reader.with_members(record, |members| {
            self.objects += u64::from(members.is_some());
            for (place, member) in members.unwrap_or_default().iter().enumerate() {
                self.union.add(member, place, self.rows);
                let within_limit = window.limits.check_columns(self.union.names.len());
                within_limit.map_err(|error| window.locate(error))?;
            }
            Ok(())
        })
    }

    fn add_known(&mut self, known: KnownLines, window: &mut Window, cutter: &mut PieceCutter) {
        self.rows += known.row_bytes.len() as u64;
        self.objects += known.objects;
        for (total, points) in self.union.points.iter_mut().zip(known.points) {
            total.in_numbers |= points.in_numbers;
            total.in_text |= points.in_text;
        }

        for bytes in known.row_bytes {
            window.consume(bytes);
            cutter.count_row(window);
        }
        window.consume(known.blank_bytes);
    }
}

/// Whole lines from the start of `bytes`, in blocks of at most about `size`.
fn blocks_of_lines(mut bytes: &[u8], size: usize) -> Vec<&[u8]> {
    let mut blocks = Vec::new();
    while let Some(end) = memrchr(b'\n', &bytes[..size.min(bytes.len())]) {
        let (block, rest) = bytes.split_at(end + 1);
        blocks.push(block);
        bytes = rest;
    }
    blocks
}

/// Lines that are within the limits, and whose keys all have columns.
struct KnownLines {
    /// Of each row, with the blank lines before it.
    row_bytes: Vec<usize>,
    /// After the last row.
    blank_bytes: usize,
    objects: u64,
    points: Vec<Points>,
    /// The row that last claimed each column.
    last_rows: Vec<u64>,
    reader: RecordReader,
}

impl KnownLines {
    fn of(mut block: &[u8], census: &RecordCensus, limits: &Limits) -> Option<KnownLines> {
        let mut known = KnownLines {
            row_bytes: Vec::new(),
            blank_bytes: 0,
            objects: 0,
            points: census.union.points.clone(),
            last_rows: vec![0; census.union.points.len()],
            reader: RecordReader::default(),
        };
        while let Some(line) = RowExtent::of(block, true, line_length) {
            limits.check_row_bytes(line.text).ok()?;
            let record = line_record(&block[..line.text]);
            block = &block[line.whole..];
            known.blank_bytes += line.whole;
            if !is_blank(record) {
                limits
                    .check_nesting(lines::depth_bound(record, limits))
                    .ok()?;
                known.add_row(record, &census.union.keys)?;
            }
        }
        Some(known)
    }

    fn add_row(&mut self, record: &[u8], keys: &KeyColumns) -> Option<()> {
        self.row_bytes.push(std::mem::take(&mut self.blank_bytes));
        let row = self.row_bytes.len() as u64;
        self.reader.with_members(record, |members| {
            self.objects += u64::from(members.is_some());
            for (place, member) in members.unwrap_or_default().iter().enumerate() {
                let column = keys.claim(&member.key, place, row, &mut self.last_rows)?;
                member.show_to(&mut self.points[column]);
            }
            Some(())
        })
    }
}
