//! Parquet's DELTA_BINARY_PACKED, for times and row numbers, which are too varied for a dictionary.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use parquet::basic::Encoding;
use parquet::file::statistics::Statistics;

use super::hybrid::put_varint;
use super::pages::{Values, valid_spans};

const BLOCK: usize = 256;
const MINIBLOCK: usize = 64;

/// `None` unless the arrays hold 64-bit integers, and at least one.
pub fn encode(arrays: &[ArrayRef]) -> Option<Values> {
    if !matches!(
        arrays.first()?.data_type(),
        DataType::Int64 | DataType::Timestamp(..)
    ) {
        return None;
    }
    let mut numbers: Vec<i64> = Vec::with_capacity(arrays.iter().map(|array| array.len()).sum());
    for array in arrays {
        let data = array.to_data();
        valid_spans(array)
            .into_iter()
            .for_each(|(start, end)| numbers.extend(&data.buffer::<i64>(0)[start..end]));
    }
    let first = *numbers.first()?;
    let (mut encoded, mut low, mut high) = (Vec::with_capacity(numbers.len() * 5), first, first);
    for number in [
        BLOCK as u64,
        (BLOCK / MINIBLOCK) as u64,
        numbers.len() as u64,
        zigzag(first),
    ] {
        put_varint(number, &mut encoded);
    }
    for (block, previous) in numbers[1..].chunks(BLOCK).zip(numbers.chunks(BLOCK)) {
        let (mut steps, mut least) = ([0; BLOCK], i64::MAX);
        for ((step, number), previous) in steps.iter_mut().zip(block).zip(previous) {
            *step = number.wrapping_sub(*previous);
            (least, low, high) = (least.min(*step), low.min(*number), high.max(*number));
        }
        steps[block.len()..].fill(least);
        put_block(&steps, least, &mut encoded);
    }
    let nulls = arrays.iter().map(|array| array.null_count() as u64).sum();
    let statistics = Statistics::int64(Some(low), Some(high), None, Some(nulls), false);
    Some(Values {
        encoding: Encoding::DELTA_BINARY_PACKED,
        encoded,
        dictionary: None,
        statistics,
    })
}

fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

/// A miniblock of padding alone has width 0, and so takes no bytes, as the format asks.
fn put_block(steps: &[i64; BLOCK], least: i64, out: &mut Vec<u8>) {
    put_varint(zigzag(least), out);
    let widths_at = out.len();
    out.resize(widths_at + BLOCK / MINIBLOCK, 0);
    for (index, miniblock) in steps.as_chunks::<MINIBLOCK>().0.iter().enumerate() {
        let excesses = || miniblock.iter().map(|step| step.wrapping_sub(least) as u64);
        let width = (u64::BITS
            - excesses()
                .fold(0, |any, excess| any | excess)
                .leading_zeros()) as usize;
        out[widths_at + index] = width as u8;
        if width == 0 {
            continue;
        }
        let mut words = [0_u64; MINIBLOCK + 1];
        for (position, excess) in excesses().enumerate() {
            let (word, shift) = (position * width / 64 % MINIBLOCK, position * width % 64);
            words[word] |= excess << shift;
            words[word + 1] = excess >> 1 >> (63 - shift);
        }
        out.extend(words[..width].iter().flat_map(|word| word.to_le_bytes()));
    }
}
