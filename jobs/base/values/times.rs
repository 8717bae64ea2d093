//! Dates and times as people write them.
//!
//! Day and month are never guessed row by row. `03/04/2024` is read only when a format, or the
//! rest of its file, settles the order.

use chrono::NaiveDate;
use chrono::format::{Item, Parsed, StrftimeItems};
use serde::{Deserialize, Serialize};

use super::zone::{DAY, SECOND};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Moment {
    WallClock(i64),
    Instant(i64),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum DayOrder {
    DayFirst,
    MonthFirst,
}

pub enum TimeFormat {
    Iso,
    /// Any of the common spellings, read in this order.
    Ordered(DayOrder),
    /// Days since 1960 for a date, seconds for a timestamp.
    Sas,
    /// Microseconds in one unit.
    Epoch(i64),
    Pattern(Vec<Item<'static>>),
}

impl TimeFormat {
    pub fn new(format: &str) -> Result<TimeFormat, String> {
        match format {
            "iso" => Ok(TimeFormat::Iso),
            "day_first" => Ok(TimeFormat::Ordered(DayOrder::DayFirst)),
            "month_first" => Ok(TimeFormat::Ordered(DayOrder::MonthFirst)),
            "sas" => Ok(TimeFormat::Sas),
            "epoch_s" => Ok(TimeFormat::Epoch(SECOND)),
            "epoch_ms" => Ok(TimeFormat::Epoch(1_000)),
            _ => {
                // Python's `.%f` is a fraction of a second; chrono's counts nanoseconds.
                let items = StrftimeItems::new(&format.replace(".%f", "%.f")).parse_to_owned();
                items.ok().filter(|_| format.contains('%')).map(TimeFormat::Pattern).ok_or_else(|| {
                    format!("`{format}` is not a format; use iso, day_first, month_first, sas, epoch_s, epoch_ms or a pattern such as %d/%m/%Y %H:%M")
                })
            }
        }
    }

    pub fn parse(&self, text: &str, wants_date: bool) -> Option<Moment> {
        let counted = |unit: i64| {
            let exact = text
                .parse::<i64>()
                .ok()
                .and_then(|count| count.checked_mul(unit));
            exact.or_else(|| {
                Some(text.parse::<f64>().ok()? * unit as f64)
                    .filter(|time| time.abs() < 1e18)
                    .map(|time| time.round() as i64)
            })
        };
        match self {
            TimeFormat::Iso => parse_iso(text),
            TimeFormat::Ordered(order) => Spelling::of(text).resolve(Some(*order)),
            TimeFormat::Sas => Some(Moment::WallClock(
                counted(if wants_date { DAY } else { SECOND })?.checked_sub(3_653 * DAY)?,
            )),
            TimeFormat::Epoch(unit) => counted(*unit).map(Moment::Instant),
            TimeFormat::Pattern(items) => parse_pattern(text, items),
        }
    }
}

fn parse_pattern(text: &str, items: &[Item<'static>]) -> Option<Moment> {
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text, items.iter()).ok()?;
    if let Some(seconds) = parsed.timestamp() {
        return seconds.checked_mul(SECOND).map(Moment::Instant);
    }
    // `%Y` would take the 24 of 1/2/24 for the year 24.
    if parsed.year().is_some_and(|year| year < 100) && !text.contains("00") {
        return None;
    }
    // The setters refuse to change what was parsed, so these only fill gaps.
    let date = parsed.to_naive_date().or_else(|_| {
        let _ = (parsed.set_month(1), parsed.set_day(1));
        parsed.to_naive_date()
    });
    if parsed.hour_mod_12().is_none() {
        parsed.set_hour(0).ok()?;
    }
    let _ = parsed.set_minute(0);
    let time = date
        .ok()?
        .and_time(parsed.to_naive_time().ok()?)
        .and_utc()
        .timestamp_micros();
    Some(parsed.offset().map_or(Moment::WallClock(time), |offset| {
        Moment::Instant(time - i64::from(offset) * SECOND)
    }))
}

/// What a text says with no format given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Spelling {
    Certain(Moment),
    /// Two numbers before the year, read both ways.
    Either {
        day_first: Option<Moment>,
        month_first: Option<Moment>,
    },
    Unreadable,
}

impl Spelling {
    #[inline]
    pub fn of(text: &str) -> Spelling {
        parse_iso(text)
            .map(Spelling::Certain)
            .or_else(|| parse_spelled(text))
            .unwrap_or(Spelling::Unreadable)
    }

    #[inline]
    pub fn resolve(self, order: Option<DayOrder>) -> Option<Moment> {
        match (self, order) {
            (Spelling::Certain(moment), _) => Some(moment),
            (Spelling::Either { day_first, .. }, Some(DayOrder::DayFirst)) => day_first,
            (Spelling::Either { month_first, .. }, Some(DayOrder::MonthFirst)) => month_first,
            (
                Spelling::Either {
                    day_first,
                    month_first,
                },
                None,
            ) if day_first == month_first => day_first,
            _ => None,
        }
    }
}

/// One example of each kind of value in a file's column, with its row.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct OrderEvidence {
    day_first: Option<(i64, String)>,
    month_first: Option<(i64, String)>,
    either: Option<(i64, String)>,
}

impl OrderEvidence {
    pub fn observe(&mut self, spelling: Spelling, row: i64, text: &str) {
        let Spelling::Either {
            day_first,
            month_first,
        } = spelling
        else {
            return;
        };
        // 31/01/24 may also be the 24th of January 2031, so it settles nothing.
        let may_start_with_year = text
            .split(['/', '-', ' '])
            .nth(2)
            .is_some_and(|year| year.len() == 2);
        let example = match (day_first, month_first) {
            _ if day_first == month_first => return,
            (Some(_), None) if !may_start_with_year => &mut self.day_first,
            (None, Some(_)) => &mut self.month_first,
            _ => &mut self.either,
        };
        if example.as_ref().is_none_or(|(first, _)| row < *first) {
            *example = Some((row, text.into()));
        }
    }

    pub fn merge(&mut self, other: OrderEvidence) {
        for (own, theirs) in [
            (&mut self.day_first, other.day_first),
            (&mut self.month_first, other.month_first),
            (&mut self.either, other.either),
        ] {
            *own = own.take().into_iter().chain(theirs).min();
        }
    }

    /// The order that the whole file shows; the error says why it shows none.
    pub fn order(&self) -> Result<Option<DayOrder>, String> {
        match (&self.day_first, &self.month_first, &self.either) {
            (Some((row, day_first)), Some((other_row, month_first)), _) => Err(format!(
                "'{day_first}' (row {row}) has the day first, and '{month_first}' (row {other_row}) the month"
            )),
            (Some(_), ..) => Ok(Some(DayOrder::DayFirst)),
            (_, Some(_), _) => Ok(Some(DayOrder::MonthFirst)),
            (.., Some((row, text))) => Err(format!(
                "nothing in the file shows whether '{text}' (row {row}) has the day or the month first"
            )),
            _ => Ok(None),
        }
    }
}

struct Cursor<'a>(&'a [u8]);

impl Cursor<'_> {
    #[inline]
    fn eat(&mut self, any_of: &[u8]) -> Option<u8> {
        let (first, rest) = self
            .0
            .split_first()
            .filter(|(first, _)| any_of.contains(first))?;
        self.0 = rest;
        Some(*first)
    }

    fn skip(&mut self, any_of: &[u8]) {
        while self.eat(any_of).is_some() {}
    }

    fn eat_word(&mut self, word: &str) -> bool {
        let found = self
            .0
            .get(..word.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()));
        self.0 = &self.0[if found { word.len() } else { 0 }..];
        found
    }

    /// Takes up to `most` digits, and needs at least `least`.
    #[inline]
    fn number(&mut self, least: usize, most: usize) -> Option<u32> {
        let length = self
            .0
            .iter()
            .take(most)
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        let (digits, rest) = self
            .0
            .split_at_checked(length)
            .filter(|_| length >= least)?;
        self.0 = rest;
        Some(
            digits
                .iter()
                .fold(0, |number, digit| number * 10 + u32::from(digit - b'0')),
        )
    }

    /// The position, from 1, of the name that stands here in full or cut to three letters.
    fn name(&mut self, names: &[&str]) -> Option<u32> {
        names
            .iter()
            .position(|name| self.eat_word(name) || self.eat_word(&name[..3]))
            .map(|index| index as u32 + 1)
    }

    fn year(&mut self) -> Option<u32> {
        self.number(4, 4).or_else(|| {
            self.number(2, 2)
                .map(|year| year + if year < 69 { 2000 } else { 1900 })
        })
    }

    /// Reads all that is left as a time of day, with or without an offset.
    #[inline]
    fn time_of_day(&mut self) -> Option<Moment> {
        if self.0.is_empty() {
            return Some(Moment::WallClock(0));
        }
        self.eat(b" Tt:,")?;
        self.skip(b" ");
        let mut hour = self.number(1, 2)?;
        let has_colons = self.eat(b":").is_some();
        let minute = self.number(2, 2)?;
        let second = if has_colons && self.eat(b":").is_none() {
            0
        } else {
            self.number(2, 2)?
        };
        let mut micros = 0;
        if self.eat(b".,").is_some() {
            let before = self.0.len();
            micros = i64::from(self.number(1, 6)?) * 10_i64.pow(6 - (before - self.0.len()) as u32);
            self.skip(b"0123456789");
        }
        let mut offset = None;
        if !self.0.is_empty() {
            self.skip(b" ");
            if let Some(half) = ["am", "pm"].iter().position(|word| self.eat_word(word)) {
                hour = (1..=12)
                    .contains(&hour)
                    .then_some(hour % 12 + 12 * half as u32)?;
                self.skip(b" ");
            }
            offset = ["z", "utc", "gmt"]
                .iter()
                .any(|word| self.eat_word(word))
                .then_some(0);
            if let Some(sign) = self.eat(b"+-") {
                let hours = self.number(2, 2).filter(|hours| *hours <= 18)?;
                let minutes = if self.eat(b":").is_some() || !self.0.is_empty() {
                    self.number(2, 2).filter(|minutes| *minutes < 60)?
                } else {
                    0
                };
                offset = Some(
                    i64::from(hours * 3600 + minutes * 60)
                        * if sign == b'-' { -SECOND } else { SECOND },
                );
            }
        }
        let time = i64::from(hour * 3600 + minute * 60 + second) * SECOND + micros;
        let is_valid = self.0.is_empty() && hour < 24 && minute < 60 && second < 60;
        is_valid.then_some(offset.map_or(Moment::WallClock(time), |offset| {
            Moment::Instant(time - offset)
        }))
    }
}

#[inline]
fn on_date(year: u32, month: u32, day: u32, time: Moment) -> Option<Moment> {
    let midnight =
        i64::from(NaiveDate::from_ymd_opt(year as i32, month, day)?.to_epoch_days()) * DAY;
    Some(match time {
        Moment::WallClock(time) => Moment::WallClock(midnight + time),
        Moment::Instant(time) => Moment::Instant(midnight + time),
    })
}

/// Year first: `2024-03-10 02:30`, `2024/3/10`, `20240310T023000Z`.
#[inline]
fn parse_iso(text: &str) -> Option<Moment> {
    // By far the most common spelling.
    if let [
        c,
        d,
        y,
        z,
        b'-',
        m,
        n,
        b'-',
        e,
        f,
        b' ' | b'T',
        h,
        i,
        b':',
        j,
        k,
        b':',
        s,
        t,
    ] = *text.as_bytes()
    {
        let digits = [c, d, y, z, m, n, e, f, h, i, j, k, s, t]
            .map(|digit| u32::from(digit.wrapping_sub(b'0')));
        let [century, year, month, day, hour, minute, second] =
            std::array::from_fn(|pair| digits[2 * pair] * 10 + digits[2 * pair + 1]);
        if digits.iter().fold(true, |all, digit| all & (*digit < 10))
            && hour < 24
            && minute < 60
            && second < 60
        {
            let time = i64::from(hour * 3600 + minute * 60 + second) * SECOND;
            return on_date(century * 100 + year, month, day, Moment::WallClock(time));
        }
    }
    let mut cursor = Cursor(text.as_bytes());
    let year = cursor.number(4, 4)?;
    let (month, day) = match cursor.eat(b"-/.") {
        Some(separator) => (
            cursor.number(1, 2)?,
            cursor.eat(&[separator]).and_then(|_| cursor.number(1, 2))?,
        ),
        None => (cursor.number(2, 2)?, cursor.number(2, 2)?),
    };
    on_date(year, month, day, cursor.time_of_day()?)
}

/// Year last: `10/03/2024`, `10 Mar 2024`, `10MAR24`, `Sunday, March 10, 2024`.
fn parse_spelled(text: &str) -> Option<Spelling> {
    const MONTHS: [&str; 12] = [
        "january",
        "february",
        "march",
        "april",
        "may",
        "june",
        "july",
        "august",
        "september",
        "october",
        "november",
        "december",
    ];
    const GAPS: &[u8] = b" -/.,";
    let mut cursor = Cursor(text.as_bytes());
    if cursor
        .name(&[
            "monday",
            "tuesday",
            "wednesday",
            "thursday",
            "friday",
            "saturday",
            "sunday",
        ])
        .is_some()
    {
        cursor.skip(GAPS);
    }
    let (month, day) = if let Some(month) = cursor.name(&MONTHS) {
        cursor.skip(GAPS);
        let day = cursor.number(1, 2)?;
        cursor.eat(GAPS)?;
        (month, day)
    } else {
        let first = cursor.number(1, 2)?;
        let separator = cursor.eat(b"-/.");
        if let Some((separator, second)) =
            separator.and_then(|separator| Some((separator, cursor.number(1, 2)?)))
        {
            cursor.eat(&[separator])?;
            let (year, time) = (cursor.year()?, cursor.time_of_day()?);
            let (day_first, month_first) = (
                on_date(year, second, first, time),
                on_date(year, first, second, time),
            );
            return day_first.or(month_first).map(|_| Spelling::Either {
                day_first,
                month_first,
            });
        }
        cursor.skip(GAPS);
        (cursor.name(&MONTHS)?, first)
    };
    cursor.skip(GAPS);
    on_date(cursor.year()?, month, day, cursor.time_of_day()?).map(Spelling::Certain)
}
