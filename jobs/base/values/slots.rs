//! A quick hash for the small tables that remember values in hot loops. Their lengths are powers
//! of two.

/// 2^64 over the golden ratio, as in Fibonacci hashing.
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline]
pub fn slot_of(bits: u64, slots: usize) -> usize {
    let folded = bits ^ (bits >> 32);
    // The high bits of the product are the well mixed ones.
    let hash = folded.wrapping_mul(MULTIPLIER) >> 40;
    hash as usize & (slots - 1)
}

/// For one of Arrow's views of text.
#[inline]
pub fn slot_of_view(view: u128, slots: usize) -> usize {
    slot_of(view as u64 ^ (view >> 64) as u64, slots)
}
