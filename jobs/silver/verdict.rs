//! Applies the rules to a batch. Results are bitmaps.

use std::collections::HashMap;

use arrow::array::{Array, AsArray, Int64Array, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Int64Type};

use super::evaluator::{Evaluator, Frame, mask_of};
use super::marks::Marks;
use super::program::{Condition, Program, RowRule, RowTest};
use crate::base::error::{Error, Result};
use crate::base::table_name::{RESCUED, SOURCE_ROW};
use crate::base::text::shown;
use crate::base::values::conform;
use crate::pipeline::rules::{Action, Tally, VALID_TYPES};

/// Why some rows fail a rule.
pub enum Cause<'a> {
    Test {
        test: &'a RowTest,
        failing: BooleanBuffer,
    },
    Said(HashMap<usize, String>),
}

/// What one rule made of the batch.
pub struct Ruling<'a> {
    pub name: &'a str,
    pub action: Action,
    pub failing: BooleanBuffer,
    pub causes: Vec<Cause<'a>>,
}

pub struct Verdict<'a> {
    pub program: &'a Program,
    pub frame: &'a Frame,
    /// Only those that some row fails.
    pub rulings: Vec<Ruling<'a>>,
    /// Rows that no rule has rejected.
    pub kept: BooleanBuffer,
    /// One for `valid_types`, then one for each rule.
    pub tallies: Vec<Tally>,
}

pub fn source_rows(batch: &RecordBatch) -> Result<&Int64Array> {
    batch
        .column_by_name(SOURCE_ROW)
        .and_then(|rows| rows.as_primitive_opt::<Int64Type>())
        .ok_or_else(|| Error::bug("rows have no numbers"))
}

/// The rows that bronze could not parse, each with its reason.
pub fn unparsed_rows(batch: &RecordBatch) -> HashMap<usize, String> {
    let rescued = batch
        .column_by_name(RESCUED)
        .and_then(|column| column.as_string_view_opt())
        .filter(|texts| texts.null_count() < texts.len());
    let raw = |json: &str| {
        serde_json::from_str::<serde_json::Value>(json)
            .ok()?
            .get("_raw")?
            .as_str()
            .map(shown)
    };
    let rows = rescued.into_iter().flatten().enumerate();
    rows.filter_map(|(row, json)| {
        Some((
            row,
            format!(
                "the row could not be parsed: {}",
                raw(json.filter(|json| json.starts_with("{\"_raw\""))?)?
            ),
        ))
    })
    .collect()
}

/// Where a condition is true, where it is null, and the rows on which it broke.
struct Truth {
    holds: BooleanBuffer,
    is_null: Option<BooleanBuffer>,
    errors: Vec<(usize, String)>,
}

fn truth(evaluator: &Evaluator, frame: &Frame, condition: &Condition) -> Result<Truth> {
    let (values, errors) = evaluator.prepared()?.formulas[condition.expression]
        .evaluate(frame.values(&condition.inputs)?, frame.rows)?;
    let values = conform(&values, &DataType::Boolean)?;
    let (values, nulls) = (
        values.as_boolean().values(),
        values.nulls().map(|nulls| nulls.inner()),
    );
    Ok(Truth {
        holds: nulls.map_or_else(|| values.clone(), |valid| values & valid),
        is_null: nulls.map(|valid| !valid),
        errors,
    })
}

/// The rows to which a rule's `where` applies.
pub fn applicable(
    evaluator: &Evaluator,
    frame: &Frame,
    rule: &RowRule,
) -> Result<Option<BooleanBuffer>> {
    rule.filter
        .as_ref()
        .map(|filter| Ok(truth(evaluator, frame, filter)?.holds))
        .transpose()
}

/// `None` when no row fails.
fn failing_rows(rows: usize, causes: &[Cause]) -> Option<BooleanBuffer> {
    let masks = causes.iter().filter_map(|cause| match cause {
        Cause::Test { failing, .. } => Some(failing.clone()),
        Cause::Said(said) => (!said.is_empty()).then(|| mask_of(rows, said.keys().copied())),
    });
    masks.reduce(|either, next| &either | &next)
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
        let (program, rows) = (evaluator.program.as_ref(), frame.rows);
        let mut verdict = Verdict {
            program,
            frame,
            rulings: Vec::new(),
            kept: BooleanBuffer::new_set(rows),
            tallies: Vec::new(),
        };
        let unparsed = unparsed_rows(batch);
        let readable = !&mask_of(rows, unparsed.keys().copied());
        let mut mistyped: HashMap<usize, String> = HashMap::new();
        for (row, failure) in frame
            .failures
            .iter()
            .filter(|(row, _)| readable.value(*row))
        {
            let reason = mistyped.entry(*row).or_default();
            if reason.len() < 2000 {
                reason.extend([if reason.is_empty() { "" } else { "; " }, failure]);
            }
        }
        verdict.add(
            VALID_TYPES,
            Action::Reject,
            vec![Cause::Said(unparsed), Cause::Said(mistyped)],
        );

        for (index, rule) in program.rules[..rules].iter().enumerate() {
            let (mut causes, mut applies) = (Vec::new(), readable.clone());
            // A value that failed its type is null for no fault of this rule's.
            let judgeable = |within: &BooleanBuffer, condition: &Condition| {
                frame
                    .invalid(&condition.inputs)
                    .map_or_else(|| within.clone(), |invalid| within & &!&invalid)
            };
            let broken =
                |errors: Vec<(usize, String)>, within: &BooleanBuffer, condition: &Condition| {
                    let said = errors.into_iter().filter(|(row, _)| within.value(*row));
                    let said = said.map(|(row, error)| {
                        Ok((
                            row,
                            format!(
                                "{error} ({})",
                                frame.describe(program, &condition.inputs, row)?
                            ),
                        ))
                    });
                    said.collect::<Result<_>>().map(Cause::Said)
                };
            if let Some(filter) = &rule.filter {
                let (Truth { holds, errors, .. }, within) = (
                    truth(evaluator, frame, filter)?,
                    judgeable(&applies, filter),
                );
                causes.push(broken(errors, &within, filter)?);
                applies = &within & &holds;
            }
            for test in &rule.tests {
                let (
                    Truth {
                        mut holds,
                        is_null,
                        errors,
                    },
                    within,
                ) = (
                    truth(evaluator, frame, &test.condition)?,
                    judgeable(&applies, &test.condition),
                );
                if let Some(is_null) = is_null.filter(|_| rule.null_passes) {
                    holds = &holds | &is_null;
                }
                if !errors.is_empty() {
                    holds = &holds | &mask_of(rows, errors.iter().map(|(row, _)| *row));
                    causes.push(broken(errors, &within, &test.condition)?);
                }
                let failing = &within & &!&holds;
                if failing.count_set_bits() > 0 {
                    causes.push(Cause::Test { test, failing });
                }
            }
            let mut null_keys = 0;
            if !rule.queries.is_empty() {
                // The only row tests of such a rule are those for null.
                null_keys = failing_rows(rows, &causes)
                    .map_or(0, |nulls| (&nulls & &verdict.kept).count_set_bits());
                causes.push(Cause::Said(
                    marks.among(index, source_rows(batch)?.values()),
                ));
            }
            verdict.add(&rule.name, rule.action, causes);
            verdict.tallies[index + 1].null_keys = null_keys as u64;
        }
        Ok(verdict)
    }

    fn add(&mut self, name: &'a str, action: Action, causes: Vec<Cause<'a>>) {
        let mut tally = Tally {
            before: self.kept.count_set_bits() as u64,
            ..Tally::default()
        };
        if let Some(failing) = failing_rows(self.frame.rows, &causes) {
            (tally.failed, tally.failed_first) = (
                failing.count_set_bits() as u64,
                (&failing & &self.kept).count_set_bits() as u64,
            );
            if action != Action::Warn {
                self.kept = &self.kept & &!&failing;
            }
            self.rulings.push(Ruling {
                name,
                action,
                failing,
                causes,
            });
        }
        self.tallies.push(tally);
    }
}
