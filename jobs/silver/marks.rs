//! Checks across rows. Before the main pass, each is a query over the rows that reach its rule, and the
//! rows that it finds are written to scratch files as marks. They never pass through the driver.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::evaluator::{Evaluator, Item, SourceFacts, mask_of};
use super::program::Query;
use super::verdict::{Verdict, applicable, source_rows, unparsed_rows};
use crate::base::error::{Error, Result};
use crate::base::table_name::{REASON, RESCUED, SOURCE_FILE, SOURCE_ROW};
use crate::base::values::{TEXT, to_text};
use crate::engine::{Input, Output, Stage};
use crate::lake::{DataFile, Destination, Slice, TableWriter};

pub fn marks_schema() -> SchemaRef {
    Arc::new(Schema::new(
        [
            (SOURCE_FILE, TEXT),
            (SOURCE_ROW, DataType::Int64),
            (REASON, TEXT),
        ]
        .map(|(name, data_type)| Field::new(name, data_type, true))
        .to_vec(),
    ))
}

/// The marks of one source file: sorted by rule and row, each pointing to its reason.
#[derive(Default)]
pub struct Marks {
    entries: Vec<(usize, i64, u32, u32)>,
    reasons: Vec<StringViewArray>,
}

impl Marks {
    pub fn load(evaluator: &Evaluator, facts: &SourceFacts) -> Result<Marks> {
        let mut marks = Marks::default();
        for (rule, file) in &facts.marks {
            let location = evaluator
                .marks_location
                .as_ref()
                .ok_or_else(|| Error::bug("marks have no folder"))?;
            Slice::whole(file.clone()).read(location, &marks_schema(), &mut |batch| {
                let part = marks.reasons.len() as u32;
                marks.entries.extend(
                    source_rows(&batch)?
                        .values()
                        .iter()
                        .zip(0..)
                        .map(|(row, index)| (*rule, *row, part, index)),
                );
                marks.reasons.push(to_text(batch.column(2))?);
                Ok(())
            })?;
        }
        marks.entries.sort_unstable();
        Ok(marks)
    }

    /// The reason for each of these rows that the rule marked, by its position among them.
    pub fn among(&self, rule: usize, source_rows: &[i64]) -> HashMap<usize, String> {
        let reason = |row: i64| {
            let marked = self.entries[self
                .entries
                .partition_point(|entry| (entry.0, entry.1) < (rule, row))..]
                .iter();
            let marked = marked.take_while(|entry| (entry.0, entry.1) == (rule, row));
            marked
                .map(|(.., part, index)| self.reasons[*part as usize].value(*index as usize))
                .min()
                .map(str::to_string)
        };
        source_rows
            .iter()
            .enumerate()
            .filter_map(|(position, row)| Some((position, reason(*row)?)))
            .collect()
    }
}

/// Keeps the marks of the source file at hand.
#[derive(Default)]
pub struct CurrentMarks(Option<(String, Marks)>);

impl CurrentMarks {
    pub fn of(
        &mut self,
        evaluator: &Evaluator,
        source: &str,
        facts: &SourceFacts,
    ) -> Result<&Marks> {
        let current = match self.0.take().filter(|(held, _)| held == source) {
            Some(current) => current,
            None => (source.into(), Marks::load(evaluator, facts)?),
        };
        Ok(&self.0.insert(current).1)
    }
}

/// Gives the rows that reach a rule, with the columns that its query reads.
#[derive(Serialize, Deserialize)]
pub struct Reaching {
    pub evaluator: Evaluator,
    pub rule: usize,
    pub query: Query,
}

impl Reaching {
    fn schema(&self) -> SchemaRef {
        let lineage = marks_schema().fields()[..2]
            .iter()
            .map(|field| field.as_ref().clone())
            .collect();
        Arc::new(Schema::new(
            [lineage, self.evaluator.program.fields(&self.query.reads)].concat(),
        ))
    }
}

impl Stage for Reaching {
    const NAME: &'static str = "rows that reach a rule";

    fn row_schema(&self) -> Option<SchemaRef> {
        Some(self.schema())
    }

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let (evaluator, program, schema) =
            (&self.evaluator, &self.evaluator.program, self.schema());
        let slots: Vec<usize> = self.query.reads.iter().map(|(_, slot)| *slot).collect();
        // Rows that an earlier rule rejected must not compete. Where rows do not compete, all are judged, so that
        // `_rules` lists every rule that a row fails.
        let competes = self.query.compares_files;
        let filter = program.rules[self.rule]
            .filter
            .iter()
            .flat_map(|filter| filter.inputs.clone());
        let deciding = if competes {
            program.deciding(self.rule + 1)
        } else {
            filter.collect()
        };
        let needed = program.needed(deciding.into_iter().chain(slots.clone()));
        let (columns, mut marks) = (
            program.reads(
                &evaluator.input_schema,
                &needed,
                &[SOURCE_FILE, SOURCE_ROW, RESCUED],
            ),
            CurrentMarks::default(),
        );
        input.items::<Item>()?.iter().try_for_each(|item| {
            evaluator.read(item, &columns, &mut |source, facts, batch| {
                let frame = evaluator.compute(&batch, facts, &needed)?;
                let kept = if competes {
                    Verdict::new(
                        evaluator,
                        &batch,
                        &frame,
                        marks.of(evaluator, source, facts)?,
                        self.rule,
                    )?
                    .kept
                } else {
                    !&mask_of(frame.rows, unparsed_rows(&batch).into_keys())
                };
                let reaching = applicable(evaluator, &frame, &program.rules[self.rule])?
                    .map_or_else(|| kept.clone(), |applies| &kept & &applies);
                let lineage = [SOURCE_FILE, SOURCE_ROW]
                    .into_iter()
                    .filter_map(|name| batch.column_by_name(name).cloned());
                let rows = RecordBatch::try_new(
                    schema.clone(),
                    lineage
                        .chain(frame.values(&slots)?)
                        .collect::<Vec<ArrayRef>>(),
                )?;
                output.rows(arrow::compute::filter_record_batch(
                    &rows,
                    &BooleanArray::new(reaching, None),
                )?)
            })
        })
    }
}

/// Writes marks, a file for each source file, and reports a digest of each source's.
#[derive(Serialize, Deserialize)]
pub struct WriteMarks(pub Destination);

#[derive(Serialize, Deserialize)]
pub struct Marked {
    pub files: Vec<DataFile>,
    pub digests: BTreeMap<String, u64>,
}

impl Stage for WriteMarks {
    const NAME: &'static str = "write marks";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let (mut writer, mut digests) = (
            TableWriter::new(&self.0, None)?,
            BTreeMap::<String, u64>::new(),
        );
        for batch in input {
            let batch = batch?;
            let (sources, rows, reasons) = (
                to_text(batch.column(0))?,
                batch.column(1).as_primitive::<Int64Type>(),
                to_text(batch.column(2))?,
            );
            for row in 0..rows.len() {
                let hash = blake3::Hasher::new()
                    .update(&rows.value(row).to_le_bytes())
                    .update(reasons.value(row).as_bytes())
                    .finalize();
                let digest = digests.entry(sources.value(row).into()).or_default();
                // A sum does not depend on the order of the rows, or on how they are split.
                *digest = digest.wrapping_add(
                    hash.as_bytes()
                        .first_chunk()
                        .copied()
                        .map_or(0, u64::from_le_bytes),
                );
            }
            writer.write(batch)?;
        }
        output.report(Marked {
            files: writer.finish()?,
            digests,
        })
    }
}
