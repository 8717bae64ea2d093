//! The arguments of one call for one batch of rows, and the ways to go through them.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::compute::{cast, take};
use arrow::datatypes::{DataType, Field};
use chrono_tz::Tz;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};

use super::clocks::Clocks;
use super::columns::{Builder, Input, Output};
use crate::base::error::Result;
use crate::base::spark_sql::SparkType;

pub type Kernel = fn(&Batch) -> Result<ArrayRef>;

pub struct Batch<'a> {
    /// A constant has one row, however many the batch has.
    pub arrays: &'a [ArrayRef],
    pub types: &'a [SparkType],
    pub result: &'a SparkType,
    pub rows: usize,
    pub zone: Tz,
    /// A row that fails gives null.
    pub is_try: bool,
}

/// One argument's values.
pub struct Reader<'a, T: Input<'a>> {
    values: T::Values,
    /// 0 for a constant, which gives each row its only value.
    row_mask: usize,
}

impl<'a, T: Input<'a>> Reader<'a, T> {
    pub fn new(array: &'a ArrayRef) -> Result<Self> {
        Ok(Reader {
            values: T::values(array)?,
            row_mask: if array.len() == 1 { 0 } else { usize::MAX },
        })
    }

    #[inline]
    pub fn get(&self, row: usize) -> Option<T> {
        T::read(&self.values, row & self.row_mask)
    }
}

impl<'a> Batch<'a> {
    pub fn reader<T: Input<'a>>(&self, index: usize) -> Result<Reader<'a, T>> {
        Reader::new(&self.arrays[index])
    }

    pub fn readers<T: Input<'a>>(&self) -> Result<Vec<Reader<'a, T>>> {
        self.arrays.iter().map(Reader::new).collect()
    }

    /// With a value for each row.
    pub fn array(&self, index: usize) -> Result<ArrayRef> {
        let array = &self.arrays[index];
        if array.len() == self.rows {
            return Ok(array.clone());
        }
        Ok(take(array, &UInt32Array::from_value(0, self.rows), None)?)
    }

    /// The planner calls each kernel with no rows, so what this refuses is refused before any runs.
    pub fn check_constant<T>(&self, index: usize, check: impl Fn(&str) -> Result<T>) -> Result<()> {
        if self.rows == 0
            && self.arrays[index].len() == 1
            && let Some(text) = self.reader::<&str>(index)?.get(0)
        {
            check(text)?;
        }
        Ok(())
    }

    pub fn result_type(&self) -> DataType {
        self.result.to_arrow(self.zone)
    }

    /// Those on which a value of this type is read.
    pub fn clocks(&self, data_type: &SparkType) -> Clocks {
        match data_type {
            SparkType::Timestamp => Clocks::of(self.zone),
            _ => Clocks::UTC,
        }
    }

    /// Runs `kernel` on values that are nested in these rows.
    pub fn on_inner(
        &self,
        kernel: Kernel,
        values: &ArrayRef,
        data_type: &SparkType,
        result: &SparkType,
    ) -> Result<ArrayRef> {
        kernel(&Batch {
            arrays: std::slice::from_ref(values),
            types: std::slice::from_ref(data_type),
            result,
            rows: values.len(),
            ..*self
        })
    }

    pub fn each_row<R: Output>(&self, mut value: impl FnMut(usize) -> R) -> Result<ArrayRef> {
        let mut builder = R::Builder::with_capacity(self.rows);
        for row in 0..self.rows {
            match value(row).append_to(&mut builder) {
                Ok(()) => {}
                Err(_) if self.is_try => builder.append_null(),
                Err(error) => return Err(error),
            }
        }
        builder.finish_as(&self.result_type(), self.is_try)
    }

    /// Like its kin below, this gives null where an argument is, unless that is read as an
    /// `Option`.
    pub fn map1<A: Input<'a>, R: Output>(&self, mut f: impl FnMut(A) -> R) -> Result<ArrayRef> {
        let a = self.reader(0)?;
        self.each_row(|row| Some(f(a.get(row)?)))
    }

    pub fn map2<A: Input<'a>, B: Input<'a>, R: Output>(
        &self,
        mut f: impl FnMut(A, B) -> R,
    ) -> Result<ArrayRef> {
        let a = self.reader(0)?;
        let b = self.reader(1)?;
        self.each_row(|row| Some(f(a.get(row)?, b.get(row)?)))
    }

    pub fn map3<A: Input<'a>, B: Input<'a>, C: Input<'a>, R: Output>(
        &self,
        mut f: impl FnMut(A, B, C) -> R,
    ) -> Result<ArrayRef> {
        let a = self.reader(0)?;
        let b = self.reader(1)?;
        let c = self.reader(2)?;
        self.each_row(|row| Some(f(a.get(row)?, b.get(row)?, c.get(row)?)))
    }

    pub fn map4<A: Input<'a>, B: Input<'a>, C: Input<'a>, D: Input<'a>, R: Output>(
        &self,
        mut f: impl FnMut(A, B, C, D) -> R,
    ) -> Result<ArrayRef> {
        let a = self.reader(0)?;
        let b = self.reader(1)?;
        let c = self.reader(2)?;
        let d = self.reader(3)?;
        self.each_row(|row| Some(f(a.get(row)?, b.get(row)?, c.get(row)?, d.get(row)?)))
    }

    /// Leaves the work to a library's function that gives Spark's answer.
    pub fn delegate(&self, function: Arc<ScalarUDF>) -> Result<ArrayRef> {
        let mut args = Vec::new();
        let mut arg_fields = Vec::new();
        for array in self.arrays {
            arg_fields.push(Arc::new(Field::new("", array.data_type().clone(), true)));
            args.push(if array.len() == self.rows {
                ColumnarValue::Array(array.clone())
            } else {
                ColumnarValue::Scalar(ScalarValue::try_from_array(array, 0)?)
            });
        }
        let call = ScalarFunctionArgs {
            args,
            arg_fields,
            number_rows: self.rows,
            return_field: Arc::new(Field::new("", self.result_type(), true)),
            config_options: Arc::default(),
        };
        let values = function
            .inner()
            .invoke_with_args(call)?
            .into_array(self.rows)?;
        Ok(cast(&values, &self.result_type())?)
    }
}

/// Keeps what was made from the last text, as most rows share one pattern or zone.
pub struct Remembered<T> {
    make: fn(&str) -> Result<T>,
    last: Option<(String, T)>,
}

impl<T> Remembered<T> {
    /// For the texts of one argument. A wrong constant is refused here.
    pub fn of_argument(batch: &Batch, index: usize, make: fn(&str) -> Result<T>) -> Result<Self> {
        batch.check_constant(index, make)?;
        Ok(Remembered { make, last: None })
    }

    pub fn get(&mut self, text: &str) -> Result<&mut T> {
        let last = match self.last.take() {
            Some(last) if last.0 == text => last,
            _ => (text.into(), (self.make)(text)?),
        };
        Ok(&mut self.last.insert(last).1)
    }
}
