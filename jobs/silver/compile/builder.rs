//! A program under construction: its steps, the names in scope, and its SQL.
//!
//! A column with a mistake gets the type `Null`, so that what depends on it raises no more.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use chrono_tz::Tz;

use crate::base::error::Result;
use crate::base::identity::RowIdentity;
use crate::base::table_name::is_system_column;
use crate::base::values::{ColumnType, TEXT, in_zone, storable};
use crate::base::yaml::{Place, Problems};
use crate::engine::{Formulas, names_in};
use crate::pipeline::rules::{LOADED_AT, VALUE};
use crate::pipeline::{Silver, TableSpec};
use crate::run::{Run, Shapes};
use crate::silver::program::{
    Call, Expression, Operation, Program, RequiredColumn, RequiredPath, Slot, Step,
};
use crate::silver::reshape::Reshape;

pub struct ProgramBuilder<'a> {
    pub silver: &'a Silver,
    pub program: Program,
    /// The input table, as SQL sees it.
    pub input: SchemaRef,
    /// The input's columns that a listed column has taken, by name or by `from`.
    pub taken: HashSet<String>,
    pub required: Vec<RequiredColumn>,
    pub required_paths: Vec<RequiredPath>,
    /// The paths that the rule at hand takes for columns, by the names that it gives them.
    pub rule_paths: HashMap<String, Slot>,
    /// By name, the values before their `default` of the columns in which a null may mean
    /// "unchanged".
    pub before_default: HashMap<String, Slot>,
    pub identity: RowIdentity,
    pub shapes: &'a Shapes,
    pub problems: &'a Problems,
    formulas: Formulas,
    /// The slots of the input's columns, made when first used.
    input_slots: HashMap<String, Slot>,
    /// By SQL text and the type of `_value`, so that a rule on a thousand columns is planned once
    /// for each type. `None` stands for SQL with a mistake.
    compiled: HashMap<(String, Option<DataType>), Option<TypedExpression>>,
}

/// Some SQL in the spec.
pub struct SqlUse<'a> {
    pub sql: &'a str,
    pub place: &'a Place,
    pub scope: &'a Schema,
    /// What `_value` stands for.
    pub subject: Option<Slot>,
    pub is_condition: bool,
}

#[derive(Clone)]
struct TypedExpression {
    position: usize,
    data_type: DataType,
}

impl<'a> ProgramBuilder<'a> {
    pub fn new(
        run: &Run,
        spec: &TableSpec,
        silver: &'a Silver,
        reshape: &Reshape,
        shapes: &'a Shapes,
        problems: &'a Problems,
    ) -> Result<ProgramBuilder<'a>> {
        let zone = run.pipeline.zone;
        let input = &reshape.schema;
        Ok(ProgramBuilder {
            silver,
            program: Program::new(zone, silver.nulls.clone(), reshape.sensitive.clone()),
            input: in_zone(input, zone),
            taken: HashSet::new(),
            required: Vec::new(),
            required_paths: Vec::new(),
            rule_paths: HashMap::new(),
            before_default: HashMap::new(),
            identity: spec.row_identity(input),
            shapes,
            problems,
            formulas: Formulas::new(zone, &run.placeholder_region_sets()?, run.started_at)?,
            input_slots: HashMap::new(),
            compiled: HashMap::new(),
        })
    }

    pub fn add_step(
        &mut self,
        name: &str,
        data_type: DataType,
        inputs: Vec<Slot>,
        operation: Operation,
    ) -> Slot {
        let is_marked = match &operation {
            Operation::Read => self.program.sensitive.contains(name),
            Operation::Lookup { table, column, .. } => {
                let shape = self.shapes.shape(table);
                shape.is_some_and(|shape| shape.sensitive.contains(column))
            }
            _ => false,
        };
        self.program.steps.push(Step {
            is_sensitive: is_marked || self.program.is_any_sensitive(&inputs),
            name: name.into(),
            data_type,
            inputs,
            operation,
            for_rule: None,
        });
        self.program.steps.len() - 1
    }

    pub fn data_type(&self, slot: Slot) -> &DataType {
        &self.program.steps[slot].data_type
    }

    /// The table's columns so far, then the input's that they do not hide.
    pub fn scope(&self) -> Schema {
        let output = &self.program.output;
        let own: HashSet<&String> = output.iter().map(|column| &column.name).collect();

        let mut fields = self.program.fields(output);
        for field in self.input.fields() {
            if !own.contains(field.name()) {
                fields.push(Field::clone(field));
            }
        }
        fields.push(self.loaded_at());
        Schema::new(fields)
    }

    /// Must follow a change to the table's columns, after which the same SQL may mean others.
    pub fn scope_has_changed(&mut self) {
        self.compiled.clear();
    }

    fn loaded_at(&self) -> Field {
        let data_type = ColumnType::Timestamp.data_type(self.program.zone);
        Field::new(LOADED_AT, data_type, true)
    }

    pub fn output_slot(&self, name: &str) -> Option<Slot> {
        let mut columns = self.program.output.iter();
        Some(columns.find(|column| column.name == name)?.slot)
    }

    /// The slot of a name that is known to be in scope.
    pub fn slot(&mut self, name: &str) -> Slot {
        if let Some(slot) = self
            .rule_paths
            .get(name)
            .copied()
            .or(self.output_slot(name))
        {
            return slot;
        }
        let field = match self.input.field_with_name(name) {
            Ok(field) => field.clone(),
            Err(_) => self.loaded_at(),
        };
        self.input_slot(&field)
    }

    /// The slot of an input column, read and, if need be, cleaned.
    pub fn input_slot(&mut self, field: &Field) -> Slot {
        let name = field.name();
        if let Some(slot) = self.input_slots.get(name) {
            return *slot;
        }

        let data_type = field.data_type();
        let operation = if name == LOADED_AT {
            Operation::LoadedAt
        } else {
            Operation::Read
        };
        let mut slot = self.add_step(name, data_type.clone(), Vec::new(), operation);

        // Text from another silver table has been trimmed there.
        let is_raw_text = !self.silver.from.is_silver() && data_type.is_string();
        if !is_system_column(name) && (is_raw_text || !self.silver.nulls.is_empty()) {
            slot = self.add_step(name, data_type.clone(), vec![slot], Operation::Clean);
        }
        self.input_slots.insert(name.clone(), slot);
        slot
    }

    /// Gives the call and the type of its result, or notes the SQL's mistakes.
    pub fn call(&mut self, sql: &SqlUse) -> Option<(Call, DataType)> {
        let subject_type = sql.subject.map(|slot| self.data_type(slot).clone());
        let key = (sql.sql.to_string(), subject_type.clone());
        if !self.compiled.contains_key(&key) {
            let compiled = self.add_expression(sql, subject_type);
            self.compiled.insert(key.clone(), compiled);
        }
        let compiled = self.compiled[&key].clone()?;

        let names = self.program.expressions[compiled.position].inputs.clone();
        let mut inputs = Vec::new();
        for field in names.fields() {
            inputs.push(match sql.subject {
                Some(subject) if field.name() == VALUE => subject,
                _ => self.slot(field.name()),
            });
        }
        let call = Call {
            expression: compiled.position,
            inputs,
        };
        Some((call, compiled.data_type))
    }

    fn add_expression(
        &mut self,
        sql: &SqlUse,
        subject_type: Option<DataType>,
    ) -> Option<TypedExpression> {
        let mut fields = sql.scope.fields().to_vec();
        if let Some(data_type) = subject_type {
            fields.push(Arc::new(Field::new(VALUE, data_type, true)));
        }
        let schema = Schema::new(fields);
        let is_settled = are_types_known(sql.sql, &schema);

        let compiled = if sql.is_condition {
            self.formulas.compile_condition(sql.sql, &schema)
        } else {
            self.formulas.compile(sql.sql, &schema)
        };
        let formula = match compiled {
            Ok(formula) => formula,
            Err(mistakes) => {
                mistakes.note(sql.place, self.problems, is_settled);
                return None;
            }
        };

        let data_type = match formula.data_type {
            // What is made from a column of unknown type is of unknown type too.
            _ if !is_settled => DataType::Null,
            DataType::Null => TEXT,
            known => known,
        };
        self.program.expressions.push(Expression {
            sql: sql.sql.into(),
            inputs: formula.inputs,
            traits: formula.traits,
        });
        Some(TypedExpression {
            position: self.program.expressions.len() - 1,
            data_type,
        })
    }
}

/// Whether every column that the SQL names has its type.
fn are_types_known(sql: &str, schema: &Schema) -> bool {
    let named = names_in(sql);
    let mut fields = schema.fields().iter();
    !fields.any(|field| field.data_type().is_null() && named.contains(field.name()))
}

/// In memory, text is always `Utf8View` and instants are in the pipeline's zone.
pub fn working_type(data_type: &DataType, zone: Tz) -> DataType {
    let stored = Schema::new(vec![Field::new("", storable(data_type), true)]);
    in_zone(&stored, zone).field(0).data_type().clone()
}
