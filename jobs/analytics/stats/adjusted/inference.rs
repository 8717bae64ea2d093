//! From a pair's sums in each stretch of time to its coefficient, interval and p-value.
//!
//! If the correlation is `rho`, then `products - rho x squares` has mean zero in every stretch. The
//! p-value is a t-test of that at 0, and the interval holds the values that such a test accepts
//! (Fieller's construction), so the two always agree.

use crate::analytics::stats::results::{Adjusted, AdjustedTest, Caveat};
use crate::analytics::stats::tails::{student_p, whole_student_reach};

/// In periods, after the baseline has taken its own.
const LEAST_FREEDOM: f64 = 5.0;
/// The variance is never taken as less than this share of what independent cells would give. Rare
/// events that never coincide would otherwise look like steady evidence of repulsion.
const VARIANCE_FLOOR: f64 = 0.85;
/// The variance is this much that at the tested value, and the rest that at the estimate. The first
/// alone can never confirm a strong relation in a short series; the second alone trusts a few large
/// periods too much.
const AT_TESTED_VALUE: f64 = 0.7;
/// A pair rests on few periods when three stretches hold this share of its products.
const DOMINANT_SHARE: f64 = 0.8;

/// Each list has one sum for each stretch.
pub struct PairSums<'a> {
    pub products: &'a [f64],
    pub left_squares: &'a [f64],
    pub right_squares: &'a [f64],
    pub periods: usize,
    /// The share of the cells' degrees of freedom that the baselines leave.
    pub free_share: f64,
    /// The coefficient's variance if all cells were independent.
    pub plain_variance: f64,
}

/// The variance of the coefficient `r`, if the truth is `r - distance`.
struct VarianceCurve {
    constant: f64,
    linear: f64,
    quadratic: f64,
}

impl VarianceCurve {
    fn at(&self, distance: f64) -> f64 {
        self.constant + 2.0 * self.linear * distance + self.quadratic * distance * distance
    }

    /// The nearest distance, in the direction of `sign`, that is `reach` standard errors long.
    fn limit(&self, reach: f64, sign: f64) -> f64 {
        let squared = reach * reach;
        let leading = 1.0 - squared * self.quadratic;
        let slope = sign * squared * self.linear;
        let constant = squared * self.constant;
        let divisor = (slope * slope + leading * constant).sqrt() - slope;
        if divisor > 0.0 {
            constant / divisor
        } else if constant == 0.0 {
            0.0
        } else {
            f64::INFINITY
        }
    }
}

pub fn test(sums: &PairSums) -> Adjusted {
    let stretches = sums.products.len() as f64;
    let periods = sums.periods as f64;
    let free_periods = periods * sums.free_share;
    if free_periods < LEAST_FREEDOM {
        return Adjusted::untested(Caveat::TooFewPeriods);
    }
    let left_total: f64 = sums.left_squares.iter().sum();
    let right_total: f64 = sums.right_squares.iter().sum();
    let scale = left_total.sqrt() * right_total.sqrt();
    if scale == 0.0 {
        return Adjusted::untested(Caveat::NothingLeft);
    }
    let coefficient = (sums.products.iter().sum::<f64>() / scale).clamp(-1.0, 1.0);

    let mut errors = 0.0;
    let mut errors_by_share = 0.0;
    let mut uneven_shares = 0.0;
    for (at, product) in sums.products.iter().enumerate() {
        let left_share = sums.left_squares[at] / left_total;
        let share = (left_share + sums.right_squares[at] / right_total) / 2.0;
        let error = product / scale - coefficient * share;
        // A stretch that weighs more than the others has drawn the coefficient toward itself.
        let leverage = (1.0 - 1.0 / stretches) / (1.0 - share).max(1e-9);
        errors += (error * leverage.max(1.0)).powi(2);
        errors_by_share += error * share;
        uneven_shares += (share - 1.0 / stretches).powi(2);
    }
    let floor = VARIANCE_FLOOR * (1.0 - coefficient * coefficient).powi(2) * sums.plain_variance;
    // The baselines and the mean of the stretches have made the errors too small by this.
    let inflation = periods / (free_periods - periods / stretches).max(1.0);
    let variance = VarianceCurve {
        constant: inflation * errors.max(floor),
        linear: inflation * AT_TESTED_VALUE * errors_by_share,
        quadratic: inflation * AT_TESTED_VALUE * uneven_shares,
    };

    let freedom = free_periods.min(stretches).floor() as usize - 1;
    let p_value = student_p(
        coefficient / variance.at(coefficient).sqrt(),
        freedom as f64,
    );
    let reach = whole_student_reach(freedom);
    let is_unconfirmed = p_value >= 0.05 && is_dominated(sums.products);
    Adjusted {
        coefficient: Some(coefficient),
        test: Some(AdjustedTest {
            low: (coefficient - variance.limit(reach, 1.0)).max(-1.0),
            high: (coefficient + variance.limit(reach, -1.0)).min(1.0),
            p_value,
        }),
        caveat: is_unconfirmed.then_some(Caveat::FewPeriodsDominate),
    }
}

fn is_dominated(products: &[f64]) -> bool {
    let mut sizes: Vec<f64> = products.iter().map(|product| product.abs()).collect();
    let total: f64 = sizes.iter().sum();
    let (largest, _, _) = sizes.select_nth_unstable_by(3, |a, b| b.total_cmp(a));
    largest.iter().sum::<f64>() > DOMINANT_SHARE * total
}
