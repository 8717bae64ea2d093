//! Finds rows by a key that is compared as trimmed text, so that 7, 7.0 and '7' are one key.
//!
//! A large table does not fit in the processor's cache. So a batch is hashed, then looked up, then
//! compared, and within each step no read has to wait for the one before.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringViewArray, UInt32Array};
use arrow::buffer::NullBuffer;

use crate::base::error::Result;
use crate::base::values::{clean_text, conform, storable, to_text, without_negative_zero};
use crate::engine::key_hashes;

const VACANT: u64 = u64::MAX;

pub struct TextIndex {
    keys: TextKeys,
    /// Open addressing. Each slot has the high half of a hash, and then a row.
    slots: Vec<u64>,
}

impl TextIndex {
    /// Also gives, for each row, the first that has its key. A row with a null key is its own.
    pub fn new(columns: &[ArrayRef]) -> Result<(TextIndex, Vec<u32>)> {
        let keys = TextKeys::new(columns)?;
        let hashes = keys.hashes()?;
        let mut index = TextIndex {
            slots: vec![VACANT; (2 * hashes.len() + 1).next_power_of_two()],
            keys,
        };

        let mut first_rows = Vec::with_capacity(hashes.len());
        for (hash, row) in hashes.into_iter().zip(0_u32..) {
            let is_same = |other| index.keys.equals(row as usize, &index.keys, other);
            let found = index.search(hash, is_same);
            if let (Err(vacant), true) = (found, index.keys.is_whole(row as usize)) {
                index.slots[vacant] = hash >> 32 << 32 | u64::from(row);
            }
            first_rows.push(found.unwrap_or(row));
        }
        Ok((index, first_rows))
    }

    /// For each of these rows, the first of the table that has its key.
    pub fn find(&self, columns: &[ArrayRef]) -> Result<UInt32Array> {
        let wanted = TextKeys::new(columns)?;
        let hashes = wanted.hashes()?;
        let likely: Vec<Option<u32>> = hashes
            .iter()
            .map(|hash| self.search(*hash, |_| true).ok())
            .collect();

        self.keys.prefetch(likely.iter().flatten());

        let confirm = |(row, likely): (usize, Option<u32>)| {
            let is_same = |own: u32| wanted.equals(row, &self.keys, own);
            Some(likely?)
                .filter(|own| is_same(*own))
                .or_else(|| self.search(hashes[row], is_same).ok())
        };
        Ok(likely.into_iter().enumerate().map(confirm).collect())
    }

    /// The first row of this hash that `is_same`, or else the vacant slot where it would be.
    #[inline]
    fn search(&self, hash: u64, is_same: impl Fn(u32) -> bool) -> Result<u32, usize> {
        let mut place = hash as usize;
        loop {
            place &= self.slots.len() - 1;
            match self.slots[place] {
                VACANT => return Err(place),
                slot if slot >> 32 == hash >> 32 && is_same(slot as u32) => return Ok(slot as u32),
                _ => place += 1,
            }
        }
    }
}

struct TextKeys {
    parts: Vec<StringViewArray>,
    /// The rows in which any part is null.
    nulls: Option<NullBuffer>,
}

impl TextKeys {
    fn new(columns: &[ArrayRef]) -> Result<TextKeys> {
        let mut parts = Vec::new();
        let mut nulls = None;
        for column in columns {
            let stored = conform(column, &storable(column.data_type()))?;
            let texts: ArrayRef = Arc::new(to_text(&without_negative_zero(&stored))?);
            nulls = NullBuffer::union(nulls.as_ref(), texts.nulls());
            parts.push(to_text(&clean_text(&texts, &[])?)?);
        }
        Ok(TextKeys { parts, nulls })
    }

    fn hashes(&self) -> Result<Vec<u64>> {
        let columns: Vec<ArrayRef> = self
            .parts
            .iter()
            .map(|part| Arc::new(part.clone()) as _)
            .collect();
        key_hashes(&columns, self.parts.first().map_or(0, Array::len))
    }

    /// Reads a byte of each of these keys, so that comparing them finds them in the cache.
    fn prefetch<'r>(&self, rows: impl Iterator<Item = &'r u32> + Clone) {
        for part in &self.parts {
            let last_byte = |row: &u32| part.value(*row as usize).bytes().next_back();
            std::hint::black_box(rows.clone().filter_map(last_byte).fold(0, u8::wrapping_add));
        }
    }

    #[inline]
    fn is_whole(&self, row: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    #[inline]
    fn equals(&self, row: usize, other: &TextKeys, other_row: u32) -> bool {
        let mut pairs = self.parts.iter().zip(&other.parts);
        self.is_whole(row)
            && pairs.all(|(own, other)| own.value(row) == other.value(other_row as usize))
    }
}
