//! Whether two series are unusual at the same time, after Data Polygamy (Chirigati et al., SIGMOD
//! 2016).
//!
//! Both tests are of agreeing less opposing matches, not of the score: one match by chance already
//! scores 1 or -1.

use super::fences::mark_unusual;
use super::measure::{MeasurePair, MeasureSeries};
use super::panel::PanelCell;
use super::products::dot;
use super::results::PairEstimate;
use super::select::select;
use super::settings::Significance;
use super::shift::{Spread, shift_test};
use super::tails::poisson_difference_p;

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

    let mut marks = series.values.to_vec();
    let mut start = 0;
    for region in regions {
        mark_unusual(&mut marks[start..][..region.len()]);
        start += region.len();
    }
    MeasureSeries {
        values: marks.into(),
        spent: series.spent,
        ranks_show_groups: false,
    }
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

    let p_value = match significance {
        Significance::Analytic => {
            let expected = expected_matches(&left, &right, &pair.region_lengths());
            let gap = surplus.abs() as usize;
            Some(poisson_difference_p(
                gap,
                expected.agreeing,
                expected.opposing,
            ))
        }
        Significance::Shift { shifts, seed } => {
            shift_test(pair, [left, right], Spread::Even, shifts, seed)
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
