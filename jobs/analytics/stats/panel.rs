//! The input of a correlation: measures by region and period.

use chrono::{Datelike, Timelike};

use crate::base::values::{Grain, HOUR, Zone};

#[derive(Debug, Clone, Copy)]
pub struct PanelCell {
    /// Shared between the tables that are compared.
    pub region: u32,
    /// Consecutive periods differ by 1.
    pub step: i64,
    pub calendar: CalendarPlace,
}

/// When a period starts by the local clock. What is finer than its grain is 0.
#[derive(Debug, Clone, Copy, Default)]
pub struct CalendarPlace {
    pub minute_of_day: u16,
    /// Monday is 0.
    pub weekday: u8,
    /// Both from 0.
    pub day_of_month: u8,
    pub month: u8,
    pub days_left_in_month: u8,
    /// Of a month or a longer period. Sums vary with them.
    pub weekend_days: u8,
    /// The length of a day or a longer period, which sums grow with.
    pub hours: u16,
}

impl CalendarPlace {
    /// Of the period that starts at the instant `start`.
    pub fn new(zone: &mut Zone, grain: Grain, start: i64) -> CalendarPlace {
        let civil = Zone::civil(zone.wall_clock(start));
        let mut place = CalendarPlace {
            day_of_month: civil.day0() as u8,
            month: civil.month0() as u8,
            days_left_in_month: civil.num_days_in_month() - civil.day() as u8,
            ..CalendarPlace::default()
        };
        if grain <= Grain::Day {
            place.weekday = civil.weekday().num_days_from_monday() as u8;
        }
        if grain < Grain::Day {
            place.minute_of_day = (civil.hour() * 60 + civil.minute()) as u16;
        } else {
            place.hours = (zone.next_period(grain, start).saturating_sub(start) / HOUR) as u16;
        }
        if grain >= Grain::Month {
            let first = civil.weekday().num_days_from_monday();
            let days = first..first + u32::from(place.hours.saturating_add(12) / 24);
            place.weekend_days = days.filter(|day| day % 7 >= 5).count() as u8;
        }
        place
    }
}

/// One table at one resolution.
#[derive(Debug, Clone, Default)]
pub struct Panel {
    /// `None` without time. Each region then has one cell.
    pub grain: Option<Grain>,
    /// Unique, and sorted by region, then step.
    pub cells: Vec<PanelCell>,
    /// Each has a value for every cell. One that is not finite is null.
    pub measures: Vec<Vec<f64>>,
}

impl Panel {
    pub fn regions(&self) -> impl Iterator<Item = &[PanelCell]> {
        self.cells.chunk_by(|a, b| a.region == b.region)
    }

    pub fn of_region(&self, region: u32) -> Panel {
        let start = self.cells.partition_point(|cell| cell.region < region);
        let end = self.cells.partition_point(|cell| cell.region <= region);
        let part = |values: &Vec<f64>| values[start..end].to_vec();
        Panel {
            grain: self.grain,
            cells: self.cells[start..end].to_vec(),
            measures: self.measures.iter().map(part).collect(),
        }
    }
}

/// What else the adjusted result allows for.
#[derive(Clone, Copy, Default)]
pub struct Confounders<'a> {
    pub controls: &'a [Control<'a>],
    /// For a map without time: each region's centre as longitude and latitude, by its number.
    pub centres: Option<&'a [Option<[f64; 2]>]>,
}

/// A measure whose effect is removed from both sides.
pub struct Control<'a> {
    /// It has that one measure.
    pub panel: &'a Panel,
    /// The panel has one region, whose values hold in every other.
    pub is_everywhere: bool,
}

impl Control<'_> {
    /// NaN where it has none.
    pub(super) fn value(&self, region: u32, step: i64) -> f64 {
        let cells = &self.panel.cells;
        let found = if self.is_everywhere {
            cells.binary_search_by_key(&step, |cell| cell.step)
        } else {
            cells.binary_search_by_key(&(region, step), |cell| (cell.region, cell.step))
        };
        found.map_or(f64::NAN, |row| self.panel.measures[0][row])
    }
}
