//! Decides whether each row of a batch is kept, rejected or filtered.
//!
//! Invariant: no rule judges a row that `where` has filtered. Any other row is kept unless it fails
//! a rule that does more than warn, and it then counts against the first such rule alone. Later
//! rules still judge it, so that `_rules` can list them all. Results are bitmaps; words are made
//! later, and only for the rows that fail.

use arrow::array::RecordBatch;
use arrow::buffer::BooleanBuffer;

use super::change_kinds::ChangeKinds;
use super::evaluator::Evaluator;
use super::frame::{Frame, mask_of, union, without};
use super::marks::Marks;
use super::truth::{Decision, Truth, errors_among, judgeable, reasons_among};
use super::unparsed::{Reasons, unparsed_reasons};
use crate::base::error::Result;
use crate::pipeline::rules::{Action, JudgedRows, Tally, VALID_KEY, VALID_TYPES};
use crate::silver::program::{Call, CompiledTest, Program, RowRule, slots_of};

pub struct Verdict<'a> {
    pub program: &'a Program,
    pub frame: &'a Frame,
    /// Of the rules that some row fails, in order.
    pub rulings: Vec<Ruling<'a>>,
    /// Rows that are neither filtered nor rejected.
    pub kept: BooleanBuffer,
    pub filtered: BooleanBuffer,
    pub parsed: BooleanBuffer,
    pub kinds: ChangeKinds,
    /// One for each built-in rule, then one for each of the program's.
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
    /// Applies `where`, the built-in rules and the first `rules` rules.
    pub fn new(
        evaluator: &'a Evaluator,
        batch: &RecordBatch,
        frame: &'a Frame,
        marks: &Marks,
        rules: usize,
    ) -> Result<Verdict<'a>> {
        let program = evaluator.program.as_ref();

        // The fields of an unparsed row may stand in the wrong columns, so nothing else judges it.
        let unparsed = unparsed_reasons(batch, !program.sensitive.is_empty());
        let parsed = !&mask_of(frame.rows, unparsed.keys().copied());
        let mut kinds = ChangeKinds::of(evaluator, frame, &parsed)?;
        let Filtering { filtered, broken } = apply_filter(evaluator, frame, &kinds, &parsed)?;
        let unfiltered = without(&parsed, &filtered);
        // A delete rarely carries values, so it faces only `valid_key`.
        let standing = without(&unfiltered, &kinds.deletes);
        let mut of_no_kind = std::mem::take(&mut kinds.broken);
        of_no_kind.retain(|row, _| standing.value(*row));

        let mut verdict = Verdict {
            program,
            frame,
            rulings: Vec::new(),
            kept: !&filtered,
            filtered,
            parsed,
            kinds,
            tallies: Vec::new(),
        };
        let mistyped = reasons_among(&frame.failures, &standing);
        verdict.apply_built_in(VALID_TYPES, [unparsed, mistyped, broken, of_no_kind]);
        if let Some(changes) = &program.changes {
            let unplaced = verdict
                .kinds
                .unplaced(evaluator, changes, frame, &unfiltered)?;
            verdict.apply_built_in(VALID_KEY, [unplaced]);
        }

        for (index, rule) in program.rules[..rules].iter().enumerate() {
            let kinds = &verdict.kinds;
            let RowTests { mut causes, judged } =
                test_rows(evaluator, frame, kinds, rule, &standing)?;
            let mut null_keys = 0;
            if !rule.queries.is_empty() {
                // The only row tests of a check across rows are those for null.
                if let Some(nulls) = failing_rows(frame.rows, &causes) {
                    null_keys = verdict.count_kept(&nulls);
                }
                let mut marked = marks.among(index, batch)?;
                let reads: Vec<_> = rule
                    .queries
                    .iter()
                    .flat_map(|query| slots_of(&query.reads))
                    .collect();
                let giving = kinds.giving(&reads, &standing);
                marked.retain(|row, _| giving.value(*row));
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

    fn apply_built_in(&mut self, name: &'a str, reasons: impl IntoIterator<Item = Reasons>) {
        let causes = reasons.into_iter().map(Cause::Stated).collect();
        let tally = self.apply(name, Action::Reject, causes);
        self.tallies.push(tally);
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
fn apply_filter(
    evaluator: &Evaluator,
    frame: &Frame,
    kinds: &ChangeKinds,
    parsed: &BooleanBuffer,
) -> Result<Filtering> {
    let Some(filter) = &evaluator.program.filter else {
        return Ok(Filtering {
            filtered: BooleanBuffer::new_unset(frame.rows),
            broken: Reasons::new(),
        });
    };
    let Decision {
        fails,
        is_false,
        mut broken,
        ..
    } = Decision::of(evaluator, frame, filter, "where", parsed)?;
    broken.retain(|row, _| !kinds.deletes.value(*row));

    // A change must not be lost for a value that it does not give.
    let giving = kinds.giving(&filter.inputs, &without(&fails, &kinds.deletes));
    let filtered = &is_false | &giving;
    Ok(Filtering { filtered, broken })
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
    kinds: &ChangeKinds,
    rule: &'a RowRule,
    among: &BooleanBuffer,
) -> Result<RowTests<'a>> {
    let program = &evaluator.program;
    let mut causes = Vec::new();

    let mut applicable = among.clone();
    if let Some(filter) = &rule.filter {
        let judged = judgeable(frame, filter, &kinds.giving(&filter.inputs, among));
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
        let judged = judgeable(
            frame,
            condition,
            &kinds.giving(&condition.inputs, &applicable),
        );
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

/// The rows for which a rule's `where` is true.
pub fn rows_within_filter(
    evaluator: &Evaluator,
    frame: &Frame,
    filter: &Call,
) -> Result<BooleanBuffer> {
    Ok(Truth::of(evaluator, frame, filter)?.holds)
}
