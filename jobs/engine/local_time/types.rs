//! Which of Arrow's types are dates and times, and the type in which they meet.

use arrow::datatypes::{DataType, TimeUnit};

pub const WALL_CLOCK: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

pub fn is_date(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Date64)
}

pub fn is_timestamp(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(..))
}

pub fn can_be_time(data_type: &DataType) -> bool {
    is_timestamp(data_type) || is_date(data_type) || data_type.is_string()
}

pub fn zone_of(data_type: &DataType) -> Option<&str> {
    match data_type {
        DataType::Timestamp(_, zone) => zone.as_deref(),
        _ => None,
    }
}

pub fn in_microseconds(data_type: &DataType) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, zone_of(data_type).map(Into::into))
}

/// The type in which these meet, if one is a timestamp and the others can be.
pub fn common_type(types: &[DataType]) -> Option<DataType> {
    let zoned = types.iter().find(|own| zone_of(own).is_some());
    let leading = zoned.or_else(|| types.iter().find(|own| is_timestamp(own)))?;
    let all_fit = types.iter().all(|own| can_be_time(own) || own.is_null());
    all_fit.then(|| in_microseconds(leading))
}
