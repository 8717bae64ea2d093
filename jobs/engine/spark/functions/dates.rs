//! Functions of dates. A date is its number of days since 1970.

use chrono::{Datelike, NaiveDate, Weekday};

use super::prelude::*;
use crate::engine::spark::kernels::clocks::{add_months, date_of, day_of, make_day, weekday};

pub const FUNCTIONS: &[Function] = &[
    sql("current_date()", "date(now())"),
    alias("curdate", "current_date"),
    kernel("year(date) -> int", |batch| {
        part(batch, |date| date.year().into())
    }),
    kernel("quarter(date) -> int", |batch| {
        part(batch, |date| date.quarter().into())
    }),
    kernel("month(date) -> int", |batch| {
        part(batch, |date| date.month().into())
    }),
    kernel("day(date) -> int", |batch| {
        part(batch, |date| date.day().into())
    }),
    alias("dayofmonth", "day"),
    kernel("dayofyear(date) -> int", |batch| {
        part(batch, |date| date.ordinal().into())
    }),
    kernel("weekofyear(date) -> int", |batch| {
        part(batch, |date| date.iso_week().week().into())
    }),
    kernel("_yearofweek(date) -> int", |batch| {
        part(batch, |date| date.iso_week().year().into())
    }),
    kernel("weekday(date) -> int", |batch| batch.map1(weekday)),
    kernel("dayofweek(date) -> int", |batch| {
        batch.map1(|day| (weekday(day) + 1) % 7 + 1)
    }),
    sql("dayname(day date)", "date_format(day, 'E')"),
    sql("monthname(day date)", "date_format(day, 'MMM')"),
    kernel("date_add(date, int!) -> date", |batch| {
        batch.map2(|day: i64, days: i64| day + days)
    }),
    kernel("date_sub(date, int!) -> date", |batch| {
        batch.map2(|day: i64, days: i64| day - days)
    }),
    alias("dateadd", "date_add"),
    kernel("datediff(date, date) -> int", |batch| {
        batch.map2(|end: i64, start: i64| end - start)
    }),
    alias("date_diff", "datediff"),
    kernel("add_months(date, int) -> date", |batch| {
        batch.map2(add_months)
    }),
    sql(
        "last_day(day date)",
        "date_sub(add_months(trunc(day, 'month'), 1), 1)",
    ),
    kernel("next_day(date, string) -> date", |batch| {
        batch.map2(next_day)
    }),
    kernel("trunc(date, string) -> date", |batch| {
        let mut periods = Remembered::of_argument(batch, 1, |name| Ok(DatePeriod::named(name)))?;
        batch.map2(|day, name| {
            periods
                .get(name)?
                .map(|period| period.start(day))
                .transpose()
        })
    }),
    kernel("make_date(int, int, int) -> date", |batch| {
        batch.map3(make_date)
    }),
    kernel("unix_date(date!) -> int", |batch| {
        batch.map1(|day: i64| day)
    }),
    kernel("date_from_unix_date(int) -> date", |batch| {
        batch.map1(|day: i64| day)
    }),
];

fn part(batch: &Batch, of: impl Fn(NaiveDate) -> i64) -> Result<ArrayRef> {
    batch.map1(|day| date_of(day).map(&of))
}

pub fn make_date(year: i64, month: i64, day: i64) -> Result<i64> {
    make_day(year, month, day)
        .ok_or_else(|| Error::usage(format!("{year}-{month}-{day} is no date")))
}

/// A day of the week goes by its name, or by two or three letters of it.
fn next_day(day: i64, name: &str) -> Result<i64> {
    let week = std::iter::successors(Some(Weekday::Mon), |own| Some(own.succ()));
    let is_named =
        |own: Weekday| name.parse() == Ok(own) || own.to_string()[..2].eq_ignore_ascii_case(name);
    let wanted = week.take(7).position(is_named);
    let wanted =
        wanted.ok_or_else(|| Error::usage(format!("{} is no day of the week", shown(name))))?;
    Ok(day + 1 + (wanted as i64 - weekday(day + 1)).rem_euclid(7))
}

#[derive(Clone, Copy)]
pub enum DatePeriod {
    Week,
    Months(u32),
}

impl DatePeriod {
    pub fn named(name: &str) -> Option<DatePeriod> {
        Some(match name.to_lowercase().as_str() {
            "week" => DatePeriod::Week,
            "month" | "mon" | "mm" => DatePeriod::Months(1),
            "quarter" => DatePeriod::Months(3),
            "year" | "yyyy" | "yy" => DatePeriod::Months(12),
            _ => return None,
        })
    }

    /// The first day of the one that holds `day`.
    pub fn start(self, day: i64) -> Result<i64> {
        let DatePeriod::Months(months) = self else {
            return Ok(day - weekday(day));
        };
        let date = date_of(day)?;
        let first = NaiveDate::from_ymd_opt(date.year(), date.month0() / months * months + 1, 1);
        Ok(day_of(first.unwrap_or(date)))
    }
}
