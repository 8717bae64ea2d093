//! Takes out of each residual what the ones before it foretell, by Burg's method.
//!
//! One autoregression serves all of a measure's regions. Gaps are closed up: the error after one
//! is larger, which the test allows for.

use crate::analytics::stats::products::dot;

const HIGHEST_ORDER: usize = 3;
/// A coefficient needs so many degrees of freedom to be worth estimating.
const FREEDOM_PER_ORDER: f64 = 20.0;
/// Keeps a series that foretells itself exactly from vanishing into rounding.
const LARGEST_REFLECTION: f64 = 0.999;
/// An echo of the cycle before is taken out when it is this strong.
const LEAST_ECHO: f64 = 0.1;

/// `regions` has each region's residuals in the order of time. `cycles` are lengths in periods.
pub fn whiten(regions: &mut [Vec<f64>], freedom: f64, cycles: &[usize]) {
    remove_memory(regions, freedom);
    for &cycle in cycles {
        remove_echo(regions, cycle);
    }
}

fn remove_echo(regions: &mut [Vec<f64>], cycle: usize) {
    let echo = reflection(regions, regions, cycle);
    if echo < LEAST_ECHO {
        return;
    }
    let shrinkage = (1.0 - echo * echo).sqrt();
    for errors in regions {
        for at in (0..errors.len()).rev() {
            match at.checked_sub(cycle) {
                Some(before) => errors[at] -= echo * errors[before],
                None => errors[at] *= shrinkage,
            }
        }
    }
}

fn remove_memory(regions: &mut [Vec<f64>], freedom: f64) {
    let order = ((freedom / FREEDOM_PER_ORDER) as usize).clamp(1, HIGHEST_ORDER);
    // The errors of predicting from the rows after, as `regions` become those from the rows before.
    let mut backward = regions.to_vec();
    for stage in 1..=order {
        let reflection = reflection(regions, &backward, stage);
        let shrinkage = (1.0 - reflection * reflection).sqrt();
        for (forward, backward) in regions.iter_mut().zip(&mut backward) {
            // The first rows have too short a past, and are only brought to the others' spread.
            let (first, later) = forward.split_at_mut(stage.min(backward.len()));
            for error in first {
                *error *= shrinkage;
            }
            for (error, earlier) in later.iter_mut().zip(backward) {
                let own = *error;
                *error -= reflection * *earlier;
                *earlier -= reflection * own;
            }
        }
    }
}

/// The correlation of `forward` with `backward`, `lag` rows before.
fn reflection(forward: &[Vec<f64>], backward: &[Vec<f64>], lag: usize) -> f64 {
    let mut products = 0.0;
    let mut squares = 0.0;
    for (forward, backward) in forward.iter().zip(backward) {
        let later = forward.get(lag..).unwrap_or_default();
        let earlier = &backward[..later.len()];
        products += dot(later, earlier);
        squares += dot(later, later) + dot(earlier, earlier);
    }
    if squares == 0.0 {
        return 0.0;
    }
    (2.0 * products / squares).clamp(-LARGEST_REFLECTION, LARGEST_REFLECTION)
}
