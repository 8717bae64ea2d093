//! Pearson and Spearman: the cosine between two columns of centred scores, which are values or
//! ranks.

use std::collections::HashMap;

use arrow::buffer::BooleanBuffer;
use rayon::prelude::*;

use super::measure::{AlignedMeasure, MeasurePair};
use super::products::{all_dots, dot};
use super::results::PairEstimate;
use super::select::select;
use super::settings::{Method, Significance};
use super::shift::shift_test;
use super::tails::correlation_p;

/// Columns a side in one thread's share of the products: their blocks fit the second-level cache
/// together.
const BATCH: usize = 24;

/// By the positions of the left and the right measure.
pub type SharedCoefficients = HashMap<(usize, usize), f64>;

struct Scores {
    values: Vec<f64>,
    squares: f64,
}

impl Scores {
    fn new(method: Method, column: &AlignedMeasure, rows: &BooleanBuffer) -> Scores {
        let values = match method {
            Method::Spearman => column.levels().centred_ranks(rows),
            _ => centred(select(&column.values, rows)),
        };
        Scores {
            squares: dot(&values, &values),
            values,
        }
    }

    /// `None` when either column is constant.
    fn cosine(&self, other: &Scores, product: f64) -> Option<f64> {
        let scale = (self.squares * other.squares).sqrt();
        (scale > 0.0).then(|| (product / scale).clamp(-1.0, 1.0))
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
    let left = Scores::new(method, pair.left, &pair.complete);
    let right = Scores::new(method, pair.right, &pair.complete);
    let coefficient = left.cosine(&right, dot(&left.values, &right.values))?;
    let Significance::Shift { shifts, seed } = significance else {
        return Some(analytic(method, pair, coefficient));
    };

    let statistic = |shifted: &[f64]| {
        left.cosine(&right, dot(&left.values, shifted))
            .unwrap_or(0.0)
    };
    let p_value = shift_test(
        &right.values,
        &pair.region_lengths(),
        shifts,
        seed,
        statistic,
    );
    Some(PairEstimate {
        coefficient,
        p_value,
        strength: None,
    })
}

pub fn analytic(method: Method, pair: &MeasurePair, coefficient: f64) -> PairEstimate {
    let p_value = match (method, pair.n) {
        // As in SciPy: any two points lie on a line.
        (Method::Pearson, 2) => Some(1.0),
        _ => correlation_p(coefficient, pair.effective_n() - 2.0),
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
    method: Method,
    left: &[AlignedMeasure],
    right: Option<&[AlignedMeasure]>,
) -> SharedCoefficients {
    let mut coefficients = SharedCoefficients::new();
    let right_groups = right.map(by_nulls).unwrap_or_default();
    for (nulls, left_group) in by_nulls(left) {
        let right_scores = match (right, right_groups.get(&nulls)) {
            (Some(right), Some(right_group)) => Some(score(method, right, right_group)),
            (None, _) if left_group.len() > 1 => None,
            // The group's columns have no partners.
            _ => continue,
        };
        let left_scores = score(method, left, &left_group);
        let right_scores = right_scores.as_ref().unwrap_or(&left_scores);

        let mut batches = Vec::new();
        for first in left_scores.chunks(BATCH) {
            for second in right_scores.chunks(BATCH) {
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

/// The positions of the columns, grouped by which rows they have.
fn by_nulls(columns: &[AlignedMeasure]) -> HashMap<Vec<u64>, Vec<usize>> {
    let mut groups = HashMap::<_, Vec<usize>>::new();
    for (position, column) in columns.iter().enumerate() {
        let present = column.present.bit_chunks().iter_padded().collect();
        groups.entry(present).or_default().push(position);
    }
    groups
}

/// A column's scores on all the rows that it has.
struct ScoredColumn {
    position: usize,
    scores: Scores,
}

fn score(method: Method, columns: &[AlignedMeasure], positions: &[usize]) -> Vec<ScoredColumn> {
    let score_one = |&position: &usize| ScoredColumn {
        position,
        scores: Scores::new(method, &columns[position], &columns[position].present),
    };
    positions.par_iter().map(score_one).collect()
}

/// Entries of [`SharedCoefficients`], for the pairs that have one.
fn cosines(left: &[ScoredColumn], right: &[ScoredColumn]) -> Vec<((usize, usize), f64)> {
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
