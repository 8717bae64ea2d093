//! Finds when a measure was being recorded.
//!
//! `fill_empty` gives a shop zeros before it opened, in every count. That shared step is no
//! relation, and no trend is sharp enough to follow it.

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::BooleanBuffer;

use crate::analytics::stats::measure::AlignedMeasure;

/// A run of zeros at an end is taken for a closure when chance would give it less often than this.
const UNLIKELY: f64 = 1e-4;

/// The rows that have a value, less such runs. `regions` has each region's rows in order of time.
pub fn active_rows(measure: &AlignedMeasure, regions: &[Vec<u32>]) -> BooleanBuffer {
    let is_zero = |row: &&u32| measure.values[**row as usize] == 0.0;
    let mut active = BooleanBufferBuilder::new(measure.present.len());
    active.append_buffer(&measure.present);

    for rows in regions {
        let before = rows.iter().take_while(is_zero).count();
        let after = rows[before..].iter().rev().take_while(is_zero).count();
        let open = &rows[before..rows.len() - after];
        if open.len() == rows.len() || open.is_empty() {
            continue;
        }
        let zero_share = (open.iter().filter(is_zero).count() + 1) as f64 / (open.len() + 1) as f64;
        for run in [&rows[..before], &rows[rows.len() - after..]] {
            if zero_share.powf(run.len() as f64) < UNLIKELY {
                for &row in run {
                    active.set_bit(row as usize, false);
                }
            }
        }
    }
    active.finish()
}
