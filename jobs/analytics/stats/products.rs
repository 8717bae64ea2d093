//! Dot products, one at a time or of every column with every other.
//!
//! Each product is summed in the same order whichever way it is asked for, so both give the same
//! bits.

use fearless_simd::{Level, dispatch};

/// Columns a side in one thread's share of the products: their blocks fit the second-level cache
/// together.
pub const COLUMNS_AT_A_TIME: usize = 24;
/// Independent sums per product, which lets the compiler use vector instructions without reordering
/// anything.
const LANES: usize = 4;
/// Rows at a time: few enough that the columns of a tile stay in the first-level cache.
const BLOCK: usize = 512;
/// Columns at a time: 2 x 3 sums of four lanes take 12 of the 16 registers of baseline x86-64.
const TILE_LEFT: usize = 2;
const TILE_RIGHT: usize = 3;

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    let mut sum = 0.0;
    for (left, right) in left.chunks(BLOCK).zip(right.chunks(BLOCK)) {
        let [[product]] = tile([left], [right]);
        sum += product;
    }
    sum
}

/// Each left column's products with the right ones. All columns have the same length.
pub fn all_dots(left: &[&[f64]], right: &[&[f64]]) -> Vec<Vec<f64>> {
    let mut sums = vec![vec![0.0; right.len()]; left.len()];
    let length = left.first().map_or(0, |column| column.len());
    for start in (0..length).step_by(BLOCK) {
        let rows = start..length.min(start + BLOCK);
        for (left, sums) in left.chunks(TILE_LEFT).zip(sums.chunks_mut(TILE_LEFT)) {
            // A short tile repeats its last column, and the extra products go unused.
            let left: [_; TILE_LEFT] =
                std::array::from_fn(|at| &left[at.min(left.len() - 1)][rows.clone()]);
            for (first, right) in (0..).step_by(TILE_RIGHT).zip(right.chunks(TILE_RIGHT)) {
                let right: [_; TILE_RIGHT] =
                    std::array::from_fn(|at| &right[at.min(right.len() - 1)][rows.clone()]);
                for (sums, products) in sums.iter_mut().zip(tile(left, right)) {
                    for (sum, product) in sums[first..].iter_mut().zip(products) {
                        *sum += product;
                    }
                }
            }
        }
    }
    sums
}

/// The products of each of a few left columns with each of a few right ones.
fn tile<const L: usize, const R: usize>(left: [&[f64]; L], right: [&[f64]; R]) -> [[f64; R]; L] {
    let steps = left[0].len() / LANES;
    let whole_left = left.map(|column| column.as_chunks().0);
    let whole_right = right.map(|column| column.as_chunks().0);
    let lanes = dispatch!(Level::new(), _ => lane_sums(whole_left, whole_right, steps));

    // The rows that do not fill a step of lanes are added last.
    let done = steps * LANES;
    let product = |l: usize, r: usize| {
        let rest = left[l][done..].iter().zip(&right[r][done..]);
        lanes[l][r]
            .into_iter()
            .chain(rest.map(|(a, b)| a * b))
            .sum()
    };
    std::array::from_fn(|l| std::array::from_fn(|r| product(l, r)))
}

/// The inner loop, which is compiled for each width of vector and chosen at run time. No width
/// reorders or fuses anything, so all give the same bits.
#[inline(always)]
fn lane_sums<const L: usize, const R: usize>(
    left: [&[[f64; LANES]]; L],
    right: [&[[f64; LANES]]; R],
    steps: usize,
) -> [[[f64; LANES]; R]; L] {
    // With the lengths known, the loop needs no bounds checks.
    let left = left.map(|column| &column[..steps]);
    let right = right.map(|column| &column[..steps]);

    let mut sums = [[[0.0; LANES]; R]; L];
    for step in 0..steps {
        for (sums, left) in sums.iter_mut().zip(left) {
            for (sums, right) in sums.iter_mut().zip(right) {
                for lane in 0..LANES {
                    sums[lane] += left[step][lane] * right[step][lane];
                }
            }
        }
    }
    sums
}
