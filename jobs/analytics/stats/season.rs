//! Removes the rhythms that any two city series share: rush hours, weekends, busy districts.

use std::collections::HashMap;

use rayon::prelude::*;

use super::column::Series;
use super::{Panel, Season};

/// Each measure less the mean of the cells that agree with its cell in all of `seasons`.
/// Joint groups, because Sunday has other rush hours than Monday, and an airport other ones than a park.
pub fn deseasonalize<'a>(panel: &'a Panel, seasons: &[Season]) -> Vec<Series<'a>> {
    if seasons.is_empty() {
        return panel
            .measures
            .iter()
            .map(|values| Series {
                values: values.into(),
                spent: 0.0,
            })
            .collect();
    }
    let mut numbers = HashMap::new();
    let groups = panel.cells.iter().map(|cell| {
        let key = (
            seasons.contains(&Season::Region).then_some(cell.region),
            seasons.contains(&Season::HourOfDay).then_some(cell.hour),
            seasons.contains(&Season::DayOfWeek).then_some(cell.weekday),
        );
        let next = numbers.len();
        *numbers.entry(key).or_insert(next)
    });
    let groups: Vec<usize> = groups.collect();
    panel
        .measures
        .par_iter()
        .map(|values| residuals(values, &groups, numbers.len()))
        .collect()
}

#[derive(Clone, Default)]
struct Group {
    /// Its first value. Measuring from there leaves exact zeros when all values are equal.
    origin: f64,
    sum: f64,
    count: usize,
}

fn residuals(values: &[f64], group_of_row: &[usize], group_count: usize) -> Series<'static> {
    let mut groups = vec![Group::default(); group_count];
    for (&value, &group) in values
        .iter()
        .zip(group_of_row)
        .filter(|(value, _)| value.is_finite())
    {
        let group = &mut groups[group];
        if group.count == 0 {
            group.origin = value;
        }
        group.sum += value - group.origin;
        group.count += 1;
    }
    // A value alone in its group is its own mean: its residual is unknown, not zero.
    let residuals = values
        .iter()
        .zip(group_of_row)
        .map(|(value, &group)| match groups[group] {
            Group {
                origin,
                sum,
                count: count @ 2..,
            } => value - origin - sum / count as f64,
            _ => f64::NAN,
        });
    let sizes = groups
        .iter()
        .map(|group| group.count)
        .filter(|&count| count > 1);
    let spent = sizes.clone().count() as f64 / sizes.sum::<usize>().max(1) as f64;
    Series {
        values: residuals.collect(),
        spent,
    }
}
