//! Reads a time by a Java pattern.

use chrono::{Datelike, Month, NaiveDate, NaiveTime};
use chrono_tz::Tz;

use super::java_pattern::{OffsetForm, Token, Unit, Width};
use super::moment::Moment;
use crate::base::values::zone::{SECOND, Zone};

/// The text that is left, and what has been read before it.
#[derive(Clone, Copy, Default)]
struct Reading<'a> {
    rest: &'a str,
    year: Option<u32>,
    month: Option<u32>,
    day: Option<u32>,
    day_of_year: Option<u32>,
    hour: Option<u32>,
    hour_of_half_day: Option<u32>,
    is_pm: Option<bool>,
    minute: u32,
    second: u32,
    microsecond: u32,
    /// In seconds.
    offset: Option<i64>,
    zone: Option<Tz>,
}

pub fn read(text: &str, tokens: &[Token]) -> Option<Moment> {
    let mut reading = Reading {
        rest: text,
        ..Reading::default()
    };
    reading.read_all(tokens)?;
    if !reading.rest.is_empty() {
        return None;
    }

    let clock = reading
        .date()?
        .and_time(reading.time_of_day()?)
        .and_utc()
        .timestamp_micros();
    Some(match (reading.offset, reading.zone) {
        (None, Some(zone)) => Moment::Instant(Zone::new(zone).nearest_instant(clock)),
        (offset, _) => Moment::from_clock(clock, offset.map(|seconds| seconds * SECOND)),
    })
}

/// In `yyyyMMdd`, the year must leave four digits for the fields after it.
fn digits_reserved(later: &[Token]) -> usize {
    let fixed_width = |token: &Token| match token {
        Token::Number(_, Width { least, most }) if least == most => Some(*least),
        _ => None,
    };
    later.iter().map_while(fixed_width).sum()
}

impl Reading<'_> {
    fn read_all(&mut self, tokens: &[Token]) -> Option<()> {
        for (index, token) in tokens.iter().enumerate() {
            match token {
                Token::Literal(character) => self.skip(character.encode_utf8(&mut [0; 4]))?,
                Token::Number(unit, width) => {
                    let available = self
                        .digits()
                        .saturating_sub(digits_reserved(&tokens[index + 1..]));
                    let number = self.take_number(available.clamp(width.least, width.most))?;
                    self.set(*unit, number)?;
                }
                Token::MonthName { is_full } => self.month = Some(self.take_month(*is_full)?),
                Token::Fraction(most) => {
                    let digits = self.digits().clamp(1, *most);
                    let nanoseconds = self.take_number(digits)? * 10_u32.pow(9 - digits as u32);
                    self.microsecond = nanoseconds / 1000;
                }
                Token::HalfDay if self.skip("PM").is_some() => self.is_pm = Some(true),
                Token::HalfDay => self.is_pm = Some(self.skip("AM").map(|()| false)?),
                Token::Offset(form) => self.offset = Some(self.take_offset(*form)?),
                Token::ZoneId => self.take_zone()?,
                Token::Optional(inner) => {
                    let mut trial = *self;
                    if trial.read_all(inner).is_some() {
                        *self = trial;
                    }
                }
            }
        }
        Some(())
    }

    /// In either case.
    fn skip(&mut self, word: &str) -> Option<()> {
        let (start, rest) = self.rest.split_at_checked(word.len())?;
        start.eq_ignore_ascii_case(word).then(|| self.rest = rest)
    }

    fn digits(&self) -> usize {
        self.rest.bytes().take_while(u8::is_ascii_digit).count()
    }

    fn take_number(&mut self, digits: usize) -> Option<u32> {
        if self.digits() < digits {
            return None;
        }
        let (number, rest) = self.rest.split_at(digits);
        self.rest = rest;
        number.parse().ok()
    }

    fn take_month(&mut self, is_full: bool) -> Option<u32> {
        let months = (1..=12_u8).filter_map(|number| Month::try_from(number).ok());
        let mut names = months.map(|month| {
            if is_full {
                month.name()
            } else {
                &month.name()[..3]
            }
        });
        names
            .position(|name| self.skip(name).is_some())
            .map(|index| index as u32 + 1)
    }

    fn take_offset(&mut self, form: OffsetForm) -> Option<i64> {
        if form.takes_z && self.skip("Z").is_some() {
            return Some(0);
        }
        let sign = self
            .skip("+")
            .map(|()| 1)
            .or_else(|| self.skip("-").map(|()| -1))?;
        let hours = self.take_number(2)?;
        if form.has_colon {
            self.skip(":")?;
        }
        let minutes = self.take_number(2).or((!form.needs_minutes).then_some(0))?;
        let total = hours * 60 + minutes;
        (minutes < 60 && total <= 18 * 60).then_some(sign * 60 * i64::from(total))
    }

    fn take_zone(&mut self) -> Option<()> {
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || "/_+-".contains(c);
        let (name, rest) = self.rest.split_at(
            self.rest
                .find(|c| !is_in_name(c))
                .unwrap_or(self.rest.len()),
        );
        if let Ok(zone) = name.parse() {
            self.zone = Some(zone);
            self.rest = rest;
            return Some(());
        }
        let form = OffsetForm {
            takes_z: true,
            has_colon: true,
            needs_minutes: true,
        };
        self.offset = Some(self.take_offset(form)?);
        Some(())
    }

    fn set(&mut self, unit: Unit, number: u32) -> Option<()> {
        let on_dial = |hours: u32| (1..=hours).contains(&number).then_some(number % hours);
        match unit {
            Unit::Year => self.year = Some(number),
            Unit::ShortYear => self.year = Some(2000 + number),
            Unit::Month => self.month = Some(number),
            Unit::Day => self.day = Some(number),
            Unit::DayOfYear => self.day_of_year = Some(number),
            Unit::Hour => self.hour = Some(number),
            Unit::ClockHour => self.hour = Some(on_dial(24)?),
            Unit::HourOfHalfDay => self.hour_of_half_day = Some((number < 12).then_some(number)?),
            Unit::ClockHourOfHalfDay => self.hour_of_half_day = Some(on_dial(12)?),
            Unit::Minute => self.minute = number,
            Unit::Second => self.second = number,
        }
        Some(())
    }

    /// `None` where the fields disagree.
    fn date(&self) -> Option<NaiveDate> {
        let year = i32::try_from(self.year.unwrap_or(1970))
            .ok()
            .filter(|year| *year <= 9999)?;
        let Some(day_of_year) = self.day_of_year else {
            return NaiveDate::from_ymd_opt(year, self.month.unwrap_or(1), self.day.unwrap_or(1));
        };
        NaiveDate::from_yo_opt(year, day_of_year).filter(|date| {
            self.month.is_none_or(|month| month == date.month())
                && self.day.is_none_or(|day| day == date.day())
        })
    }

    fn time_of_day(&self) -> Option<NaiveTime> {
        let of_half_day =
            self.hour_of_half_day.unwrap_or(0) + 12 * u32::from(self.is_pm == Some(true));
        let hour = self.hour.unwrap_or(of_half_day);
        if self.is_pm.is_some_and(|is_pm| is_pm != (hour >= 12)) {
            return None;
        }
        NaiveTime::from_hms_micro_opt(hour, self.minute, self.second, self.microsecond)
    }
}
