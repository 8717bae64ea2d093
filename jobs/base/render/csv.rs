//! Rows as CSV that is safe to open in a spreadsheet.

use crate::base::text::printable;

/// Null is an empty cell and empty text is `""`. Text that a spreadsheet would run gets a
/// leading `'`.
pub fn csv_line<'a>(cells: impl Iterator<Item = Option<&'a str>>, is_terminal: bool) -> String {
    let mut line = String::new();
    for (index, cell) in cells.enumerate() {
        if index > 0 {
            line.push(',');
        }
        let Some(text) = cell else {
            continue;
        };

        let text = if is_terminal {
            printable(text)
        } else {
            text.into()
        };
        let guard = if could_be_formula(&text) { "'" } else { "" };
        if needs_quotes(&text) {
            line += &format!("\"{guard}{}\"", text.replace('"', "\"\""));
        } else {
            line.push_str(guard);
            line.push_str(&text);
        }
    }
    line + "\n"
}

fn could_be_formula(text: &str) -> bool {
    let is_negative_number = text.starts_with('-') && text.parse().is_ok_and(f64::is_finite);
    let starts_as_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    starts_as_formula && !is_negative_number
}

fn needs_quotes(text: &str) -> bool {
    text.is_empty() || text.contains([',', '"', '\n', '\r', ';', '\t'])
}
