//! Ranks from one sort: a column's levels give the ranks of any subset of its rows in linear time.

use arrow::buffer::BooleanBuffer;

use super::select::select;

/// For each row, how many distinct values are smaller than its own. The level of a null means
/// nothing.
pub struct ValueLevels {
    pub of_row: Vec<u32>,
    pub distinct: usize,
    /// The rows that have a value, from the least to the greatest.
    ascending: Vec<u32>,
}

impl ValueLevels {
    pub fn new(values: &[f64]) -> ValueLevels {
        // Plain integers sort much faster than pairs, so the row takes the place of the key's last
        // bits, and only keys that agree up to there need a second look.
        let row_mask = (values.len() as u64).next_power_of_two() - 1;
        let present = (0u64..).zip(values).filter(|(_, value)| value.is_finite());
        let mut packed = Vec::with_capacity(values.len());
        packed.extend(present.map(|(row, &value)| (sort_key(value) & !row_mask) | row));
        packed.sort_unstable();

        let row = |entry: &u64| (entry & row_mask) as usize;
        let mut levels = ValueLevels {
            of_row: vec![0; values.len()],
            distinct: 0,
            ascending: Vec::new(),
        };
        for close in packed.chunk_by_mut(|a, b| a ^ b <= row_mask) {
            if close.len() > 1 {
                close.sort_unstable_by_key(|entry| sort_key(values[row(entry)]));
            }
            for tied in close.chunk_by(|a, b| values[row(a)] == values[row(b)]) {
                for entry in tied {
                    levels.of_row[row(entry)] = levels.distinct as u32;
                }
                levels.distinct += 1;
            }
        }
        levels.ascending = packed.iter().map(|entry| row(entry) as u32).collect();
        levels
    }

    /// For each group of rows, their average ranks within it, spread from -1 to 1.
    pub fn rank_shares_within(&self, groups: &[&[u32]]) -> Vec<Vec<f64>> {
        // The rows of no group form one more.
        let mut group_of = vec![groups.len() as u32; self.of_row.len()];
        for (number, rows) in (0..).zip(groups) {
            for &row in *rows {
                group_of[row as usize] = number;
            }
        }

        // Twice a rank is the group's rows that are smaller, plus those that are not greater.
        let mut seen = vec![0u32; groups.len() + 1];
        let mut doubled = vec![0u32; self.of_row.len()];
        let has_ties = self.distinct < self.ascending.len();
        let level = |row: &u32| self.of_row[*row as usize];
        for tied in self
            .ascending
            .chunk_by(|a, b| has_ties && level(a) == level(b))
        {
            let rows = tied
                .iter()
                .map(|&row| (row as usize, group_of[row as usize] as usize));
            for (row, group) in rows.clone() {
                doubled[row] = seen[group];
            }
            for (_, group) in rows.clone() {
                seen[group] += 1;
            }
            for (row, group) in rows {
                doubled[row] += seen[group];
            }
        }

        let shares_in = |rows: &&[u32]| {
            let count = rows.len() as f64;
            let step = 1.0 / count;
            let share = |&row: &u32| (f64::from(doubled[row as usize]) - count) * step;
            rows.iter().map(share).collect()
        };
        groups.iter().map(shares_in).collect()
    }

    /// The average ranks among `rows`, doubled and less their mean: whole numbers, so sums of
    /// products are exact.
    pub fn centred_ranks(&self, rows: &BooleanBuffer) -> Vec<f64> {
        let selected = select(&self.of_row, rows);

        // Each level's count is replaced by its doubled rank. `below` ends as their mean.
        let mut ranks = tally(&selected, self.distinct);
        let mut below = 0;
        for rank in &mut ranks {
            let tied = *rank;
            *rank = 2 * below + tied;
            below += tied;
        }
        selected
            .iter()
            .map(|&level| f64::from(ranks[level as usize]) - f64::from(below))
            .collect()
    }
}

/// How many rows are at each level.
pub fn tally(levels: &[u32], distinct: usize) -> Vec<u32> {
    let mut counts = vec![0; distinct];
    for &level in levels {
        counts[level as usize] += 1;
    }
    counts
}

/// An integer in the order of the number. Adding zero makes the two zeros one.
fn sort_key(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | (1 << 63))
}
