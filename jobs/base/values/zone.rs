//! Local time. Instants and wall-clock times are both microseconds since 1970.

use chrono::{DateTime, Datelike, LocalResult, Months, NaiveDate, NaiveDateTime, Offset, TimeZone};
use chrono_tz::{GapInfo, Tz};
use serde::{Deserialize, Serialize};

pub const SECOND: i64 = 1_000_000;
const HOUR: i64 = 3_600 * SECOND;
pub const DAY: i64 = 24 * HOUR;
/// Years 1 to 9999, which every Delta reader can show.
const CALENDAR: std::ops::Range<i64> = -719_162 * DAY..2_932_897 * DAY;

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum IfAmbiguous {
    #[default]
    Earlier,
    Later,
    Reject,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum IfNonexistent {
    #[default]
    Reject,
    /// Read with the offset from before the change: 02:30 becomes 03:30.
    Forward,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Grain {
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
}

impl Grain {
    pub const NAMED: [(&str, Grain); 6] = [
        ("hour", Grain::Hour),
        ("day", Grain::Day),
        ("week", Grain::Week),
        ("month", Grain::Month),
        ("quarter", Grain::Quarter),
        ("year", Grain::Year),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    pub fn named(name: &str) -> Option<Grain> {
        Self::NAMED
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, grain)| *grain)
    }

    fn months(self) -> Option<u32> {
        match self {
            Grain::Month => Some(1),
            Grain::Quarter => Some(3),
            Grain::Year => Some(12),
            _ => None,
        }
    }
}

/// A time zone that remembers its offset by day, since the zone tables are slow to search.
pub struct Zone {
    zone: Tz,
    /// A day, and its offset if that holds from the day before to the day after.
    days: Vec<(i64, Option<i64>)>,
}

impl Zone {
    pub fn new(zone: Tz) -> Self {
        Zone {
            zone,
            days: vec![(i64::MIN, None); 512],
        }
    }

    pub fn name(&self) -> Tz {
        self.zone
    }

    pub fn is_in_calendar(time: i64) -> bool {
        CALENDAR.contains(&time)
    }

    pub fn civil(time: i64) -> NaiveDateTime {
        DateTime::from_timestamp_micros(time.clamp(CALENDAR.start - DAY, CALENDAR.end + DAY))
            .unwrap_or_default()
            .naive_utc()
    }

    fn offset_at(&self, instant: i64) -> i64 {
        i64::from(
            self.zone
                .offset_from_utc_datetime(&Self::civil(instant))
                .fix()
                .local_minus_utc(),
        ) * SECOND
    }

    #[inline]
    fn steady_offset(&mut self, time: i64) -> Option<i64> {
        let day = time.div_euclid(DAY);
        let slot = day as usize % 512;
        if self.days[slot].0 != day {
            self.days[slot] = (day, self.look_up_steady_offset(day));
        }
        self.days[slot].1
    }

    #[cold]
    fn look_up_steady_offset(&self, day: i64) -> Option<i64> {
        let offsets = [-1, 0, 1, 2].map(|days| self.offset_at((day + days).saturating_mul(DAY)));
        offsets
            .iter()
            .all(|offset| *offset == offsets[0])
            .then_some(offsets[0])
    }

    /// The offset of all these times, if they are in the calendar, within a few months, and clear of clock changes.
    pub fn shared_offset(&mut self, times: &[i64]) -> Option<i64> {
        let (first, last) = times
            .iter()
            .fold((i64::MAX, i64::MIN), |(low, high), time| {
                (low.min(*time), high.max(*time))
            });
        if !Self::is_in_calendar(first) || !Self::is_in_calendar(last) || last - first > 100 * DAY {
            return None;
        }
        let offset = self.steady_offset(first)?;
        let mut days = first.div_euclid(DAY)..=last.div_euclid(DAY);
        days.all(|day| self.steady_offset(day * DAY) == Some(offset))
            .then_some(offset)
    }

    #[inline]
    pub fn wall_clock(&mut self, instant: i64) -> i64 {
        instant.saturating_add(
            self.steady_offset(instant)
                .unwrap_or_else(|| self.offset_at(instant)),
        )
    }

    /// The instant at which clocks here show `wall_clock`; the error says why there is none.
    #[inline]
    pub fn instant(
        &mut self,
        wall_clock: i64,
        ambiguous: IfAmbiguous,
        nonexistent: IfNonexistent,
    ) -> Result<i64, &'static str> {
        if let Some(offset) = self.steady_offset(wall_clock) {
            return Ok(wall_clock.saturating_sub(offset));
        }
        match (
            self.zone.from_local_datetime(&Self::civil(wall_clock)),
            ambiguous,
            nonexistent,
        ) {
            (LocalResult::Single(time), ..)
            | (LocalResult::Ambiguous(time, _), IfAmbiguous::Earlier, _)
            | (LocalResult::Ambiguous(_, time), IfAmbiguous::Later, _) => {
                Ok(time.timestamp_micros())
            }
            (LocalResult::Ambiguous(..), ..) => {
                Err("happens twice, as the clocks go back (see `if_ambiguous`)")
            }
            (LocalResult::None, _, IfNonexistent::Forward) => {
                Ok(wall_clock - self.offset_at(wall_clock - DAY))
            }
            (LocalResult::None, ..) => {
                Err("does not exist, as the clocks go forward (see `if_nonexistent`)")
            }
        }
    }

    /// As SQL reads a wall-clock time: a repeated one is the earlier instant, and a skipped one moves on by the gap.
    pub fn nearest_instant(&mut self, wall_clock: i64) -> i64 {
        self.instant(wall_clock, IfAmbiguous::Earlier, IfNonexistent::Forward)
            .unwrap_or(wall_clock)
    }

    /// The first instant of a local day, even where the clocks skip midnight.
    pub fn day_start(&mut self, day: i64) -> i64 {
        let midnight = day.saturating_mul(DAY);
        self.instant(midnight, IfAmbiguous::Earlier, IfNonexistent::Reject)
            .unwrap_or_else(|_| {
                let end_of_gap =
                    GapInfo::new(&Self::civil(midnight), &self.zone).and_then(|gap| gap.end);
                end_of_gap.map_or(midnight, |end| end.timestamp_micros())
            })
    }

    /// The first instant of the period that holds `instant`. Weeks start on Monday.
    pub fn period_start(&mut self, grain: Grain, instant: i64) -> i64 {
        let wall_clock = self.wall_clock(instant);
        let day = wall_clock.div_euclid(DAY);
        match (grain, grain.months()) {
            (Grain::Hour, _) => instant.saturating_sub(wall_clock.rem_euclid(HOUR)),
            (Grain::Week, _) => self.day_start(day - (day + 3).rem_euclid(7)),
            (_, None) => self.day_start(day),
            (_, Some(months)) => {
                let date = Self::civil(wall_clock).date();
                let first =
                    NaiveDate::from_ymd_opt(date.year(), date.month0() / months * months + 1, 1);
                self.day_start(first.unwrap_or(date).to_epoch_days().into())
            }
        }
    }

    /// The start of the period after the one that starts at `start`.
    pub fn next_period(&mut self, grain: Grain, start: i64) -> i64 {
        let date = Self::civil(self.wall_clock(start)).date();
        let day = i64::from(date.to_epoch_days());
        match (grain, grain.months()) {
            (Grain::Hour, _) => self
                .period_start(grain, start.saturating_add(HOUR))
                .max(start.saturating_add(HOUR / 4)),
            (Grain::Week, _) => self.day_start(day + 7),
            (_, None) => self.day_start(day + 1),
            (_, Some(months)) => self.day_start(
                date.checked_add_months(Months::new(months))
                    .unwrap_or(date)
                    .to_epoch_days()
                    .into(),
            ),
        }
    }

    /// Numbers periods, so that neighbours differ by one.
    pub fn period_number(&mut self, grain: Grain, instant: i64) -> i64 {
        let wall_clock = self.wall_clock(instant);
        let date = Self::civil(wall_clock).date();
        match (grain, grain.months()) {
            (Grain::Hour, _) => self.period_start(grain, instant).div_euclid(HOUR),
            (Grain::Week, _) => (wall_clock.div_euclid(DAY) + 3).div_euclid(7),
            (_, None) => wall_clock.div_euclid(DAY),
            (_, Some(months)) => {
                (i64::from(date.year()) * 12 + i64::from(date.month0())).div_euclid(months.into())
            }
        }
    }
}

/// For `#[serde(with)]`: a zone travels as its name.
pub mod zone_name {
    use chrono_tz::Tz;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(zone: &Tz, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(zone.name())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Tz, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}
