//! The driver's side of a keyed table: from the stale sources to its next files.
//!
//! The stale sources' changes are merged into what the table has. Where that is not enough, a range
//! of keys is *replayed*: made again from every source that has a change in it. That is so where a
//! withdrawn or replaced source had keys, and where `merge` finds a change late.
//!
//! `rounds` does the work, `next_files` keeps track of it, and `deletions` judges `max_deleted`.

pub mod advice;
mod deletions;
pub mod hidden_keys;
mod next_files;
mod rounds;
mod snapshots;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use self::deletions::Deletions;
use self::next_files::NextFiles;
use self::rounds::{Merging, Round};
use self::snapshots::Snapshots;
use super::compile::CompiledTable;
use super::execute::{Passes, Written};
use super::merge::{
    ChangeKind, KeyedFile, KeyedLayout, KeyedStore, RoutedChanges, Segment, segments,
};
use super::plan::Redo;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::lake::{
    Change, DataFile, Destination, Dropped, KeySpan, Merged, Snapshot, Sources, TOMBSTONE_FOLDER,
};
use crate::pipeline::Merge;
use crate::run::{Gate, Outcome, Run};
use crate::storage;

/// A source's keys are remembered as at most this many spans.
const MOST_SPANS: usize = 16;

type Records = BTreeMap<SourceId, Merged>;

/// Of the sources that the table has.
struct PublishedRecords {
    /// Those that are replaced or withdrawn.
    undone: Records,
    staying: Records,
}

/// A keyed table's next version.
pub struct MergedTable {
    next: NextFiles,
    /// For each stale source, all but `superseded`.
    stale: Records,
    pub gates: Vec<Gate>,
    warnings: Vec<String>,
}

/// Whether a later change can be merged into the table as it is. It cannot once another tool has
/// compacted its files, or if a tombstone file is lost.
pub fn is_intact(table: &Snapshot) -> Result<bool> {
    if table.files.iter().any(|file| file.keys.is_none()) {
        return Ok(false);
    }
    let tombstones = &table.state.silver.tombstones;
    if tombstones.is_empty() {
        return Ok(true);
    }
    let folder = table.location.join(TOMBSTONE_FOLDER);
    let listed = storage::list(&folder, &|_| false)?.into_iter();
    let found: BTreeSet<String> = listed
        .map(|entry| entry.location.relative_to(&folder))
        .collect();
    Ok(tombstones.keys().all(|name| found.contains(name)))
}

/// Checks the stale sources' changes, and merges those that pass.
pub fn apply_changes(
    run: &Run,
    passes: &mut Passes,
    table: &CompiledTable,
    (merge, layout): (&Merge, &KeyedLayout),
    redo: &Redo,
    rejects: Destination,
) -> Result<(Written, MergedTable)> {
    let published = passes.write.table.clone();
    let input = passes.input;
    let store = store_of(run, &published, layout, &table.schemas.partition_by)?;
    let (mut held, known) = match redo.is_whole {
        true => (Vec::new(), Sources::new()),
        false => (held_files(&published), published.state.sources.clone()),
    };
    hidden_keys::read_bounds(&store, &mut held)?;
    let mut merging = Merging {
        run,
        passes,
        program: &table.program,
        rows_per_file: merge
            .rows_per_file
            .unwrap_or_else(|| layout.usual_rows_per_file()),
        store,
        next: NextFiles::new(&held, &known),
        deletions: Deletions::default(),
    };

    let round = merging.route(segments(held), &redo.stale, Some(rejects))?;
    let stale = records_of(&redo.stale, &round.written.changes, &run.lake.run_id);
    let snapshots = merge_or_replay(&mut merging, &round, &stale, split_records(&known, redo))?;
    merging.repack()?;
    merging.delete_spent_files()?;

    merging.deletions.keep_only(&redo.stale);
    let deletions = &merging.deletions;
    let live_keys = || merging.count_live_keys();
    let gates = deletions.gates(merge.max_deleted, &snapshots, &input.sources, live_keys)?;
    let mut warnings = snapshots.warnings();
    if merge.max_deleted.is_none() {
        warnings.extend(deletions.warnings(&snapshots));
    }

    let merged = MergedTable {
        next: merging.next,
        stale,
        gates,
        warnings,
    };
    Ok((round.written, merged))
}

/// Merges a round's changes where that is enough, and replays the other segments. Gives the
/// snapshots that took part.
fn merge_or_replay(
    merging: &mut Merging,
    round: &Round,
    stale: &Records,
    published: PublishedRecords,
) -> Result<Snapshots> {
    let PublishedRecords { undone, staying } = published;
    let layout = merging.store.layout.clone();
    let mut snapshots = Snapshots::of(&layout, stale)?;
    let replays_all = layout.has_snapshots
        && (!undone.is_empty() || !snapshots.all_follow(&Snapshots::of(&layout, &staying)?));

    let undone_keys: Vec<&KeySpan> = undone.values().flat_map(|merged| &merged.keys).collect();
    let is_undone =
        |segment: &Segment| replays_all || undone_keys.iter().any(|span| segment.range.meets(span));
    let to_replay = merging.merge(round, &snapshots, &is_undone)?;
    if to_replay.is_empty() {
        return Ok(snapshots);
    }

    let all: Records = staying.into_iter().chain(stale.clone()).collect();
    if layout.has_snapshots {
        snapshots = Snapshots::of(&layout, &all)?;
        merging.deletions = Deletions::default();
    }
    merging.replay(
        to_replay,
        &all,
        &stale.keys().cloned().collect(),
        &snapshots,
    )?;
    Ok(snapshots)
}

fn store_of(
    run: &Run,
    table: &Snapshot,
    layout: &KeyedLayout,
    partition_by: &[String],
) -> Result<KeyedStore> {
    let rows = run
        .lake
        .destination(&table.name, &layout.schema, partition_by)?;
    let folder = rows.location.join(TOMBSTONE_FOLDER);
    Ok(KeyedStore {
        tombstones: run
            .lake
            .destination_at(folder, &layout.tombstone_schema(), &[])?,
        layout: layout.clone(),
        rows,
    })
}

fn held_files(table: &Snapshot) -> Vec<KeyedFile> {
    let rows = table.files.iter().map(|file| (file, ChangeKind::Upsert));
    let tombstones = table
        .state
        .silver
        .tombstones
        .values()
        .map(|file| (file, ChangeKind::Delete));
    let held = |(file, kind): (&DataFile, ChangeKind)| KeyedFile {
        file: DataFile {
            stats: None,
            ..file.clone()
        },
        kind,
        is_new: false,
    };
    rows.chain(tombstones).map(held).collect()
}

fn split_records(known: &Sources, redo: &Redo) -> PublishedRecords {
    let records = known
        .iter()
        .map(|(id, source)| (id.clone(), source.merged().cloned().unwrap_or_default()));
    let (undone, staying) =
        records.partition(|(id, _)| redo.stale.contains(id) || redo.removed.contains(id));
    PublishedRecords { undone, staying }
}

fn records_of(sources: &BTreeSet<SourceId>, routed: &RoutedChanges, run_id: &str) -> Records {
    let mut records = BTreeMap::new();
    for id in sources {
        let mut record = Merged {
            checked_by: run_id.into(),
            ..Merged::default()
        };
        if let Some(source) = routed.sources.get(id) {
            record.deletes = source.deletes;
            record.keys = fewer_spans(&source.spans.values().collect::<Vec<_>>());
            record.snapshots = source.snapshots.clone();
            for is_complete in record.snapshots.values_mut() {
                *is_complete &= !source.has_unplaced_row;
            }
        }
        records.insert(id.clone(), record);
    }
    records
}

/// `spans` are in order.
fn fewer_spans(spans: &[&KeySpan]) -> Vec<KeySpan> {
    let groups = spans.chunks(spans.len().div_ceil(MOST_SPANS).max(1));
    let joined = |group: &[&KeySpan]| KeySpan {
        first: group[0].first.clone(),
        last: group[group.len() - 1].last.clone(),
    };
    groups.map(joined).collect()
}

impl MergedTable {
    /// In `sources`, the stale ones count all their accepted changes as rows. This leaves each with
    /// those that are rows of the table, and gives a new revision to each whose rows have changed.
    pub fn settle(&self, sources: &mut Sources, run_id: &str, outcome: &mut Outcome) -> Result<()> {
        outcome.warn_all(self.warnings.clone());
        outcome.rows_written = 0;
        for (id, source) in sources.iter_mut() {
            let rows = self.next.rows_of(id)?;
            let accepted = source.rows + source.rows_superseded();
            let Some(superseded) = accepted.checked_sub(rows) else {
                return Err(Error::bug(format!(
                    "{accepted} changes of {id} made {rows} rows"
                )));
            };
            if self.stale.contains_key(id) {
                outcome.rows_written += rows;
                outcome.rows_superseded += superseded;
            }

            let record = self.stale.get(id).or(source.merged());
            let merged = Merged {
                superseded,
                ..record.cloned().unwrap_or_default()
            };
            let is_touched = self.next.has_touched(id);
            if !is_touched && source.rows == rows && source.merged() == Some(&merged) {
                continue;
            }

            let source = Arc::make_mut(source);
            if is_touched {
                source.revision = run_id.into();
            }
            source.rows = rows;
            if let Some(checked) = &mut source.checked {
                checked.merged = Some(merged);
            }
        }

        let recorded: u64 = sources.values().map(|source| source.rows).sum();
        let held: u64 = self.next.data_files().map(|file| file.rows).sum();
        if recorded != held {
            return Err(Error::bug(format!(
                "the merge accounts for {recorded} rows, and left {held}; nothing was published"
            )));
        }
        Ok(())
    }

    /// Puts its files in a change that would drop rows by their sources.
    pub fn amend(&self, change: &mut Change) {
        if !matches!(change.dropped, Dropped::All) {
            change.dropped = Dropped::Files(self.next.dropped_paths());
        }
        change.added = self.next.added();
    }

    pub fn tombstones(&self) -> BTreeMap<String, DataFile> {
        self.next.tombstones()
    }
}
