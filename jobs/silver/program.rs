//! What silver does to a row, with every name resolved. It is plain data, so it can travel.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewArray};
use arrow::datatypes::{DataType, Field, SchemaRef};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::merge::KeyedLayout;
use crate::base::error::{Error, Result};
use crate::base::table_name::TableName;
use crate::base::text::{HIDDEN, shown};
use crate::base::values::nested::{PathStep, ValuePath};
use crate::base::values::{ColumnType, Typing, conform, type_name, zone_name};
use crate::base::yaml::Placed;
use crate::engine::Traits;
use crate::pipeline::rules::{Action, Repeats};

/// The position of a step, and so of the column that it makes.
pub type Slot = usize;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Program {
    #[serde(with = "zone_name")]
    pub zone: Tz,
    /// More spellings of null.
    pub nulls: Vec<String>,
    /// Of the input's columns, after `explode` and `unpivot`.
    pub sensitive: BTreeSet<String>,
    /// Each uses only the steps before it.
    pub steps: Vec<Step>,
    pub expressions: Vec<Expression>,
    /// The table's own columns.
    pub output: Vec<NamedSlot>,
    /// The table's `where`.
    pub filter: Option<Call>,
    /// The rules that judge single rows, in order. `valid_types` comes before them.
    pub rules: Vec<RowRule>,
    /// For a keyed table, whose rows are changes.
    pub changes: Option<ChangeReading>,
}

/// What tells the kind of each change, and its place among the others.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChangeReading {
    pub key: Vec<Slot>,
    pub order_by: Vec<Slot>,
    pub delete_when: Option<Call>,
    /// The changes in which a null may mean "unchanged". `None` is all.
    pub partial_when: Option<Call>,
    pub carried: Vec<CarriedSlots>,
}

/// A column in which a null may mean "unchanged".
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CarriedSlots {
    pub output: Slot,
    /// Before its `default`.
    pub given: Slot,
}

impl ChangeReading {
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        let conditions = self.delete_when.iter().chain(&self.partial_when);
        let read = conditions.flat_map(|call| &call.inputs);
        let carried = self
            .carried
            .iter()
            .flat_map(|column| [column.output, column.given]);
        self.key
            .iter()
            .chain(&self.order_by)
            .chain(read)
            .copied()
            .chain(carried)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NamedSlot {
    pub name: String,
    pub slot: Slot,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Step {
    /// The column that it makes, for messages.
    pub name: String,
    pub data_type: DataType,
    pub inputs: Vec<Slot>,
    pub operation: Operation,
    /// The position of the rule that it is made for. It then fails that rule, not `valid_types`.
    pub for_rule: Option<usize>,
    /// Whether it is a sensitive column, or is made from one.
    pub is_sensitive: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Operation {
    /// The input table's column of this name.
    Read,
    /// Trims text and applies `nulls`.
    Clean,
    LoadedAt,
    /// What is at this path inside the input.
    Path(Vec<PathStep>),
    /// The first input that is not null, typed.
    Convert {
        typing: Option<Typing>,
        default: Option<String>,
    },
    /// A position in `Program::expressions`.
    Expression(usize),
    /// The inputs are our side of the keys, and then the moment of `as_of`.
    Lookup {
        table: TableName,
        keys: Vec<String>,
        column: String,
        /// The type in which that moment and the versions' bounds are compared.
        as_of: Option<ColumnType>,
    },
    /// The inputs are latitude and longitude, or northing and easting.
    Locate {
        region_set: String,
        /// `None` for WGS 84.
        crs: Option<String>,
    },
    /// The value as a partition can hold it: blank text is null, and a far-off time fails.
    Partition,
}

/// SQL over some named columns. Many tests may share one, each with its own slots.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Expression {
    pub sql: String,
    pub inputs: SchemaRef,
    pub traits: Traits,
}

/// One use of an expression.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Call {
    pub expression: usize,
    /// A slot for each of the expression's inputs.
    pub inputs: Vec<Slot>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RowRule {
    pub name: String,
    /// Among all of the table's rules, from 1.
    pub position: usize,
    pub action: Action,
    pub null_passes: bool,
    pub needs_every_column: bool,
    pub filter: Option<Call>,
    pub tests: Vec<CompiledTest>,
    pub queries: Vec<AcrossQuery>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CompiledTest {
    /// True for a good row.
    pub condition: Call,
    /// The column that the test is about, if it is about one.
    pub subject: Option<Slot>,
    pub complaint: String,
}

/// A check across rows. It runs before the main pass and marks the rows that fail.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AcrossQuery {
    pub sql: String,
    pub reads: Vec<NamedSlot>,
    /// Whether a row's verdict depends on the rest of its own table.
    pub compares_files: bool,
    pub repeats: Option<Repeats>,
}

/// A listed column that every source file is expected to have.
pub struct RequiredColumn {
    pub name: String,
    /// The input's columns that it may come from.
    pub origins: Vec<String>,
}

/// Paths of which some row must have one, which only the rows can tell.
pub struct RequiredPath {
    /// The listed column that they are for. The path of a rule or of `explode` has none.
    pub column: Option<String>,
    pub alternatives: Vec<PathUse>,
}

pub struct PathUse {
    pub written: Placed,
    pub path: ValuePath,
    /// Of its `Path` step.
    pub slot: Slot,
}

/// The shapes of the two tables that a program fills.
pub struct OutputSchemas {
    pub kept: SchemaRef,
    pub rejects: SchemaRef,
    /// Of the kept rows' columns.
    pub sensitive: BTreeSet<String>,
    pub partition_by: Vec<String>,
    pub keyed: Option<KeyedLayout>,
}

pub fn slots_of(columns: &[NamedSlot]) -> Vec<Slot> {
    columns.iter().map(|column| column.slot).collect()
}

impl Program {
    pub fn new(zone: Tz, nulls: Vec<String>, sensitive: BTreeSet<String>) -> Program {
        Program {
            zone,
            nulls,
            sensitive,
            steps: Vec::new(),
            expressions: Vec::new(),
            output: Vec::new(),
            filter: None,
            rules: Vec::new(),
            changes: None,
        }
    }

    /// For each step, whether it takes part in making `wanted`.
    pub fn needed(&self, wanted: impl IntoIterator<Item = Slot>) -> Vec<bool> {
        let mut needed = vec![false; self.steps.len()];
        for slot in wanted {
            needed[slot] = true;
        }
        for (slot, step) in self.steps.iter().enumerate().rev() {
            if needed[slot] {
                for input in &step.inputs {
                    needed[*input] = true;
                }
            }
        }
        needed
    }

    pub fn is_any_sensitive(&self, slots: &[Slot]) -> bool {
        slots.iter().any(|slot| self.steps[*slot].is_sensitive)
    }

    pub fn all_needed(&self) -> Vec<bool> {
        vec![true; self.steps.len()]
    }

    /// The slots that decide whether a row gets past `where`, `valid_types` and the first `rules`
    /// rules.
    pub fn deciding(&self, rules: usize) -> Vec<Slot> {
        let mut slots: Vec<Slot> = (0..self.steps.len()).collect();
        slots.retain(|slot| self.steps[*slot].can_fail());
        let conditions = self.rules[..rules].iter().flat_map(RowRule::conditions);
        for condition in conditions.chain(&self.filter) {
            slots.extend(&condition.inputs);
        }
        slots.extend(self.changes.iter().flat_map(ChangeReading::slots));
        slots
    }

    /// The input's columns that the needed steps read.
    pub fn reads(&self, needed: &[bool]) -> BTreeSet<&str> {
        let mut names = BTreeSet::new();
        for (step, is_needed) in self.steps.iter().zip(needed) {
            if *is_needed && matches!(step.operation, Operation::Read) {
                names.insert(step.name.as_str());
            }
        }
        names
    }

    pub fn fields(&self, columns: &[NamedSlot]) -> Vec<Field> {
        let mut fields = Vec::new();
        for column in columns {
            let data_type = self.steps[column.slot].data_type.clone();
            fields.push(Field::new(&column.name, data_type, true));
        }
        fields
    }

    pub fn looks_up(&self, name: &TableName) -> bool {
        let mut operations = self.steps.iter().map(|step| &step.operation);
        operations.any(|own| matches!(own, Operation::Lookup { table, .. } if table == name))
    }

    /// What its rows depend on beside the input.
    pub fn traits(&self) -> Traits {
        let mut traits = Traits::default();
        for expression in &self.expressions {
            traits.add(expression.traits.clone());
        }
        for step in &self.steps {
            if let Operation::Locate { region_set, .. } = &step.operation {
                traits.add_region_set(region_set);
            }
        }
        traits
    }

    /// Whether chance has a part in which rows reach a rule, or in what its queries read of them.
    pub fn is_left_to_chance(&self, rule_index: usize) -> bool {
        let rule = &self.rules[rule_index];
        let mut calls: Vec<Call> = rule.filter.iter().cloned().collect();
        if rule.queries.iter().any(|query| query.compares_files) {
            calls.extend(self.table_conditions());
            for earlier in &self.rules[..rule_index] {
                if earlier.action != Action::Warn {
                    calls.extend(earlier.conditions().cloned());
                }
            }
        }

        let mut slots: Vec<Slot> = calls.iter().flat_map(|call| call.inputs.clone()).collect();
        for query in &rule.queries {
            slots.extend(slots_of(&query.reads));
        }
        for (step, is_needed) in self.steps.iter().zip(self.needed(slots)) {
            if is_needed {
                calls.extend(step.call());
            }
        }
        calls
            .iter()
            .any(|call| self.expressions[call.expression].traits.is_random)
    }

    /// The sets of the input's columns that some SQL orders as text, with no type given to any.
    pub fn untyped_orderings(&self) -> BTreeSet<Vec<String>> {
        let in_steps = self.steps.iter().filter_map(Step::call);
        let in_rules = self.rules.iter().flat_map(RowRule::conditions).cloned();

        let mut orderings = BTreeSet::new();
        for call in in_steps.chain(in_rules).chain(self.table_conditions()) {
            let expression = &self.expressions[call.expression];
            let origin = |name: &String| {
                let position = expression.inputs.index_of(name).ok()?;
                self.untyped_origin(call.inputs[position]).map(String::from)
            };
            for names in &expression.traits.text_orderings {
                let origins: Option<Vec<String>> = names.iter().map(origin).collect();
                orderings.extend(origins);
            }
        }
        orderings
    }

    /// Those that belong to no rule.
    fn table_conditions(&self) -> impl Iterator<Item = Call> {
        let changes = self.changes.iter();
        let of_changes = changes.flat_map(|changes| [&changes.delete_when, &changes.partial_when]);
        of_changes.chain([&self.filter]).flatten().cloned()
    }

    /// The input's column that a slot holds, unless it has been given a type or worked on.
    fn untyped_origin(&self, slot: Slot) -> Option<&str> {
        let step = &self.steps[slot];
        match step.operation {
            Operation::Read => Some(&step.name),
            Operation::Clean | Operation::Partition | Operation::Convert { typing: None, .. } => {
                self.untyped_origin(*step.inputs.first()?)
            }
            _ => None,
        }
    }
}

impl Step {
    /// Whether it can reject a row under `valid_types`.
    fn can_fail(&self) -> bool {
        matches!(
            self.operation,
            Operation::Convert { .. }
                | Operation::Expression(_)
                | Operation::Partition
                | Operation::Path(_)
        )
    }

    /// Why a row fails it, in words that hold no value.
    pub fn discreet_failure(&self) -> String {
        let name = &self.name;
        match self.operation {
            Operation::Convert { .. } => {
                format!(
                    "{name} {HIDDEN} is not a valid {}",
                    type_name(&self.data_type)
                )
            }
            _ => format!("{name} cannot be worked out from {HIDDEN}"),
        }
    }

    fn call(&self) -> Option<Call> {
        let Operation::Expression(expression) = self.operation else {
            return None;
        };
        let inputs = self.inputs.clone();
        Some(Call { expression, inputs })
    }

    /// A `default`, as an array of one. It is read as the column's values are, or else plainly.
    pub fn default_value(&self, text: &str, zone: Tz) -> Result<ArrayRef> {
        let texts: ArrayRef = Arc::new(StringViewArray::from(vec![text]));
        if let Operation::Convert {
            typing: Some(typing),
            ..
        } = &self.operation
        {
            for typing in [typing, &Typing::plain(typing.target)] {
                if let Ok((value, failures)) = typing.apply(&texts, zone, None)
                    && failures.is_empty()
                {
                    return Ok(value);
                }
            }
        } else if let Ok(value) = conform(&texts, &self.data_type) {
            return Ok(value);
        }
        Err(Error::usage(format!(
            "the default {} is not a valid {}",
            shown(text),
            type_name(&self.data_type)
        )))
    }
}

impl RowRule {
    pub fn conditions(&self) -> impl Iterator<Item = &Call> {
        let tests = self.tests.iter().map(|test| &test.condition);
        tests.chain(&self.filter)
    }
}
