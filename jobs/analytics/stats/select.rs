//! Picks values by a bitmap of rows.

use arrow::buffer::BooleanBuffer;

pub fn select<T: Copy>(values: &[T], rows: &BooleanBuffer) -> Vec<T> {
    let mut selected = Vec::with_capacity(rows.count_set_bits());
    for (values, mut wanted) in values.chunks(64).zip(rows.bit_chunks().iter_padded()) {
        if wanted == u64::MAX {
            selected.extend_from_slice(values);
            continue;
        }
        // A range has a known length, so `extend` checks for room once, and not for each value.
        selected.extend((0..wanted.count_ones()).map(|_| values[take_lowest_bit(&mut wanted)]));
    }
    selected
}

/// Clears the lowest bit that is set, and gives its position.
#[inline]
fn take_lowest_bit(bits: &mut u64) -> usize {
    let position = bits.trailing_zeros() as usize;
    *bits &= *bits - 1;
    position
}
