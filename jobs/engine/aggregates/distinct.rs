//! A folded aggregate over each value once, as in `sum(distinct x)`.

use std::collections::HashMap;
use std::fmt;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::Accumulator;

use super::fold::Folding;
use crate::base::error::Error;

pub struct DistinctAccumulator {
    folding: Box<dyn Folding>,
    input: DataType,
    /// How often each value is held, so that a window's frame can let go of it.
    counts: HashMap<ScalarValue, usize>,
}

impl DistinctAccumulator {
    pub fn new(folding: Box<dyn Folding>, inputs: &[FieldRef]) -> DistinctAccumulator {
        DistinctAccumulator {
            folding,
            input: inputs[0].data_type().clone(),
            counts: HashMap::new(),
        }
    }

    pub fn state_type(inputs: &[FieldRef]) -> DataType {
        DataType::new_list(inputs[0].data_type().clone(), true)
    }

    fn values(&self) -> ArrayRef {
        let values: Vec<ScalarValue> = self.counts.keys().cloned().collect();
        ScalarValue::new_list_nullable(&values, &self.input)
    }
}

fn present(arguments: &[ArrayRef]) -> PlanResult<Vec<ScalarValue>> {
    let [values] = arguments else {
        return Err(Error::usage("`distinct` works only in an aggregate of one argument").into());
    };
    (0..values.len())
        .filter(|row| values.is_valid(*row))
        .map(|row| ScalarValue::try_from_array(values, row))
        .collect()
}

impl fmt::Debug for DistinctAccumulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DistinctAccumulator")
    }
}

impl Accumulator for DistinctAccumulator {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> PlanResult<()> {
        for value in present(arguments)? {
            *self.counts.entry(value).or_default() += 1;
        }
        Ok(())
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> PlanResult<()> {
        for value in present(arguments)? {
            if let Some(count @ 2..) = self.counts.remove(&value) {
                self.counts.insert(value, count - 1);
            }
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> PlanResult<()> {
        for values in states[0].as_list::<i32>().iter().flatten() {
            self.update_batch(&[values])?;
        }
        Ok(())
    }

    fn state(&mut self) -> PlanResult<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&self.values(), 0)?])
    }

    fn evaluate(&mut self) -> PlanResult<ScalarValue> {
        let mut folded = self.folding.single();
        folded.update_batch(&[self.values().as_list::<i32>().value(0)])?;
        folded.evaluate()
    }

    fn size(&self) -> usize {
        self.counts.capacity() * size_of::<(ScalarValue, usize)>()
    }
}
