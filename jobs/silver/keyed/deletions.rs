//! How many keys each snapshot or source deletes, and whether that is too many.

use std::collections::BTreeSet;

use super::snapshots::{SnapshotOfSources, Snapshots};
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::text::{counted, grouped};
use crate::lake::Sources;
use crate::pipeline::rules::{Extent, Limit, Trip};
use crate::run::Gate;
use crate::silver::merge::{BucketResult, RowsBySource, SnapshotCounts, add_rows};

const GATE: &str = "max_deleted";

#[derive(Default)]
pub struct Deletions {
    /// The keys that were live until a delete of the source.
    by_source: RowsBySource,
    by_snapshot: SnapshotCounts,
}

impl Deletions {
    pub fn add(&mut self, result: &BucketResult) {
        add_rows(&mut self.by_source, result.keys_ended.clone());
        self.by_snapshot.add(&result.snapshots);
    }

    /// The deletes of the other sources were judged when they came.
    pub fn keep_only(&mut self, sources: &BTreeSet<SourceId>) {
        self.by_source.retain(|id, _| sources.contains(id));
    }

    /// Each with the keys that it deletes, out of those that were live.
    fn of_snapshots<'a>(&self, snapshots: &'a Snapshots) -> Vec<(&'a SnapshotOfSources, Extent)> {
        let counts = &self.by_snapshot;
        let mut live = counts.live_at_first;
        let mut extents = Vec::new();
        for ((snapshot, appeared), deleted) in
            snapshots.iter().zip(&counts.appeared).zip(&counts.deleted)
        {
            extents.push((snapshot, extent(*deleted, live.max(*deleted))));
            live = (live + appeared).saturating_sub(*deleted);
        }
        extents
    }

    /// `live_keys` counts those that the table is left with. A source's share is of those and the
    /// keys that it deletes.
    pub fn gates(
        &self,
        limit: Option<Limit>,
        snapshots: &Snapshots,
        sources: &Sources,
        live_keys: impl FnOnce() -> Result<u64>,
    ) -> Result<Vec<Gate>> {
        let Some(limit) = limit else {
            return Ok(Vec::new());
        };
        let mut findings = Vec::new();
        for (snapshot, extent) in self.of_snapshots(snapshots) {
            findings.push((
                &snapshot.source,
                format!("the snapshot of {}", snapshot.moment),
                extent,
            ));
        }
        if !self.by_source.is_empty() {
            let live = live_keys()?;
            for (source, deleted) in &self.by_source {
                findings.push((source, "it".into(), extent(*deleted, live + deleted)));
            }
        }

        findings.retain(|(_, _, extent)| limit.is_exceeded(extent.failed, extent.out_of));
        let gate = |(source, subject, extent): (&SourceId, String, Extent)| Gate {
            content: sources
                .get(source)
                .map(|source| source.content.clone())
                .unwrap_or_default(),
            trip: Trip {
                rule: GATE.into(),
                source: Some(source.clone()),
                message: format!(
                    "{subject} {}; the gate allows {}",
                    in_words(extent),
                    limit.as_written()
                ),
                extent,
            },
        };
        Ok(findings.into_iter().map(gate).collect())
    }

    pub fn warnings(&self, snapshots: &Snapshots) -> Vec<String> {
        let mut heavy = self.of_snapshots(snapshots);
        heavy.retain(|(_, extent)| extent.failed * 2 > extent.out_of);
        let warning = |(snapshot, extent): (&SnapshotOfSources, Extent)| {
            format!(
                "the snapshot of {} in {} {}; if it was cut off, replace the file, and set \
                 `{GATE}`",
                snapshot.moment,
                snapshot.source,
                in_words(extent)
            )
        };
        heavy.into_iter().map(warning).collect()
    }
}

fn extent(deleted: u64, live: u64) -> Extent {
    Extent {
        failed: deleted,
        out_of: live,
        empties_file: false,
    }
}

fn in_words(extent: Extent) -> String {
    let share = 100.0 * extent.failed as f64 / extent.out_of.max(1) as f64;
    format!(
        "deletes {} of {} ({share:.1}%)",
        grouped(extent.failed),
        counted(extent.out_of, "key")
    )
}
