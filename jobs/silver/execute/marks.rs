//! Marks: the rows that checks across rows have found to fail, as later passes read them back.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{AsArray, Int64Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};

use super::evaluator::Evaluator;
use super::work_item::{MarkFile, SourceFacts};
use crate::base::error::{Error, Result};
use crate::base::table_name::{REASON, SOURCE_FILE, SOURCE_ROW};
use crate::base::values::{TEXT, to_text};
use crate::lake::Slice;

/// The columns that say which row this is.
pub fn row_identity() -> Vec<Field> {
    vec![
        Field::new(SOURCE_FILE, TEXT, true),
        Field::new(SOURCE_ROW, DataType::Int64, true),
    ]
}

pub fn marks_schema() -> SchemaRef {
    let mut fields = row_identity();
    fields.push(Field::new(REASON, TEXT, true));
    Arc::new(Schema::new(fields))
}

pub fn source_rows(batch: &RecordBatch) -> Result<&Int64Array> {
    let column = batch.column_by_name(SOURCE_ROW);
    let numbers = column.and_then(|column| column.as_primitive_opt::<Int64Type>());
    numbers.ok_or_else(|| Error::bug("rows have no numbers"))
}

/// The marks of one source file.
#[derive(Default)]
pub struct Marks {
    /// Sorted.
    marks: Vec<Mark>,
    reasons: Vec<StringViewArray>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Mark {
    rule: usize,
    source_row: i64,
    /// Where its reason is in `Marks::reasons`.
    batch: u32,
    index: u32,
}

impl Marks {
    fn load(evaluator: &Evaluator, facts: &SourceFacts) -> Result<Marks> {
        let mut marks = Marks::default();
        for MarkFile { rule, file } in &facts.marks {
            let Some(folder) = &evaluator.marks_folder else {
                return Err(Error::bug("marks have no folder"));
            };
            let whole = Slice::whole(file.clone());
            whole.read(folder, &marks_schema(), &mut |batch| {
                marks.add(*rule, &batch)
            })?;
        }
        marks.marks.sort_unstable();
        Ok(marks)
    }

    fn add(&mut self, rule: usize, rows: &RecordBatch) -> Result<()> {
        let batch = self.reasons.len() as u32;
        for (&source_row, index) in source_rows(rows)?.values().iter().zip(0..) {
            self.marks.push(Mark {
                rule,
                source_row,
                batch,
                index,
            });
        }
        self.reasons.push(to_text(rows.column(2))?);
        Ok(())
    }

    /// The reason for each of these rows that the rule marked, by its position among them.
    pub fn among(&self, rule: usize, source_rows: &[i64]) -> HashMap<usize, String> {
        let mut reasons = HashMap::new();
        for (position, source_row) in source_rows.iter().enumerate() {
            if let Some(reason) = self.reason(rule, *source_row) {
                reasons.insert(position, reason.to_string());
            }
        }
        reasons
    }

    /// Of several, the least, so that the order in which they were written does not matter.
    fn reason(&self, rule: usize, source_row: i64) -> Option<&str> {
        let key_of = |mark: &Mark| (mark.rule, mark.source_row);
        let wanted = (rule, source_row);
        let start = self.marks.partition_point(|mark| key_of(mark) < wanted);
        let marks = self.marks[start..]
            .iter()
            .take_while(|mark| key_of(mark) == wanted);
        marks
            .map(|mark| self.reasons[mark.batch as usize].value(mark.index as usize))
            .min()
    }
}

/// Keeps the marks of the source file at hand, and of no other.
#[derive(Default)]
pub struct MarksCache(Option<(String, Marks)>);

impl MarksCache {
    pub fn of(
        &mut self,
        evaluator: &Evaluator,
        source: &str,
        facts: &SourceFacts,
    ) -> Result<&Marks> {
        let held = self.0.take().filter(|(held, _)| held == source);
        let current = match held {
            Some(current) => current,
            None => (source.into(), Marks::load(evaluator, facts)?),
        };
        let (_, marks) = self.0.insert(current);
        Ok(marks)
    }
}
