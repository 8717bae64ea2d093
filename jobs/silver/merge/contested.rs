//! Finds the rows whose fate depends on other rows, by their keys alone.

use arrow::buffer::BooleanBuffer;
use datafusion::common::HashMap;

use super::layout::{ChangeKind, KeyedFile};
use crate::base::values::SortKeys;

/// A file, and the key of each of its rows.
pub struct KeysOfFile<'a> {
    pub held: &'a KeyedFile,
    pub keys: SortKeys,
}

/// For each file. A key is contested if it has a new change, and that is a patch or has company.
pub fn contested_rows(files: &[&KeysOfFile]) -> Vec<BooleanBuffer> {
    let none = |file: &&KeysOfFile| BooleanBuffer::new_unset(file.keys.rows());
    let mut contested: Vec<BooleanBuffer> = files.iter().map(none).collect();
    let new = || files.iter().filter(|file| file.held.is_new);
    if new().next().is_none() || are_plainly_apart(files) {
        return contested;
    }

    let mut new_keys: HashMap<&[u8], bool> = HashMap::default();
    new_keys.reserve(new().map(|file| file.keys.rows()).sum());
    for file in new() {
        let is_patch = file.held.kind == ChangeKind::Patch;
        for key in file.keys.iter() {
            new_keys
                .entry(key)
                .and_modify(|is_contested| *is_contested = true)
                .or_insert(is_patch);
        }
    }

    for (KeysOfFile { keys, .. }, rows) in files
        .iter()
        .zip(&mut contested)
        .filter(|(file, _)| !file.held.is_new)
    {
        *rows = BooleanBuffer::collect_bool(keys.rows(), |row| {
            new_keys
                .get_mut(keys.row(row))
                .map(|is_contested| *is_contested = true)
                .is_some()
        });
    }

    // Most keys of a first load are not, and a smaller table is quicker to ask.
    new_keys.retain(|_, is_contested| *is_contested);
    new_keys.shrink_to_fit();
    for (KeysOfFile { keys, .. }, rows) in files
        .iter()
        .zip(&mut contested)
        .filter(|(file, _)| file.held.is_new)
    {
        *rows =
            BooleanBuffer::collect_bool(keys.rows(), |row| new_keys.contains_key(keys.row(row)));
    }
    contested
}

/// Whether the keys only ever rise, as in an export by primary key, and none has a patch.
fn are_plainly_apart(files: &[&KeysOfFile]) -> bool {
    let mut in_order = files.to_vec();
    in_order.sort_by_key(|file| file.keys.iter().next());
    files.iter().all(|file| file.held.kind != ChangeKind::Patch)
        && in_order
            .iter()
            .flat_map(|file| file.keys.iter())
            .is_sorted_by(|a, b| a < b)
}
