//! Decides which rhythms of the calendar a region's baseline has, and how fast its trend may turn.

use super::smoother::Flexibility;
use crate::analytics::stats::panel::CalendarPlace;
use crate::base::values::Grain;

const MINUTES_IN_A_DAY: usize = 1440;

/// A rhythm may drift, as it does when a weekend's dip grows with the business.
const DRIFTING: Flexibility = Flexibility {
    rows_for_line: 8,
    rows_for_curve: 20,
    piece_rows: 10,
    piece_steps: 0,
};

/// Sorts periods into classes that each have their own level.
#[derive(Clone, Copy, PartialEq)]
pub enum Rhythm {
    MinuteOfHour,
    TimeOfDay,
    /// The time of day, on a working day or at the weekend.
    TimeOfKindOfDay,
    TimeOfWeek,
    DayOfMonth,
    /// Whether a week holds the first of a month.
    TurnOfMonth,
    WeekOfYear,
    /// The day and the month.
    Date,
    Month,
    Length,
}

impl Rhythm {
    /// A longer period has a larger sum, so a leap February and a day of 23 hours are classes of
    /// their own. At a lag, the other side's period has a length too.
    pub fn class_of(self, place: CalendarPlace, other_hours: u16) -> u64 {
        let minute = u64::from(place.minute_of_day);
        let weekday = u64::from(place.weekday);
        let day = u64::from(place.day_of_month);
        let month = u64::from(place.month);
        let lengths = u64::from(place.hours) << 48 | u64::from(other_hours) << 32;
        match self {
            Rhythm::MinuteOfHour => minute % 60,
            Rhythm::TimeOfDay => minute,
            Rhythm::TimeOfKindOfDay => minute << 1 | u64::from(weekday >= 5),
            Rhythm::TimeOfWeek => lengths | minute << 3 | weekday,
            Rhythm::DayOfMonth => day_of_month_class(place),
            Rhythm::TurnOfMonth => u64::from(day == 0 || place.days_left_in_month < 6),
            Rhythm::WeekOfYear => ((month * 61 / 2 + day) / 7).min(51),
            Rhythm::Date => month << 5 | day,
            Rhythm::Month => lengths | month,
            Rhythm::Length => lengths,
        }
    }

    pub fn flexibility(self) -> Flexibility {
        match self {
            Rhythm::DayOfMonth
            | Rhythm::TurnOfMonth
            | Rhythm::WeekOfYear
            | Rhythm::Date
            | Rhythm::Length => Flexibility::MEAN,
            _ => DRIFTING,
        }
    }
}

/// The last days count from the month's end. Business that is due at either end moves off a
/// weekend, to the Monday after or the Friday before.
fn day_of_month_class(place: CalendarPlace) -> u64 {
    let day = u64::from(place.day_of_month);
    let left = u64::from(place.days_left_in_month);
    match (day, left, place.weekday) {
        (0, _, 5 | 6) => 40,
        (1 | 2, _, 0) => 41,
        (_, 0, 5 | 6) => 42,
        (_, 1 | 2, 4) => 43,
        (_, 0..=2, _) => 31 + left,
        _ => day,
    }
}

pub struct BaselinePlan {
    pub trend: Flexibility,
    /// Each divides the classes of the one before it.
    pub nested: Vec<Rhythm>,
    /// These cut across the others.
    pub crossing: Vec<Rhythm>,
}

impl BaselinePlan {
    /// For a region with so many cells.
    pub fn new(grain: Grain, cells: usize) -> BaselinePlan {
        let mut piece_steps = 30;
        let mut nested = Vec::new();
        let mut crossing = Vec::new();
        // The two periods at the ends have been left out.
        let has_cycles = |cycles: usize, length: usize| cells + 2 >= cycles * length;

        match (grain.minutes(), grain) {
            (Some(minutes), _) => {
                let day = MINUTES_IN_A_DAY / minutes as usize;
                if minutes < 60 {
                    nested.push(Rhythm::MinuteOfHour);
                }
                if minutes < 30 && !has_cycles(2, day) {
                    // The trend itself must follow the course of the day.
                    piece_steps = 8;
                } else if has_cycles(14, day) {
                    nested.extend([Rhythm::TimeOfDay, Rhythm::TimeOfWeek]);
                } else {
                    nested.extend([Rhythm::TimeOfDay, Rhythm::TimeOfKindOfDay]);
                }
            }
            (_, Grain::Day) => {
                nested.push(Rhythm::TimeOfWeek);
                crossing.extend(has_cycles(6, 30).then_some(Rhythm::DayOfMonth));
                crossing.extend(has_cycles(4, 365).then_some(Rhythm::Date));
            }
            (_, Grain::Week | Grain::SundayWeek) => {
                // The trend itself must follow the seasons.
                piece_steps = 8;
                crossing.extend(has_cycles(5, 4).then_some(Rhythm::TurnOfMonth));
                crossing.extend(has_cycles(4, 52).then_some(Rhythm::WeekOfYear));
            }
            (_, Grain::Year) => crossing.push(Rhythm::Length),
            _ => nested.push(Rhythm::Month),
        }

        let trend = Flexibility {
            rows_for_line: 3,
            rows_for_curve: 10,
            piece_rows: 6,
            // A short series, too, gets a trend that can turn twice.
            piece_steps: piece_steps.min(cells.max(24) as i64 / 2),
        };
        BaselinePlan {
            trend,
            nested,
            crossing,
        }
    }

    pub fn rhythms(&self) -> impl Iterator<Item = Rhythm> {
        self.nested.iter().chain(&self.crossing).copied()
    }
}

/// The lengths, in periods, of the cycles in which a surprise may come again.
pub fn cycles(grain: Grain) -> Vec<usize> {
    match (grain.minutes(), grain) {
        (Some(minutes), _) => {
            let day = MINUTES_IN_A_DAY / minutes as usize;
            vec![day, 7 * day]
        }
        (_, Grain::Day) => vec![7],
        (_, Grain::Month) => vec![12],
        (_, Grain::Quarter) => vec![4],
        _ => Vec::new(),
    }
}
