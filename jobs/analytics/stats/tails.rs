//! Two-sided p-values, each summed in its own tail so that small ones keep their digits, and
//! q-values.

use std::sync::LazyLock;

use statrs::function::beta::checked_beta_reg;
use statrs::function::erf::erfc;
use statrs::function::factorial::ln_factorial;

/// Student's t test of a correlation coefficient.
pub fn correlation_p(coefficient: f64, freedom: f64) -> Option<f64> {
    let explained = coefficient * coefficient;
    if explained * freedom < 0.5 {
        // Here `1 - explained` would round the coefficient away.
        return checked_beta_reg(0.5, freedom / 2.0, explained)
            .ok()
            .map(|inside| 1.0 - inside);
    }
    let unexplained = (1.0 - coefficient) * (1.0 + coefficient);
    checked_beta_reg(freedom / 2.0, 0.5, unexplained).ok()
}

/// 1 when `t` is 0 / 0.
pub fn student_p(t: f64, freedom: f64) -> f64 {
    checked_beta_reg(freedom / 2.0, 0.5, freedom / (freedom + t * t)).unwrap_or(1.0)
}

/// The `t` whose p-value is 0.05, for 1 degree of freedom or more.
pub fn student_reach(freedom: f64) -> f64 {
    let mut low = 1.9;
    let mut high = 12.8;
    while high - low > 1e-10 {
        let middle = (low + high) / 2.0;
        if student_p(middle, freedom) > 0.05 {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

/// [`student_reach`], remembered for the few values that series in time ask for again and again.
pub fn whole_student_reach(freedom: usize) -> f64 {
    static KNOWN: LazyLock<[f64; 64]> =
        LazyLock::new(|| std::array::from_fn(|at| student_reach(at as f64 + 1.0)));
    let known = KNOWN.get(freedom.wrapping_sub(1)).copied();
    known.unwrap_or_else(|| student_reach(freedom as f64))
}

pub fn normal_p(z: f64) -> f64 {
    erfc(z.abs() / std::f64::consts::SQRT_2)
}

/// The chance that two Poisson counts with these means differ by `gap` or more, either way.
pub fn poisson_difference_p(gap: usize, first_mean: f64, second_mean: f64) -> f64 {
    if gap == 0 {
        return 1.0;
    }
    // Counts beyond this add nothing that a double can hold.
    let total = first_mean + second_mean;
    let limit = gap + (total + 12.0 * total.sqrt()) as usize + 40;
    let first = poisson_chances(first_mean, limit);
    let second = poisson_chances(second_mean, limit);
    (lead_chance(&first, &second, gap) + lead_chance(&second, &first, gap)).min(1.0)
}

/// The chance that one count exceeds another by `gap` or more, given the chances of their values.
fn lead_chance(ahead: &[f64], behind: &[f64], gap: usize) -> f64 {
    // From the far end, so that the smallest chances are added first.
    let mut far_enough_ahead = 0.0;
    let mut chance = 0.0;
    for count in (gap..ahead.len()).rev() {
        far_enough_ahead += ahead[count];
        chance += far_enough_ahead * behind[count - gap];
    }
    chance
}

/// Of each count below `limit`.
fn poisson_chances(mean: f64, limit: usize) -> Vec<f64> {
    let later = (1..limit as u64)
        .map(|count| (count as f64 * mean.ln() - mean - ln_factorial(count)).exp());
    std::iter::once((-mean).exp()).chain(later).collect()
}

/// For each p-value, the lowest false discovery rate at which it is a discovery. Nulls are not
/// counted as tests.
pub fn benjamini_hochberg(p_values: &[Option<f64>]) -> Vec<Option<f64>> {
    let mut tested = Vec::new();
    for (at, p) in p_values.iter().enumerate() {
        if let Some(p) = p.filter(|p| !p.is_nan()) {
            tested.push((p, at));
        }
    }
    tested.sort_unstable_by(|(a, _), (b, _)| a.total_cmp(b));

    let mut q_values = vec![None; p_values.len()];
    let mut lowest = 1f64;
    for (smaller, &(p, at)) in tested.iter().enumerate().rev() {
        lowest = lowest.min(p * (tested.len() as f64 / (smaller + 1) as f64));
        q_values[at] = Some(lowest);
    }
    q_values
}
