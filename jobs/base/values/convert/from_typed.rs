//! The quick conversions, for values that need no parsing.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int32Array};
use arrow::datatypes::{
    DataType, Date32Type, Float64Type, Int32Type, Int64Type, TimeUnit, TimestampMicrosecondType,
};
use chrono_tz::Tz;

use super::moments::convert_moments;
use super::rows::{ConvertedColumn, ValueFault, convert_rows, convert_to_decimals, long_to_int};
use super::typing::Typing;
use crate::base::error::Result;
use crate::base::values::casts::conform;
use crate::base::values::column_type::ColumnType;
use crate::base::values::numbers::parse_scaled;
use crate::base::values::times::Moment;
use crate::base::values::zone::{DAY, Zone};

/// `None` where the values must go by way of their text.
pub fn convert(typing: &Typing, values: &ArrayRef, zone: Tz) -> Result<Option<ConvertedColumn>> {
    let from = values.data_type();
    let converted = match (from, typing.target) {
        (DataType::Null, _) => ConvertedColumn::faultless(values.clone()),
        (DataType::Timestamp(_, own_zone), ColumnType::Date | ColumnType::Timestamp) => {
            from_timestamps(typing, values, own_zone.clone(), zone)?
        }
        (DataType::Date32, ColumnType::Date) => dates_to_dates(typing, values, zone),
        (DataType::Date32, ColumnType::Timestamp) => dates_to_instants(typing, values, zone),
        // A double that is to be a coordinate must still have its range checked.
        (_, target) if *from == target.data_type(zone) && target != ColumnType::Coordinate => {
            ConvertedColumn::faultless(values.clone())
        }
        (_, ColumnType::Double) if from.is_integer() || from.is_floating() => {
            ConvertedColumn::faultless(conform(values, &DataType::Float64)?)
        }
        (_, ColumnType::Long) if from.is_signed_integer() => {
            ConvertedColumn::faultless(conform(values, &DataType::Int64)?)
        }
        (_, ColumnType::Int) if from.is_signed_integer() => integers_to_ints(values)?,
        (DataType::Float64, ColumnType::Int) => doubles_to_ints(values),
        (DataType::Float64, ColumnType::Long) => doubles_to_longs(values),
        (DataType::Float64 | DataType::Float32, ColumnType::Decimal(precision, scale)) => {
            floats_to_decimals(values, precision, scale)?
        }
        _ => return Ok(None),
    };
    Ok(Some(converted))
}

fn from_timestamps(
    typing: &Typing,
    values: &ArrayRef,
    own_zone: Option<Arc<str>>,
    zone: Tz,
) -> Result<ConvertedColumn> {
    let are_instants = own_zone.is_some();
    let times = conform(
        values,
        &DataType::Timestamp(TimeUnit::Microsecond, own_zone),
    )?;
    let times = times.as_primitive::<TimestampMicrosecondType>();
    let mut zone = Zone::new(zone);

    // Away from clock changes, one subtraction makes instants of all the wall-clock times.
    if !are_instants
        && typing.target == ColumnType::Timestamp
        && let Some(offset) = zone.shared_offset(times.values())
    {
        let instants = times.unary::<_, TimestampMicrosecondType>(|time| time - offset);
        return Ok(ConvertedColumn::faultless(Arc::new(
            instants.with_timezone("UTC"),
        )));
    }

    let moment = |time| {
        if are_instants {
            Moment::Instant(time)
        } else {
            Moment::WallClock(time)
        }
    };
    Ok(convert_moments(typing, values, zone, |row| {
        Ok(Some(moment(times.value(row))))
    }))
}

/// Only refuses the dates that lie outside the calendar.
fn dates_to_dates(typing: &Typing, values: &ArrayRef, zone: Tz) -> ConvertedColumn {
    let days = values.as_primitive::<Date32Type>().values();
    convert_moments(typing, values, Zone::new(zone), |row| {
        let midnight = i64::from(days[row]).saturating_mul(DAY);
        Ok(Some(Moment::WallClock(midnight)))
    })
}

fn dates_to_instants(typing: &Typing, values: &ArrayRef, zone: Tz) -> ConvertedColumn {
    let days = values.as_primitive::<Date32Type>().values();
    let mut day_starts = Zone::new(zone);
    convert_moments(typing, values, Zone::new(zone), |row| {
        let start = day_starts.day_start(days[row].into());
        Ok(Some(Moment::Instant(start)))
    })
}

fn integers_to_ints(values: &ArrayRef) -> Result<ConvertedColumn> {
    let longs = conform(values, &DataType::Int64)?;
    let longs = longs.as_primitive::<Int64Type>().values();
    if all_fit_ints(longs) {
        let ints = longs.iter().map(|long| *long as i32).collect();
        let ints = Int32Array::new(ints, values.nulls().cloned());
        return Ok(ConvertedColumn::faultless(Arc::new(ints)));
    }
    Ok(convert_rows::<Int32Type>(values, |row| {
        long_to_int(longs[row]).map(Some)
    }))
}

/// A long fits if its distance above the least int takes 32 bits. The loop has no branch, so that
/// it is vectorised.
fn all_fit_ints(longs: &[i64]) -> bool {
    let high_bits = |long: &i64| long.wrapping_sub(i32::MIN.into()) >> 32;
    longs.iter().fold(0, |bits, long| bits | high_bits(long)) == 0
}

fn doubles_to_ints(values: &ArrayRef) -> ConvertedColumn {
    let doubles = values.as_primitive::<Float64Type>().values();
    convert_rows::<Int32Type>(values, |row| {
        let long = double_to_long(doubles[row])?;
        long_to_int(long).map(Some)
    })
}

fn doubles_to_longs(values: &ArrayRef) -> ConvertedColumn {
    let doubles = values.as_primitive::<Float64Type>().values();
    convert_rows::<Int64Type>(values, |row| double_to_long(doubles[row]).map(Some))
}

#[inline]
fn double_to_long(double: f64) -> Result<i64, ValueFault> {
    // The cast saturates, so 2^63 would pass the test of the round trip.
    let is_whole = double.abs() < 9.2e18 && double as i64 as f64 == double;
    if is_whole {
        Ok(double as i64)
    } else {
        Err(ValueFault::NotOfType)
    }
}

fn floats_to_decimals(values: &ArrayRef, precision: u8, scale: i8) -> Result<ConvertedColumn> {
    // Only the digits that the float really carries count: 0.1 + 0.2 is 0.30.
    let digits = if *values.data_type() == DataType::Float64 {
        14
    } else {
        6
    };
    let doubles = conform(values, &DataType::Float64)?;
    let doubles = doubles.as_primitive::<Float64Type>().values();
    Ok(convert_to_decimals(values, precision, scale, |row| {
        let text = format!("{:.digits$e}", doubles[row]);
        parse_scaled(&text, scale, false)
            .map(Some)
            .ok_or(ValueFault::NotOfType)
    }))
}
