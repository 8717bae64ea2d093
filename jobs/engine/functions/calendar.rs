//! Periods and parts of a time, on the clocks of one zone.

use std::sync::Arc;

use arrow::array::Date32Array;
use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Int32Type, Int64Type, TimeUnit,
    TimestampMicrosecondType,
};
use chrono_tz::Tz;
use datafusion::common::ScalarValue;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction, check_types_after_name};
use crate::base::error::{Error, Result};
use crate::base::text::unknown;
use crate::base::values::{
    ColumnType, DAY, Grain, IfNonexistent, Moment, SECOND, TimeFormat, Typing, Zone, zone_name,
};

const HOUR: i64 = 3_600 * SECOND;

/// `period_start(grain, time)`: the first instant of the period that holds a time.
#[derive(Debug, Serialize, Deserialize)]
pub struct PeriodStart(#[serde(with = "zone_name")] pub Tz);

impl SqlFunction for PeriodStart {
    const NAME: &'static str = "period_start";

    fn argument_count(&self) -> usize {
        2
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        check_time_argument(Self::NAME, arguments)?;
        Ok(ColumnType::Timestamp.data_type(self.0))
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let grain = grain_named(&arguments.leading_name()?)?;
        let times = arguments.array(1)?;
        let start = |zone: &mut Zone, time| zone.period_start(grain, time);
        let starts = map_instants::<TimestampMicrosecondType>(&times, self.0, start)?;
        Ok(Arc::new(starts.with_timezone(self.0.name())))
    }

    fn check_literals(&self, literals: &[Option<&ScalarValue>]) -> Result<()> {
        check_grain(literals)
    }
}

/// `period_number(grain, time)`: the number of the period that holds a time.
#[derive(Debug, Serialize, Deserialize)]
pub struct PeriodNumber(#[serde(with = "zone_name")] pub Tz);

impl SqlFunction for PeriodNumber {
    const NAME: &'static str = "period_number";

    fn argument_count(&self) -> usize {
        2
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        check_time_argument(Self::NAME, arguments)?;
        Ok(DataType::Int64)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let grain = grain_named(&arguments.leading_name()?)?;
        let times = arguments.array(1)?;
        let number = |zone: &mut Zone, time| zone.period_number(grain, time);
        Ok(Arc::new(map_instants::<Int64Type>(&times, self.0, number)?))
    }

    fn check_literals(&self, literals: &[Option<&ScalarValue>]) -> Result<()> {
        check_grain(literals)
    }
}

/// The date that the zone's clocks show at an instant.
#[derive(Debug, Serialize, Deserialize)]
pub struct LocalDate(#[serde(with = "zone_name")] pub Tz);

impl SqlFunction for LocalDate {
    const NAME: &'static str = "local_date";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Date32)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let times = arguments.array(0)?;
        let date = |zone: &mut Zone, time| zone.wall_clock(time).div_euclid(DAY) as i32;
        Ok(Arc::new(map_instants::<Date32Type>(&times, self.0, date)?))
    }
}

/// Text as a date. A time with an offset is an instant, and so has the date of the zone's clocks.
#[derive(Debug, Serialize, Deserialize)]
pub struct DateOfText {
    #[serde(with = "zone_name")]
    pub zone: Tz,
    pub fails_to_null: bool,
}

impl SqlFunction for DateOfText {
    const NAME: &'static str = "date_of_text";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Date32)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let texts = arguments.texts(0)?;
        let options = CastOptions {
            safe: self.fails_to_null,
            ..CastOptions::default()
        };
        let dates = cast_with_options(&texts, &DataType::Date32, &options)?;

        let mut zone = Zone::new(self.zone);
        let mut local_date = |text: &str| match TimeFormat::Iso.parse(text, false)? {
            Moment::Instant(time) => Some(zone.wall_clock(time).div_euclid(DAY) as i32),
            Moment::WallClock(_) => None,
        };
        let mut local = Date32Array::builder(texts.len());
        for (text, date) in texts.iter().zip(dates.as_primitive::<Date32Type>()) {
            let with_time = text.filter(|text| text.len() > "2024-01-01".len());
            local.append_option(with_time.and_then(&mut local_date).or(date));
        }
        Ok(Arc::new(local.finish()))
    }

    fn column_name(&self, arguments: &[String]) -> String {
        format!("{self:?}({})", arguments.join(","))
    }
}

/// The hour that the zone's clocks show at an instant.
#[derive(Debug, Serialize, Deserialize)]
pub struct LocalHour(#[serde(with = "zone_name")] pub Tz);

impl SqlFunction for LocalHour {
    const NAME: &'static str = "local_hour";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Int32)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let times = arguments.array(0)?;
        let hour = |zone: &mut Zone, time| (zone.wall_clock(time).rem_euclid(DAY) / HOUR) as i32;
        Ok(Arc::new(map_instants::<Int32Type>(&times, self.0, hour)?))
    }
}

/// The time that the zone's clocks show at an instant, without a zone.
#[derive(Debug, Serialize, Deserialize)]
pub struct WallClock(#[serde(with = "zone_name")] pub Tz);

impl SqlFunction for WallClock {
    const NAME: &'static str = "wall_clock";

    fn argument_count(&self) -> usize {
        1
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Timestamp(TimeUnit::Microsecond, None))
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let times = arguments.array(0)?;
        let shown = map_instants::<TimestampMicrosecondType>(&times, self.0, Zone::wall_clock)?;
        Ok(Arc::new(shown))
    }
}

fn grain_named(name: &str) -> Result<Grain> {
    let known = Grain::NAMED.map(|(name, _)| name);
    Grain::named(name).ok_or_else(|| Error::usage(unknown("grain", name, known)))
}

fn check_grain(literals: &[Option<&ScalarValue>]) -> Result<()> {
    if let [Some(name), ..] = literals {
        grain_named(&name.to_string())?;
    }
    Ok(())
}

fn check_time_argument(function: &str, arguments: &[DataType]) -> Result<()> {
    let is_time = |given: &DataType| matches!(given, DataType::Date32 | DataType::Timestamp(..));
    check_types_after_name(function, arguments, "a date or timestamp", is_time)
}

fn map_instants<T: ArrowPrimitiveType>(
    times: &ArrayRef,
    zone: Tz,
    part: impl Fn(&mut Zone, i64) -> T::Native,
) -> Result<PrimitiveArray<T>> {
    let instants = to_instants(times, zone)?;
    let instants = instants.as_primitive::<TimestampMicrosecondType>();

    let mut zone = Zone::new(zone);
    let parts: Vec<T::Native> = instants
        .values()
        .iter()
        .map(|time| part(&mut zone, *time))
        .collect();
    Ok(PrimitiveArray::new(parts.into(), instants.nulls().cloned()))
}

/// Dates and times without a zone are read on the clocks of `zone`.
fn to_instants(times: &ArrayRef, zone: Tz) -> Result<ArrayRef> {
    if let DataType::Timestamp(TimeUnit::Microsecond, Some(_)) = times.data_type() {
        return Ok(times.clone());
    }
    let typing = Typing {
        if_nonexistent: IfNonexistent::Forward,
        ..Typing::plain(ColumnType::Timestamp)
    };
    let (instants, _) = typing.apply(times, zone, None)?;
    Ok(instants)
}
