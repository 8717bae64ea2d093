//! Intervals, and arithmetic with dates and times.

use arrow::datatypes::IntervalMonthDayNano as Calendar;

use super::arithmetic::divisor;
use super::prelude::*;
use crate::base::spark_sql::{IntervalUnit, Span};
use crate::base::values::DAY;
use crate::engine::spark::kernels::clocks::{Clocks, add_months, later};

pub const FUNCTIONS: &[Function] = &[
    planned("_times_add(any, any)", add),
    planned("_times_subtract(any, any)", subtract),
    planned("_times_multiply(any, any)", multiply),
    planned("_times_divide(any, any)", divide),
    sql(
        "_times_div(a daytime, b daytime)",
        "_count_of(a) div _count_of(b)",
    ),
    sql(
        "_times_div(a yearmonth, b yearmonth)",
        "_count_of(a) div _count_of(b)",
    ),
    kernel("_shift(T, interval) -> T", shift),
    kernel("_scale(any, double)", |batch| {
        batch.map2(|count: i64, factor: f64| nearest(count as f64 * factor))
    }),
    kernel("_share(any, double)", |batch| {
        batch.map2(|count: i64, parts: f64| nearest(count as f64 / divisor(parts)?))
    }),
    sql("_calendar(span interval!)", "span"),
    sql(
        "_calendar(span yearmonth)",
        "_make_calendar(_count_of(span), 0, 0)",
    ),
    kernel("_calendar(daytime) -> interval", |batch| {
        batch.map1(|time: i64| calendar(0, time / DAY, time % DAY))
    }),
    kernel("_make_calendar(long, long, long) -> interval", |batch| {
        batch.map3(calendar)
    }),
    sql(
        "_negative_calendar(span interval)",
        "_make_calendar(-_months(span), -_days(span), -_time(span))",
    ),
    kernel("_months(interval) -> int", |batch| {
        batch.map1(|span: Calendar| i64::from(span.months))
    }),
    kernel("_days(interval) -> int", |batch| {
        batch.map1(|span: Calendar| i64::from(span.days))
    }),
    kernel("_time(interval) -> long", |batch| {
        batch.map1(|span: Calendar| span.nanoseconds / 1000)
    }),
    planned("make_interval(any...)", make_interval),
    trying("try_make_interval(any, any...)", "make_interval"),
    planned("make_ym_interval(int...)", |planner, values| {
        let months = with_zeros(
            planner,
            &["years", "months"],
            values,
            "years * 12L + months",
        )?;
        planner.relabel(months, &SparkType::YearMonth(Span::YEAR_TO_MONTH))
    }),
    planned("make_dt_interval(any...)", |planner, values| {
        let body = format!("int(days) * 86400000000 + {MICROSECONDS}");
        let time = with_zeros(
            planner,
            &["days", "hours", "minutes", "seconds"],
            values,
            &body,
        )?;
        planner.relabel(time, &SparkType::DayTime(Span::DAY_TO_SECOND))
    }),
];

const MICROSECONDS: &str = "int(hours) * 3600000000 + int(minutes) * 60000000L + bigint(cast(seconds as decimal(18,6)) * 1000000)";

/// Plans `body`, in which each of `names` that has no value is 0.
fn with_zeros(
    planner: &Planner,
    names: &[&str],
    values: Vec<Typed>,
    body: &str,
) -> PlanResult<Typed> {
    if values.len() > names.len() {
        return refused(format!(
            "this interval is made of at most: {}",
            names.join(", ")
        ));
    }
    let padded = values.into_iter().chain(std::iter::repeat(Typed::int(0)));
    planner.sql(body, names.iter().copied().zip(padded))
}

fn make_interval(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    let names = [
        "years", "months", "weeks", "days", "hours", "minutes", "seconds",
    ];
    let body = format!(
        "_make_calendar(int(years) * 12L + int(months), int(weeks) * 7L + int(days), \
         {MICROSECONDS})"
    );
    with_zeros(planner, &names, values, &body)
}

fn calendar(months: i64, days: i64, microseconds: i64) -> Result<Calendar> {
    let made = || {
        Some(Calendar::new(
            months.try_into().ok()?,
            days.try_into().ok()?,
            microseconds.checked_mul(1000)?,
        ))
    };
    made().ok_or_else(|| overflow("an interval"))
}

fn nearest(count: f64) -> Result<i64> {
    (count.abs() < i64::MAX as f64)
        .then_some(count.round() as i64)
        .ok_or_else(|| overflow("an interval"))
}

fn of_pair(planner: &Planner, body: &str, pair: Vec<Typed>) -> PlanResult<Typed> {
    planner.sql(body, ["a", "b"].into_iter().zip(pair))
}

fn no_arithmetic<T>(verb: &str, pair: &[Typed]) -> PlanResult<T> {
    mistyped(format!(
        "Spark cannot {verb} a {} and a {}",
        pair[0].data_type, pair[1].data_type
    ))
}

fn add(planner: &Planner, mut pair: Vec<Typed>) -> PlanResult<Typed> {
    use SparkType::*;
    let leads = |own: &SparkType| own.is_time() || *own == Text;
    if leads(&pair[1].data_type) && !pair[0].data_type.is_time() {
        pair.reverse();
    }
    let body = match (&pair[0].data_type, &pair[1].data_type) {
        (Date, DayTime(span)) if span.last != IntervalUnit::Day => "timestamp(a) + b",
        (time, Void) if time.is_time() => "if(false, timestamp(a), null)",
        (time, span) if time.is_time() && span.is_interval() => "_shift(a, _calendar(b))",
        (Text, DayTime(_) | Calendar) => "string(timestamp(a) + b)",
        (Date, days) if days.is_integer() || *days == Text => "date_add(a, b)",
        (Calendar, Calendar) => {
            "_make_calendar(_months(a) + _months(b), _days(a) + _days(b), _time(a) + _time(b))"
        }
        (YearMonth(_) | Void, YearMonth(_) | Void) | (DayTime(_) | Void, DayTime(_) | Void) => {
            "_add(a, b)"
        }
        _ => return no_arithmetic("add", &pair),
    };
    of_pair(planner, body, pair)
}

fn subtract(planner: &Planner, pair: Vec<Typed>) -> PlanResult<Typed> {
    let subtrahend = &pair[1].data_type;
    if subtrahend.is_interval() {
        return of_pair(planner, "a + negative(b)", pair);
    }
    if pair[0].data_type == SparkType::Date && subtrahend.is_integer() {
        return planner.call("date_sub", pair);
    }

    let Ok(times) = planner.unify(pair.clone(), "the times") else {
        return no_arithmetic("subtract", &pair);
    };
    // Time passes as the local clocks show it.
    let body = "_count_of(cast(a as timestamp_ntz)) - _count_of(cast(b as timestamp_ntz))";
    let span = match times[0].data_type {
        SparkType::Date => Span::of(IntervalUnit::Day),
        SparkType::Timestamp | SparkType::TimestampNtz => Span::DAY_TO_SECOND,
        _ => return planner.call("_subtract", times),
    };
    planner.relabel(of_pair(planner, body, times)?, &SparkType::DayTime(span))
}

fn scaled(planner: &Planner, kernel: &str, mut pair: Vec<Typed>) -> PlanResult<Typed> {
    let result = match pair[0].data_type {
        SparkType::YearMonth(_) => SparkType::YearMonth(Span::YEAR_TO_MONTH),
        SparkType::DayTime(_) => SparkType::DayTime(Span::DAY_TO_SECOND),
        _ => return no_arithmetic("multiply or divide", &pair),
    };
    pair[1] = planner.sql(
        "double(positive(number) + 0)",
        [("number", pair[1].clone())],
    )?;
    planner.run(kernel, pair, result)
}

fn multiply(planner: &Planner, mut pair: Vec<Typed>) -> PlanResult<Typed> {
    if pair[1].data_type.is_interval() {
        pair.reverse();
    }
    scaled(planner, "_scale", pair)
}

fn divide(planner: &Planner, pair: Vec<Typed>) -> PlanResult<Typed> {
    scaled(planner, "_share", pair)
}

fn shift(batch: &Batch) -> Result<ArrayRef> {
    if *batch.result == SparkType::Date {
        return batch.map2(|day, span: Calendar| match span.nanoseconds {
            0 => Ok(add_months(day, span.months.into())? + i64::from(span.days)),
            _ => Err(Error::usage(
                "hours cannot be added to a date; cast it to a timestamp",
            )),
        });
    }
    let mut clocks = batch.clocks(batch.result);
    batch.map2(|time, span| shifted(&mut clocks, time, span, 1))
}

/// Months and days go by the local calendar, and what is left is time that passes.
pub fn shifted(clocks: &mut Clocks, mut time: i64, span: Calendar, count: i64) -> Result<i64> {
    if span.months != 0 {
        time = clocks.add_months(time, count * i64::from(span.months))?;
    }
    time = clocks.add_days(time, count * i64::from(span.days))?;
    later(time, count, span.nanoseconds / 1000)
}
