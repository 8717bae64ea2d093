//! Casts that are written as calls, and `typeof`.

use super::prelude::*;
use crate::engine::spark::kernels::casts;

pub const FUNCTIONS: &[Function] = &[
    kernel("_cast(any)", casts::cast),
    kernel("_count(any)", |batch| batch.map1(|count: i64| count)),
    kernel("_count_of(any) -> long", |batch| {
        batch.map1(|count: i64| count)
    }),
    planned("typeof(any)", |_, values| {
        Ok(Typed::text(&values[0].data_type.to_string()))
    }),
    sql("boolean(value any)", "cast(value as boolean)"),
    sql("tinyint(value any)", "cast(value as tinyint)"),
    sql("smallint(value any)", "cast(value as smallint)"),
    sql("int(value any)", "cast(value as int)"),
    sql("bigint(value any)", "cast(value as bigint)"),
    sql("float(value any)", "cast(value as float)"),
    sql("double(value any)", "cast(value as double)"),
    sql("decimal(value any)", "cast(value as decimal)"),
    sql("string(value any)", "cast(value as string)"),
    sql("binary(value any)", "cast(value as binary)"),
    sql("date(value any)", "cast(value as date)"),
    sql("timestamp(value any)", "cast(value as timestamp)"),
];
