//! Delimited text. The survey only finds where rows end; reading splits them into fields.

mod dialect;
mod sniff;

use serde::{Deserialize, Serialize};

use self::dialect::{Dialect, Field, Split};
use self::sniff::Table;
use super::text_file::Text;
use super::text_rows::TextRows;
use super::transcode::escaped;
use super::window::Window;
use super::{Findings, ReadOptions, Sink, header};
use crate::base::error::Result;
use crate::base::text::counted;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Plan {
    dialect: Dialect,
    /// A row that repeats this is not data. Empty where no row is skipped for that.
    header_row: Vec<u8>,
    columns: usize,
}

impl Plan {
    /// As joining files end to end leaves it, perhaps with its byte-order mark.
    fn is_header(&self, row: &[u8]) -> bool {
        !self.header_row.is_empty()
            && row.strip_prefix("\u{feff}".as_bytes()).unwrap_or(row) == self.header_row
    }
}

pub fn survey(text: &Text, options: &ReadOptions, found: &mut Findings) -> Result<Plan> {
    text.pass(|window| {
        let Some(Table {
            dialect,
            shape,
            names,
            mut header_row,
        }) = sniff::sniff(window, options, found)?
        else {
            return Ok(Plan {
                dialect: Dialect::new(',', 0, 0),
                header_row: Vec::new(),
                columns: 0,
            });
        };
        // In a single column, a value may well equal the name.
        if shape.named < 2 {
            header_row.clear();
        }
        let mut plan = Plan {
            dialect,
            header_row,
            columns: shape.named,
        };
        let unnamed_and_empty = plan.dialect.delimiter().repeat(shape.width - shape.named);
        let (mut cutter, mut fields, mut repeats, mut last_start) =
            (text.cutter(window), Vec::new(), 0, Vec::new());
        while let Some(extent) =
            window.peek_row(|text, is_last| plan.dialect.row_length(text, is_last, &mut fields))?
        {
            let row = &window.bytes()[..extent.text];
            let is_header = plan.is_header(row);
            repeats += u64::from(is_header);
            if is_header || plan.dialect.is_blank(row, &mut fields) {
                window.consume(extent.whole);
                continue;
            }
            // Unnamed columns at the end are kept only as far as some row fills them.
            if plan.columns < shape.width && !row.ends_with(unnamed_and_empty.as_bytes()) {
                plan.dialect.split(row, &mut fields);
                let filled = fields
                    .iter()
                    .take(shape.width)
                    .rposition(|field| !field.is_blank(row));
                plan.columns = plan.columns.max(filled.map_or(0, |last| last + 1));
            }
            last_start.clear();
            last_start.extend_from_slice(&row[..row.len().min(16)]);
            window.consume(extent.whole);
            cutter.count_row(window);
        }
        found.pieces = cutter.finish(window);
        found.set_text_columns(&names[..plan.columns]);
        if repeats > 0 {
            found.warnings.push(format!(
                "skipped the header where it is repeated, on {}",
                counted(repeats, "line")
            ));
        }
        let last_start = String::from_utf8_lossy(&last_start);
        header::note_totals(
            last_start
                .split(plan.dialect.delimiter())
                .next()
                .unwrap_or_default()
                .trim_matches('"'),
            found,
        );
        Ok(plan)
    })
}

pub fn read(window: &mut Window, plan: &Plan, sink: Sink) -> Result<()> {
    let (dialect, mut fields) = (&plan.dialect, Vec::<Field>::new());
    let mut rows = TextRows::new(plan.columns, sink);
    while let Some(extent) =
        window.peek_row(|text, is_last| dialect.row_length(text, is_last, &mut fields))?
    {
        let row = &window.bytes()[..extent.text];
        if !plan.is_header(row) && !dialect.is_blank(row, &mut fields) {
            let is_whole = matches!(dialect.split(row, &mut fields), Split::Ended(_))
                && dialect
                    .shape
                    .is_some_and(|shape| shape.admits(row, &fields));
            if is_whole && let Ok(text) = str::from_utf8(row) {
                for (column, field) in fields.iter().enumerate() {
                    rows.set(column, &field.value(&text[field.span.clone()]));
                }
                rows.end_row(row.len(), None)?;
            } else {
                // The fields that can be read help to find the row again.
                for (column, field) in fields.iter().enumerate() {
                    rows.set(
                        column,
                        &field.value(str::from_utf8(&row[field.span.clone()]).unwrap_or_default()),
                    );
                }
                rows.end_row(2 * row.len(), Some(&escaped(row, window.encoding)))?;
            }
        }
        window.consume(extent.whole);
    }
    rows.flush()
}
