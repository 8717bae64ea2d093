//! Adds window functions to rows that are sorted by partition, and then by the window's order.
//!
//! Invariant: a row is given out once all the rows of its frames have been seen. Until then it
//! waits, behind the few rows that it may look back at.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, UInt64Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp::distinct;
use arrow::compute::{concat_batches, take};
use arrow::datatypes::SchemaRef;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::engine::aggregates::{FrameFolder, FrameRows, frame_folder};
use crate::engine::stage::{Input, Output, SortedGroups, Stage};

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SortedWindows {
    /// The first columns of the input, and then one for each function.
    pub schema: SchemaRef,
    pub partitions: SortedGroups,
    /// They name columns by their positions in the input.
    pub functions: Vec<WindowCall>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum WindowCall {
    RowNumber,
    Rank,
    DenseRank,
    /// `lead`, or with a negative offset `lag`.
    Neighbour {
        column: usize,
        offset: isize,
    },
    Aggregate {
        name: String,
        column: usize,
        frame: FrameShape,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FrameShape {
    /// The row, and so many before it.
    Trailing(usize),
    /// From the start of the partition to the end of the row's own span.
    Through(Span),
}

/// Rows that belong together. Each kind holds those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Span {
    Row,
    /// The rows that `order by` does not tell apart.
    Peers,
    Partition,
}

impl Stage for SortedWindows {
    const NAME: &'static str = "windows";

    fn row_schema(&self) -> Option<SchemaRef> {
        Some(self.schema.clone())
    }

    fn sorted_groups(&self) -> Option<&SortedGroups> {
        Some(&self.partitions)
    }

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let mut progress = WindowProgress::new(self);
        let mut held = Vec::new();
        let mut held_rows = 0;
        let mut new_rows = 0;
        for batch in input {
            let batch = batch?;
            new_rows += batch.num_rows();
            held.push(batch);
            // Waiting for the rows to double keeps one huge span from being copied again and again.
            if new_rows > held_rows {
                let rest = progress.advance(&held, false, output)?;
                held_rows = rest.num_rows();
                new_rows = 0;
                held = vec![rest];
            }
        }
        if held_rows + new_rows > 0 {
            progress.advance(&held, true, output)?;
        }
        Ok(())
    }
}

impl SortedWindows {
    /// At least one, to tell whether the next row starts a span.
    fn rows_behind(&self) -> usize {
        let behind = |call: &WindowCall| match call {
            WindowCall::Neighbour { offset, .. } if *offset < 0 => offset.unsigned_abs(),
            WindowCall::Aggregate {
                frame: FrameShape::Trailing(rows),
                ..
            } => *rows,
            _ => 0,
        };
        self.functions.iter().map(behind).fold(1, usize::max)
    }

    /// The end of the rows whose frames cannot reach beyond these.
    fn end_of_settled(&self, spans: &SpanStarts) -> usize {
        let mut ahead = 0;
        let mut widest = Span::Row;
        for call in &self.functions {
            match call {
                WindowCall::Neighbour { offset, .. } => ahead = ahead.max(*offset),
                WindowCall::Aggregate {
                    frame: FrameShape::Through(span),
                    ..
                } => widest = widest.max(*span),
                _ => {}
            }
        }
        let last = spans.rows().saturating_sub(ahead.unsigned_abs().max(1));
        (0..=last)
            .rfind(|row| spans.starts(widest, *row))
            .unwrap_or(0)
    }
}

/// Where each partition starts, and each group of peers. The first row counts as a start.
struct SpanStarts {
    partitions: BooleanBuffer,
    peers: BooleanBuffer,
}

impl SpanStarts {
    fn of(stage: &SortedWindows, rows: &RecordBatch) -> Result<SpanStarts> {
        let count = rows.num_rows() - 1;
        let changes = |columns: &[usize]| -> Result<BooleanBuffer> {
            let mut changes = BooleanBuffer::new_unset(count);
            for values in columns.iter().map(|column| rows.column(*column)) {
                changes =
                    &changes | distinct(&values.slice(0, count), &values.slice(1, count))?.values();
            }
            Ok(changes)
        };
        let SortedGroups { keys, order } = &stage.partitions;
        let order: Vec<usize> = order.iter().map(|key| key.column).collect();
        let partitions = changes(keys)?;
        let peers = &partitions | &changes(&order)?;
        Ok(SpanStarts { partitions, peers })
    }

    fn rows(&self) -> usize {
        self.partitions.len() + 1
    }

    #[inline]
    fn starts(&self, span: Span, row: usize) -> bool {
        match span {
            _ if row == 0 => true,
            Span::Row => true,
            Span::Peers => self.peers.value(row - 1),
            Span::Partition => self.partitions.value(row - 1),
        }
    }

    /// For each row, how many partitions start at it or before.
    fn partition_numbers(&self) -> Vec<u32> {
        let number = |count: &mut u32, row| {
            *count += u32::from(self.starts(Span::Partition, row));
            Some(*count)
        };
        (0..self.rows()).scan(0, number).collect()
    }

    fn frames(&self, shape: FrameShape, rows: Range<usize>) -> Vec<FrameRows> {
        let frame = |row: usize| match shape {
            FrameShape::Trailing(before) => {
                let earliest = row.saturating_sub(before);
                let start = (earliest..=row).rfind(|row| self.starts(Span::Partition, *row));
                FrameRows {
                    continues: false,
                    rows: start.unwrap_or(earliest)..row + 1,
                }
            }
            // The first row of a span folds all of it.
            FrameShape::Through(span) => {
                let next_span = || (row + 1..self.rows()).find(|next| self.starts(span, *next));
                let end = match self.starts(span, row) {
                    true => next_span().unwrap_or(self.rows()),
                    false => row,
                };
                FrameRows {
                    continues: !self.starts(Span::Partition, row),
                    rows: row..end,
                }
            }
        };
        rows.map(frame).collect()
    }
}

/// What the rows that have been given out leave for those after.
struct WindowProgress<'a> {
    stage: &'a SortedWindows,
    /// Of the rows that are held, how many have been given out.
    given: usize,
    last_place: Place,
    /// By function, from its first use.
    folders: Vec<Option<Box<dyn FrameFolder>>>,
}

/// Of a row in its partition.
#[derive(Clone, Copy, Default)]
struct Place {
    number: u64,
    rank: u64,
    dense_rank: u64,
}

impl<'a> WindowProgress<'a> {
    fn new(stage: &'a SortedWindows) -> Self {
        WindowProgress {
            stage,
            given: 0,
            last_place: Place::default(),
            folders: stage.functions.iter().map(|_| None).collect(),
        }
    }

    /// Gives out what it can of `held`, which has some rows, and returns those to hold on to.
    fn advance(
        &mut self,
        held: &[RecordBatch],
        is_last: bool,
        output: &Output,
    ) -> Result<RecordBatch> {
        const BATCH_ROWS: usize = 8192;

        let rows = concat_batches(&held[0].schema(), held)?;
        let spans = SpanStarts::of(self.stage, &rows)?;
        let end = match is_last {
            true => rows.num_rows(),
            false => self.stage.end_of_settled(&spans).max(self.given),
        };

        if end > self.given {
            let made = self.with_functions(&rows, &spans, self.given..end)?;
            for start in (0..made.num_rows()).step_by(BATCH_ROWS) {
                output.rows(made.slice(start, BATCH_ROWS.min(made.num_rows() - start)))?;
            }
        }

        self.given = end.min(self.stage.rows_behind());
        let rest = (end - self.given) as u32..rows.num_rows() as u32;
        compacted(&rows, &UInt32Array::from_iter_values(rest))
    }

    fn with_functions(
        &mut self,
        rows: &RecordBatch,
        spans: &SpanStarts,
        wanted: Range<usize>,
    ) -> Result<RecordBatch> {
        let SortedWindows {
            schema, functions, ..
        } = self.stage;
        let passed = &rows.columns()[..schema.fields().len() - functions.len()];
        let slice = |column: &ArrayRef| column.slice(wanted.start, wanted.len());
        let mut columns: Vec<ArrayRef> = passed.iter().map(slice).collect();

        let places = self.places(spans, wanted.clone());
        let counted = |count: fn(&Place) -> u64| -> ArrayRef {
            Arc::new(UInt64Array::from_iter_values(places.iter().map(count)))
        };
        for (call, folder) in functions.iter().zip(&mut self.folders) {
            columns.push(match call {
                WindowCall::RowNumber => counted(|place| place.number),
                WindowCall::Rank => counted(|place| place.rank),
                WindowCall::DenseRank => counted(|place| place.dense_rank),
                WindowCall::Neighbour { column, offset } => {
                    let neighbours = neighbours(spans, *offset, wanted.clone());
                    take(rows.column(*column), &neighbours, None)?
                }
                WindowCall::Aggregate {
                    name,
                    column,
                    frame,
                } => {
                    let values = rows.column(*column);
                    if folder.is_none() {
                        let result = schema.field(columns.len()).data_type();
                        *folder = frame_folder(name, values.data_type(), result);
                    }
                    let folder = folder
                        .as_mut()
                        .ok_or_else(|| Error::bug("a window has no fold"))?;
                    folder.fold(values, &spans.frames(*frame, wanted.clone()))?
                }
            });
        }
        Ok(RecordBatch::try_new(schema.clone(), columns)?)
    }

    fn places(&mut self, spans: &SpanStarts, rows: Range<usize>) -> Vec<Place> {
        let place = &mut self.last_place;
        let next = |row| {
            if spans.starts(Span::Partition, row) {
                *place = Place::default();
            }
            place.number += 1;
            if spans.starts(Span::Peers, row) {
                place.rank = place.number;
                place.dense_rank += 1;
            }
            *place
        };
        rows.map(next).collect()
    }
}

/// Null where the partition ends first.
fn neighbours(spans: &SpanStarts, offset: isize, rows: Range<usize>) -> UInt32Array {
    let partitions = spans.partition_numbers();
    let neighbour = |row: usize| {
        let other = row.checked_add_signed(offset)?;
        (partitions.get(other) == Some(&partitions[row])).then_some(other as u32)
    };
    rows.map(neighbour).collect()
}

/// A copy, as a slice would keep the text of every batch so far alive.
fn compacted(batch: &RecordBatch, rows: &UInt32Array) -> Result<RecordBatch> {
    let mut columns = Vec::new();
    for column in batch.columns() {
        let taken = take(column, rows, None)?;
        columns.push(
            match (taken.as_string_view_opt(), taken.as_binary_view_opt()) {
                (Some(texts), _) => Arc::new(texts.gc()) as ArrayRef,
                (_, Some(bytes)) => Arc::new(bytes.gc()),
                _ => taken,
            },
        );
    }
    Ok(RecordBatch::try_new(batch.schema(), columns)?)
}
