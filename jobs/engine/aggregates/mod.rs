//! Aggregates that are right whatever the size and order of the values.
//!
//! Each stands in for DataFusion's function of the same name, and leaves it the types that it gets
//! right. DataFusion's would go wrong in these ways:
//!
//! - `sum` and `avg` wrap round for integers, cut decimals short, and lose small doubles beside
//!   large ones.
//! - `min` and `max` depend on where a NaN stands.
//! - `corr` and its kin cancel to noise when the values are far from zero.
//! - `median` and `percentile_cont` cut the step between two values short.

mod distinct;
mod fold;
mod moments;
mod percentile;
mod sorted_medians;
mod split;
mod sums;

use std::sync::Arc;

use arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef, Int64Type, UInt64Type};
use datafusion::error::Result as PlanResult;
use datafusion::functions_aggregate::all_default_aggregate_functions;
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, ReversedUDAF, Signature,
};

use self::distinct::DistinctAccumulator;
use self::fold::Folding;
pub use self::fold::{FrameFolder, FrameRows};
use self::percentile::Percentile;
pub use self::sorted_medians::with_large_medians_sorted;
pub use self::split::SplitAggregate;

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct AccurateAggregate {
    plain: Arc<AggregateUDF>,
    /// It gives what a sum of doubles has rounded away, in place of the sum.
    is_remainder: bool,
}

const SUM_REMAINDER: &str = "sum_remainder";

/// Those of ours that executors must know by name.
pub fn all_with_internal() -> impl Iterator<Item = Arc<AggregateUDF>> {
    all().chain([ours(sum_udaf(), true)])
}

fn ours(plain: Arc<AggregateUDF>, is_remainder: bool) -> Arc<AggregateUDF> {
    Arc::new(AggregateUDF::new_from_impl(AccurateAggregate {
        plain,
        is_remainder,
    }))
}

pub fn all() -> impl Iterator<Item = Arc<AggregateUDF>> {
    all_default_aggregate_functions()
        .into_iter()
        .filter(|plain| is_replaced(plain.name()))
        .map(|plain| ours(plain, false))
}

fn is_replaced(name: &str) -> bool {
    ["sum", "avg", "min", "max", "median", "percentile_cont"].contains(&name)
        || moments::statistic(name).is_some()
}

/// `None` where DataFusion's own is right.
fn folding_of(name: &str, inputs: &[FieldRef], result: &DataType) -> Option<Box<dyn Folding>> {
    let is_mean = name == "avg";
    let are_doubles = inputs
        .iter()
        .all(|input| *input.data_type() == DataType::Float64);
    Some(match (name, inputs.first()?.data_type()) {
        ("sum" | "avg", DataType::Float64) => sums::of_reals(is_mean),
        (SUM_REMAINDER, _) => sums::remainder_of_reals(),
        ("sum", DataType::Int64) => sums::of_wholes::<Int64Type>(result),
        ("sum", DataType::UInt64) => sums::of_wholes::<UInt64Type>(result),
        ("sum", DataType::Decimal128(..)) => sums::of_wholes::<Decimal128Type>(result),
        ("avg", DataType::Decimal128(_, scale)) => sums::mean_of_decimals(*scale, result),
        ("min", DataType::Float32 | DataType::Float64) => sums::extreme::<false>(result),
        ("max", DataType::Float32 | DataType::Float64) => sums::extreme::<true>(result),
        _ if are_doubles => moments::folding(moments::statistic(name)?),
        _ => return None,
    })
}

/// For our own windows. `None` where only DataFusion has the function.
pub fn frame_folder(
    name: &str,
    input: &DataType,
    result: &DataType,
) -> Option<Box<dyn FrameFolder>> {
    let folding = match (name, input) {
        ("min", DataType::Int64) => sums::extreme_of_longs::<false>(result),
        ("max", DataType::Int64) => sums::extreme_of_longs::<true>(result),
        _ => folding_of(name, &[Field::new("", input.clone(), true).into()], result)?,
    };
    Some(folding.framed())
}

impl AccurateAggregate {
    fn folding(&self, inputs: &[FieldRef], result: &DataType) -> Option<Box<dyn Folding>> {
        folding_of(self.name(), inputs, result)
    }

    fn percentile(&self, call: &AccumulatorArgs) -> PlanResult<Option<Percentile>> {
        let is_ours = ["median", "percentile_cont"].contains(&self.name())
            && matches!(
                call.return_type(),
                DataType::Float32 | DataType::Float64 | DataType::Decimal128(..)
            )
            && !call.expr_fields[0].data_type().is_null();
        is_ours.then(|| Percentile::of(call)).transpose()
    }

    /// DataFusion's own accumulator holds the values of a median, so it must see the type that it
    /// would give.
    fn as_plain<'a>(call: &AccumulatorArgs<'a>) -> AccumulatorArgs<'a> {
        AccumulatorArgs {
            return_field: call.expr_fields[0].clone(),
            ..call.clone()
        }
    }
}

impl AggregateUDFImpl for AccurateAggregate {
    fn name(&self) -> &str {
        if self.is_remainder {
            SUM_REMAINDER
        } else {
            self.plain.name()
        }
    }

    fn aliases(&self) -> &[String] {
        self.plain.aliases()
    }

    fn signature(&self) -> &Signature {
        self.plain.signature()
    }

    fn coerce_types(&self, given: &[DataType]) -> PlanResult<Vec<DataType>> {
        self.plain.coerce_types(given)
    }

    fn return_type(&self, arguments: &[DataType]) -> PlanResult<DataType> {
        match (self.name(), arguments) {
            // Halfway between two decimals takes one more digit.
            ("median", [DataType::Decimal128(precision, scale)]) if *scale < 38 => {
                Ok(DataType::Decimal128((precision + 1).min(38), scale + 1))
            }
            _ => self.plain.return_type(arguments),
        }
    }

    fn state_fields(&self, call: StateFieldsArgs) -> PlanResult<Vec<FieldRef>> {
        let Some(folding) = self.folding(call.input_fields, call.return_type()) else {
            return self.plain.state_fields(call);
        };
        let state_type = if call.is_distinct {
            DistinctAccumulator::state_type(call.input_fields)
        } else {
            folding.state_type()
        };
        let name = format_state_name(call.name, "state");
        Ok(vec![Field::new(name, state_type, true).into()])
    }

    fn accumulator(&self, call: AccumulatorArgs) -> PlanResult<Box<dyn Accumulator>> {
        if let Some(percentile) = self.percentile(&call)? {
            let values = self.plain.accumulator(Self::as_plain(&call))?;
            return Ok(percentile.over(values));
        }
        match self.folding(call.expr_fields, call.return_type()) {
            Some(folding) if call.is_distinct => Ok(Box::new(DistinctAccumulator::new(
                folding,
                call.expr_fields,
            ))),
            Some(folding) => Ok(folding.single()),
            None => self.plain.accumulator(call),
        }
    }

    fn create_sliding_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> PlanResult<Box<dyn Accumulator>> {
        if self.percentile(&call)?.is_some() {
            return self.accumulator(call);
        }
        match self.folding(call.expr_fields, call.return_type()) {
            Some(_) if call.is_distinct => self.accumulator(call),
            Some(folding) => Ok(folding.sliding()),
            None => self.plain.create_sliding_accumulator(call),
        }
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        match self.folding(call.expr_fields, call.return_type()) {
            Some(_) => !call.is_distinct,
            None => self.plain.groups_accumulator_supported(call),
        }
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> PlanResult<Box<dyn GroupsAccumulator>> {
        if let Some(percentile) = self.percentile(&call)? {
            let values = self
                .plain
                .create_groups_accumulator(Self::as_plain(&call))?;
            return Ok(percentile.over_groups(values));
        }
        match self.folding(call.expr_fields, call.return_type()) {
            Some(folding) => Ok(folding.grouped()),
            None => self.plain.create_groups_accumulator(call),
        }
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.plain.order_sensitivity()
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        match self.plain.reverse_udf() {
            ReversedUDAF::Identical => ReversedUDAF::Identical,
            _ => ReversedUDAF::NotSupported,
        }
    }

    fn is_descending(&self) -> Option<bool> {
        self.plain.is_descending()
    }

    fn supports_within_group_clause(&self) -> bool {
        self.plain.supports_within_group_clause()
    }
}
