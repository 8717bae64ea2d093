//! Spark's casts, with ANSI on: a value that does not fit is an error.

mod from_text;
mod to_text;

use arrow::array::{Array, ArrayRef, AsArray, new_null_array};

pub use self::from_text::{read_date, read_timestamp};
use super::batch::Batch;
use super::columns::overflow;
use super::decimals::{self, Rescale, Rounding, to_long};
use super::java_numbers::spell_double;
use super::nested::{compact, entries, field_of, maps_of, structs_of, with_items};
use crate::base::error::{Error, Result};
use crate::base::spark_sql::SparkType::{self, *};
use crate::base::values::{DAY, SECOND};

pub fn can_cast(from: &SparkType, to: &SparkType) -> bool {
    let is_exact = |own: &SparkType| own.digits().is_some();
    match (from, to) {
        _ if from == to => true,
        (Void, _) | (_, Text) => true,
        (Text, _) => !to.is_nested() && !matches!(to, Void | Calendar),
        (Array(from), Array(to)) => can_cast(from, to),
        (Map(key, value), Map(new_key, new_value)) => {
            can_cast(key, new_key) && can_cast(value, new_value)
        }
        (Struct(from), Struct(to)) => {
            from.len() == to.len()
                && from
                    .iter()
                    .zip(to)
                    .all(|(from, to)| can_cast(&from.1, &to.1))
        }
        (YearMonth(_), YearMonth(_)) | (DayTime(_), DayTime(_)) => true,
        (YearMonth(_) | DayTime(_), other) | (other, YearMonth(_) | DayTime(_)) => is_exact(other),
        (Boolean | Timestamp, other) | (other, Boolean | Timestamp) if other.is_number() => true,
        _ => (from.is_number() && to.is_number()) || (from.is_time() && to.is_time()),
    }
}

pub fn cast(batch: &Batch) -> Result<ArrayRef> {
    match (&batch.types[0], batch.result) {
        (from, to) if from == to => batch.array(0),
        (Void, _) => Ok(new_null_array(&batch.result_type(), batch.rows)),
        (_, Text) => to_text::spell(batch),
        (Text, _) => from_text::read(batch),
        (from, _) if from.is_nested() => nested(batch),
        (from, to) if from.is_time() && to.is_time() => between_times(batch),
        (Float | Double, _) => from_float(batch),
        _ => from_exact(batch),
    }
}

fn between_times(batch: &Batch) -> Result<ArrayRef> {
    let mut from_clocks = batch.clocks(&batch.types[0]);
    let mut to_clocks = batch.clocks(batch.result);
    match (&batch.types[0], batch.result) {
        (Date, _) => batch.map1(|day| to_clocks.day_start(day)),
        (_, Date) => batch.map1(|time| from_clocks.wall_clock(time).div_euclid(DAY)),
        _ => batch.map1(|time| to_clocks.instant(from_clocks.wall_clock(time))),
    }
}

fn truncated(value: f64) -> Result<i64> {
    if (i64::MIN as f64..=i64::MAX as f64).contains(&value) {
        return Ok(value as i64);
    }
    Err(overflow("a whole number"))
}

fn from_float(batch: &Batch) -> Result<ArrayRef> {
    match batch.result {
        Boolean => batch.map1(|value: f64| value != 0.0),
        Float | Double => batch.map1(|value: f64| value),
        Timestamp => batch.map1(|seconds: f64| truncated(seconds * SECOND as f64)),
        Decimal(_, scale) => batch.map1(|value: f64| {
            let digits = || {
                decimals::read(&spell_double(value), *scale).ok_or_else(|| overflow(batch.result))
            };
            value.is_finite().then(digits)
        }),
        _ => batch.map1(truncated),
    }
}

/// How a type that is held in whole numbers counts as a number: a value is `digits * 10^-scale`,
/// and its digits are what is held, divided by `unit`.
struct Counting {
    unit: i64,
    scale: u8,
}

fn counting(data_type: &SparkType) -> Counting {
    let unit = data_type.span().map_or(1, |span| span.last.size());
    match data_type {
        Timestamp => Counting { unit: 1, scale: 6 },
        DayTime(_) if unit == SECOND => Counting { unit: 1, scale: 6 },
        _ => Counting {
            unit,
            scale: data_type.scale(),
        },
    }
}

/// From a boolean, an integer, a decimal, a timestamp or an interval.
fn from_exact(batch: &Batch) -> Result<ArrayRef> {
    let from = &batch.types[0];
    let to = batch.result;
    if from.is_integer() && to.is_integer() {
        return batch.map1(|value: i64| value);
    }
    if from.is_integer() && to.is_floating() {
        return Ok(arrow::compute::cast(
            &batch.array(0)?,
            &batch.result_type(),
        )?);
    }
    if let (Some(_), Some(span)) = (from.span(), to.span()) {
        let unit = if span.last.size() == SECOND {
            1
        } else {
            span.last.size()
        };
        return batch.map1(|count: i64| count - count % unit);
    }
    if from.is_decimal() {
        let digits = batch.reader::<i128>(0)?;
        return from_digits(batch, |row| digits.get(row));
    }
    let counts = batch.reader::<i64>(0)?;
    let unit = counting(from).unit;
    from_digits(batch, |row| Some(i128::from(counts.get(row)? / unit)))
}

fn from_digits(batch: &Batch, digits: impl Fn(usize) -> Option<i128>) -> Result<ArrayRef> {
    let scale = counting(&batch.types[0]).scale;
    let target = counting(batch.result);
    let rounding = match (&batch.types[0], batch.result) {
        (_, Decimal(..) | YearMonth(_) | DayTime(_)) => Rounding::HalfUp,
        (Timestamp, _) => Rounding::Floor,
        _ => Rounding::TowardZero,
    };
    let rescale = Rescale::new(scale, target.scale, rounding);

    match batch.result {
        Boolean => batch.each_row(|row| Some(digits(row)? != 0)),
        Float | Double => batch.each_row(|row| Some(decimals::to_double(digits(row)?, scale))),
        Decimal(..) => batch.each_row(|row| Some(rescale.apply(digits(row)?))),
        Timestamp => batch.each_row(|row| {
            let time = rescale.apply(digits(row)?);
            Some(time.map(|time| time.clamp(i64::MIN.into(), i64::MAX.into()) as i64))
        }),
        _ => batch.each_row(|row| {
            let count = rescale.apply(digits(row)?);
            Some(count.and_then(|count| to_long(count.saturating_mul(target.unit.into()))))
        }),
    }
}

fn nested(batch: &Batch) -> Result<ArrayRef> {
    let values = batch.array(0)?;
    match (&batch.types[0], batch.result) {
        (Array(from), Array(to)) => {
            let lists = compact(values.as_list())?;
            with_items(&lists, batch.on_inner(cast, lists.values(), from, to)?)
        }
        (Map(key, value), Map(new_key, new_value)) => {
            let lists = entries(&values)?;
            let pairs = lists.values().as_struct();
            let keys = batch.on_inner(cast, pairs.column(0), key, new_key)?;
            maps_of(
                &lists,
                keys,
                batch.on_inner(cast, pairs.column(1), value, new_value)?,
            )
        }
        (Struct(from), Struct(to)) => {
            let mut fields = Vec::new();
            for (index, ((_, from), (_, to))) in from.iter().zip(to).enumerate() {
                fields.push(batch.on_inner(cast, &field_of(&values, index)?, from, to)?);
            }
            structs_of(
                &batch.result_type(),
                fields,
                values.nulls().cloned(),
                batch.rows,
            )
        }
        _ => Err(Error::bug("a cast between unlike nested types was planned")),
    }
}
