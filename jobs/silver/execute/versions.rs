//! Finds the versions of a history that were valid at a moment.

use arrow::array::{Array, ArrayRef};
use arrow::buffer::NullBuffer;

use crate::base::error::Result;
use crate::base::values::{SortColumn, SortKeys, TextOrder};

pub struct VersionIndex {
    /// A null one comes before every moment.
    starts: SortKeys,
    ends: SortKeys,
    has_end: Option<NullBuffer>,
    /// The rows, key by key, and within a key by their starts.
    sorted: Vec<u32>,
    /// By a key's first row, where its rows begin in `sorted`. They end where the next begin.
    offsets: Vec<u32>,
    /// For each of `sorted`, the row that ends last among its key's so far. A lookup need not match
    /// on the history's own key, so versions may overlap.
    reach: Vec<u32>,
}

pub fn comparable_moments(values: &ArrayRef) -> Result<SortKeys> {
    Ok(SortKeys::of(
        &[SortColumn::new(values, TextOrder::ByValue)?],
        values.len(),
    ))
}

impl VersionIndex {
    /// `first_rows` has, for each row, the first that has its key.
    pub fn new(
        first_rows: &[u32],
        valid_from: &ArrayRef,
        valid_to: &ArrayRef,
    ) -> Result<VersionIndex> {
        let starts = comparable_moments(valid_from)?;
        let mut sorted: Vec<u32> = (0..first_rows.len() as u32).collect();
        sorted.sort_unstable_by_key(|row| (first_rows[*row as usize], starts.row(*row as usize)));

        let mut offsets = vec![0; first_rows.len() + 1];
        for first in first_rows {
            offsets[*first as usize + 1] += 1;
        }
        for row in 0..first_rows.len() {
            offsets[row + 1] += offsets[row];
        }

        let mut index = VersionIndex {
            starts,
            ends: comparable_moments(valid_to)?,
            has_end: valid_to.logical_nulls(),
            sorted,
            offsets,
            reach: Vec::new(),
        };
        index.reach = index.reaches(first_rows);
        Ok(index)
    }

    fn reaches(&self, first_rows: &[u32]) -> Vec<u32> {
        let mut reach = Vec::with_capacity(self.sorted.len());
        for rows in self
            .sorted
            .chunk_by(|a, b| first_rows[*a as usize] == first_rows[*b as usize])
        {
            let mut furthest = rows[0];
            for &row in rows {
                if self
                    .end(furthest)
                    .is_some_and(|end| self.lasts_past(row, end))
                {
                    furthest = row;
                }
                reach.push(furthest);
            }
        }
        reach
    }

    fn end(&self, row: u32) -> Option<&[u8]> {
        let has_end = self
            .has_end
            .as_ref()
            .is_none_or(|nulls| nulls.is_valid(row as usize));
        has_end.then(|| self.ends.row(row as usize))
    }

    fn lasts_past(&self, row: u32, moment: &[u8]) -> bool {
        self.end(row).is_none_or(|end| moment < end)
    }

    /// Of the key that `first_row` has.
    pub fn valid_at(&self, first_row: u32, moment: &[u8]) -> impl Iterator<Item = u32> {
        let first = self.offsets[first_row as usize] as usize;
        let rows = &self.sorted[first..self.offsets[first_row as usize + 1] as usize];
        let begun = rows.partition_point(|row| self.starts.row(*row as usize) <= moment);

        let latest_first = (first..first + begun).rev();
        let in_reach =
            latest_first.take_while(move |place| self.lasts_past(self.reach[*place], moment));
        in_reach
            .map(|place| self.sorted[place])
            .filter(move |row| self.lasts_past(*row, moment))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::Int64Array;

    use super::*;

    #[test]
    fn a_version_holds_from_its_start_until_just_before_its_end() {
        let longs =
            |values: &[Option<i64>]| Arc::new(Int64Array::from(values.to_vec())) as ArrayRef;
        let from = longs(&[Some(5), Some(1), Some(1), Some(2), Some(8)]);
        let to = longs(&[Some(7), Some(9), Some(5), Some(3), None]);
        let index = VersionIndex::new(&[0, 1, 0, 1, 0], &from, &to).unwrap();
        let found = |first_row, moment| {
            let moments = comparable_moments(&longs(&[Some(moment)])).unwrap();
            index
                .valid_at(first_row, moments.row(0))
                .collect::<Vec<_>>()
        };

        assert_eq!(
            [0, 1, 5, 7, 99].map(|moment| found(0, moment)),
            [vec![], vec![2], vec![0], vec![], vec![4]]
        );
        assert_eq!(
            [2, 3, 9].map(|moment| found(1, moment)),
            [vec![3, 1], vec![1], vec![]]
        );
    }
}
