//! The stage that applies row tests to a gold table, with the meaning that they have in silver.

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Schema};
use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::values::{conform, zone_name};
use crate::engine::{Formula, Formulas, Input, Output, RegionSets, Stage};
use crate::pipeline::rules::{JudgedRows, RowTest, VALUE};

#[derive(Serialize, Deserialize)]
pub struct CountFailures {
    pub(super) tests: Vec<RowTest>,
    pub(super) null_passes: bool,
    pub(super) needs_every_column: bool,
    #[serde(with = "zone_name")]
    pub(super) zone: Tz,
    pub(super) now: DateTime<Utc>,
    pub(super) region_sets: RegionSets,
}

#[derive(Serialize, Deserialize)]
pub struct FailureCounts {
    /// The rows that fail any test.
    pub rows: u64,
    pub by_test: Vec<u64>,
    /// The rows that `if_null: pass` did not let by.
    pub judged: u64,
}

struct TestResult {
    failing: BooleanBuffer,
    /// Where the test is not null.
    has_verdict: BooleanBuffer,
}

impl Stage for CountFailures {
    const NAME: &'static str = "count failures";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let mut counts = FailureCounts {
            rows: 0,
            judged: 0,
            by_test: vec![0; self.tests.len()],
        };
        let mut formulas = Vec::new();
        for batch in input {
            let batch = batch?;
            // The columns' types are known only now.
            if formulas.is_empty() {
                formulas = self.compile(batch.schema_ref())?;
            }

            let mut fails_any = BooleanBuffer::new_unset(batch.num_rows());
            let mut judged = JudgedRows::new(batch.num_rows(), self.needs_every_column);
            for (index, test) in self.tests.iter().enumerate() {
                let TestResult {
                    failing,
                    has_verdict,
                } = self.apply(test, &formulas[index], &batch)?;
                judged.add(&has_verdict);
                counts.by_test[index] += failing.count_set_bits() as u64;
                fails_any = &fails_any | &failing;
            }
            counts.rows += fails_any.count_set_bits() as u64;
            counts.judged += (&judged.rows | &fails_any).count_set_bits() as u64;
        }
        output.report(counts)
    }
}

impl CountFailures {
    fn compile(&self, schema: &Schema) -> Result<Vec<Formula>> {
        let compiler = Formulas::new(self.zone, &self.region_sets, self.now)?;
        let mut formulas = Vec::new();
        for test in &self.tests {
            let mut fields = schema.fields().to_vec();
            if let Some(column) = &test.column {
                let subject = schema.field_with_name(column)?.clone();
                fields.push(Arc::new(subject.with_name(VALUE)));
            }
            formulas.push(compiler.compile_condition(&test.sql, &Schema::new(fields))?);
        }
        Ok(formulas)
    }

    fn apply(&self, test: &RowTest, formula: &Formula, batch: &RecordBatch) -> Result<TestResult> {
        let mut columns = Vec::new();
        for field in formula.inputs.fields() {
            let name = match &test.column {
                Some(column) if field.name() == VALUE => column,
                _ => field.name(),
            };
            columns.extend(batch.column_by_name(name).cloned());
        }
        let (passes, errors) = formula.evaluate(columns, batch.num_rows())?;
        let passes = conform(&passes, &DataType::Boolean)?;
        let passes = passes.as_boolean();

        // A row on which the test broke is null too, and fails whatever `if_null` says.
        let has_broken = |row: usize| errors.binary_search_by_key(&row, |(row, _)| *row).is_ok();
        let failing = BooleanBuffer::collect_bool(passes.len(), |row| {
            if passes.is_valid(row) {
                !passes.value(row)
            } else {
                !self.null_passes || has_broken(row)
            }
        });
        let has_verdict = BooleanBuffer::collect_bool(passes.len(), |row| passes.is_valid(row));
        Ok(TestResult {
            failing,
            has_verdict,
        })
    }
}
