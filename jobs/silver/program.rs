//! What silver does to a row, with every name resolved. It is plain data, so it travels to executors.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::base::table_name::TableName;
use crate::base::values::{Typing, zone_name};
use crate::engine::Traits;
use crate::pipeline::rules::Action;

/// The position of a step, and so of the column that it makes.
pub type Slot = usize;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Program {
    #[serde(with = "zone_name")]
    pub zone: Tz,
    /// More spellings of null.
    pub nulls: Vec<String>,
    /// Each uses only the steps before it.
    pub steps: Vec<Step>,
    pub expressions: Vec<Expression>,
    /// The table's own columns.
    pub output: Vec<(String, Slot)>,
    /// The rules that judge single rows, in order. `valid_types` comes before them.
    pub rules: Vec<RowRule>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Step {
    /// The column that it makes, for messages.
    pub name: String,
    pub data_type: DataType,
    pub inputs: Vec<Slot>,
    pub operation: Operation,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Operation {
    /// The input table's column of this name.
    Read,
    /// Trims text and applies `nulls`.
    Clean,
    LoadedAt,
    /// The first input that is not null, typed.
    Convert {
        typing: Option<Typing>,
        default: Option<String>,
    },
    Expression(usize),
    /// The inputs are our side of the keys.
    Lookup {
        table: TableName,
        keys: Vec<String>,
        column: String,
    },
    /// The inputs are latitude and longitude.
    Locate {
        layer: String,
    },
    /// The value as a partition can hold it: blank text is null, and a time outside the calendar fails.
    Partition,
}

/// SQL over some named columns. Many tests may share one, each with its own slots.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Expression {
    pub sql: String,
    pub inputs: SchemaRef,
    pub traits: Traits,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Condition {
    pub expression: usize,
    pub inputs: Vec<Slot>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RowRule {
    pub name: String,
    /// Among all of the table's rules, from 1.
    pub position: usize,
    pub action: Action,
    pub null_passes: bool,
    pub filter: Option<Condition>,
    pub tests: Vec<RowTest>,
    pub queries: Vec<Query>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RowTest {
    pub condition: Condition,
    /// The column that the test is about, if it is about one.
    pub subject: Option<Slot>,
    pub complaint: String,
}

/// A check across rows. It runs before the main pass and marks the rows that fail.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Query {
    pub sql: String,
    pub reads: Vec<(String, Slot)>,
    pub compares_files: bool,
}

impl Program {
    /// Which steps it takes to make `wanted`.
    pub fn needed(&self, wanted: impl IntoIterator<Item = Slot>) -> Vec<bool> {
        let mut needed = vec![false; self.steps.len()];
        wanted.into_iter().for_each(|slot| needed[slot] = true);
        for (slot, step) in self.steps.iter().enumerate().rev() {
            if needed[slot] {
                step.inputs.iter().for_each(|input| needed[*input] = true);
            }
        }
        needed
    }

    /// The slots that decide whether a row gets past `valid_types` and the first `rules` rules.
    pub fn deciding(&self, rules: usize) -> Vec<Slot> {
        let can_fail = |step: &Step| {
            matches!(
                step.operation,
                Operation::Convert { .. } | Operation::Expression(_) | Operation::Partition
            )
        };
        let conditions = self.rules[..rules].iter().flat_map(RowRule::conditions);
        let typed = self
            .steps
            .iter()
            .enumerate()
            .filter(|(_, step)| can_fail(step))
            .map(|(slot, _)| slot);
        typed
            .chain(conditions.flat_map(|condition| condition.inputs.clone()))
            .collect()
    }

    /// The columns of `input` that the needed steps read, and the system columns named.
    pub fn reads(&self, input: &Schema, needed: &[bool], system: &[&str]) -> SchemaRef {
        let read = self
            .steps
            .iter()
            .zip(needed)
            .filter(|(step, needed)| **needed && matches!(step.operation, Operation::Read));
        let names: BTreeSet<&str> = read
            .map(|(step, _)| step.name.as_str())
            .chain(system.iter().copied())
            .collect();
        Arc::new(Schema::new(
            input
                .fields()
                .iter()
                .filter(|field| names.contains(field.name().as_str()))
                .cloned()
                .collect::<Vec<_>>(),
        ))
    }

    pub fn fields(&self, columns: &[(String, Slot)]) -> Vec<Field> {
        columns
            .iter()
            .map(|(name, slot)| Field::new(name, self.steps[*slot].data_type.clone(), true))
            .collect()
    }

    /// What its rows depend on beside the input.
    pub fn traits(&self) -> Traits {
        let mut traits = Traits::default();
        self.expressions
            .iter()
            .for_each(|expression| traits.add(expression.traits.clone()));
        for step in &self.steps {
            if let Operation::Locate { layer } = &step.operation {
                traits.add_layer(layer);
            }
        }
        traits
    }

    /// Whether chance has a part in which rows reach the rule at `index`, or in what its queries read of them.
    pub fn is_left_to_chance(&self, index: usize) -> bool {
        let rule = &self.rules[index];
        let compares_rows = rule.queries.iter().any(|query| query.compares_files);
        let earlier = self.rules[..index]
            .iter()
            .filter(|earlier| compares_rows && earlier.action != Action::Warn);
        let conditions: Vec<&Condition> = earlier
            .flat_map(RowRule::conditions)
            .chain(&rule.filter)
            .collect();

        let read = rule
            .queries
            .iter()
            .flat_map(|query| &query.reads)
            .map(|(_, slot)| *slot);
        let needed = self.needed(
            conditions
                .iter()
                .flat_map(|condition| condition.inputs.clone())
                .chain(read),
        );
        let computed = self
            .steps
            .iter()
            .zip(needed)
            .filter_map(|(step, is_needed)| match step.operation {
                Operation::Expression(expression) if is_needed => Some(expression),
                _ => None,
            });
        let mut expressions = conditions
            .iter()
            .map(|condition| condition.expression)
            .chain(computed);
        expressions.any(|expression| self.expressions[expression].traits.is_random)
    }

    /// The sets of the input's columns that some SQL puts in order as text, with no type given to any of them.
    pub fn untyped_orderings(&self) -> BTreeSet<Vec<&str>> {
        let in_steps = self.steps.iter().filter_map(|step| match step.operation {
            Operation::Expression(expression) => Some((expression, &step.inputs)),
            _ => None,
        });
        let in_rules = self.rules.iter().flat_map(RowRule::conditions);
        let uses =
            in_steps.chain(in_rules.map(|condition| (condition.expression, &condition.inputs)));

        let mut orderings = BTreeSet::new();
        for (expression, slots) in uses {
            let Expression { inputs, traits, .. } = &self.expressions[expression];
            let origin = |name: &String| self.untyped_origin(slots[inputs.index_of(name).ok()?]);
            orderings.extend(
                traits
                    .text_orderings
                    .iter()
                    .filter_map(|names| names.iter().map(origin).collect::<Option<Vec<_>>>()),
            );
        }
        orderings
    }

    /// The input's column that a slot holds, unless it has been given a type or worked on.
    fn untyped_origin(&self, slot: Slot) -> Option<&str> {
        let step = &self.steps[slot];
        match (&step.operation, &step.inputs[..]) {
            (Operation::Read, _) => Some(&step.name),
            (
                Operation::Clean | Operation::Partition | Operation::Convert { typing: None, .. },
                [first, ..],
            ) => self.untyped_origin(*first),
            _ => None,
        }
    }
}

impl RowRule {
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.tests
            .iter()
            .map(|test| &test.condition)
            .chain(&self.filter)
    }
}
