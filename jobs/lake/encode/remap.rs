//! Turns the keys of a column that arrives as a dictionary into those of the one being written, so
//! that each entry is hashed once, and not once a row.

use arrow::array::{Array, ArrayRef, UInt16Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::take;

use super::interning::DictionaryFull;
use crate::base::values::dictionary::are_same_entries;

/// Of an entry that no row has had yet. It must not enter the dictionary, whose bounds are exact.
const UNSEEN: u16 = u16::MAX;
const NULL: u16 = u16::MAX - 1;

pub struct KeyRemap {
    entries: ArrayRef,
    /// Our key for each entry. Its length is a power of two, so that a mask spares a bounds check.
    keys: Vec<u16>,
}

pub struct RemappedRows {
    /// One for each row that is not null.
    pub keys: Vec<u16>,
    pub nulls: Option<NullBuffer>,
}

/// Gives a key for each of some values, none of them null.
pub type Intern<'a> = &'a mut dyn FnMut(&ArrayRef, &mut [u16]) -> Result<(), DictionaryFull>;

impl KeyRemap {
    pub fn new(entries: &ArrayRef) -> KeyRemap {
        let mut keys = vec![UNSEEN; entries.len().next_power_of_two()];
        if let Some(nulls) = entries.nulls() {
            for entry in (!nulls.inner()).set_indices() {
                keys[entry] = NULL;
            }
        }
        KeyRemap {
            entries: entries.clone(),
            keys,
        }
    }

    pub fn is_of(&self, entries: &ArrayRef) -> bool {
        are_same_entries(&self.entries, entries)
    }

    pub fn apply(
        &mut self,
        theirs: &[u16],
        intern: Intern,
    ) -> Result<RemappedRows, DictionaryFull> {
        let mask = self.keys.len() - 1;
        let known = &self.keys[..=mask];
        let ours = |key: &u16| known[usize::from(*key) & mask];
        let mut keys: Vec<u16> = theirs.iter().map(ours).collect();
        if keys.contains(&UNSEEN) {
            self.learn(theirs, &mut keys, intern)?;
        }
        if self.entries.null_count() == 0 || !keys.contains(&NULL) {
            return Ok(RemappedRows { keys, nulls: None });
        }

        let is_valid = BooleanBuffer::collect_bool(keys.len(), |row| keys[row] != NULL);
        keys.retain(|key| *key != NULL);
        let nulls = Some(NullBuffer::new(is_valid));
        Ok(RemappedRows { keys, nulls })
    }

    /// Replaces each `UNSEEN` in `ours`.
    fn learn(
        &mut self,
        theirs: &[u16],
        ours: &mut [u16],
        intern: Intern,
    ) -> Result<(), DictionaryFull> {
        const BLOCK: usize = 32;

        let mut rows = Vec::new();
        for (block, start) in ours.chunks(BLOCK).zip((0..).step_by(BLOCK)) {
            if block.contains(&UNSEEN) {
                rows.extend((start..start + block.len()).filter(|row| ours[*row] == UNSEEN));
            }
        }
        let mut new_entries = Vec::new();
        for row in &rows {
            if std::mem::take(&mut self.keys[usize::from(theirs[*row])]) == UNSEEN {
                new_entries.push(theirs[*row]);
            }
        }

        let new_entries = UInt16Array::from(new_entries);
        let values = take(&self.entries, &new_entries, None).map_err(|_| DictionaryFull)?;
        let mut new_keys = vec![0; values.len()];
        intern(&values, &mut new_keys)?;

        for (entry, key) in new_entries.values().iter().zip(new_keys) {
            self.keys[usize::from(*entry)] = key;
        }
        for row in rows {
            ours[row] = self.keys[usize::from(theirs[row])];
        }
        Ok(())
    }
}
