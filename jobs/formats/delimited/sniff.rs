//! Guesses the delimiter, the header and the shape of rows from the start of delimited text.

use std::cmp::Reverse;

use memchr::{memchr, memchr2_iter};

use super::dialect::{Dialect, Shape, Split};
use crate::base::error::{Error, Result};
use crate::base::text::{counted, shown};
use crate::formats::header::{self, Placement, SAMPLE_ROWS, Sampled};
use crate::formats::transcode::escaped;
use crate::formats::window::{Extent, Window, is_blank, line_length};
use crate::formats::{Findings, ReadOptions};

const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];

pub struct Table {
    pub dialect: Dialect,
    pub shape: Shape,
    pub names: Vec<String>,
    /// The header as written; empty if there is none.
    pub header_row: Vec<u8>,
}

/// Leaves `window` at the first data row. Gives nothing for blank text.
pub fn sniff(
    window: &mut Window,
    options: &ReadOptions,
    found: &mut Findings,
) -> Result<Option<Table>> {
    let declared = window
        .peek_line()?
        .and_then(|line| declared_delimiter(&window.bytes()[..line.text]));
    window.skip_rows(
        options
            .skip_rows
            .unwrap_or(0)
            .max(declared.is_some().into()),
    )?;
    window.skip_lines(is_blank)?;
    fill_sample(window)?;
    let sample = match options.delimiter.or(declared) {
        Some('"' | '\n' | '\r') => {
            return Err(Error::input("`delimiter` cannot be a quote or a line end"));
        }
        Some(delimiter) => Sample::take(window, delimiter),
        None => likeliest_sample(window, options)?,
    };
    if sample.rows.is_empty() {
        if window.is_last() {
            return Ok(None);
        }
        window.check_row_bytes(window.bytes().len())?;
        return Err(window.locate(Error::input(
            "no header is near this line; set `skip_rows` to reach it",
        )));
    }
    if options.delimiter.is_none() {
        found.guess("delimiter", sample.dialect.delimiter());
    }
    if sample.has_too_wide_start {
        window.limits.check_columns(usize::MAX)?;
    }
    let first = header::settle(&sample.rows, options, found)?;
    let (start, extent) = sample.places[first];
    window.consume(start);
    let (rows, mut dialect) = (&sample.rows[first..], sample.dialect);
    let (mut written, mut header_row) = (Vec::new(), Vec::new());
    let (named, width) = if options.has_header() {
        window.check_row_bytes(extent.text)?;
        header_row = window.bytes()[..extent.text].to_vec();
        let (cells, split) = cells(window, &dialect, &header_row);
        match split {
            Split::Ended(_) => written = cells,
            Split::TooWide => window.limits.check_columns(usize::MAX)?,
            _ => {
                return Err(window.locate(Error::input(
                    "the header has a stray quote; mend it, or set `delimiter` or `skip_rows`",
                )));
            }
        }
        if options.header.is_none()
            && matches!(written.as_slice(), [only] if only.trim().contains("   "))
        {
            return Err(window.locate(Error::input(
                "this looks like fixed-width text; set `layout`, or `header: true` if it is the name of one column",
            )));
        }
        window.consume(extent.whole);
        (rows[0].extent.max(options.names.len()), rows[0].width())
    } else {
        let is_named_width = rows.iter().any(|row| row.width() == options.names.len());
        let width = if is_named_width {
            options.names.len()
        } else {
            usual_width(rows)
        };
        let is_padded =
            !options.names.is_empty() && rows.iter().all(|row| row.extent <= options.names.len());
        if is_padded {
            (
                width.min(options.names.len()),
                width.min(options.names.len()),
            )
        } else {
            (width, width)
        }
    };
    let data = &rows[options.has_header().into()..];
    let shape = Shape {
        named,
        width,
        allows_trailing: allows_trailing(data, width),
    };
    let ragged = data
        .iter()
        .filter(|row| row.width() < named || row.extent > width)
        .count();
    if ragged * 2 > data.len() {
        found.warnings.push(format!(
            "most of the first rows do not have {}; check `delimiter`, `skip_rows` and `header`",
            counted(named as u64, "field")
        ));
    }
    // Room for a spreadsheet's trailing delimiters.
    dialect.most_fields = width * 2 + 1024;
    dialect.shape = Some(shape);
    Ok(Some(Table {
        dialect,
        shape,
        names: header::names(written, width, options, found)?,
        header_row,
    }))
}

/// Excel's `sep=;` line.
fn declared_delimiter(line: &[u8]) -> Option<char> {
    let (key, rest) = str::from_utf8(line)
        .ok()?
        .trim_matches('"')
        .split_at_checked(4)?;
    let delimiter = rest.chars().next()?;
    (key.eq_ignore_ascii_case("sep=") && rest.trim_start_matches(delimiter).trim().is_empty())
        .then_some(delimiter)
}

fn fill_sample(window: &mut Window) -> Result<()> {
    const BYTES: usize = 128 << 10;
    const LINE_ENDS: usize = 20;
    loop {
        let bytes = window.bytes();
        let is_enough = bytes.len() >= BYTES
            && (memchr2_iter(b'\n', b'\r', bytes).nth(LINE_ENDS).is_some()
                || bytes.len() as u64 > window.limits.max_row_bytes);
        if is_enough || !window.extend()? {
            return Ok(());
        }
    }
}

/// The first rows, as one delimiter splits them.
struct Sample {
    dialect: Dialect,
    rows: Vec<Sampled>,
    /// Where each row starts in the window, and how far it reaches.
    places: Vec<(usize, Extent)>,
    has_too_wide_start: bool,
}

impl Sample {
    fn take(window: &Window, delimiter: char) -> Sample {
        let limits = window.limits;
        let dialect = Dialect::new(delimiter, limits.max_columns, limits.max_row_bytes);
        let mut sample = Sample {
            dialect,
            rows: Vec::new(),
            places: Vec::new(),
            has_too_wide_start: false,
        };
        let (mut start, mut line, mut fields) = (0, window.line() as usize - 1, Vec::new());
        while sample.rows.len() < SAMPLE_ROWS {
            let rest = &window.bytes()[start..];
            // A quote that stays open past the sample must not hide the rows after it.
            let length = |text: &[u8], is_last| {
                sample
                    .dialect
                    .row_length(text, is_last, &mut fields)
                    .or(line_length(text, is_last))
            };
            let Some(extent) = Extent::of(rest, window.is_last(), length) else {
                break;
            };
            let row = &rest[..extent.text];
            if !sample.dialect.is_blank(row, &mut fields) {
                let (cells, split) = cells(window, &sample.dialect, row);
                sample.has_too_wide_start |= split == Split::TooWide && sample.rows.is_empty();
                sample.rows.push(Sampled::new(line, &cells));
                sample.places.push((start, extent));
            }
            line += 1 + memchr2_iter(b'\n', b'\r', row)
                .filter(|at| !row[*at..].starts_with(b"\r\n"))
                .count();
            start += extent.whole;
        }
        sample
    }

    /// How many rows agree on more than one field, and how many fields that is.
    fn score(&self, options: &ReadOptions) -> (usize, usize) {
        let (Placement::At(first) | Placement::Unclear(first)) = header::place(&self.rows, options);
        let rows = &self.rows[first.min(self.rows.len())..];
        let (width, agreeing) = match rows.first() {
            Some(header) if options.has_header() => (
                header.width(),
                rows.iter().filter(|row| row.fits(header)).count(),
            ),
            _ => {
                let width = usual_width(rows);
                (
                    width,
                    rows.iter().filter(|row| row.width() == width).count(),
                )
            }
        };
        if width > 1 { (agreeing, width) } else { (0, 0) }
    }
}

/// A row with a fault in its quotes gives the cells before the fault, or else itself.
fn cells(window: &Window, dialect: &Dialect, row: &[u8]) -> (Vec<String>, Split) {
    let mut fields = Vec::new();
    let split = dialect.split(row, &mut fields);
    if fields.is_empty() {
        return (vec![escaped(row, window.encoding)], split);
    }
    let cells = fields.iter().map(|field| {
        field
            .value(&escaped(&row[field.span.clone()], window.encoding))
            .into_owned()
    });
    (cells.collect(), split)
}

fn likeliest_sample(window: &Window, options: &ReadOptions) -> Result<Sample> {
    let present = DELIMITERS
        .into_iter()
        .filter(|delimiter| memchr(*delimiter as u8, window.bytes()).is_some());
    let samples = present.map(|delimiter| Sample::take(window, delimiter));
    let mut scored: Vec<_> = samples
        .map(|sample| (sample.score(options), sample))
        .collect();
    // A delimiter must split the header, or else leave nothing but blank rows.
    scored.retain(|((rows, _), sample)| *rows > 0 || sample.rows.is_empty());
    // Tabs are seldom part of a value, so they win a tie.
    scored.sort_by_key(|((rows, width), sample)| {
        Reverse((*rows, sample.dialect.delimiter() == "\t", *width))
    });
    if let [
        ((rows, width), best),
        ((rival_rows, rival_width), rival),
        ..,
    ] = scored.as_slice()
        && *rows > 0
        && rows == rival_rows
        && *width < 2 * rival_width
        && best.dialect.delimiter() != "\t"
    {
        let (best, rival) = (
            shown(best.dialect.delimiter()),
            shown(rival.dialect.delimiter()),
        );
        return Err(Error::input(format!(
            "both {best} and {rival} split the rows evenly; set `delimiter`"
        )));
    }
    Ok(scored
        .into_iter()
        .next()
        .map_or_else(|| Sample::take(window, ','), |(_, sample)| sample))
}

/// The commonest width; of two as common, the one seen first.
fn usual_width(rows: &[Sampled]) -> usize {
    let count = |width: &usize| rows.iter().filter(|row| row.width() == *width).count();
    rows.iter()
        .rev()
        .map(Sampled::width)
        .max_by_key(count)
        .unwrap_or(0)
}

/// An extra empty field is a trailing delimiter, or an empty last value that an unquoted delimiter pushed out.
/// It is taken for the first where it is the file's habit, or where last values are never empty.
fn allows_trailing(rows: &[Sampled], width: usize) -> bool {
    let trailing = rows
        .iter()
        .filter(|row| row.width() > width && row.extent <= width)
        .count();
    trailing * 2 > rows.len()
        || rows
            .iter()
            .all(|row| row.width() != width || row.extent == width)
}
