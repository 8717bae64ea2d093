//! Runs every method over every pair of measures at every lag.

use std::collections::HashMap;

use rayon::prelude::*;

use super::align::{Alignment, align};
use super::column::{Column, Pair, Series};
use super::season::deseasonalize;
use super::{Cell, Finding, Method, Panel, Settings, Significance, extremes, kendall, linear};

/// One finding for each left measure, right measure, lag and method, in that order. Without `right`, each measure
/// of `left` is paired with the later ones. A pair that is too short or has a constant column has no coefficient.
pub fn correlate(left: &Panel, right: Option<&Panel>, settings: &Settings) -> Vec<Finding> {
    let left = Side::new(left, settings);
    let right = right.map(|right| Side::new(right, settings));
    let mut findings = Vec::new();
    for &lag in &settings.lags {
        let alignment = align(left.cells, right.as_ref().unwrap_or(&left).cells, lag);
        let values = Join::new(
            &left.values,
            right.as_ref().map(|right| &right.values[..]),
            &alignment,
            lag,
        );
        let marks = Join::new(
            &left.marks,
            right.as_ref().map(|right| &right.marks[..]),
            &alignment,
            lag,
        );
        for &method in &settings.methods {
            let join = if method == Method::Extremes {
                &marks
            } else {
                &values
            };
            findings.extend(join.findings(method, settings));
        }
    }
    findings.sort_by_key(|finding| (finding.left, finding.right));
    findings
}

/// A panel made ready. What is usual for a series is judged on all of it, not on the part that another overlaps.
struct Side<'a> {
    cells: &'a [Cell],
    values: Vec<Series<'a>>,
    /// Empty unless `extremes` is asked for.
    marks: Vec<Series<'a>>,
}

impl<'a> Side<'a> {
    fn new(panel: &'a Panel, settings: &Settings) -> Self {
        let values = deseasonalize(panel, &settings.deseasonalize);
        let to_mark = if settings.methods.contains(&Method::Extremes) {
            &values[..]
        } else {
            &[]
        };
        let marks = to_mark
            .par_iter()
            .map(|series| extremes::marks(&panel.cells, series))
            .collect();
        Side {
            cells: &panel.cells,
            values,
            marks,
        }
    }
}

/// Both sides' columns on the rows they share at one lag.
struct Join<'a> {
    left: Vec<Column<'a>>,
    /// `None` when they are the left ones.
    right: Option<Vec<Column<'a>>>,
    is_within: bool,
    regions: &'a [u32],
    lag: i64,
}

impl<'a> Join<'a> {
    fn new(
        left: &'a [Series],
        right: Option<&'a [Series]>,
        alignment: &'a Alignment,
        lag: i64,
    ) -> Self {
        let columns = |side: &'a [Series], rows: &[usize]| {
            side.par_iter().map(|it| Column::new(it, rows)).collect()
        };
        Join {
            left: columns(left, &alignment.left_rows),
            right: right
                .or((lag != 0).then_some(left))
                .map(|right| columns(right, &alignment.right_rows)),
            is_within: right.is_none(),
            regions: &alignment.regions,
            lag,
        }
    }

    fn findings(&self, method: Method, settings: &Settings) -> Vec<Finding> {
        let shared = match (method, settings.significance) {
            (Method::Spearman | Method::Pearson, Significance::Analytic) => {
                linear::shared_coefficients(method, &self.left, self.right.as_deref())
            }
            _ => HashMap::new(),
        };
        let right_columns = self.right.as_ref().unwrap_or(&self.left);
        let partners = |left: usize| if self.is_within { left + 1 } else { 0 }..right_columns.len();
        let positions: Vec<_> = (0..self.left.len())
            .flat_map(|left| partners(left).map(move |right| (left, right)))
            .collect();

        let findings = positions.into_par_iter().map(|(left, right)| {
            let pair = Pair::new(&self.left[left], &right_columns[right], self.regions);
            let estimate = match (method, shared.get(&(left, right))) {
                _ if pair.n < settings.min_overlap.max(2) => None,
                (_, Some(&coefficient)) => Some(linear::analytic(method, &pair, coefficient)),
                (Method::Spearman | Method::Pearson, None) => {
                    linear::estimate(method, &pair, settings.significance)
                }
                (Method::Kendall, None) => kendall::estimate(&pair, settings.significance),
                (Method::Extremes, None) => extremes::estimate(&pair, settings.significance),
            };
            Finding {
                left,
                right,
                method,
                lag: self.lag,
                n: pair.n as u64,
                coefficient: estimate.as_ref().map(|estimate| estimate.coefficient),
                p_value: estimate.as_ref().and_then(|estimate| estimate.p_value),
                strength: estimate.and_then(|estimate| estimate.strength),
            }
        });
        findings.collect()
    }
}
