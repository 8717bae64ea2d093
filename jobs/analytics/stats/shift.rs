//! The shift test: how often one series, rotated in time, fits the other as well as it does in
//! place.
//!
//! A rotation keeps a series' autocorrelation. All regions turn by the same share of their length,
//! which also keeps what they have in common; turned separately, a hundred districts under one sky
//! would count as a hundred trials.

use rand::SeedableRng;
use rand::seq::index;
use rand_chacha::ChaCha8Rng;

/// A shift that ties with the observed statistic is a hit, even if its sum rounds differently.
const TIE_TOLERANCE: f64 = 1e-12;

/// The two-sided p-value of `statistic(values)`, or `None` when no region has two cells to
/// exchange. `values` holds one region after another, each in the order of time.
pub fn shift_test<T: Copy>(
    values: &[T],
    region_lengths: &[usize],
    shifts: u32,
    seed: u64,
    statistic: impl Fn(&[T]) -> f64,
) -> Option<f64> {
    let longest = region_lengths
        .iter()
        .copied()
        .max()
        .filter(|&longest| longest > 1)?;
    // No shift is used twice: repeats would promise a smaller p-value than a short series can give.
    let count = (shifts as usize).min(longest - 1);
    let offsets = index::sample(&mut ChaCha8Rng::seed_from_u64(seed), longest - 1, count);

    let bar = statistic(values).abs() - TIE_TOLERANCE;
    let mut shifted = Vec::with_capacity(values.len());
    let mut hits: usize = 0;
    for offset in offsets {
        shifted.clear();
        for &length in region_lengths {
            // The same share of this region as `offset + 1` is of the longest, rounded.
            let turn = ((offset + 1) * length + longest / 2) / longest;
            let (head, tail) = values[shifted.len()..][..length].split_at(turn);
            shifted.extend_from_slice(tail);
            shifted.extend_from_slice(head);
        }
        if statistic(&shifted).abs() >= bar {
            hits += 1;
        }
    }
    // The series in place counts as one more trial, and a hit.
    Some((hits + 1) as f64 / (count + 1) as f64)
}
