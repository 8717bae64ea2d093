//! The bins that give a join on a range a key. A greater value is never in an earlier bin, which is
//! all that the join relies on.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int32Array, Int32Builder, ListBuilder};
use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction};
use crate::base::error::Result;
use crate::base::values::conform;

/// The finite numbers at which a bin starts, ascending.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Bins(pub Vec<f64>);

impl Bins {
    pub fn can_hold(data_type: &DataType) -> bool {
        data_type.is_numeric() || matches!(data_type, DataType::Date32 | DataType::Timestamp(..))
    }

    /// In the same order as the values, though some may become equal.
    pub fn numbers(values: &ArrayRef) -> Result<Float64Array> {
        let numbers = match values.data_type().is_temporal() {
            true => conform(values, &DataType::Int64)?,
            false => values.clone(),
        };
        Ok(conform(&numbers, &DataType::Float64)?.to_data().into())
    }

    fn of(&self, number: f64) -> i32 {
        self.0.partition_point(|start| *start <= number) as i32
    }

    /// A NaN may sort at either end.
    pub fn between(&self, low: f64, high: f64) -> Range<i32> {
        if low.is_nan() || high.is_nan() {
            return 0..self.0.len() as i32 + 1;
        }
        self.of(low)..self.of(high) + 1
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct BinOf(pub Bins);

impl SqlFunction for BinOf {
    const NAME: &'static str = "bin_of";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int32)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let bins: Int32Array =
            Bins::numbers(&arguments.array(0)?)?.unary(|number| self.0.of(number));
        Ok(Arc::new(bins))
    }
}

/// A list of the bins from that of a low value to that of a high one.
#[derive(Debug, Serialize, Deserialize)]
pub struct BinsBetween(pub Bins);

impl SqlFunction for BinsBetween {
    const NAME: &'static str = "bins_between";

    fn argument_count(&self) -> usize {
        2
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::new_list(DataType::Int32, true))
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let lows = Bins::numbers(&arguments.array(0)?)?;
        let highs = Bins::numbers(&arguments.array(1)?)?;
        let mut lists = ListBuilder::new(Int32Builder::new());
        for (low, high) in lows.iter().zip(&highs) {
            let bins = low.zip(high).map(|(low, high)| self.0.between(low, high));
            lists.append_value(bins.into_iter().flatten().map(Some));
        }
        Ok(Arc::new(lists.finish()))
    }
}
