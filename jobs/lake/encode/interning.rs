//! Gives each distinct value a key, counting from 0. These loops run once for every value that a
//! job writes.

use std::hash::BuildHasher;
use std::ops::Range;

use arrow::array::{Array, ArrayRef, MAX_INLINE_VIEW_LEN, StringViewArray};
use arrow::datatypes::ArrowNativeType;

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

        let values = &self.values;
        place_newest(&mut self.slots, key, |key, slots| {
            slot_of(values[key], slots)
        });
        Ok(())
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
    /// By key. Short text is its view, which holds it whole. Long text is its length, its first
    /// bytes and its hash.
    signatures: Vec<u128>,
    /// The texts by key, end to end, and where each lies.
    all: String,
    spans: Vec<Range<usize>>,
    /// As in [`NumberInterner`].
    slots: Vec<u16>,
    hasher: hashbrown::DefaultHashBuilder,
}

impl TextInterner {
    pub fn values(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.spans.iter().map(|span| &self.all[span.clone()])
    }

    pub fn bytes(&self) -> usize {
        self.all.len()
    }

    /// Fills `keys`, which has a place for each value that is not null.
    pub fn intern(
        &mut self,
        texts: &StringViewArray,
        mut keys: &mut [u16],
    ) -> Result<(), DictionaryFull> {
        // Within one array equal views are equal text, so most long text is never hashed.
        let mut recent = [VACANT; 512];
        for (start, end) in valid_spans(texts) {
            let views = &texts.views()[start..end];
            for ((key, &view), row) in keys.iter_mut().zip(views).zip(start..) {
                let seen = &mut recent[slot_of_view(view, 512)];
                if seen.view != view {
                    let key = self.key_of(view, texts.value(row))?;
                    *seen = SeenView { view, key };
                }
                *key = seen.key;
            }
            keys = &mut keys[end - start..];
        }
        Ok(())
    }

    #[inline]
    fn key_of(&mut self, view: u128, text: &str) -> Result<u16, DictionaryFull> {
        let is_short = text.len() <= MAX_INLINE_VIEW_LEN as usize;
        let signature = match is_short {
            true => view,
            false => u128::from(self.hasher.hash_one(text)) << 64 | u128::from(view as u64),
        };
        if self.slots.is_empty() {
            return self.add(signature, text);
        }

        let mut slot = slot_of_view(signature, self.slots.len());
        while let Some(key) = self.slots[slot].checked_sub(1) {
            let known = usize::from(key);
            if self.signatures[known] == signature
                && (is_short || self.all[self.spans[known].clone()] == *text)
            {
                return Ok(key);
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        self.add(signature, text)
    }

    fn add(&mut self, signature: u128, text: &str) -> Result<u16, DictionaryFull> {
        let key = self.signatures.len();
        let start = self.all.len();
        if key >= MOST_ENTRIES || start + text.len() > MOST_TEXT_BYTES {
            return Err(DictionaryFull);
        }
        self.signatures.push(signature);
        self.all.push_str(text);
        self.spans.push(start..self.all.len());

        let signatures = &self.signatures;
        place_newest(&mut self.slots, key, |key, slots| {
            slot_of_view(signatures[key], slots)
        });
        Ok(key as u16)
    }
}

/// Puts the newest key in a table of slots. `home` gives a key's first choice among so many.
fn place_newest(slots: &mut Vec<u16>, newest: usize, home: impl Fn(usize, usize) -> usize) {
    let mut unplaced = newest..=newest;
    // At most an eighth of the slots is taken, so that few searches need a second look.
    if (newest + 1) * 8 > slots.len() {
        *slots = vec![0; (slots.len() * 8).max(512)];
        unplaced = 0..=newest;
    }
    for key in unplaced {
        let mut slot = home(key, slots.len());
        while slots[slot] != 0 {
            slot = (slot + 1) & (slots.len() - 1);
        }
        slots[slot] = key as u16 + 1;
    }
}
