//! Parquet's DELTA_BINARY_PACKED, for times and row numbers, which are too varied for a dictionary.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use parquet::basic::Encoding;

use super::hybrid::put_varint;
use super::pages::{EncodedValues, valid_spans};
use super::statistics;

const BLOCK: usize = 256;
const MINIBLOCK: usize = 64;

/// `None` unless the arrays hold 64-bit integers, and at least one.
pub fn encode(arrays: &[ArrayRef]) -> Option<EncodedValues> {
    let data_type = arrays.first()?.data_type();
    if !matches!(data_type, DataType::Int64 | DataType::Timestamp(..)) {
        return None;
    }
    let numbers = without_nulls(arrays);
    let first = *numbers.first()?;

    let mut encoded = Vec::with_capacity(numbers.len() * 5);
    put_header(numbers.len(), first, &mut encoded);

    // The bounds are found in the same pass as the steps from each number to the next.
    let mut low = first;
    let mut high = first;
    for (block, previous) in numbers[1..].chunks(BLOCK).zip(numbers.chunks(BLOCK)) {
        let mut steps = [0; BLOCK];
        let mut least_step = i64::MAX;
        for ((step, number), previous) in steps.iter_mut().zip(block).zip(previous) {
            *step = number.wrapping_sub(*previous);
            least_step = least_step.min(*step);
            low = low.min(*number);
            high = high.max(*number);
        }
        steps[block.len()..].fill(least_step);
        put_block(&steps, least_step, &mut encoded);
    }

    let nulls = arrays.iter().map(|array| array.null_count() as u64).sum();
    Some(EncodedValues {
        encoding: Encoding::DELTA_BINARY_PACKED,
        encoded,
        dictionary: None,
        statistics: statistics::of_int64(Some((low, high)), nulls),
    })
}

fn without_nulls(arrays: &[ArrayRef]) -> Vec<i64> {
    let mut numbers = Vec::with_capacity(arrays.iter().map(|array| array.len()).sum());
    for array in arrays {
        let data = array.to_data();
        for (start, end) in valid_spans(array) {
            numbers.extend_from_slice(&data.buffer::<i64>(0)[start..end]);
        }
    }
    numbers
}

fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

fn put_header(count: usize, first: i64, out: &mut Vec<u8>) {
    put_varint(BLOCK as u64, out);
    put_varint((BLOCK / MINIBLOCK) as u64, out);
    put_varint(count as u64, out);
    put_varint(zigzag(first), out);
}

/// Stores each step as its excess over the least. A miniblock of padding alone has width 0, and so
/// takes no bytes, as the format asks.
fn put_block(steps: &[i64; BLOCK], least: i64, out: &mut Vec<u8>) {
    put_varint(zigzag(least), out);
    let widths_at = out.len();
    out.resize(widths_at + BLOCK / MINIBLOCK, 0);

    let (miniblocks, _) = steps.as_chunks::<MINIBLOCK>();
    for (index, miniblock) in miniblocks.iter().enumerate() {
        let excesses = || miniblock.iter().map(|step| step.wrapping_sub(least) as u64);
        let used_bits = excesses().fold(0, |used, excess| used | excess);
        let width = (u64::BITS - used_bits.leading_zeros()) as usize;
        out[widths_at + index] = width as u8;
        if width == 0 {
            continue;
        }

        let mut words = [0_u64; MINIBLOCK + 1];
        for (position, excess) in excesses().enumerate() {
            // The remainder changes nothing, but spares a bounds check.
            let word = position * width / 64 % MINIBLOCK;
            let shift = position * width % 64;
            words[word] |= excess << shift;
            // The bits that did not fit. It takes two shifts, as one of 64 would overflow.
            words[word + 1] = excess >> 1 >> (63 - shift);
        }
        out.extend(words[..width].iter().flat_map(|word| word.to_le_bytes()));
    }
}
