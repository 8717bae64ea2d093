//! Keeps values out of the log. It touches no storage.
//!
//! A table's properties are copied far, as into Glue, so the files that its state lists have no
//! bounds. Nor has any data file in which a sensitive column would have some.

use std::collections::BTreeSet;

use super::data_file::DataFile;
use super::staging::Staged;
use super::state::TableState;

pub fn drop_listed_bounds(state: &mut TableState) {
    let owed = state
        .pending
        .iter_mut()
        .flat_map(|pending| &mut pending.change.added);
    let partials = state.gold.partials.values_mut().flatten();
    for file in owed
        .chain(partials)
        .chain(state.silver.tombstones.values_mut())
    {
        file.drop_bounds();
    }
}

/// `staying` are the files to look at again, as a column has been marked since they were added. A
/// log that adds a path again replaces what it said of it.
pub fn without_sensitive_bounds<'a>(
    staged: &Staged,
    staying: impl Iterator<Item = &'a DataFile>,
    sensitive: &BTreeSet<String>,
) -> Staged {
    let tells = |file: &DataFile| sensitive.iter().any(|column| file.has_bounds_of(column));
    let mut staged = staged.clone();
    for file in staged.added.iter_mut().filter(|file| tells(file)) {
        file.drop_bounds();
    }
    for file in staying.filter(|file| tells(file)) {
        let mut file = file.clone();
        file.drop_bounds();
        staged.restated.push(file);
    }
    staged
}
