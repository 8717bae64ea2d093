//! The stage that marks the rows which fail `unique`. It gets them sorted, so that each key is one
//! run of rows.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringViewBuilder, UInt32Array};
use arrow::compute::take;
use arrow::row::{OwnedRow, RowConverter, SortField};
use serde::{Deserialize, Serialize};

use super::mark_pass::{MarkWriter, WrittenMarks};
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::table_name::{SOURCE_FILE, SOURCE_TABLE};
use crate::base::values::to_text;
use crate::engine::{Input, Output, Stage};
use crate::lake::Destination;

/// Its input is the rows of `Repeats::sorted_sql`.
#[derive(Serialize, Deserialize)]
pub struct MarkRepeats {
    pub destination: Destination,
    pub keeps_one: bool,
    /// Set when only these sources are to be marked, as the others have been before.
    pub added: Option<BTreeSet<SourceId>>,
}

#[derive(Serialize, Deserialize)]
pub struct MarkedRepeats {
    pub marks: WrittenMarks,
    /// An added row changes the verdict or the reason of an earlier source's row.
    pub changes_earlier_sources: bool,
}

impl Stage for MarkRepeats {
    const NAME: &'static str = "mark repeats";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let writer = MarkWriter::new(&self.destination)?;
        let mut marker = RepeatMarker {
            stage: self,
            identity_columns: writer.identity_columns(),
            writer,
            run: KeyRun::default(),
            failing: Vec::new(),
            changes_earlier_sources: false,
        };
        let mut keys = KeyChanges::default();
        for batch in input {
            let batch = Arc::new(batch?);
            let starts = keys.starts(&batch.columns()[marker.identity_columns + 2..])?;
            marker.add_batch(&batch, &starts)?;
        }
        marker.end_run();
        marker.write_failing()?;

        output.report(MarkedRepeats {
            changes_earlier_sources: marker.changes_earlier_sources,
            marks: marker.writer.finish()?,
        })
    }
}

/// Tells where a new key starts, also between two batches.
#[derive(Default)]
struct KeyChanges {
    converter: Option<RowConverter>,
    last: Option<OwnedRow>,
}

impl KeyChanges {
    fn starts(&mut self, keys: &[ArrayRef]) -> Result<Vec<bool>> {
        let converter = match &mut self.converter {
            Some(converter) => converter,
            unset => {
                let fields = keys
                    .iter()
                    .map(|key| SortField::new(key.data_type().clone()));
                unset.insert(RowConverter::new(fields.collect())?)
            }
        };
        let rows = converter.convert_columns(keys)?;

        let mut previous = self.last.as_ref().map(OwnedRow::row);
        let starts = rows
            .iter()
            .map(|row| previous.replace(row) != Some(row))
            .collect();
        self.last = previous.map(|row| row.owned());
        Ok(starts)
    }
}

/// The rows of one key, so far.
#[derive(Default)]
struct KeyRun {
    rows: u64,
    /// The first row, in words.
    kept: String,
    is_kept_added: bool,
    has_added: bool,
    has_earlier: bool,
    /// Where no row is kept, the rows wait here until they are counted.
    waiting: Vec<BatchRow>,
}

struct BatchRow {
    batch: Arc<RecordBatch>,
    row: u32,
}

struct RepeatMarker<'a> {
    stage: &'a MarkRepeats,
    writer: MarkWriter<'a>,
    identity_columns: usize,
    run: KeyRun,
    /// Not yet written, each with what its reason says after the key.
    failing: Vec<(BatchRow, Arc<str>)>,
    changes_earlier_sources: bool,
}

impl RepeatMarker<'_> {
    fn add_batch(&mut self, batch: &Arc<RecordBatch>, starts: &[bool]) -> Result<()> {
        let words = to_text(batch.column(self.identity_columns + 1))?;
        for (row, is_start) in starts.iter().enumerate() {
            if *is_start {
                self.end_run();
            }
            let is_added = self.is_added(batch, row);
            let run = &mut self.run;
            if *is_start {
                run.kept.push_str(words.value(row));
                run.is_kept_added = is_added;
            }
            run.rows += 1;
            run.has_added |= is_added;
            run.has_earlier |= !is_added;

            let place = || BatchRow {
                batch: batch.clone(),
                row: row as u32,
            };
            if is_added && !self.stage.keeps_one {
                run.waiting.push(place());
            } else if is_added && !is_start {
                self.failing
                    .push((place(), format!(" repeats {}", run.kept).into()));
            }
        }
        self.write_failing()
    }

    fn is_added(&self, batch: &RecordBatch, row: usize) -> bool {
        let Some(added) = &self.stage.added else {
            return true;
        };
        let text = |name| {
            let texts = batch.column_by_name(name)?.as_string_view_opt()?;
            texts.is_valid(row).then(|| texts.value(row))
        };
        added.contains(&SourceId::new(text(SOURCE_TABLE), text(SOURCE_FILE)))
    }

    fn end_run(&mut self) {
        let run = std::mem::take(&mut self.run);
        let displaces = run.is_kept_added || (run.has_added && !self.stage.keeps_one);
        self.changes_earlier_sources |= displaces && run.has_earlier;

        if run.rows > 1 && !run.waiting.is_empty() {
            let complaint: Arc<str> = format!(" is in {} rows", run.rows).into();
            self.failing.extend(
                run.waiting
                    .into_iter()
                    .map(|place| (place, complaint.clone())),
            );
        }
    }

    fn write_failing(&mut self) -> Result<()> {
        let failing = std::mem::take(&mut self.failing);
        for of_one_batch in
            failing.chunk_by(|(one, _), (other, _)| Arc::ptr_eq(&one.batch, &other.batch))
        {
            let batch = &of_one_batch[0].0.batch;
            let described = to_text(batch.column(self.identity_columns))?;
            let mut reasons = StringViewBuilder::with_capacity(of_one_batch.len());
            for (place, complaint) in of_one_batch {
                reasons.append_value([described.value(place.row as usize), complaint].concat());
            }

            let rows =
                UInt32Array::from_iter_values(of_one_batch.iter().map(|(place, _)| place.row));
            let mut columns = Vec::new();
            for column in &batch.columns()[..self.identity_columns] {
                columns.push(take(column, &rows, None)?);
            }
            columns.push(Arc::new(reasons.finish()));
            self.writer.write(&columns)?;
        }
        Ok(())
    }
}
