//! The stage that samples the keys of a keyed table's changes, to cut them into even buckets.

use arrow::array::UInt32Array;
use arrow::compute::take_record_batch;
use serde::{Deserialize, Serialize};

use super::evaluator::Evaluator;
use super::work_item::WorkItem;
use crate::base::error::Result;
use crate::base::values::{SortColumn, SortKeys, TextOrder};
use crate::engine::{Input, Output, Stage};
use crate::lake::KeyBytes;
use crate::silver::program::Slot;

/// Reports a list of keys for each task.
#[derive(Serialize, Deserialize)]
pub struct SampleKeys {
    pub evaluator: Evaluator,
    pub key: Vec<Slot>,
    /// One row is taken of each so many.
    pub stride: usize,
}

impl Stage for SampleKeys {
    const NAME: &'static str = "sample keys";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let evaluator = &self.evaluator;
        let needed = evaluator.program.needed(self.key.iter().copied());
        let columns = evaluator.columns_for(&needed);

        let mut sample = Vec::new();
        // Of the next row to take, from the start of the next batch.
        let mut next = 0;
        for item in input.items::<WorkItem>()? {
            evaluator
                .reader
                .read(&item, &columns, &mut |_, facts, batch| {
                    let rows = UInt32Array::from_iter_values(
                        (next..batch.num_rows())
                            .step_by(self.stride)
                            .map(|row| row as u32),
                    );
                    next = next + rows.len() * self.stride - batch.num_rows();

                    let frame =
                        evaluator.compute(&take_record_batch(&batch, &rows)?, facts, &needed)?;
                    let sorted =
                        |slot: &Slot| SortColumn::new(frame.value(*slot)?, TextOrder::Exact);
                    let key: Vec<SortColumn> =
                        self.key.iter().map(sorted).collect::<Result<_>>()?;
                    let keys = SortKeys::of(&key, frame.rows);
                    sample.extend(keys.iter().map(|key| KeyBytes(key.to_vec())));
                    Ok(())
                })?;
        }
        output.report(sample)
    }
}
