//! What has been worked out on the entries of a dictionary, which many batches share.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use arrow::array::ArrayRef;

use crate::base::values::dictionary::are_same_entries;
use crate::silver::program::Slot;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum EntryWork {
    Step(Slot),
    /// The digests of the answers that this step's lookup gives.
    Digests(Slot),
    Condition {
        expression: usize,
        input: Slot,
    },
}

/// A clone shares what is remembered.
#[derive(Clone, Default)]
pub struct EntryMemo(Rc<RefCell<HashMap<EntryWork, Remembered>>>);

struct Remembered {
    entries: ArrayRef,
    result: Option<ArrayRef>,
}

impl EntryMemo {
    /// `work_out` gives `None` if any entry fails. The rows must then be taken one by one, to find
    /// which of them fail, if any do.
    pub fn get(
        &self,
        work: EntryWork,
        entries: &ArrayRef,
        work_out: impl FnOnce() -> Option<ArrayRef>,
    ) -> Option<ArrayRef> {
        if let Some(known) = self.0.borrow().get(&work)
            && are_same_entries(&known.entries, entries)
        {
            return known.result.clone();
        }
        let result = work_out();
        let remembered = Remembered {
            entries: entries.clone(),
            result: result.clone(),
        };
        self.0.borrow_mut().insert(work, remembered);
        result
    }
}
