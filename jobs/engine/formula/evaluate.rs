//! Works out a formula for a batch, and finds the rows on which it fails.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int32Array, RecordBatch, RecordBatchOptions, new_null_array,
};
use arrow::compute::{cast, concat, max, min, take};
use arrow::datatypes::{DataType, Int32Type, SchemaRef};
use datafusion::physical_expr::PhysicalExpr;

use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::values::conform;
use crate::engine::diagnose::plain_message;
use crate::engine::traits::Traits;

/// A lookup table pays only when it has several rows to answer for each of its entries.
const LEAST_ROWS_PER_ENTRY: usize = 4;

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
        if let [column] = &columns[..]
            && let Some(values) = self.evaluate_by_lookup(column)
        {
            return Ok((values, Vec::new()));
        }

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

    /// A formula of one int or date with a narrow range, such as an hour, is worked out once for
    /// each value. `None` where that does not pay, or any value in the range fails.
    fn evaluate_by_lookup(&self, column: &ArrayRef) -> Option<ArrayRef> {
        let is_suitable = !self.traits.is_random
            && self.data_type != DataType::Boolean
            && column.null_count() == 0
            && matches!(column.data_type(), DataType::Int32 | DataType::Date32);
        if !is_suitable {
            return None;
        }

        let numbers = cast(column, &DataType::Int32).ok()?;
        let numbers = numbers.as_primitive::<Int32Type>();
        let low = min(numbers)?;
        let high = max(numbers)?;
        let span = usize::try_from(high.checked_sub(low)?).ok()?;
        if span >= column.len() / LEAST_ROWS_PER_ENTRY {
            return None;
        }

        let range = Int32Array::from_iter_values(low..=high);
        let table = self.lookup_table(&range, column.data_type()).ok()?;
        let positions = numbers.unary::<_, Int32Type>(|number| number - low);
        take(&table, &positions, None).ok()
    }

    fn lookup_table(&self, range: &Int32Array, input_type: &DataType) -> Result<ArrayRef> {
        let inputs = self.batch(vec![cast(range, input_type)?], range.len())?;
        let table = self.evaluate_whole(&inputs)?;
        if table.data_type().is_string() {
            // Views are taken without copying their text.
            return conform(&table, &DataType::Utf8View);
        }
        Ok(table)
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
