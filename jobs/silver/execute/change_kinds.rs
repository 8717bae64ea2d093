//! Which rows of a batch of changes are deletes, and which nulls in the others mean "unchanged".

use std::collections::BTreeMap;

use arrow::buffer::BooleanBuffer;

use super::evaluator::Evaluator;
use super::frame::{Frame, null_rows, union, without};
use super::truth::{Decision, reasons_among};
use super::unparsed::Reasons;
use crate::base::error::Result;
use crate::silver::program::{ChangeReading, Slot};

/// In a table with no `merge`, there are none of either.
pub struct ChangeKinds {
    pub deletes: BooleanBuffer,
    /// The rows with a null that means "unchanged".
    pub patches: BooleanBuffer,
    /// By slot, those nulls, and the nulls that are made from them.
    unchanged: BTreeMap<Slot, BooleanBuffer>,
    /// The rows whose kind could not be worked out.
    pub broken: Reasons,
}

impl ChangeKinds {
    pub fn of(evaluator: &Evaluator, frame: &Frame, parsed: &BooleanBuffer) -> Result<ChangeKinds> {
        let mut kinds = ChangeKinds {
            deletes: BooleanBuffer::new_unset(frame.rows),
            patches: BooleanBuffer::new_unset(frame.rows),
            unchanged: BTreeMap::new(),
            broken: Reasons::new(),
        };
        let Some(changes) = &evaluator.program.changes else {
            return Ok(kinds);
        };

        if let Some(condition) = &changes.delete_when {
            let decision = Decision::of(evaluator, frame, condition, "delete_when", parsed)?;
            kinds.deletes = decision.holds;
            kinds.broken = decision.broken;
        }
        let mut partial = without(parsed, &kinds.deletes);
        if let Some(condition) = &changes.partial_when {
            let decision = Decision::of(
                evaluator,
                frame,
                condition,
                "null_means_unchanged",
                &partial,
            )?;
            partial = decision.holds;
            kinds.broken.extend(decision.broken);
        }

        for column in &changes.carried {
            let nulls = &null_rows(frame.value(column.given)?) & &partial;
            if nulls.count_set_bits() > 0 {
                kinds.patches = &kinds.patches | &nulls;
                kinds.unchanged.insert(column.output, nulls);
            }
        }
        kinds.pass_on_unchanged(evaluator, frame)?;
        Ok(kinds)
    }

    fn pass_on_unchanged(&mut self, evaluator: &Evaluator, frame: &Frame) -> Result<()> {
        for (slot, step) in evaluator.program.steps.iter().enumerate() {
            if let Some(inherited) = self.unchanged(&step.inputs)
                && frame.has(slot)
            {
                let nulls = &inherited & &null_rows(frame.value(slot)?);
                self.unchanged.entry(slot).or_insert(nulls);
            }
        }
        Ok(())
    }

    /// The rows in which any of these is unchanged. `None` when there are none.
    pub fn unchanged(&self, slots: &[Slot]) -> Option<BooleanBuffer> {
        union(
            slots
                .iter()
                .filter_map(|slot| self.unchanged.get(slot).cloned()),
        )
    }

    /// Those of `rows` that give a value to each of these.
    pub fn giving(&self, slots: &[Slot], rows: &BooleanBuffer) -> BooleanBuffer {
        match self.unchanged(slots) {
            Some(unchanged) => without(rows, &unchanged),
            None => rows.clone(),
        }
    }

    /// Why some rows `among` these fail `valid_key`. In any but a delete, a value that cannot be
    /// read has failed `valid_types` instead.
    pub fn unplaced(
        &self,
        evaluator: &Evaluator,
        changes: &ChangeReading,
        frame: &Frame,
        among: &BooleanBuffer,
    ) -> Result<Reasons> {
        let mut reasons = Reasons::new();
        let placing = [&changes.key[..], &changes.order_by[..]].concat();
        let mut readable = among.clone();
        if let Some(invalid) = frame.invalid(&placing) {
            reasons = reasons_among(&frame.failures, &(&(&invalid & among) & &self.deletes));
            readable = without(among, &invalid);
        }

        for &slot in changes.key.iter().chain(changes.order_by.first()) {
            let name = &evaluator.program.steps[slot].name;
            for row in (&null_rows(frame.value(slot)?) & &readable).set_indices() {
                reasons
                    .entry(row)
                    .or_insert_with(|| format!("{name} is null"));
            }
        }
        Ok(reasons)
    }
}
