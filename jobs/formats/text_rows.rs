//! Gathers rows of text into batches.

use std::sync::Arc;

use arrow::array::{ArrayBuilder, ArrayRef, StringArray, StringBuilder};

use super::parquet::BATCH_ROWS;
use super::text_column::TextColumn;
use super::{BATCH_BYTES, Rows, Sink};
use crate::base::error::Result;

pub struct TextRows<'a> {
    columns: Vec<TextColumn>,
    tally: Tally,
    sink: Sink<'a>,
}

impl<'a> TextRows<'a> {
    pub fn new(width: usize, sink: Sink<'a>) -> Self {
        let columns = (0..width).map(|_| TextColumn::default()).collect();
        TextRows {
            columns,
            tally: Tally::default(),
            sink,
        }
    }

    /// Sets a cell of the current row. Each is set at most once, and an empty one is null.
    #[inline]
    pub fn set(&mut self, column: usize, value: &str) {
        if let Some(column) = self.columns.get_mut(column) {
            column.set(self.tally.rows, value);
        }
    }

    /// Ends a row of about `bytes`, whose unset cells are null.
    pub fn end_row(&mut self, bytes: usize, unparsed: Option<&str>) -> Result<()> {
        if self.tally.add_row(self.columns.len(), bytes, unparsed) {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        let rows = self.tally.rows;
        let columns = self
            .columns
            .iter_mut()
            .map(|column| Ok(Arc::new(column.finish(rows)?) as ArrayRef));
        self.tally
            .hand_on(columns.collect::<Result<_>>()?, self.sink)
    }
}

/// The size of a growing batch, and its unparsed rows.
#[derive(Default)]
pub struct Tally {
    rows: usize,
    bytes: usize,
    unparsed: Option<StringBuilder>,
}

impl Tally {
    /// True once the batch is full.
    pub fn add_row(&mut self, width: usize, bytes: usize, unparsed: Option<&str>) -> bool {
        const CELL_BYTES: usize = 16;
        if let Some(text) = unparsed {
            let builder = self.unparsed.get_or_insert_default();
            builder.append_nulls(self.rows - builder.len());
            builder.append_value(text);
        }
        self.rows += 1;
        self.bytes += bytes + width * CELL_BYTES;
        self.rows >= BATCH_ROWS || self.bytes >= BATCH_BYTES
    }

    pub fn hand_on(&mut self, columns: Vec<ArrayRef>, sink: Sink) -> Result<()> {
        let Tally { rows, unparsed, .. } = std::mem::take(self);
        let unparsed: Option<StringArray> = unparsed.map(|mut builder| {
            builder.append_nulls(rows - builder.len());
            builder.finish()
        });
        if rows == 0 {
            Ok(())
        } else {
            sink(Rows {
                columns,
                unparsed,
                len: rows,
            })
        }
    }
}
