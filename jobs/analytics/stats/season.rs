//! Removes the rhythms that any two city series share: rush hours, weekends, busy districts.

use arrow::buffer::BooleanBuffer;
use rayon::prelude::*;

use super::groups::{centre_within, numbered};
use super::measure::MeasureSeries;
use super::panel::{Panel, PanelCell};
use super::products::dot;
use super::ranks::ValueLevels;
use super::select::select;
use super::settings::Season;

/// The group of each cell: those that agree in all of `seasons`. Empty without any.
/// Joint groups, because Sunday has other rush hours than Monday, and an airport other ones than a
/// park.
pub fn seasonal_groups(panel: &Panel, seasons: &[Season]) -> Vec<u32> {
    if seasons.is_empty() {
        return Vec::new();
    }
    let key_of = |cell: &PanelCell| SeasonKey {
        region: seasons.contains(&Season::Region).then_some(cell.region),
        hour: seasons
            .contains(&Season::HourOfDay)
            .then_some(cell.calendar.minute_of_day / 60),
        weekday: seasons
            .contains(&Season::DayOfWeek)
            .then_some(cell.calendar.weekday),
    };
    numbered(panel.cells.iter().map(key_of))
}

/// Each measure less the mean of its cell's group.
pub fn deseasonalize(panel: &Panel, groups: &[u32]) -> Vec<MeasureSeries<'static>> {
    let group_count = groups.iter().max().map_or(0, |&last| last as usize + 1);
    let measures = panel.measures.par_iter();
    measures
        .map(|values| residuals(values, groups, group_count))
        .collect()
}

/// What the cells of one group agree in.
#[derive(PartialEq, Eq, Hash)]
struct SeasonKey {
    region: Option<u32>,
    hour: Option<u16>,
    weekday: Option<u8>,
}

#[derive(Clone, Default)]
struct SeasonalGroup {
    /// Its first value. Measuring from there leaves exact zeros when all values are equal.
    origin: f64,
    sum: f64,
    count: usize,
}

impl SeasonalGroup {
    fn add(&mut self, value: f64) {
        if self.count == 0 {
            self.origin = value;
        }
        self.sum += value - self.origin;
        self.count += 1;
    }

    /// A value alone in its group is its own mean: its residual is unknown, not zero.
    fn residual(&self, value: f64) -> f64 {
        if self.count < 2 {
            return f64::NAN;
        }
        value - self.origin - self.sum / self.count as f64
    }
}

fn residuals(values: &[f64], group_of_row: &[u32], group_count: usize) -> MeasureSeries<'static> {
    let mut groups = vec![SeasonalGroup::default(); group_count];
    for (&value, &group) in values.iter().zip(group_of_row) {
        if value.is_finite() {
            groups[group as usize].add(value);
        }
    }

    let rows = values.iter().zip(group_of_row);
    let residuals = rows.map(|(&value, &group)| groups[group as usize].residual(value));

    // Each group that has residuals spends one of their degrees of freedom on its mean.
    let sizes = groups
        .iter()
        .map(|group| group.count)
        .filter(|&count| count > 1);
    let means = sizes.clone().count();
    let known_residuals: usize = sizes.sum();
    let residuals: Vec<f64> = residuals.collect();
    MeasureSeries {
        ranks_show_groups: means > 1 && ranks_show_groups(&residuals, group_of_row, means),
        values: residuals.into(),
        spent: means as f64 / known_residuals.max(1) as f64,
    }
}

/// A group's zeros all become minus its mean, so they sort the groups by size, and do so alike in
/// any two counts. Skewed amounts do the same without ties: most lie a little below the mean.
fn ranks_show_groups(residuals: &[f64], group_of_row: &[u32], group_count: usize) -> bool {
    let known = BooleanBuffer::collect_bool(residuals.len(), |row| residuals[row].is_finite());
    let levels = ValueLevels::new(residuals);
    let mut ranks = levels.centred_ranks(&known);
    if levels.distinct < ranks.len() {
        return true;
    }

    let squares = dot(&ranks, &ranks);
    centre_within(&mut ranks, &select(group_of_row, &known));
    let between_groups = squares - dot(&ranks, &ranks);
    let by_chance = squares * group_count as f64 / ranks.len() as f64;
    between_groups > by_chance
}
