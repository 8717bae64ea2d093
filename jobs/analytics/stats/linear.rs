//! Pearson and Spearman: the cosine between two columns of centred scores, which are values or
//! ranks.

use std::collections::HashMap;

use arrow::buffer::BooleanBuffer;
use rayon::prelude::*;

use super::groups::centre_within;
use super::measure::{AlignedMeasure, MeasurePair, by_nulls};
use super::products::{COLUMNS_AT_A_TIME, all_dots, dot};
use super::results::PairEstimate;
use super::select::select;
use super::settings::{Method, Significance};
use super::shift::{Spread, shift_test};
use super::tails::{correlation_p, normal_p};

/// By the positions of the left and the right measure.
pub type SharedCoefficients = HashMap<(usize, usize), Cosine>;

#[derive(Clone, Copy)]
pub enum Scoring<'a> {
    Values,
    Ranks,
    /// Ranks less the mean rank of their row's group.
    RanksWithin(&'a [u32]),
}

impl<'a> Scoring<'a> {
    /// Kendall's shift test, too, goes by ranks.
    pub fn of(method: Method, pair: &MeasurePair<'a>) -> Scoring<'a> {
        match (method, pair.strata()) {
            (Method::Pearson, _) => Scoring::Values,
            (_, Some(groups)) => Scoring::RanksWithin(groups),
            (_, None) => Scoring::Ranks,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Cosine {
    coefficient: f64,
    /// If the columns are unrelated. Only for `RanksWithin`, as groups differ in spread.
    variance: Option<f64>,
}

struct Scores {
    values: Vec<f64>,
    squares: f64,
    /// For `RanksWithin`: each group's sum of squares over the root of its degrees of freedom.
    group_spreads: Vec<f64>,
}

impl Scores {
    fn new(scoring: Scoring, column: &AlignedMeasure, rows: &BooleanBuffer) -> Scores {
        let mut values = match scoring {
            Scoring::Values => centred(select(&column.values, rows)),
            Scoring::Ranks | Scoring::RanksWithin(_) => column.levels().centred_ranks(rows),
        };
        let mut group_spreads = Vec::new();
        if let Scoring::RanksWithin(groups) = scoring {
            for group in centre_within(&mut values, &select(groups, rows)) {
                group_spreads.push(group.squares / (group.rows - 1.0).max(1.0).sqrt());
            }
        }
        Scores {
            squares: dot(&values, &values),
            values,
            group_spreads,
        }
    }

    /// `None` when either column is constant.
    fn cosine(&self, other: &Scores, product: f64) -> Option<Cosine> {
        let squares = self.squares * other.squares;
        let variance = (!self.group_spreads.is_empty())
            .then(|| dot(&self.group_spreads, &other.group_spreads) / squares);
        (squares > 0.0).then(|| Cosine {
            coefficient: (product / squares.sqrt()).clamp(-1.0, 1.0),
            variance,
        })
    }
}

/// Values less their mean, scaled by a power of two, which is exact, so that no square overflows or
/// vanishes.
fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let largest = values
        .iter()
        .fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    let scale = 2f64.powi(-(largest.log2() as i32).clamp(-1000, 1000));

    // Measuring from one of the values removes a large offset exactly, and leaves a constant column
    // all zeros.
    let origin = values.first().map_or(0.0, |first| first * scale);
    for value in &mut values {
        *value = *value * scale - origin;
    }

    let mean = values.iter().sum::<f64>() / values.len() as f64;
    for value in &mut values {
        *value -= mean;
    }
    values
}

pub fn estimate(
    method: Method,
    pair: &MeasurePair,
    significance: Significance,
) -> Option<PairEstimate> {
    let scoring = Scoring::of(method, pair);
    let left = Scores::new(scoring, pair.left, &pair.complete);
    let right = Scores::new(scoring, pair.right, &pair.complete);
    let cosine = left.cosine(&right, dot(&left.values, &right.values))?;
    let Significance::Shift { shifts, seed } = significance else {
        return Some(analytic(method, pair, cosine));
    };
    Some(PairEstimate {
        coefficient: cosine.coefficient,
        p_value: shift_test(
            pair,
            [left.values, right.values],
            Spread::ByPhase,
            shifts,
            seed,
        ),
        strength: None,
    })
}

pub fn analytic(method: Method, pair: &MeasurePair, cosine: Cosine) -> PairEstimate {
    let coefficient = cosine.coefficient;
    let p_value = match (method, pair.n, cosine.variance) {
        // As in SciPy: any two points lie on a line.
        (Method::Pearson, 2, _) => Some(1.0),
        (_, _, Some(0.0)) => Some(1.0),
        (_, _, Some(variance)) => Some(normal_p(coefficient / variance.sqrt())),
        (_, _, None) => correlation_p(coefficient, pair.effective_n() - 2.0),
    };
    PairEstimate {
        coefficient,
        p_value,
        strength: None,
    }
}

/// The coefficients of the pairs whose columns have their nulls in the same rows, so that each is
/// scored once. Without `right`, pairs are within `left`.
pub fn shared_coefficients(
    scoring: Scoring,
    left: &[AlignedMeasure],
    right: Option<&[AlignedMeasure]>,
) -> SharedCoefficients {
    let mut coefficients = SharedCoefficients::new();
    let right_groups = right.map(by_nulls).unwrap_or_default();
    for (nulls, left_group) in by_nulls(left) {
        let right_scores = match (right, right_groups.get(&nulls)) {
            (Some(right), Some(right_group)) => Some(score(scoring, right, right_group)),
            (None, _) if left_group.len() > 1 => None,
            // The group's columns have no partners.
            _ => continue,
        };
        let left_scores = score(scoring, left, &left_group);
        let right_scores = right_scores.as_ref().unwrap_or(&left_scores);

        let mut batches = Vec::new();
        for first in left_scores.chunks(COLUMNS_AT_A_TIME) {
            for second in right_scores.chunks(COLUMNS_AT_A_TIME) {
                // Within one side, a column is paired only with the later ones.
                if right.is_some() || first[0].position <= second[0].position {
                    batches.push((first, second));
                }
            }
        }
        let found = batches
            .into_par_iter()
            .flat_map_iter(|(left, right)| cosines(left, right));
        coefficients.par_extend(found);
    }
    coefficients
}

/// A column's scores on all the rows that it has.
struct ScoredColumn {
    position: usize,
    scores: Scores,
}

fn score(scoring: Scoring, columns: &[AlignedMeasure], positions: &[usize]) -> Vec<ScoredColumn> {
    let score_one = |&position: &usize| ScoredColumn {
        position,
        scores: Scores::new(scoring, &columns[position], &columns[position].present),
    };
    positions.par_iter().map(score_one).collect()
}

/// Entries of [`SharedCoefficients`], for the pairs that have one.
fn cosines(left: &[ScoredColumn], right: &[ScoredColumn]) -> Vec<((usize, usize), Cosine)> {
    let products = all_dots(&values_of(left), &values_of(right));
    let mut cosines = Vec::new();
    for (left, products) in left.iter().zip(products) {
        for (right, product) in right.iter().zip(products) {
            if let Some(cosine) = left.scores.cosine(&right.scores, product) {
                cosines.push(((left.position, right.position), cosine));
            }
        }
    }
    cosines
}

fn values_of(columns: &[ScoredColumn]) -> Vec<&[f64]> {
    columns
        .iter()
        .map(|column| &column.scores.values[..])
        .collect()
}
