//! The shift test: how often one series, rotated in time, fits the other as well as it does in
//! place.
//!
//! A rotation keeps a series' autocorrelation. All regions turn by the same share of their length,
//! which also keeps what they have in common; turned separately, a hundred districts under one sky
//! would count as a hundred trials. Most rotations would put a weekly rhythm out of step, and so
//! lose for that alone: the rhythm is taken out first.

use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

use super::groups::{centre_within, numbered};
use super::measure::MeasurePair;
use super::panel::PanelCell;
use super::products::dot;
use crate::base::values::Grain;

/// A shift that ties with the observed statistic is a hit, even if its sum rounds differently.
const TIE_TOLERANCE: f64 = 1e-9;
/// A rhythm is taken out when a region has gone through it so many times.
const FEWEST_CYCLES: usize = 3;

/// Numbers the cells by their region and their point in the longest rhythm that it shows.
pub fn phases(cells: &[&PanelCell], grain: Option<Grain>) -> Vec<u32> {
    let mut keys = Vec::with_capacity(cells.len());
    for region in cells.chunk_by(|a, b| a.region == b.region) {
        let shows = |length: usize| region.len() >= FEWEST_CYCLES * length;
        let per_day = grain.and_then(Grain::minutes).map(|it| 1440 / it as usize);
        for cell in region {
            let minute = u32::from(cell.calendar.minute_of_day);
            let weekday = u32::from(cell.calendar.weekday);
            let phase = match (per_day, grain) {
                (Some(day), _) if shows(7 * day) => minute * 7 + weekday,
                (Some(day), _) if shows(day) => minute,
                (_, Some(Grain::Day)) if shows(7) => weekday,
                (_, Some(Grain::Month)) if shows(12) => cell.calendar.month.into(),
                (_, Some(Grain::Quarter)) if shows(4) => cell.calendar.month.into(),
                _ => 0,
            };
            keys.push((cell.region, phase));
        }
    }
    numbered(keys.into_iter())
}

/// How many rotations are tried, or `None` when no region has two cells to exchange. No shift is
/// used twice: repeats would promise a smaller p-value than a short series can give.
pub fn shift_count(region_lengths: &[usize], shifts: u32) -> Option<usize> {
    let longest = region_lengths.iter().copied().max()?;
    (longest > 1).then(|| (shifts as usize).min(longest - 1))
}

/// Busy hours vary more, so a rotation that parts them has a smaller spread.
#[derive(Clone, Copy, PartialEq)]
pub enum Spread {
    ByPhase,
    /// For scores that are too sparse to tell.
    Even,
}

/// The two-sided p-value of a pair, from its scores on its complete rows.
pub fn shift_test(
    pair: &MeasurePair,
    [left, right]: [Vec<f64>; 2],
    spread: Spread,
    shifts: u32,
    seed: u64,
) -> Option<f64> {
    let lengths = pair.region_lengths();
    let count = shift_count(&lengths, shifts)?;
    let longest = lengths.iter().copied().max()?;
    let phases = pair.phases();
    let left = Deviations::new(left, &phases);
    let right = Deviations::new(right, &phases);

    let statistic = |offset: usize| {
        let products = rotated_dot(&left.values, &right.values, &lengths, offset);
        if spread == Spread::Even {
            return products.abs();
        }
        let variance = rotated_dot(&left.variances, &right.variances, &lengths, offset);
        if variance > 0.0 {
            products.abs() / variance.sqrt()
        } else {
            0.0
        }
    };
    let bar = statistic(0) - TIE_TOLERANCE;
    let offsets = index::sample(&mut ChaCha8Rng::seed_from_u64(seed), longest - 1, count);
    let hits = offsets.iter().filter(|offset| statistic(offset + 1) >= bar);
    // The series in place counts as one more trial, and a hit.
    Some((hits.count() + 1) as f64 / (count + 1) as f64)
}

/// Scores less the mean of their phase, and the variance in each one's phase.
struct Deviations {
    values: Vec<f64>,
    variances: Vec<f64>,
}

impl Deviations {
    fn new(mut values: Vec<f64>, phases: &[u32]) -> Deviations {
        let spreads = centre_within(&mut values, phases);
        let variance_in = |&phase: &u32| {
            let spread = spreads[phase as usize];
            spread.squares / spread.rows
        };
        Deviations {
            values,
            variances: phases.iter().map(variance_in).collect(),
        }
    }
}

/// Both hold one region after another. Each region of `right` turns by the same share of its length
/// as `offset` is of the longest.
fn rotated_dot(left: &[f64], right: &[f64], lengths: &[usize], offset: usize) -> f64 {
    let longest = lengths.iter().copied().max().unwrap_or(1);
    let mut sum = 0.0;
    let mut start = 0;
    for &length in lengths {
        let turn = (offset * length + longest / 2) / longest;
        let (head, tail) = right[start..][..length].split_at(turn);
        let (early, late) = left[start..][..length].split_at(length - turn);
        sum += dot(early, tail) + dot(late, head);
        start += length;
    }
    sum
}
