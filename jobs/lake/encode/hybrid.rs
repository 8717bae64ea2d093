//! Parquet's RLE and bit-packing hybrid, for dictionary keys and definition levels.

use arrow::buffer::BooleanBuffer;

/// Keys are looked at in blocks. Shorter runs would save little, and slow every reader down.
const BLOCK: usize = 32;

pub fn put_varint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub fn put_run(value: u16, length: usize, width: usize, out: &mut Vec<u8>) {
    put_varint((length as u64) << 1, out);
    out.extend_from_slice(&value.to_le_bytes()[..width.div_ceil(8)]);
}

/// The last group of eight is padded, so only the end of a page may have a length that is no multiple of eight.
fn put_packed(keys: &[u16], width: usize, out: &mut Vec<u8>) {
    if keys.is_empty() {
        return;
    }
    put_varint((keys.len().div_ceil(8) as u64) << 1 | 1, out);
    let (groups, rest) = keys.as_chunks::<8>();
    let last: [u16; 8] = std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0));
    let (start, length) = (out.len(), keys.len().div_ceil(8) * width);
    // Each group is stored as 16 bytes, of which the next group overwrites the spare ones.
    out.resize(start + length + 16, 0);
    let half = |keys: &[u16]| {
        keys.iter()
            .rev()
            .fold(0_u64, |bits, key| bits << width | u64::from(*key))
    };
    for (index, group) in groups
        .iter()
        .chain((!rest.is_empty()).then_some(&last))
        .enumerate()
    {
        let bits = u128::from(half(&group[..4])) | u128::from(half(&group[4..])) << (4 * width);
        out[start + index * width..][..16].copy_from_slice(&bits.to_le_bytes());
    }
    out.truncate(start + length);
}

/// `width` is from 1 to 16 bits.
pub fn put_keys(keys: &[u16], width: usize, out: &mut Vec<u8>) {
    let blocks = keys.as_chunks::<BLOCK>().0;
    let (mut packed_from, mut index) = (0, 0);
    while let Some(block) = blocks.get(index) {
        let run = blocks[index..]
            .iter()
            .take_while(|next| {
                next.iter()
                    .fold(0, |differs, key| differs | (key ^ block[0]))
                    == 0
            })
            .count();
        if run > 0 {
            put_packed(&keys[packed_from..index * BLOCK], width, out);
            put_run(block[0], run * BLOCK, width, out);
            packed_from = (index + run) * BLOCK;
        }
        index += run.max(1);
    }
    put_packed(&keys[packed_from..], width, out);
}

/// Levels of one bit are packed just as Arrow's validity bitmap is.
pub fn put_bitmap(bits: &BooleanBuffer, out: &mut Vec<u8>) {
    put_varint((bits.len().div_ceil(8) as u64) << 1 | 1, out);
    out.extend_from_slice(&bits.sliced()[..bits.len().div_ceil(8)]);
}
