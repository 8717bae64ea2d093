//! Local time. Instants and wall-clock times are both microseconds since 1970.

use chrono::{DateTime, Datelike, LocalResult, Months, NaiveDate, NaiveDateTime, Offset, TimeZone};
use chrono_tz::{GapInfo, Tz};
use serde::{Deserialize, Serialize};

use super::grain::{Grain, GrainLength};

pub const SECOND: i64 = 1_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;
/// Years 1 to 9999, which every Delta reader can show.
const CALENDAR: std::ops::Range<i64> = -719_162 * DAY..2_932_897 * DAY;
/// 1 January 1970 was a Thursday, this many days after a Monday.
const EPOCH_WEEKDAY: i64 = 3;

/// How to read a wall-clock time that happens twice, as the clocks go back.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum IfAmbiguous {
    #[default]
    Earlier,
    Later,
    Reject,
}

/// How to read a wall-clock time that is skipped, as the clocks go forward.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum IfNonexistent {
    #[default]
    Reject,
    /// Read with the offset from before the change: 02:30 becomes 03:30.
    Forward,
}

/// A time zone that remembers its offset by day, since the zone tables are slow to search.
pub struct Zone {
    zone: Tz,
    cache: Vec<CachedOffset>,
}

#[derive(Clone, Copy)]
struct CachedOffset {
    day: i64,
    /// The day's offset, if that holds from the day before to the day after.
    steady_offset: Option<i64>,
}

impl Zone {
    const CACHED_DAYS: usize = 512;

    pub fn new(zone: Tz) -> Self {
        let empty = CachedOffset {
            day: i64::MIN,
            steady_offset: None,
        };
        Zone {
            zone,
            cache: vec![empty; Self::CACHED_DAYS],
        }
    }

    pub fn name(&self) -> Tz {
        self.zone
    }

    pub fn is_in_calendar(time: i64) -> bool {
        CALENDAR.contains(&time)
    }

    /// A time as a date and a time of day. One that is far outside the calendar stops at its edge.
    pub fn civil(time: i64) -> NaiveDateTime {
        let clamped = time.clamp(CALENDAR.start - DAY, CALENDAR.end + DAY);
        DateTime::from_timestamp_micros(clamped)
            .unwrap_or_default()
            .naive_utc()
    }

    fn offset_at(&self, instant: i64) -> i64 {
        let offset = self.zone.offset_from_utc_datetime(&Self::civil(instant));
        i64::from(offset.fix().local_minus_utc()) * SECOND
    }

    /// The offset, if no clock change is near. It is then the same whether `time` is an instant or
    /// a wall-clock time.
    #[inline]
    fn steady_offset(&mut self, time: i64) -> Option<i64> {
        let day = time.div_euclid(DAY);
        let slot = day as usize % Self::CACHED_DAYS;
        if self.cache[slot].day != day {
            let steady_offset = self.look_up_steady_offset(day);
            self.cache[slot] = CachedOffset { day, steady_offset };
        }
        self.cache[slot].steady_offset
    }

    #[cold]
    fn look_up_steady_offset(&self, day: i64) -> Option<i64> {
        let offsets = [-1, 0, 1, 2].map(|days| self.offset_at((day + days).saturating_mul(DAY)));
        let is_steady = offsets.iter().all(|offset| *offset == offsets[0]);
        is_steady.then_some(offsets[0])
    }

    /// The offset of all these times, if they are in the calendar, within a few months, and clear
    /// of clock changes.
    pub fn shared_offset(&mut self, times: &[i64]) -> Option<i64> {
        let mut first = i64::MAX;
        let mut last = i64::MIN;
        for time in times {
            first = first.min(*time);
            last = last.max(*time);
        }
        if !Self::is_in_calendar(first) || !Self::is_in_calendar(last) || last - first > 100 * DAY {
            return None;
        }

        let offset = self.steady_offset(first)?;
        let mut days = first.div_euclid(DAY)..=last.div_euclid(DAY);
        let is_shared = days.all(|day| self.steady_offset(day * DAY) == Some(offset));
        is_shared.then_some(offset)
    }

    #[inline]
    pub fn wall_clock(&mut self, instant: i64) -> i64 {
        let offset = self
            .steady_offset(instant)
            .unwrap_or_else(|| self.offset_at(instant));
        instant.saturating_add(offset)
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

        match self.zone.from_local_datetime(&Self::civil(wall_clock)) {
            LocalResult::Single(time) => Ok(time.timestamp_micros()),
            LocalResult::Ambiguous(earlier, later) => match ambiguous {
                IfAmbiguous::Earlier => Ok(earlier.timestamp_micros()),
                IfAmbiguous::Later => Ok(later.timestamp_micros()),
                IfAmbiguous::Reject => {
                    Err("happens twice, as the clocks go back (see `if_ambiguous`)")
                }
            },
            LocalResult::None => match nonexistent {
                IfNonexistent::Forward => Ok(wall_clock - self.offset_at(wall_clock - DAY)),
                IfNonexistent::Reject => {
                    Err("does not exist, as the clocks go forward (see `if_nonexistent`)")
                }
            },
        }
    }

    /// As SQL reads a wall-clock time: a repeated one is the earlier instant, and a skipped one
    /// moves on by the gap.
    pub fn nearest_instant(&mut self, wall_clock: i64) -> i64 {
        self.instant(wall_clock, IfAmbiguous::Earlier, IfNonexistent::Forward)
            .unwrap_or(wall_clock)
    }

    /// The first instant of a local day, even where the clocks skip midnight.
    pub fn day_start(&mut self, day: i64) -> i64 {
        let midnight = day.saturating_mul(DAY);
        if let Ok(start) = self.instant(midnight, IfAmbiguous::Earlier, IfNonexistent::Reject) {
            return start;
        }
        let gap = GapInfo::new(&Self::civil(midnight), &self.zone);
        gap.and_then(|gap| gap.end)
            .map_or(midnight, |end| end.timestamp_micros())
    }

    /// The instant at which the clocks change, if they do after `from` and no later than `to`. The
    /// two are at most an hour apart.
    #[inline]
    fn change_between(&mut self, mut from: i64, mut to: i64) -> Option<i64> {
        if self.steady_offset(to).is_some() {
            return None;
        }
        let offset_before = self.offset_at(from);
        if offset_before == self.offset_at(to) {
            return None;
        }
        while to - from > 1 {
            let middle = from + (to - from) / 2;
            if self.offset_at(middle) == offset_before {
                from = middle;
            } else {
                to = middle;
            }
        }
        Some(to)
    }

    /// The first instant of the period that holds `instant`. A change of the clocks ends an hour or
    /// a shorter period, and starts the next.
    pub fn period_start(&mut self, grain: Grain, instant: i64) -> i64 {
        let wall_clock = self.wall_clock(instant);
        let day = wall_clock.div_euclid(DAY);
        match grain.length() {
            GrainLength::Minutes(minutes) => {
                let start = instant.saturating_sub(wall_clock.rem_euclid(minutes * MINUTE));
                self.change_between(start, instant).unwrap_or(start)
            }
            GrainLength::Day => self.day_start(day),
            GrainLength::Week(days_early) => {
                let days_into_week = (day + EPOCH_WEEKDAY + days_early).rem_euclid(7);
                self.day_start(day - days_into_week)
            }
            GrainLength::Months(months) => {
                let date = Self::civil(wall_clock).date();
                let first_month = date.month0() / months * months + 1;
                let first_day = NaiveDate::from_ymd_opt(date.year(), first_month, 1);
                self.day_start(first_day.unwrap_or(date).to_epoch_days().into())
            }
        }
    }

    /// The start of the period after the one that starts at `start`.
    pub fn next_period(&mut self, grain: Grain, start: i64) -> i64 {
        let date = Self::civil(self.wall_clock(start)).date();
        let day = i64::from(date.to_epoch_days());
        match grain.length() {
            GrainLength::Minutes(minutes) => {
                let length = minutes * MINUTE;
                let end = start.saturating_add(length - self.wall_clock(start).rem_euclid(length));
                self.change_between(start, end).unwrap_or(end)
            }
            GrainLength::Day => self.day_start(day + 1),
            GrainLength::Week(_) => self.day_start(day + 7),
            GrainLength::Months(months) => {
                let next = date.checked_add_months(Months::new(months)).unwrap_or(date);
                self.day_start(next.to_epoch_days().into())
            }
        }
    }

    /// Numbers periods, so that neighbours differ by one.
    pub fn period_number(&mut self, grain: Grain, instant: i64) -> i64 {
        let wall_clock = self.wall_clock(instant);
        let day = wall_clock.div_euclid(DAY);
        match grain.length() {
            GrainLength::Minutes(minutes) => {
                let start = self.period_start(grain, instant);
                start.div_euclid(minutes * MINUTE)
            }
            GrainLength::Day => day,
            GrainLength::Week(days_early) => (day + EPOCH_WEEKDAY + days_early).div_euclid(7),
            GrainLength::Months(months) => {
                let date = Self::civil(wall_clock).date();
                let month = i64::from(date.year()) * 12 + i64::from(date.month0());
                month.div_euclid(months.into())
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
