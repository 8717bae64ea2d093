//! Functions of text that holds JSON.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, StringViewArray};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction};
use crate::base::error::{Error, Result};
use crate::base::values::{JsonPath, TEXT};

#[derive(Debug, Serialize, Deserialize)]
pub struct IsJson;

impl SqlFunction for IsJson {
    const NAME: &'static str = "is_json";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let texts = arguments.texts(0)?;
        let is_json = |text: &str| serde_json::from_str::<IgnoredAny>(text).is_ok();
        Ok(Arc::new(BooleanArray::from_unary(&texts, is_json)))
    }
}

/// `get_json_object(json, path)`: the value at a path, as text.
#[derive(Debug, Serialize, Deserialize)]
pub struct GetJsonObject;

impl SqlFunction for GetJsonObject {
    const NAME: &'static str = "get_json_object";

    fn argument_count(&self) -> usize {
        2
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(TEXT)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let Some(path) = arguments.literal(1) else {
            return Err(Error::usage(
                "the path of get_json_object() must be a text literal",
            ));
        };
        let path = JsonPath::new(&path.to_string())?;

        let documents = arguments.texts(0)?;
        let values: StringViewArray = documents.iter().map(|json| path.pick(json?)).collect();
        Ok(Arc::new(values))
    }

    fn check_literals(&self, literals: &[Option<&ScalarValue>]) -> Result<()> {
        if let [_, Some(path)] = literals {
            JsonPath::new(&path.to_string())?;
        }
        Ok(())
    }
}
