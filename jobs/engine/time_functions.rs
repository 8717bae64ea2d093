//! Date and time arithmetic on local clocks, in microseconds. `local_time` puts these into plans.
//!
//! Arrow's own kernels work in UTC or in nanoseconds, which end in 2262, and fail in the hours that clocks skip
//! or repeat.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, TimestampMicrosecondArray};
use arrow::compute::kernels::cast_utils::string_to_datetime;
use arrow::datatypes::{
    DataType, Date32Type, Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
    IntervalUnit, TimeUnit, TimestampMicrosecondType,
};
use chrono::{Datelike, Months, NaiveDateTime};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::base::values::{
    DAY, Grain, Moment, SECOND, TimeFormat, Zone, conform, to_text, zone_name,
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TimeFunction {
    pub operation: TimeOperation,
    /// Whose clocks are meant.
    #[serde(with = "zone_name")]
    pub zone: Tz,
    /// Otherwise it gives wall-clock times.
    pub gives_instants: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum TimeOperation {
    /// From a date, a time, text (in any of these patterns) or seconds since 1970.
    Convert {
        patterns: Vec<String>,
        fails_to_null: bool,
    },
    /// Adds or subtracts its second argument, an interval.
    Shift { is_backwards: bool },
    /// To the start of a period.
    Truncate(Grain),
    /// Of a time, a stride and an origin in wall-clock time.
    Bin,
}

impl TimeFunction {
    pub fn return_type(&self) -> DataType {
        DataType::Timestamp(
            TimeUnit::Microsecond,
            self.gives_instants.then(|| self.zone.name().into()),
        )
    }

    pub fn evaluate(&self, arguments: &[ArrayRef]) -> Result<ArrayRef> {
        // A wall-clock time is worked on as an instant in a zone whose clocks never change.
        let mut clocks = Zone::new(if self.gives_instants {
            self.zone
        } else {
            Tz::UTC
        });
        let times = match (&self.operation, arguments) {
            (
                TimeOperation::Convert {
                    patterns,
                    fails_to_null,
                },
                [values],
            ) => self.convert(values, patterns, *fails_to_null)?,
            (TimeOperation::Truncate(grain), [times]) => {
                each_time(times, |time| clocks.period_start(*grain, time))?
            }
            (TimeOperation::Shift { is_backwards }, [times, spans]) => {
                let spans = intervals(spans)?;
                let spans = if *is_backwards {
                    arrow::compute::kernels::numeric::neg(&spans)?
                } else {
                    spans
                };
                let times = micros(times)?;
                let rows = times
                    .iter()
                    .zip(spans.as_primitive::<IntervalMonthDayNanoType>());
                collected(rows.map(|(time, span)| Some(shifted(&mut clocks, time?, span?))))?
            }
            (TimeOperation::Bin, [times, strides, origins]) => {
                let (times, strides, origins) =
                    (micros(times)?, intervals(strides)?, micros(origins)?);
                let grids = strides
                    .as_primitive::<IntervalMonthDayNanoType>()
                    .iter()
                    .zip(&origins);
                let rows = times.iter().zip(grids);
                collected(rows.map(|(time, (stride, origin))| {
                    Some(binned(&mut clocks, time?, stride?, origin?))
                }))?
            }
            _ => {
                return Err(Error::bug(
                    "a time function got the wrong number of arguments",
                ));
            }
        };
        Ok(Arc::new(times.with_data_type(self.return_type())))
    }

    fn convert(
        &self,
        values: &ArrayRef,
        patterns: &[String],
        fails_to_null: bool,
    ) -> Result<TimestampMicrosecondArray> {
        let mut zone = Zone::new(self.zone);
        let mut settle = |moment: Moment| match (moment, self.gives_instants) {
            (Moment::WallClock(time), true) if Zone::is_in_calendar(time) => {
                zone.nearest_instant(time)
            }
            (Moment::Instant(time), false) if Zone::is_in_calendar(time) => zone.wall_clock(time),
            (Moment::WallClock(time) | Moment::Instant(time), _) => time,
        };
        let checked = |time: Result<i64>| Some(time).filter(|time| time.is_ok() || !fails_to_null);

        match values.data_type() {
            DataType::Timestamp(_, Some(_)) => {
                each_time(values, |time| settle(Moment::Instant(time)))
            }
            DataType::Timestamp(_, None) => {
                each_time(values, |time| settle(Moment::WallClock(time)))
            }
            DataType::Date32 | DataType::Date64 | DataType::Null => {
                let days = conform(values, &DataType::Date32)?;
                let midnight = |day: i32| Moment::WallClock(i64::from(day).saturating_mul(DAY));
                Ok(days
                    .as_primitive::<Date32Type>()
                    .iter()
                    .map(|day| Some(settle(midnight(day?))))
                    .collect())
            }
            numbers if numbers.is_numeric() => {
                let seconds = conform(values, &DataType::Float64)?;
                let seconds = seconds.as_primitive::<Float64Type>().iter();
                collected(seconds.map(|seconds| checked(from_seconds(seconds?).map(&mut settle))))
            }
            _ => {
                let formats = patterns
                    .iter()
                    .map(|pattern| TimeFormat::new(pattern).map_err(Error::usage));
                let formats = formats.collect::<Result<Vec<_>>>()?;
                let texts = to_text(values)?;
                collected(
                    texts
                        .iter()
                        .map(|text| checked(self.parse(text?, &formats).map(&mut settle))),
                )
            }
        }
    }

    fn parse(&self, text: &str, formats: &[TimeFormat]) -> Result<Moment> {
        let moment = if formats.is_empty() {
            // Arrow also knows leap seconds and the names of zones.
            let by_arrow = || {
                Some(Moment::Instant(
                    string_to_datetime(&self.zone, text)
                        .ok()?
                        .timestamp_micros(),
                ))
            };
            TimeFormat::Iso
                .parse(text, false)
                .filter(|_| text.get(4..5) == Some("-"))
                .or_else(by_arrow)
        } else {
            formats.iter().find_map(|format| format.parse(text, false))
        };
        moment.ok_or_else(|| Error::usage(format!("{} cannot be read as a timestamp", shown(text))))
    }
}

fn collected(
    times: impl Iterator<Item = Option<Result<i64>>>,
) -> Result<TimestampMicrosecondArray> {
    times.map(Option::transpose).collect()
}

fn each_time(
    times: &ArrayRef,
    change: impl FnMut(i64) -> i64,
) -> Result<TimestampMicrosecondArray> {
    let times = micros(times)?;
    Ok(TimestampMicrosecondArray::new(
        times.values().iter().copied().map(change).collect(),
        times.nulls().cloned(),
    ))
}

fn micros(times: &ArrayRef) -> Result<TimestampMicrosecondArray> {
    let zone = if let DataType::Timestamp(_, zone) = times.data_type() {
        zone.clone()
    } else {
        None
    };
    let times =
        conform(times, &DataType::Timestamp(TimeUnit::Microsecond, zone)).map_err(Error::usage)?;
    Ok(times.as_primitive::<TimestampMicrosecondType>().clone())
}

fn intervals(spans: &ArrayRef) -> Result<ArrayRef> {
    conform(spans, &DataType::Interval(IntervalUnit::MonthDayNano)).map_err(Error::usage)
}

fn from_seconds(seconds: f64) -> Result<Moment> {
    let time = (seconds.trunc() as i64)
        .saturating_mul(SECOND)
        .saturating_add((seconds.fract() * 1e6).round() as i64);
    if seconds.is_nan() || !Zone::is_in_calendar(time) {
        return Err(Error::usage(format!(
            "{seconds} seconds from 1970 is outside the years 1 to 9999"
        )));
    }
    Ok(Moment::Instant(time))
}

fn out_of_range() -> Error {
    Error::usage("a time is out of range")
}

fn civil(wall_clock: i64) -> Result<NaiveDateTime> {
    Ok(chrono::DateTime::from_timestamp_micros(wall_clock)
        .ok_or_else(out_of_range)?
        .naive_utc())
}

fn plus_months(wall_clock: i64, months: i32) -> Result<i64> {
    let span = Months::new(months.unsigned_abs());
    let time = civil(wall_clock)?;
    let moved = if months < 0 {
        time.checked_sub_months(span)
    } else {
        time.checked_add_months(span)
    };
    Ok(moved.ok_or_else(out_of_range)?.and_utc().timestamp_micros())
}

/// Months and days are counted on the calendar, and the rest is time that passes.
fn shifted(clocks: &mut Zone, time: i64, span: IntervalMonthDayNano) -> Result<i64> {
    let mut time = time;
    if span.months != 0 || span.days != 0 {
        let days = i64::from(span.days)
            .checked_mul(DAY)
            .ok_or_else(out_of_range)?;
        let wall_clock = plus_months(clocks.wall_clock(time), span.months)?
            .checked_add(days)
            .ok_or_else(out_of_range)?;
        time = clocks.nearest_instant(wall_clock);
    }
    time.checked_add(span.nanoseconds / 1000)
        .ok_or_else(out_of_range)
}

fn binned(clocks: &mut Zone, time: i64, stride: IntervalMonthDayNano, origin: i64) -> Result<i64> {
    let wall_clock = clocks.wall_clock(time);
    let length = i64::from(stride.days)
        .saturating_mul(DAY)
        .saturating_add(stride.nanoseconds / 1000);
    let start = match (stride.months, length) {
        (0, 1..) => wall_clock.saturating_sub(wall_clock.saturating_sub(origin).rem_euclid(length)),
        (months @ 1.., 0) => {
            let number = |time: NaiveDateTime| time.year() * 12 + time.month0() as i32;
            let whole =
                (number(civil(wall_clock)?) - number(civil(origin)?)).div_euclid(months) * months;
            let start = plus_months(origin, whole)?;
            if start > wall_clock {
                plus_months(origin, whole - months)?
            } else {
                start
            }
        }
        _ => {
            return Err(Error::usage(
                "the stride of date_bin must be above zero, and either months or days and less",
            ));
        }
    };

    // The two passes of a repeated hour stay apart.
    let same_pass = time.saturating_sub(wall_clock.saturating_sub(start));
    let is_within_day = stride.months == 0 && length < DAY;
    Ok(if is_within_day && clocks.wall_clock(same_pass) == start {
        same_pass
    } else {
        clocks.nearest_instant(start)
    })
}
