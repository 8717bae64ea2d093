//! Takes the pieces of a date or a time off the front of a text.

use super::moment::Moment;
use crate::base::values::zone::SECOND;

pub struct TimeCursor<'a> {
    rest: &'a [u8],
}

impl<'a> TimeCursor<'a> {
    #[inline]
    pub fn new(text: &'a str) -> Self {
        TimeCursor {
            rest: text.as_bytes(),
        }
    }

    #[inline]
    pub fn eat(&mut self, any_of: &[u8]) -> Option<u8> {
        let (first, rest) = self.rest.split_first()?;
        if !any_of.contains(first) {
            return None;
        }
        self.rest = rest;
        Some(*first)
    }

    #[inline]
    pub fn skip(&mut self, any_of: &[u8]) {
        while self.eat(any_of).is_some() {}
    }

    #[inline]
    fn eat_word(&mut self, word: &str) -> bool {
        match self.rest.split_at_checked(word.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(word.as_bytes()) => {
                self.rest = rest;
                true
            }
            _ => false,
        }
    }

    /// Takes up to `most` digits, and needs at least `least`.
    #[inline]
    pub fn number(&mut self, least: usize, most: usize) -> Option<u32> {
        let candidates = self.rest.iter().take(most);
        let length = candidates.take_while(|byte| byte.is_ascii_digit()).count();
        if length < least {
            return None;
        }

        let (digits, rest) = self.rest.split_at_checked(length)?;
        self.rest = rest;
        let append = |number: u32, digit: &u8| number * 10 + u32::from(digit - b'0');
        Some(digits.iter().fold(0, append))
    }

    /// The position, from 1, of the name that stands here in full or cut to three letters.
    #[inline]
    pub fn name(&mut self, names: &[&str]) -> Option<u32> {
        let index = names
            .iter()
            .position(|name| self.eat_word(name) || self.eat_word(&name[..3]))?;
        Some(index as u32 + 1)
    }

    /// Two digits are a year from 1969 to 2068, as in POSIX.
    #[inline]
    pub fn year(&mut self) -> Option<u32> {
        if let Some(year) = self.number(4, 4) {
            return Some(year);
        }
        let year = self.number(2, 2)?;
        let century = if year < 69 { 2000 } else { 1900 };
        Some(century + year)
    }

    /// Reads all that is left as a time of day, with or without an offset.
    #[inline]
    pub fn time_of_day(&mut self) -> Option<Moment> {
        if self.rest.is_empty() {
            return Some(Moment::WallClock(0));
        }
        self.eat(b" Tt:,")?;
        self.skip(b" ");

        let mut hour = self.number(1, 2)?;
        let has_colons = self.eat(b":").is_some();
        let minute = self.number(2, 2)?;
        // Only a time with colons may leave out its seconds.
        let has_seconds = !has_colons || self.eat(b":").is_some();
        let second = if has_seconds { self.number(2, 2)? } else { 0 };
        let micros = self.fraction_of_second()?;

        let mut offset = None;
        if !self.rest.is_empty() {
            self.skip(b" ");
            hour = self.hour_after_am_or_pm(hour)?;
            if self.eat_word("z") || self.eat_word("utc") || self.eat_word("gmt") {
                offset = Some(0);
            }
            if let Some(sign) = self.eat(b"+-") {
                let size = self.unsigned_offset()?;
                offset = Some(if sign == b'-' { -size } else { size });
            }
        }

        if !self.rest.is_empty() {
            return None;
        }
        let time = since_midnight(hour, minute, second)? + micros;
        Some(Moment::from_clock(time, offset))
    }

    /// In microseconds, and zero if none is written. Digits past the sixth are dropped.
    #[inline]
    fn fraction_of_second(&mut self) -> Option<i64> {
        if self.eat(b".,").is_none() {
            return Some(0);
        }
        let length_before = self.rest.len();
        let fraction = self.number(1, 6)?;
        let digits = (length_before - self.rest.len()) as u32;
        self.skip(b"0123456789");
        Some(i64::from(fraction) * 10_i64.pow(6 - digits))
    }

    /// The hour on the 24-hour clock, which it is already if neither word stands here.
    #[inline]
    fn hour_after_am_or_pm(&mut self, hour: u32) -> Option<u32> {
        let first_hour = if self.eat_word("am") {
            0
        } else if self.eat_word("pm") {
            12
        } else {
            return Some(hour);
        };
        self.skip(b" ");
        (1..=12).contains(&hour).then_some(first_hour + hour % 12)
    }

    /// `05`, `0530` or `05:30`, in microseconds.
    #[inline]
    fn unsigned_offset(&mut self) -> Option<i64> {
        let hours = self.number(2, 2)?;
        let has_minutes = self.eat(b":").is_some() || !self.rest.is_empty();
        let minutes = if has_minutes { self.number(2, 2)? } else { 0 };

        let is_valid = hours <= 18 && minutes < 60;
        is_valid.then_some(i64::from(hours * 3600 + minutes * 60) * SECOND)
    }
}

/// In microseconds, if a clock can show this time.
#[inline]
pub fn since_midnight(hour: u32, minute: u32, second: u32) -> Option<i64> {
    let is_valid = hour < 24 && minute < 60 && second < 60;
    is_valid.then(|| i64::from(hour * 3600 + minute * 60 + second) * SECOND)
}
