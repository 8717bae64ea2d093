//! Rows as CSV, JSON lines or an aligned table. In each, users' text stays text.

mod csv;
mod json;
mod table;

use std::io::Write;

use arrow::array::{Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Schema};

pub use self::csv::csv_line;
use self::json::json_line;
use crate::base::error::{Error, Kind, Result};
use crate::base::values::to_text;

pub use json::escape_controls;
pub use table::{aligned, indented};

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Style {
    Table,
    Csv,
    /// One object a line.
    Json,
}

/// A table is laid out in pages, so that any number of rows can stream.
const PAGE_ROWS: usize = 10_000;

pub struct RowWriter<W: Write> {
    out: W,
    style: Style,
    names: Vec<String>,
    types: Vec<DataType>,
    /// On a terminal, control characters are spelled out even in CSV.
    is_terminal: bool,
    /// The rows of a table that wait to be laid out.
    page: Vec<Vec<String>>,
    has_printed_page: bool,
}

impl<W: Write> RowWriter<W> {
    pub fn new(out: W, style: Style, schema: &Schema, is_terminal: bool) -> Result<Self> {
        let fields = schema.fields();
        let mut writer = RowWriter {
            out,
            style,
            names: fields.iter().map(|field| field.name().clone()).collect(),
            types: fields
                .iter()
                .map(|field| field.data_type().clone())
                .collect(),
            is_terminal,
            page: Vec::new(),
            has_printed_page: false,
        };

        if style == Style::Csv {
            let names = writer.names.iter().map(|name| Some(name.as_str()));
            let header = csv_line(names, is_terminal);
            writer.write_text(&header)?;
        }
        Ok(writer)
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns: Vec<StringViewArray> =
            batch.columns().iter().map(to_text).collect::<Result<_>>()?;

        let mut text = String::new();
        for row in 0..batch.num_rows() {
            let cells = columns
                .iter()
                .map(|column| column.is_valid(row).then(|| column.value(row)));
            match self.style {
                Style::Csv => text += &csv_line(cells, self.is_terminal),
                Style::Json => text += &json_line(&self.names, &self.types, cells),
                Style::Table => {
                    let cells = cells.map(|cell| cell.unwrap_or_default().to_string());
                    self.page.push(cells.collect());
                }
            }
        }
        self.write_text(&text)?;

        if self.page.len() >= PAGE_ROWS {
            self.print_page()?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<W> {
        // A table with no rows still shows its header.
        let is_page_due = !self.page.is_empty() || !self.has_printed_page;
        if self.style == Style::Table && is_page_due {
            self.print_page()?;
        }
        self.out.flush().map_err(write_error)?;
        Ok(self.out)
    }

    fn print_page(&mut self) -> Result<()> {
        self.has_printed_page = true;
        let rows = std::mem::take(&mut self.page);
        let is_numeric: Vec<bool> = self.types.iter().map(DataType::is_numeric).collect();
        self.write_text(&aligned(&self.names, &rows, &is_numeric))
    }

    fn write_text(&mut self, text: &str) -> Result<()> {
        write_text(&mut self.out, text)
    }
}

pub fn write_text(out: &mut dyn Write, text: &str) -> Result<()> {
    out.write_all(text.as_bytes()).map_err(write_error)
}

/// Writes a result to stdout.
pub fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    stdout.write_all(text.as_bytes()).map_err(write_error)?;
    stdout.flush().map_err(write_error)
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    let json = serde_json::to_string(value)?;
    print(&format!("{}\n", escape_controls(&json)))
}

fn write_error(error: std::io::Error) -> Error {
    if error.kind() == std::io::ErrorKind::BrokenPipe {
        return Error::new(Kind::ClosedPipe, "");
    }
    Error::inside(&error)
        .unwrap_or_else(|| Error::retry(format!("cannot write the output: {error}")))
}
