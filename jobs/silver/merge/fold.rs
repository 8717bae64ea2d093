//! From the changes of some keys, held in memory, to their rows and tombstones.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, DynComparator, RecordBatch, Scalar, StringViewArray, UInt32Array,
    make_comparator,
};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{concat, is_null, take, take_record_batch};
use serde::{Deserialize, Serialize};

use super::layout::{ChangeKind, KeyedLayout, RowsBySource, Versioning, count_by_source};
use super::timeline::{Entry, Late, SnapshotCounts, Timeline, Version};
use crate::base::error::Result;
use crate::base::table_name::{VALID_FROM, VALID_TO};
use crate::base::values::{SortKeys, narrow_to, without_negative_zero};
use crate::lake::column_named;

/// The snapshots that are being merged, in order.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SnapshotList {
    /// As `to_text` spells them.
    pub moments: Vec<String>,
    pub are_complete: Vec<bool>,
}

/// All that is known of some keys.
pub struct Changes {
    /// With the table's columns.
    pub rows: RecordBatch,
    /// With a tombstone's.
    pub markers: RecordBatch,
    /// For the rows, and then the markers.
    pub entries: Vec<Entry>,
}

pub struct Folded {
    pub rows: RecordBatch,
    pub tombstones: RecordBatch,
    /// The keys that each source's new deletes have ended.
    pub keys_ended: RowsBySource,
    pub snapshots: SnapshotCounts,
}

/// One key after another, each with its changes in order.
#[derive(Default)]
struct Events {
    all: Vec<usize>,
    /// Where each key's end.
    ends: Vec<usize>,
    /// Versions that a snapshot ended in an earlier run. Nothing later can change them.
    closed: Vec<usize>,
}

impl Events {
    fn by_key(&self) -> impl Iterator<Item = &[usize]> {
        let starts = std::iter::once(0).chain(self.ends.iter().copied());
        starts
            .zip(&self.ends)
            .map(|(start, end)| &self.all[start..*end])
    }
}

/// The keys that came and went.
struct Turnover {
    /// The new deletes that end a live key, where there are no snapshots.
    endings: Vec<usize>,
    snapshots: SnapshotCounts,
}

struct Fold<'a> {
    layout: &'a KeyedLayout,
    changes: &'a Changes,
    timeline: Timeline,
    /// The values of the timeline's starts.
    start_values: ArrayRef,
    first_snapshot: usize,
}

/// `None` when a change is [`Late`].
pub fn fold(
    layout: &KeyedLayout,
    changes: &Changes,
    snapshots: &SnapshotList,
) -> Result<Option<Folded>> {
    let fold = Fold::new(layout, changes, snapshots)?;
    let events = fold.events()?;

    let is_in_order = |changes| fold.timeline.is_in_order(changes);
    if !layout.carried.is_empty() && !events.by_key().all(is_in_order) {
        return Ok(None);
    }
    let filled = fold.with_nulls_filled(&events)?;

    let rows = match &layout.history {
        None => fold.latest_rows(&filled, &events)?,
        Some(history) => {
            let Ok(versions) = fold.versions(&comparators(history, &filled)?, &events) else {
                return Ok(None);
            };
            fold.history_rows(history, &filled, &versions, &events.closed)?
        }
    };
    let Turnover { endings, snapshots } = fold.turnover(&events);
    Ok(Some(Folded {
        rows,
        tombstones: fold.tombstones(&events)?,
        keys_ended: count_by_source(&fold.markers_at(endings)?, layout.identity)?,
        snapshots,
    }))
}

impl<'a> Fold<'a> {
    fn new(
        layout: &'a KeyedLayout,
        changes: &'a Changes,
        snapshots: &SnapshotList,
    ) -> Result<Fold<'a>> {
        let of_rows = layout.moment_values(&changes.rows)?;
        let of_markers = layout.moment_values(&changes.markers)?;
        let spelled: ArrayRef = Arc::new(StringViewArray::from_iter_values(&snapshots.moments));
        let of_snapshots = narrow_to(&spelled, of_rows.data_type())?;
        let row_starts = match layout.history {
            Some(_) => column_named(&changes.rows, VALID_FROM)?,
            None => &of_rows,
        };
        let moment_values = concat(&[&of_rows, &of_markers, &of_snapshots])?;
        let start_values = concat(&[row_starts, &of_markers, &of_snapshots])?;

        let first_snapshot = changes.entries.len();
        let mut entries = changes.entries.clone();
        let mut complete_snapshots = Vec::new();
        for is_complete in &snapshots.are_complete {
            complete_snapshots.extend(is_complete.then_some(entries.len()));
            entries.push(Entry {
                kind: ChangeKind::Delete,
                is_new: true,
            });
        }

        let timeline = Timeline {
            entries,
            moments: layout.moments(&moment_values)?,
            starts: layout.moments(&start_values)?,
            complete_snapshots,
        };
        Ok(Fold {
            layout,
            changes,
            timeline,
            start_values,
            first_snapshot,
        })
    }

    fn events(&self) -> Result<Events> {
        let mut keys = SortKeys::default();
        let mut ties = SortKeys::default();
        for part in [&self.changes.rows, &self.changes.markers] {
            keys.extend(&self.layout.key_columns(part)?, part.num_rows());
            ties.extend(&self.layout.tie_columns(part)?, part.num_rows());
        }

        let mut events = Events::default();
        let mut sorted: Vec<usize> = (0..keys.rows()).collect();
        if self.layout.has_snapshots && self.layout.history.is_some() {
            let ends = column_named(&self.changes.rows, VALID_TO)?;
            let is_closed = |entry: &usize| *entry < ends.len() && ends.is_valid(*entry);
            (events.closed, sorted) = sorted.into_iter().partition(is_closed);
        }

        let moments = &self.timeline.moments;
        // Files are often sorted runs, which this sort makes use of.
        sorted.sort_by(|&a, &b| {
            let by_key = keys.row(a).cmp(keys.row(b));
            let by_moment = by_key.then_with(|| moments.row(a).cmp(moments.row(b)));
            by_moment.then_with(|| ties.row(a).cmp(ties.row(b)))
        });
        for of_one_key in sorted.chunk_by(|a, b| keys.row(*a) == keys.row(*b)) {
            self.timeline.add_events(of_one_key, &mut events.all);
            events.ends.push(events.all.len());
        }
        Ok(events)
    }

    /// The rows, with each patch's nulls taken from the change before it, or else the default.
    fn with_nulls_filled(&self, events: &Events) -> Result<RecordBatch> {
        let rows = &self.changes.rows;
        let mut columns = rows.columns().to_vec();
        for carried in &self.layout.carried {
            let column = &mut columns[rows.schema_ref().index_of(&carried.name)?];
            let mut givers: Vec<u32> = (0..rows.num_rows() as u32).collect();
            for changes in events.by_key() {
                self.timeline
                    .carry(changes, |row| column.is_null(row), &mut givers);
            }
            *column = take(column, &UInt32Array::from(givers), None)?;

            if let Some(default) = &carried.default {
                let spelled: ArrayRef = Arc::new(StringViewArray::from(vec![default.as_str()]));
                let default = Scalar::new(narrow_to(&spelled, column.data_type())?);
                *column = zip(&is_null(column)?, &default, column)?;
            }
        }
        Ok(RecordBatch::try_new(rows.schema(), columns)?)
    }

    fn latest_rows(&self, rows: &RecordBatch, events: &Events) -> Result<RecordBatch> {
        let latest = events
            .by_key()
            .filter_map(|changes| changes.last().copied());
        let live = latest.filter(|entry| self.timeline.is_row(*entry));
        Ok(take_record_batch(rows, &positions(live))?)
    }

    fn versions(&self, tracked: &[DynComparator], events: &Events) -> Result<Vec<Version>, Late> {
        let are_alike = |a, b| tracked.iter().all(|compare| compare(a, b).is_eq());
        let mut versions = Vec::new();
        for changes in events.by_key() {
            self.timeline
                .add_versions(changes, are_alike, &mut versions)?;
        }
        Ok(versions)
    }

    fn history_rows(
        &self,
        history: &Versioning,
        filled: &RecordBatch,
        versions: &[Version],
        closed: &[usize],
    ) -> Result<RecordBatch> {
        let open_rows = versions.iter().map(|version| version.row);
        let rows = take_record_batch(filled, &positions(open_rows.chain(closed.iter().copied())))?;

        let starts = versions
            .iter()
            .map(|version| version.from)
            .chain(closed.iter().copied());
        let valid_from = take(&self.start_values, &positions(starts), None)?;
        let ends: UInt32Array = versions
            .iter()
            .map(|version| version.until.map(|entry| entry as u32))
            .collect();
        let ends_of_closed = column_named(&rows, VALID_TO)?.slice(versions.len(), closed.len());
        let valid_to = concat(&[&take(&self.start_values, &ends, None)?, &ends_of_closed])?;

        let schema = rows.schema();
        let mut columns = rows.columns().to_vec();
        if let Some(name) = &history.id_column {
            columns[schema.index_of(name)?] = self.layout.version_ids(&rows, &valid_from)?;
        }
        columns[schema.index_of(VALID_FROM)?] = valid_from;
        columns[schema.index_of(VALID_TO)?] = valid_to;
        Ok(RecordBatch::try_new(schema, columns)?)
    }

    /// The deletes that a later run must know of, to place a late change. A late snapshot has the
    /// whole table redone, and so needs none.
    fn tombstones(&self, events: &Events) -> Result<RecordBatch> {
        let mut deletes = Vec::new();
        for changes in events.by_key().filter(|_| !self.layout.has_snapshots) {
            match self.layout.history {
                Some(_) => deletes.extend(self.timeline.winners(changes)),
                None => deletes.extend(changes.last()),
            }
        }
        deletes.retain(|entry| !self.timeline.is_row(*entry));
        self.markers_at(deletes)
    }

    fn markers_at(&self, entries: Vec<usize>) -> Result<RecordBatch> {
        let first_marker = self.changes.rows.num_rows();
        let markers = entries.into_iter().map(|entry| entry - first_marker);
        Ok(take_record_batch(
            &self.changes.markers,
            &positions(markers),
        )?)
    }

    fn turnover(&self, events: &Events) -> Turnover {
        let timeline = &self.timeline;
        let snapshots: Vec<&[u8]> = timeline.moments.iter().skip(self.first_snapshot).collect();
        let mut counts = SnapshotCounts::new(snapshots.len());
        let mut endings = Vec::new();

        for changes in events.by_key() {
            let mut was_live = false;
            for &entry in changes {
                let is_live = timeline.is_row(entry);
                if std::mem::replace(&mut was_live, is_live) == is_live {
                    continue;
                }
                match (
                    snapshots.binary_search(&timeline.moments.row(entry)),
                    is_live,
                ) {
                    (Ok(index), true) => counts.appeared[index] += 1,
                    (Ok(index), false) => counts.deleted[index] += 1,
                    (Err(_), true) => counts.live_at_first += 1,
                    (Err(_), false) => {
                        endings.extend(timeline.entries[entry].is_new.then_some(entry))
                    }
                }
            }
        }
        Turnover {
            endings,
            snapshots: counts,
        }
    }
}

/// One for each tracked column.
fn comparators(history: &Versioning, rows: &RecordBatch) -> Result<Vec<DynComparator>> {
    let mut comparators = Vec::new();
    for name in &history.tracked {
        let column = without_negative_zero(column_named(rows, name)?);
        comparators.push(make_comparator(&column, &column, Default::default())?);
    }
    Ok(comparators)
}

fn positions(entries: impl Iterator<Item = usize>) -> UInt32Array {
    entries.map(|entry| entry as u32).collect()
}
