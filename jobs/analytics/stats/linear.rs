//! Pearson and Spearman: the cosine between two columns of centred scores, which are values or ranks.

use std::collections::HashMap;

use arrow::buffer::BooleanBuffer;
use rayon::prelude::*;

use super::column::{Column, Pair, select};
use super::products::{all_dots, dot};
use super::shift::shift_test;
use super::tails::correlation_p;
use super::{Estimate, Method, Significance};

/// Columns a side in one thread's share of the products: their blocks fit the second-level cache together.
const BATCH: usize = 24;

struct Scores {
    values: Vec<f64>,
    squares: f64,
}

impl Scores {
    fn new(method: Method, column: &Column, rows: &BooleanBuffer) -> Scores {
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

/// Values less their mean, scaled by a power of two, which is exact, so that no square overflows or vanishes.
fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let largest = values
        .iter()
        .fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    let scale = 2f64.powi(-(largest.log2() as i32).clamp(-1000, 1000));
    // Measuring from one of the values removes a large offset exactly, and leaves a constant column all zeros.
    let origin = values.first().map_or(0.0, |first| first * scale);
    values
        .iter_mut()
        .for_each(|value| *value = *value * scale - origin);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|value| *value -= mean);
    values
}

pub fn estimate(method: Method, pair: &Pair, significance: Significance) -> Option<Estimate> {
    let [left, right] =
        [pair.left, pair.right].map(|column| Scores::new(method, column, &pair.complete));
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
    Some(Estimate {
        coefficient,
        p_value,
        strength: None,
    })
}

pub fn analytic(method: Method, pair: &Pair, coefficient: f64) -> Estimate {
    let p_value = match (method, pair.n) {
        // As in SciPy: any two points lie on a line.
        (Method::Pearson, 2) => Some(1.0),
        _ => correlation_p(coefficient, pair.effective_n() - 2.0),
    };
    Estimate {
        coefficient,
        p_value,
        strength: None,
    }
}

/// The coefficients of the pairs whose columns have their nulls in the same rows, so that each is scored once.
/// Without `right`, pairs are within `left`.
pub fn shared_coefficients(
    method: Method,
    left: &[Column],
    right: Option<&[Column]>,
) -> HashMap<(usize, usize), f64> {
    let mut coefficients = HashMap::new();
    let right_groups = right.map(by_nulls);
    for (nulls, left_group) in by_nulls(left) {
        let score = |columns: &[Column], group: &[usize]| -> Vec<(usize, Scores)> {
            group
                .par_iter()
                .map(|&at| (at, Scores::new(method, &columns[at], &columns[at].present)))
                .collect()
        };
        let right_scores = match right.zip(right_groups.as_ref()) {
            Some((right, groups)) if groups.contains_key(&nulls) => {
                Some(score(right, &groups[&nulls]))
            }
            None if left_group.len() > 1 => None,
            _ => continue,
        };
        let left_scores = score(left, &left_group);
        let right_scores = right_scores.as_ref().unwrap_or(&left_scores);
        let batches = left_scores
            .chunks(BATCH)
            .flat_map(|left| right_scores.chunks(BATCH).map(move |right| (left, right)));
        let needed: Vec<_> = batches
            .filter(|(first, second)| right.is_some() || first[0].0 <= second[0].0)
            .collect();
        coefficients.par_extend(
            needed
                .into_par_iter()
                .flat_map_iter(|(left, right)| cosines(left, right)),
        );
    }
    coefficients
}

/// The positions of the columns, grouped by which rows they have.
fn by_nulls(columns: &[Column]) -> HashMap<Vec<u64>, Vec<usize>> {
    let mut groups = HashMap::<_, Vec<usize>>::new();
    for (position, column) in columns.iter().enumerate() {
        groups
            .entry(column.present.bit_chunks().iter_padded().collect())
            .or_default()
            .push(position);
    }
    groups
}

fn cosines(left: &[(usize, Scores)], right: &[(usize, Scores)]) -> Vec<((usize, usize), f64)> {
    let [left_values, right_values] = [left, right].map(|side| {
        side.iter()
            .map(|(_, scores)| scores.values.as_slice())
            .collect::<Vec<_>>()
    });
    let mut cosines = Vec::new();
    for ((left_position, left), products) in left.iter().zip(all_dots(&left_values, &right_values))
    {
        for ((right_position, right), product) in right.iter().zip(products) {
            cosines.extend(
                left.cosine(right, product)
                    .map(|cosine| ((*left_position, *right_position), cosine)),
            );
        }
    }
    cosines
}
