//! Least squares of several smoothers at once.
//!
//! The fit is not driven to its very end. Where two smoothers can nearly fit the same slow curve,
//! their difference is a rough one, and fitting that would put a shared roughness into any two
//! smooth series.

use super::controls::VANISHED;
use super::smoother::Smoother;
use crate::analytics::stats::products::dot;

/// Smoothers barely overlap, so this many rounds leave only a small share of what they can fit.
const FEWEST_SWEEPS: usize = 2;
/// That is too much when the fit has left less than this share of the variance.
const STRONG_FIT: f64 = 0.5;
/// It has then settled when a sweep explains this share of what is left.
const SETTLED: f64 = 0.05;
const MOST_SWEEPS: usize = 40;

/// Leaves the residuals in `values`. The trend must come first, or the levels of the rhythms would
/// take up a part of it, and give that back only slowly.
pub fn backfit(smoothers: &[Smoother], values: &mut [f64]) {
    let squares = dot(values, values);
    let mut left_before = squares;
    for sweep in 1..=MOST_SWEEPS {
        for smoother in smoothers {
            smoother.remove_from(values);
        }
        let left = dot(values, values);
        let has_settled = left >= STRONG_FIT * squares || left_before - left <= SETTLED * left;
        if (has_settled && sweep >= FEWEST_SWEEPS) || left <= VANISHED * squares / 100.0 {
            return;
        }
        left_before = left;
    }
}
