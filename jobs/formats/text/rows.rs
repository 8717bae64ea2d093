//! Gathers rows of text into batches.

use std::sync::Arc;

use arrow::array::ArrayRef;

use super::column::TextColumn;
use crate::base::error::Result;
use crate::formats::batch::{PendingBatch, RowSink};

pub struct TextRows<'a> {
    columns: Vec<TextColumn>,
    batch: PendingBatch,
    sink: RowSink<'a>,
}

impl<'a> TextRows<'a> {
    pub fn new(width: usize, sink: RowSink<'a>) -> Self {
        let columns = (0..width).map(|_| TextColumn::default()).collect();
        TextRows {
            columns,
            batch: PendingBatch::default(),
            sink,
        }
    }

    /// Sets a cell of the current row. Each is set at most once, and an empty one is null.
    #[inline]
    pub fn set(&mut self, column: usize, value: &str) {
        if let Some(column) = self.columns.get_mut(column) {
            column.set(self.batch.rows(), value);
        }
    }

    /// Ends a row of about `bytes`, whose unset cells are null.
    pub fn end_row(&mut self, bytes: usize, unparsed: Option<&str>) -> Result<()> {
        self.batch.add_row(self.columns.len(), bytes, unparsed);
        if self.batch.is_full() {
            self.flush()?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        let mut arrays = Vec::<ArrayRef>::with_capacity(self.columns.len());
        for column in &mut self.columns {
            arrays.push(Arc::new(column.finish(self.batch.rows())?));
        }
        self.batch.flush(arrays, self.sink)
    }
}
