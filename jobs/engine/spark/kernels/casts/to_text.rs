//! Casts to text.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::IntervalMonthDayNano;
use chrono::Timelike;

use crate::base::error::Result;
use crate::base::spark_sql::{IntervalUnit, Span, SparkType};
use crate::base::values::SECOND;
use crate::engine::spark::kernels::batch::Batch;
use crate::engine::spark::kernels::clocks::{HOUR, MINUTE, civil, date_of};
use crate::engine::spark::kernels::decimals;
use crate::engine::spark::kernels::java_numbers::{spell_double, spell_float};
use crate::engine::spark::kernels::nested::{compact, entries, span};

pub fn spell(batch: &Batch) -> Result<ArrayRef> {
    match &batch.types[0] {
        SparkType::Void => batch.each_row(|_| None::<&str>),
        SparkType::Text => batch.array(0),
        SparkType::Boolean => batch.map1(|truth: bool| if truth { "true" } else { "false" }),
        SparkType::Float => batch.map1(|value: f64| spell_float(value as f32)),
        SparkType::Double => batch.map1(spell_double),
        SparkType::Decimal(_, scale) => batch.map1(|digits| decimals::spell(digits, *scale)),
        SparkType::Binary => batch.map1(String::from_utf8_lossy),
        SparkType::Date => batch.map1(|day| Ok(date_of(day)?.to_string())),
        own @ (SparkType::Timestamp | SparkType::TimestampNtz) => {
            let mut clocks = batch.clocks(own);
            batch.map1(|time| spell_wall_clock(clocks.wall_clock(time)))
        }
        SparkType::YearMonth(span) | SparkType::DayTime(span) => {
            batch.map1(|count| spell_interval(count, *span))
        }
        SparkType::Calendar => batch.map1(spell_calendar_interval),
        SparkType::Array(item) => spell_arrays(batch, item),
        SparkType::Map(key, value) => spell_maps(batch, key, value),
        SparkType::Struct(fields) => spell_structs(batch, fields),
        SparkType::Byte | SparkType::Short | SparkType::Int | SparkType::Long => Ok(
            arrow::compute::cast(&batch.array(0)?, &batch.result_type())?,
        ),
    }
}

/// `.5` for half a second, and nothing for none.
fn fraction(microseconds: u64) -> String {
    if microseconds == 0 {
        return String::new();
    }
    format!(".{microseconds:06}").trim_end_matches('0').into()
}

fn spell_wall_clock(wall_clock: i64) -> Result<String> {
    let time = civil(wall_clock)?;
    Ok(format!(
        "{} {:02}:{:02}:{:02}{}",
        time.date(),
        time.hour(),
        time.minute(),
        time.second(),
        fraction(wall_clock.rem_euclid(SECOND) as u64)
    ))
}

fn spell_interval(count: i64, span: Span) -> String {
    let mut text = String::from(if count < 0 { "-" } else { "" });
    let mut rest = count.unsigned_abs();
    for unit in span.units() {
        if *unit != span.first {
            text.push(match unit {
                IntervalUnit::Month => '-',
                IntervalUnit::Hour => ' ',
                _ => ':',
            });
        }
        let width = if *unit > IntervalUnit::Day { 2 } else { 1 };
        text += &format!("{:0width$}", rest / unit.size() as u64);
        rest %= unit.size() as u64;
    }
    if span.last == IntervalUnit::Second {
        text += &fraction(rest);
    }
    format!("INTERVAL '{text}' {}", span.to_string().to_uppercase())
}

fn spell_calendar_interval(interval: IntervalMonthDayNano) -> String {
    let time = interval.nanoseconds / 1000;
    let counts = [
        (i64::from(interval.months / 12), "years"),
        (i64::from(interval.months % 12), "months"),
        (i64::from(interval.days), "days"),
        (time / HOUR, "hours"),
        (time % HOUR / MINUTE, "minutes"),
    ];
    let written = counts.iter().filter(|(count, _)| *count != 0);
    let mut parts: Vec<String> = written
        .map(|(count, unit)| format!("{count} {unit}"))
        .collect();

    let rest = (time % MINUTE).unsigned_abs();
    if rest != 0 || parts.is_empty() {
        let sign = if time < 0 { "-" } else { "" };
        parts.push(format!(
            "{sign}{}{} seconds",
            rest / SECOND as u64,
            fraction(rest % SECOND as u64)
        ));
    }
    parts.join(" ")
}

/// The text of each value inside an array, a map or a struct.
struct InnerTexts(ArrayRef);

impl InnerTexts {
    fn of(batch: &Batch, values: &ArrayRef, data_type: &SparkType) -> Result<InnerTexts> {
        batch
            .on_inner(spell, values, data_type, &SparkType::Text)
            .map(InnerTexts)
    }

    fn get(&self, place: usize) -> &str {
        if self.0.is_null(place) {
            return "null";
        }
        self.0.as_string_view().value(place)
    }
}

fn spell_arrays(batch: &Batch, item: &SparkType) -> Result<ArrayRef> {
    let lists = compact(batch.arrays[0].as_list())?;
    let items = InnerTexts::of(batch, lists.values(), item)?;
    batch.each_row(|row| {
        let texts: Vec<&str> = span(&lists, row)?.map(|place| items.get(place)).collect();
        Some(format!("[{}]", texts.join(", ")))
    })
}

fn spell_maps(batch: &Batch, key: &SparkType, value: &SparkType) -> Result<ArrayRef> {
    let lists = entries(&batch.arrays[0])?;
    let pairs = lists.values().as_struct();
    let keys = InnerTexts::of(batch, pairs.column(0), key)?;
    let values = InnerTexts::of(batch, pairs.column(1), value)?;
    batch.each_row(|row| {
        let entry = |place| format!("{} -> {}", keys.get(place), values.get(place));
        let texts: Vec<String> = span(&lists, row)?.map(entry).collect();
        Some(format!("{{{}}}", texts.join(", ")))
    })
}

fn spell_structs(batch: &Batch, fields: &[(String, SparkType)]) -> Result<ArrayRef> {
    let structs = batch.array(0)?;
    let mut columns = Vec::new();
    for (values, (_, data_type)) in structs.as_struct().columns().iter().zip(fields) {
        columns.push(InnerTexts::of(batch, values, data_type)?);
    }
    batch.each_row(|row| {
        let texts: Vec<&str> = columns.iter().map(|column| column.get(row)).collect();
        structs
            .is_valid(row)
            .then(|| format!("{{{}}}", texts.join(", ")))
    })
}
