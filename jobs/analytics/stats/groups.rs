//! Numbers groups of rows, and centres values within them.

use std::hash::Hash;

use hashbrown::HashMap;

/// From 0, in the order in which they are met.
pub fn numbered<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> Vec<u32> {
    let mut numbers = HashMap::new();
    let number_of = |key| {
        let next = numbers.len() as u32;
        *numbers.entry(key).or_insert(next)
    };
    keys.map(number_of).collect()
}

#[derive(Clone, Copy, Default)]
pub struct GroupSpread {
    pub rows: f64,
    /// About the group's mean.
    pub squares: f64,
}

/// Subtracts from each value the mean of its group. Gives each group's spread, by its number.
pub fn centre_within(values: &mut [f64], groups: &[u32]) -> Vec<GroupSpread> {
    let count = groups.iter().max().map_or(0, |&last| last as usize + 1);
    let mut sums = vec![0.0; count];
    let mut spreads = vec![GroupSpread::default(); count];
    for (value, &group) in values.iter().zip(groups) {
        sums[group as usize] += value;
        spreads[group as usize].rows += 1.0;
    }
    for (value, &group) in values.iter_mut().zip(groups) {
        let spread = &mut spreads[group as usize];
        *value -= sums[group as usize] / spread.rows;
        spread.squares += *value * *value;
    }
    spreads
}
