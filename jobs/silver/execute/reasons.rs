//! A verdict in words. Names and reasons are built only for the rows that fail.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayBuilder, ArrayRef, AsArray, BooleanArray, ListBuilder, StringBuilder,
    StringViewArray, StringViewBuilder, UInt32Array, new_null_array,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{filter, take};

use super::frame::VALUES_SHOWN;
use super::verdict::{Cause, Ruling, Verdict};
use crate::base::error::{Error, Result};
use crate::base::table_name::{rule_name_field, rule_names_type};
use crate::base::text::{HIDDEN, shown};
use crate::base::values::dictionary::{is_null_at, to_plain, value_type};
use crate::base::values::to_text;
use crate::pipeline::rules::Action;
use crate::silver::program::{CompiledTest, Slot};

/// A reason names this many of the columns that fail one rule.
const CAUSES_SHOWN: usize = 6;

fn rule_names_builder() -> ListBuilder<StringBuilder> {
    ListBuilder::new(StringBuilder::new()).with_field(rule_name_field())
}

impl Verdict<'_> {
    /// `_warnings` for some kept `rows`, after those that they bring along from another silver
    /// table. It is null where there are none.
    pub fn warnings(&self, rows: &BooleanBuffer, inherited: Option<&ArrayRef>) -> ArrayRef {
        let rulings = self.rulings.iter();
        let warned: Vec<&Ruling> = rulings
            .filter(|ruling| ruling.action == Action::Warn)
            .collect();
        let inherited = inherited.and_then(|lists| lists.as_list_opt::<i32>());
        let inherited = inherited.filter(|lists| lists.null_count() < lists.len());
        if warned.is_empty() && inherited.is_none() {
            return new_null_array(&rule_names_type(), rows.count_set_bits());
        }

        let mut lists = rule_names_builder();
        for row in rows.set_indices() {
            let mut has_any = false;
            if let Some(inherited) = inherited
                && inherited.is_valid(row)
            {
                let names = inherited.value(row);
                has_any = !names.is_empty();
                lists.values().extend(names.as_string::<i32>());
            }
            for ruling in &warned {
                if ruling.failing.value(row) {
                    has_any = true;
                    lists.values().append_value(ruling.name);
                }
            }
            lists.append(has_any);
        }
        Arc::new(lists.finish())
    }

    /// `_rule`, `_rules` and `_reason` for the rejected rows.
    pub fn explanations(&self) -> Result<[ArrayRef; 3]> {
        let rulings = self.rulings.iter();
        let mut explainers: Vec<_> = rulings.map(|ruling| Explainer::new(self, ruling)).collect();
        let mut first_rules = Vec::new();
        let mut all_rules = rule_names_builder();
        let mut reasons = RepeatedTexts::default();

        for row in self.rejected().set_indices() {
            let mut first_rule = None;
            for (explainer, index) in explainers.iter_mut().zip(0_u32..) {
                let ruling = explainer.ruling;
                if !ruling.failing.value(row) {
                    continue;
                }
                if first_rule.is_none() && ruling.action != Action::Warn {
                    first_rule = Some(index);
                    reasons.push(explainer.explain(row)?);
                }
                all_rules.values().append_value(ruling.name);
                explainer.position += 1;
            }
            all_rules.append(true);
            first_rules.push(first_rule.ok_or_else(|| Error::bug("a reject has no rule"))?);
        }

        let names =
            StringViewArray::from_iter_values(self.rulings.iter().map(|ruling| ruling.name));
        Ok([
            take(&names, &UInt32Array::from(first_rules), None)?,
            Arc::new(all_rules.finish()),
            reasons.finish()?,
        ])
    }
}

/// Rows that fail together often come together. Their one reason is then stored, and hashed by the
/// writer, once.
#[derive(Default)]
struct RepeatedTexts {
    texts: StringViewBuilder,
    last: String,
    positions: Vec<u32>,
}

impl RepeatedTexts {
    fn push(&mut self, text: &str) {
        if self.positions.is_empty() || self.last != text {
            self.texts.append_value(text);
            text.clone_into(&mut self.last);
        }
        self.positions.push(self.texts.len() as u32 - 1);
    }

    fn finish(mut self) -> Result<ArrayRef> {
        let positions = UInt32Array::from(self.positions);
        Ok(take(&self.texts.finish(), &positions, None)?)
    }
}

/// Gives one rule's reasons.
struct Explainer<'a> {
    verdict: &'a Verdict<'a>,
    ruling: &'a Ruling<'a>,
    /// Of the row at hand, among the rejected rows that fail this rule.
    position: usize,
    /// The values of those rows, for each slot that a reason has needed. Spelling them one by one
    /// is slow.
    texts: Vec<(Slot, StringViewArray)>,
    /// Used again for each row.
    reason: String,
}

impl<'a> Explainer<'a> {
    fn new(verdict: &'a Verdict, ruling: &'a Ruling) -> Self {
        Explainer {
            verdict,
            ruling,
            position: 0,
            texts: Vec::new(),
            reason: String::new(),
        }
    }

    fn explain(&mut self, row: usize) -> Result<&str> {
        self.reason.clear();
        let mut causes = self.ruling.causes.iter().filter(|cause| match cause {
            Cause::Test { failing, .. } => failing.value(row),
            Cause::Stated(reasons) => reasons.contains_key(&row),
        });

        for cause in causes.by_ref().take(CAUSES_SHOWN) {
            if !self.reason.is_empty() {
                self.reason.push_str("; ");
            }
            match cause {
                Cause::Stated(reasons) => self.reason.push_str(&reasons[&row]),
                Cause::Test { test, .. } => self.add_test(test, row)?,
            }
        }
        let more = causes.count();
        if more > 0 {
            write!(self.reason, "; and {more} more").map_err(Error::bug)?;
        }
        Ok(&self.reason)
    }

    /// Adds `fare -3 is not at least floor (floor = 0)`.
    fn add_test(&mut self, test: &CompiledTest, row: usize) -> Result<()> {
        let Verdict { program, frame, .. } = self.verdict;
        if let Some(subject) = test.subject {
            self.reason.extend([&program.steps[subject].name, " "]);
            if is_null_at(frame.held(subject)?, row) {
                self.reason.push_str("is null");
                return Ok(());
            }
            self.add_value(subject)?;
            self.reason.push(' ');
        }
        self.reason.push_str(&test.complaint);

        let inputs = test.condition.inputs.iter().copied();
        let others = inputs.filter(|slot| Some(*slot) != test.subject);
        let mut has_others = false;
        for slot in others.take(VALUES_SHOWN) {
            let opening = if has_others { ", " } else { " (" };
            self.reason
                .extend([opening, &program.steps[slot].name, " = "]);
            self.add_value(slot)?;
            has_others = true;
        }
        if has_others {
            self.reason.push(')');
        }
        Ok(())
    }

    fn add_value(&mut self, slot: Slot) -> Result<()> {
        let values = self.verdict.frame.held(slot)?;
        let index = match self.texts.iter().position(|(known, _)| *known == slot) {
            Some(index) => index,
            None => {
                let rows = BooleanArray::new(&self.ruling.failing & &self.verdict.rejected(), None);
                let failing = to_plain(&filter(values, &rows)?)?;
                self.texts.push((slot, to_text(&failing)?));
                self.texts.len() - 1
            }
        };

        let (_, texts) = &self.texts[index];
        if texts.is_null(self.position) {
            self.reason.push_str("null");
        } else if self.verdict.program.steps[slot].is_sensitive {
            self.reason.push_str(HIDDEN);
        } else if value_type(values).is_string() {
            self.reason.push_str(&shown(texts.value(self.position)));
        } else {
            self.reason.push_str(texts.value(self.position));
        }
        Ok(())
    }
}
