//! A verdict in words. Names and reasons are built only for the rows that fail.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, ListBuilder, StringBuilder, StringViewArray,
    StringViewBuilder, UInt32Array, new_null_array,
};
use arrow::compute::{filter, take};
use arrow::datatypes::{DataType, Field};

use super::evaluator::VALUES_SHOWN;
use super::program::{RowTest, Slot};
use super::verdict::{Cause, Ruling, Verdict};
use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::base::values::to_text;
use crate::pipeline::rules::Action;

/// A reason names this many of the columns that fail one rule.
const CAUSES_SHOWN: usize = 6;

pub fn names_type() -> DataType {
    DataType::List(Arc::new(Field::new("element", DataType::Utf8, true)))
}

fn names_builder() -> ListBuilder<StringBuilder> {
    ListBuilder::new(StringBuilder::new()).with_field(Field::new("element", DataType::Utf8, true))
}

impl Verdict<'_> {
    /// `_warnings` for the kept rows, after those that they bring along. It is null where there are none.
    pub fn warnings(&self, inherited: Option<&ArrayRef>) -> ArrayRef {
        let warned: Vec<&Ruling> = self
            .rulings
            .iter()
            .filter(|ruling| ruling.action == Action::Warn)
            .collect();
        let inherited = inherited
            .and_then(|lists| lists.as_list_opt::<i32>())
            .filter(|lists| lists.null_count() < lists.len());
        if warned.is_empty() && inherited.is_none() {
            return new_null_array(&names_type(), self.kept.count_set_bits());
        }
        let mut lists = names_builder();
        for row in self.kept.set_indices() {
            let before = lists.values_ref().offsets_slice().len();
            if let Some(earlier) = inherited.filter(|earlier| earlier.is_valid(row)) {
                lists.values().extend(earlier.value(row).as_string::<i32>());
            }
            lists.values().extend(
                warned
                    .iter()
                    .filter(|ruling| ruling.failing.value(row))
                    .map(|ruling| Some(ruling.name)),
            );
            lists.append(lists.values_ref().offsets_slice().len() > before);
        }
        Arc::new(lists.finish())
    }

    /// `_rule`, `_rules` and `_reason` for the rejected rows.
    pub fn explanations(&self) -> Result<[ArrayRef; 3]> {
        let names =
            StringViewArray::from_iter_values(self.rulings.iter().map(|ruling| ruling.name));
        let (mut first, mut all, mut reasons) =
            (Vec::new(), names_builder(), StringViewBuilder::new());
        let mut explainers: Vec<Explainer> = self
            .rulings
            .iter()
            .map(|ruling| Explainer::new(self, ruling))
            .collect();
        for row in (!&self.kept).set_indices() {
            let failed = || {
                self.rulings
                    .iter()
                    .zip(0_u32..)
                    .filter(|(ruling, _)| ruling.failing.value(row))
            };
            let (_, index) = failed()
                .find(|(ruling, _)| ruling.action != Action::Warn)
                .ok_or_else(|| Error::bug("a reject has no rule"))?;
            first.push(index);
            all.append_value(failed().map(|(ruling, _)| Some(ruling.name)));
            reasons.append_value(explainers[index as usize].explain(row)?);
            failed().for_each(|(_, index)| explainers[index as usize].position += 1);
        }
        Ok([
            take(&names, &UInt32Array::from(first), None)?,
            Arc::new(all.finish()),
            Arc::new(reasons.finish()),
        ])
    }
}

/// Gives one rule's reasons.
struct Explainer<'a> {
    verdict: &'a Verdict<'a>,
    ruling: &'a Ruling<'a>,
    /// Of the row at hand, among the rejected rows that fail this rule.
    position: usize,
    /// The values of those rows, for each slot that a reason has needed. Spelling them one by one is slow.
    texts: Vec<(Slot, StringViewArray)>,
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
            Cause::Said(rows) => rows.contains_key(&row),
        });
        for cause in causes.by_ref().take(CAUSES_SHOWN) {
            self.reason
                .push_str(if self.reason.is_empty() { "" } else { "; " });
            match cause {
                Cause::Said(rows) => self.reason.extend(rows.get(&row).map(String::as_str)),
                Cause::Test { test, .. } => self.add_test(test, row)?,
            }
        }
        if let more @ 1.. = causes.count() {
            write!(self.reason, "; and {more} more").map_err(Error::bug)?;
        }
        Ok(&self.reason)
    }

    fn add_test(&mut self, test: &RowTest, row: usize) -> Result<()> {
        let Verdict { program, frame, .. } = self.verdict;
        if let Some(subject) = test.subject {
            self.reason.extend([&program.steps[subject].name, " "]);
            if frame.value(subject)?.is_null(row) {
                self.reason.push_str("is null");
                return Ok(());
            }
            self.add_value(subject)?;
            self.reason.push(' ');
        }
        self.reason.push_str(&test.complaint);
        let (mut opening, mut closing) = (" (", "");
        for slot in test
            .condition
            .inputs
            .iter()
            .filter(|slot| Some(**slot) != test.subject)
            .take(VALUES_SHOWN)
        {
            self.reason
                .extend([opening, &program.steps[*slot].name, " = "]);
            self.add_value(*slot)?;
            (opening, closing) = (", ", ")");
        }
        self.reason.push_str(closing);
        Ok(())
    }

    fn add_value(&mut self, slot: Slot) -> Result<()> {
        let values = self.verdict.frame.value(slot)?;
        let index = self
            .texts
            .iter()
            .position(|(known, _)| *known == slot)
            .unwrap_or(self.texts.len());
        if index == self.texts.len() {
            let rows = BooleanArray::new(&self.ruling.failing & &!&self.verdict.kept, None);
            self.texts.push((slot, to_text(&filter(values, &rows)?)?));
        }
        match &self.texts[index].1 {
            texts if texts.is_null(self.position) => self.reason.push_str("null"),
            texts if values.data_type().is_string() => {
                self.reason.push_str(&shown(texts.value(self.position)))
            }
            texts => self.reason.push_str(texts.value(self.position)),
        }
        Ok(())
    }
}
