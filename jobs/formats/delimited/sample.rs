//! The first rows of delimited text, and which delimiter splits them best.

use std::cmp::Reverse;

use memchr::{memchr, memchr2_iter};

use super::dialect::{Dialect, SplitOutcome};
use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::formats::header::{self, HeaderPlacement, SAMPLE_ROWS, SampledRow};
use crate::formats::options::ReadOptions;
use crate::formats::text::transcode::escaped;
use crate::formats::text::window::{RowExtent, Window, line_length};

const DELIMITERS: [&str; 4] = [",", ";", "\t", "|"];

/// The first rows, as one delimiter splits them.
pub struct DelimitedSample {
    pub dialect: Dialect,
    pub rows: Vec<SampledRow>,
    /// One for each of `rows`.
    pub places: Vec<PlaceInWindow>,
    pub is_first_row_too_wide: bool,
    /// Those with a fault in their quotes.
    pub broken_rows: usize,
}

#[derive(Clone, Copy)]
pub struct PlaceInWindow {
    pub start: usize,
    pub extent: RowExtent,
}

impl DelimitedSample {
    /// Splits the rows that are in view, and consumes none.
    pub fn take(window: &Window, delimiter: &str, options: &ReadOptions) -> DelimitedSample {
        let dialect = Dialect::new(delimiter, options);
        let mut rows = Vec::new();
        let mut places = Vec::new();
        let mut is_first_row_too_wide = false;
        let mut broken_rows = 0;

        let mut start = 0;
        let mut line = window.line() as usize - 1;
        let mut fields = Vec::new();
        while rows.len() < SAMPLE_ROWS {
            let rest = &window.bytes()[start..];
            // A quote that stays open past the sample must not hide the rows after it.
            let row_length = |text: &[u8], is_last| {
                let length = dialect.row_length(text, is_last, &mut fields);
                length.or(line_length(text, is_last))
            };
            let Some(extent) = RowExtent::of(rest, window.is_last(), row_length) else {
                break;
            };

            let row = &rest[..extent.text];
            if !dialect.is_blank(row, &mut fields) {
                let split = split_cells(window, &dialect, row);
                is_first_row_too_wide |= rows.is_empty() && split.outcome == SplitOutcome::TooWide;
                broken_rows += usize::from(!matches!(split.outcome, SplitOutcome::Ended(_)));
                rows.push(SampledRow::new(line, &split.cells));
                places.push(PlaceInWindow { start, extent });
            }
            line += lines_in(row);
            start += extent.whole;
        }

        DelimitedSample {
            dialect,
            rows,
            places,
            is_first_row_too_wide,
            broken_rows,
        }
    }

    /// Takes a sample with each usual delimiter, and keeps the best. Stops if two are as good.
    pub fn likeliest(window: &Window, options: &ReadOptions) -> Result<DelimitedSample> {
        let mut candidates = Vec::new();
        for delimiter in DELIMITERS {
            if memchr(delimiter.as_bytes()[0], window.bytes()).is_none() {
                continue;
            }
            let candidate =
                ScoredSample::new(DelimitedSample::take(window, delimiter, options), options);
            // A delimiter must split the header, or else leave nothing but blank rows.
            if candidate.agreeing > 0 || candidate.sample.rows.is_empty() {
                candidates.push(candidate);
            }
        }

        // Tabs are seldom part of a value, so they win a tie.
        candidates.sort_by_key(|one| Reverse((one.agreeing, one.is_tab(), one.width)));
        if let [best, rival, ..] = candidates.as_slice()
            && best.is_tied_with(rival)
        {
            return Err(Error::needs_option(format!(
                "both {} and {} split the rows evenly; set `delimiter`",
                shown(best.sample.dialect.delimiter()),
                shown(rival.sample.dialect.delimiter())
            )));
        }

        Ok(match candidates.into_iter().next() {
            Some(best) => best.sample,
            None => DelimitedSample::take(window, ",", options),
        })
    }
}

/// Quoted fields may hold line ends, of which CR LF is one.
fn lines_in(row: &[u8]) -> usize {
    let line_ends = memchr2_iter(b'\n', b'\r', row).filter(|at| !row[*at..].starts_with(b"\r\n"));
    1 + line_ends.count()
}

struct ScoredSample {
    sample: DelimitedSample,
    /// How many rows agree on `width` fields. Both are zero unless that is more than one field.
    agreeing: usize,
    width: usize,
}

impl ScoredSample {
    fn new(sample: DelimitedSample, options: &ReadOptions) -> ScoredSample {
        let (HeaderPlacement::At(first) | HeaderPlacement::Unclear(first)) =
            header::place(&sample.rows, options);
        let rows = sample.rows.get(first..).unwrap_or_default();
        let header = rows.first().filter(|_| options.has_header());

        let width = header.map_or_else(|| usual_width(rows), SampledRow::width);
        if width <= 1 {
            return ScoredSample {
                sample,
                agreeing: 0,
                width: 0,
            };
        }

        let agreeing = match header {
            Some(header) => rows.iter().filter(|row| row.fits(header)).count(),
            None => rows.iter().filter(|row| row.width() == width).count(),
        };
        ScoredSample {
            sample,
            agreeing,
            width,
        }
    }

    fn is_tab(&self) -> bool {
        self.sample.dialect.delimiter() == "\t"
    }

    /// Among delimiters on which as many rows agree, only a tab or twice the fields wins.
    fn is_tied_with(&self, rival: &ScoredSample) -> bool {
        self.agreeing > 0
            && self.agreeing == rival.agreeing
            && self.width < 2 * rival.width
            && !self.is_tab()
    }
}

pub struct SplitCells {
    pub cells: Vec<String>,
    pub outcome: SplitOutcome,
}

/// A row with a fault in its quotes gives the cells before the fault, or else itself.
pub fn split_cells(window: &Window, dialect: &Dialect, row: &[u8]) -> SplitCells {
    let mut fields = Vec::new();
    let outcome = dialect.split(row, &mut fields);

    let mut cells = Vec::with_capacity(fields.len());
    for field in &fields {
        let text = escaped(&row[field.span.clone()], window.encoding);
        cells.push(dialect.value(field, &text).into_owned());
    }
    if cells.is_empty() {
        cells.push(escaped(row, window.encoding));
    }
    SplitCells { cells, outcome }
}

/// The commonest width; of two as common, the one seen first.
pub fn usual_width(rows: &[SampledRow]) -> usize {
    let count = |width: &usize| rows.iter().filter(|row| row.width() == *width).count();
    rows.iter()
        .rev()
        .map(SampledRow::width)
        .max_by_key(count)
        .unwrap_or(0)
}
