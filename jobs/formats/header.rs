//! Finds the header among the first rows of delimited text or a sheet.
//!
//! The first row is the header unless a later one is plainly so and all above it are plainly titles:
//!
//! | Rows | Verdict |
//! |---|---|
//! | `Sales` / `city,total` / `Rome,5` | a title: words stand over numbers in the second row |
//! | `a,b` / `1,2,3` / `4,5,6` | a header over ragged rows: the second row is data |
//! | `name` / `Doe,Jo` / `Roe,Al` | unclear |
//! | `country,2019` / `Chad,5` | a header: a year stands over other numbers |
//! | `Chad,4` / `Mali,5` | no header |

use super::{Findings, ReadOptions};
use crate::base::error::{Error, Result};
use crate::base::text::{counted, shown};

/// How many rows that are not blank the guesses look at.
pub const SAMPLE_ROWS: usize = 500;

#[derive(Clone, Copy, PartialEq)]
enum Look {
    Empty,
    /// A spelling of null, which says nothing about its column.
    Missing,
    Word,
    Year,
    Number,
    Date,
}

impl Look {
    fn of(cell: &str) -> Look {
        const NULLS: [&str; 8] = ["na", "n/a", "nan", "null", "none", "\\n", "-", "."];
        let cell = cell.trim();
        let bare = cell
            .trim_start_matches(['-', '+', '$', '€', '£'])
            .trim_end_matches('%');
        let has_only = |others: &str| {
            bare.chars()
                .all(|c| c.is_ascii_digit() || others.contains(c))
        };
        match cell {
            "" => Look::Empty,
            _ if NULLS.iter().any(|null| cell.eq_ignore_ascii_case(null)) => Look::Missing,
            _ if !bare
                .trim_start_matches('.')
                .starts_with(|c: char| c.is_ascii_digit()) =>
            {
                Look::Word
            }
            _ if cell.len() == 4
                && cell
                    .parse()
                    .is_ok_and(|year: u16| (1800..=2100).contains(&year)) =>
            {
                Look::Year
            }
            _ if bare.matches('.').count() == 2 && has_only(".") => Look::Date,
            _ if has_only(".,\u{a0}") || bare.parse::<f64>().is_ok() => Look::Number,
            _ if has_only("-/:.+ TZ") => Look::Date,
            _ => Look::Word,
        }
    }

    fn is_value(self) -> bool {
        matches!(self, Look::Year | Look::Number | Look::Date)
    }
}

/// A row that is not blank.
pub struct Sampled {
    /// The lines or sheet rows above it, blank ones included.
    pub line: usize,
    looks: Vec<Look>,
    filled: usize,
    /// The cells up to the last filled one.
    pub extent: usize,
    /// The start of its first filled cell.
    lead: String,
}

impl Sampled {
    pub fn new(line: usize, cells: &[impl AsRef<str>]) -> Sampled {
        let looks: Vec<Look> = cells.iter().map(|cell| Look::of(cell.as_ref())).collect();
        let filled = looks.iter().filter(|look| **look != Look::Empty).count();
        let extent = looks
            .iter()
            .rposition(|look| *look != Look::Empty)
            .map_or(0, |last| last + 1);
        let lead = cells
            .iter()
            .map(|cell| cell.as_ref().trim())
            .find(|cell| !cell.is_empty())
            .unwrap_or_default();
        Sampled {
            line,
            looks,
            filled,
            extent,
            lead: lead.chars().take(80).collect(),
        }
    }

    pub fn width(&self) -> usize {
        self.looks.len()
    }

    /// Pads a sheet row, which has no width of its own.
    pub fn widen(&mut self, width: usize) {
        self.looks.resize(width, Look::Empty);
    }

    /// A lone `#` is the name of a column.
    fn is_comment(&self) -> bool {
        self.lead.starts_with('#') && self.lead.len() > 1
    }

    pub fn fits(&self, header: &Sampled) -> bool {
        self.width() >= header.extent && self.extent <= header.width()
    }
}

pub enum Placement {
    At(usize),
    /// The rows above this one may be titles, or the header and ragged data.
    Unclear(usize),
}

/// Where the header is among `rows`, which is not empty.
pub fn place(rows: &[Sampled], options: &ReadOptions) -> Placement {
    if options.skip_rows.is_some() || !options.has_header() {
        return Placement::At(0);
    }
    let mut most_filled = 0;
    let mut candidates = rows.iter().enumerate().filter(|(index, row)| {
        let is_fuller = row.filled > most_filled;
        if !row.is_comment() {
            most_filled = most_filled.max(row.filled);
        }
        *index > 0 && is_fuller && (row.filled > 1 || rows[index - 1].is_comment())
    });
    candidates
        .find_map(|(index, _)| below_titles(rows, index))
        .unwrap_or(Placement::At(0))
}

/// Whether the row at `index` is a header with only titles above it.
fn below_titles(rows: &[Sampled], index: usize) -> Option<Placement> {
    let (titles, header, below) = (&rows[..index], &rows[index], &rows[index + 1..]);
    let under_names = below
        .iter()
        .filter(|row| row.fits(header) && row.extent <= header.extent)
        .count();
    let has_values = header
        .looks
        .iter()
        .any(|look| matches!(look, Look::Number | Look::Missing));
    let is_one_more_comment = header.is_comment() && header.filled == 1;
    if under_names * 3 < below.len() * 2
        || has_values
        || is_one_more_comment
        || is_data(header, below)
    {
        return None;
    }
    let stands_out = stands_out(header, below);
    let could_be_title = |title: &Sampled| {
        // `#id,name` over rows of two fields is a header.
        let is_remark =
            title.width() != header.width() || (title.filled == 1 && title.lead.starts_with("# "));
        if title.is_comment() && (is_remark || stands_out) {
            true
        } else if title.width() < header.extent {
            below
                .iter()
                .filter(|row| row.width() == title.width())
                .count()
                * 4
                <= below.len()
        } else {
            title.filled * 2 <= header.filled && title.extent < header.extent
        }
    };
    if !titles.iter().all(could_be_title) {
        return None;
    }
    let is_set_apart = titles
        .last()
        .is_some_and(|title| title.line + 1 < header.line);
    let is_prose =
        |title: &Sampled| title.filled == 1 && header.filled > 2 && title.lead.contains([' ', '`']);
    if stands_out
        || is_set_apart
        || titles
            .iter()
            .all(|title| title.is_comment() || is_prose(title))
    {
        return Some(Placement::At(index));
    }
    titles
        .iter()
        .all(|title| title.filled == 1)
        .then_some(Placement::Unclear(index))
}

/// What most filled cells of a column look like.
fn usual_look(column: usize, header: &Sampled, below: &[Sampled]) -> Option<Look> {
    let cells = below
        .iter()
        .filter(|row| row.fits(header))
        .filter_map(|row| row.looks.get(column).copied());
    let cells: Vec<Look> = cells
        .filter(|look| !matches!(look, Look::Empty | Look::Missing))
        .collect();
    let count = |wanted: &[Look]| cells.iter().filter(|look| wanted.contains(look)).count();
    match cells.len() {
        0 => None,
        all if count(&[Look::Year]) == all => Some(Look::Year),
        all if count(&[Look::Year, Look::Number]) * 4 >= all * 3 => Some(Look::Number),
        all if count(&[Look::Year, Look::Number, Look::Date]) * 4 >= all * 3 => Some(Look::Date),
        _ => Some(Look::Word),
    }
}

/// Whether a word stands over values, or a date over numbers.
fn stands_out(row: &Sampled, below: &[Sampled]) -> bool {
    row.looks
        .iter()
        .enumerate()
        .any(|(column, look)| match look {
            Look::Word => usual_look(column, row, below).is_some_and(Look::is_value),
            Look::Date => usual_look(column, row, below) == Some(Look::Number),
            _ => false,
        })
}

fn is_data(row: &Sampled, below: &[Sampled]) -> bool {
    let is_like_its_column =
        |(column, look): (usize, &Look)| match (look, usual_look(column, row, below)) {
            (Look::Year, usual) => usual == Some(Look::Year),
            (look, usual) => look.is_value() && usual.is_none_or(Look::is_value),
        };
    row.looks.iter().enumerate().any(is_like_its_column) && !stands_out(row, below)
}

/// The index of the table's first row in `rows`, which is not empty. Stops where the file is ambiguous.
pub fn settle(rows: &[Sampled], options: &ReadOptions, found: &mut Findings) -> Result<usize> {
    let index = match place(rows, options) {
        Placement::At(index) => index,
        Placement::Unclear(index) => {
            return Err(Error::input(format!(
                "line {} ({}) may be a title or the header; set `skip_rows: {}` if it is a title, else `skip_rows: {}`",
                rows[0].line + 1,
                shown(&rows[0].lead),
                rows[index].line,
                rows[0].line
            )));
        }
    };
    let (first, below) = (&rows[index], &rows[index + 1..]);
    // As pandas and R write it: no name over the row labels.
    let has_index = first.looks.first() == Some(&Look::Empty)
        && !below.is_empty()
        && below
            .iter()
            .all(|row| row.looks.first() != Some(&Look::Empty));
    if options.header.is_none() && options.has_header() && !has_index && is_data(first, below) {
        return Err(Error::input(format!(
            "line {} looks like data, not column names (it starts with {}); set `header: false` and `names`, \
             or `header: true` if it is the header",
            first.line + 1,
            shown(&first.lead)
        )));
    }
    if options.skip_rows.is_none() {
        found.guess("skip_rows", first.line);
    }
    if index > 0 {
        found.warnings.push(format!(
            "skipped {} above the header on line {}, starting with {}; set `skip_rows` to confirm or change that",
            counted(index as u64, "title line"),
            first.line + 1,
            shown(&rows[0].lead)
        ));
    }
    Ok(index)
}

/// The names of `width` columns: `names` first, then those `written` in the file.
pub fn names(
    mut written: Vec<String>,
    width: usize,
    options: &ReadOptions,
    found: &mut Findings,
) -> Result<Vec<String>> {
    let given = options.names.len();
    let mismatch = || {
        format!(
            "`names` lists {}, and the file has {width}",
            counted(given as u64, "column")
        )
    };
    if given > width {
        return Err(Error::input(format!(
            "{}; correct `names`, or set `delimiter` or `skip_rows`",
            mismatch()
        )));
    }
    if (1..width).contains(&given) {
        found
            .warnings
            .push(format!("{}; the rest are loaded too", mismatch()));
    }
    written.resize(width, String::new());
    written[..given].clone_from_slice(&options.names);
    Ok(written)
}

/// Warns of a last row that starts with `first_cell`, if it sums up the others.
pub fn note_totals(first_cell: &str, found: &mut Findings) {
    let label = first_cell.trim().trim_end_matches(':').to_lowercase();
    if ["total", "totals", "grand total", "sum"].contains(&label.as_str()) {
        let label = shown(first_cell);
        found
            .warnings
            .push(format!("the last row starts with {label}; it is loaded, so reject it with a rule if it is a sum"));
    }
}
