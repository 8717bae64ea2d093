//! Headers that come to one name, as `Growth %` and `Growth $` do. The first file numbers them by
//! position, and later files follow it by header.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::text::normalise;
use crate::formats::SourceColumn;
use crate::lake::Layout;

pub type NamesByHeader = BTreeMap<String, String>;

pub fn known_names(layouts: &[Layout]) -> NamesByHeader {
    layouts
        .iter()
        .flat_map(|layout| layout.colliding.clone())
        .collect()
}

/// Renames `columns` as `known` has them. Gives the names of those that collide.
pub fn follow_headers(columns: &mut [SourceColumn], known: &NamesByHeader) -> NamesByHeader {
    let mut groups: BTreeMap<String, Vec<usize>> = BTreeMap::new();
    for (position, column) in columns.iter().enumerate() {
        groups
            .entry(normalise(&column.header))
            .or_default()
            .push(position);
    }

    let mut colliding = NamesByHeader::new();
    for (_, group) in groups.iter().filter(|(name, _)| !name.is_empty()) {
        let names = names_of_group(columns, group, known).unwrap_or_default();
        for (position, name) in group.iter().zip(names) {
            colliding.insert(columns[*position].header.clone(), name.clone());
            columns[*position].name = name;
        }
    }
    colliding
}

/// Nothing if there is no collision, or headers cannot settle it.
fn names_of_group(
    columns: &[SourceColumn],
    group: &[usize],
    known: &NamesByHeader,
) -> Option<Vec<String>> {
    let members = || group.iter().map(|position| &columns[*position]);
    let headers: BTreeSet<&String> = members().map(|column| &column.header).collect();
    let claimed: Vec<&String> = headers
        .iter()
        .filter_map(|header| known.get(*header))
        .collect();
    if headers.len() < group.len() || (group.len() == 1 && claimed.is_empty()) {
        return None;
    }

    let mut free = members()
        .map(|column| &column.name)
        .filter(|name| !claimed.contains(name));
    let names: Option<Vec<String>> = members()
        .map(|column| known.get(&column.header).or_else(|| free.next()).cloned())
        .collect();

    let others = columns
        .iter()
        .filter(|column| !headers.contains(&column.header));
    let mut taken: BTreeSet<String> = others.map(|column| column.name.clone()).collect();
    names.filter(|names| names.iter().all(|name| taken.insert(name.clone())))
}
