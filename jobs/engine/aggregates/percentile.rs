//! `median` and `percentile_cont`. DataFusion's accumulators gather the values; only the last step is ours.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Float64Array, RecordBatch,
};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Schema, i256};
use datafusion::common::ScalarValue;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, ColumnarValue, EmitTo, GroupsAccumulator};

use super::sums::fitted;
use crate::base::error::Error;
use crate::base::values::conform;

#[derive(Debug)]
pub struct Percentile {
    share: f64,
    result: DataType,
}

impl Percentile {
    pub fn of(call: &AccumulatorArgs) -> PlanResult<Percentile> {
        let no_rows = RecordBatch::new_empty(Arc::new(Schema::empty()));
        let share = match call.exprs.get(1).map(|share| share.evaluate(&no_rows)) {
            None => 0.5,
            Some(Ok(ColumnarValue::Scalar(ScalarValue::Float64(Some(share)))))
                if (0.0..=1.0).contains(&share) =>
            {
                share
            }
            Some(_) => {
                return Err(Error::usage("the percentile must be a constant from 0 to 1").into());
            }
        };
        let is_descending = call
            .order_bys
            .first()
            .is_some_and(|order| order.options.descending);
        Ok(Percentile {
            share: if is_descending { 1.0 - share } else { share },
            result: call.return_type().clone(),
        })
    }

    pub fn over(self, gathered: Box<dyn Accumulator>) -> Box<dyn Accumulator> {
        Box::new(Gathered {
            percentile: self,
            gathered,
        })
    }

    pub fn over_groups(self, gathered: Box<dyn GroupsAccumulator>) -> Box<dyn GroupsAccumulator> {
        Box::new(Gathered {
            percentile: self,
            gathered,
        })
    }

    /// The result for each list of values.
    fn finish(&self, lists: &ArrayRef) -> PlanResult<ArrayRef> {
        let lists = lists.as_list::<i32>();
        let spans = lists
            .value_offsets()
            .windows(2)
            .map(|span| span[0] as usize..span[1] as usize);

        if let (DataType::Decimal128(_, own), DataType::Decimal128(_, scale)) =
            (lists.value_type(), &self.result)
        {
            let mut digits = lists
                .values()
                .as_primitive::<Decimal128Type>()
                .values()
                .to_vec();
            let factor = i256::from_i128(if *scale > own { 10 } else { 1 });
            let medians = spans.map(|span| {
                let (low, high, _) = self.neighbours(&mut digits[span], i128::cmp)?;
                let twice = (i256::from_i128(low) + i256::from_i128(high)) * factor;
                Some(fitted::<i128>(twice / i256::from_i128(2), &self.result))
            });
            let medians: Decimal128Array =
                medians.map(Option::transpose).collect::<PlanResult<_>>()?;
            return Ok(Arc::new(medians.with_data_type(self.result.clone())));
        }

        let doubles = conform(lists.values(), &DataType::Float64)?;
        let one_nan = |value: &f64| if value.is_nan() { f64::NAN } else { *value };
        let mut doubles: Vec<f64> = doubles
            .as_primitive::<Float64Type>()
            .values()
            .iter()
            .map(one_nan)
            .collect();
        let between = spans.map(|span| {
            self.neighbours(&mut doubles[span], f64::total_cmp)
                .map(interpolated)
        });
        Ok(conform(
            &(Arc::new(between.collect::<Float64Array>()) as ArrayRef),
            &self.result,
        )?)
    }

    /// The two values on either side of the percentile, and how far it lies from the first to the second.
    fn neighbours<T: Copy>(
        &self,
        values: &mut [T],
        order: fn(&T, &T) -> std::cmp::Ordering,
    ) -> Option<(T, T, f64)> {
        let position = self.share * values.len().checked_sub(1)? as f64;
        let (_, low, above) = values.select_nth_unstable_by(position as usize, order);
        let high = if position.fract() > 0.0 {
            above.iter().copied().min_by(order)
        } else {
            None
        };
        Some((*low, high.unwrap_or(*low), position.fract()))
    }
}

fn interpolated((low, high, fraction): (f64, f64, f64)) -> f64 {
    match high - low {
        _ if low == high => low,
        _ if fraction == 0.5 => low.midpoint(high),
        step if step.is_finite() => low + step * fraction,
        _ => low * (1.0 - fraction) + high * fraction,
    }
}

#[derive(Debug)]
struct Gathered<A> {
    percentile: Percentile,
    gathered: A,
}

impl Accumulator for Gathered<Box<dyn Accumulator>> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> PlanResult<()> {
        self.gathered.update_batch(arguments)
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> PlanResult<()> {
        self.gathered.retract_batch(arguments)
    }

    fn supports_retract_batch(&self) -> bool {
        self.gathered.supports_retract_batch()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> PlanResult<()> {
        self.gathered.merge_batch(states)
    }

    fn state(&mut self) -> PlanResult<Vec<ScalarValue>> {
        self.gathered.state()
    }

    fn evaluate(&mut self) -> PlanResult<ScalarValue> {
        let list = self.gathered.state()?[0].to_array()?;
        // Giving its state may have emptied it, and a window asks again.
        if self.gathered.state()?[0]
            .to_array()?
            .as_list::<i32>()
            .values()
            .is_empty()
        {
            self.gathered.merge_batch(std::slice::from_ref(&list))?;
        }
        ScalarValue::try_from_array(&self.percentile.finish(&list)?, 0)
    }

    fn size(&self) -> usize {
        self.gathered.size()
    }
}

impl GroupsAccumulator for Gathered<Box<dyn GroupsAccumulator>> {
    fn update_batch(
        &mut self,
        arguments: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> PlanResult<()> {
        self.gathered
            .update_batch(arguments, groups, filter, group_count)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> PlanResult<()> {
        self.gathered.merge_batch(states, groups, group_count)
    }

    fn evaluate(&mut self, emit: EmitTo) -> PlanResult<ArrayRef> {
        self.percentile.finish(&self.gathered.state(emit)?[0])
    }

    fn state(&mut self, emit: EmitTo) -> PlanResult<Vec<ArrayRef>> {
        self.gathered.state(emit)
    }

    fn convert_to_state(
        &self,
        arguments: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> PlanResult<Vec<ArrayRef>> {
        self.gathered.convert_to_state(arguments, filter)
    }

    fn size(&self) -> usize {
        self.gathered.size()
    }
}
