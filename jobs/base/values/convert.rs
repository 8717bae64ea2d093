//! Gives a column its declared type. A value that cannot take it is reported, never quietly made null.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, PrimitiveArray, StringViewArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Float64Type, Int8Type, Int32Type,
    Int64Type, TimeUnit, TimestampMicrosecondType,
};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::numbers::{parse_coordinate, parse_double, parse_flag, parse_long, parse_scaled};
use super::slots::slot_of_view;
use super::spelling::to_text;
use super::storage_types::{TEXT, conform};
use super::times::{DayOrder, Moment, Spelling, TimeFormat};
use super::zone::{DAY, IfAmbiguous, IfNonexistent, Zone};
use crate::base::error::{Error, Result};
use crate::base::text::{shown, unknown};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum ColumnType {
    String,
    Int,
    Long,
    Double,
    Decimal(u8, i8),
    Boolean,
    Date,
    Timestamp,
    Coordinate,
}

impl ColumnType {
    pub fn named(name: &str) -> Result<ColumnType, String> {
        use ColumnType::*;
        let compact = name.to_lowercase().replace(' ', "");
        if let Some(arguments) = compact.strip_prefix("decimal") {
            let pair = arguments
                .strip_prefix('(')
                .and_then(|rest| rest.strip_suffix(')')?.split_once(','));
            return match pair.map(|(precision, scale)| (precision.parse::<u8>(), scale.parse::<u8>())) {
                Some((Ok(precision @ 1..=38), Ok(scale))) if scale <= precision => Ok(Decimal(precision, scale as i8)),
                _ => Err(
                    "write a decimal as \"decimal(p,s)\", in quotes inside {...}, with p from 1 to 38 and s up to p"
                        .into(),
                ),
            };
        }
        if let Some(ours) = [
            ("bigint", "long"),
            ("float", "double"),
            ("varchar", "string"),
        ]
        .iter()
        .find(|(sql, _)| *sql == compact)
        {
            return Err(format!("unknown type `{name}`; did you mean `{}`?", ours.1));
        }
        let plain = [
            String, Int, Long, Double, Boolean, Date, Timestamp, Coordinate,
        ];
        let names = plain
            .iter()
            .map(ColumnType::to_string)
            .chain(["decimal(p,s)".into()]);
        plain
            .into_iter()
            .find(|target| target.to_string() == compact)
            .ok_or_else(|| unknown("type", name, names))
    }

    pub fn is_temporal(self) -> bool {
        matches!(self, ColumnType::Date | ColumnType::Timestamp)
    }

    pub fn data_type(self, zone: Tz) -> DataType {
        match self {
            ColumnType::String => TEXT,
            ColumnType::Int => DataType::Int32,
            ColumnType::Long => DataType::Int64,
            ColumnType::Double | ColumnType::Coordinate => DataType::Float64,
            ColumnType::Decimal(precision, scale) => DataType::Decimal128(precision, scale),
            ColumnType::Boolean => DataType::Boolean,
            ColumnType::Date => DataType::Date32,
            ColumnType::Timestamp => {
                DataType::Timestamp(TimeUnit::Microsecond, Some(zone.name().into()))
            }
        }
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ColumnType::Decimal(precision, scale) => write!(f, "decimal({precision},{scale})"),
            other => f.write_str(&format!("{other:?}").to_lowercase()),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Typing {
    pub target: ColumnType,
    pub formats: Vec<String>,
    pub decimal_comma: bool,
    pub if_ambiguous: IfAmbiguous,
    pub if_nonexistent: IfNonexistent,
}

/// Each row that failed, in order, with its value and what is wrong with it.
pub type Failures = Vec<(usize, String)>;

/// Why a value failed; `None` says only that it is not of the type.
type Why = Option<&'static str>;

impl Typing {
    pub fn plain(target: ColumnType) -> Typing {
        let (if_ambiguous, if_nonexistent) = Default::default();
        Typing {
            target,
            formats: Vec::new(),
            decimal_comma: false,
            if_ambiguous,
            if_nonexistent,
        }
    }

    /// Whether a file's own evidence must settle the order of day and month.
    pub fn needs_day_order(&self) -> bool {
        self.target.is_temporal() && self.formats.is_empty()
    }

    /// Text must have been through [`clean_text`]. Failed rows are null in the result.
    pub fn apply(
        &self,
        values: &ArrayRef,
        zone: Tz,
        order: Option<DayOrder>,
    ) -> Result<(ArrayRef, Failures)> {
        let mut failed = Vec::new();
        let typed = match self.apply_to_typed(values, zone, &mut failed)? {
            Some(typed) => typed,
            None => self.apply_to_text(values, zone, order, &mut failed)?,
        };
        let mut failures = Vec::with_capacity(failed.len());
        for (row, why) in failed {
            let text = to_text(&values.slice(row, 1))?;
            failures.push((
                row,
                format!(
                    "{} {}",
                    shown(text.value(0)),
                    why.map_or_else(|| self.refusal(text.value(0)), str::to_string)
                ),
            ));
        }
        Ok((conform(&typed, &self.target.data_type(zone))?, failures))
    }

    fn refusal(&self, text: &str) -> String {
        let is_number = !self.target.is_temporal() && self.target != ColumnType::Boolean;
        let cure = match () {
            _ if !self.formats.is_empty() => format!(" (formats: {})", self.formats.join(", ")),
            _ if is_number
                && parse_double(text, self.decimal_comma).is_none()
                && parse_double(text, !self.decimal_comma).is_some() =>
            {
                " (see `decimal_comma`)".into()
            }
            _ if matches!(self.target, ColumnType::Decimal(..))
                && parse_double(text, self.decimal_comma).is_some() =>
            {
                " (too many digits)".into()
            }
            _ => String::new(),
        };
        format!("is not a valid {}{cure}", self.target)
    }

    /// The quick ways, for values that need no parsing.
    fn apply_to_typed(
        &self,
        values: &ArrayRef,
        zone: Tz,
        failed: &mut Vec<(usize, Why)>,
    ) -> Result<Option<ArrayRef>> {
        let from = values.data_type();
        let mut local = Zone::new(zone);
        let whole = |value: f64| {
            (value.abs() < 9.2e18 && value as i64 as f64 == value)
                .then_some(value as i64)
                .ok_or(None)
        };
        let narrow = |value: i64| {
            i32::try_from(value).map_err(|_| Some("is too large for an int; use long"))
        };
        Ok(Some(match (from, self.target) {
            (DataType::Null, _) => values.clone(),
            (DataType::Timestamp(_, zone_given), ColumnType::Date | ColumnType::Timestamp) => {
                let times = conform(
                    values,
                    &DataType::Timestamp(TimeUnit::Microsecond, zone_given.clone()),
                )?;
                let (times, is_instant) = (
                    times.as_primitive::<TimestampMicrosecondType>(),
                    zone_given.is_some(),
                );
                let is_shift = !is_instant && self.target == ColumnType::Timestamp;
                if let Some(offset) = is_shift
                    .then(|| local.shared_offset(times.values()))
                    .flatten()
                {
                    let instants = times.unary::<_, TimestampMicrosecondType>(|time| time - offset);
                    return Ok(Some(Arc::new(instants.with_timezone("UTC"))));
                }
                let moment = |time| {
                    if is_instant {
                        Moment::Instant(time)
                    } else {
                        Moment::WallClock(time)
                    }
                };
                self.moments(values, &mut local, failed, |row| {
                    Ok(Some(moment(times.value(row))))
                })
            }
            (DataType::Date32, ColumnType::Date) => {
                let days = values.as_primitive::<Date32Type>().values();
                let midnight = |row: usize| i64::from(days[row]).saturating_mul(DAY);
                self.moments(values, &mut local, failed, |row| {
                    Ok(Some(Moment::WallClock(midnight(row))))
                })
            }
            (DataType::Date32, ColumnType::Timestamp) => {
                let days = values.as_primitive::<Date32Type>().values();
                let mut starts = Zone::new(zone);
                self.moments(values, &mut local, failed, |row| {
                    Ok(Some(Moment::Instant(starts.day_start(days[row].into()))))
                })
            }
            (_, target) if *from == target.data_type(zone) && target != ColumnType::Coordinate => {
                values.clone()
            }
            (_, ColumnType::Double) if from.is_integer() || from.is_floating() => {
                conform(values, &DataType::Float64)?
            }
            (_, ColumnType::Long) if from.is_signed_integer() => conform(values, &DataType::Int64)?,
            (_, ColumnType::Int) if from.is_signed_integer() => {
                let longs = conform(values, &DataType::Int64)?;
                let longs = longs.as_primitive::<Int64Type>().values();
                if longs.iter().fold(0, |excess, long| {
                    excess | long.wrapping_sub(i32::MIN.into()) >> 32
                }) == 0
                {
                    let ints = longs.iter().map(|long| *long as i32).collect();
                    return Ok(Some(Arc::new(PrimitiveArray::<Int32Type>::new(
                        ints,
                        values.nulls().cloned(),
                    ))));
                }
                each::<Int32Type>(values, failed, |row| narrow(longs[row]).map(Some))
            }
            (DataType::Float64, ColumnType::Int | ColumnType::Long) => {
                let doubles = values.as_primitive::<Float64Type>().values();
                match self.target {
                    ColumnType::Int => each::<Int32Type>(values, failed, |row| {
                        narrow(whole(doubles[row])?).map(Some)
                    }),
                    _ => each::<Int64Type>(values, failed, |row| whole(doubles[row]).map(Some)),
                }
            }
            (DataType::Float64 | DataType::Float32, ColumnType::Decimal(precision, scale)) => {
                // Only the digits that the float really carries count: 0.1 + 0.2 is 0.30.
                let digits = if *from == DataType::Float64 { 14 } else { 6 };
                let doubles = conform(values, &DataType::Float64)?;
                let doubles = doubles.as_primitive::<Float64Type>().values();
                decimals(values, failed, precision, scale, |row| {
                    Ok(Some(
                        parse_scaled(&format!("{:.digits$e}", doubles[row]), scale, false)
                            .ok_or(None)?,
                    ))
                })
            }
            _ => return Ok(None),
        }))
    }

    fn apply_to_text(
        &self,
        values: &ArrayRef,
        zone: Tz,
        order: Option<DayOrder>,
        failed: &mut Vec<(usize, Why)>,
    ) -> Result<ArrayRef> {
        let texts = to_text(values)?;
        let comma = self.decimal_comma && values.data_type().is_string();
        Ok(match self.target {
            ColumnType::String => Arc::new(texts),
            ColumnType::Long => each::<Int64Type>(values, failed, |row| {
                parsed(&texts, row, |text| parse_long(text, comma))
            }),
            ColumnType::Int => each::<Int32Type>(values, failed, |row| {
                let long = parsed(&texts, row, |text| parse_long(text, comma))?;
                long.map(|long| {
                    i32::try_from(long).map_err(|_| Some("is too large for an int; use long"))
                })
                .transpose()
            }),
            ColumnType::Double => {
                let mut recent = Recent::new(&texts);
                each::<Float64Type>(values, failed, |row| {
                    recent.parsed(row, |text| parse_double(text, comma))
                })
            }
            ColumnType::Coordinate => each::<Float64Type>(values, failed, |row| {
                parsed(&texts, row, |text| parse_coordinate(text, comma))
            }),
            ColumnType::Decimal(precision, scale) => {
                decimals(values, failed, precision, scale, |row| {
                    parsed(&texts, row, |text| parse_scaled(text, scale, comma))
                })
            }
            ColumnType::Boolean => each::<Int8Type>(values, failed, |row| {
                parsed(&texts, row, |text| parse_flag(text).map(i8::from))
            }),
            ColumnType::Date | ColumnType::Timestamp => {
                let formats = self
                    .formats
                    .iter()
                    .map(|format| TimeFormat::new(format).map_err(Error::usage));
                let formats = formats.collect::<Result<Vec<_>>>()?;
                let parse = |text: &str| match formats.is_empty() {
                    true => Spelling::of(text).resolve(order),
                    false => formats
                        .iter()
                        .find_map(|format| format.parse(text, self.target == ColumnType::Date)),
                };
                let mut starts = Zone::new(zone);
                self.moments(values, &mut Zone::new(zone), failed, |row| {
                    // A date alone means the start of its day, even where the clocks skip midnight.
                    Ok(parsed(&texts, row, parse)?.map(|moment| match moment {
                        Moment::WallClock(time)
                            if time % DAY == 0
                                && Zone::is_in_calendar(time)
                                && !texts.value(row).contains(':') =>
                        {
                            Moment::Instant(starts.day_start(time / DAY))
                        }
                        other => other,
                    }))
                })
            }
        })
    }

    fn moments(
        &self,
        values: &ArrayRef,
        zone: &mut Zone,
        failed: &mut Vec<(usize, Why)>,
        mut moment_at: impl FnMut(usize) -> Result<Option<Moment>, Why>,
    ) -> ArrayRef {
        const OUTSIDE_CALENDAR: &str = "is outside the years 1 to 9999";
        let here = zone.name();
        let mut checked = |row| match moment_at(row)? {
            Some(Moment::WallClock(time)) if !Zone::is_in_calendar(time) => {
                Err(Some(OUTSIDE_CALENDAR))
            }
            // The last hours of 9999 in New York are in the year 10000 in UTC.
            Some(Moment::Instant(time))
                if !Zone::is_in_calendar(time)
                    && !Zone::is_in_calendar(Zone::new(here).wall_clock(time)) =>
            {
                Err(Some(OUTSIDE_CALENDAR))
            }
            moment => Ok(moment),
        };
        if self.target == ColumnType::Date {
            return each::<Date32Type>(values, failed, |row| {
                Ok(checked(row)?.map(|moment| match moment {
                    Moment::WallClock(time) => time.div_euclid(DAY) as i32,
                    Moment::Instant(time) => zone.wall_clock(time).div_euclid(DAY) as i32,
                }))
            });
        }
        let instants =
            each::<TimestampMicrosecondType>(values, failed, |row| match checked(row)? {
                Some(Moment::WallClock(time)) => zone
                    .instant(time, self.if_ambiguous, self.if_nonexistent)
                    .map(Some)
                    .map_err(Some),
                Some(Moment::Instant(time)) => Ok(Some(time)),
                None => Ok(None),
            });
        Arc::new(
            instants
                .as_primitive::<TimestampMicrosecondType>()
                .clone()
                .with_timezone("UTC"),
        )
    }
}

#[inline]
fn parsed<T>(
    texts: &StringViewArray,
    row: usize,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<Option<T>, Why> {
    match texts.value(row) {
        "" => Ok(None),
        text => parse(text).map(Some).ok_or(None),
    }
}

/// Remembers the numbers that were parsed last, as amounts repeat. Within one array, equal views are equal text.
struct Recent<'a> {
    texts: &'a StringViewArray,
    seen: Vec<(u128, f64)>,
}

impl<'a> Recent<'a> {
    const SLOTS: usize = 2048;

    fn new(texts: &'a StringViewArray) -> Self {
        Recent {
            texts,
            seen: vec![(u128::MAX, 0.0); Self::SLOTS],
        }
    }

    #[inline]
    fn parsed(
        &mut self,
        row: usize,
        parse: impl FnOnce(&str) -> Option<f64>,
    ) -> Result<Option<f64>, Why> {
        let view = self.texts.views()[row];
        let seen = &mut self.seen[slot_of_view(view, Self::SLOTS)];
        if seen.0 != view {
            let Some(number) = parsed(self.texts, row, parse)? else {
                return Ok(None);
            };
            *seen = (view, number);
        }
        Ok(Some(seen.1))
    }
}

/// Converts each value that is not null.
fn each<T: ArrowPrimitiveType>(
    values: &ArrayRef,
    failed: &mut Vec<(usize, Why)>,
    mut convert: impl FnMut(usize) -> Result<Option<T::Native>, Why>,
) -> ArrayRef {
    let mut converted = vec![T::Native::default(); values.len()];
    let (nulls, mut emptied) = (values.logical_nulls(), Vec::new());
    let runs: Vec<(usize, usize)> = nulls.as_ref().map_or_else(
        || vec![(0, values.len())],
        |nulls| nulls.valid_slices().collect(),
    );
    for (start, end) in runs {
        for (row, slot) in (start..end).zip(&mut converted[start..end]) {
            match convert(row) {
                Ok(Some(value)) => *slot = value,
                outcome => {
                    emptied.push(row);
                    failed.extend(outcome.err().map(|why| (row, why)));
                }
            }
        }
    }
    let emptied = (!emptied.is_empty()).then(|| {
        let mut is_valid = vec![true; values.len()];
        emptied.into_iter().for_each(|row| is_valid[row] = false);
        NullBuffer::from(is_valid)
    });
    Arc::new(PrimitiveArray::<T>::new(
        converted.into(),
        NullBuffer::union(nulls.as_ref(), emptied.as_ref()),
    ))
}

fn decimals(
    values: &ArrayRef,
    failed: &mut Vec<(usize, Why)>,
    precision: u8,
    scale: i8,
    scaled_at: impl Fn(usize) -> Result<Option<i128>, Why>,
) -> ArrayRef {
    let limit = 10_u128.pow(precision.into());
    let fitted = each::<Decimal128Type>(values, failed, |row| match scaled_at(row)? {
        Some(value) if value.unsigned_abs() >= limit => Err(None),
        value => Ok(value),
    });
    Arc::new(
        fitted
            .as_primitive::<Decimal128Type>()
            .clone()
            .with_data_type(DataType::Decimal128(precision, scale)),
    )
}

/// Reads bytes as the UTF-8 text that Impala and old Hive store that way. Failed rows are null in the result.
pub fn decode_bytes(bytes: &ArrayRef) -> Result<(ArrayRef, Failures)> {
    let texts = arrow::compute::cast(bytes, &DataType::Utf8)?;
    let mut failures = Vec::new();
    for row in (0..bytes.len()).filter(|row| texts.is_null(*row) && bytes.is_valid(*row)) {
        let hex = shown(to_text(&bytes.slice(row, 1))?.value(0));
        failures.push((
            row,
            format!(
                "{hex} (in hex) is not UTF-8 text; `sql: encode(COLUMN, 'hex')` keeps any bytes"
            ),
        ));
    }
    Ok((conform(&texts, &TEXT)?, failures))
}

/// Trims text, and turns the other spellings of null into null. Numbers match those spellings by value.
pub fn clean_text(values: &ArrayRef, nulls: &[String]) -> Result<ArrayRef> {
    let null_numbers: Vec<f64> = nulls
        .iter()
        .filter_map(|spelling| spelling.parse().ok())
        .collect();
    if values.data_type().is_numeric() && !null_numbers.is_empty() {
        let doubles = conform(values, &DataType::Float64)?;
        let is_null = |value: f64| {
            null_numbers
                .iter()
                .any(|null| *null == value || (null.is_nan() && value.is_nan()))
        };
        return Ok(arrow::compute::nullif(
            values,
            &BooleanArray::from_unary(doubles.as_primitive::<Float64Type>(), is_null),
        )?);
    }
    if !values.data_type().is_string() {
        return Ok(values.clone());
    }
    let mut texts = to_text(values)?;
    let may_be_padded =
        |bytes: &[u8]| matches!(bytes, [..=b' ' | 0x80.., ..] | [.., ..=b' ' | 0x80..]);
    if texts.bytes_iter().any(may_be_padded) {
        texts = texts.iter().map(|text| text.map(str::trim)).collect();
    }
    if nulls.is_empty() {
        return Ok(Arc::new(texts));
    }
    // pandas writes -999 as -999.0.
    let spells = |text: &str, null: &str| match text.strip_prefix(null) {
        Some("") => true,
        Some(rest) => rest.trim_end_matches('0') == "." && null.parse::<i64>().is_ok(),
        None => false,
    };
    let is_null = BooleanBuffer::collect_bool(texts.len(), |row| {
        nulls.iter().any(|null| spells(texts.value(row), null))
    });
    Ok(arrow::compute::nullif(
        &texts,
        &BooleanArray::new(is_null, None),
    )?)
}
