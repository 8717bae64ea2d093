//! Casts from text.

use arrow::array::ArrayRef;

use crate::base::error::{Error, Result};
use crate::base::spark_sql::{Span, SparkType, read_interval};
use crate::base::text::shown;
use crate::base::values::{DAY, SECOND};
use crate::engine::spark::kernels::batch::Batch;
use crate::engine::spark::kernels::clocks::{Clocks, HOUR, MINUTE, make_day};
use crate::engine::spark::kernels::columns::Output;
use crate::engine::spark::kernels::decimals;
use crate::engine::spark::kernels::java_numbers::float_text;

pub fn read(batch: &Batch) -> Result<ArrayRef> {
    match batch.result {
        SparkType::Binary => batch.map1(str::as_bytes),
        SparkType::Boolean => read_each(batch, read_boolean),
        SparkType::Float => read_each(batch, |text| {
            float_text(text)?.parse::<f32>().ok().map(f64::from)
        }),
        SparkType::Double => read_each(batch, |text| float_text(text)?.parse::<f64>().ok()),
        SparkType::Decimal(_, scale) => read_each(batch, |text| decimals::read(text, *scale)),
        SparkType::Date => read_each(batch, read_date),
        SparkType::Timestamp | SparkType::TimestampNtz => {
            let mut clocks = batch.clocks(batch.result);
            let is_zoned = *batch.result == SparkType::Timestamp;
            read_each(batch, |text| read_timestamp(text, is_zoned, &mut clocks))
        }
        SparkType::YearMonth(span) | SparkType::DayTime(span) => {
            read_each(batch, |text| read_any_interval(text, *span))
        }
        _ => read_each(batch, |text| text.parse::<i64>().ok()),
    }
}

fn read_each<T: Output>(
    batch: &Batch,
    mut read: impl FnMut(&str) -> Option<T>,
) -> Result<ArrayRef> {
    batch.map1(
        |text: &str| match read(text.trim_matches(|c| c <= ' ' || c == '\u{7f}')) {
            None if !batch.is_try => Err(Error::usage(format!(
                "{} cannot be cast to {}; give its column a type, or use try_cast for null",
                shown(text),
                batch.result
            ))),
            value => Ok(value),
        },
    )
}

fn read_boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "t" | "true" | "y" | "yes" | "1" => Some(true),
        "f" | "false" | "n" | "no" | "0" => Some(false),
        _ => None,
    }
}

/// `1 02:03`, alone or inside `interval '...' day to minute`.
fn read_any_interval(text: &str, span: Span) -> Option<i64> {
    let lowered = text.to_lowercase();
    let Some(literal) = lowered.strip_prefix("interval") else {
        return read_interval(text, span);
    };
    let (sign, quoted) = literal.strip_suffix(&span.to_string())?.split_once('\'')?;
    let count = read_interval(quoted.trim_end().strip_suffix('\'')?, span)?;
    Some(if sign.trim() == "-" { -count } else { count })
}

/// The text that is left to read.
struct Cursor<'a>(&'a str);

impl Cursor<'_> {
    fn eat(&mut self, sign: char) -> bool {
        self.0
            .strip_prefix(sign)
            .map(|rest| self.0 = rest)
            .is_some()
    }

    fn digits(&mut self) -> &str {
        let (digits, rest) = self
            .0
            .split_at(self.0.bytes().take_while(u8::is_ascii_digit).count());
        self.0 = rest;
        digits
    }

    fn number(&mut self, lengths: std::ops::RangeInclusive<usize>) -> Option<i64> {
        let digits = self.digits();
        lengths
            .contains(&digits.len())
            .then(|| digits.parse().ok())?
    }

    /// A month and a day may be left out at the end of the text.
    fn date(&mut self) -> Option<i64> {
        let is_negative = !self.eat('+') && self.eat('-');
        let year = self.number(4..=7)?;
        let mut month_and_day = [1, 1];
        for part in &mut month_and_day {
            if !self.0.is_empty() {
                self.eat('-').then_some(())?;
                *part = self.number(1..=2)?;
            }
        }
        let [month, day] = month_and_day;
        make_day(if is_negative { -year } else { year }, month, day)
    }

    /// Only a zone may be left after it, and only after seconds.
    fn time_of_day(&mut self) -> Option<i64> {
        let mut time = HOUR * self.number(1..=2).filter(|hour| *hour < 24)?;
        for unit in [MINUTE, SECOND] {
            if self.0.is_empty() {
                return Some(time);
            }
            self.eat(':').then_some(())?;
            time += unit * self.number(1..=2).filter(|count| *count < 60)?;
        }
        if self.eat('.') {
            let digits = self.digits().bytes().chain(std::iter::repeat(b'0')).take(6);
            time += digits.fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        }
        Some(time)
    }
}

/// Anything may follow a whole date, after a space or a `T`.
pub fn read_date(text: &str) -> Option<i64> {
    let mut cursor = Cursor(text);
    let day = cursor.date()?;
    (cursor.0.is_empty() || cursor.0.starts_with([' ', 'T'])).then_some(day)
}

/// A zone in the text is used if `is_zoned`, and else dropped.
pub fn read_timestamp(text: &str, is_zoned: bool, clocks: &mut Clocks) -> Option<i64> {
    let mut cursor = Cursor(text);
    let mut wall_clock = cursor.date()?.checked_mul(DAY)?;
    if !cursor.0.is_empty() {
        (cursor.eat(' ') || cursor.eat('T')).then_some(())?;
        wall_clock += cursor.time_of_day()?;
    }
    if cursor.0.is_empty() {
        return Some(clocks.instant(wall_clock));
    }
    let mut own_clocks = Clocks::named(cursor.0.trim()).ok()?;
    Some(if is_zoned {
        own_clocks.instant(wall_clock)
    } else {
        wall_clock
    })
}
