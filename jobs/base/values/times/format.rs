//! The `formats` that a pipeline may declare for a column of dates or times.

use super::java_pattern::{self, Token};
use super::java_reading;
use super::moment::Moment;
use super::spelling::{DayOrder, TimeSpelling, parse_iso};
use super::strftime::StrftimePattern;
use crate::base::values::zone::{DAY, SECOND};

/// From 1960, where SAS starts counting, to 1970.
const SAS_EPOCH_TO_UNIX: i64 = 3_653 * DAY;
/// From 30 December 1899, which is day 0 for all days after February 1900.
const EXCEL_EPOCH_TO_UNIX: i64 = 25_569 * DAY;

pub enum TimeFormat {
    Iso,
    /// Any of the common spellings, read in this order.
    Ordered(DayOrder),
    /// Days since 1960 for a date, seconds for a timestamp.
    Sas,
    /// Days since 1900, with the time of day as a fraction.
    Excel,
    /// Microseconds in one unit.
    Epoch(i64),
    Pattern(StrftimePattern),
    Java(Vec<Token>),
}

impl TimeFormat {
    pub fn new(format: &str) -> Result<TimeFormat, String> {
        match format {
            "iso" => Ok(TimeFormat::Iso),
            "day_first" => Ok(TimeFormat::Ordered(DayOrder::DayFirst)),
            "month_first" => Ok(TimeFormat::Ordered(DayOrder::MonthFirst)),
            "sas" => Ok(TimeFormat::Sas),
            "excel" => Ok(TimeFormat::Excel),
            "epoch_s" => Ok(TimeFormat::Epoch(SECOND)),
            "epoch_ms" => Ok(TimeFormat::Epoch(1_000)),
            _ if format.contains('%') => StrftimePattern::new(format)
                .map(TimeFormat::Pattern)
                .ok_or_else(|| not_a_format(format)),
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
            TimeFormat::Excel => from_excel(text),
            TimeFormat::Pattern(pattern) => pattern.parse(text),
            TimeFormat::Java(tokens) => java_reading::read(text, tokens),
        }
    }
}

fn not_a_format(format: &str) -> String {
    format!(
        "`{format}` is not a format; use iso, day_first, month_first, sas, excel, epoch_s, epoch_ms or a \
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

/// To the millisecond, which is all that Excel keeps. It counts a 29 February 1900, so earlier days
/// are not read.
fn from_excel(text: &str) -> Option<Moment> {
    let milliseconds = parse_count(text, DAY / 1000).filter(|count| *count >= 61 * DAY / 1000)?;
    Some(Moment::WallClock(
        milliseconds.checked_mul(1000)? - EXCEL_EPOCH_TO_UNIX,
    ))
}
