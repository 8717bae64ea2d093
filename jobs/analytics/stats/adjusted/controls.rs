//! Removes what other measures explain.

use super::scores::{Scale, gather};
use crate::analytics::stats::products::dot;

/// What is left of a column below this share of its sum of squares is rounding.
pub const VANISHED: f64 = 1e-12;
/// With fewer rows, a control's curve costs more than it gives.
const ROWS_FOR_CURVE: usize = 50;

/// The controls on some rows, as orthonormal columns.
#[derive(Default)]
pub struct ControlBasis(Vec<Vec<f64>>);

impl ControlBasis {
    /// `remove_baseline` takes out whatever else is removed from the measures.
    pub fn new(
        controls: &[Vec<f64>],
        rows: &[u32],
        scale: Scale,
        remove_baseline: impl Fn(&mut [f64]),
    ) -> ControlBasis {
        // One measure's ranks follow another's along a curve, even when their values lie on a line.
        let is_curved = scale == Scale::Ranks && rows.len() >= ROWS_FOR_CURVE;
        let highest_power = if is_curved { 3 } else { 1 };

        let mut basis = ControlBasis::default();
        for control in controls {
            let values = gather(control, rows);
            let unit = scale.unit_of(&values);
            let scores = scale.scores(values, unit);
            for power in 1..=highest_power {
                basis.add_power(&scores, power, &remove_baseline);
            }
        }
        basis
    }

    pub fn add_power(&mut self, scores: &[f64], power: i32, remove_baseline: impl Fn(&mut [f64])) {
        let mut column: Vec<f64> = scores.iter().map(|score| score.powi(power)).collect();
        let squares_at_first = dot(&column, &column);
        remove_baseline(&mut column);
        self.remove_from(&mut column);
        let squares = dot(&column, &column);
        if squares > VANISHED * squares_at_first {
            let length = squares.sqrt();
            for value in &mut column {
                *value /= length;
            }
            self.0.push(column);
        }
    }

    pub fn parameters(&self) -> usize {
        self.0.len()
    }

    pub fn remove_from(&self, values: &mut [f64]) {
        for column in &self.0 {
            let slope = dot(values, column);
            for (value, control) in values.iter_mut().zip(column) {
                *value -= slope * control;
            }
        }
    }
}
