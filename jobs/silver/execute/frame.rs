//! The columns that a program's steps have made from one batch.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};

use arrow::array::{Array, ArrayRef, AsArray, BooleanBufferBuilder};
use arrow::buffer::BooleanBuffer;
use serde::{Deserialize, Serialize};

use super::memo::EntryMemo;
use crate::base::error::{Error, Result};
use crate::base::text::{HIDDEN, shown};
use crate::base::values::dictionary::to_plain;
use crate::base::values::{Failures, to_text};
use crate::silver::program::{Program, Slot, Step};

/// A reason quotes this many of the values that an expression read.
pub const VALUES_SHOWN: usize = 8;

pub struct Frame {
    pub rows: usize,
    /// By slot. A step that the pass does not need has none.
    columns: Vec<Option<FrameColumn>>,
    /// By slot, the rows that are null only because the value, or something that it is made from,
    /// could not be worked out.
    invalid: Vec<Option<BooleanBuffer>>,
    /// Each such failure, told once, at the step where it arose.
    pub failures: Failures,
    /// Those of the steps that are made for one rule, by its position.
    pub rule_failures: BTreeMap<usize, Failures>,
    pub landings: Vec<(Slot, Landings)>,
    pub sightings: Sightings,
    /// A digest of what the lookups gave.
    pub answers: u64,
    /// Of the `Path` steps that have any: the rows that are JSON numbers with a point.
    pub fractions: BTreeMap<Slot, Vec<usize>>,
    pub memo: EntryMemo,
}

#[derive(Clone)]
struct FrameColumn {
    /// It may be a dictionary.
    held: ArrayRef,
    /// Made when first asked for, which for most columns is never.
    plain: OnceCell<ArrayRef>,
}

/// A step's values, with the rows on which it failed. Those are null.
pub struct StepResult {
    pub values: ArrayRef,
    pub failures: Failures,
}

impl From<ArrayRef> for StepResult {
    fn from(values: ArrayRef) -> StepResult {
        StepResult {
            values,
            failures: Failures::new(),
        }
    }
}

/// How the points given to a `locate` column fared.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Landings {
    pub points: u64,
    pub located: u64,
    /// Counted only in batches where most land nowhere.
    pub located_if_swapped: u64,
}

/// What some rows showed of the `Path` steps.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sightings {
    /// Those that some row has.
    pub found: BTreeSet<Slot>,
    /// Those whose column was not all null.
    pub sought: BTreeSet<Slot>,
}

impl Sightings {
    pub fn add(&mut self, other: &Sightings) {
        self.found.extend(&other.found);
        self.sought.extend(&other.sought);
    }
}

impl Frame {
    pub fn new(rows: usize, steps: usize, memo: EntryMemo) -> Frame {
        Frame {
            rows,
            columns: vec![None; steps],
            invalid: vec![None; steps],
            failures: Failures::new(),
            rule_failures: BTreeMap::new(),
            landings: Vec::new(),
            sightings: Sightings::default(),
            answers: 0,
            fractions: BTreeMap::new(),
            memo,
        }
    }

    /// Stores what the step at `slot` made.
    pub fn set(&mut self, slot: Slot, step: &Step, result: StepResult) {
        let StepResult {
            values,
            mut failures,
        } = result;
        let inherited = self.invalid(&step.inputs);
        if let Some(inherited) = &inherited {
            failures.retain(|(row, _)| !inherited.value(*row));
        }
        if step.is_sensitive {
            for (_, failure) in &mut failures {
                *failure = step.discreet_failure();
            }
        }
        let failed_rows = failures.iter().map(|(row, _)| *row);
        let own = (!failures.is_empty()).then(|| mask_of(self.rows, failed_rows));

        self.invalid[slot] = union(own.into_iter().chain(inherited));
        self.columns[slot] = Some(FrameColumn {
            held: values,
            plain: OnceCell::new(),
        });
        match step.for_rule {
            Some(rule) => self
                .rule_failures
                .entry(rule)
                .or_default()
                .append(&mut failures),
            None => self.failures.append(&mut failures),
        }
    }

    /// Takes the digest of what the lookup at `slot` gave each row. They are added up, so the rows'
    /// split into batches does not matter.
    pub fn add_answers(&mut self, slot: Slot, digests: impl Iterator<Item = u64>) {
        let sum = digests.fold(0, u64::wrapping_add);
        // An odd factor loses no bits, and tells one lookup's answers from another's.
        let own = sum.wrapping_mul(2 * slot as u64 + 1);
        self.answers = self.answers.wrapping_add(own);
    }

    pub fn has(&self, slot: Slot) -> bool {
        self.columns[slot].is_some()
    }

    fn column(&self, slot: Slot) -> Result<&FrameColumn> {
        let column = self.columns[slot].as_ref();
        column.ok_or_else(|| Error::bug("a column was used before it was made"))
    }

    /// As its step made it, which may be as a dictionary.
    pub fn held(&self, slot: Slot) -> Result<&ArrayRef> {
        Ok(&self.column(slot)?.held)
    }

    pub fn value(&self, slot: Slot) -> Result<&ArrayRef> {
        let column = self.column(slot)?;
        if let Some(plain) = column.plain.get() {
            return Ok(plain);
        }
        let plain = to_plain(&column.held)?;
        Ok(column.plain.get_or_init(|| plain))
    }

    pub fn values(&self, slots: &[Slot]) -> Result<Vec<ArrayRef>> {
        slots
            .iter()
            .map(|slot| self.value(*slot).cloned())
            .collect()
    }

    /// The rows in which any of these could not be worked out. `None` when there are none.
    pub fn invalid(&self, slots: &[Slot]) -> Option<BooleanBuffer> {
        union(slots.iter().filter_map(|slot| self.invalid[*slot].clone()))
    }

    /// `a = 1, b = 'x'` for one row.
    pub fn describe(&self, program: &Program, slots: &[Slot], row: usize) -> Result<String> {
        let mut parts = Vec::new();
        for &slot in slots.iter().take(VALUES_SHOWN) {
            let values = self.value(slot)?;
            let value = if program.steps[slot].is_sensitive && values.is_valid(row) {
                HIDDEN.into()
            } else {
                shown_value(values, row)?
            };
            parts.push(format!("{} = {value}", program.steps[slot].name));
        }
        Ok(parts.join(", "))
    }
}

pub fn shown_value(values: &ArrayRef, row: usize) -> Result<String> {
    if values.is_null(row) {
        return Ok("null".into());
    }
    match values.as_string_view_opt() {
        Some(texts) => Ok(shown(texts.value(row))),
        None => Ok(to_text(&values.slice(row, 1))?.value(0).into()),
    }
}

pub fn mask_of(rows: usize, set: impl IntoIterator<Item = usize>) -> BooleanBuffer {
    let mut bits = BooleanBufferBuilder::new(rows);
    bits.append_n(rows, false);
    for row in set {
        bits.set_bit(row, true);
    }
    bits.finish()
}

/// `None` when there are no masks.
pub fn union(masks: impl Iterator<Item = BooleanBuffer>) -> Option<BooleanBuffer> {
    masks.reduce(|either, next| &either | &next)
}

pub fn without(rows: &BooleanBuffer, others: &BooleanBuffer) -> BooleanBuffer {
    rows & &!others
}

pub fn null_rows(values: &ArrayRef) -> BooleanBuffer {
    match values.logical_nulls() {
        Some(nulls) => !nulls.inner(),
        None => BooleanBuffer::new_unset(values.len()),
    }
}
