//! Files that seem not to belong in one table.

use std::collections::BTreeSet;

use crate::base::identity::SourceId;
use crate::lake::{Layout, Source, TableState};

/// Compares the files that arrive with the table's first.
pub fn warning(state: &TableState, arrived: &BTreeSet<SourceId>) -> Option<String> {
    let with_names = |id| Some((id, names(state, state.sources.get(id)?)?));
    let (first, ours) = state.sources.keys().find_map(with_names)?;
    let others: Vec<&SourceId> = if arrived.contains(first) {
        state.sources.keys().collect()
    } else {
        arrived.iter().collect()
    };
    let mut others = others.into_iter().filter_map(with_names);
    others.find_map(|(other, theirs)| compare(first, &ours, other, &theirs))
}

/// A file that arrives and shares no column with those that have a sensitive one.
pub fn stranger<'s>(state: &TableState, arrived: &'s BTreeSet<SourceId>) -> Option<&'s SourceId> {
    let layouts = state.bronze.layouts.iter().map(names_in);
    let marked = layouts.filter(|names| names.iter().any(|name| state.sensitive.contains(*name)));
    let known: BTreeSet<&String> = marked.flatten().collect();
    arrived.iter().filter(|_| !known.is_empty()).find(|id| {
        let theirs = state
            .sources
            .get(*id)
            .and_then(|source| names(state, source));
        theirs.is_some_and(|theirs| !theirs.iter().any(|name| known.contains(name)))
    })
}

fn names<'s>(state: &'s TableState, source: &'s Source) -> Option<Vec<&'s String>> {
    let names = names_in(state.layout_of(source)?);
    (!names.is_empty()).then_some(names)
}

fn names_in(layout: &Layout) -> Vec<&String> {
    layout.columns.iter().map(|(name, _)| name).collect()
}

fn compare(
    first: &SourceId,
    ours: &[&String],
    other: &SourceId,
    theirs: &[&String],
) -> Option<String> {
    let are_numbered = ours
        .iter()
        .chain(theirs)
        .all(|name| name.starts_with("column_"));
    if are_numbered && ours.len() != theirs.len() {
        let (our_count, their_count) = (ours.len(), theirs.len());
        return Some(format!(
            "{first} has {our_count} fields and {other} has {their_count}, and with no header \
             they are lined up by position; give each kind a table of its own, or set `names`"
        ));
    }
    let shares_none = !theirs.iter().any(|name| ours.contains(name));
    shares_none
        .then(|| format!("{first} and {other} share no column; give each a table of its own"))
}
