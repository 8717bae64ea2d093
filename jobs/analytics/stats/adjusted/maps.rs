//! The adjusted test of two maps without time: the modified t-test of Clifford, Richardson and
//! Hémon (Biometrics, 1989).
//!
//! Neighbours are alike, so a map has fewer independent places than regions. How many follows from
//! both maps' correlations with themselves, at each distance.

use arrow::buffer::BooleanBuffer;
use rayon::prelude::*;

use super::controls::{ControlBasis, VANISHED};
use super::neighbours::Neighbours;
use super::panel_pair::{AdjustedPairs, PanelPair};
use super::scores::{Scale, centre, gather};
use crate::analytics::stats::fences::mark_unusual;
use crate::analytics::stats::measure::{AlignedMeasure, by_nulls};
use crate::analytics::stats::products::dot;
use crate::analytics::stats::results::{Adjusted, AdjustedTest, Caveat};
use crate::analytics::stats::tails::{correlation_p, student_reach};

const FEWEST_REGIONS: usize = 10;
const LEAST_FREEDOM: f64 = 1.0;

pub fn adjust(
    panels: PanelPair,
    scale: Scale,
    left: &[AlignedMeasure],
    right: &[AlignedMeasure],
) -> AdjustedPairs {
    let controls = panels.control_columns();
    let centres = panels.confounders.centres;
    if centres.is_none() && controls.is_empty() {
        return AdjustedPairs::new();
    }

    let centre_of = |row: usize| centres?[panels.alignment.regions[row] as usize];
    let usable = BooleanBuffer::collect_bool(panels.rows(), |row| {
        controls.iter().all(|control| control[row].is_finite())
            && (centres.is_none() || centre_of(row).is_some())
    });
    let map = Map {
        neighbours: centres.map(|_| {
            let points: Vec<[f64; 2]> = usable.set_indices().filter_map(centre_of).collect();
            Neighbours::new(&points)
        }),
        usable,
        controls,
        scale,
    };

    let left_likeness = map.likenesses(left);
    let right_likeness = map.likenesses(right);
    let mut group_pairs = Vec::new();
    let right_groups = by_nulls(right);
    for first in by_nulls(left).into_values() {
        group_pairs.extend(right_groups.values().map(|second| (first.clone(), second)));
    }

    let test_groups = |(first, second): (Vec<usize>, &Vec<usize>)| {
        let shared = &left[first[0]].present & &right[second[0]].present;
        let residuals = MapResiduals::new(&map, &shared);
        let right_scores: Vec<Vec<f64>> =
            second.iter().map(|&at| residuals.of(&right[at])).collect();

        let mut results = Vec::new();
        for left_at in first {
            let left_scores = residuals.of(&left[left_at]);
            for (&right_at, right_scores) in second.iter().zip(&right_scores) {
                let likeness = dot(&left_likeness[left_at], &right_likeness[right_at]);
                let adjusted = map.test(&residuals, &left_scores, right_scores, likeness);
                results.push(((left_at, right_at), adjusted));
            }
        }
        results
    };
    group_pairs
        .into_par_iter()
        .flat_map_iter(test_groups)
        .collect()
}

/// What all the measures of two panels share.
struct Map {
    /// The rows that have every control, and a centre if there is a layer.
    usable: BooleanBuffer,
    /// Of the usable rows.
    neighbours: Option<Neighbours>,
    controls: Vec<Vec<f64>>,
    scale: Scale,
}

impl Map {
    /// For each measure, [`Neighbours::likeness`].
    fn likenesses(&self, measures: &[AlignedMeasure]) -> Vec<Vec<f64>> {
        let of_measure = |measure: &AlignedMeasure| {
            let Some(neighbours) = &self.neighbours else {
                return Vec::new();
            };
            let mut own = MapResiduals::new(self, &measure.present)
                .of(measure)
                .into_iter();
            let score_at = |row| measure.present.value(row).then(|| own.next()).flatten();
            let scores: Vec<Option<f64>> = self.usable.set_indices().map(score_at).collect();
            neighbours.likeness(&scores)
        };
        measures.par_iter().map(of_measure).collect()
    }

    fn test(&self, basis: &MapResiduals, left: &[f64], right: &[f64], likeness: f64) -> Adjusted {
        if left.len() < FEWEST_REGIONS {
            return Adjusted::untested(Caveat::TooFewPlaces);
        }
        let scale = dot(left, left).sqrt() * dot(right, right).sqrt();
        if scale == 0.0 {
            return Adjusted::untested(Caveat::NothingLeft);
        }
        let coefficient = (dot(left, right) / scale).clamp(-1.0, 1.0);
        let untested = |caveat| Adjusted {
            coefficient: Some(coefficient),
            ..Adjusted::untested(caveat)
        };
        if self.neighbours.is_none() {
            return untested(Caveat::NoTimeOrLayer);
        }

        let regions = left.len() as f64;
        let variance = 1.0 / regions + likeness.max(0.0);
        let places = (1.0 + 1.0 / variance).min(regions);
        let freedom = places - 2.0 - basis.controls.parameters() as f64 * places / regions;
        let p_value = correlation_p(coefficient, freedom).filter(|_| freedom >= LEAST_FREEDOM);
        let Some(p_value) = p_value else {
            return untested(Caveat::TooFewPlaces);
        };

        // On Fisher's scale, the coefficient at which p is 0.05.
        let reach = (student_reach(freedom) / freedom.sqrt()).asinh();
        Adjusted {
            coefficient: Some(coefficient),
            test: Some(AdjustedTest {
                low: (coefficient.atanh() - reach).tanh().min(coefficient),
                high: (coefficient.atanh() + reach).tanh().max(coefficient),
                p_value,
            }),
            caveat: None,
        }
    }
}

/// Takes the mean and the controls out of measures, on some rows.
struct MapResiduals {
    rows: Vec<u32>,
    scale: Scale,
    controls: ControlBasis,
}

impl MapResiduals {
    fn new(map: &Map, present: &BooleanBuffer) -> MapResiduals {
        let rows: Vec<u32> = (&map.usable & present).set_indices_u32().collect();
        MapResiduals {
            controls: ControlBasis::new(&map.controls, &rows, map.scale, centre),
            rows,
            scale: map.scale,
        }
    }

    fn of(&self, measure: &AlignedMeasure) -> Vec<f64> {
        let values = gather(&measure.values, &self.rows);
        let unit = self.scale.unit_of(&values);
        let mut scores = self.scale.scores(values, unit);
        if self.scale == Scale::Extremes {
            mark_unusual(&mut scores);
            centre(&mut scores);
        }
        let squares = dot(&scores, &scores);
        self.controls.remove_from(&mut scores);
        if dot(&scores, &scores) <= VANISHED * squares {
            scores.fill(0.0);
        }
        scores
    }
}
