//! What the changes of one key come to. It works on their positions, and touches no value.
//!
//! A position names an entry: a row, a tombstone or, after those, a snapshot.

use serde::{Deserialize, Serialize};

use super::layout::ChangeKind;
use crate::base::values::SortKeys;

#[derive(Debug, Clone, Copy)]
pub struct Entry {
    /// A snapshot is the delete of each key that it lacks.
    pub kind: ChangeKind,
    pub is_new: bool,
}

/// One row of the table.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Version {
    /// The entry whose values it has.
    pub row: usize,
    /// The entries whose starts are its `_valid_from` and `_valid_to`.
    pub from: usize,
    pub until: Option<usize>,
}

/// A new change falls among earlier ones that were superseded, and what it means depends on those.
#[derive(Debug, PartialEq)]
pub struct Late;

pub struct Timeline {
    pub entries: Vec<Entry>,
    pub moments: SortKeys,
    /// For a row of a history, its `_valid_from`. For any other entry, its moment.
    pub starts: SortKeys,
    /// The entries of the snapshots that delete what they lack, in order.
    pub complete_snapshots: Vec<usize>,
}

/// How many keys each snapshot brought and took, in the order of the snapshots.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SnapshotCounts {
    pub live_at_first: u64,
    pub appeared: Vec<u64>,
    pub deleted: Vec<u64>,
}

impl SnapshotCounts {
    pub fn new(snapshots: usize) -> SnapshotCounts {
        SnapshotCounts {
            live_at_first: 0,
            appeared: vec![0; snapshots],
            deleted: vec![0; snapshots],
        }
    }

    pub fn add(&mut self, other: &SnapshotCounts) {
        self.live_at_first += other.live_at_first;
        let snapshots = self.appeared.len().max(other.appeared.len());
        self.appeared.resize(snapshots, 0);
        self.deleted.resize(snapshots, 0);
        for (total, more) in self.appeared.iter_mut().zip(&other.appeared) {
            *total += more;
        }
        for (total, more) in self.deleted.iter_mut().zip(&other.deleted) {
            *total += more;
        }
    }
}

impl Timeline {
    pub fn is_row(&self, entry: usize) -> bool {
        self.entries[entry].kind.has_values()
    }

    /// Adds one key's changes to `events`: `sorted`, with a delete wherever a snapshot lacks the
    /// key, and without the rejected rows that only show it to be there.
    pub fn add_events(&self, sorted: &[usize], events: &mut Vec<usize>) {
        // While the key is live, the moment at which it was last seen.
        let mut last_seen: Option<&[u8]> = None;
        for &entry in sorted {
            let moment = self.moments.row(entry);
            let lacking = last_seen.and_then(|seen| self.complete_snapshot_after(seen));
            if let Some(snapshot) = lacking.filter(|next| self.moments.row(*next) < moment) {
                events.push(snapshot);
                last_seen = None;
            }

            let kind = self.entries[entry].kind;
            last_seen = match kind {
                ChangeKind::Upsert | ChangeKind::Patch => Some(moment),
                ChangeKind::Presence => last_seen.and(Some(moment)),
                ChangeKind::Delete => None,
            };
            if kind != ChangeKind::Presence {
                events.push(entry);
            }
        }
        events.extend(last_seen.and_then(|seen| self.complete_snapshot_after(seen)));
    }

    fn complete_snapshot_after(&self, moment: &[u8]) -> Option<usize> {
        let snapshots = &self.complete_snapshots;
        let next = snapshots.partition_point(|snapshot| self.moments.row(*snapshot) <= moment);
        snapshots.get(next).copied()
    }

    /// Where nulls take earlier values, a change can be added only after all the others.
    pub fn is_in_order(&self, events: &[usize]) -> bool {
        events
            .iter()
            .map(|entry| self.entries[*entry].is_new)
            .is_sorted()
    }

    /// For one column, sets each patch's `givers` to the entry that it takes its value from.
    pub fn carry(&self, events: &[usize], is_null: impl Fn(usize) -> bool, givers: &mut [u32]) {
        let mut giver = None;
        for &entry in events {
            match (self.entries[entry].kind, giver) {
                (ChangeKind::Delete | ChangeKind::Presence, _) => giver = None,
                (ChangeKind::Patch, Some(earlier)) if is_null(entry) => givers[entry] = earlier,
                _ => giver = Some(entry as u32),
            }
        }
    }

    /// The last change of each moment.
    pub fn winners<'a>(&'a self, events: &'a [usize]) -> impl Iterator<Item = usize> + 'a {
        let moments = events.chunk_by(|a, b| self.moments.row(*a) == self.moments.row(*b));
        moments.filter_map(|changes| changes.last().copied())
    }

    /// Adds one key's history to `versions`. `are_alike` says whether two rows agree in all that
    /// is tracked.
    pub fn add_versions(
        &self,
        events: &[usize],
        are_alike: impl Fn(usize, usize) -> bool,
        versions: &mut Vec<Version>,
    ) -> Result<(), Late> {
        let winners: Vec<usize> = self.winners(events).collect();
        let starts = self.starts_of(&winners, events, &are_alike)?;

        let mut open: Option<Version> = None;
        for (winner, start) in winners.into_iter().zip(starts) {
            let is_row = self.is_row(winner);
            match &mut open {
                Some(version) if is_row && are_alike(version.row, winner) => version.row = winner,
                _ => {
                    let until = Some(start);
                    versions.extend(open.map(|version| Version { until, ..version }));
                    open = is_row.then_some(Version {
                        row: winner,
                        from: start,
                        until: None,
                    });
                }
            }
        }
        versions.extend(open);
        Ok(())
    }

    /// For each winner, the entry whose start is its own.
    ///
    /// A stored version that was updated in place stands for changes that are gone, all alike, from
    /// its start to its moment. A new change among those joins them if it is alike too.
    fn starts_of(
        &self,
        winners: &[usize],
        events: &[usize],
        are_alike: impl Fn(usize, usize) -> bool,
    ) -> Result<Vec<usize>, Late> {
        let mut starts = winners.to_vec();
        for &stored in events {
            let start = self.starts.row(stored);
            let end = self.moments.row(stored);
            if start == end {
                continue;
            }
            let first = winners.partition_point(|winner| self.moments.row(*winner) < start);
            let after = winners.partition_point(|winner| self.moments.row(*winner) <= end);
            for index in first..after {
                if !self.is_row(winners[index]) || !are_alike(stored, winners[index]) {
                    return Err(Late);
                }
                starts[index] = stored;
            }
        }
        Ok(starts)
    }
}
