//! Reads Parquet's RLE and bit-packing hybrid, of dictionary keys and definition levels.

use bytes::Bytes;

pub const WIDEST: usize = 16;

pub struct HybridReader {
    bytes: Bytes,
    /// The bits in a value, up to [`WIDEST`].
    width: usize,
    /// Where the next run starts.
    next: usize,
    run: Run,
    /// Of the run's values.
    left: usize,
}

enum Run {
    Repeated(u16),
    /// `done` of the values that are packed from the byte `start` have been read.
    Packed {
        start: usize,
        done: usize,
    },
}

impl HybridReader {
    pub fn new(bytes: Bytes, width: usize) -> HybridReader {
        HybridReader {
            bytes,
            width,
            next: 0,
            run: Run::Repeated(0),
            left: 0,
        }
    }

    /// Passes over the next `count` values if one run says that they are all `value`.
    pub fn skip_repeats(&mut self, value: u16, count: usize) -> bool {
        let is_repeated = self.enter_run().is_some()
            && matches!(self.run, Run::Repeated(own) if own == value)
            && self.left >= count;
        if is_repeated {
            self.left -= count;
        }
        is_repeated
    }

    /// `None` if the bytes end too soon.
    pub fn read(&mut self, mut out: &mut [u16]) -> Option<()> {
        while !out.is_empty() {
            self.enter_run()?;
            let (now, later) = out.split_at_mut(self.left.min(out.len()));
            match &mut self.run {
                Run::Repeated(value) => now.fill(*value),
                Run::Packed { start, done } => {
                    unpack(self.bytes.get(*start..)?, self.width, *done, now)?;
                    *done += now.len();
                }
            }
            self.left -= now.len();
            out = later;
        }
        Some(())
    }

    /// Moves on to a run that has values left.
    fn enter_run(&mut self) -> Option<()> {
        while self.left == 0 {
            // Zeros are the padding after the last run.
            let header = self.varint().filter(|header| *header != 0)?;
            let count = header >> 1;
            let start = self.next;
            if header & 1 == 1 {
                self.run = Run::Packed { start, done: 0 };
                self.next += count * self.width;
                self.left = count * 8;
            } else {
                self.next += self.width.div_ceil(8);
                let bytes = self.bytes.get(start..self.next)?.iter().rev();
                self.run = Run::Repeated(bytes.fold(0, |high, low| high << 8 | u16::from(*low)));
                self.left = count;
            }
        }
        Some(())
    }

    fn varint(&mut self) -> Option<usize> {
        let mut value = 0;
        for shift in (0..35).step_by(7) {
            let byte = *self.bytes.get(self.next)?;
            self.next += 1;
            value |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }
}

/// The packed values from the `first` on. Whole groups of eight take `width` bytes each.
fn unpack(bytes: &[u8], width: usize, first: usize, out: &mut [u16]) -> Option<()> {
    if ((first + out.len()) * width).div_ceil(8) > bytes.len() {
        return None;
    }
    let before = (first.next_multiple_of(8) - first).min(out.len());
    let (head, rest) = out.split_at_mut(before);
    unpack_each(bytes, width, first, head);

    let aligned = first + before;
    let (groups, _) = rest.as_chunks_mut::<8>();
    let done = 8 * GROUP_UNPACKERS.get(width)?(&bytes[aligned / 8 * width..], groups);
    unpack_each(bytes, width, aligned + done, &mut rest[done..]);
    Some(())
}

fn unpack_each(bytes: &[u8], width: usize, first: usize, out: &mut [u16]) {
    for (value, position) in out.iter_mut().zip(first..) {
        let bit = position * width;
        let own = bytes.iter().skip(bit / 8).take(3).rev();
        let bits = own.fold(0, |high, low| high << 8 | u32::from(*low));
        *value = (bits >> (bit % 8) & ((1 << width) - 1)) as u16;
    }
}

type GroupUnpacker = fn(&[u8], &mut [[u16; 8]]) -> usize;

/// By width. With that a constant, every shift is one too.
const GROUP_UNPACKERS: [GroupUnpacker; WIDEST + 1] = [
    unpack_groups::<0>,
    unpack_groups::<1>,
    unpack_groups::<2>,
    unpack_groups::<3>,
    unpack_groups::<4>,
    unpack_groups::<5>,
    unpack_groups::<6>,
    unpack_groups::<7>,
    unpack_groups::<8>,
    unpack_groups::<9>,
    unpack_groups::<10>,
    unpack_groups::<11>,
    unpack_groups::<12>,
    unpack_groups::<13>,
    unpack_groups::<14>,
    unpack_groups::<15>,
    unpack_groups::<16>,
];

/// Each group is loaded as 16 bytes, so this stops short of the end. Gives how many it has done.
fn unpack_groups<const WIDTH: usize>(bytes: &[u8], groups: &mut [[u16; 8]]) -> usize {
    let mask = ((1_u32 << WIDTH) - 1) as u16;
    for (done, group) in groups.iter_mut().enumerate() {
        let Some(word) = bytes.get(done * WIDTH..).and_then(<[u8]>::first_chunk) else {
            return done;
        };
        let bits = u128::from_le_bytes(*word);
        let halves = [bits as u64, (bits >> (4 * WIDTH)) as u64];
        for (position, value) in group.iter_mut().enumerate() {
            *value = (halves[position / 4] >> (position % 4 * WIDTH)) as u16 & mask;
        }
    }
    groups.len()
}
