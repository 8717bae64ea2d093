//! The stage that merges the new changes of one range of keys into what the table has there.
//!
//! It reads the keys first. A row is *contested* if its fate depends on other rows. Only those are
//! held in memory and folded; the rest stream to the new file, or stay in the file that they are
//! in.

use std::collections::BTreeSet;

use arrow::array::{BooleanArray, RecordBatch, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{concat_batches, filter_record_batch};
use serde::{Deserialize, Serialize};

use super::contested::{KeysOfFile, contested_rows};
use super::fold::{Changes, SnapshotList, fold};
use super::layout::{
    ChangeKind, KeyedFile, KeyedStore, RowsBySource, SpanWriter, add_rows, count_by_source,
};
use super::ranges::{KeyRange, cut};
use super::timeline::{Entry, SnapshotCounts};
use crate::base::error::Result;
use crate::base::values::SortKeys;
use crate::engine::{Input, Output, Stage};
use crate::lake::{KeySpan, take_rows};

#[derive(Serialize, Deserialize)]
pub struct MergeBuckets {
    pub store: KeyedStore,
    pub snapshots: SnapshotList,
    pub rows_per_file: u64,
    /// Whether to write each bucket's rows again, and merge nothing.
    pub only_repacks: bool,
}

#[derive(Serialize, Deserialize)]
pub struct BucketTask {
    pub index: usize,
    pub range: KeyRange,
    /// All that may hold keys of the range.
    pub files: Vec<KeyedFile>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct BucketResult {
    pub index: usize,
    /// If so, the bucket must be done again from the input, and only `written` means anything.
    pub is_late: bool,
    /// The paths of the files that stay as they are.
    pub kept: BTreeSet<String>,
    pub written: Vec<KeyedFile>,
    /// The upserts, patches and stored rows that were folded, and the rows that came of them.
    pub rows_folded: RowsBySource,
    pub rows_made: RowsBySource,
    pub keys_ended: RowsBySource,
    pub snapshots: SnapshotCounts,
}

impl Stage for MergeBuckets {
    const NAME: &'static str = "merge";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        for task in input.items::<BucketTask>()? {
            output.report(self.merge(&task)?)?;
        }
        Ok(())
    }
}

/// What becomes of one file's rows in one range.
struct RowFates {
    passed_on: BooleanBuffer,
    contested: BooleanBuffer,
    is_all_inside: bool,
}

/// The contested rows of one range, as they are read.
#[derive(Default)]
struct Contest {
    rows: Vec<RecordBatch>,
    row_entries: Vec<Entry>,
    markers: Vec<RecordBatch>,
    marker_entries: Vec<Entry>,
}

impl MergeBuckets {
    fn merge(&self, task: &BucketTask) -> Result<BucketResult> {
        let mut files = Vec::new();
        for held in &task.files {
            let keys = self.read_keys(held)?;
            files.push(KeysOfFile { held, keys });
        }

        let mut result = BucketResult {
            index: task.index,
            ..BucketResult::default()
        };
        for range in self.parts_of(&task.range, &files) {
            let meets_range =
                |file: &&KeysOfFile| file.held.span().is_none_or(|span| range.meets(span));
            let inside: Vec<&KeysOfFile> = files.iter().filter(meets_range).collect();
            result.add(self.merge_range(&range, &inside)?);
            if result.is_late {
                break;
            }
        }
        Ok(result)
    }

    fn read_keys(&self, held: &KeyedFile) -> Result<SortKeys> {
        let layout = &self.store.layout;
        let mut keys = SortKeys::default();
        self.store.read(held, &layout.key_schema(), &mut |batch| {
            keys.extend(&layout.key_columns(&batch)?, batch.num_rows());
            Ok(())
        })?;
        Ok(keys)
    }

    /// A range that has outgrown two files is done in parts, and so leaves several.
    fn parts_of(&self, range: &KeyRange, files: &[KeysOfFile]) -> Vec<KeyRange> {
        let step = self.rows_per_file as usize;
        if files.iter().map(|file| file.keys.rows()).sum::<usize>() <= 2 * step {
            return vec![range.clone()];
        }
        let mut keys: Vec<&[u8]> = files.iter().flat_map(|file| file.keys.iter()).collect();
        keys.retain(|key| range.holds(key));
        keys.sort();
        cut(range, &keys, step)
    }

    fn merge_range(&self, range: &KeyRange, files: &[&KeysOfFile]) -> Result<BucketResult> {
        let store = &self.store;
        let mut result = BucketResult::default();
        let mut rows = SpanWriter::new(store, ChangeKind::Upsert)?;
        let mut tombstones = SpanWriter::new(store, ChangeKind::Delete)?;

        let mut contest = Contest::default();
        for (file, fates) in files.iter().zip(self.fates(range, files)) {
            let held = file.held;
            let is_untouched = fates.passed_on.count_set_bits() == file.keys.rows();
            if is_untouched && !self.only_repacks {
                result.kept.insert(held.file.path.clone());
            } else if held.kind.has_values() {
                self.sort_out(file, &fates, &mut rows, &mut contest)?;
            } else {
                self.sort_out(file, &fates, &mut tombstones, &mut contest)?;
            }
        }

        let changes = contest.into_changes(store)?;
        match fold(&store.layout, &changes, &self.snapshots)? {
            Some(folded) => {
                result.rows_folded = count_by_source(&changes.rows, store.layout.identity)?;
                result.rows_made = count_by_source(&folded.rows, store.layout.identity)?;
                result.keys_ended = folded.keys_ended;
                result.snapshots = folded.snapshots;
                self.write_folded(&folded.rows, &mut rows)?;
                self.write_folded(&folded.tombstones, &mut tombstones)?;
            }
            None => result.is_late = true,
        }
        result.written = rows.finish(false)?;
        result.written.extend(tombstones.finish(false)?);
        Ok(result)
    }

    /// For each file.
    fn fates(&self, range: &KeyRange, files: &[&KeysOfFile]) -> Vec<RowFates> {
        let all_set = |file: &&KeysOfFile| BooleanBuffer::new_set(file.keys.rows());
        // A snapshot speaks of every key.
        let contested = match self.store.layout.has_snapshots && !self.only_repacks {
            true => files.iter().map(all_set).collect(),
            false => contested_rows(files),
        };

        let fates_of = |(file, contested): (&&KeysOfFile, BooleanBuffer)| {
            let keys = &file.keys;
            let inside = match file.held.span() {
                Some(span) if range.covers(span) => all_set(file),
                _ => BooleanBuffer::collect_bool(keys.rows(), |row| range.holds(keys.row(row))),
            };
            RowFates {
                passed_on: &inside & &!&contested,
                contested: &inside & &contested,
                is_all_inside: inside.count_set_bits() == keys.rows(),
            }
        };
        files.iter().zip(contested).map(fates_of).collect()
    }

    /// Reads one file, writing the rows that are passed on, and keeping the contested.
    fn sort_out(
        &self,
        file: &KeysOfFile,
        fates: &RowFates,
        writer: &mut SpanWriter,
        contest: &mut Contest,
    ) -> Result<()> {
        let held = file.held;
        let span = match fates.is_all_inside {
            true => held.span().cloned(),
            false => KeySpan::of(fates.passed_on.set_indices().map(|row| file.keys.row(row))),
        };
        if span.is_none() && fates.contested.count_set_bits() == 0 {
            return Ok(());
        }

        let schema = &self.store.destination(held.kind).schema;
        let mut offset = 0;
        self.store.read(held, schema, &mut |batch| {
            let passed_on = fates.passed_on.slice(offset, batch.num_rows());
            let contested = fates.contested.slice(offset, batch.num_rows());
            offset += batch.num_rows();

            let positions = UInt32Array::from_iter_values(contested.set_indices_u32());
            contest.add(held, take_rows(&batch, schema, &positions)?);
            if let Some(span) = &span {
                writer.write(
                    filter_record_batch(&batch, &BooleanArray::new(passed_on, None))?,
                    span,
                )?;
            }
            Ok(())
        })
    }

    fn write_folded(&self, rows: &RecordBatch, writer: &mut SpanWriter) -> Result<()> {
        const BATCH_ROWS: usize = 16_384;

        let Some(span) = KeySpan::of(self.store.layout.keys(rows)?.iter()) else {
            return Ok(());
        };
        for start in (0..rows.num_rows()).step_by(BATCH_ROWS) {
            let length = BATCH_ROWS.min(rows.num_rows() - start);
            writer.write(rows.slice(start, length), &span)?;
        }
        Ok(())
    }
}

impl Contest {
    fn add(&mut self, from: &KeyedFile, batch: RecordBatch) {
        let entry = Entry {
            kind: from.kind,
            is_new: from.is_new,
        };
        let entries = std::iter::repeat_n(entry, batch.num_rows());
        if from.kind.has_values() {
            self.row_entries.extend(entries);
            self.rows.push(batch);
        } else {
            self.marker_entries.extend(entries);
            self.markers.push(batch);
        }
    }

    fn into_changes(self, store: &KeyedStore) -> Result<Changes> {
        Ok(Changes {
            rows: concat_batches(&store.rows.schema, &self.rows)?,
            markers: concat_batches(&store.tombstones.schema, &self.markers)?,
            entries: [self.row_entries, self.marker_entries].concat(),
        })
    }
}

impl BucketResult {
    pub fn add(&mut self, other: BucketResult) {
        self.is_late |= other.is_late;
        self.kept.extend(other.kept);
        self.written.extend(other.written);
        add_rows(&mut self.rows_folded, other.rows_folded);
        add_rows(&mut self.rows_made, other.rows_made);
        add_rows(&mut self.keys_ended, other.keys_ended);
        self.snapshots.add(&other.snapshots);
    }
}
