//! Kendall's tau-b in n log n, with SciPy's choice between the exact and the normal p-value.

use super::linear;
use super::measure::MeasurePair;
use super::ranks::tally;
use super::results::PairEstimate;
use super::select::select;
use super::settings::{Method, Significance};
use super::tails::normal_p;

/// SciPy's limit for the exact distribution.
const LARGEST_EXACT: usize = 33;

pub fn estimate(pair: &MeasurePair, significance: Significance) -> Option<PairEstimate> {
    let left = select(&pair.left.levels().of_row, &pair.complete);
    let right = select(&pair.right.levels().of_row, &pair.complete);
    let strata = pair.strata();
    let found = match strata {
        Some(groups) => Concordance::within(&left, &right, &select(groups, &pair.complete)),
        None => Concordance::of(&left, &right),
    };
    let scale = (found.left_untied * found.right_untied).sqrt();
    if scale == 0.0 {
        return None;
    }

    let p_value = match (significance, strata) {
        (Significance::Analytic, None) => Some(analytic_p(pair, &found)),
        (Significance::Analytic, Some(_)) if found.variance <= 0.0 => Some(1.0),
        (Significance::Analytic, Some(_)) => Some(normal_p(found.surplus / found.variance.sqrt())),
        (Significance::Shift { .. }, _) => {
            linear::estimate(Method::Spearman, pair, significance).and_then(|it| it.p_value)
        }
    };
    Some(PairEstimate {
        coefficient: (found.surplus / scale).clamp(-1.0, 1.0),
        p_value,
        strength: None,
    })
}

/// Counts of pairs of rows.
#[derive(Default)]
struct Concordance {
    /// Concordant less discordant.
    surplus: f64,
    left_untied: f64,
    right_untied: f64,
    /// Of the surplus, if the columns are unrelated.
    variance: f64,
}

impl Concordance {
    /// Takes the levels of two rows or more.
    fn of(left: &[u32], right: &[u32]) -> Concordance {
        let distinct = |levels: &[u32]| levels.iter().max().map_or(0, |&top| top as usize + 1);
        let left_counts = tally(left, distinct(left));
        let right_counts = tally(right, distinct(right));
        let left_ties = Ties::new(&left_counts);
        let right_ties = Ties::new(&right_counts);

        let n = left.len() as f64;
        let triples = (9.0 * n * (n - 1.0) * (n - 2.0)).max(1.0);
        let variance = untied_variance(n) - left_ties.variance - right_ties.variance
            + left_ties.pairs * right_ties.pairs / pairs_among(n)
            + left_ties.ordered_triples * right_ties.ordered_triples / triples;

        let order = rows_by_level(left, &left_counts);
        Concordance {
            surplus: concordant_surplus(&order, &left_counts, right, right_counts.len()) as f64,
            left_untied: pairs_among(n) - left_ties.pairs,
            right_untied: pairs_among(n) - right_ties.pairs,
            variance,
        }
    }

    /// Counts only the pairs of rows that are in one group.
    fn within(left: &[u32], right: &[u32], groups: &[u32]) -> Concordance {
        let mut order: Vec<usize> = (0..groups.len()).collect();
        order.sort_by_key(|&row| groups[row]);

        let mut total = Concordance::default();
        for rows in order.chunk_by(|&a, &b| groups[a] == groups[b]) {
            if rows.len() > 1 {
                let own = Concordance::of(&own_levels(left, rows), &own_levels(right, rows));
                total.surplus += own.surplus;
                total.left_untied += own.left_untied;
                total.right_untied += own.right_untied;
                total.variance += own.variance;
            }
        }
        total
    }
}

/// The levels of some rows, numbered anew among themselves.
fn own_levels(levels: &[u32], rows: &[usize]) -> Vec<u32> {
    let mut distinct: Vec<u32> = rows.iter().map(|&row| levels[row]).collect();
    distinct.sort_unstable();
    distinct.dedup();
    let renumbered = |&row: &usize| distinct.partition_point(|&level| level < levels[row]) as u32;
    rows.iter().map(renumbered).collect()
}

/// Sums over the groups of tied values.
#[derive(Default)]
struct Ties {
    pairs: f64,
    ordered_triples: f64,
    variance: f64,
}

impl Ties {
    fn new(counts: &[u32]) -> Ties {
        let mut ties = Ties::default();
        for &size in counts.iter().filter(|&&size| size > 1) {
            let size = f64::from(size);
            ties.pairs += pairs_among(size);
            ties.ordered_triples += size * (size - 1.0) * (size - 2.0);
            ties.variance += untied_variance(size);
        }
        ties
    }
}

fn pairs_among(size: f64) -> f64 {
    size * (size - 1.0) / 2.0
}

fn untied_variance(size: f64) -> f64 {
    size * (size - 1.0) * (2.0 * size + 5.0) / 18.0
}

/// A counting sort.
fn rows_by_level(levels: &[u32], counts: &[u32]) -> Vec<u32> {
    // Where each level's next row goes.
    let mut next = Vec::with_capacity(counts.len());
    let mut start = 0;
    for count in counts {
        next.push(start);
        start += count;
    }

    let mut order = vec![0; levels.len()];
    for (row, &level) in (0..).zip(levels) {
        order[next[level as usize] as usize] = row;
        next[level as usize] += 1;
    }
    order
}

/// Concordant less discordant pairs. Rows are visited by their left level, and a Fenwick tree
/// counts how many earlier ones lie below each right level.
fn concordant_surplus(
    order: &[u32],
    left_counts: &[u32],
    right: &[u32],
    right_distinct: usize,
) -> i64 {
    let mut earlier = FenwickTree::new(right_distinct);
    let mut at_level = vec![0u32; right_distinct];
    let mut surplus = 0;
    let mut seen = 0;
    for &count in left_counts {
        let tied = order[seen..][..count as usize]
            .iter()
            .map(|&row| right[row as usize] as usize);
        // Rows that tie on the left make no pairs, so all are counted before any is added.
        for level in tied.clone() {
            let below = earlier.count_below(level);
            let above = seen as i64 - below - i64::from(at_level[level]);
            surplus += below - above;
        }
        for level in tied {
            at_level[level] += 1;
            earlier.add(level);
        }
        seen += count as usize;
    }
    surplus
}

/// Counts of rows by level. Node `n` sums as many levels below `n` as its lowest bit says.
struct FenwickTree(Vec<u32>);

impl FenwickTree {
    fn new(levels: usize) -> FenwickTree {
        FenwickTree(vec![0; levels + 1])
    }

    #[inline]
    fn count_below(&self, level: usize) -> i64 {
        let mut count = 0;
        let mut node = level;
        while node > 0 {
            count += i64::from(self.0[node]);
            node &= node - 1;
        }
        count
    }

    #[inline]
    fn add(&mut self, level: usize) {
        let nodes = &mut self.0[..];
        let mut node = level + 1;
        while node < nodes.len() {
            nodes[node] += 1;
            node += node & node.wrapping_neg();
        }
    }
}

fn analytic_p(pair: &MeasurePair, found: &Concordance) -> f64 {
    let n = pair.n as f64;
    let effective_n = pair.effective_n();
    let all_pairs = pairs_among(n);
    let rarer_pairs = (all_pairs - found.surplus.abs()) / 2.0;
    let is_untied = found.left_untied == all_pairs && found.right_untied == all_pairs;
    let is_plain = is_untied && effective_n == n;
    if pair.n == 2 || (is_plain && (pair.n <= LARGEST_EXACT || rarer_pairs <= 1.0)) {
        return exact_p(pair.n, rarer_pairs as usize);
    }
    normal_p(found.surplus / (found.variance * n / effective_n).sqrt())
}

/// Twice the chance that a random order of `n` things has at most `inversions`.
fn exact_p(n: usize, inversions: usize) -> f64 {
    let mut chances = vec![0.0; inversions + 1];
    chances[0] = 1.0;
    for size in 2..=n {
        // The newest thing adds from 0 to `size - 1` inversions, each as likely.
        for total in (0..=inversions).rev() {
            let reachable_from = &chances[total.saturating_sub(size - 1)..=total];
            chances[total] = reachable_from.iter().sum::<f64>() / size as f64;
        }
    }
    (2.0 * chances.iter().sum::<f64>()).min(1.0)
}
