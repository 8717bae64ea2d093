//! Rows as CSV, JSON lines or an aligned table. In each, users' text stays text.

use std::borrow::Cow;
use std::io::Write;

use arrow::array::{Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Schema};
use unicode_width::UnicodeWidthStr;

use crate::base::error::{Error, Kind, Result};
use crate::base::text::printable;
use crate::base::values::to_text;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Style {
    Table,
    Csv,
    /// One object a line.
    Json,
}

/// A table is laid out in pages, so that any number of rows can stream.
const PAGE_ROWS: usize = 10_000;

pub fn write_error(error: std::io::Error) -> Error {
    match error.kind() {
        std::io::ErrorKind::BrokenPipe => Error::new(Kind::ClosedPipe, ""),
        _ => Error::inside(&error)
            .unwrap_or_else(|| Error::retry(format!("cannot write the output: {error}"))),
    }
}

pub struct RowWriter<W: Write> {
    out: W,
    style: Style,
    names: Vec<String>,
    types: Vec<DataType>,
    /// Set for a terminal, where control characters are spelled out even in CSV.
    is_watched: bool,
    page: Vec<Vec<String>>,
    has_printed: bool,
}

impl<W: Write> RowWriter<W> {
    pub fn new(out: W, style: Style, schema: &Schema, is_watched: bool) -> Result<Self> {
        let (names, types) = schema
            .fields()
            .iter()
            .map(|field| (field.name().clone(), field.data_type().clone()))
            .unzip();
        let mut writer = RowWriter {
            out,
            style,
            names,
            types,
            is_watched,
            page: Vec::new(),
            has_printed: false,
        };
        if style == Style::Csv {
            let header = csv_line(
                writer.names.iter().map(|name| Some(name.as_str())),
                is_watched,
            );
            writer
                .out
                .write_all(header.as_bytes())
                .map_err(write_error)?;
        }
        Ok(writer)
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns = batch
            .columns()
            .iter()
            .map(to_text)
            .collect::<Result<Vec<StringViewArray>>>()?;
        let mut text = String::new();
        for row in 0..batch.num_rows() {
            let cells = columns
                .iter()
                .map(|column| column.is_valid(row).then(|| column.value(row)));
            match self.style {
                Style::Csv => text += &csv_line(cells, self.is_watched),
                Style::Table => self.page.push(
                    cells
                        .map(|cell| cell.unwrap_or_default().to_string())
                        .collect(),
                ),
                Style::Json => {
                    let pairs = self.names.iter().zip(&self.types).zip(cells).map(
                        |((name, data_type), cell)| {
                            format!("{}:{}", json_text(name), json_value(cell, data_type))
                        },
                    );
                    text += &format!(
                        "{{{}}}\n",
                        escape_controls(&pairs.collect::<Vec<_>>().join(","))
                    );
                }
            }
        }
        self.out.write_all(text.as_bytes()).map_err(write_error)?;
        if self.page.len() >= PAGE_ROWS {
            self.print_page()
        } else {
            Ok(())
        }
    }

    fn print_page(&mut self) -> Result<()> {
        self.has_printed = true;
        let is_numeric: Vec<bool> = self.types.iter().map(DataType::is_numeric).collect();
        self.out
            .write_all(
                aligned(&self.names, &std::mem::take(&mut self.page), &is_numeric).as_bytes(),
            )
            .map_err(write_error)
    }

    pub fn finish(mut self) -> Result<W> {
        if self.style == Style::Table && !(self.page.is_empty() && self.has_printed) {
            self.print_page()?;
        }
        self.out.flush().map_err(write_error)?;
        Ok(self.out)
    }
}

fn json_text(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

fn json_value(cell: Option<&str>, data_type: &DataType) -> String {
    match cell {
        None => "null".into(),
        Some(text) if data_type.is_floating() => text
            .parse()
            .ok()
            .and_then(serde_json::Number::from_f64)
            .map_or_else(|| json_text(text), |number| number.to_string()),
        Some(text)
            if data_type.is_numeric()
                || data_type.is_nested()
                || *data_type == DataType::Boolean =>
        {
            text.into()
        }
        Some(text) => json_text(text),
    }
}

/// JSON lets the upper control characters through raw, and terminals obey them.
pub fn escape_controls(json: &str) -> Cow<'_, str> {
    let is_raw = |c: char| ('\u{7f}'..='\u{9f}').contains(&c);
    match json.contains(is_raw) {
        true => json
            .chars()
            .map(|c| {
                if is_raw(c) {
                    format!("\\u{:04x}", c as u32)
                } else {
                    c.into()
                }
            })
            .collect(),
        false => json.into(),
    }
}

/// Null is an empty cell and empty text is `""`. Text that a spreadsheet would run gets a leading `'`.
pub fn csv_line<'a>(cells: impl Iterator<Item = Option<&'a str>>, is_watched: bool) -> String {
    let mut line = String::new();
    for (index, cell) in cells.enumerate() {
        line += if index > 0 { "," } else { "" };
        let Some(text) = cell.map(|text| {
            if is_watched {
                printable(text)
            } else {
                text.into()
            }
        }) else {
            continue;
        };
        let is_negative_number =
            text.starts_with('-') && text.parse::<f64>().is_ok_and(f64::is_finite);
        let could_run =
            text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
        let guard = if could_run && !is_negative_number {
            "'"
        } else {
            ""
        };
        if text.is_empty() || text.contains([',', '"', '\n', '\r', ';', '\t']) {
            line += &format!("\"{guard}{}\"", text.replace('"', "\"\""));
        } else {
            line.extend([guard, &text]);
        }
    }
    line + "\n"
}

/// Columns padded to one width, under a ruled header.
pub fn aligned(
    header: &[impl AsRef<str>],
    rows: &[Vec<String>],
    is_right_aligned: &[bool],
) -> String {
    let header: Vec<Cow<str>> = header.iter().map(|name| printable(name.as_ref())).collect();
    let rows: Vec<Vec<Cow<str>>> = rows
        .iter()
        .map(|row| row.iter().map(|cell| printable(cell)).collect())
        .collect();
    let width = |column: usize| {
        rows.iter()
            .chain([&header])
            .filter_map(|row| Some(row.get(column)?.width()))
            .max()
            .unwrap_or(0)
            .min(120)
    };
    let widths: Vec<usize> = (0..header.len()).map(width).collect();
    let rule: Vec<Cow<str>> = widths
        .iter()
        .map(|width| "-".repeat(*width).into())
        .collect();
    let line = |row: &Vec<Cow<str>>| {
        let cells = row
            .iter()
            .zip(&widths)
            .enumerate()
            .map(|(column, (cell, width))| {
                let padding = " ".repeat(width.saturating_sub(cell.width()));
                if is_right_aligned.get(column) == Some(&true) {
                    padding + cell
                } else {
                    format!("{cell}{padding}")
                }
            });
        format!("{}\n", cells.collect::<Vec<_>>().join("  ").trim_end())
    };
    [&header, &rule]
        .into_iter()
        .chain(&rows)
        .map(line)
        .collect()
}

pub fn indented(text: &str) -> String {
    text.lines()
        .map(|line| {
            if line.is_empty() {
                "\n".into()
            } else {
                format!("  {line}\n")
            }
        })
        .collect()
}

/// Writes a result to stdout.
pub fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush())
        .map_err(write_error)
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(&format!(
        "{}\n",
        escape_controls(&serde_json::to_string(value)?)
    ))
}
