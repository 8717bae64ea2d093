//! Strict forms of SQL's operators on numbers, which our rewrites put in their place.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::compute::kernels::numeric;
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::ScalarValue;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction};
use crate::base::error::{Error, Result};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

/// A comparison of doubles that NaN always fails.
#[derive(Debug, Serialize, Deserialize)]
pub struct Compare(pub Comparison);

impl SqlFunction for Compare {
    const NAME: &'static str = "compare";

    fn argument_count(&self) -> usize {
        2
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        match self.0 {
            Comparison::Equal => compare(arguments, |a, b| a == b),
            Comparison::NotEqual => compare(arguments, differ),
            Comparison::Less => compare(arguments, |a, b| a < b),
            Comparison::AtMost => compare(arguments, |a, b| a <= b),
            Comparison::Greater => compare(arguments, |a, b| a > b),
            Comparison::AtLeast => compare(arguments, |a, b| a >= b),
        }
    }
}

/// Unlike `!=`, false for NaN.
fn differ(a: f64, b: f64) -> bool {
    a.partial_cmp(&b).is_some_and(Ordering::is_ne)
}

fn compare(arguments: &CallArguments, holds: impl Fn(f64, f64) -> bool) -> Result<ArrayRef> {
    let left = arguments.doubles(0)?;
    let results = match arguments.literal(1) {
        // A fixed bound, the usual case, needs no column of its own.
        Some(&ScalarValue::Float64(Some(bound))) => {
            BooleanArray::from_unary(&left, |value| holds(value, bound))
        }
        _ => BooleanArray::from_binary(&left, &arguments.doubles(1)?, holds),
    };
    Ok(Arc::new(results))
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
}

/// Arithmetic on two integers of one type; overflow is an error.
#[derive(Debug, Serialize, Deserialize)]
pub struct CheckedArithmetic(pub Arithmetic);

impl SqlFunction for CheckedArithmetic {
    const NAME: &'static str = "checked";

    fn argument_count(&self) -> usize {
        2
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(type_of_first(arguments))
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let kernel = match self.0 {
            Arithmetic::Add => numeric::add,
            Arithmetic::Subtract => numeric::sub,
            Arithmetic::Multiply => numeric::mul,
        };
        kernel(&arguments.array(0)?, &arguments.array(1)?)
            .map_err(|error| Error::usage(format!("{error}; cast one side to bigint or double")))
    }

    fn is_nullable(&self, arguments: &[FieldRef]) -> bool {
        arguments.iter().any(|field| field.is_nullable())
    }

    /// It keeps the name of the expression that it replaces.
    fn column_name(&self, arguments: &[String]) -> String {
        let operator = match self.0 {
            Arithmetic::Add => " + ",
            Arithmetic::Subtract => " - ",
            Arithmetic::Multiply => " * ",
        };
        arguments.join(operator)
    }
}

/// Passes a divisor through; zero is an error.
#[derive(Debug, Serialize, Deserialize)]
pub struct NonZero;

impl SqlFunction for NonZero {
    const NAME: &'static str = "non_zero";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(type_of_first(arguments))
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let divisors = arguments.doubles(0)?;
        if divisors.iter().any(|divisor| divisor == Some(0.0)) {
            return Err(Error::usage("division by zero"));
        }
        arguments.array(0)
    }
}

fn type_of_first(arguments: &[DataType]) -> DataType {
    arguments.first().cloned().unwrap_or(DataType::Null)
}
