//! The common spellings of dates and times, which are read with no format given.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::cursor::{TimeCursor, since_midnight};
use super::moment::Moment;
use crate::base::values::zone::DAY;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
/// What may stand between the numbers of a date.
const SEPARATORS: &[u8] = b"-/.";
/// What may stand beside the name of a month or a weekday.
const GAPS: &[u8] = b" -/.,";

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum DayOrder {
    DayFirst,
    MonthFirst,
}

/// What a text says with no format given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TimeSpelling {
    Certain(Moment),
    /// Two numbers before the year, read both ways.
    Either {
        day_first: Option<Moment>,
        month_first: Option<Moment>,
    },
    Unreadable,
}

impl TimeSpelling {
    #[inline]
    pub fn of(text: &str) -> TimeSpelling {
        match parse_iso(text) {
            Some(moment) => TimeSpelling::Certain(moment),
            None => parse_year_last(text).unwrap_or(TimeSpelling::Unreadable),
        }
    }

    #[inline]
    pub fn resolve(self, order: Option<DayOrder>) -> Option<Moment> {
        match self {
            TimeSpelling::Certain(moment) => Some(moment),
            TimeSpelling::Either {
                day_first,
                month_first,
            } => match order {
                Some(DayOrder::DayFirst) => day_first,
                Some(DayOrder::MonthFirst) => month_first,
                None if day_first == month_first => day_first,
                None => None,
            },
            TimeSpelling::Unreadable => None,
        }
    }
}

/// Year first: `2024-03-10 02:30`, `2024/3/10`, `20240310T023000Z`.
#[inline]
pub fn parse_iso(text: &str) -> Option<Moment> {
    if let Some(moment) = parse_fixed_width(text) {
        return Some(moment);
    }

    let mut cursor = TimeCursor::new(text);
    let year = cursor.number(4, 4)?;
    // With no separators, month and day need two digits each.
    let separator = cursor.eat(SEPARATORS);
    let least_digits = if separator.is_some() { 1 } else { 2 };
    let month = cursor.number(least_digits, 2)?;
    if let Some(separator) = separator {
        cursor.eat(&[separator])?;
    }
    let day = cursor.number(least_digits, 2)?;
    on_date(year, month, day, cursor.time_of_day()?)
}

/// A quick way for `2024-03-10 02:30:00`, by far the most common spelling.
#[inline]
fn parse_fixed_width(text: &str) -> Option<Moment> {
    #[rustfmt::skip]
    let [
        y1, y2, y3, y4, b'-', mo1, mo2, b'-', d1, d2,
        b' ' | b'T',
        h1, h2, b':', mi1, mi2, b':', s1, s2,
    ] = *text.as_bytes() else {
        return None;
    };
    let digits = [y1, y2, y3, y4, mo1, mo2, d1, d2, h1, h2, mi1, mi2, s1, s2]
        .map(|byte| u32::from(byte.wrapping_sub(b'0')));
    // `&` rather than `all`, which would branch on each digit.
    let are_digits = digits.iter().fold(true, |all, digit| all & (*digit < 10));
    if !are_digits {
        return None;
    }

    let [century, year, month, day, hour, minute, second] =
        std::array::from_fn(|pair| digits[2 * pair] * 10 + digits[2 * pair + 1]);
    let time = since_midnight(hour, minute, second)?;
    on_date(century * 100 + year, month, day, Moment::WallClock(time))
}

/// Year last: `10/03/2024`, `10 Mar 2024`, `10MAR24`, `Sunday, March 10, 2024`.
fn parse_year_last(text: &str) -> Option<TimeSpelling> {
    let mut cursor = TimeCursor::new(text);
    if cursor.name(&WEEKDAYS).is_some() {
        cursor.skip(GAPS);
    }

    // March 10, 2024
    if let Some(month) = cursor.name(&MONTHS) {
        cursor.skip(GAPS);
        let day = cursor.number(1, 2)?;
        cursor.eat(GAPS)?;
        return finish_certain(cursor, month, day);
    }

    // 10/03/2024
    let first = cursor.number(1, 2)?;
    if let Some(separator) = cursor.eat(SEPARATORS)
        && let Some(second) = cursor.number(1, 2)
    {
        cursor.eat(&[separator])?;
        return finish_either(cursor, first, second);
    }

    // 10 Mar 2024
    cursor.skip(GAPS);
    let month = cursor.name(&MONTHS)?;
    finish_certain(cursor, month, first)
}

/// Reads the year and the time, where the month had a name.
#[inline]
fn finish_certain(mut cursor: TimeCursor, month: u32, day: u32) -> Option<TimeSpelling> {
    cursor.skip(GAPS);
    let year = cursor.year()?;
    let time = cursor.time_of_day()?;
    on_date(year, month, day, time).map(TimeSpelling::Certain)
}

/// Reads the year and the time, after two numbers of which either may be the month.
#[inline]
fn finish_either(mut cursor: TimeCursor, first: u32, second: u32) -> Option<TimeSpelling> {
    let year = cursor.year()?;
    let time = cursor.time_of_day()?;
    let day_first = on_date(year, second, first, time);
    let month_first = on_date(year, first, second, time);

    let is_a_date = day_first.is_some() || month_first.is_some();
    is_a_date.then_some(TimeSpelling::Either {
        day_first,
        month_first,
    })
}

#[inline]
fn on_date(year: u32, month: u32, day: u32, time_of_day: Moment) -> Option<Moment> {
    let date = NaiveDate::from_ymd_opt(year as i32, month, day)?;
    let midnight = i64::from(date.to_epoch_days()) * DAY;
    Some(match time_of_day {
        Moment::WallClock(time) => Moment::WallClock(midnight + time),
        Moment::Instant(time) => Moment::Instant(midnight + time),
    })
}
