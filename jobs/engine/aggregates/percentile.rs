//! `median` and `percentile_cont`. DataFusion's accumulators gather the values; only the last step
//! is ours.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Decimal128Array, Float64Array, ListArray, RecordBatch,
};
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Schema, i256};
use datafusion::common::ScalarValue;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, ColumnarValue, EmitTo, GroupsAccumulator};
use datafusion::physical_expr::PhysicalExpr;

use super::sums::{fitted, with_one_nan};
use crate::base::error::Error;
use crate::base::values::conform;

#[derive(Debug)]
pub struct Percentile {
    share: f64,
    result: DataType,
}

impl Percentile {
    pub fn of(call: &AccumulatorArgs) -> PlanResult<Percentile> {
        let share = match call.exprs.get(1) {
            Some(share) => constant_share(share.as_ref())?,
            None => 0.5,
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
        Box::new(PercentileAccumulator {
            percentile: self,
            gathered,
        })
    }

    pub fn over_groups(self, gathered: Box<dyn GroupsAccumulator>) -> Box<dyn GroupsAccumulator> {
        Box::new(PercentileAccumulator {
            percentile: self,
            gathered,
        })
    }

    /// The result for each list of values.
    fn finish(&self, lists: &ArrayRef) -> PlanResult<ArrayRef> {
        let lists = lists.as_list::<i32>();
        match (lists.value_type(), &self.result) {
            (DataType::Decimal128(_, input_scale), DataType::Decimal128(_, scale)) => {
                self.medians_of_decimals(lists, *scale > input_scale)
            }
            _ => self.percentiles_of_doubles(lists),
        }
    }

    fn medians_of_decimals(
        &self,
        lists: &ListArray,
        has_extra_digit: bool,
    ) -> PlanResult<ArrayRef> {
        let mut digits = lists
            .values()
            .as_primitive::<Decimal128Type>()
            .values()
            .to_vec();
        let factor = i256::from_i128(if has_extra_digit { 10 } else { 1 });

        let medians = spans(lists).map(|span| self.median_of_digits(&mut digits[span], factor));
        let medians: Decimal128Array = medians.collect::<PlanResult<_>>()?;
        Ok(Arc::new(medians.with_data_type(self.result.clone())))
    }

    fn median_of_digits(&self, digits: &mut [i128], factor: i256) -> PlanResult<Option<i128>> {
        let Some(Neighbours { low, high, .. }) = self.neighbours(digits, i128::cmp) else {
            return Ok(None);
        };
        let twice = (i256::from_i128(low) + i256::from_i128(high)) * factor;
        fitted(twice / i256::from_i128(2), &self.result).map(Some)
    }

    fn percentiles_of_doubles(&self, lists: &ListArray) -> PlanResult<ArrayRef> {
        let doubles = conform(lists.values(), &DataType::Float64)?;
        let doubles = doubles.as_primitive::<Float64Type>().values();
        let mut doubles: Vec<f64> = doubles.iter().copied().map(with_one_nan).collect();

        let percentiles: Float64Array = spans(lists)
            .map(|span| self.neighbours(&mut doubles[span], f64::total_cmp))
            .map(|neighbours| neighbours.map(interpolated))
            .collect();
        let percentiles: ArrayRef = Arc::new(percentiles);
        Ok(conform(&percentiles, &self.result)?)
    }

    /// `None` if there are no values.
    fn neighbours<T: Copy>(
        &self,
        values: &mut [T],
        order: fn(&T, &T) -> Ordering,
    ) -> Option<Neighbours<T>> {
        let position = self.share * values.len().checked_sub(1)? as f64;
        let fraction = position.fract();
        let (_, &mut low, above) = values.select_nth_unstable_by(position as usize, order);
        let high = if fraction > 0.0 {
            above.iter().copied().min_by(order).unwrap_or(low)
        } else {
            low
        };
        Some(Neighbours {
            low,
            high,
            fraction,
        })
    }
}

fn constant_share(share: &dyn PhysicalExpr) -> PlanResult<f64> {
    let no_rows = RecordBatch::new_empty(Arc::new(Schema::empty()));
    if let Ok(ColumnarValue::Scalar(ScalarValue::Float64(Some(share)))) = share.evaluate(&no_rows)
        && (0.0..=1.0).contains(&share)
    {
        return Ok(share);
    }
    Err(Error::usage("the percentile must be a constant from 0 to 1").into())
}

/// Where each list lies among the values of them all.
fn spans(lists: &ListArray) -> impl Iterator<Item = Range<usize>> {
    lists
        .value_offsets()
        .windows(2)
        .map(|ends| ends[0] as usize..ends[1] as usize)
}

/// The two values on either side of a percentile.
struct Neighbours<T> {
    low: T,
    high: T,
    /// How far the percentile lies from `low` to `high`.
    fraction: f64,
}

fn interpolated(
    Neighbours {
        low,
        high,
        fraction,
    }: Neighbours<f64>,
) -> f64 {
    let step = high - low;
    if low == high {
        low
    } else if fraction == 0.5 {
        low.midpoint(high)
    } else if step.is_finite() {
        low + step * fraction
    } else {
        low * (1.0 - fraction) + high * fraction
    }
}

/// Wraps one of DataFusion's accumulators, which gathers the values.
#[derive(Debug)]
struct PercentileAccumulator<A> {
    percentile: Percentile,
    gathered: A,
}

impl Accumulator for PercentileAccumulator<Box<dyn Accumulator>> {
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
        let remaining = self.gathered.state()?[0].to_array()?;
        if remaining.as_list::<i32>().values().is_empty() {
            self.gathered.merge_batch(std::slice::from_ref(&list))?;
        }
        ScalarValue::try_from_array(&self.percentile.finish(&list)?, 0)
    }

    fn size(&self) -> usize {
        self.gathered.size()
    }
}

impl GroupsAccumulator for PercentileAccumulator<Box<dyn GroupsAccumulator>> {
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
