//! Date and time arithmetic on local clocks, in microseconds. `local_time` puts it into plans.
//!
//! Arrow's own kernels work in UTC or in nanoseconds, which end in 2262, and fail in the hours that
//! clocks skip or repeat.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, TimestampMicrosecondArray};
use arrow::compute::kernels::cast_utils::string_to_datetime;
use arrow::compute::kernels::numeric;
use arrow::datatypes::{
    DataType, Date32Type, Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
    IntervalUnit, TimeUnit, TimestampMicrosecondType,
};
use chrono::{DateTime, Datelike, Months, NaiveDateTime};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction};
use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::base::values::{
    DAY, Grain, Moment, SECOND, TimeFormat, Zone, conform, to_text, zone_name,
};

#[derive(Debug, Serialize, Deserialize)]
pub struct TimeFunction {
    pub operation: TimeOperation,
    /// Whose clocks are meant.
    #[serde(with = "zone_name")]
    pub zone: Tz,
    /// Otherwise it gives wall-clock times.
    pub gives_instants: bool,
}

#[derive(Debug, Serialize, Deserialize)]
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

impl SqlFunction for TimeFunction {
    const NAME: &'static str = "local_time";

    fn argument_count(&self) -> usize {
        match self.operation {
            TimeOperation::Convert { .. } | TimeOperation::Truncate(_) => 1,
            TimeOperation::Shift { .. } => 2,
            TimeOperation::Bin => 3,
        }
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.timestamp_type())
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        use TimeOperation::{Bin, Convert, Shift, Truncate};

        let times = match (&self.operation, &arguments.arrays()?[..]) {
            (
                Convert {
                    patterns,
                    fails_to_null,
                },
                [values],
            ) => self.convert(values, patterns, *fails_to_null)?,
            (Truncate(grain), [times]) => self.truncate(times, *grain)?,
            (Shift { is_backwards }, [times, spans]) => self.shift(times, spans, *is_backwards)?,
            (Bin, [times, strides, origins]) => self.bin(times, strides, origins)?,
            _ => {
                return Err(Error::bug(
                    "a time function got the wrong number of arguments",
                ));
            }
        };
        Ok(Arc::new(times.with_data_type(self.timestamp_type())))
    }

    /// Two of these over the same arguments are different columns.
    fn column_name(&self, arguments: &[String]) -> String {
        format!("{self:?}({})", arguments.join(","))
    }
}

impl TimeFunction {
    fn timestamp_type(&self) -> DataType {
        let zone = self.gives_instants.then(|| self.zone.name().into());
        DataType::Timestamp(TimeUnit::Microsecond, zone)
    }

    /// A wall-clock time is worked on as an instant in a zone whose clocks never change.
    fn clocks(&self) -> Zone {
        let zone = if self.gives_instants {
            self.zone
        } else {
            Tz::UTC
        };
        Zone::new(zone)
    }

    fn truncate(&self, times: &ArrayRef, grain: Grain) -> Result<TimestampMicrosecondArray> {
        let mut clocks = self.clocks();
        map_times(times, |time| clocks.period_start(grain, time))
    }

    fn shift(
        &self,
        times: &ArrayRef,
        spans: &ArrayRef,
        is_backwards: bool,
    ) -> Result<TimestampMicrosecondArray> {
        let mut spans = to_intervals(spans)?;
        if is_backwards {
            spans = numeric::neg(&spans)?;
        }
        let spans = spans.as_primitive::<IntervalMonthDayNanoType>();
        let times = to_microseconds(times)?;

        let mut clocks = self.clocks();
        let rows = times.iter().zip(spans);
        collect_times(rows.map(|(time, span)| Some(shifted(&mut clocks, time?, span?))))
    }

    fn bin(
        &self,
        times: &ArrayRef,
        strides: &ArrayRef,
        origins: &ArrayRef,
    ) -> Result<TimestampMicrosecondArray> {
        let times = to_microseconds(times)?;
        let strides = to_intervals(strides)?;
        let strides = strides.as_primitive::<IntervalMonthDayNanoType>();
        let origins = to_microseconds(origins)?;

        let mut clocks = self.clocks();
        let rows = times.iter().zip(strides).zip(&origins);
        let starts =
            rows.map(|((time, stride), origin)| Some(binned(&mut clocks, time?, stride?, origin?)));
        collect_times(starts)
    }

    fn convert(
        &self,
        values: &ArrayRef,
        patterns: &[String],
        fails_to_null: bool,
    ) -> Result<TimestampMicrosecondArray> {
        let mut zone = Zone::new(self.zone);
        let mut resolve = |moment: Moment| self.resolve(&mut zone, moment);
        let null_or_error = |time: Result<i64>| match time {
            Err(_) if fails_to_null => None,
            time => Some(time),
        };

        match values.data_type() {
            DataType::Timestamp(_, Some(_)) => {
                map_times(values, |time| resolve(Moment::Instant(time)))
            }
            DataType::Timestamp(_, None) => {
                map_times(values, |time| resolve(Moment::WallClock(time)))
            }
            DataType::Date32 | DataType::Date64 | DataType::Null => {
                let days = conform(values, &DataType::Date32)?;
                let days = days.as_primitive::<Date32Type>();
                Ok(days
                    .iter()
                    .map(|day| Some(resolve(midnight(day?))))
                    .collect())
            }
            numbers if numbers.is_numeric() => {
                let seconds = conform(values, &DataType::Float64)?;
                let seconds = seconds.as_primitive::<Float64Type>();
                let time_of =
                    |seconds: Option<f64>| null_or_error(from_seconds(seconds?).map(&mut resolve));
                collect_times(seconds.iter().map(time_of))
            }
            _ => {
                let formats = time_formats(patterns)?;
                let texts = to_text(values)?;
                let time_of = |text: Option<&str>| {
                    null_or_error(self.parse(text?, &formats).map(&mut resolve))
                };
                collect_times(texts.iter().map(time_of))
            }
        }
    }

    /// A moment as the kind of time that this function gives.
    fn resolve(&self, zone: &mut Zone, moment: Moment) -> i64 {
        match moment {
            Moment::WallClock(time) if self.gives_instants && Zone::is_in_calendar(time) => {
                zone.nearest_instant(time)
            }
            Moment::Instant(time) if !self.gives_instants && Zone::is_in_calendar(time) => {
                zone.wall_clock(time)
            }
            Moment::WallClock(time) | Moment::Instant(time) => time,
        }
    }

    fn parse(&self, text: &str, formats: &[TimeFormat]) -> Result<Moment> {
        let moment = if formats.is_empty() {
            self.parse_iso(text)
        } else {
            formats.iter().find_map(|format| format.parse(text, false))
        };
        moment.ok_or_else(|| Error::usage(format!("{} cannot be read as a timestamp", shown(text))))
    }

    fn parse_iso(&self, text: &str) -> Option<Moment> {
        let has_dashes = text.get(4..5) == Some("-");
        if has_dashes && let Some(moment) = TimeFormat::Iso.parse(text, false) {
            return Some(moment);
        }
        // Arrow also knows leap seconds and the names of zones.
        let time = string_to_datetime(&self.zone, text).ok()?;
        Some(Moment::Instant(time.timestamp_micros()))
    }
}

fn time_formats(patterns: &[String]) -> Result<Vec<TimeFormat>> {
    patterns
        .iter()
        .map(|pattern| TimeFormat::new(pattern).map_err(Error::usage))
        .collect()
}

fn collect_times(
    times: impl Iterator<Item = Option<Result<i64>>>,
) -> Result<TimestampMicrosecondArray> {
    times.map(Option::transpose).collect()
}

fn map_times(
    times: &ArrayRef,
    change: impl FnMut(i64) -> i64,
) -> Result<TimestampMicrosecondArray> {
    let times = to_microseconds(times)?;
    let changed = times.values().iter().copied().map(change).collect();
    Ok(TimestampMicrosecondArray::new(
        changed,
        times.nulls().cloned(),
    ))
}

fn to_microseconds(times: &ArrayRef) -> Result<TimestampMicrosecondArray> {
    let zone = match times.data_type() {
        DataType::Timestamp(_, zone) => zone.clone(),
        _ => None,
    };
    let data_type = DataType::Timestamp(TimeUnit::Microsecond, zone);
    let times = conform(times, &data_type).map_err(Error::usage)?;
    Ok(times.as_primitive::<TimestampMicrosecondType>().clone())
}

fn to_intervals(spans: &ArrayRef) -> Result<ArrayRef> {
    conform(spans, &DataType::Interval(IntervalUnit::MonthDayNano)).map_err(Error::usage)
}

fn midnight(day: i32) -> Moment {
    Moment::WallClock(i64::from(day).saturating_mul(DAY))
}

fn from_seconds(seconds: f64) -> Result<Moment> {
    let whole = (seconds.trunc() as i64).saturating_mul(SECOND);
    let fraction = (seconds.fract() * 1e6).round() as i64;
    let time = whole.saturating_add(fraction);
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
    let time = DateTime::from_timestamp_micros(wall_clock).ok_or_else(out_of_range)?;
    Ok(time.naive_utc())
}

fn month_number(wall_clock: i64) -> Result<i32> {
    let time = civil(wall_clock)?;
    Ok(time.year() * 12 + time.month0() as i32)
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
fn shifted(clocks: &mut Zone, mut time: i64, span: IntervalMonthDayNano) -> Result<i64> {
    if span.months != 0 || span.days != 0 {
        let days = i64::from(span.days)
            .checked_mul(DAY)
            .ok_or_else(out_of_range)?;
        let wall_clock = plus_months(clocks.wall_clock(time), span.months)?;
        let wall_clock = wall_clock.checked_add(days).ok_or_else(out_of_range)?;
        time = clocks.nearest_instant(wall_clock);
    }
    time.checked_add(span.nanoseconds / 1000)
        .ok_or_else(out_of_range)
}

/// The start of the bin that holds `time`. Bins are laid out on the wall clock, from `origin`.
fn binned(clocks: &mut Zone, time: i64, stride: IntervalMonthDayNano, origin: i64) -> Result<i64> {
    let wall_clock = clocks.wall_clock(time);
    let length = i64::from(stride.days)
        .saturating_mul(DAY)
        .saturating_add(stride.nanoseconds / 1000);
    let start = match (stride.months, length) {
        (0, 1..) => {
            let into_bin = wall_clock.saturating_sub(origin).rem_euclid(length);
            wall_clock.saturating_sub(into_bin)
        }
        (months @ 1.., 0) => start_of_month_bin(wall_clock, months, origin)?,
        _ => {
            return Err(Error::usage(
                "the stride of date_bin must be above zero, and either months or days and less",
            ));
        }
    };

    // The two passes of a repeated hour stay apart.
    let same_pass = time.saturating_sub(wall_clock.saturating_sub(start));
    let is_within_day = stride.months == 0 && length < DAY;
    if is_within_day && clocks.wall_clock(same_pass) == start {
        return Ok(same_pass);
    }
    Ok(clocks.nearest_instant(start))
}

fn start_of_month_bin(wall_clock: i64, stride_months: i32, origin: i64) -> Result<i64> {
    let elapsed = month_number(wall_clock)? - month_number(origin)?;
    let in_whole_bins = elapsed.div_euclid(stride_months) * stride_months;
    let start = plus_months(origin, in_whole_bins)?;

    // The origin may lie later in its month than the time does.
    if start > wall_clock {
        return plus_months(origin, in_whole_bins - stride_months);
    }
    Ok(start)
}
