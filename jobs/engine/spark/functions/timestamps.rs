//! Functions of timestamps. One is its microseconds since 1970: in UTC, or with no zone on any
//! clock.

use chrono::Datelike;
use datafusion::functions::datetime::expr_fn::now;
use datafusion::logical_expr::cast;

use super::dates::{DatePeriod, make_date};
use super::prelude::*;
use crate::base::values::{DAY, SECOND};
use crate::engine::spark::kernels::clocks::{Clocks, HOUR, MINUTE, date_of, later, month_number};

pub const FUNCTIONS: &[Function] = &[
    planned("now()", |planner, _| {
        let instant = SparkType::Timestamp.to_arrow(planner.environment.zone);
        Ok(Typed::new(cast(now(), instant), SparkType::Timestamp))
    }),
    alias("current_timestamp", "now"),
    sql("localtimestamp()", "cast(now() as timestamp_ntz)"),
    planned("current_timezone()", |planner, _| {
        Ok(Typed::text(planner.environment.zone.name()))
    }),
    kernel("hour(C) -> int", |batch| clock_part(batch, DAY, HOUR)),
    kernel("minute(C) -> int", |batch| clock_part(batch, HOUR, MINUTE)),
    kernel("second(C) -> int", |batch| {
        clock_part(batch, MINUTE, SECOND)
    }),
    kernel("_microseconds(C) -> int", |batch| {
        clock_part(batch, MINUTE, 1)
    }),
    planned("date_part(string, any)", date_part),
    alias("datepart", "date_part"),
    kernel("date_trunc(string, timestamp) -> timestamp", date_trunc),
    sql(
        "months_between(end timestamp, start timestamp)",
        "months_between(end, start, true)",
    ),
    kernel(
        "months_between(timestamp, timestamp, boolean) -> double",
        |batch| {
            let mut clocks = Clocks::of(batch.zone);
            batch.map3(|end, start, is_rounded| months_between(&mut clocks, end, start, is_rounded))
        },
    ),
    alias("timestampadd", "_add_units"),
    kernel("_add_units(string, long, C) -> C", timestamp_add),
    alias("timestampdiff", "_count_units"),
    kernel(
        "_count_units(string, timestamp, timestamp) -> long",
        timestamp_difference,
    ),
    alias("timediff", "_count_units"),
    sql(
        "date_add(unit string, count long, time C)",
        "_add_units(unit, count, time)",
    ),
    sql(
        "datediff(unit string, start timestamp, end timestamp)",
        "_count_units(unit, start, end)",
    ),
    kernel("unix_seconds(C) -> long", |batch| {
        batch.map1(|time: i64| time.div_euclid(SECOND))
    }),
    kernel("unix_millis(C) -> long", |batch| {
        batch.map1(|time: i64| time.div_euclid(1000))
    }),
    kernel("unix_micros(C) -> long", |batch| {
        batch.map1(|time: i64| time)
    }),
    sql("timestamp_seconds(seconds N)", "cast(seconds as timestamp)"),
    kernel("timestamp_millis(I) -> timestamp", |batch| {
        batch.map1(|count| later(0, count, 1000))
    }),
    kernel("timestamp_micros(I) -> timestamp", |batch| {
        batch.map1(|count: i64| count)
    }),
    kernel(
        "from_utc_timestamp(timestamp, string) -> timestamp",
        |batch| in_zone(batch, Clocks::wall_clock),
    ),
    kernel(
        "to_utc_timestamp(timestamp, string) -> timestamp",
        |batch| in_zone(batch, Clocks::instant),
    ),
    sql(
        "convert_timezone(target string, time timestamp_ntz)",
        "convert_timezone(current_timezone(), target, time)",
    ),
    sql(
        "convert_timezone(source string, target string, time timestamp_ntz)",
        "_wall_clock(_instant(time, source), target)",
    ),
    kernel("_wall_clock(timestamp, string) -> timestamp_ntz", |batch| {
        in_zone(batch, Clocks::wall_clock)
    }),
    kernel("_instant(timestamp_ntz, string) -> timestamp", |batch| {
        in_zone(batch, Clocks::instant)
    }),
    kernel(
        "make_timestamp_ntz(int, int, int, int, int, decimal(16,6)) -> timestamp_ntz",
        make_wall_clock,
    ),
    sql(
        "make_timestamp(y int, m int, d int, hours int, minutes int, seconds any)",
        "cast(make_timestamp_ntz(y, m, d, hours, minutes, seconds) as timestamp)",
    ),
    sql(
        "make_timestamp(y int, m int, d int, hours int, minutes int, seconds any, zone string)",
        "_instant(make_timestamp_ntz(y, m, d, hours, minutes, seconds), zone)",
    ),
    alias("make_timestamp_ltz", "make_timestamp"),
    trying("try_make_timestamp(any...)", "make_timestamp"),
    trying("try_make_timestamp_ltz(any...)", "make_timestamp"),
    trying("try_make_timestamp_ntz(any...)", "make_timestamp_ntz"),
];

/// Each part's names, and its definition for a time and for an interval.
const PARTS: [(&str, &str, &str); 12] = [
    ("year y years yr yrs", "year(x)", "int(_months(x) div 12)"),
    ("yearofweek", "_yearofweek(x)", ""),
    ("quarter qtr", "quarter(x)", ""),
    (
        "month mon mons months",
        "month(x)",
        "tinyint(_months(x) % 12)",
    ),
    ("week w weeks", "weekofyear(x)", ""),
    ("day d days", "day(x)", "_days(x)"),
    ("dayofweek dow", "dayofweek(x)", ""),
    ("dayofweek_iso dow_iso", "weekday(x) + 1", ""),
    ("doy", "dayofyear(x)", ""),
    (
        "hour h hours hr hrs",
        "hour(x)",
        "tinyint(_time(x) div 3600000000)",
    ),
    (
        "minute m min mins minutes",
        "minute(x)",
        "tinyint(_time(x) div 60000000 % 60)",
    ),
    (
        "second s sec seconds secs",
        "cast(_microseconds(x) * 0.000001 as decimal(8,6))",
        "cast(_time(x) % 60000000 * 0.000001 as decimal(8,6))",
    ),
];

fn date_part(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    let name = values[0].constant_text().unwrap_or_default().to_lowercase();
    let source = values[1].clone();
    let part = PARTS
        .iter()
        .find(|(names, ..)| names.split(' ').any(|own| own == name));
    match part {
        Some((_, of_time, _)) if !source.data_type.is_interval() => {
            planner.sql(of_time, [("x", source)])
        }
        Some((_, _, of_interval)) if !of_interval.is_empty() => planner.sql(
            of_interval,
            [("x", planner.call("_calendar", vec![source])?)],
        ),
        _ => refused(format!(
            "{} is no part of a {} in Spark; write a constant such as year, month, week, day, dow \
             or hour, or use unix_timestamp",
            shown(&name),
            source.data_type
        )),
    }
}

/// How many of `unit` have passed of the `whole`.
fn clock_part(batch: &Batch, whole: i64, unit: i64) -> Result<ArrayRef> {
    let mut clocks = batch.clocks(&batch.types[0]);
    batch.map1(|time| clocks.wall_clock(time).rem_euclid(whole) / unit)
}

fn in_zone(batch: &Batch, convert: fn(&mut Clocks, i64) -> i64) -> Result<ArrayRef> {
    let mut zones = Remembered::of_argument(batch, 1, Clocks::named)?;
    batch.map2(|time, zone| Ok(convert(zones.get(zone)?, time)))
}

#[derive(Clone, Copy)]
enum Truncation {
    Microseconds(i64),
    Day,
    Period(DatePeriod),
}

impl Truncation {
    fn named(name: &str) -> Option<Truncation> {
        Some(match name.to_lowercase().as_str() {
            "microsecond" => Truncation::Microseconds(1),
            "millisecond" => Truncation::Microseconds(1000),
            "second" => Truncation::Microseconds(SECOND),
            "minute" => Truncation::Microseconds(MINUTE),
            "hour" => Truncation::Microseconds(HOUR),
            "day" | "dd" => Truncation::Day,
            _ => Truncation::Period(DatePeriod::named(name)?),
        })
    }

    fn apply(self, clocks: &mut Clocks, time: i64) -> Result<i64> {
        match self {
            Truncation::Microseconds(unit) => {
                clocks.adjust(time, |clock| Ok(clock - clock.rem_euclid(unit)))
            }
            Truncation::Day => clocks.adjust(time, |clock| Ok(clock - clock.rem_euclid(DAY))),
            Truncation::Period(period) => {
                let day = clocks.wall_clock(time).div_euclid(DAY);
                clocks.day_start(period.start(day)?)
            }
        }
    }
}

/// An unknown unit gives null.
fn date_trunc(batch: &Batch) -> Result<ArrayRef> {
    let mut clocks = Clocks::of(batch.zone);
    let mut units = Remembered::of_argument(batch, 0, |name| Ok(Truncation::named(name)))?;
    batch.map2(|name, time| {
        units
            .get(name)?
            .map(|unit| unit.apply(&mut clocks, time))
            .transpose()
    })
}

/// Whole between like days of two months, and between their last days. Else a month has 31 days.
fn months_between(clocks: &mut Clocks, end: i64, start: i64, is_rounded: bool) -> Result<f64> {
    let end_day = clocks.wall_clock(end).div_euclid(DAY);
    let start_day = clocks.wall_clock(start).div_euclid(DAY);
    let end_date = date_of(end_day)?;
    let start_date = date_of(start_day)?;
    let months = (month_number(end_date) - month_number(start_date)) as f64;

    let are_last_days = date_of(end_day + 1)?.day() == 1 && date_of(start_day + 1)?.day() == 1;
    if end_date.day() == start_date.day() || are_last_days {
        return Ok(months);
    }
    let days = i64::from(end_date.day()) - i64::from(start_date.day());
    let end_seconds = (end - clocks.day_start(end_day)?) / SECOND;
    let start_seconds = (start - clocks.day_start(start_day)?) / SECOND;
    let exact = months + (days * 86_400 + end_seconds - start_seconds) as f64 / (31.0 * 86_400.0);
    Ok(if is_rounded {
        (exact * 1e8 + 0.5).floor() / 1e8
    } else {
        exact
    })
}

#[derive(Clone, Copy)]
enum Step {
    Microseconds(i64),
    Days(i64),
    Months(i64),
}

impl Step {
    fn named(name: &str) -> Result<Step> {
        Ok(match name.to_lowercase().as_str() {
            "microsecond" => Step::Microseconds(1),
            "millisecond" => Step::Microseconds(1000),
            "second" => Step::Microseconds(SECOND),
            "minute" => Step::Microseconds(MINUTE),
            "hour" => Step::Microseconds(HOUR),
            "day" | "dayofyear" => Step::Days(1),
            "week" => Step::Days(7),
            "month" => Step::Months(1),
            "quarter" => Step::Months(3),
            "year" => Step::Months(12),
            _ => {
                return Err(Error::usage(format!(
                    "{} is no unit of time; write one such as hour, day or month",
                    shown(name)
                )));
            }
        })
    }
}

fn timestamp_add(batch: &Batch) -> Result<ArrayRef> {
    let mut clocks = batch.clocks(batch.result);
    let mut steps = Remembered::of_argument(batch, 0, Step::named)?;
    batch.map3(|unit, count: i64, time| match *steps.get(unit)? {
        Step::Microseconds(size) => later(time, count, size),
        Step::Days(size) => clocks.add_days(time, count.saturating_mul(size)),
        Step::Months(size) => clocks.add_months(time, count.saturating_mul(size)),
    })
}

/// In whole units on the local clocks.
fn timestamp_difference(batch: &Batch) -> Result<ArrayRef> {
    let mut clocks = Clocks::of(batch.zone);
    let mut steps = Remembered::of_argument(batch, 0, Step::named)?;
    batch.map3(|unit, start, end| {
        let start = clocks.wall_clock(start);
        let end = clocks.wall_clock(end);
        Ok(match *steps.get(unit)? {
            Step::Microseconds(size) => end.saturating_sub(start) / size,
            Step::Days(size) => end.saturating_sub(start) / (size * DAY),
            Step::Months(size) => whole_months(start, end)? / size,
        })
    })
}

fn whole_months(start: i64, end: i64) -> Result<i64> {
    // A day counts only once the start's time of day has come round.
    let start_day = start.div_euclid(DAY);
    let end_day = start_day + end.saturating_sub(start) / DAY;
    let place = |day| date_of(day).map(|date| month_number(date) * 32 + i64::from(date.day()));
    Ok((place(end_day)? - place(start_day)?) / 32)
}

fn make_wall_clock(batch: &Batch) -> Result<ArrayRef> {
    let counts = (0..5)
        .map(|index| batch.reader::<i64>(index))
        .collect::<Result<Vec<_>>>()?;
    let microseconds = batch.reader::<i128>(5)?;
    batch.each_row(|row| {
        let count = |index: usize| counts[index].get(row);
        let day = make_date(count(0)?, count(1)?, count(2)?);
        let time = time_of_day(count(3)?, count(4)?, microseconds.get(row)? as i64);
        Some(day.and_then(|day| later(time?, day, DAY)))
    })
}

/// Second 60 is the start of the next minute.
fn time_of_day(hour: i64, minute: i64, microseconds: i64) -> Result<i64> {
    if !(0..24).contains(&hour)
        || !(0..60).contains(&minute)
        || !(0..=MINUTE).contains(&microseconds)
    {
        return Err(Error::usage(format!(
            "{hour}:{minute}:{} is no time of day",
            microseconds / SECOND
        )));
    }
    Ok(hour * HOUR + minute * MINUTE + microseconds)
}
