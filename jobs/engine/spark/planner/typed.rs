//! An expression with its Spark type.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, lit};

use crate::base::spark_sql::SparkType;

#[derive(Debug, Clone)]
pub struct Typed {
    pub expr: Expr,
    pub data_type: SparkType,
    /// The user wrote a literal, and not something that works out to one. Beside a decimal, such an
    /// integer counts for only the digits that it has.
    pub is_literal: bool,
}

impl Typed {
    pub fn new(expr: Expr, data_type: SparkType) -> Typed {
        Typed {
            expr,
            data_type,
            is_literal: false,
        }
    }

    pub fn null() -> Typed {
        Typed::new(lit(ScalarValue::Null), SparkType::Void)
    }

    pub fn condition(expr: Expr) -> Typed {
        Typed::new(expr, SparkType::Boolean)
    }

    pub fn text(text: &str) -> Typed {
        Typed::new(
            lit(ScalarValue::Utf8View(Some(text.into()))),
            SparkType::Text,
        )
    }

    pub fn int(number: i32) -> Typed {
        Typed::new(lit(number), SparkType::Int)
    }

    pub fn long(number: i64) -> Typed {
        Typed::new(lit(number), SparkType::Long)
    }

    pub fn constant(&self) -> Option<&ScalarValue> {
        self.expr.as_literal()
    }

    pub fn constant_text(&self) -> Option<&str> {
        self.constant()?.try_as_str()?
    }

    pub fn constant_integer(&self) -> Option<i64> {
        match *self.constant()? {
            ScalarValue::Int8(number) => number.map(Into::into),
            ScalarValue::Int16(number) => number.map(Into::into),
            ScalarValue::Int32(number) => number.map(Into::into),
            ScalarValue::Int64(number) => number,
            _ => None,
        }
    }

    pub fn constant_truth(&self) -> Option<bool> {
        match *self.constant()? {
            ScalarValue::Boolean(truth) => truth,
            _ => None,
        }
    }
}
