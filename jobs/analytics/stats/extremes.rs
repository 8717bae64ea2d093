//! Whether two series are unusual at the same time, after Data Polygamy (Chirigati et al., SIGMOD 2016).
//!
//! Both tests are of agreeing less opposing matches, not of the score: one match by chance already scores 1 or -1.

use super::column::{Pair, Series, select};
use super::products::dot;
use super::shift::shift_test;
use super::tails::poisson_difference_p;
use super::{Cell, Estimate, Significance};

/// Tukey's fences: this many interquartile ranges beyond the quartiles.
const FENCE: f64 = 1.5;
/// The quartiles of fewer values say nothing of what is usual.
const FEWEST_VALUES: usize = 8;

/// 1 for the cells that are unusually high for their region, -1 for the unusually low, 0 for the other values.
pub fn marks(cells: &[Cell], series: &Series) -> Series<'static> {
    let regions: Vec<&[Cell]> = cells.chunk_by(|a, b| a.region == b.region).collect();
    // A table without time has one cell a region, and those can only be held against each other.
    let regions = if regions.len() == cells.len() {
        vec![cells]
    } else {
        regions
    };
    let mut values = series.values.iter().copied();
    let mut marks = Vec::with_capacity(cells.len());
    for region in regions {
        let values: Vec<f64> = values.by_ref().take(region.len()).collect();
        let (low, high) = fences(&values);
        let mark = |&value: &f64| {
            if value.is_finite() {
                f64::from(value > high) - f64::from(value < low)
            } else {
                value
            }
        };
        marks.extend(values.iter().map(mark));
    }
    Series {
        values: marks.into(),
        spent: series.spent,
    }
}

fn fences(values: &[f64]) -> (f64, f64) {
    let mut sorted: Vec<f64> = values
        .iter()
        .copied()
        .filter(|value| value.is_finite())
        .collect();
    if sorted.len() < FEWEST_VALUES {
        return (f64::NEG_INFINITY, f64::INFINITY);
    }
    sorted.sort_unstable_by(f64::total_cmp);
    let [lower, upper] = [0.25, 0.75].map(|share| {
        let place = share * (sorted.len() - 1) as f64;
        let (before, after) = (sorted[place as usize], sorted[place as usize + 1]);
        before + (after - before) * place.fract()
    });
    (
        lower - FENCE * (upper - lower),
        upper + FENCE * (upper - lower),
    )
}

/// Takes a pair of marks. `None` when either has nothing unusual in the cells they share.
pub fn estimate(pair: &Pair, significance: Significance) -> Option<Estimate> {
    let [left, right] =
        [pair.left, pair.right].map(|column| select(&column.values, &pair.complete));
    if [&left, &right]
        .iter()
        .any(|marks| marks.iter().all(|mark| *mark == marks[0]))
    {
        return None;
    }
    let matches: f64 = left.iter().zip(&right).map(|(a, b)| (a * b).abs()).sum();
    let surplus = dot(&left, &right);
    let lengths = pair.region_lengths();
    let p_value = match significance {
        Significance::Analytic => {
            let (agreeing, opposing) = expected_matches(&left, &right, &lengths);
            Some(poisson_difference_p(
                surplus.abs() as usize,
                agreeing,
                opposing,
            ))
        }
        Significance::Shift { shifts, seed } => {
            shift_test(&right, &lengths, shifts, seed, |marks| dot(&left, marks))
        }
    };
    let strength = 2.0 * matches / (dot(&left, &left) + dot(&right, &right));
    Some(Estimate {
        coefficient: if matches > 0.0 {
            surplus / matches
        } else {
            0.0
        },
        p_value,
        strength: Some(strength),
    })
}

/// The agreeing and opposing matches to expect if each region's marks fell on its cells at random.
fn expected_matches(left: &[f64], right: &[f64], region_lengths: &[usize]) -> (f64, f64) {
    let lengths = if region_lengths.len() == left.len() {
        &[left.len()]
    } else {
        region_lengths
    };
    let (mut agreeing, mut opposing, mut start) = (0.0, 0.0, 0);
    for &length in lengths {
        let [(left_high, left_low), (right_high, right_low)] = [left, right].map(|marks| {
            let count = |wanted: f64| {
                marks[start..][..length]
                    .iter()
                    .filter(|&&mark| mark == wanted)
                    .count() as f64
            };
            (count(1.0), count(-1.0))
        });
        agreeing += (left_high * right_high + left_low * right_low) / length as f64;
        opposing += (left_high * right_low + left_low * right_high) / length as f64;
        start += length;
    }
    (agreeing, opposing)
}
