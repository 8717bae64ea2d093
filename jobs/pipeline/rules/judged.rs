//! Which rows of a batch a rule has judged, when its tests pass over nulls.

use arrow::buffer::BooleanBuffer;

pub struct JudgedRows {
    pub rows: BooleanBuffer,
    needs_every_column: bool,
}

impl JudgedRows {
    /// A row is judged if any test has a verdict on it, or for a key of several columns if all do.
    pub fn new(rows: usize, needs_every_column: bool) -> JudgedRows {
        JudgedRows {
            rows: BooleanBuffer::collect_bool(rows, |_| needs_every_column),
            needs_every_column,
        }
    }

    pub fn add(&mut self, has_verdict: &BooleanBuffer) {
        self.rows = if self.needs_every_column {
            &self.rows & has_verdict
        } else {
            &self.rows | has_verdict
        };
    }
}
