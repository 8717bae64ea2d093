//! Works out a formula for a batch, and finds the rows on which it fails.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use arrow::compute::concat;
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::physical_expr::PhysicalExpr;

use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::values::conform;
use crate::engine::diagnose::plain_message;
use crate::engine::traits::Traits;

pub struct Formula {
    /// The columns that it reads.
    pub inputs: SchemaRef,
    pub data_type: DataType,
    pub traits: Traits,
    pub(super) expr: Arc<dyn PhysicalExpr>,
}

impl Formula {
    /// `columns` are those of `inputs`. Rows on which it fails are null, and are listed with the
    /// cause.
    pub fn evaluate(
        &self,
        columns: Vec<ArrayRef>,
        rows: usize,
    ) -> Result<(ArrayRef, Vec<(usize, String)>)> {
        let mut bisection = Bisection {
            formula: self,
            pieces: Vec::new(),
            failures: Vec::new(),
        };
        bisection.evaluate(&self.batch(columns, rows)?, 0);

        let pieces: Vec<&dyn Array> = bisection.pieces.iter().map(AsRef::as_ref).collect();
        Ok((concat(&pieces)?, bisection.failures))
    }

    fn batch(&self, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
        // A formula may read no column at all.
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(
            self.inputs.clone(),
            columns,
            &options,
        )?)
    }

    /// Fails if any row does.
    fn evaluate_whole(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        contain_panic(Kind::Usage, || {
            let values = self
                .expr
                .evaluate(batch)
                .and_then(|values| values.into_array(batch.num_rows()))
                .map_err(|error| Error::usage(plain_message(&error)))?;
            conform(&values, &self.data_type)
        })
    }

    /// On the distinct values of its one input. `None` if any fails, or if equal values need not
    /// give equal results.
    pub fn evaluate_entries(&self, entries: &ArrayRef) -> Option<ArrayRef> {
        if self.traits.is_random {
            return None;
        }
        let batch = self.batch(vec![entries.clone()], entries.len()).ok()?;
        self.evaluate_whole(&batch).ok()
    }
}

/// Halves a batch that fails until the rows at fault stand alone.
struct Bisection<'a> {
    formula: &'a Formula,
    /// The results so far, in the order of the rows.
    pieces: Vec<ArrayRef>,
    /// Each failed row, with the cause.
    failures: Vec<(usize, String)>,
}

impl Bisection<'_> {
    fn evaluate(&mut self, batch: &RecordBatch, first_row: usize) {
        let rows = batch.num_rows();
        match self.formula.evaluate_whole(batch) {
            Ok(values) => self.pieces.push(values),
            Err(_) if rows > 1 => {
                let half = rows / 2;
                self.evaluate(&batch.slice(0, half), first_row);
                self.evaluate(&batch.slice(half, rows - half), first_row + half);
            }
            Err(error) => {
                self.pieces
                    .push(new_null_array(&self.formula.data_type, rows));
                if rows == 1 {
                    self.failures.push((first_row, error.message));
                }
            }
        }
    }
}
