//! Rows laid out in columns, for people.

use std::borrow::Cow;

use unicode_width::UnicodeWidthStr;

use crate::base::text::printable;

/// A wider cell is shown whole, but the rest of its column is not padded to match.
const MAX_COLUMN_WIDTH: usize = 120;

type PrintableRow<'a> = Vec<Cow<'a, str>>;

/// Columns padded to one width, under a ruled header.
pub fn aligned(
    header: &[impl AsRef<str>],
    rows: &[Vec<String>],
    is_right_aligned: &[bool],
) -> String {
    let header = printable_row(header);
    let rows: Vec<PrintableRow> = rows.iter().map(|row| printable_row(row)).collect();
    let widths = column_widths(&header, &rows);
    let rule: PrintableRow = widths
        .iter()
        .map(|width| "-".repeat(*width).into())
        .collect();

    let lines = [&header, &rule].into_iter().chain(&rows);
    lines
        .map(|row| padded_line(row, &widths, is_right_aligned))
        .collect()
}

fn printable_row(cells: &[impl AsRef<str>]) -> PrintableRow<'_> {
    cells.iter().map(|cell| printable(cell.as_ref())).collect()
}

fn column_widths(header: &PrintableRow, rows: &[PrintableRow]) -> Vec<usize> {
    let mut widths = vec![0; header.len()];
    for row in rows.iter().chain([header]) {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.width().max(*width).min(MAX_COLUMN_WIDTH);
        }
    }
    widths
}

fn padded_line(row: &PrintableRow, widths: &[usize], is_right_aligned: &[bool]) -> String {
    let mut cells = Vec::with_capacity(row.len());
    for (column, (cell, width)) in row.iter().zip(widths).enumerate() {
        let padding = " ".repeat(width.saturating_sub(cell.width()));
        if is_right_aligned.get(column) == Some(&true) {
            cells.push(padding + cell);
        } else {
            cells.push(format!("{cell}{padding}"));
        }
    }
    format!("{}\n", cells.join("  ").trim_end())
}

pub fn indented(text: &str) -> String {
    let mut indented = String::new();
    for line in text.lines() {
        if !line.is_empty() {
            indented += "  ";
        }
        indented += line;
        indented.push('\n');
    }
    indented
}
