//! Reads text columns before the main pass, where a whole file must speak before any row is typed.
//! Each file's evidence is kept in the table's state, so it is read only when it is new.

use std::collections::BTreeMap;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch};
use arrow::compute::nullif;
use serde::{Deserialize, Serialize};

use super::evaluator::Evaluator;
use super::frame::{Frame, mask_of};
use super::marks::RowKeys;
use super::unparsed::unparsed_rows;
use super::work_item::WorkItem;
use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::values::{Evidence, clean_text, to_text};
use crate::engine::{Input, Output, Stage};
use crate::lake::Survey;
use crate::silver::program::{Operation, Slot};

#[derive(Clone, Serialize, Deserialize)]
pub struct Question {
    /// The column of the table that the answer is for.
    pub name: String,
    pub slot: Slot,
    pub kind: QuestionKind,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum QuestionKind {
    DayOrder,
    /// How many values there are.
    Count,
    Type {
        decimal_comma: bool,
    },
}

/// What some rows of each source show. The driver knows what the question was.
pub type Answers = BTreeMap<SourceId, Survey>;

#[derive(Serialize, Deserialize)]
pub struct TakeSurvey {
    pub evaluator: Evaluator,
    pub questions: Vec<Question>,
}

impl Stage for TakeSurvey {
    const NAME: &'static str = "survey";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let evaluator = &self.evaluator;
        let program = &evaluator.program;
        let needed = program.needed(self.questions.iter().map(|question| question.slot));
        let columns = evaluator.columns_for(&needed);

        let mut answers = Answers::new();
        for item in input.items::<WorkItem>()? {
            evaluator
                .reader
                .read(&item, &columns, &mut |source, facts, batch| {
                    let frame = evaluator.compute(&batch, facts, &needed)?;
                    self.observe_batch(&batch, &frame, answers.entry(source.clone()).or_default())
                })?;
        }
        output.report(answers)
    }
}

impl TakeSurvey {
    /// Adds to the evidence that a file's earlier batches gave.
    fn observe_batch(&self, batch: &RecordBatch, frame: &Frame, survey: &mut Survey) -> Result<()> {
        survey.rows += batch.num_rows() as u64;
        let rows = RowKeys::of(batch)?.numbers;
        // The fields of a ragged row may stand in the wrong columns.
        let unparsed = mask_of(frame.rows, unparsed_rows(batch).into_keys());
        let unparsed = BooleanArray::new(unparsed, None);

        for question in &self.questions {
            let values = nullif(frame.value(question.slot)?, &unparsed)?;
            let evidence = survey.columns.entry(question.name.clone()).or_default();
            self.observe(question, &values, rows, evidence)?;
        }
        Ok(())
    }

    fn observe(
        &self,
        question: &Question,
        values: &ArrayRef,
        rows: &[i64],
        evidence: &mut Evidence,
    ) -> Result<()> {
        evidence.values += (values.len() - values.logical_null_count()) as u64;
        // Of other types, only the count is ever asked.
        if !values.data_type().is_string() {
            return Ok(());
        }

        let texts = match self.evaluator.program.steps[question.slot].operation {
            Operation::Clean => to_text(values)?,
            _ => to_text(&clean_text(values, &[])?)?,
        };
        match question.kind {
            QuestionKind::DayOrder => {
                evidence.observe_dates(&texts, rows);
                return Ok(());
            }
            QuestionKind::Type { decimal_comma } => evidence.observe(&texts, rows, decimal_comma),
            QuestionKind::Count => {}
        }
        let blanks = texts.iter().filter(|text| *text == Some("")).count();
        evidence.values -= blanks as u64;
        Ok(())
    }
}
