//! Runs every method over every pair of measures at every lag.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::adjusted::{self, AdjustedPairs, PanelPair, Scale};
use super::align::{Alignment, align};
use super::linear::{Scoring, SharedCoefficients};
use super::measure::{AlignedMeasure, MeasurePair, MeasureSeries, RowGroups};
use super::panel::{Confounders, Panel, PanelCell};
use super::results::{Adjusted, Caveat, Correlation, PairEstimate};
use super::season::{deseasonalize, seasonal_groups};
use super::settings::{Method, Settings, Significance};
use super::{extremes, kendall, linear, shift};

/// One correlation for each left measure, right measure, lag and method, in that order. Without
/// `right`, each measure of `left` is paired with the later ones. A pair that is too short or has a
/// constant column has no coefficient.
pub fn correlate(
    left: &Panel,
    right: Option<&Panel>,
    settings: &Settings,
    confounders: Confounders,
) -> Vec<Correlation> {
    let prepared_left = PreparedPanel::new(left, settings);
    let prepared_right = right.map(|right| PreparedPanel::new(right, settings));
    let right = right.unwrap_or(left);

    let mut correlations = Vec::new();
    for &lag in &settings.lags {
        let alignment = align(&left.cells, &right.cells, lag);
        let panels = PanelPair {
            left,
            right,
            alignment: &alignment,
            lag,
            confounders,
        };
        let comparison = Comparison::new(panels, &prepared_left, prepared_right.as_ref(), settings);
        for &method in &settings.methods {
            correlations.extend(comparison.correlations(method));
        }
    }
    // The sort is stable, so each pair's lags and methods keep their order.
    correlations.sort_by_key(|found| (found.left, found.right));
    correlations
}

/// A panel made ready. What is usual for a series is judged on all of it, not on the part that
/// another overlaps.
struct PreparedPanel<'a> {
    values: Vec<MeasureSeries<'a>>,
    /// Both are empty without `deseasonalize`.
    seasonal_groups: Vec<u32>,
    deseasonalized: Vec<MeasureSeries<'a>>,
    /// Empty unless `extremes` is asked for.
    marks: Vec<MeasureSeries<'a>>,
}

impl<'a> PreparedPanel<'a> {
    fn new(panel: &'a Panel, settings: &Settings) -> Self {
        let unchanged = |values: &'a Vec<f64>| MeasureSeries::unchanged(values);
        let mut prepared = PreparedPanel {
            values: panel.measures.iter().map(unchanged).collect(),
            seasonal_groups: seasonal_groups(panel, &settings.deseasonalize),
            deseasonalized: Vec::new(),
            marks: Vec::new(),
        };
        let mut compared = &prepared.values;
        if !settings.deseasonalize.is_empty() {
            prepared.deseasonalized = deseasonalize(panel, &prepared.seasonal_groups);
            compared = &prepared.deseasonalized;
        }
        if settings.methods.contains(&Method::Extremes) {
            let mark = |series| extremes::marks(&panel.cells, series);
            prepared.marks = compared.par_iter().map(mark).collect();
        }
        prepared
    }
}

/// Both sides' columns on the rows they share at one lag.
struct AlignedSides<'a> {
    left: Vec<AlignedMeasure<'a>>,
    /// `None` when they are the left ones.
    right: Option<Vec<AlignedMeasure<'a>>>,
}

impl<'a> AlignedSides<'a> {
    fn new(
        left: &'a [MeasureSeries],
        right: Option<&'a Vec<MeasureSeries>>,
        alignment: &Alignment,
    ) -> Self {
        let columns = |side: &'a [MeasureSeries], rows: &[usize]| {
            side.par_iter()
                .map(|it| AlignedMeasure::new(it, rows))
                .collect()
        };
        AlignedSides {
            left: columns(left, &alignment.left_rows),
            right: right.map(|series| columns(series, &alignment.right_rows)),
        }
    }

    fn right(&self) -> &[AlignedMeasure<'a>] {
        self.right.as_ref().unwrap_or(&self.left)
    }

    fn shared_coefficients(&self, scoring: Scoring) -> SharedCoefficients {
        linear::shared_coefficients(scoring, &self.left, self.right.as_deref())
    }

    fn adjusted(&self, panels: PanelPair, scale: Scale) -> AdjustedPairs {
        adjusted::adjust(panels, scale, &self.left, self.right())
    }
}

/// Two panels at one lag.
struct Comparison<'a> {
    panels: PanelPair<'a>,
    settings: &'a Settings,
    is_within: bool,
    values: AlignedSides<'a>,
    deseasonalized: AlignedSides<'a>,
    marks: AlignedSides<'a>,
    /// As in [`RowGroups`].
    seasons: Vec<u32>,
    phases: Vec<u32>,
    /// Spearman and Kendall share it.
    adjusted_ranks: OnceLock<AdjustedPairs>,
}

/// What is worked out for many pairs at once.
#[derive(Default)]
struct InBulk {
    plain: SharedCoefficients,
    within_seasons: SharedCoefficients,
}

impl<'a> Comparison<'a> {
    fn new(
        panels: PanelPair<'a>,
        left: &'a PreparedPanel,
        right: Option<&'a PreparedPanel>,
        settings: &'a Settings,
    ) -> Self {
        let is_within = right.is_none();
        // At a lag, a panel that is paired with itself has other rows on the right.
        let right = right.or((panels.lag != 0).then_some(left));
        let alignment = panels.alignment;
        let rows = alignment.left_rows.iter();

        let mut phases = Vec::new();
        if let Significance::Shift { .. } = settings.significance {
            let cells: Vec<&PanelCell> = rows.clone().map(|&row| &panels.left.cells[row]).collect();
            phases = shift::phases(&cells, panels.left.grain);
        }
        let deseasonalized = right.map(|it| &it.deseasonalized);
        Comparison {
            panels,
            settings,
            is_within,
            values: AlignedSides::new(&left.values, right.map(|it| &it.values), alignment),
            deseasonalized: AlignedSides::new(&left.deseasonalized, deseasonalized, alignment),
            marks: AlignedSides::new(&left.marks, right.map(|it| &it.marks), alignment),
            seasons: rows
                .filter_map(|&row| left.seasonal_groups.get(row).copied())
                .collect(),
            phases,
            adjusted_ranks: OnceLock::new(),
        }
    }

    /// The positions of the left and the right measure of each pair.
    fn pairs(&self) -> Vec<(usize, usize)> {
        let mut pairs = Vec::new();
        for left in 0..self.values.left.len() {
            let first_partner = if self.is_within { left + 1 } else { 0 };
            for right in first_partner..self.values.right().len() {
                pairs.push((left, right));
            }
        }
        pairs
    }

    fn sides(&self, method: Method) -> &AlignedSides<'a> {
        match method {
            Method::Extremes => &self.marks,
            _ if self.settings.deseasonalize.is_empty() => &self.values,
            _ => &self.deseasonalized,
        }
    }

    fn correlations(&self, method: Method) -> Vec<Correlation> {
        let in_bulk = self.in_bulk(method);
        let adjusted = match method {
            Method::Pearson => &self.values.adjusted(self.panels, Scale::Values),
            Method::Extremes => &self.values.adjusted(self.panels, Scale::Extremes),
            Method::Spearman | Method::Kendall => self
                .adjusted_ranks
                .get_or_init(|| self.values.adjusted(self.panels, Scale::Ranks)),
        };
        self.pairs()
            .into_par_iter()
            .map(|positions| self.correlation(positions, method, &in_bulk, adjusted))
            .collect()
    }

    fn in_bulk(&self, method: Method) -> InBulk {
        let sides = self.sides(method);
        let mut in_bulk = InBulk::default();
        match (method, self.settings.significance) {
            (Method::Pearson, Significance::Analytic) => {
                in_bulk.plain = sides.shared_coefficients(Scoring::Values);
            }
            (Method::Spearman, Significance::Analytic) => {
                let is_plain = |measure: &AlignedMeasure| !measure.ranks_show_groups;
                if sides.left.iter().any(is_plain) && sides.right().iter().any(is_plain) {
                    in_bulk.plain = sides.shared_coefficients(Scoring::Ranks);
                }
                if !sides.left.iter().chain(sides.right()).all(is_plain) {
                    let scoring = Scoring::RanksWithin(&self.seasons);
                    in_bulk.within_seasons = sides.shared_coefficients(scoring);
                }
            }
            _ => {}
        }
        in_bulk
    }

    fn correlation(
        &self,
        (left, right): (usize, usize),
        method: Method,
        in_bulk: &InBulk,
        adjusted: &AdjustedPairs,
    ) -> Correlation {
        let sides = self.sides(method);
        let groups = RowGroups {
            regions: &self.panels.alignment.regions,
            seasons: &self.seasons,
            phases: &self.phases,
        };
        let pair = MeasurePair::new(&sides.left[left], &sides.right()[right], groups);
        let shared = match Scoring::of(method, &pair) {
            Scoring::RanksWithin(_) => &in_bulk.within_seasons,
            Scoring::Values | Scoring::Ranks => &in_bulk.plain,
        };

        let significance = self.settings.significance;
        let is_too_short = pair.n < self.settings.min_overlap.max(2);
        let estimate = match shared.get(&(left, right)) {
            _ if is_too_short => None,
            Some(&cosine) => Some(linear::analytic(method, &pair, cosine)),
            None => estimate(method, &pair, significance),
        };
        let adjusted = match adjusted.get(&(left, right)) {
            _ if is_too_short => Adjusted::untested(Caveat::TooFewCells),
            Some(adjusted) => *adjusted,
            None => Adjusted::untested(Caveat::NoTimeOrLayer),
        };
        let rotations = match significance {
            Significance::Shift { shifts, .. } => {
                shift::shift_count(&pair.region_lengths(), shifts)
            }
            Significance::Analytic => None,
        };

        Correlation {
            left,
            right,
            method,
            lag: self.panels.lag,
            n: pair.n as u64,
            coefficient: estimate.as_ref().map(|estimate| estimate.coefficient),
            p_value: estimate.as_ref().and_then(|estimate| estimate.p_value),
            least_p: rotations.map(|count| 1.0 / (count + 1) as f64),
            strength: estimate.and_then(|estimate| estimate.strength),
            adjusted,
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
