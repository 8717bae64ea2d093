//! Decides whether each row of a batch is kept, rejected or filtered.
//!
//! Invariant: no rule judges a row that `where` has filtered. Any other row is kept unless it fails
//! a rule that does more than warn, and it then counts against the first such rule alone. Later
//! rules still judge it, so that `_rules` can list them all. Results are bitmaps; words are made
//! later, and only for the rows that fail.

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;

use super::evaluator::Evaluator;
use super::frame::{Frame, mask_of, union};
use super::marks::Marks;
use super::unparsed::{Reasons, unparsed_rows};
use crate::base::error::Result;
use crate::base::values::{Failures, conform};
use crate::pipeline::rules::{Action, JudgedRows, Tally, VALID_TYPES};
use crate::silver::program::{Call, CompiledTest, Program, RowRule};

/// A row of a wide table may fail in every column. Its reason stops growing at about this size.
const LONGEST_REASON: usize = 2000;

pub struct Verdict<'a> {
    pub program: &'a Program,
    pub frame: &'a Frame,
    /// Of the rules that some row fails, in order.
    pub rulings: Vec<Ruling<'a>>,
    /// Rows that are neither filtered nor rejected.
    pub kept: BooleanBuffer,
    pub filtered: BooleanBuffer,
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
    /// Applies `where`, `valid_types` and the first `rules` rules.
    pub fn new(
        evaluator: &'a Evaluator,
        batch: &RecordBatch,
        frame: &'a Frame,
        marks: &Marks,
        rules: usize,
    ) -> Result<Verdict<'a>> {
        let program = evaluator.program.as_ref();

        // The fields of an unparsed row may stand in the wrong columns, so nothing else judges it.
        let unparsed = unparsed_rows(batch);
        let parsed = !&mask_of(frame.rows, unparsed.keys().copied());
        let Filtering { filtered, broken } = apply_filter(evaluator, frame, &parsed)?;
        let standing = without(&parsed, &filtered);

        let mut verdict = Verdict {
            program,
            frame,
            rulings: Vec::new(),
            kept: !&filtered,
            filtered,
            tallies: Vec::new(),
        };
        let causes =
            [unparsed, reasons_among(&frame.failures, &standing), broken].map(Cause::Stated);
        let tally = verdict.apply(VALID_TYPES, Action::Reject, causes.into());
        verdict.tallies.push(tally);

        for (index, rule) in program.rules[..rules].iter().enumerate() {
            let RowTests { mut causes, judged } = test_rows(evaluator, frame, rule, &standing)?;
            let mut null_keys = 0;
            if !rule.queries.is_empty() {
                // The only row tests of a check across rows are those for null.
                if let Some(nulls) = failing_rows(frame.rows, &causes) {
                    null_keys = verdict.count_kept(&nulls);
                }
                let mut marked = marks.among(index, batch)?;
                marked.retain(|row, _| standing.value(*row));
                causes.push(Cause::Stated(marked));
            }

            let unjudged = judged.map_or(0, |judged| verdict.count_unjudged(&judged, &causes));
            let tally = verdict.apply(&rule.name, rule.action, causes);
            verdict.tallies.push(Tally {
                null_keys,
                unjudged,
                ..tally
            });
        }
        Ok(verdict)
    }

    pub fn rejected(&self) -> BooleanBuffer {
        !&(&self.kept | &self.filtered)
    }

    /// A row that fails has been judged, whatever the tests say.
    fn count_unjudged(&self, judged: &BooleanBuffer, causes: &[Cause]) -> u64 {
        match failing_rows(self.frame.rows, causes) {
            Some(failing) => self.count_kept(&!&(judged | &failing)),
            None => self.count_kept(&!judged),
        }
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

/// What the table's `where` made of a batch.
struct Filtering {
    filtered: BooleanBuffer,
    /// The rows on which it broke.
    broken: Reasons,
}

/// A row on which it cannot be worked out is not filtered, and so goes on to be rejected.
fn apply_filter(evaluator: &Evaluator, frame: &Frame, parsed: &BooleanBuffer) -> Result<Filtering> {
    let Some(filter) = &evaluator.program.filter else {
        return Ok(Filtering {
            filtered: BooleanBuffer::new_unset(frame.rows),
            broken: Reasons::new(),
        });
    };
    let workable = judgeable(frame, filter, parsed);
    let truth = Truth::of(evaluator, frame, filter)?;

    let mut broken = errors_among(&workable, truth.errors, &evaluator.program, frame, filter)?;
    for reason in broken.values_mut() {
        reason.insert_str(0, "where: ");
    }
    let worked_out = without(&workable, &mask_of(frame.rows, broken.keys().copied()));
    let filtered = without(&worked_out, &truth.holds);
    Ok(Filtering { filtered, broken })
}

/// Each row's failures as one reason, for the rows `among` these.
fn reasons_among(failures: &Failures, among: &BooleanBuffer) -> Reasons {
    let mut reasons = Reasons::new();
    for (row, failure) in failures {
        if !among.value(*row) {
            continue;
        }
        let reason = reasons.entry(*row).or_default();
        if reason.is_empty() {
            reason.push_str(failure);
        } else if reason.len() < LONGEST_REASON && !reason.ends_with(failure) {
            reason.extend(["; ", failure]);
        }
    }
    reasons
}

/// What a rule's `where` and its row tests made of a batch.
struct RowTests<'a> {
    causes: Vec<Cause<'a>>,
    /// `None` for a rule that lets no row by unjudged.
    judged: Option<BooleanBuffer>,
}

/// Applies a rule's `where` and its row tests to the rows `among` these.
fn test_rows<'a>(
    evaluator: &Evaluator,
    frame: &Frame,
    rule: &'a RowRule,
    among: &BooleanBuffer,
) -> Result<RowTests<'a>> {
    let program = &evaluator.program;
    let mut causes = Vec::new();

    let mut applicable = among.clone();
    if let Some(filter) = &rule.filter {
        let judged = judgeable(frame, filter, among);
        let truth = Truth::of(evaluator, frame, filter)?;
        let errors = errors_among(&judged, truth.errors, program, frame, filter)?;
        causes.push(Cause::Stated(errors));
        applicable = &judged & &truth.holds;
    }

    if let Some(failures) = frame.rule_failures.get(&rule.position) {
        causes.push(Cause::Stated(reasons_among(failures, &applicable)));
    }

    let passes_nulls = rule.null_passes && !rule.tests.is_empty();
    let mut with_verdict =
        passes_nulls.then(|| JudgedRows::new(frame.rows, rule.needs_every_column));
    for test in &rule.tests {
        let condition = &test.condition;
        let judged = judgeable(frame, condition, &applicable);
        let truth = Truth::of(evaluator, frame, condition)?;

        let mut failing = without(&judged, &truth.holds);
        if let Some(with_verdict) = &mut with_verdict {
            let has_verdict = truth
                .is_known
                .unwrap_or_else(|| BooleanBuffer::new_set(frame.rows));
            failing = &failing & &has_verdict;
            with_verdict.add(&has_verdict);
        }
        // A row on which the test broke fails for that reason, whatever `if_null` says.
        if !truth.errors.is_empty() {
            let broken = mask_of(frame.rows, truth.errors.iter().map(|(row, _)| *row));
            failing = without(&failing, &broken);
            let errors = errors_among(&judged, truth.errors, program, frame, condition)?;
            causes.push(Cause::Stated(errors));
        }
        if failing.count_set_bits() > 0 {
            causes.push(Cause::Test { test, failing });
        }
    }

    let judged = match with_verdict {
        Some(with_verdict) => Some(&applicable & &with_verdict.rows),
        None => rule.filter.is_some().then_some(applicable),
    };
    Ok(RowTests { causes, judged })
}

/// Leaves out the rows in which a value failed its type: it is null for no fault of this rule's.
fn judgeable(frame: &Frame, condition: &Call, among: &BooleanBuffer) -> BooleanBuffer {
    match frame.invalid(&condition.inputs) {
        Some(invalid) => without(among, &invalid),
        None => among.clone(),
    }
}

fn errors_among(
    judged: &BooleanBuffer,
    errors: Failures,
    program: &Program,
    frame: &Frame,
    condition: &Call,
) -> Result<Reasons> {
    let mut reasons = Reasons::new();
    for (row, error) in errors {
        if judged.value(row) {
            let values = frame.describe(program, &condition.inputs, row)?;
            reasons.insert(row, format!("{error} ({values})"));
        }
    }
    Ok(reasons)
}

/// The rows for which a rule's `where` is true.
pub fn rows_within_filter(
    evaluator: &Evaluator,
    frame: &Frame,
    filter: &Call,
) -> Result<BooleanBuffer> {
    Ok(Truth::of(evaluator, frame, filter)?.holds)
}

/// Where a condition is true, where it is not null, and the rows on which it broke.
struct Truth {
    holds: BooleanBuffer,
    /// `None` when it is nowhere null.
    is_known: Option<BooleanBuffer>,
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
            is_known: is_valid.cloned(),
            errors,
        })
    }
}
