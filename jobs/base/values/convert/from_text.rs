//! The conversions that parse each value's text.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringViewArray};
use arrow::datatypes::{Float64Type, Int8Type, Int32Type, Int64Type};
use chrono::Datelike;
use chrono_tz::Tz;

use super::moments::convert_moments;
use super::rows::{
    ConvertedColumn, RowResult, ValueFault, convert_rows, convert_to_decimals, long_to_int,
};
use super::typing::Typing;
use crate::base::error::{Error, Result};
use crate::base::values::column_type::ColumnType;
use crate::base::values::numbers::{
    parse_coordinate, parse_double, parse_flag, parse_long, parse_scaled, without_symbol,
};
use crate::base::values::slots::slot_of_view;
use crate::base::values::spelling::to_text;
use crate::base::values::times::{DayOrder, Moment, TimeFormat, TimeSpelling};
use crate::base::values::zone::{DAY, Zone};

pub fn convert(
    typing: &Typing,
    values: &ArrayRef,
    zone: Tz,
    order: Option<DayOrder>,
) -> Result<ConvertedColumn> {
    let mut texts = to_text(values)?;
    if !typing.symbols.is_empty() {
        texts = texts
            .iter()
            .map(|text| Some(without_symbol(text?, &typing.symbols)))
            .collect();
    }
    // Where we have spelled the values ourselves, they have a decimal point.
    let comma = typing.decimal_comma && values.data_type().is_string();

    Ok(match typing.target {
        ColumnType::String => ConvertedColumn::faultless(Arc::new(texts)),
        ColumnType::Long => convert_rows::<Int64Type>(values, |row| {
            parse_row(&texts, row, |text| parse_long(text, comma))
        }),
        ColumnType::Int => convert_rows::<Int32Type>(values, |row| {
            let long = parse_row(&texts, row, |text| parse_long(text, comma))?;
            long.map(long_to_int).transpose()
        }),
        ColumnType::Double => {
            let mut cache = DoubleCache::new(&texts);
            convert_rows::<Float64Type>(values, |row| {
                cache.parse_row(row, |text| parse_double(text, comma))
            })
        }
        ColumnType::Coordinate => convert_rows::<Float64Type>(values, |row| {
            parse_row(&texts, row, |text| parse_coordinate(text, comma))
        }),
        ColumnType::Decimal(precision, scale) => {
            convert_to_decimals(values, precision, scale, |row| {
                parse_row(&texts, row, |text| parse_scaled(text, scale, comma))
            })
        }
        // Booleans are no primitive type in Arrow. The caller's last cast packs these into bits.
        ColumnType::Boolean => convert_rows::<Int8Type>(values, |row| {
            parse_row(&texts, row, |text| parse_flag(text).map(i8::from))
        }),
        ColumnType::Date | ColumnType::Timestamp => {
            parse_times(typing, values, &texts, zone, order)?
        }
    })
}

/// Empty text is null.
#[inline]
fn parse_row<T>(
    texts: &StringViewArray,
    row: usize,
    parse: impl FnOnce(&str) -> Option<T>,
) -> RowResult<T> {
    match texts.value(row) {
        "" => Ok(None),
        text => parse(text).map(Some).ok_or(ValueFault::NotOfType),
    }
}

fn parse_times(
    typing: &Typing,
    values: &ArrayRef,
    texts: &StringViewArray,
    zone: Tz,
    order: Option<DayOrder>,
) -> Result<ConvertedColumn> {
    let formats = typing.formats.iter().map(|format| TimeFormat::new(format));
    let formats: Vec<TimeFormat> = formats.collect::<Result<_, _>>().map_err(Error::usage)?;
    let wants_date = typing.target == ColumnType::Date;
    let parse = |text: &str| {
        let moment = parse_time(text, &formats, order, wants_date)?;
        typing
            .years_from
            .map_or(Some(moment), |first| in_century(moment, text, first))
    };

    let mut day_starts = Zone::new(zone);
    Ok(convert_moments(typing, values, Zone::new(zone), |row| {
        match parse_row(texts, row, parse)? {
            // A date alone means the start of its day, even where the clocks skip midnight.
            Some(Moment::WallClock(time))
                if is_midnight(time) && !texts.value(row).contains(':') =>
            {
                Ok(Some(Moment::Instant(day_starts.day_start(time / DAY))))
            }
            moment => Ok(moment),
        }
    }))
}

#[inline]
fn parse_time(
    text: &str,
    formats: &[TimeFormat],
    order: Option<DayOrder>,
    wants_date: bool,
) -> Option<Moment> {
    if formats.is_empty() {
        return TimeSpelling::of(text).resolve(order);
    }
    formats
        .iter()
        .find_map(|format| format.parse(text, wants_date))
}

/// Moves a time whose year was written in two digits into the hundred years from `first`.
fn in_century(moment: Moment, text: &str, first: i32) -> Option<Moment> {
    let (Moment::WallClock(time) | Moment::Instant(time)) = moment;
    let civil = Zone::civil(time);

    // An offset may have moved it into the year before or after the one that was written.
    let is_written = |year: i32| text.contains(&year.to_string());
    let is_near_written = matches!(moment, Moment::Instant(_))
        && (is_written(civil.year() - 1) || is_written(civil.year() + 1));
    if is_written(civil.year()) || is_near_written {
        return Some(moment);
    }

    let moved = civil.with_year(first + (civil.year() - first).rem_euclid(100))?;
    let time = moved.and_utc().timestamp_micros();
    Some(match moment {
        Moment::WallClock(_) => Moment::WallClock(time),
        Moment::Instant(_) => Moment::Instant(time),
    })
}

/// Of a day in the calendar.
#[inline]
fn is_midnight(wall_clock: i64) -> bool {
    wall_clock % DAY == 0 && Zone::is_in_calendar(wall_clock)
}

/// Remembers the numbers that were parsed last, as amounts repeat. Within one array, equal views
/// are equal text.
struct DoubleCache<'a> {
    texts: &'a StringViewArray,
    /// A view and its number.
    slots: Vec<(u128, f64)>,
}

impl<'a> DoubleCache<'a> {
    const SLOTS: usize = 2048;
    const NO_VIEW: u128 = u128::MAX;

    fn new(texts: &'a StringViewArray) -> Self {
        DoubleCache {
            texts,
            slots: vec![(Self::NO_VIEW, 0.0); Self::SLOTS],
        }
    }

    #[inline]
    fn parse_row(&mut self, row: usize, parse: impl FnOnce(&str) -> Option<f64>) -> RowResult<f64> {
        let view = self.texts.views()[row];
        let (cached_view, cached_number) = &mut self.slots[slot_of_view(view, Self::SLOTS)];
        if *cached_view != view {
            let Some(number) = parse_row(self.texts, row, parse)? else {
                return Ok(None);
            };
            *cached_view = view;
            *cached_number = number;
        }
        Ok(Some(*cached_number))
    }
}
