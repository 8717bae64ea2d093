//! Removes the rhythms that any two city series share: rush hours, weekends, busy districts.

use std::collections::HashMap;

use rayon::prelude::*;

use super::measure::MeasureSeries;
use super::panel::Panel;
use super::settings::Season;

/// Each measure less the mean of the cells that agree with its cell in all of `seasons`.
/// Joint groups, because Sunday has other rush hours than Monday, and an airport other ones than a
/// park.
pub fn deseasonalize<'a>(panel: &'a Panel, seasons: &[Season]) -> Vec<MeasureSeries<'a>> {
    if seasons.is_empty() {
        let unchanged = |values: &'a Vec<f64>| MeasureSeries {
            values: values.into(),
            spent: 0.0,
        };
        return panel.measures.iter().map(unchanged).collect();
    }

    let mut group_numbers = HashMap::new();
    let mut group_of_row = Vec::with_capacity(panel.cells.len());
    for cell in &panel.cells {
        let key = SeasonKey {
            region: seasons.contains(&Season::Region).then_some(cell.region),
            hour: seasons.contains(&Season::HourOfDay).then_some(cell.hour),
            weekday: seasons.contains(&Season::DayOfWeek).then_some(cell.weekday),
        };
        let next_number = group_numbers.len();
        group_of_row.push(*group_numbers.entry(key).or_insert(next_number));
    }

    let measures = panel.measures.par_iter();
    measures
        .map(|values| residuals(values, &group_of_row, group_numbers.len()))
        .collect()
}

/// What the cells of one group agree in.
#[derive(PartialEq, Eq, Hash)]
struct SeasonKey {
    region: Option<u32>,
    hour: Option<u8>,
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

fn residuals(values: &[f64], group_of_row: &[usize], group_count: usize) -> MeasureSeries<'static> {
    let mut groups = vec![SeasonalGroup::default(); group_count];
    for (&value, &group) in values.iter().zip(group_of_row) {
        if value.is_finite() {
            groups[group].add(value);
        }
    }

    let rows = values.iter().zip(group_of_row);
    let residuals = rows.map(|(&value, &group)| groups[group].residual(value));

    // Each group that has residuals spends one of their degrees of freedom on its mean.
    let sizes = groups
        .iter()
        .map(|group| group.count)
        .filter(|&count| count > 1);
    let means = sizes.clone().count();
    let known_residuals: usize = sizes.sum();
    MeasureSeries {
        values: residuals.collect(),
        spent: means as f64 / known_residuals.max(1) as f64,
    }
}
