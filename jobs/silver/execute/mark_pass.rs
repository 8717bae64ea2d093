//! The two stages round a check across rows. One feeds its query the rows that reach the rule. The
//! other writes the rows that the query finds to scratch files, so they never pass the driver.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use arrow::datatypes::{Int64Type, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::evaluator::Evaluator;
use super::frame::{Frame, mask_of, without};
use super::key_hashes::SuspectKeys;
use super::marks::{Marks, RowKeys, block_of};
use super::multiply::column_of;
use super::unparsed::unparsed_rows;
use super::verdict::{Verdict, rows_within_filter};
use super::work_item::WorkItem;
use crate::base::error::Result;
use crate::base::identity::{ROW_DIGEST, SourceId};
use crate::base::table_name::{REASON, SOURCE_ROW, is_system_column};
use crate::base::values::to_text;
use crate::engine::{Input, Output, Stage, digest_column};
use crate::lake::{DataFile, Destination, TableWriter, conformed_batch, split_by_source};
use crate::silver::program::{AcrossQuery, slots_of};

/// Gives the rows that reach a rule, with the columns that its query reads.
#[derive(Serialize, Deserialize)]
pub struct RowsReachingRule {
    pub evaluator: Evaluator,
    /// A position in `Program::rules`.
    pub rule: usize,
    pub query: AcrossQuery,
    /// Leaves out the rows whose key cannot repeat.
    pub suspects: Option<SuspectKeys>,
}

impl Stage for RowsReachingRule {
    const NAME: &'static str = "rows that reach a rule";

    fn row_schema(&self) -> Option<SchemaRef> {
        Some(self.schema())
    }

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let evaluator = &self.evaluator;
        let needed = self.needed_steps();
        // A query's rows are put in order by all their values.
        let columns = if evaluator.reader.identity.is_from_query {
            evaluator.reader.all_columns()
        } else {
            evaluator.columns_for(&needed)
        };
        let schema = self.schema();

        let mut marks = Marks::default();
        for item in input.items::<WorkItem>()? {
            evaluator
                .reader
                .read(&item, &columns, &mut |source, facts, batch| {
                    let batch = match &self.suspects {
                        Some(suspects) => suspects.rows_of(evaluator, &batch, facts)?,
                        None => batch,
                    };
                    if batch.num_rows() == 0 {
                        return Ok(());
                    }
                    let frame = evaluator.compute(&batch, facts, &needed)?;
                    if self.query.compares_files {
                        marks.load(evaluator, source, facts, &batch)?;
                    }
                    let reaching = BooleanArray::new(self.reaching(&batch, &frame, &marks)?, None);

                    let mut values = self.key_columns(&batch)?;
                    values.extend(frame.values(&slots_of(&self.query.reads))?);
                    let rows = RecordBatch::try_new(schema.clone(), values)?;
                    output.rows(filter_record_batch(&rows, &reaching)?)
                })?;
        }
        Ok(())
    }
}

impl RowsReachingRule {
    fn schema(&self) -> SchemaRef {
        let mut fields = self.evaluator.reader.identity.key_fields();
        fields.extend(self.evaluator.program.fields(&self.query.reads));
        Arc::new(Schema::new(fields))
    }

    fn key_columns(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let mut columns = Vec::new();
        for name in self.evaluator.reader.identity.key_columns() {
            columns.push(match name {
                ROW_DIGEST => self.digests(batch)?,
                _ => column_of(batch, name)?,
            });
        }
        Ok(columns)
    }

    fn digests(&self, batch: &RecordBatch) -> Result<ArrayRef> {
        let mut values = Vec::new();
        for field in self.evaluator.reader.reshape.schema.fields() {
            if !is_system_column(field.name()) {
                values.push(column_of(batch, field.name())?);
            }
        }
        digest_column(&values, batch.num_rows())
    }

    fn needed_steps(&self) -> Vec<bool> {
        let program = &self.evaluator.program;
        let mut slots = slots_of(&self.query.reads);
        if self.query.compares_files {
            slots.extend(program.deciding(self.rule + 1));
        } else if let Some(filter) = &program.rules[self.rule].filter {
            slots.extend(&filter.inputs);
        }
        program.needed(slots)
    }

    /// Rows that an earlier rule rejected must not compete. Where rows do not compete, all are
    /// judged, so that `_rules` lists every rule that a row fails.
    fn reaching(&self, batch: &RecordBatch, frame: &Frame, marks: &Marks) -> Result<BooleanBuffer> {
        let evaluator = &self.evaluator;
        let standing = if self.query.compares_files {
            let Verdict { kept, kinds, .. } =
                Verdict::new(evaluator, batch, frame, marks, self.rule)?;
            kinds.giving(
                &slots_of(&self.query.reads),
                &without(&kept, &kinds.deletes),
            )
        } else {
            !&mask_of(frame.rows, unparsed_rows(batch).into_keys())
        };
        match &evaluator.program.rules[self.rule].filter {
            Some(filter) => Ok(&standing & &rows_within_filter(evaluator, frame, filter)?),
            None => Ok(standing),
        }
    }
}

/// Writes a query's rows as marks, in files that each belong to one source file.
#[derive(Serialize, Deserialize)]
pub struct WriteMarks(pub Destination);

#[derive(Serialize, Deserialize)]
pub struct WrittenMarks {
    pub files: Vec<DataFile>,
    /// By source file. Each is a sum, so neither the rows' order nor their split matters.
    pub digests: BTreeMap<SourceId, u64>,
}

impl Stage for WriteMarks {
    const NAME: &'static str = "write marks";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let mut writer = MarkWriter::new(&self.0)?;
        for batch in input {
            writer.write(batch?.columns())?;
        }
        output.report(writer.finish()?)
    }
}

pub struct MarkWriter<'a> {
    /// The destination's, less the block.
    schema: SchemaRef,
    writer: TableWriter<'a>,
    digests: BTreeMap<SourceId, u64>,
}

impl<'a> MarkWriter<'a> {
    pub fn new(destination: &'a Destination) -> Result<Self> {
        let mut fields = destination.schema.fields().to_vec();
        fields.pop();
        Ok(MarkWriter {
            schema: Arc::new(Schema::new(fields)),
            writer: TableWriter::new(destination, None)?,
            digests: BTreeMap::new(),
        })
    }

    pub fn identity_columns(&self) -> usize {
        self.schema.fields().len() - 1
    }

    /// Takes the key columns of the identity, and the reasons.
    pub fn write(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let batch = conformed_batch(columns, &self.schema)?;
        for (source, marks) in split_by_source(&batch)? {
            let digest = self.digests.entry(source).or_default();
            *digest = digest.wrapping_add(sum_of_hashes(&marks)?);
        }

        let blocks = RowKeys::of(&batch)?.numbers.iter().copied().map(block_of);
        let mut columns = batch.columns().to_vec();
        columns.push(Arc::new(Int64Array::from_iter_values(blocks)));
        self.writer.write_columns(&columns)
    }

    pub fn finish(self) -> Result<WrittenMarks> {
        Ok(WrittenMarks {
            files: self.writer.finish()?,
            digests: self.digests,
        })
    }
}

fn sum_of_hashes(marks: &RecordBatch) -> Result<u64> {
    let rows = column_of(marks, SOURCE_ROW)?;
    let digests = marks.column_by_name(ROW_DIGEST);
    let numbers = digests.unwrap_or(&rows).as_primitive::<Int64Type>();
    let reasons = to_text(&column_of(marks, REASON)?)?;

    let hash = |(number, reason): (Option<i64>, Option<&str>)| {
        hash_mark(number.unwrap_or(0), reason.unwrap_or_default())
    };
    Ok(numbers
        .iter()
        .zip(&reasons)
        .map(hash)
        .fold(0, u64::wrapping_add))
}

/// Lakes store sums of these, so it must not change.
fn hash_mark(source_row: i64, reason: &str) -> u64 {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&source_row.to_le_bytes());
    hasher.update(reason.as_bytes());

    let mut bytes = [0; 8];
    bytes.copy_from_slice(&hasher.finalize().as_bytes()[..8]);
    u64::from_le_bytes(bytes)
}
