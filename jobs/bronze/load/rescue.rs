//! The `_rescued` column: for each row, a JSON object of the values that the table cannot hold.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, StringViewArray, make_comparator, new_null_array,
};
use arrow::compute::nullif;
use arrow::datatypes::{DataType, TimeUnit, TimestampNanosecondType};

use crate::base::error::Result;
use crate::base::values::{TEXT, conform, to_text, with_leaves};

/// One key of the objects. A row in which it is null leaves it out.
pub struct RescuedValues<'a> {
    pub name: &'a str,
    pub texts: StringViewArray,
}

pub fn rescued_column(values: &[RescuedValues], rows: usize) -> ArrayRef {
    if values.is_empty() {
        return new_null_array(&TEXT, rows);
    }
    let objects: StringViewArray = (0..rows).map(|row| json_object(values, row)).collect();
    Arc::new(objects)
}

fn json_object(values: &[RescuedValues], row: usize) -> Option<String> {
    let mut object = serde_json::Map::new();
    for RescuedValues { name, texts } in values {
        if texts.is_valid(row) {
            object.insert(name.to_string(), texts.value(row).into());
        }
    }
    (!object.is_empty()).then(|| serde_json::Value::Object(object).to_string())
}

/// The values that are finer than the microseconds which Delta holds, as text. `None` when there
/// are none.
pub fn finer_than_microseconds(column: &ArrayRef) -> Result<Option<StringViewArray>> {
    let Some(coarse_type) = in_microseconds(column.data_type()) else {
        return Ok(None);
    };

    let fits = match column.as_primitive_opt::<TimestampNanosecondType>() {
        Some(times) => BooleanArray::from_unary(times, |time| time % 1000 == 0),
        None => survives_round_trip(column, &coarse_type)?,
    };
    if fits.false_count() == 0 {
        return Ok(None);
    }
    Ok(Some(to_text(&nullif(column, &fits)?)?))
}

/// The type with microseconds where it has nanoseconds, at any depth. `None` when it has none.
fn in_microseconds(data_type: &DataType) -> Option<DataType> {
    let mut has_nanoseconds = false;
    let coarse_type = with_leaves(data_type, &mut |leaf| match leaf {
        DataType::Timestamp(TimeUnit::Nanosecond, zone) => {
            has_nanoseconds = true;
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        other => other.clone(),
    });
    has_nanoseconds.then_some(coarse_type)
}

/// For each row, whether its value is the same after a cast to `coarse_type` and back.
fn survives_round_trip(column: &ArrayRef, coarse_type: &DataType) -> Result<BooleanArray> {
    let coarse = conform(column, coarse_type)?;
    let restored = conform(&coarse, column.data_type())?;
    let compare = make_comparator(column, &restored, Default::default())?;
    Ok((0..column.len())
        .map(|row| Some(compare(row, row).is_eq()))
        .collect())
}
