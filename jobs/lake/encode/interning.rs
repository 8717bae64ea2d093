//! Gives each distinct value a key, counting from 0. These loops run once for every value that a
//! job writes.

use arrow::array::{Array, ArrayRef, MAX_INLINE_VIEW_LEN, StringViewArray};
use arrow::datatypes::ArrowNativeType;
use indexmap::IndexSet;

use super::pages::valid_spans;
use crate::base::values::dictionary::MOST_ENTRIES;
use crate::base::values::{slot_of, slot_of_view};

const MOST_TEXT_BYTES: usize = 4 << 20;

/// There are too many distinct values for a dictionary.
pub struct DictionaryFull;

/// Distinct bit patterns.
#[derive(Default)]
pub struct NumberInterner {
    /// By key.
    pub values: Vec<u64>,
    /// An open-addressing table of keys plus one, so that 0 is a vacant slot.
    slots: Vec<u16>,
}

impl NumberInterner {
    /// Fills `keys`, which has a place for each value that is not null.
    pub fn intern<T: ArrowNativeType + Into<u64>>(
        &mut self,
        array: &ArrayRef,
        mut keys: &mut [u16],
    ) -> Result<(), DictionaryFull> {
        let data = array.to_data();
        for (start, end) in valid_spans(array) {
            let mut numbers = &data.buffer::<T>(0)[start..end];
            while !numbers.is_empty() {
                let known = self.find(numbers, keys);
                numbers = &numbers[known..];
                keys = &mut keys[known..];
                if let Some(new) = numbers.first() {
                    self.add((*new).into())?;
                }
            }
        }
        Ok(())
    }

    /// Gives keys up to the first new value, and says how many.
    fn find<T: ArrowNativeType + Into<u64>>(&self, numbers: &[T], keys: &mut [u16]) -> usize {
        let slots = &self.slots[..];
        let values = &self.values[..];
        if slots.is_empty() {
            return 0;
        }
        for (done, (key, number)) in keys.iter_mut().zip(numbers).enumerate() {
            let bits: u64 = (*number).into();
            let mut slot = slot_of(bits, slots.len());
            *key = loop {
                // A vacant slot wraps round to a key that no value has.
                let known = slots[slot].wrapping_sub(1);
                match values.get(usize::from(known)) {
                    Some(same) if *same == bits => break known,
                    Some(_) => slot = (slot + 1) & (slots.len() - 1),
                    None => return done,
                }
            };
        }
        numbers.len()
    }

    fn add(&mut self, bits: u64) -> Result<(), DictionaryFull> {
        let key = self.values.len();
        if key >= MOST_ENTRIES {
            return Err(DictionaryFull);
        }
        self.values.push(bits);

        // At most an eighth of the slots is taken, so that few searches need a second look.
        if self.values.len() * 8 <= self.slots.len() {
            self.place(key);
            return Ok(());
        }
        self.slots = vec![0; (self.slots.len() * 8).max(512)];
        for key in 0..self.values.len() {
            self.place(key);
        }
        Ok(())
    }

    fn place(&mut self, key: usize) {
        let mut slot = slot_of(self.values[key], self.slots.len());
        while self.slots[slot] != 0 {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        self.slots[slot] = key as u16 + 1;
    }
}

#[derive(Clone, Copy)]
struct SeenView {
    view: u128,
    key: u16,
}

const VACANT: SeenView = SeenView {
    view: u128::MAX,
    key: 0,
};

#[derive(Default)]
pub struct TextInterner {
    /// By key.
    pub values: IndexSet<String, hashbrown::DefaultHashBuilder>,
    pub bytes: usize,
    /// Views seen lately, so that most rows are never hashed as text.
    recent: Vec<SeenView>,
    /// A view of long text means nothing outside its own array.
    slots_of_long_views: Vec<usize>,
}

impl TextInterner {
    /// Fills `keys`, which has a place for each value that is not null.
    pub fn intern(
        &mut self,
        texts: &StringViewArray,
        mut keys: &mut [u16],
    ) -> Result<(), DictionaryFull> {
        let mut recent = self.take_recent();
        for (start, end) in valid_spans(texts) {
            let views = &texts.views()[start..end];
            for ((key, &view), row) in keys.iter_mut().zip(views).zip(start..) {
                let slot = slot_of_view(view, recent.len());
                if recent[slot].view != view {
                    let key = self.key_of(texts.value(row))?;
                    recent[slot] = SeenView { view, key };
                    let length = view as u32;
                    if length > MAX_INLINE_VIEW_LEN {
                        self.slots_of_long_views.push(slot);
                    }
                }
                *key = recent[slot].key;
            }
            keys = &mut keys[end - start..];
        }
        self.recent = recent;
        Ok(())
    }

    /// The recent views that hold for a new array too, in a table that grows with the dictionary.
    fn take_recent(&mut self) -> Vec<SeenView> {
        let mut recent = std::mem::take(&mut self.recent);
        for slot in self.slots_of_long_views.drain(..) {
            if let Some(seen) = recent.get_mut(slot) {
                *seen = VACANT;
            }
        }
        let slots = (self.values.len() * 4).next_power_of_two().clamp(512, 8192);
        if recent.len() != slots {
            recent = vec![VACANT; slots];
        }
        recent
    }

    fn key_of(&mut self, text: &str) -> Result<u16, DictionaryFull> {
        if let Some(key) = self.values.get_index_of(text) {
            return Ok(key as u16);
        }
        self.bytes += text.len();
        if self.values.len() >= MOST_ENTRIES || self.bytes > MOST_TEXT_BYTES {
            return Err(DictionaryFull);
        }
        let (key, _) = self.values.insert_full(text.into());
        Ok(key as u16)
    }
}
