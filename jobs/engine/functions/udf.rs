//! What one of our functions must say about itself, and how DataFusion sees it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, StringViewArray};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::error::{Error, Result};
use crate::base::values::{conform, to_text, type_name};

/// A scalar function whose result depends only on its arguments and its fields.
pub trait SqlFunction: fmt::Debug + Serialize + DeserializeOwned + Send + Sync + 'static {
    const NAME: &'static str;

    fn argument_count(&self) -> usize;

    /// This is also the place to refuse arguments of the wrong type.
    fn return_type(&self, arguments: &[DataType]) -> Result<DataType>;

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef>;

    /// Refuses a wrong literal while planning: it is a mistake in the query, not in each of its
    /// rows. An argument that is not a literal is `None`.
    fn check_literals(&self, _literals: &[Option<&ScalarValue>]) -> Result<()> {
        Ok(())
    }

    fn is_nullable(&self, _arguments: &[FieldRef]) -> bool {
        true
    }

    /// The name by which the plan above refers to the result.
    fn column_name(&self, arguments: &[String]) -> String {
        format!("{}({})", Self::NAME, arguments.join(","))
    }

    /// The optimiser takes two values with the same identity for one function.
    fn identity(&self) -> String {
        format!("{self:?}")
    }

    fn into_udf(self) -> Arc<ScalarUDF> {
        let signature = Signature::any(self.argument_count(), Volatility::Immutable);
        Arc::new(ScalarUDF::new_from_impl(UdfAdapter {
            function: self,
            signature,
        }))
    }

    fn from_udf(udf: &ScalarUDF) -> Option<&Self> {
        let adapter = udf.inner().downcast_ref::<UdfAdapter<Self>>()?;
        Some(&adapter.function)
    }

    fn call(self, arguments: Vec<Expr>) -> Expr {
        self.into_udf().call(arguments)
    }
}

/// The arguments of one call, for one batch of rows.
pub struct CallArguments<'a> {
    function: &'static str,
    values: &'a [ColumnarValue],
    rows: usize,
}

impl CallArguments<'_> {
    pub fn array(&self, index: usize) -> Result<ArrayRef> {
        Ok(self.values[index].to_array(self.rows)?)
    }

    pub fn arrays(&self) -> Result<Vec<ArrayRef>> {
        (0..self.values.len())
            .map(|index| self.array(index))
            .collect()
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// A constant has one row, however many the batch has.
    pub fn compact_arrays(&self) -> Result<Vec<ArrayRef>> {
        let arrays = self.values.iter().map(|value| Ok(value.to_array(1)?));
        arrays.collect()
    }

    pub fn doubles(&self, index: usize) -> Result<Float64Array> {
        let doubles = conform(&self.array(index)?, &DataType::Float64)?;
        Ok(doubles.as_primitive().clone())
    }

    pub fn texts(&self, index: usize) -> Result<StringViewArray> {
        to_text(&self.array(index)?)
    }

    pub fn literal(&self, index: usize) -> Option<&ScalarValue> {
        match &self.values[index] {
            ColumnarValue::Scalar(value) => Some(value),
            ColumnarValue::Array(_) => None,
        }
    }

    /// The first argument, where it names something, such as a grain.
    pub fn leading_name(&self) -> Result<String> {
        match self.literal(0) {
            Some(name) => Ok(name.to_string()),
            None => Err(Error::usage(format!(
                "the first argument of {}() must be a text literal",
                self.function
            ))),
        }
    }
}

/// For a function that takes a name and then values: each value must be null or have a type that
/// `fits`.
pub fn check_types_after_name(
    function: &str,
    arguments: &[DataType],
    wanted: &str,
    fits: fn(&DataType) -> bool,
) -> Result<()> {
    for given in arguments.iter().skip(1) {
        if !given.is_null() && !fits(given) {
            return Err(Error::usage(format!(
                "{function}() needs {wanted}, not a {}; give the column a type",
                type_name(given)
            )));
        }
    }
    Ok(())
}

struct UdfAdapter<F> {
    function: F,
    signature: Signature,
}

impl<F: SqlFunction> fmt::Debug for UdfAdapter<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.function.fmt(f)
    }
}

impl<F: SqlFunction> PartialEq for UdfAdapter<F> {
    fn eq(&self, other: &Self) -> bool {
        self.function.identity() == other.function.identity()
    }
}

impl<F: SqlFunction> Eq for UdfAdapter<F> {}

impl<F: SqlFunction> Hash for UdfAdapter<F> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.function.identity().hash(state);
    }
}

impl<F: SqlFunction> ScalarUDFImpl for UdfAdapter<F> {
    fn name(&self) -> &str {
        F::NAME
    }

    fn schema_name(&self, arguments: &[Expr]) -> PlanResult<String> {
        let names: Vec<String> = arguments
            .iter()
            .map(|argument| argument.schema_name().to_string())
            .collect();
        Ok(self.function.column_name(&names))
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> PlanResult<DataType> {
        Ok(self.function.return_type(arguments)?)
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> PlanResult<FieldRef> {
        self.function.check_literals(call.scalar_arguments)?;

        let types: Vec<DataType> = call
            .arg_fields
            .iter()
            .map(|field| field.data_type().clone())
            .collect();
        let data_type = self.function.return_type(&types)?;
        let is_nullable = self.function.is_nullable(call.arg_fields);
        Ok(Arc::new(Field::new(F::NAME, data_type, is_nullable)))
    }

    /// With the default, which has no type, `order by abs(f(x))` cannot be planned.
    fn evaluate_bounds(&self, arguments: &[&Interval]) -> PlanResult<Interval> {
        let types: Vec<DataType> = arguments
            .iter()
            .map(|argument| argument.data_type())
            .collect();
        let data_type = match self.function.return_type(&types) {
            Ok(DataType::Null) | Err(_) => DataType::Int64,
            Ok(known) => known,
        };
        Interval::make_unbounded(&data_type)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> PlanResult<ColumnarValue> {
        let arguments = CallArguments {
            function: F::NAME,
            values: &call.args,
            rows: call.number_rows,
        };
        Ok(ColumnarValue::Array(self.function.evaluate(&arguments)?))
    }
}
