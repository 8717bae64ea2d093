//! Guesses which of the first rows is the header.
//!
//! The first row is the header unless a later one is plainly so and all above it are plainly
//! titles:
//!
//! | Rows | Verdict |
//! |---|---|
//! | `Sales` / `city,total` / `Rome,5` | a title: words stand over numbers in the second row |
//! | `a,b` / `1,2,3` / `4,5,6` | a header over ragged rows: the second row is data |
//! | `name` / `Doe,Jo` / `Roe,Al` | unclear |
//! | `country,2019` / `Chad,5` | a header: a year stands over other numbers |
//! | `Chad,4` / `Mali,5` | no header |

use super::sample::{CellClass, SampledRow};
use crate::formats::options::ReadOptions;

pub enum HeaderPlacement {
    At(usize),
    /// The rows above this one may be titles, or the header and ragged data.
    Unclear(usize),
}

/// Where the header is among `rows`.
pub fn place(rows: &[SampledRow], options: &ReadOptions) -> HeaderPlacement {
    if options.skip_rows.is_some() || !options.has_header() {
        return HeaderPlacement::At(0);
    }

    // A header fills more cells than any title above it, comments apart.
    let mut most_filled = 0;
    for (index, row) in rows.iter().enumerate() {
        let is_candidate = index > 0
            && row.filled > most_filled
            && (row.filled > 1 || rows[index - 1].is_comment());
        if is_candidate && let Some(placement) = place_below_titles(rows, index) {
            return placement;
        }
        if !row.is_comment() {
            most_filled = most_filled.max(row.filled);
        }
    }
    HeaderPlacement::At(0)
}

/// Nothing unless the row at `index` may be a header with only titles above it.
fn place_below_titles(rows: &[SampledRow], index: usize) -> Option<HeaderPlacement> {
    let titles = &rows[..index];
    let header = &rows[index];
    let below = &rows[index + 1..];
    if !could_be_header(header, below) {
        return None;
    }

    let stands_out = stands_out(header, below);
    if !titles
        .iter()
        .all(|title| could_be_title(title, header, stands_out, below))
    {
        return None;
    }

    let follows_blank_line = titles
        .last()
        .is_some_and(|title| title.line + 1 < header.line);
    let are_plainly_titles = titles
        .iter()
        .all(|title| title.is_comment() || is_prose(title, header));
    if stands_out || follows_blank_line || are_plainly_titles {
        Some(HeaderPlacement::At(index))
    } else if titles.iter().all(|title| title.filled == 1) {
        Some(HeaderPlacement::Unclear(index))
    } else {
        None
    }
}

fn could_be_header(header: &SampledRow, below: &[SampledRow]) -> bool {
    let under_names = below
        .iter()
        .filter(|row| row.fits(header) && row.extent <= header.extent)
        .count();
    let names_most_rows = under_names * 3 >= below.len() * 2;
    let has_values = header
        .classes
        .iter()
        .any(|class| matches!(class, CellClass::Number | CellClass::Missing));
    let is_one_more_comment = header.is_comment() && header.filled == 1;

    names_most_rows && !has_values && !is_one_more_comment && !is_data(header, below)
}

fn could_be_title(
    title: &SampledRow,
    header: &SampledRow,
    header_stands_out: bool,
    below: &[SampledRow],
) -> bool {
    // `#id,name` over rows of two fields is a header.
    let is_remark =
        title.width() != header.width() || (title.filled == 1 && title.lead.starts_with("# "));
    if title.is_comment() && (is_remark || header_stands_out) {
        return true;
    }

    if title.width() < header.extent {
        // If many rows are as narrow as it is, it is their header.
        let as_narrow = below
            .iter()
            .filter(|row| row.width() == title.width())
            .count();
        return as_narrow * 4 <= below.len();
    }

    // A spreadsheet pads its titles to the width of the table.
    title.filled * 2 <= header.filled && title.extent < header.extent
}

fn is_prose(title: &SampledRow, header: &SampledRow) -> bool {
    title.filled == 1 && header.filled > 2 && title.lead.contains([' ', '`'])
}

/// What most filled cells of a column look like.
fn usual_class(column: usize, header: &SampledRow, below: &[SampledRow]) -> Option<CellClass> {
    use CellClass::{Date, Empty, Missing, Number, Word, Year};

    let classes: Vec<CellClass> = below
        .iter()
        .filter(|row| row.fits(header))
        .filter_map(|row| row.classes.get(column).copied())
        .filter(|class| !matches!(class, Empty | Missing))
        .collect();
    let count = |wanted: &[CellClass]| {
        classes
            .iter()
            .filter(|class| wanted.contains(class))
            .count()
    };
    let are_most = |wanted: &[CellClass]| count(wanted) * 4 >= classes.len() * 3;

    if classes.is_empty() {
        None
    } else if count(&[Year]) == classes.len() {
        Some(Year)
    } else if are_most(&[Year, Number]) {
        Some(Number)
    } else if are_most(&[Year, Number, Date]) {
        Some(Date)
    } else {
        Some(Word)
    }
}

/// Whether a word stands over values, or a date over numbers.
fn stands_out(row: &SampledRow, below: &[SampledRow]) -> bool {
    (0..row.width()).any(|column| cell_stands_out(column, row, below))
}

fn cell_stands_out(column: usize, row: &SampledRow, below: &[SampledRow]) -> bool {
    match row.classes[column] {
        CellClass::Word => usual_class(column, row, below).is_some_and(CellClass::is_value),
        CellClass::Date => usual_class(column, row, below) == Some(CellClass::Number),
        _ => false,
    }
}

/// Whether the row has a value like those below it, and nothing that stands out as a name.
pub fn is_data(row: &SampledRow, below: &[SampledRow]) -> bool {
    let has_usual_value = (0..row.width()).any(|column| is_usual_value(column, row, below));
    has_usual_value && !stands_out(row, below)
}

/// Whether the row starts with a code in capitals as all below it do, and no cell stands out.
pub fn is_coded_alike(row: &SampledRow, below: &[SampledRow]) -> bool {
    let is_code = |other: &SampledRow| {
        let is_sign = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit();
        other.lead.len() == row.lead.len() && other.lead.chars().all(is_sign)
    };
    below.len() >= 2
        && row.lead != "ID"
        && is_code(row)
        && below.iter().all(is_code)
        && !stands_out(row, below)
}

fn is_usual_value(column: usize, row: &SampledRow, below: &[SampledRow]) -> bool {
    let usual = usual_class(column, row, below);
    match row.classes[column] {
        CellClass::Year => usual == Some(CellClass::Year),
        class => class.is_value() && usual.is_none_or(CellClass::is_value),
    }
}
