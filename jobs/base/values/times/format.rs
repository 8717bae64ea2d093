//! The `formats` that a pipeline may declare for a column of dates or times.

use chrono::NaiveDate;
use chrono::format::{Item, Parsed, StrftimeItems};

use super::java_pattern::{self, Token};
use super::java_reading;
use super::moment::Moment;
use super::spelling::{DayOrder, TimeSpelling, parse_iso};
use crate::base::values::zone::{DAY, SECOND};

/// From 1960, where SAS starts counting, to 1970.
const SAS_EPOCH_TO_UNIX: i64 = 3_653 * DAY;

pub enum TimeFormat {
    Iso,
    /// Any of the common spellings, read in this order.
    Ordered(DayOrder),
    /// Days since 1960 for a date, seconds for a timestamp.
    Sas,
    /// Microseconds in one unit.
    Epoch(i64),
    Pattern(Vec<Item<'static>>),
    Java(Vec<Token>),
}

impl TimeFormat {
    pub fn new(format: &str) -> Result<TimeFormat, String> {
        match format {
            "iso" => Ok(TimeFormat::Iso),
            "day_first" => Ok(TimeFormat::Ordered(DayOrder::DayFirst)),
            "month_first" => Ok(TimeFormat::Ordered(DayOrder::MonthFirst)),
            "sas" => Ok(TimeFormat::Sas),
            "epoch_s" => Ok(TimeFormat::Epoch(SECOND)),
            "epoch_ms" => Ok(TimeFormat::Epoch(1_000)),
            _ if format.contains('%') => compile_pattern(format).map(TimeFormat::Pattern),
            _ => java_pattern::tokens(format)
                .map(TimeFormat::Java)
                .map_err(|why| format!("{}. As a Java pattern, {why}", not_a_format(format))),
        }
    }

    pub fn parse(&self, text: &str, wants_date: bool) -> Option<Moment> {
        match self {
            TimeFormat::Iso => parse_iso(text),
            TimeFormat::Ordered(order) => TimeSpelling::of(text).resolve(Some(*order)),
            TimeFormat::Sas => {
                let unit = if wants_date { DAY } else { SECOND };
                let since_1960 = parse_count(text, unit)?;
                since_1960
                    .checked_sub(SAS_EPOCH_TO_UNIX)
                    .map(Moment::WallClock)
            }
            TimeFormat::Epoch(unit) => parse_count(text, *unit).map(Moment::Instant),
            TimeFormat::Pattern(items) => parse_pattern(text, items),
            TimeFormat::Java(tokens) => java_reading::read(text, tokens),
        }
    }
}

fn compile_pattern(format: &str) -> Result<Vec<Item<'static>>, String> {
    // Python's `.%f` is a fraction of a second; chrono's counts nanoseconds.
    let pattern = format.replace(".%f", "%.f");
    StrftimeItems::new(&pattern)
        .parse_to_owned()
        .map_err(|_| not_a_format(format))
}

fn not_a_format(format: &str) -> String {
    format!(
        "`{format}` is not a format; use iso, day_first, month_first, sas, epoch_s, epoch_ms or a \
         pattern such as %d/%m/%Y %H:%M or dd/MM/yyyy HH:mm"
    )
}

/// A count of `unit`s, in microseconds. A whole count stays exact, which a double would not be.
fn parse_count(text: &str, unit: i64) -> Option<i64> {
    if let Ok(count) = text.parse::<i64>()
        && let Some(time) = count.checked_mul(unit)
    {
        return Some(time);
    }
    let time = text.parse::<f64>().ok()? * unit as f64;
    (time.abs() < 1e18).then(|| time.round() as i64)
}

fn parse_pattern(text: &str, items: &[Item<'static>]) -> Option<Moment> {
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text, items.iter()).ok()?;
    if let Some(seconds) = parsed.timestamp() {
        return seconds.checked_mul(SECOND).map(Moment::Instant);
    }

    // `%Y` would take the 24 of 1/2/24 for the year 24.
    if parsed.year().is_some_and(|year| year < 100) && !text.contains("00") {
        return None;
    }

    // The setters refuse to change what was parsed, so they only fill gaps.
    let date = parsed
        .to_naive_date()
        .ok()
        .or_else(|| first_day_of_period(parsed.clone()))?;
    if parsed.hour_mod_12().is_none() {
        parsed.set_hour(0).ok()?;
    }
    let _ = parsed.set_minute(0);
    let time_of_day = parsed.to_naive_time().ok()?;

    let time = date.and_time(time_of_day).and_utc().timestamp_micros();
    let offset = parsed.offset().map(|seconds| i64::from(seconds) * SECOND);
    Some(Moment::from_clock(time, offset))
}

/// For a pattern that names only a month or a year.
fn first_day_of_period(mut parsed: Parsed) -> Option<NaiveDate> {
    let _ = parsed.set_month(1);
    let _ = parsed.set_day(1);
    parsed.to_naive_date().ok()
}
