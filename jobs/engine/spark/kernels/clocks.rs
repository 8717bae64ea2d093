//! Time zones as Java names them, and dates and times as counts.

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveDateTime};
use chrono_tz::Tz;

use super::columns::overflow;
use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::base::values::{DAY, SECOND, Zone};

pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;

/// The abbreviations that Java takes for regions.
const SHORT_NAMES: [(&str, &str); 28] = [
    ("ACT", "Australia/Darwin"),
    ("AET", "Australia/Sydney"),
    ("AGT", "America/Argentina/Buenos_Aires"),
    ("ART", "Africa/Cairo"),
    ("AST", "America/Anchorage"),
    ("BET", "America/Sao_Paulo"),
    ("BST", "Asia/Dhaka"),
    ("CAT", "Africa/Harare"),
    ("CNT", "America/St_Johns"),
    ("CST", "America/Chicago"),
    ("CTT", "Asia/Shanghai"),
    ("EAT", "Africa/Addis_Ababa"),
    ("ECT", "Europe/Paris"),
    ("EST", "-05:00"),
    ("HST", "-10:00"),
    ("IET", "America/Indiana/Indianapolis"),
    ("IST", "Asia/Kolkata"),
    ("JST", "Asia/Tokyo"),
    ("MIT", "Pacific/Apia"),
    ("MST", "-07:00"),
    ("NET", "Asia/Yerevan"),
    ("NST", "Pacific/Auckland"),
    ("PLT", "Asia/Karachi"),
    ("PNT", "America/Phoenix"),
    ("PRT", "America/Puerto_Rico"),
    ("PST", "America/Los_Angeles"),
    ("SST", "Pacific/Guadalcanal"),
    ("VST", "Asia/Ho_Chi_Minh"),
];

pub enum Clocks {
    /// So many microseconds ahead of UTC.
    Fixed(i64),
    Region(Zone),
}

impl Clocks {
    pub const UTC: Clocks = Clocks::Fixed(0);

    pub fn of(zone: Tz) -> Clocks {
        match zone {
            Tz::UTC => Clocks::UTC,
            _ => Clocks::Region(Zone::new(zone)),
        }
    }

    pub fn named(written: &str) -> Result<Clocks> {
        let long_name = SHORT_NAMES.iter().find(|(short, _)| *short == written);
        let name = long_name.map_or(written, |(_, long)| long);
        if let Some(offset) = fixed_offset(name) {
            return Ok(Clocks::Fixed(offset));
        }
        match name.parse() {
            Ok(zone) => Ok(Clocks::of(zone)),
            Err(_) => Err(Error::usage(format!(
                "{} is not a time zone",
                shown(written)
            ))),
        }
    }

    #[inline]
    pub fn wall_clock(&mut self, instant: i64) -> i64 {
        match self {
            Clocks::Fixed(offset) => instant.saturating_add(*offset),
            Clocks::Region(zone) => {
                let shift = beyond_tables(instant);
                zone.wall_clock(instant - shift).saturating_add(shift)
            }
        }
    }

    /// A repeated time is the earlier instant, and a skipped one moves on by the gap.
    #[inline]
    pub fn instant(&mut self, wall_clock: i64) -> i64 {
        match self {
            Clocks::Fixed(offset) => wall_clock.saturating_sub(*offset),
            Clocks::Region(zone) => {
                let shift = beyond_tables(wall_clock);
                zone.nearest_instant(wall_clock - shift)
                    .saturating_add(shift)
            }
        }
    }

    pub fn day_start(&mut self, day: i64) -> Result<i64> {
        let midnight = day.checked_mul(DAY).ok_or_else(|| overflow("timestamp"))?;
        Ok(match self {
            Clocks::Region(zone) if beyond_tables(midnight) == 0 => zone.day_start(day),
            _ => self.instant(midnight),
        })
    }

    /// The instant after `change` has set the clock. In a repeated hour it keeps its offset.
    pub fn adjust(&mut self, instant: i64, change: impl Fn(i64) -> Result<i64>) -> Result<i64> {
        let before = self.wall_clock(instant);
        let after = change(before)?;
        let with_same_offset = after.saturating_sub(before - instant);
        if self.wall_clock(with_same_offset) == after {
            return Ok(with_same_offset);
        }
        Ok(self.instant(after))
    }

    pub fn add_days(&mut self, instant: i64, days: i64) -> Result<i64> {
        self.adjust(instant, |clock| later(clock, days, DAY))
    }

    pub fn add_months(&mut self, instant: i64, months: i64) -> Result<i64> {
        self.adjust(instant, |clock| {
            let day = add_months(clock.div_euclid(DAY), months)?;
            later(clock.rem_euclid(DAY), day, DAY)
        })
    }
}

/// The zone tables end with 2099, and Java's rules go on. This is how far back a year lies that is
/// in the tables, and whose days fall on the same days of the week.
#[inline]
fn beyond_tables(time: i64) -> i64 {
    const YEAR_2100: i64 = 47_482 * DAY;
    if time < YEAR_2100 {
        return 0;
    }
    let march = |year: i32| make_day(year.into(), 3, 1).unwrap_or_default();
    let own = date_of(time / DAY).map_or(0, |date| march(date.year()));
    let alike = (2088..2099)
        .map(march)
        .find(|day| weekday(*day) == weekday(own));
    alike.map_or(0, |day| (own - day).max(0) * DAY)
}

/// `count` units after `time`.
pub fn later(time: i64, count: i64, unit: i64) -> Result<i64> {
    let moved = count
        .checked_mul(unit)
        .and_then(|span| span.checked_add(time));
    moved.ok_or_else(|| overflow("a time"))
}

/// Of `Z`, `+8`, `-0530`, `GMT+05:30` and their like.
fn fixed_offset(name: &str) -> Option<i64> {
    if ["Z", "UT"].contains(&name) {
        return Some(0);
    }
    let mut prefixes = ["UTC", "GMT", "UT"].iter();
    let signed = prefixes.find_map(|prefix| name.strip_prefix(prefix));
    let (sign, digits) = signed.unwrap_or(name).split_at_checked(1)?;
    if !["+", "-"].contains(&sign) || !digits.bytes().all(|b| b.is_ascii_digit() || b == b':') {
        return None;
    }

    let parts: Vec<&str> = match digits.len() {
        4 | 6 if !digits.contains(':') => (0..digits.len() / 2)
            .map(|at| &digits[2 * at..][..2])
            .collect(),
        _ => digits.split(':').collect(),
    };
    let mut offset = 0;
    for (part, unit) in parts.iter().zip([HOUR, MINUTE, SECOND]) {
        offset += unit * part.parse::<i64>().ok().filter(|count| *count < 60)?;
    }
    let is_valid = parts.len() <= 3 && offset <= 18 * HOUR;
    is_valid.then_some(if sign == "-" { -offset } else { offset })
}

fn beyond_calendar() -> Error {
    Error::usage("this date is more than 262,000 years away")
}

#[inline]
pub fn date_of(day: i64) -> Result<NaiveDate> {
    let day = i32::try_from(day).ok();
    day.and_then(NaiveDate::from_epoch_days)
        .ok_or_else(beyond_calendar)
}

#[inline]
pub fn day_of(date: NaiveDate) -> i64 {
    date.to_epoch_days().into()
}

pub fn civil(wall_clock: i64) -> Result<NaiveDateTime> {
    let time = DateTime::from_timestamp_micros(wall_clock).ok_or_else(beyond_calendar)?;
    Ok(time.naive_utc())
}

pub fn make_day(year: i64, month: i64, day: i64) -> Option<i64> {
    let date = NaiveDate::from_ymd_opt(
        year.try_into().ok()?,
        month.try_into().ok()?,
        day.try_into().ok()?,
    );
    date.map(day_of)
}

/// A day that the later month lacks becomes its last.
pub fn add_months(day: i64, months: i64) -> Result<i64> {
    let date = date_of(day)?;
    let count = Months::new(months.unsigned_abs().try_into().unwrap_or(u32::MAX));
    let moved = if months < 0 {
        date.checked_sub_months(count)
    } else {
        date.checked_add_months(count)
    };
    moved.map(day_of).ok_or_else(beyond_calendar)
}

/// Since the year 0.
pub fn month_number(date: NaiveDate) -> i64 {
    i64::from(date.year()) * 12 + i64::from(date.month0())
}

/// From 0, for Monday.
pub fn weekday(day: i64) -> i64 {
    (day + 3).rem_euclid(7)
}
