//! The stored values that are to blame for a reject, which are those that a fix can change.

use std::collections::HashMap;

use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use indexmap::IndexSet;

use super::inspection::{Inspected, item_at};
use super::unparsed::LIST_FAULT;
use super::verdict::{Cause, Verdict};
use crate::base::error::Result;
use crate::base::table_name::{RAW, RESCUED, SOURCE_ROW, is_system_column};
use crate::base::values::dictionary::is_null_at;
use crate::base::values::nested::{PathStep, ValuePath};
use crate::base::values::text_at;
use crate::lake::column_named;
use crate::pipeline::rules::{Action, VALID_KEY, VALID_TYPES};
use crate::silver::fixes::{raw_at, value_at};
use crate::silver::program::{Operation, Slot, slots_of};

pub struct Offence {
    pub row: i64,
    /// The `_source_item` of the stored row.
    pub item: Option<String>,
    pub column: String,
    pub was: Option<String>,
    pub is_sensitive: bool,
    pub rule: String,
    pub reason: String,
}

/// What the table of rejects says of a row.
pub struct Rejection {
    pub rules: Vec<String>,
    pub reason: String,
}

/// By row and item.
pub type Rejections = HashMap<(i64, Option<String>), Rejection>;

impl Inspected<'_> {
    pub fn offences(&self, rejections: &Rejections) -> Result<Vec<Offence>> {
        let mut stored_rows: HashMap<i64, Vec<usize>> = HashMap::new();
        let numbers = column_named(self.stored, SOURCE_ROW)?.as_primitive::<Int64Type>();
        for (position, number) in numbers.values().iter().enumerate() {
            stored_rows.entry(*number).or_default().push(position);
        }

        let mut offences = Vec::new();
        let numbers = column_named(self.batch, SOURCE_ROW)?.as_primitive::<Int64Type>();
        for (row, &number) in numbers.values().iter().enumerate() {
            let item = item_at(self.batch, row)?;
            let Some(rejection) = rejections.get(&(number, item.clone())) else {
                continue;
            };
            let places = places_of(item);
            for &stored_row in stored_rows.get(&number).into_iter().flatten() {
                let stored_item = item_at(self.stored, stored_row)?;
                let Some(own_places) = places.strip_prefix(&places_of(stored_item.clone())[..])
                else {
                    continue;
                };
                let suspect = Suspect {
                    rows: self,
                    row,
                    stored_row,
                    place: own_places.first().copied(),
                };
                for rule in &rejection.rules {
                    for (path, was) in suspect.blamed_by(rule)? {
                        let column = if path.column == RAW {
                            RESCUED
                        } else {
                            &path.column
                        };
                        offences.push(Offence {
                            row: number,
                            item: stored_item.clone(),
                            column: path.to_string(),
                            was,
                            is_sensitive: self.verdict.program.sensitive.contains(column),
                            rule: rule.clone(),
                            reason: rejection.reason.clone(),
                        });
                    }
                }
            }
        }
        Ok(offences)
    }
}

fn places_of(item: Option<String>) -> Vec<usize> {
    item.and_then(|json| serde_json::from_str(&json).ok())
        .unwrap_or_default()
}

/// One rejected row, and the stored row that it came from.
struct Suspect<'a> {
    rows: &'a Inspected<'a>,
    row: usize,
    stored_row: usize,
    /// In the list that this table explodes, from 1.
    place: Option<usize>,
}

impl Suspect<'_> {
    /// Each with its stored value.
    fn blamed_by(&self, rule: &str) -> Result<Vec<(ValuePath, Option<String>)>> {
        let Inspected {
            stored,
            batch,
            evaluator,
            ..
        } = self.rows;
        if let Some(raw) = raw_at(batch, self.row)? {
            return Ok(vec![(ValuePath::whole(RAW), Some(raw))]);
        }

        let mut paths = IndexSet::new();
        let has_list_fault = batch
            .column_by_name(LIST_FAULT)
            .is_some_and(|faults| faults.is_valid(self.row));
        match &evaluator.reader.reshape.explode {
            Some(list) if has_list_fault => {
                let is_reached = value_at(stored, self.stored_row, &list.path)?.is_some();
                paths.insert(if is_reached {
                    list.path.clone()
                } else {
                    ValuePath::whole(&list.path.column)
                });
            }
            _ => {
                for slot in self.failing_slots(rule)? {
                    for origin in self.origins(slot)? {
                        paths.insert(self.in_stored_row(origin)?);
                    }
                }
            }
        }

        let mut blamed = Vec::new();
        for path in paths.iter().filter(|path| !is_system_column(&path.column)) {
            let was = value_at(stored, self.stored_row, path)?;
            blamed.push((path.clone(), was));
        }
        Ok(blamed)
    }

    fn failing_slots(&self, name: &str) -> Result<Vec<Slot>> {
        let Verdict {
            program,
            frame,
            rulings,
            ..
        } = self.rows.verdict;
        let is_invalid = |slots: &[Slot]| {
            frame
                .invalid(slots)
                .is_some_and(|rows| rows.value(self.row))
        };
        let mut slots = Vec::new();
        if name == VALID_TYPES {
            let steps = program.steps.iter().enumerate();
            let failing = steps.filter(|(slot, step)| {
                step.for_rule.is_none() && is_invalid(&[*slot]) && !is_invalid(&step.inputs)
            });
            slots.extend(failing.map(|(slot, _)| slot));
            if slots.is_empty() {
                slots.extend(program.filter.iter().flat_map(|filter| &filter.inputs));
            }
        } else if let Some(changes) = program.changes.as_ref().filter(|_| name == VALID_KEY) {
            for &slot in changes.key.iter().chain(changes.order_by.first()) {
                slots.extend(is_null_at(frame.held(slot)?, self.row).then_some(slot));
            }
        } else if let Some(rule) = program
            .rules
            .iter()
            .find(|rule| rule.name == name && rule.action != Action::Warn)
        {
            let own = rulings.iter().filter(|ruling| ruling.name == name);
            for cause in own.flat_map(|ruling| &ruling.causes) {
                if let Cause::Test { test, failing } = cause
                    && failing.value(self.row)
                {
                    slots.extend(&test.condition.inputs);
                }
            }
            // A check across rows has failed it, or a test has broken on it.
            if slots.is_empty() {
                slots.extend(rule.queries.iter().flat_map(|query| slots_of(&query.reads)));
                slots.extend(rule.tests.iter().flat_map(|test| &test.condition.inputs));
            }
        }
        Ok(slots)
    }

    /// The input's values that a slot is made from, as the program sees them.
    fn origins(&self, slot: Slot) -> Result<Vec<ValuePath>> {
        let Verdict { program, frame, .. } = self.rows.verdict;
        let step = &program.steps[slot];
        let mut inputs = step.inputs.clone();
        if let Operation::Convert { .. } = step.operation {
            let has_value = |input: &Slot| {
                frame
                    .held(*input)
                    .is_ok_and(|values| !is_null_at(values, self.row))
            };
            inputs = Vec::from_iter(
                inputs
                    .iter()
                    .copied()
                    .find(has_value)
                    .or(inputs.first().copied()),
            );
        }

        let mut origins = Vec::new();
        for input in inputs {
            origins.extend(self.origins(input)?);
        }
        match &step.operation {
            Operation::Read => origins.push(ValuePath::whole(&step.name)),
            // Text that is not JSON must be replaced whole.
            Operation::Path(steps)
                if frame
                    .invalid(&[slot])
                    .is_none_or(|rows| !rows.value(self.row)) =>
            {
                let reads_input = matches!(
                    program.steps[step.inputs[0]].operation,
                    Operation::Read | Operation::Clean | Operation::Path(_)
                );
                for origin in origins.iter_mut().filter(|_| reads_input) {
                    origin.steps.extend(steps.iter().cloned());
                }
            }
            _ => {}
        }
        Ok(origins)
    }

    /// Undoes `unpivot` and `explode`.
    fn in_stored_row(&self, mut path: ValuePath) -> Result<ValuePath> {
        let Inspected {
            stored,
            batch,
            evaluator,
            ..
        } = self.rows;
        let reshape = &evaluator.reader.reshape;
        if let Some(unpivot) = &reshape.unpivot
            && [&unpivot.name, &unpivot.value].contains(&&path.column)
        {
            let name = text_at(column_named(batch, &unpivot.name)?, self.row)?;
            path.column = name.unwrap_or_else(|| unpivot.columns[0].clone());
        }
        let (Some(list), Some(place)) = (&reshape.explode, self.place) else {
            return Ok(path);
        };
        let inside = path.steps.strip_prefix(&list.path.steps[..]);
        let Some(inside) = inside.filter(|_| path.column == list.path.column) else {
            return Ok(path);
        };

        let items = value_at(stored, self.stored_row, &list.path)?.unwrap_or_default();
        let (mut item, inside) = if items.trim_start().starts_with('[') {
            (list.path.then(PathStep::Index(place - 1)), inside)
        } else if list.objects_are_maps && inside.first() == Some(&PathStep::Key("value".into())) {
            let key = value_at(
                batch,
                self.row,
                &list.path.then(PathStep::Key("key".into())),
            )?;
            (
                list.path.then(PathStep::Key(key.unwrap_or_default())),
                &inside[1..],
            )
        } else if list.objects_are_maps {
            (list.path.clone(), &[][..])
        } else {
            (list.path.clone(), inside)
        };
        item.steps.extend(inside.iter().cloned());
        Ok(item)
    }
}
