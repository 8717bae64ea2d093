//! Builds a column of text. Arrow's own builder is over a quarter of the time that loading a CSV
//! takes, and its checked constructor validates every value again, so this is the one place with
//! `unsafe`.

use arrow::array::{ByteView, MAX_INLINE_VIEW_LEN, StringViewArray};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};

use crate::base::error::{Error, Result};

/// Empty text and null are one thing here.
#[derive(Default)]
pub struct TextColumn {
    /// As Arrow lays them out: the length in the low 32 bits, then the text or its place.
    views: Vec<u128>,
    /// The texts that do not fit in their views.
    long_texts: Vec<u8>,
}

impl TextColumn {
    /// Rows must come in order. Those that were passed over are null.
    #[inline(always)]
    pub fn set(&mut self, row: usize, text: &str) {
        let bytes = text.as_bytes();
        if self.views.len() != row {
            self.views.resize(row, 0);
        }

        let view = if bytes.len() <= MAX_INLINE_VIEW_LEN as usize {
            packed(bytes) << 32 | bytes.len() as u128
        } else {
            let offset = self.long_texts.len() as u32;
            self.long_texts.extend_from_slice(bytes);
            ByteView::new(bytes.len() as u32, &bytes[..4])
                .with_offset(offset)
                .as_u128()
        };
        self.views.push(view);
    }

    /// Gives the first `rows` rows, and starts again.
    pub fn finish(&mut self, rows: usize) -> Result<StringViewArray> {
        let next = TextColumn {
            views: Vec::with_capacity(rows),
            long_texts: Vec::with_capacity(self.long_texts.len()),
        };
        let TextColumn {
            mut views,
            long_texts,
        } = std::mem::replace(self, next);
        if i32::try_from(long_texts.len()).is_err() {
            return Err(Error::input(
                "a value is longer than 2 GB, which Parquet cannot hold",
            ));
        }

        views.resize(rows, 0);
        let has_text = BooleanBuffer::collect_bool(rows, |row| views[row] as u32 != 0);
        let nulls = Some(NullBuffer::new(has_text)).filter(|nulls| nulls.null_count() > 0);
        let buffers = if long_texts.is_empty() {
            Vec::new()
        } else {
            vec![Buffer::from_vec(long_texts)]
        };

        // SAFETY: each view is zero or was made by `set` from a whole `&str`, which it holds padded
        // with zeros or finds in buffer 0. That buffer's length fits 32 bits, so no length or
        // offset was cut short.
        #[expect(unsafe_code)]
        Ok(unsafe { StringViewArray::new_unchecked(views.into(), buffers, nulls) })
    }
}

/// Up to 12 bytes as a little-endian number. Two overlapping loads are much quicker than a copy of
/// unknown length.
#[inline]
fn packed(bytes: &[u8]) -> u128 {
    let length = bytes.len();
    if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let first = u128::from(u64::from_le_bytes(*first));
        let last = u128::from(u64::from_le_bytes(*last));
        first | last << (8 * (length - 8))
    } else if let (Some(first), Some(last)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let first = u64::from(u32::from_le_bytes(*first));
        let last = u64::from(u32::from_le_bytes(*last));
        (first | last << (8 * (length - 4))).into()
    } else if length > 0 {
        let byte = |at: usize| u32::from(bytes[at]) << (8 * at);
        (byte(0) | byte(length / 2) | byte(length - 1)).into()
    } else {
        0
    }
}

#[test]
fn every_length_passes_arrows_validation_and_reads_back() {
    use arrow::array::Array;

    let texts: Vec<String> = ["abcdefghijklmnopqrst", "é€x\0😀yzé€x"]
        .iter()
        .flat_map(|all| (0..20).map(|n| all.chars().take(n).collect()))
        .collect();
    let mut column = TextColumn::default();
    for (index, text) in texts.iter().enumerate() {
        // Every other row is passed over.
        column.set(2 * index, text);
    }
    let built = column.finish(2 * texts.len()).unwrap();

    built.to_data().validate_full().unwrap();
    let expected = texts
        .iter()
        .flat_map(|text| [Some(text.as_str()).filter(|text| !text.is_empty()), None]);
    assert_eq!(
        built.iter().collect::<Vec<_>>(),
        expected.collect::<Vec<_>>()
    );
}
