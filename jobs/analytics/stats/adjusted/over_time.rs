//! The adjusted test of series in time.

use std::borrow::Cow;
use std::ops::Range;

use arrow::buffer::BooleanBuffer;
use rayon::prelude::*;

use super::active::active_rows;
use super::inference::{self, PairSums};
use super::panel_pair::{AdjustedPairs, PanelPair};
use super::scores::Scale;
use super::stretches::{Stretches, TimeOrder};
use super::surprises::{Baselines, Surprises, Timeline};
use crate::analytics::stats::measure::{AlignedMeasure, by_rows};
use crate::analytics::stats::products::{COLUMNS_AT_A_TIME, all_dots, dot};
use crate::analytics::stats::results::{Adjusted, Caveat};
use crate::base::values::Grain;

/// Two measures with different nulls are adjusted on the cells they share. That is work for each
/// such pair, and beyond this many cells in all (half a minute's worth) each is adjusted once.
const MOST_CELLS_REFITTED: usize = 200_000_000;

/// An entry of [`AdjustedPairs`].
type AdjustedPair = ((usize, usize), Adjusted);

/// Measures that can be used in the same rows.
struct NullGroup<'a> {
    measures: &'a [AlignedMeasure<'a>],
    positions: Vec<usize>,
    present: BooleanBuffer,
}

impl<'a> NullGroup<'a> {
    fn all(measures: &'a [AlignedMeasure<'a>], timeline: &Timeline) -> Vec<NullGroup<'a>> {
        let active_in = |measure| active_rows(measure, &timeline.regions);
        let active: Vec<BooleanBuffer> = measures.iter().map(active_in).collect();
        let group = |positions: Vec<usize>| NullGroup {
            measures,
            present: active[positions[0]].clone(),
            positions,
        };
        by_rows(active.iter()).into_values().map(group).collect()
    }

    fn adjusted_by(&self, baselines: &Baselines) -> AdjustedGroup {
        AdjustedGroup {
            present: baselines.present.clone(),
            free_share: baselines.free_share(),
            measures: baselines.surprises(self.measures, &self.positions),
        }
    }
}

struct AdjustedGroup {
    /// By position in time.
    present: BooleanBuffer,
    free_share: f64,
    measures: Vec<Surprises>,
}

pub fn adjust(
    panels: PanelPair,
    grain: Grain,
    scale: Scale,
    left: &[AlignedMeasure],
    right: &[AlignedMeasure],
) -> AdjustedPairs {
    let timeline = Timeline::new(panels, grain, scale);
    let left_groups = NullGroup::all(left, &timeline);
    let right_groups = NullGroup::all(right, &timeline);

    let refits =
        left.len() * (right_groups.len().max(1) - 1) + right.len() * (left_groups.len().max(1) - 1);
    if refits.saturating_mul(panels.rows()) > MOST_CELLS_REFITTED {
        return on_own_cells(&timeline, &left_groups, &right_groups);
    }

    let on_shared_cells = |(left, right): (&NullGroup, &NullGroup)| {
        let baselines = timeline.baselines(&(&left.present & &right.present));
        test_groups(
            &timeline.order,
            &left.adjusted_by(&baselines),
            &right.adjusted_by(&baselines),
        )
    };
    let group_pairs = every_pair(&left_groups, &right_groups);
    group_pairs
        .into_par_iter()
        .flat_map_iter(on_shared_cells)
        .collect()
}

fn on_own_cells(timeline: &Timeline, left: &[NullGroup], right: &[NullGroup]) -> AdjustedPairs {
    let adjust = |group: &NullGroup| group.adjusted_by(&timeline.baselines(&group.present));
    let left: Vec<AdjustedGroup> = left.par_iter().map(adjust).collect();
    let right: Vec<AdjustedGroup> = right.par_iter().map(adjust).collect();

    let test = |(left, right): (&AdjustedGroup, &AdjustedGroup)| {
        let mut results = test_groups(&timeline.order, left, right);
        if left.present != right.present {
            for (_, adjusted) in &mut results {
                adjusted.caveat.get_or_insert(Caveat::OwnGaps);
            }
        }
        results
    };
    every_pair(&left, &right)
        .into_par_iter()
        .flat_map_iter(test)
        .collect()
}

fn every_pair<'a, T>(left: &'a [T], right: &'a [T]) -> Vec<(&'a T, &'a T)> {
    let with_each = |first| right.iter().map(move |second| (first, second));
    left.iter().flat_map(with_each).collect()
}

fn test_groups(
    order: &TimeOrder,
    left: &AdjustedGroup,
    right: &AdjustedGroup,
) -> Vec<AdjustedPair> {
    let shared = &left.present & &right.present;
    let own_rows = left
        .present
        .count_set_bits()
        .max(right.present.count_set_bits());
    let cells = SharedCells {
        stretches: order.stretches(&shared),
        free_share: left.free_share.min(right.free_share),
        thinning: own_rows as f64 / shared.count_set_bits().max(1) as f64,
    };

    let left = Batch::all(left, &cells.stretches, &shared);
    let right = Batch::all(right, &cells.stretches, &shared);
    every_pair(&left, &right)
        .into_par_iter()
        .flat_map_iter(|(left, right)| test_batches(&cells, left, right))
        .collect()
}

/// The cells that two groups have in common.
struct SharedCells {
    stretches: Stretches,
    free_share: f64,
    /// How many times as many the groups' spreads were measured on.
    thinning: f64,
}

/// As many measures of a group as fit the cache together.
struct Batch<'a> {
    measures: &'a [Surprises],
    /// Each one's sum of squares in each stretch, over the shared cells.
    squares: Vec<Vec<f64>>,
}

impl<'a> Batch<'a> {
    fn all(group: &'a AdjustedGroup, stretches: &Stretches, shared: &BooleanBuffer) -> Vec<Self> {
        let unshared = &group.present ^ shared;
        let squares_of = |measure: &Surprises| {
            let mut values = Cow::from(&measure.values);
            for position in unshared.set_indices() {
                values.to_mut()[position] = 0.0;
            }
            let parts = stretches.ranges.iter().map(|range| &values[range.clone()]);
            parts.map(|part| dot(part, part)).collect()
        };
        let batch_of = |measures: &'a [Surprises]| Batch {
            measures,
            squares: measures.iter().map(squares_of).collect(),
        };
        group
            .measures
            .par_chunks(COLUMNS_AT_A_TIME)
            .map(batch_of)
            .collect()
    }

    fn columns(&self, rows: &Range<usize>) -> Vec<&[f64]> {
        let measures = self.measures.iter();
        measures.map(|it| &it.values[rows.clone()]).collect()
    }
}

fn test_batches(cells: &SharedCells, left: &Batch, right: &Batch) -> Vec<AdjustedPair> {
    let products_in = |rows| all_dots(&left.columns(rows), &right.columns(rows));
    let products: Vec<Vec<Vec<f64>>> = cells.stretches.ranges.iter().map(products_in).collect();

    let mut results = Vec::new();
    for (first, left_measure) in left.measures.iter().enumerate() {
        for (second, right_measure) in right.measures.iter().enumerate() {
            let own_products: Vec<f64> = products.iter().map(|all| all[first][second]).collect();
            let spreads = dot(&left_measure.region_spreads, &right_measure.region_spreads);
            let adjusted = inference::test(&PairSums {
                products: &own_products,
                left_squares: &left.squares[first],
                right_squares: &right.squares[second],
                periods: cells.stretches.periods,
                free_share: cells.free_share,
                plain_variance: spreads * cells.thinning,
            });
            results.push(((left_measure.position, right_measure.position), adjusted));
        }
    }
    results
}
