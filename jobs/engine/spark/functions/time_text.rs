//! Dates and times to and from text.

use super::prelude::*;
use crate::engine::spark::kernels::clocks::Clocks;
use crate::engine::spark::kernels::time_pattern::{ReadingPattern, WritingPattern};

pub const FUNCTIONS: &[Function] = &[
    kernel("date_format(timestamp, string) -> string", |batch| {
        let mut clocks = Clocks::of(batch.zone);
        let mut patterns = Remembered::of_argument(batch, 1, WritingPattern::new)?;
        batch.map2(|time, pattern| patterns.get(pattern)?.write(time, &mut clocks))
    }),
    sql(
        "from_unixtime(seconds long)",
        "from_unixtime(seconds, 'yyyy-MM-dd HH:mm:ss')",
    ),
    sql(
        "from_unixtime(seconds long, pattern string)",
        "date_format(timestamp(seconds), pattern)",
    ),
    kernel("_read_time(string, string)", read_time),
    sql("to_date(text string)", "date(text)"),
    sql("to_date(day date)", "day"),
    sql("to_date(time C)", "date(time)"),
    sql(
        "to_date(value any, pattern string)",
        "date(to_timestamp(value, pattern))",
    ),
    sql("to_timestamp(value any)", "timestamp(value)"),
    planned("to_timestamp(any, string)", |planner, values| {
        with_pattern(planner, values, SparkType::Timestamp)
    }),
    alias("to_timestamp_ltz", "to_timestamp"),
    sql(
        "to_timestamp_ntz(value any)",
        "cast(value as timestamp_ntz)",
    ),
    planned("to_timestamp_ntz(any, string)", |planner, values| {
        with_pattern(planner, values, SparkType::TimestampNtz)
    }),
    trying("try_to_date(any, string...)", "to_date"),
    trying("try_to_timestamp(any, string...)", "to_timestamp"),
    sql("unix_timestamp()", "unix_seconds(now())"),
    sql(
        "unix_timestamp(value any)",
        "unix_timestamp(value, 'yyyy-MM-dd HH:mm:ss')",
    ),
    planned("unix_timestamp(any, string)", unix_timestamp),
    alias("to_unix_timestamp", "unix_timestamp"),
];

/// What is a date or a timestamp already needs no pattern.
fn with_pattern(planner: &Planner, mut values: Vec<Typed>, result: SparkType) -> PlanResult<Typed> {
    if values[0].data_type.is_time() {
        return planner.cast(values.remove(0), &result);
    }
    values[0] = planner.call("_concat", vec![values[0].clone()])?;
    planner.run("_read_time", values, result)
}

/// A timestamp without a zone counts as one in UTC.
fn unix_timestamp(planner: &Planner, values: Vec<Typed>) -> PlanResult<Typed> {
    let instant = match values[0].data_type {
        SparkType::TimestampNtz => values[0].clone(),
        _ => with_pattern(planner, values, SparkType::Timestamp)?,
    };
    planner.sql("unix_micros(time) div 1000000", [("time", instant)])
}

fn read_time(batch: &Batch) -> Result<ArrayRef> {
    let mut clocks = batch.clocks(batch.result);
    let mut patterns = Remembered::of_argument(batch, 1, ReadingPattern::new)?;
    if *batch.result == SparkType::TimestampNtz {
        batch.check_constant(1, |pattern| {
            match ReadingPattern::new(pattern)?.has_zone() {
                true => Err(Error::usage(
                    "a pattern for a timestamp_ntz cannot read a zone; use to_timestamp",
                )),
                false => Ok(()),
            }
        })?;
    }
    batch.map2(|text, pattern| patterns.get(pattern)?.read(text, &mut clocks))
}
