//! The lengths of period that time is divided into.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Grain {
    /// A number of them that divides an hour.
    Minutes(u8),
    Hour,
    Day,
    /// From Monday.
    Week,
    SundayWeek,
    Month,
    Quarter,
    Year,
}

pub(super) enum GrainLength {
    Minutes(i64),
    Day,
    /// It starts so many days before Monday.
    Week(i64),
    Months(u32),
}

impl Grain {
    pub const NAMED: [(&str, Grain); 18] = [
        ("minute", Grain::Minutes(1)),
        ("2_minutes", Grain::Minutes(2)),
        ("3_minutes", Grain::Minutes(3)),
        ("4_minutes", Grain::Minutes(4)),
        ("5_minutes", Grain::Minutes(5)),
        ("6_minutes", Grain::Minutes(6)),
        ("10_minutes", Grain::Minutes(10)),
        ("12_minutes", Grain::Minutes(12)),
        ("15_minutes", Grain::Minutes(15)),
        ("20_minutes", Grain::Minutes(20)),
        ("30_minutes", Grain::Minutes(30)),
        ("hour", Grain::Hour),
        ("day", Grain::Day),
        ("week", Grain::Week),
        ("sunday_week", Grain::SundayWeek),
        ("month", Grain::Month),
        ("quarter", Grain::Quarter),
        ("year", Grain::Year),
    ];

    pub fn name(self) -> &'static str {
        let mut named = Self::NAMED.into_iter();
        named
            .find(|(_, grain)| *grain == self)
            .map_or("", |it| it.0)
    }

    pub fn named(name: &str) -> Option<Grain> {
        let mut named = Self::NAMED.into_iter();
        named.find(|(known, _)| *known == name).map(|it| it.1)
    }

    /// `None` for a day or longer.
    pub fn minutes(self) -> Option<i64> {
        match self.length() {
            GrainLength::Minutes(minutes) => Some(minutes),
            _ => None,
        }
    }

    pub(super) fn length(self) -> GrainLength {
        match self {
            Grain::Minutes(minutes) => GrainLength::Minutes(minutes.into()),
            Grain::Hour => GrainLength::Minutes(60),
            Grain::Day => GrainLength::Day,
            Grain::Week => GrainLength::Week(0),
            Grain::SundayWeek => GrainLength::Week(1),
            Grain::Month => GrainLength::Months(1),
            Grain::Quarter => GrainLength::Months(3),
            Grain::Year => GrainLength::Months(12),
        }
    }
}
