//! The scale on which a measure is adjusted.

use crate::analytics::stats::ranks::ValueLevels;

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Values,
    /// Taken before anything is subtracted, so that equal values stay tied.
    Ranks,
    /// Values, of which only the marks of the unusual residuals are kept.
    Extremes,
}

impl Scale {
    /// The centred scores of one region's finite values. `unit` is from [`unit_of`].
    pub fn scores(self, mut values: Vec<f64>, unit: f64) -> Vec<f64> {
        if self == Scale::Ranks {
            let all: Vec<u32> = (0..values.len() as u32).collect();
            return ValueLevels::new(&values)
                .rank_shares_within(&[&all])
                .concat();
        }

        // Measuring from one of the values removes a large offset exactly.
        let origin = values.first().map_or(0.0, |first| first * unit);
        for value in &mut values {
            *value = *value * unit - origin;
        }
        centre(&mut values);
        values
    }

    /// A factor that keeps the squares of these values from overflowing or vanishing.
    pub fn unit_of(self, values: &[f64]) -> f64 {
        if self == Scale::Ranks {
            return 1.0;
        }
        let finite = values.iter().filter(|value| value.is_finite());
        let largest = finite.fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
        2f64.powi(-(largest.log2() as i32).clamp(-1000, 1000))
    }
}

pub fn gather(values: &[f64], rows: &[u32]) -> Vec<f64> {
    rows.iter().map(|&row| values[row as usize]).collect()
}

pub fn centre(values: &mut [f64]) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    for value in values {
        *value -= mean;
    }
}
