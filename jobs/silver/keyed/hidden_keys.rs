//! The bounds of a file's keys are keys themselves. Where those are sensitive, the log and the state
//! say only that a file or source may hold any key, and each run reads the files' bounds again.

use std::sync::Arc;

use crate::base::error::Result;
use crate::lake::{Change, KeySpan, Merged, TableState};
use crate::silver::merge::{KeyedFile, KeyedStore};

pub fn hide(change: &mut Change, state: &mut TableState) {
    for file in change
        .added
        .iter_mut()
        .chain(state.silver.tombstones.values_mut())
    {
        file.keys = Some(KeySpan::everything());
    }
    let hidden = vec![KeySpan::everything()];
    let shows_keys = |merged: &Merged| !merged.keys.is_empty() && merged.keys != hidden;
    for source in state.sources.values_mut() {
        if source.merged().is_some_and(shows_keys)
            && let Some(checked) = &mut Arc::make_mut(source).checked
            && let Some(merged) = &mut checked.merged
        {
            merged.keys = hidden.clone();
        }
    }
}

pub fn read_bounds(store: &KeyedStore, held: &mut [KeyedFile]) -> Result<()> {
    let layout = &store.layout;
    let hidden = Some(KeySpan::everything());
    for file in held.iter_mut().filter(|held| held.file.keys == hidden) {
        let mut bounds: Option<KeySpan> = None;
        store.read(file, &layout.key_schema(), &mut |rows| {
            if let Some(span) = KeySpan::of(layout.keys(&rows)?.iter()) {
                bounds.get_or_insert_with(|| span.clone()).include(&span);
            }
            Ok(())
        })?;
        file.file.keys = bounds.or(hidden.clone());
    }
    Ok(())
}
