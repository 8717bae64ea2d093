//! A measure on the rows that two panels share, and a pair of such measures.

use std::borrow::Cow;
use std::sync::OnceLock;

use arrow::buffer::BooleanBuffer;

use super::ranks::Levels;

/// A measure over all the cells of its panel.
pub struct Series<'a> {
    pub values: Cow<'a, [f64]>,
    /// The share of its degrees of freedom that seasonal means have used up.
    pub spent: f64,
}

pub struct Column<'a> {
    pub values: Cow<'a, [f64]>,
    pub present: BooleanBuffer,
    spent: f64,
    levels: OnceLock<Levels>,
}

impl<'a> Column<'a> {
    /// `rows` ascend, so as many rows as values are all of them.
    pub fn new(series: &'a Series, rows: &[usize]) -> Self {
        let values: Cow<[f64]> = if rows.len() == series.values.len() {
            Cow::Borrowed(&series.values)
        } else {
            rows.iter()
                .map(|&row| series.values.get(row).copied().unwrap_or(f64::NAN))
                .collect()
        };
        let present = BooleanBuffer::collect_bool(values.len(), |row| values[row].is_finite());
        Column {
            values,
            present,
            spent: series.spent,
            levels: OnceLock::new(),
        }
    }

    /// Sorts the column when first asked, and never again.
    pub fn levels(&self) -> &Levels {
        self.levels.get_or_init(|| Levels::new(&self.values))
    }
}

pub struct Pair<'a> {
    pub left: &'a Column<'a>,
    pub right: &'a Column<'a>,
    /// The rows in which both have a value.
    pub complete: BooleanBuffer,
    pub n: usize,
    regions: &'a [u32],
}

impl<'a> Pair<'a> {
    pub fn new(left: &'a Column<'a>, right: &'a Column<'a>, regions: &'a [u32]) -> Self {
        let complete = &left.present & &right.present;
        Pair {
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
        (n * (1.0 - self.left.spent.max(self.right.spent)) + 1.0).min(n)
    }

    /// How many complete rows each region has, in order.
    pub fn region_lengths(&self) -> Vec<usize> {
        select(self.regions, &self.complete)
            .chunk_by(|a, b| a == b)
            .map(<[u32]>::len)
            .collect()
    }
}

pub fn select<T: Copy>(values: &[T], rows: &BooleanBuffer) -> Vec<T> {
    let mut selected = Vec::with_capacity(rows.count_set_bits());
    for (values, mut wanted) in values.chunks(64).zip(rows.bit_chunks().iter_padded()) {
        if wanted == u64::MAX {
            selected.extend_from_slice(values);
            continue;
        }
        selected.extend((0..wanted.count_ones()).map(|_| {
            let row = wanted.trailing_zeros() as usize;
            wanted &= wanted - 1;
            values[row]
        }));
    }
    selected
}
