//! A condition worked out on a batch, and the rows on which it cannot be.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;

use super::evaluator::Evaluator;
use super::frame::{Frame, mask_of, without};
use super::memo::EntryWork;
use super::unparsed::Reasons;
use crate::base::error::Result;
use crate::base::values::dictionary::{as_dictionary, bits_by_row};
use crate::base::values::{Failures, conform};
use crate::engine::Formula;
use crate::silver::program::{Call, Program};

/// A row of a wide table may fail in every column. Its reason stops growing at about this size.
const LONGEST_REASON: usize = 2000;

/// Where a condition is true, where it is not null, and the rows on which it broke.
pub struct Truth {
    pub holds: BooleanBuffer,
    /// `None` when it is nowhere null.
    pub is_known: Option<BooleanBuffer>,
    pub errors: Failures,
}

impl Truth {
    pub fn of(evaluator: &Evaluator, frame: &Frame, condition: &Call) -> Result<Truth> {
        let formula = evaluator.formula(condition.expression)?;
        if let Some(truth) = Truth::of_entries(formula, frame, condition) {
            return Ok(truth);
        }
        let (values, errors) = formula.evaluate(frame.values(&condition.inputs)?, frame.rows)?;
        let values = conform(&values, &DataType::Boolean)?;
        Ok(Truth {
            errors,
            ..Truth::of_values(&values)
        })
    }

    /// For a condition on one column that is a dictionary, unless it breaks on some entry.
    fn of_entries(formula: &Formula, frame: &Frame, condition: &Call) -> Option<Truth> {
        let [input] = condition.inputs[..] else {
            return None;
        };
        let column = as_dictionary(frame.held(input).ok()?)?;
        let expression = condition.expression;
        let work = EntryWork::Condition { expression, input };
        let values = frame.memo.get(work, column.values(), || {
            conform(
                &formula.evaluate_entries(column.values())?,
                &DataType::Boolean,
            )
            .ok()
        })?;

        let Truth {
            holds, is_known, ..
        } = Truth::of_values(&values);
        Some(Truth {
            holds: bits_by_row(&holds, column),
            is_known: is_known.map(|is_known| bits_by_row(&is_known, column)),
            errors: Failures::new(),
        })
    }

    fn of_values(values: &ArrayRef) -> Truth {
        let bits = values.as_boolean().values();
        let is_valid = values.nulls().map(|nulls| nulls.inner());
        let holds = match is_valid {
            Some(is_valid) => bits & is_valid,
            None => bits.clone(),
        };
        Truth {
            holds,
            is_known: is_valid.cloned(),
            errors: Failures::new(),
        }
    }
}

/// What a condition of the table's own, which is no rule, made of some rows.
pub struct Decision {
    pub holds: BooleanBuffer,
    /// False or null.
    pub fails: BooleanBuffer,
    pub is_false: BooleanBuffer,
    /// The rows on which it broke.
    pub broken: Reasons,
}

impl Decision {
    /// `setting` is what the pipeline calls it.
    pub fn of(
        evaluator: &Evaluator,
        frame: &Frame,
        condition: &Call,
        setting: &str,
        among: &BooleanBuffer,
    ) -> Result<Decision> {
        let workable = judgeable(frame, condition, among);
        let truth = Truth::of(evaluator, frame, condition)?;

        let mut broken = errors_among(
            &workable,
            truth.errors,
            &evaluator.program,
            frame,
            condition,
        )?;
        for reason in broken.values_mut() {
            *reason = format!("{setting}: {reason}");
        }
        let worked_out = without(&workable, &mask_of(frame.rows, broken.keys().copied()));
        let fails = without(&worked_out, &truth.holds);
        Ok(Decision {
            holds: &worked_out & &truth.holds,
            is_false: truth
                .is_known
                .map_or(fails.clone(), |is_known| &fails & &is_known),
            fails,
            broken,
        })
    }
}

/// Leaves out the rows in which a value failed its type: it is null for no fault of this rule's.
pub fn judgeable(frame: &Frame, condition: &Call, among: &BooleanBuffer) -> BooleanBuffer {
    match frame.invalid(&condition.inputs) {
        Some(invalid) => without(among, &invalid),
        None => among.clone(),
    }
}

pub fn errors_among(
    judged: &BooleanBuffer,
    errors: Failures,
    program: &Program,
    frame: &Frame,
    condition: &Call,
) -> Result<Reasons> {
    let mut reasons = Reasons::new();
    for (row, mut error) in errors {
        if judged.value(row) {
            if program.is_any_sensitive(&condition.inputs) {
                error = "it cannot be worked out".into();
            }
            let values = frame.describe(program, &condition.inputs, row)?;
            reasons.insert(row, format!("{error} ({values})"));
        }
    }
    Ok(reasons)
}

/// Each row's failures as one reason, for the rows `among` these.
pub fn reasons_among(failures: &Failures, among: &BooleanBuffer) -> Reasons {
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
