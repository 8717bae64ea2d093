//! Which values are unusual.

/// Tukey's fences: this many interquartile ranges beyond the quartiles.
const FENCE: f64 = 1.5;
/// The quartiles of fewer values say nothing of what is usual.
const FEWEST_VALUES: usize = 8;

/// Replaces the unusually high values by 1, the unusually low by -1, and the others by 0.
pub fn mark_unusual(values: &mut [f64]) {
    let fences = Fences::of(values);
    for value in values {
        *value = fences.mark(*value);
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
