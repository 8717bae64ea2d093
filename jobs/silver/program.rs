//! What silver does to a row, with every name resolved. It is plain data, so it travels to executors,
//! and its fingerprint says when a table must be rebuilt.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::rules::{Action, Limit};
use crate::table_name::TableName;
use crate::values::{Typing, zone_name};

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
}

/// SQL over some named columns. Many tests may share one, each with its own slots.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Expression {
    pub sql: String,
    pub inputs: SchemaRef,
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
    pub max_rejected: Option<Limit>,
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
        let can_fail = |step: &Step| matches!(step.operation, Operation::Convert { .. } | Operation::Expression(_));
        let conditions = self.rules[..rules]
            .iter()
            .flat_map(|rule| rule.tests.iter().map(|test| &test.condition).chain(&rule.filter));
        let typed = self.steps.iter().enumerate().filter(|(_, step)| can_fail(step)).map(|(slot, _)| slot);
        typed.chain(conditions.flat_map(|condition| condition.inputs.clone())).collect()
    }

    /// The columns of `input` that the needed steps read, and the system columns named.
    pub fn reads(&self, input: &Schema, needed: &[bool], system: &[&str]) -> SchemaRef {
        let read = self
            .steps
            .iter()
            .zip(needed)
            .filter(|(step, needed)| **needed && matches!(step.operation, Operation::Read));
        let names: BTreeSet<&str> = read.map(|(step, _)| step.name.as_str()).chain(system.iter().copied()).collect();
        Arc::new(Schema::new(
            input.fields().iter().filter(|field| names.contains(field.name().as_str())).cloned().collect::<Vec<_>>(),
        ))
    }

    pub fn fields(&self, columns: &[(String, Slot)]) -> Vec<Field> {
        columns.iter().map(|(name, slot)| Field::new(name, self.steps[*slot].data_type.clone(), true)).collect()
    }

    /// The region layers that its steps name, and all of its SQL, which may name more.
    pub fn layers_and_sql(&self) -> (Vec<String>, String) {
        let layers = self.steps.iter().filter_map(|step| {
            if let Operation::Locate { layer } = &step.operation { Some(layer.clone()) } else { None }
        });
        (layers.collect(), self.expressions.iter().map(|expression| expression.sql.as_str()).collect())
    }
}
