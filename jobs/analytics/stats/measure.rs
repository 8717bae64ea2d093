//! A measure on the rows that two panels share, and a pair of such measures.

use std::borrow::Cow;
use std::sync::OnceLock;

use arrow::buffer::BooleanBuffer;

use super::ranks::ValueLevels;
use super::select::select;

/// A measure over all the cells of its panel.
pub struct MeasureSeries<'a> {
    pub values: Cow<'a, [f64]>,
    /// The share of its degrees of freedom that seasonal means have used up.
    pub spent: f64,
}

/// A measure on the rows that its panel shares with another.
pub struct AlignedMeasure<'a> {
    pub values: Cow<'a, [f64]>,
    pub present: BooleanBuffer,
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
            spent: series.spent,
            levels: OnceLock::new(),
        }
    }

    /// Sorts the column when first asked, and never again.
    pub fn levels(&self) -> &ValueLevels {
        self.levels.get_or_init(|| ValueLevels::new(&self.values))
    }
}

pub struct MeasurePair<'a> {
    pub left: &'a AlignedMeasure<'a>,
    pub right: &'a AlignedMeasure<'a>,
    /// The rows in which both have a value.
    pub complete: BooleanBuffer,
    pub n: usize,
    regions: &'a [u32],
}

impl<'a> MeasurePair<'a> {
    pub fn new(
        left: &'a AlignedMeasure<'a>,
        right: &'a AlignedMeasure<'a>,
        regions: &'a [u32],
    ) -> Self {
        let complete = &left.present & &right.present;
        MeasurePair {
            left,
            right,
            n: complete.count_set_bits(),
            complete,
            regions,
        }
    }

    /// `n`, less the seasonal means beyond the one mean that every correlation allows for.
    pub fn effective_n(&self) -> f64 {
        let n = self.n as f64;
        let spent = self.left.spent.max(self.right.spent);
        (n * (1.0 - spent) + 1.0).min(n)
    }

    /// How many complete rows each region has, in order.
    pub fn region_lengths(&self) -> Vec<usize> {
        select(self.regions, &self.complete)
            .chunk_by(|a, b| a == b)
            .map(<[u32]>::len)
            .collect()
    }
}
