//! Puts the shared rows in the order of time, and cuts them into the stretches that are the trials.

use std::ops::Range;

use arrow::buffer::BooleanBuffer;

use super::panel_pair::PanelPair;

/// Enough for a steady variance. Longer stretches take in what memory the whitening has missed.
const MOST_STRETCHES: usize = 48;

pub struct TimeOrder {
    /// For each shared row, where it stands.
    pub positions: Vec<u32>,
    /// The positions of each period's rows.
    periods: Vec<Range<usize>>,
}

/// Runs of whole periods, each with about as many of those that a pair has.
pub struct Stretches {
    pub ranges: Vec<Range<usize>>,
    pub periods: usize,
}

impl TimeOrder {
    pub fn new(panels: &PanelPair) -> TimeOrder {
        let steps = (0..panels.rows()).map(|row| (panels.left_cell(row).step, row));
        let mut order: Vec<(i64, usize)> = steps.collect();
        order.sort();

        let mut positions = vec![0; order.len()];
        for (position, (_, row)) in (0..).zip(&order) {
            positions[*row] = position;
        }
        let mut periods = Vec::new();
        let mut start = 0;
        for period in order.chunk_by(|a, b| a.0 == b.0) {
            periods.push(start..start + period.len());
            start += period.len();
        }
        TimeOrder { positions, periods }
    }

    /// `present` is by position.
    pub fn stretches(&self, present: &BooleanBuffer) -> Stretches {
        let has_rows = |period: &&Range<usize>| (*period).clone().any(|at| present.value(at));
        let periods: Vec<&Range<usize>> = self.periods.iter().filter(has_rows).collect();
        let count = periods.len().min(MOST_STRETCHES);
        let first_of = |stretch: usize| stretch * periods.len() / count;
        let range_of =
            |stretch| periods[first_of(stretch)].start..periods[first_of(stretch + 1) - 1].end;
        Stretches {
            ranges: (0..count).map(range_of).collect(),
            periods: periods.len(),
        }
    }
}
