//! Whether two series are unusual at the same time, after Data Polygamy (Chirigati et al., SIGMOD
//! 2016).
//!
//! Both tests are of agreeing less opposing matches, not of the score: one match by chance already
//! scores 1 or -1.

use super::measure::{MeasurePair, MeasureSeries};
use super::panel::PanelCell;
use super::products::dot;
use super::results::PairEstimate;
use super::select::select;
use super::settings::Significance;
use super::shift::shift_test;
use super::tails::poisson_difference_p;

/// Tukey's fences: this many interquartile ranges beyond the quartiles.
const FENCE: f64 = 1.5;
/// The quartiles of fewer values say nothing of what is usual.
const FEWEST_VALUES: usize = 8;

/// 1 for the cells that are unusually high for their region, -1 for the unusually low, 0 for the
/// other values.
pub fn marks(cells: &[PanelCell], series: &MeasureSeries) -> MeasureSeries<'static> {
    let regions: Vec<&[PanelCell]> = cells.chunk_by(|a, b| a.region == b.region).collect();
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
        let fences = Fences::of(&values);
        marks.extend(values.iter().map(|&value| fences.mark(value)));
    }
    MeasureSeries {
        values: marks.into(),
        spent: series.spent,
    }
}

/// The usual values lie between these.
struct Fences {
    low: f64,
    high: f64,
}

impl Fences {
    fn of(values: &[f64]) -> Fences {
        let mut sorted: Vec<f64> = values
            .iter()
            .copied()
            .filter(|value| value.is_finite())
            .collect();
        if sorted.len() < FEWEST_VALUES {
            return Fences {
                low: f64::NEG_INFINITY,
                high: f64::INFINITY,
            };
        }
        sorted.sort_unstable_by(f64::total_cmp);

        let lower = quantile(&sorted, 0.25);
        let upper = quantile(&sorted, 0.75);
        let reach = FENCE * (upper - lower);
        Fences {
            low: lower - reach,
            high: upper + reach,
        }
    }

    /// A null stays null.
    fn mark(&self, value: f64) -> f64 {
        if value.is_finite() {
            f64::from(value > self.high) - f64::from(value < self.low)
        } else {
            value
        }
    }
}

/// Interpolated. `share` is below 1.
fn quantile(sorted: &[f64], share: f64) -> f64 {
    let place = share * (sorted.len() - 1) as f64;
    let before = sorted[place as usize];
    let after = sorted[place as usize + 1];
    before + (after - before) * place.fract()
}

/// Takes a pair of marks. `None` when either has nothing unusual in the cells they share.
pub fn estimate(pair: &MeasurePair, significance: Significance) -> Option<PairEstimate> {
    let left = select(&pair.left.values, &pair.complete);
    let right = select(&pair.right.values, &pair.complete);
    let is_constant = |marks: &[f64]| marks.iter().all(|mark| *mark == marks[0]);
    if is_constant(&left) || is_constant(&right) {
        return None;
    }

    // A match is a cell that is unusual in both. The surplus is agreeing less opposing matches.
    let matches: f64 = left.iter().zip(&right).map(|(a, b)| (a * b).abs()).sum();
    let surplus = dot(&left, &right);
    let coefficient = if matches > 0.0 {
        surplus / matches
    } else {
        0.0
    };
    let strength = 2.0 * matches / (dot(&left, &left) + dot(&right, &right));

    let lengths = pair.region_lengths();
    let p_value = match significance {
        Significance::Analytic => {
            let expected = expected_matches(&left, &right, &lengths);
            let gap = surplus.abs() as usize;
            Some(poisson_difference_p(
                gap,
                expected.agreeing,
                expected.opposing,
            ))
        }
        Significance::Shift { shifts, seed } => {
            shift_test(&right, &lengths, shifts, seed, |marks| dot(&left, marks))
        }
    };
    Some(PairEstimate {
        coefficient,
        p_value,
        strength: Some(strength),
    })
}

#[derive(Default)]
struct ExpectedMatches {
    agreeing: f64,
    opposing: f64,
}

/// The matches to expect if each region's marks fell on its cells at random.
fn expected_matches(left: &[f64], right: &[f64], region_lengths: &[usize]) -> ExpectedMatches {
    // As in `marks`, regions of one cell each count as one region.
    let lengths = if region_lengths.len() == left.len() {
        &[left.len()]
    } else {
        region_lengths
    };

    let mut expected = ExpectedMatches::default();
    let mut start = 0;
    for &length in lengths {
        let left = MarkCounts::of(&left[start..][..length]);
        let right = MarkCounts::of(&right[start..][..length]);
        expected.agreeing += (left.high * right.high + left.low * right.low) / length as f64;
        expected.opposing += (left.high * right.low + left.low * right.high) / length as f64;
        start += length;
    }
    expected
}

struct MarkCounts {
    high: f64,
    low: f64,
}

impl MarkCounts {
    fn of(marks: &[f64]) -> MarkCounts {
        let count = |wanted: f64| marks.iter().filter(|&&mark| mark == wanted).count() as f64;
        MarkCounts {
            high: count(1.0),
            low: count(-1.0),
        }
    }
}
