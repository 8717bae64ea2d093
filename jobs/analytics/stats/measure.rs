//! A measure on the rows that two panels share, and a pair of such measures.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::OnceLock;

use arrow::buffer::BooleanBuffer;

use super::ranks::ValueLevels;
use super::select::select;

/// A measure over all the cells of its panel.
pub struct MeasureSeries<'a> {
    pub values: Cow<'a, [f64]>,
    /// The share of its degrees of freedom that seasonal means have used up.
    pub spent: f64,
    /// Subtracting those means has left ranks that tell which group a cell is in.
    pub ranks_show_groups: bool,
}

impl<'a> MeasureSeries<'a> {
    pub fn unchanged(values: &'a [f64]) -> Self {
        MeasureSeries {
            values: values.into(),
            spent: 0.0,
            ranks_show_groups: false,
        }
    }
}

/// A measure on the rows that its panel shares with another.
pub struct AlignedMeasure<'a> {
    pub values: Cow<'a, [f64]>,
    pub present: BooleanBuffer,
    pub ranks_show_groups: bool,
    spent: f64,
    levels: OnceLock<ValueLevels>,
}

impl<'a> AlignedMeasure<'a> {
    /// `rows` ascend, so as many rows as values are all of them.
    pub fn new(series: &'a MeasureSeries, rows: &[usize]) -> Self {
        let values: Cow<[f64]> = if rows.len() == series.values.len() {
            Cow::Borrowed(&series.values)
        } else {
            rows.iter()
                .map(|&row| series.values.get(row).copied().unwrap_or(f64::NAN))
                .collect()
        };
        let present = BooleanBuffer::collect_bool(values.len(), |row| values[row].is_finite());
        AlignedMeasure {
            values,
            present,
            ranks_show_groups: series.ranks_show_groups,
            spent: series.spent,
            levels: OnceLock::new(),
        }
    }

    /// Sorts the column when first asked, and never again.
    pub fn levels(&self) -> &ValueLevels {
        self.levels.get_or_init(|| ValueLevels::new(&self.values))
    }
}

/// The positions of the columns, grouped by which rows they have.
pub fn by_nulls(columns: &[AlignedMeasure]) -> HashMap<Vec<u64>, Vec<usize>> {
    by_rows(columns.iter().map(|column| &column.present))
}

/// The positions of equal sets of rows.
pub fn by_rows<'a>(sets: impl Iterator<Item = &'a BooleanBuffer>) -> HashMap<Vec<u64>, Vec<usize>> {
    let mut groups = HashMap::<_, Vec<usize>>::new();
    for (position, rows) in sets.enumerate() {
        let present = rows.bit_chunks().iter_padded().collect();
        groups.entry(present).or_default().push(position);
    }
    groups
}

/// What each of the shared rows belongs to.
#[derive(Clone, Copy)]
pub struct RowGroups<'a> {
    pub regions: &'a [u32],
    /// The groups of `deseasonalize`. Empty without it.
    pub seasons: &'a [u32],
    /// A region's cells at one point of the week or the year. Empty without a shift test.
    pub phases: &'a [u32],
}

pub struct MeasurePair<'a> {
    pub left: &'a AlignedMeasure<'a>,
    pub right: &'a AlignedMeasure<'a>,
    /// The rows in which both have a value.
    pub complete: BooleanBuffer,
    pub n: usize,
    groups: RowGroups<'a>,
}

impl<'a> MeasurePair<'a> {
    pub fn new(
        left: &'a AlignedMeasure<'a>,
        right: &'a AlignedMeasure<'a>,
        groups: RowGroups<'a>,
    ) -> Self {
        let complete = &left.present & &right.present;
        MeasurePair {
            left,
            right,
            n: complete.count_set_bits(),
            complete,
            groups,
        }
    }

    /// `n`, less the seasonal means beyond the one mean that every correlation allows for.
    pub fn effective_n(&self) -> f64 {
        let n = self.n as f64;
        let spent = self.left.spent.max(self.right.spent);
        (n * (1.0 - spent) + 1.0).min(n)
    }

    /// The seasonal groups of all the shared rows, if ranks may be compared only within them.
    pub fn strata(&self) -> Option<&'a [u32]> {
        let is_needed = self.left.ranks_show_groups || self.right.ranks_show_groups;
        is_needed.then_some(self.groups.seasons)
    }

    /// Of the complete rows.
    pub fn phases(&self) -> Vec<u32> {
        select(self.groups.phases, &self.complete)
    }

    /// How many complete rows each region has, in order.
    pub fn region_lengths(&self) -> Vec<usize> {
        select(self.groups.regions, &self.complete)
            .chunk_by(|a, b| a == b)
            .map(<[u32]>::len)
            .collect()
    }
}
