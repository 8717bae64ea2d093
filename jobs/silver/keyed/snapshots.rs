//! The snapshots that some sources hold, in order. One may be spread over several sources.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewArray};

use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::values::narrow_to;
use crate::lake::Merged;
use crate::silver::merge::{KeyedLayout, SnapshotList};

/// By their moments' bytes.
#[derive(Default)]
pub struct Snapshots(BTreeMap<Vec<u8>, SnapshotOfSources>);

pub struct SnapshotOfSources {
    pub moment: String,
    /// The last that has rows of it.
    pub source: SourceId,
    /// One in which a key of it could not be read.
    unreadable_in: Option<SourceId>,
}

impl Snapshots {
    pub fn of(layout: &KeyedLayout, records: &BTreeMap<SourceId, Merged>) -> Result<Snapshots> {
        let mut snapshots = BTreeMap::new();
        let Some(moment_type) = layout.moment_type().filter(|_| layout.has_snapshots) else {
            return Ok(Snapshots::default());
        };
        for (id, record) in records {
            let spelled: ArrayRef =
                Arc::new(StringViewArray::from_iter_values(record.snapshots.keys()));
            let moments = layout.moments(&narrow_to(&spelled, moment_type)?)?;
            for ((moment, is_complete), bytes) in record.snapshots.iter().zip(moments.iter()) {
                let earlier: Option<SnapshotOfSources> = snapshots.remove(bytes);
                let unreadable_in = earlier.and_then(|earlier| earlier.unreadable_in);
                let snapshot = SnapshotOfSources {
                    moment: moment.clone(),
                    source: id.clone(),
                    unreadable_in: unreadable_in.or((!is_complete).then(|| id.clone())),
                };
                snapshots.insert(bytes.to_vec(), snapshot);
            }
        }
        Ok(Snapshots(snapshots))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &SnapshotOfSources> {
        self.0.values()
    }

    /// Whether each comes after all of `others`.
    pub fn all_follow(&self, others: &Snapshots) -> bool {
        let latest = others.0.keys().next_back();
        self.0
            .keys()
            .next()
            .is_none_or(|first| Some(first) > latest)
    }

    pub fn list(&self) -> SnapshotList {
        SnapshotList {
            moments: self
                .iter()
                .map(|snapshot| snapshot.moment.clone())
                .collect(),
            are_complete: self
                .iter()
                .map(|snapshot| snapshot.unreadable_in.is_none())
                .collect(),
        }
    }

    pub fn warnings(&self) -> Vec<String> {
        let warning = |snapshot: &SnapshotOfSources| {
            let source = snapshot.unreadable_in.as_ref()?;
            Some(format!(
                "the snapshot of {} deletes nothing, as {source} has a row whose key or moment \
                 cannot be read; mend that row, which is among the rejects",
                snapshot.moment
            ))
        };
        self.iter().filter_map(warning).collect()
    }
}
