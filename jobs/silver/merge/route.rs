//! Writes each accepted change to a file of its bucket.

use std::collections::BTreeMap;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::take;
use serde::{Deserialize, Serialize};

use super::layout::{ChangeKind, KeyedFile, KeyedStore, RowsBySource, SpanWriter, add_rows};
use super::ranges::KeyRange;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::table_name::{VALID_FROM, VALID_TO};
use crate::base::values::{SortKeys, to_text};
use crate::lake::{KeySpan, column_named, conformed_batch, take_rows};

/// What one router may hold for the buckets whose files are not open.
const WAITING_BYTES: usize = 48 << 20;
/// A batch of this many rows, all for one bucket, suggests sorted keys, and so that more will
/// follow.
const STREAK_ROWS: usize = 8192;
const MOST_SNAPSHOTS: usize = 20_000;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChangeRouting {
    pub store: KeyedStore,
    /// In order. A change whose key lies in none is not wanted.
    pub buckets: Vec<KeyRange>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct RoutedChanges {
    pub buckets: BTreeMap<usize, RoutedBucket>,
    pub sources: BTreeMap<SourceId, RoutedSource>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct RoutedBucket {
    pub files: Vec<KeyedFile>,
    /// The upserts and patches.
    pub rows: RowsBySource,
}

#[derive(Default, Serialize, Deserialize)]
pub struct RoutedSource {
    pub deletes: u64,
    /// By bucket.
    pub spans: BTreeMap<usize, KeySpan>,
    /// Each snapshot's moment, and whether every key in it could be read.
    pub snapshots: BTreeMap<String, bool>,
    /// A row of it could belong to any of its snapshots.
    pub has_unplaced_row: bool,
}

impl RoutedChanges {
    pub fn add(&mut self, other: RoutedChanges) {
        for (index, more) in other.buckets {
            let bucket = self.buckets.entry(index).or_default();
            bucket.files.extend(more.files);
            add_rows(&mut bucket.rows, more.rows);
        }
        for (id, more) in other.sources {
            let source = self.sources.entry(id).or_default();
            source.deletes += more.deletes;
            source.has_unplaced_row |= more.has_unplaced_row;
            for (bucket, span) in &more.spans {
                source.note_span(*bucket, span);
            }
            for (moment, is_complete) in more.snapshots {
                *source.snapshots.entry(moment).or_insert(true) &= is_complete;
            }
        }
    }

    pub fn files(&self) -> impl Iterator<Item = &KeyedFile> {
        self.buckets.values().flat_map(|bucket| &bucket.files)
    }

    /// As the writers counted them.
    pub fn changes_written(&self) -> u64 {
        let changes = self
            .files()
            .filter(|held| held.kind != ChangeKind::Presence);
        changes.map(|held| held.file.rows).sum()
    }
}

impl RoutedSource {
    fn note_span(&mut self, bucket: usize, span: &KeySpan) {
        self.spans
            .entry(bucket)
            .or_insert_with(|| span.clone())
            .include(span);
    }
}

/// Some changes of one bucket.
struct Piece {
    rows: RecordBatch,
    span: KeySpan,
}

#[derive(Default)]
struct WaitingPieces {
    pieces: Vec<Piece>,
    bytes: usize,
}

pub struct ChangeRouter<'a> {
    routing: &'a ChangeRouting,
    /// For each kind, one bucket's file is open at a time.
    open: BTreeMap<ChangeKind, (usize, SpanWriter<'a>)>,
    waiting: BTreeMap<(ChangeKind, usize), WaitingPieces>,
    routed: RoutedChanges,
}

impl<'a> ChangeRouter<'a> {
    pub fn new(routing: &'a ChangeRouting) -> ChangeRouter<'a> {
        ChangeRouter {
            routing,
            open: BTreeMap::new(),
            waiting: BTreeMap::new(),
            routed: RoutedChanges::default(),
        }
    }

    pub fn has_snapshots(&self) -> bool {
        self.routing.store.layout.has_snapshots
    }

    /// `rows` have, by name, the columns that their kind needs, less those of a version.
    pub fn route(&mut self, source: &SourceId, kind: ChangeKind, rows: &RecordBatch) -> Result<()> {
        if rows.num_rows() == 0 {
            return Ok(());
        }
        let rows = self.as_stored(kind, rows)?;
        let layout = &self.routing.store.layout;
        if layout.has_snapshots {
            self.note_snapshots(source, &layout.moment_values(&rows)?, true)?;
        }

        let pieces = self.split(rows)?;
        let is_alone = pieces.len() == 1;
        for (bucket, piece) in pieces {
            let count = piece.rows.num_rows() as u64;
            let of_source = self.routed.sources.entry(source.clone()).or_default();
            of_source.note_span(bucket, &piece.span);
            if kind == ChangeKind::Delete {
                of_source.deletes += count;
            } else if kind.has_values() {
                let of_bucket = self.routed.buckets.entry(bucket).or_default();
                *of_bucket.rows.entry(source.clone()).or_default() += count;
            }
            self.add_piece(kind, bucket, piece, is_alone)?;
        }
        self.make_room()
    }

    /// Notes the snapshots that rows of these `moments` are in. A null could be any of them.
    pub fn note_snapshots(
        &mut self,
        source: &SourceId,
        moments: &ArrayRef,
        has_keys: bool,
    ) -> Result<()> {
        let of_source = self.routed.sources.entry(source.clone()).or_default();
        of_source.has_unplaced_row |= moments.null_count() > 0;

        // The rows of a snapshot stand together, so few moments need be spelled.
        let bytes = self.routing.store.layout.moments(moments)?;
        let is_first = |row: &usize| *row == 0 || bytes.row(*row) != bytes.row(row - 1);
        let firsts: UInt32Array = (0..bytes.rows())
            .filter(is_first)
            .map(|row| row as u32)
            .collect();
        for moment in to_text(&take(moments, &firsts, None)?)?.iter().flatten() {
            *of_source.snapshots.entry(moment.into()).or_insert(true) &= has_keys;
        }

        if of_source.snapshots.len() > MOST_SNAPSHOTS {
            return Err(Error::usage(format!(
                "{source} would hold over {MOST_SNAPSHOTS} snapshots; with `snapshots`, the first \
                 `order_by` column must be the same for all the rows of one list"
            )));
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<RoutedChanges> {
        while let Some(&(kind, bucket)) = self.waiting.keys().next() {
            self.open_file(kind, bucket)?;
        }
        for kind in ChangeKind::ALL {
            self.close_file(kind)?;
        }
        Ok(self.routed)
    }

    /// In a history, each is the only version of its key until `fold` finds others.
    fn as_stored(&self, kind: ChangeKind, rows: &RecordBatch) -> Result<RecordBatch> {
        let layout = &self.routing.store.layout;
        let schema = &self.routing.store.destination(kind).schema;
        let id_column = layout
            .history
            .as_ref()
            .and_then(|history| history.id_column.as_ref());

        let mut columns = Vec::new();
        for field in schema.fields() {
            columns.push(match field.name().as_str() {
                VALID_FROM if layout.history.is_some() => layout.moment_values(rows)?,
                VALID_TO if layout.history.is_some() => {
                    new_null_array(field.data_type(), rows.num_rows())
                }
                _ if id_column == Some(field.name()) => {
                    layout.version_ids(rows, &layout.moment_values(rows)?)?
                }
                name => column_named(rows, name)?.clone(),
            });
        }
        conformed_batch(&columns, schema)
    }

    fn split(&self, rows: RecordBatch) -> Result<Vec<(usize, Piece)>> {
        let keys = self.routing.store.layout.keys(&rows)?;
        if let Some(span) = KeySpan::of(keys.iter())
            && let Some(bucket) = self.bucket_of(&span.first.0)
            && self.routing.buckets[bucket].covers(&span)
        {
            return Ok(vec![(bucket, Piece { rows, span })]);
        }

        let mut positions: BTreeMap<usize, Vec<u32>> = BTreeMap::new();
        for (key, position) in keys.iter().zip(0..) {
            if let Some(bucket) = self.bucket_of(key) {
                positions.entry(bucket).or_default().push(position);
            }
        }
        let mut pieces = Vec::new();
        for (bucket, positions) in positions {
            pieces.extend(take_piece(&rows, &keys, positions)?.map(|piece| (bucket, piece)));
        }
        Ok(pieces)
    }

    fn bucket_of(&self, key: &[u8]) -> Option<usize> {
        let buckets = &self.routing.buckets;
        let index = buckets
            .partition_point(|bucket| &bucket.from.0[..] <= key)
            .checked_sub(1)?;
        buckets[index].holds(key).then_some(index)
    }

    fn add_piece(
        &mut self,
        kind: ChangeKind,
        bucket: usize,
        piece: Piece,
        is_alone: bool,
    ) -> Result<()> {
        if let Some((open_bucket, writer)) = self.open.get_mut(&kind)
            && *open_bucket == bucket
        {
            return writer.write(piece.rows, &piece.span);
        }

        let is_streak = is_alone && piece.rows.num_rows() >= STREAK_ROWS;
        let waiting = self.waiting.entry((kind, bucket)).or_default();
        waiting.bytes += piece.rows.get_array_memory_size();
        waiting.pieces.push(piece);
        if is_streak {
            self.open_file(kind, bucket)?;
        }
        Ok(())
    }

    fn make_room(&mut self) -> Result<()> {
        while self
            .waiting
            .values()
            .map(|waiting| waiting.bytes)
            .sum::<usize>()
            > WAITING_BYTES
            && let Some((&(kind, bucket), _)) =
                self.waiting.iter().max_by_key(|(_, waiting)| waiting.bytes)
        {
            self.open_file(kind, bucket)?;
        }
        Ok(())
    }

    /// Starts it with the bucket's waiting changes.
    fn open_file(&mut self, kind: ChangeKind, bucket: usize) -> Result<()> {
        self.close_file(kind)?;
        let mut writer = SpanWriter::new(&self.routing.store, kind)?;
        for piece in self
            .waiting
            .remove(&(kind, bucket))
            .unwrap_or_default()
            .pieces
        {
            writer.write(piece.rows, &piece.span)?;
        }
        self.open.insert(kind, (bucket, writer));
        Ok(())
    }

    fn close_file(&mut self, kind: ChangeKind) -> Result<()> {
        if let Some((bucket, writer)) = self.open.remove(&kind) {
            let files = writer.finish(true)?;
            self.routed
                .buckets
                .entry(bucket)
                .or_default()
                .files
                .extend(files);
        }
        Ok(())
    }
}

fn take_piece(rows: &RecordBatch, keys: &SortKeys, positions: Vec<u32>) -> Result<Option<Piece>> {
    let Some(span) = KeySpan::of(positions.iter().map(|row| keys.row(*row as usize))) else {
        return Ok(None);
    };
    let rows = take_rows(rows, rows.schema_ref(), &UInt32Array::from(positions))?;
    Ok(Some(Piece { rows, span }))
}
