//! Decides whether each row of a batch is kept or rejected.
//!
//! Invariant: a row is kept unless it fails a rule that does more than warn, and it then counts
//! against the first such rule alone. Later rules still judge it, so that `_rules` can list them
//! all. Results are bitmaps; words are made later, and only for the rows that fail.

use std::collections::HashMap;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;

use super::evaluator::Evaluator;
use super::frame::{Frame, mask_of, union};
use super::marks::{Marks, source_rows};
use crate::base::error::Result;
use crate::base::table_name::RESCUED;
use crate::base::text::shown;
use crate::base::values::{Failures, conform};
use crate::pipeline::rules::{Action, Tally, VALID_TYPES};
use crate::silver::program::{Call, CompiledTest, Program, RowRule};

/// A row of a wide table may fail in every column. Its reason stops growing at about this size.
const LONGEST_REASON: usize = 2000;

/// The reason for each of some rows, by the row's position in the batch.
pub type Reasons = HashMap<usize, String>;

pub struct Verdict<'a> {
    pub program: &'a Program,
    pub frame: &'a Frame,
    /// Of the rules that some row fails, in order.
    pub rulings: Vec<Ruling<'a>>,
    /// Rows that no rule has rejected.
    pub kept: BooleanBuffer,
    /// One for `valid_types`, then one for each rule.
    pub tallies: Vec<Tally>,
}

/// What one rule made of the batch.
pub struct Ruling<'a> {
    pub name: &'a str,
    pub action: Action,
    pub failing: BooleanBuffer,
    pub causes: Vec<Cause<'a>>,
}

/// Why some rows fail a rule.
pub enum Cause<'a> {
    /// A test is false for them. Their reasons can be made from it.
    Test {
        test: &'a CompiledTest,
        failing: BooleanBuffer,
    },
    /// Their reasons are already in words: an error, or the mark of a check across rows.
    Stated(Reasons),
}

impl<'a> Verdict<'a> {
    /// Applies `valid_types` and the first `rules` rules.
    pub fn new(
        evaluator: &'a Evaluator,
        batch: &RecordBatch,
        frame: &'a Frame,
        marks: &Marks,
        rules: usize,
    ) -> Result<Verdict<'a>> {
        let program = evaluator.program.as_ref();
        let mut verdict = Verdict {
            program,
            frame,
            rulings: Vec::new(),
            kept: BooleanBuffer::new_set(frame.rows),
            tallies: Vec::new(),
        };

        // The fields of an unparsed row may stand in the wrong columns, so nothing else judges it.
        let unparsed = unparsed_rows(batch);
        let parsed = !&mask_of(frame.rows, unparsed.keys().copied());
        let mistyped = type_failures(frame, &parsed);
        let causes = vec![Cause::Stated(unparsed), Cause::Stated(mistyped)];
        let tally = verdict.apply(VALID_TYPES, Action::Reject, causes);
        verdict.tallies.push(tally);

        for (index, rule) in program.rules[..rules].iter().enumerate() {
            let mut causes = test_rows(evaluator, frame, rule, &parsed)?;
            let mut null_keys = 0;
            if !rule.queries.is_empty() {
                // The only row tests of a check across rows are those for null.
                if let Some(nulls) = failing_rows(frame.rows, &causes) {
                    null_keys = verdict.count_kept(&nulls);
                }
                let marked = marks.among(index, source_rows(batch)?.values());
                causes.push(Cause::Stated(marked));
            }
            let tally = verdict.apply(&rule.name, rule.action, causes);
            verdict.tallies.push(Tally { null_keys, ..tally });
        }
        Ok(verdict)
    }

    /// Rejects the rows that fail a rule, unless it only warns.
    fn apply(&mut self, name: &'a str, action: Action, causes: Vec<Cause<'a>>) -> Tally {
        let mut tally = Tally {
            before: self.kept.count_set_bits() as u64,
            ..Tally::default()
        };
        let Some(failing) = failing_rows(self.frame.rows, &causes) else {
            return tally;
        };

        tally.failed = failing.count_set_bits() as u64;
        tally.failed_first = self.count_kept(&failing);
        if action != Action::Warn {
            self.kept = without(&self.kept, &failing);
        }
        self.rulings.push(Ruling {
            name,
            action,
            failing,
            causes,
        });
        tally
    }

    fn count_kept(&self, rows: &BooleanBuffer) -> u64 {
        (rows & &self.kept).count_set_bits() as u64
    }
}

fn without(rows: &BooleanBuffer, others: &BooleanBuffer) -> BooleanBuffer {
    rows & &!others
}

/// `None` when no row fails.
fn failing_rows(rows: usize, causes: &[Cause]) -> Option<BooleanBuffer> {
    union(causes.iter().filter_map(|cause| match cause {
        Cause::Test { failing, .. } => Some(failing.clone()),
        Cause::Stated(reasons) if reasons.is_empty() => None,
        Cause::Stated(reasons) => Some(mask_of(rows, reasons.keys().copied())),
    }))
}

/// The rows that bronze could not parse.
pub fn unparsed_rows(batch: &RecordBatch) -> Reasons {
    let mut reasons = Reasons::new();
    let column = batch.column_by_name(RESCUED);
    let Some(rescued) = column.and_then(|column| column.as_string_view_opt()) else {
        return reasons;
    };
    if rescued.null_count() == rescued.len() {
        return reasons;
    }

    for (row, json) in rescued.iter().enumerate() {
        if let Some(raw) = json.and_then(raw_text) {
            reasons.insert(row, format!("the row could not be parsed: {raw}"));
        }
    }
    reasons
}

fn raw_text(rescued: &str) -> Option<String> {
    // Bronze puts this key first, which saves parsing the other rows' JSON.
    if !rescued.starts_with(r#"{"_raw""#) {
        return None;
    }
    let json: serde_json::Value = serde_json::from_str(rescued).ok()?;
    json["_raw"].as_str().map(shown)
}

/// The rows `among` these in which some column could not be made.
fn type_failures(frame: &Frame, among: &BooleanBuffer) -> Reasons {
    let mut reasons = Reasons::new();
    for (row, failure) in &frame.failures {
        if !among.value(*row) {
            continue;
        }
        let reason = reasons.entry(*row).or_default();
        if reason.is_empty() {
            reason.push_str(failure);
        } else if reason.len() < LONGEST_REASON {
            reason.extend(["; ", failure]);
        }
    }
    reasons
}

/// Applies a rule's `where` and its row tests to the rows `among` these.
fn test_rows<'a>(
    evaluator: &Evaluator,
    frame: &Frame,
    rule: &'a RowRule,
    among: &BooleanBuffer,
) -> Result<Vec<Cause<'a>>> {
    let program = &evaluator.program;
    let mut causes = Vec::new();

    let mut applicable = among.clone();
    if let Some(filter) = &rule.filter {
        let judged = judgeable(frame, filter, among);
        let truth = Truth::of(evaluator, frame, filter)?;
        causes.push(errors_among(&judged, truth.errors, program, frame, filter)?);
        applicable = &judged & &truth.holds;
    }

    for test in &rule.tests {
        let condition = &test.condition;
        let judged = judgeable(frame, condition, &applicable);
        let truth = Truth::of(evaluator, frame, condition)?;

        let mut failing = without(&judged, &truth.holds);
        if rule.null_passes
            && let Some(is_null) = &truth.is_null
        {
            failing = without(&failing, is_null);
        }
        // A row on which the test broke fails for that reason, whatever `if_null` says.
        if !truth.errors.is_empty() {
            let broken = mask_of(frame.rows, truth.errors.iter().map(|(row, _)| *row));
            failing = without(&failing, &broken);
            causes.push(errors_among(
                &judged,
                truth.errors,
                program,
                frame,
                condition,
            )?);
        }
        if failing.count_set_bits() > 0 {
            causes.push(Cause::Test { test, failing });
        }
    }
    Ok(causes)
}

/// Leaves out the rows in which a value failed its type: it is null for no fault of this rule's.
fn judgeable(frame: &Frame, condition: &Call, among: &BooleanBuffer) -> BooleanBuffer {
    match frame.invalid(&condition.inputs) {
        Some(invalid) => without(among, &invalid),
        None => among.clone(),
    }
}

fn errors_among<'a>(
    judged: &BooleanBuffer,
    errors: Failures,
    program: &Program,
    frame: &Frame,
    condition: &Call,
) -> Result<Cause<'a>> {
    let mut reasons = Reasons::new();
    for (row, error) in errors {
        if judged.value(row) {
            let values = frame.describe(program, &condition.inputs, row)?;
            reasons.insert(row, format!("{error} ({values})"));
        }
    }
    Ok(Cause::Stated(reasons))
}

/// The rows for which a rule's `where` is true.
pub fn rows_within_filter(
    evaluator: &Evaluator,
    frame: &Frame,
    filter: &Call,
) -> Result<BooleanBuffer> {
    Ok(Truth::of(evaluator, frame, filter)?.holds)
}

/// Where a condition is true, where it is null, and the rows on which it broke.
struct Truth {
    holds: BooleanBuffer,
    is_null: Option<BooleanBuffer>,
    errors: Failures,
}

impl Truth {
    fn of(evaluator: &Evaluator, frame: &Frame, condition: &Call) -> Result<Truth> {
        let formula = evaluator.formula(condition.expression)?;
        let (values, errors) = formula.evaluate(frame.values(&condition.inputs)?, frame.rows)?;
        let values = conform(&values, &DataType::Boolean)?;

        let bits = values.as_boolean().values();
        let is_valid = values.nulls().map(|nulls| nulls.inner());
        let holds = match is_valid {
            Some(is_valid) => bits & is_valid,
            None => bits.clone(),
        };
        Ok(Truth {
            holds,
            is_null: is_valid.map(|is_valid| !is_valid),
            errors,
        })
    }
}
