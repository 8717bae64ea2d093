//! The functions by which checks judge a value in its own type.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringViewArray};
use arrow::datatypes::{DataType, Float64Type};
use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::values::{TEXT, clean_text, conform, to_text, without_negative_zero};

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum ValueFunction {
    /// The value as a reason spells it.
    Spelling,
    /// The items of a list or map, the filled fields of a struct, or the characters of a spelling.
    Size,
    /// A number that equal numbers share: one zero and one NaN.
    NumberKey,
    /// Text without the white space at its ends, as silver reads it.
    Trimmed,
    /// A source's name, such that `a.csv#10` sorts after `a.csv#9`.
    EditionOrder,
}

impl ValueFunction {
    pub const ALL: [ValueFunction; 5] = [
        Self::Spelling,
        Self::Size,
        Self::NumberKey,
        Self::Trimmed,
        Self::EditionOrder,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Spelling => "value_spelling",
            Self::Size => "value_size",
            Self::NumberKey => "number_key",
            Self::Trimmed => "trimmed_text",
            Self::EditionOrder => "edition_order",
        }
    }

    pub fn return_type(self) -> DataType {
        match self {
            Self::Spelling | Self::Trimmed | Self::EditionOrder => TEXT,
            Self::Size => DataType::Int64,
            Self::NumberKey => DataType::Float64,
        }
    }

    pub fn evaluate(self, values: &ArrayRef) -> Result<ArrayRef> {
        Ok(match self {
            Self::Spelling => Arc::new(spelling(values)?),
            Self::Size => Arc::new(sizes(values)?),
            Self::NumberKey => {
                let numbers = without_negative_zero(&conform(values, &DataType::Float64)?);
                let one_nan = |number: f64| if number.is_nan() { f64::NAN } else { number };
                Arc::new(
                    numbers
                        .as_primitive::<Float64Type>()
                        .unary::<_, Float64Type>(one_nan),
                )
            }
            Self::Trimmed => clean_text(&conform(values, &TEXT)?, &[])?,
            Self::EditionOrder => Arc::new(edition_order(to_text(values)?)),
        })
    }
}

fn spelling(values: &ArrayRef) -> Result<StringViewArray> {
    match values.data_type() {
        DataType::Binary => to_text(&conform(values, &DataType::Utf8)?),
        _ => to_text(values),
    }
}

fn sizes(values: &ArrayRef) -> Result<Int64Array> {
    let counts: Vec<i64> = match values.data_type() {
        DataType::List(_) => values
            .as_list::<i32>()
            .offsets()
            .lengths()
            .map(|items| items as i64)
            .collect(),
        DataType::Map(..) => values
            .as_map()
            .offsets()
            .lengths()
            .map(|entries| entries as i64)
            .collect(),
        DataType::Binary => values
            .as_binary::<i32>()
            .offsets()
            .lengths()
            .map(|bytes| bytes as i64)
            .collect(),
        DataType::Struct(_) => {
            let fields = values.as_struct().columns();
            (0..values.len())
                .map(|row| fields.iter().filter(|field| field.is_valid(row)).count() as i64)
                .collect()
        }
        _ => to_text(values)?
            .iter()
            .map(|text| text.unwrap_or_default().chars().count() as i64)
            .collect(),
    };
    Ok(Int64Array::new(counts.into(), values.logical_nulls()))
}

fn edition_order(names: StringViewArray) -> StringViewArray {
    if !names.bytes_iter().any(|name| name.contains(&b'#')) {
        return names;
    }
    let padded = |name: &str| match name
        .rsplit_once('#')
        .map(|(file, edition)| (file, edition.parse::<u32>()))
    {
        Some((file, Ok(edition))) => format!("{file}#{edition:010}"),
        _ => name.to_string(),
    };
    names.iter().map(|name| name.map(padded)).collect()
}
