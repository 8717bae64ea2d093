//! Runs every method over every pair of measures at every lag.

use rayon::prelude::*;

use super::align::{Alignment, align};
use super::linear::SharedCoefficients;
use super::measure::{AlignedMeasure, MeasurePair, MeasureSeries};
use super::panel::{Panel, PanelCell};
use super::results::{Correlation, PairEstimate};
use super::season::deseasonalize;
use super::settings::{Method, Settings, Significance};
use super::{extremes, kendall, linear};

/// One correlation for each left measure, right measure, lag and method, in that order. Without
/// `right`, each measure of `left` is paired with the later ones. A pair that is too short or has a
/// constant column has no coefficient.
pub fn correlate(left: &Panel, right: Option<&Panel>, settings: &Settings) -> Vec<Correlation> {
    let left = PreparedPanel::new(left, settings);
    let right = right.map(|right| PreparedPanel::new(right, settings));
    let right_cells = right.as_ref().unwrap_or(&left).cells;
    let right_values = right.as_ref().map(|right| &right.values[..]);
    let right_marks = right.as_ref().map(|right| &right.marks[..]);

    let mut correlations = Vec::new();
    for &lag in &settings.lags {
        let alignment = align(left.cells, right_cells, lag);
        let values = AlignedPanels::new(&left.values, right_values, &alignment, lag);
        let marks = AlignedPanels::new(&left.marks, right_marks, &alignment, lag);
        for &method in &settings.methods {
            let aligned = match method {
                Method::Extremes => &marks,
                Method::Spearman | Method::Pearson | Method::Kendall => &values,
            };
            correlations.extend(aligned.correlations(method, settings));
        }
    }
    // The sort is stable, so each pair's lags and methods keep their order.
    correlations.sort_by_key(|found| (found.left, found.right));
    correlations
}

/// A panel made ready. What is usual for a series is judged on all of it, not on the part that
/// another overlaps.
struct PreparedPanel<'a> {
    cells: &'a [PanelCell],
    values: Vec<MeasureSeries<'a>>,
    /// Empty unless `extremes` is asked for.
    marks: Vec<MeasureSeries<'a>>,
}

impl<'a> PreparedPanel<'a> {
    fn new(panel: &'a Panel, settings: &Settings) -> Self {
        let values = deseasonalize(panel, &settings.deseasonalize);
        let mut marks = Vec::new();
        if settings.methods.contains(&Method::Extremes) {
            let mark = |series| extremes::marks(&panel.cells, series);
            marks = values.par_iter().map(mark).collect();
        }
        PreparedPanel {
            cells: &panel.cells,
            values,
            marks,
        }
    }
}

/// Both sides' columns on the rows they share at one lag.
struct AlignedPanels<'a> {
    left: Vec<AlignedMeasure<'a>>,
    /// `None` when they are the left ones.
    right: Option<Vec<AlignedMeasure<'a>>>,
    is_within: bool,
    regions: &'a [u32],
    lag: i64,
}

impl<'a> AlignedPanels<'a> {
    fn new(
        left: &'a [MeasureSeries],
        right: Option<&'a [MeasureSeries]>,
        alignment: &'a Alignment,
        lag: i64,
    ) -> Self {
        let columns = |side: &'a [MeasureSeries], rows: &[usize]| {
            side.par_iter()
                .map(|it| AlignedMeasure::new(it, rows))
                .collect()
        };
        // At a lag, a panel that is paired with itself has other rows on the right.
        let right_series = match right {
            None if lag != 0 => Some(left),
            right => right,
        };
        AlignedPanels {
            left: columns(left, &alignment.left_rows),
            right: right_series.map(|series| columns(series, &alignment.right_rows)),
            is_within: right.is_none(),
            regions: &alignment.regions,
            lag,
        }
    }

    fn right(&self) -> &[AlignedMeasure<'a>] {
        self.right.as_ref().unwrap_or(&self.left)
    }

    /// The positions of the left and the right measure of each pair.
    fn pairs(&self) -> Vec<(usize, usize)> {
        let mut pairs = Vec::new();
        for left in 0..self.left.len() {
            let first_partner = if self.is_within { left + 1 } else { 0 };
            for right in first_partner..self.right().len() {
                pairs.push((left, right));
            }
        }
        pairs
    }

    fn correlations(&self, method: Method, settings: &Settings) -> Vec<Correlation> {
        let shared = match (method, settings.significance) {
            (Method::Spearman | Method::Pearson, Significance::Analytic) => {
                linear::shared_coefficients(method, &self.left, self.right.as_deref())
            }
            _ => SharedCoefficients::new(),
        };
        self.pairs()
            .into_par_iter()
            .map(|(left, right)| self.correlation(left, right, method, settings, &shared))
            .collect()
    }

    fn correlation(
        &self,
        left: usize,
        right: usize,
        method: Method,
        settings: &Settings,
        shared: &SharedCoefficients,
    ) -> Correlation {
        let pair = MeasurePair::new(&self.left[left], &self.right()[right], self.regions);
        let estimate = if pair.n < settings.min_overlap.max(2) {
            None
        } else if let Some(&coefficient) = shared.get(&(left, right)) {
            Some(linear::analytic(method, &pair, coefficient))
        } else {
            estimate(method, &pair, settings.significance)
        };
        Correlation {
            left,
            right,
            method,
            lag: self.lag,
            n: pair.n as u64,
            coefficient: estimate.as_ref().map(|estimate| estimate.coefficient),
            p_value: estimate.as_ref().and_then(|estimate| estimate.p_value),
            strength: estimate.and_then(|estimate| estimate.strength),
        }
    }
}

fn estimate(
    method: Method,
    pair: &MeasurePair,
    significance: Significance,
) -> Option<PairEstimate> {
    match method {
        Method::Spearman | Method::Pearson => linear::estimate(method, pair, significance),
        Method::Kendall => kendall::estimate(pair, significance),
        Method::Extremes => extremes::estimate(pair, significance),
    }
}
