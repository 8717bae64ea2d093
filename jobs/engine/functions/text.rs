//! How checks and messages spell and measure a value of any type.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringViewArray, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction};
use crate::base::error::Result;
use crate::base::text::HIDDEN;
use crate::base::text::sql_text;
use crate::base::values::nested::{JsonKind, json_size};
use crate::base::values::{TEXT, clean_text, conform, to_text};

/// A value as a message shows it.
#[derive(Debug, Serialize, Deserialize)]
pub struct ValueText {
    pub hides: bool,
}

impl SqlFunction for ValueText {
    const NAME: &'static str = "value_text";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(TEXT)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let texts = arguments.texts(0)?;
        let shown = texts.iter().map(|text| match text {
            Some(_) if self.hides => HIDDEN,
            text => text.unwrap_or("null"),
        });
        Ok(Arc::new(StringViewArray::from_iter_values(shown)))
    }
}

/// A value as text that no other value, null included, has.
#[derive(Debug, Serialize, Deserialize)]
pub struct QuotedText;

impl SqlFunction for QuotedText {
    const NAME: &'static str = "quoted_text";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(TEXT)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let texts = arguments.texts(0)?;
        let quoted = texts
            .iter()
            .map(|text| text.map_or("null".into(), sql_text));
        Ok(Arc::new(StringViewArray::from_iter_values(quoted)))
    }
}

/// A value as a reason spells it.
#[derive(Debug, Serialize, Deserialize)]
pub struct ValueSpelling;

impl SqlFunction for ValueSpelling {
    const NAME: &'static str = "value_spelling";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(TEXT)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let mut values = arguments.array(0)?;
        if *values.data_type() == DataType::Binary {
            values = conform(&values, &DataType::Utf8)?;
        }
        Ok(Arc::new(to_text(&values)?))
    }
}

/// Text without the white space at its ends, as silver reads it.
#[derive(Debug, Serialize, Deserialize)]
pub struct TrimmedText;

impl SqlFunction for TrimmedText {
    const NAME: &'static str = "trimmed_text";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(TEXT)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let texts = conform(&arguments.array(0)?, &TEXT)?;
        clean_text(&texts, &[])
    }
}

/// The items of a list, map or JSON array, the filled fields of a struct, or the characters of a
/// spelling.
#[derive(Debug, Serialize, Deserialize)]
pub struct ValueSize;

impl SqlFunction for ValueSize {
    const NAME: &'static str = "value_size";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int64)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let values = arguments.array(0)?;
        let sizes = match values.data_type() {
            DataType::List(_) => lengths(values.as_list::<i32>().offsets()),
            DataType::Map(..) => lengths(values.as_map().offsets()),
            DataType::Binary => lengths(values.as_binary::<i32>().offsets()),
            DataType::Struct(_) => filled_field_counts(values.as_struct()),
            _ => text_sizes(&to_text(&values)?),
        };
        Ok(Arc::new(Int64Array::new(
            sizes.into(),
            values.logical_nulls(),
        )))
    }
}

fn lengths(offsets: &OffsetBuffer<i32>) -> Vec<i64> {
    offsets.lengths().map(|length| length as i64).collect()
}

fn filled_field_counts(structs: &StructArray) -> Vec<i64> {
    let fields = structs.columns();
    let filled_in = |row| fields.iter().filter(|field| field.is_valid(row)).count() as i64;
    (0..structs.len()).map(filled_in).collect()
}

fn text_sizes(texts: &StringViewArray) -> Vec<i64> {
    let size =
        |text: &str| json_size(text, JsonKind::Array).unwrap_or_else(|| text.chars().count());
    texts
        .iter()
        .map(|text| size(text.unwrap_or_default()) as i64)
        .collect()
}
