//! Functions of text that holds JSON.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, Int32Array, ListBuilder, StringViewBuilder};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction};
use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::base::values::TEXT;
use crate::base::values::nested::{JsonKind, ValuePath, json_items, json_size, json_text};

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
        let documents = arguments.texts(0)?;
        if let Some(path) = arguments.literal(1) {
            let path = ValuePath::from_json_path(&path.to_string())?;
            return Ok(Arc::new(path.texts_in(&documents)));
        }

        let mut values = StringViewBuilder::with_capacity(documents.len());
        for (json, path) in documents.iter().zip(&arguments.texts(1)?) {
            let path = path.map(ValuePath::from_json_path).transpose()?;
            values.append_option(path.zip(json).and_then(|(path, json)| path.text_in(json)));
        }
        Ok(Arc::new(values.finish()))
    }

    fn check_literals(&self, literals: &[Option<&ScalarValue>]) -> Result<()> {
        if let [_, Some(path)] = literals {
            ValuePath::from_json_path(&path.to_string())?;
        }
        Ok(())
    }
}

/// `json_array_length(json)`: null for anything but an array, as in Spark.
#[derive(Debug, Serialize, Deserialize)]
pub struct JsonArrayLength;

impl SqlFunction for JsonArrayLength {
    const NAME: &'static str = "json_array_length";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int32)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let length = |json: Option<&str>| Some(json_size(json?, JsonKind::Array)? as i32);
        let lengths: Int32Array = arguments.texts(0)?.iter().map(length).collect();
        Ok(Arc::new(lengths))
    }
}

/// `json_array_items(json)`: a list of each item's text, for `unnest`. Other text is an error, as
/// its row would vanish there.
#[derive(Debug, Serialize, Deserialize)]
pub struct JsonArrayItems;

impl SqlFunction for JsonArrayItems {
    const NAME: &'static str = "json_array_items";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::new_list(TEXT, true))
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let mut lists = ListBuilder::new(StringViewBuilder::new());
        for json in &arguments.texts(0)? {
            let Some(json) = json.filter(|json| !matches!(json.trim(), "" | "null")) else {
                lists.append_null();
                continue;
            };
            let Some(items) = json_items(json) else {
                return Err(Error::usage(format!(
                    "{} is not a JSON array; `where json_array_length(...) is not null` leaves \
                     such rows out",
                    shown(json)
                )));
            };
            lists.append_value(items.into_iter().map(json_text));
        }
        Ok(Arc::new(lists.finish()))
    }
}
