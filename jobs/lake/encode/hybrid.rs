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

/// Starts `count` values that are packed in groups of eight.
fn put_packed_header(count: usize, out: &mut Vec<u8>) {
    put_varint((count.div_ceil(8) as u64) << 1 | 1, out);
}

/// The last group of eight is padded, so only the end of a page may have a length that is no
/// multiple of eight.
fn put_packed(keys: &[u16], width: usize, out: &mut Vec<u8>) {
    if keys.is_empty() {
        return;
    }
    put_packed_header(keys.len(), out);

    let (groups, rest) = keys.as_chunks::<8>();
    let padded: [u16; 8] = std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0));
    let last_group = (!rest.is_empty()).then_some(&padded);

    // A group takes `width` bytes. It is stored as 16, and the next one overwrites the spare ones.
    let start = out.len();
    let end = start + keys.len().div_ceil(8) * width;
    out.resize(end + 16, 0);
    for (index, group) in groups.iter().chain(last_group).enumerate() {
        let low = u128::from(pack_four(&group[..4], width));
        let high = u128::from(pack_four(&group[4..], width));
        let bits = low | high << (4 * width);
        out[start + index * width..][..16].copy_from_slice(&bits.to_le_bytes());
    }
    out.truncate(end);
}

/// The first key takes the lowest bits.
#[inline]
fn pack_four(keys: &[u16], width: usize) -> u64 {
    keys.iter()
        .rev()
        .fold(0, |bits, key| bits << width | u64::from(*key))
}

/// `width` is from 1 to 16 bits.
pub fn put_keys(keys: &[u16], width: usize, out: &mut Vec<u8>) {
    let (blocks, _) = keys.as_chunks::<BLOCK>();
    let mut written = 0;
    let mut index = 0;
    while let Some(block) = blocks.get(index) {
        let key = block[0];
        let run = blocks[index..]
            .iter()
            .take_while(|next| holds_only(next, key))
            .count();
        if run > 0 {
            put_packed(&keys[written..index * BLOCK], width, out);
            put_run(key, run * BLOCK, width, out);
            written = (index + run) * BLOCK;
        }
        index += run.max(1);
    }
    put_packed(&keys[written..], width, out);
}

/// Unlike `all`, a fold has no branch, so it is vectorised.
#[inline]
fn holds_only(block: &[u16; BLOCK], key: u16) -> bool {
    block.iter().fold(0, |differs, next| differs | (next ^ key)) == 0
}

/// Levels of one bit are packed just as Arrow's validity bitmap is.
pub fn put_bitmap(bits: &BooleanBuffer, out: &mut Vec<u8>) {
    put_packed_header(bits.len(), out);
    out.extend_from_slice(&bits.sliced()[..bits.len().div_ceil(8)]);
}
