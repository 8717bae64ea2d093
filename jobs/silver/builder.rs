//! Resolves a silver table's columns and rules into a program, noting every mistake on the way.
//!
//! A column with a mistake gets the type `Null`, so that what depends on it raises no more.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::program::{
    Condition, Expression, Operation, Program, Query, RowRule, RowTest, Slot, Step,
};
use crate::base::error::Result;
use crate::base::table_name::{Layer, SOURCE_FILE, SOURCE_ROW, TableName, is_system_column};
use crate::base::text::normalise;
use crate::base::values::{ColumnType, TEXT, Typing, in_zone, storable, widen};
use crate::base::yaml::{Place, Placed, Problems};
use crate::engine::{Formulas, names_in};
use crate::pipeline::rules::{Bound, Context, LOADED_AT, RuleSet, Test, VALUE, find_column};
use crate::pipeline::{Column, Origin, Silver};
use crate::run::{Run, Shapes};

pub struct Builder<'a> {
    pub silver: &'a Silver,
    pub program: Program,
    /// The input table, as SQL sees it.
    pub input: SchemaRef,
    /// Each listed column that is not optional, with the input's columns that it may come from.
    pub required: Vec<(String, Vec<String>)>,
    shapes: &'a Shapes,
    problems: &'a Problems,
    formulas: Formulas,
    /// The slots of the input's columns, made when first used.
    input_slots: HashMap<String, Slot>,
    /// Input columns that an entry has taken, by name or by `from`.
    taken: HashSet<String>,
    /// Each compiled SQL text, by the type of `_value`.
    compiled: HashMap<(String, Option<DataType>), Option<Compiled>>,
}

/// An expression's position in the program, and the type of its result.
type Compiled = (usize, DataType);

/// In memory, text is always `Utf8View` and instants are in the pipeline's zone.
fn working_type(data_type: &DataType, zone: chrono_tz::Tz) -> DataType {
    in_zone(
        &Schema::new(vec![Field::new("", storable(data_type), true)]),
        zone,
    )
    .field(0)
    .data_type()
    .clone()
}

impl<'a> Builder<'a> {
    /// Resolves the listed columns.
    pub fn new(
        run: &Run,
        silver: &'a Silver,
        input: &Schema,
        shapes: &'a Shapes,
        problems: &'a Problems,
    ) -> Result<Builder<'a>> {
        let zone = run.pipeline.zone;
        let mut builder = Builder {
            silver,
            program: Program {
                zone,
                nulls: silver.nulls.clone(),
                steps: Vec::new(),
                expressions: Vec::new(),
                output: Vec::new(),
                rules: Vec::new(),
            },
            input: in_zone(input, zone),
            required: Vec::new(),
            shapes,
            problems,
            formulas: Formulas::new(zone, &run.placeholder_region_sets()?, run.started_at)?,
            input_slots: HashMap::new(),
            taken: HashSet::new(),
            compiled: HashMap::new(),
        };
        for column in &silver.columns {
            let slot = builder
                .column(column)
                .unwrap_or_else(|| builder.unknown(&column.name));
            builder.taken.insert(column.name.clone());
            builder.program.output.push((column.name.clone(), slot));
            builder.compiled.clear();
        }
        Ok(builder)
    }

    /// The input's columns that no entry has taken.
    pub fn others(&self) -> Vec<Field> {
        let unlisted =
            self.input.fields().iter().filter(|field| {
                !is_system_column(field.name()) && !self.taken.contains(field.name())
            });
        unlisted.map(|field| field.as_ref().clone()).collect()
    }

    /// Adds unlisted columns, typed where a target is given. `None` for `targets` means that it is too early to know.
    pub fn add_others(&mut self, others: &[Field], targets: Option<&BTreeMap<String, ColumnType>>) {
        let mut added = Vec::new();
        for field in others {
            let (name, own) = (field.name(), self.input_slot(field));
            let slot = match (targets.map(|targets| targets.get(name)), field.data_type()) {
                (Some(Some(target)), _) => self.convert(
                    name,
                    vec![own],
                    Some(Typing {
                        target: *target,
                        ..self.silver.typing.clone()
                    }),
                    None,
                ),
                (None, DataType::Utf8View | DataType::Timestamp(_, None)) => self.unknown(name),
                _ => own,
            };
            added.push((name.clone(), slot));
        }
        // A table that adds to another silver table reads better with that table's columns first.
        let position = if self.silver.from.layer == Layer::Silver {
            0
        } else {
            self.program.output.len()
        };
        self.program.output.splice(position..position, added);
        self.compiled.clear();
    }

    /// Makes the partition columns hold what a partition can, so that the rules judge what will be published.
    pub fn add_partitions(&mut self, columns: &[Placed]) {
        let own = Schema::new(self.program.fields(&self.program.output));
        for field in columns
            .iter()
            .filter_map(|column| find_column(&own, &column.value).ok())
        {
            let Ok(index) = own.index_of(field.name()) else {
                continue;
            };
            let inputs = vec![self.program.output[index].1];
            self.program.output[index].1 = self.push(
                field.name(),
                field.data_type().clone(),
                inputs,
                Operation::Partition,
            );
        }
    }

    /// Binds the rules that judge single rows.
    pub fn add_rules(&mut self, rules: &RuleSet) {
        let scope = self.scope();
        for (rule, position) in rules
            .rules
            .iter()
            .zip(1..)
            .filter(|(rule, _)| !rule.is_table_check())
        {
            let other = rule
                .other_table
                .as_ref()
                .and_then(|table| self.shapes.get(&table.value));
            let context = Context {
                schema: &scope,
                own: self.program.output.len(),
                other,
                type_of: &|_| DataType::Null,
            };
            let bound = rule.bind(&context, self.problems);
            let filter = bound
                .filter
                .as_ref()
                .and_then(|sql| self.condition(sql, None, &scope, &bound.filter_place));
            let (mut tests, mut queries) = (Vec::new(), Vec::new());
            for test in bound.tests {
                match test {
                    Test::Row(test) => {
                        let subject = test.column.map(|name| self.slot(&name));
                        let condition =
                            self.condition(&test.sql, subject, &scope, &bound.check_place);
                        tests.extend(condition.map(|condition| RowTest {
                            condition,
                            subject,
                            complaint: test.complaint,
                        }));
                    }
                    Test::Across {
                        sql,
                        mut reads,
                        compares_files,
                        ..
                    } => {
                        reads.sort();
                        reads.dedup();
                        let reads = reads
                            .into_iter()
                            .filter(|name| name != SOURCE_FILE && name != SOURCE_ROW)
                            .map(|name| (name.clone(), self.slot(&name)))
                            .collect();
                        queries.push(Query {
                            sql,
                            reads,
                            compares_files,
                        });
                    }
                    Test::Table { .. } => {}
                }
            }
            let compares_rows = !queries.is_empty();
            let Bound {
                name,
                action,
                null_passes,
                ..
            } = bound;
            self.program.rules.push(RowRule {
                name,
                position,
                action,
                null_passes,
                filter,
                tests,
                queries,
            });
            // Such a rule takes a pass of its own, in which the dice would fall differently.
            if compares_rows && self.program.is_left_to_chance(self.program.rules.len() - 1) {
                self.problems.add(
                    &rule.place,
                    "this rule cannot follow or read SQL that gives a random result; put it before that rule, or in a \
                     second silver table",
                );
            }
        }
    }

    /// The entries so far, then the input's columns that they do not hide.
    fn scope(&self) -> Schema {
        let mut fields = self.program.fields(&self.program.output);
        let own: HashSet<&String> = self.program.output.iter().map(|(name, _)| name).collect();
        fields.extend(
            self.input
                .fields()
                .iter()
                .filter(|field| !own.contains(field.name()))
                .map(|field| field.as_ref().clone()),
        );
        fields.push(Field::new(
            LOADED_AT,
            ColumnType::Timestamp.data_type(self.program.zone),
            true,
        ));
        Schema::new(fields)
    }

    fn push(
        &mut self,
        name: &str,
        data_type: DataType,
        inputs: Vec<Slot>,
        operation: Operation,
    ) -> Slot {
        self.program.steps.push(Step {
            name: name.into(),
            data_type,
            inputs,
            operation,
        });
        self.program.steps.len() - 1
    }

    fn unknown(&mut self, name: &str) -> Slot {
        self.convert(name, Vec::new(), None, None)
    }

    fn data_type(&self, slot: Slot) -> &DataType {
        &self.program.steps[slot].data_type
    }

    pub fn input_slot(&mut self, field: &Field) -> Slot {
        let (name, data_type) = (field.name(), field.data_type());
        if let Some(slot) = self.input_slots.get(name) {
            return *slot;
        }
        let mut slot = self.push(
            name,
            data_type.clone(),
            Vec::new(),
            if name == LOADED_AT {
                Operation::LoadedAt
            } else {
                Operation::Read
            },
        );
        let is_raw_text = self.silver.from.layer == Layer::Bronze && data_type.is_string();
        if !is_system_column(name) && (is_raw_text || !self.silver.nulls.is_empty()) {
            slot = self.push(name, data_type.clone(), vec![slot], Operation::Clean);
        }
        self.input_slots.insert(name.clone(), slot);
        slot
    }

    /// The slot of a name that is known to be in scope.
    fn slot(&mut self, name: &str) -> Slot {
        if let Some((_, slot)) = self.program.output.iter().find(|(own, _)| own == name) {
            return *slot;
        }
        let loaded_at = || {
            Field::new(
                name,
                ColumnType::Timestamp.data_type(self.program.zone),
                true,
            )
        };
        self.input_slot(
            &self
                .input
                .field_with_name(name)
                .map_or_else(|_| loaded_at(), Field::clone),
        )
    }

    fn find(&mut self, name: &Placed) -> Option<Slot> {
        let scope = self.scope();
        let field = find_column(&scope, &name.value)
            .map_err(|problem| self.problems.add(&name.place, problem))
            .ok()?;
        Some(self.slot(field.name()))
    }

    fn column(&mut self, column: &Column) -> Option<Slot> {
        let inputs = match column.origin.as_ref()? {
            Origin::Input { names, is_optional } => {
                let is_optional = *is_optional || column.default.is_some();
                let slots = self.sources(names, is_optional)?;
                let found = names
                    .iter()
                    .filter_map(|name| find_column(&self.input, &name.value).ok());
                let found: Vec<String> = found.map(|field| field.name().clone()).collect();
                if !is_optional
                    && found.len() == slots.len()
                    && !found.iter().any(|name| is_system_column(name))
                {
                    self.required.push((column.name.clone(), found));
                }
                slots
            }
            Origin::Sql(sql) => {
                let (Condition { expression, inputs }, data_type) =
                    self.expression(&sql.value, None, &self.scope(), &sql.place, false)?;
                vec![self.push(
                    &column.name,
                    working_type(&data_type, self.program.zone),
                    inputs,
                    Operation::Expression(expression),
                )]
            }
            Origin::Lookup {
                table,
                column: theirs,
                matches,
            } => {
                vec![self.lookup(&column.name, table, theirs, matches)?]
            }
            Origin::Locate { layer, lat, lon } => {
                let point = [lat, lon].map(|name| {
                    let slot = self.find(name)?;
                    let target = if self.data_type(slot).is_string() {
                        ColumnType::Coordinate
                    } else {
                        ColumnType::Double
                    };
                    Some(self.convert(
                        &name.value,
                        vec![slot],
                        Some(Typing {
                            target,
                            ..self.silver.typing.clone()
                        }),
                        None,
                    ))
                });
                vec![self.push(
                    &column.name,
                    TEXT,
                    point.into_iter().collect::<Option<_>>()?,
                    Operation::Locate {
                        layer: layer.clone(),
                    },
                )]
            }
        };
        if let ([only], None, None) = (&inputs[..], &column.typing, &column.default)
            && self.program.steps[*only].name == column.name
        {
            return Some(*only);
        }
        let is_absent = inputs.is_empty();
        let typing = column
            .typing
            .clone()
            .or(is_absent.then(|| Typing::plain(ColumnType::String)));
        let slot = self.convert(
            &column.name,
            inputs,
            typing,
            column.default.as_ref().map(|default| default.value.clone()),
        );
        if let Some(default) = column
            .default
            .as_ref()
            .filter(|_| !self.data_type(slot).is_null())
            && let Err(error) =
                default_value(&default.value, &self.program.steps[slot], self.program.zone)
        {
            self.problems.add(&default.place, error);
        }
        Some(slot)
    }

    /// `from` means the input's column, or else an entry above.
    fn sources(&mut self, names: &[Placed], is_optional: bool) -> Option<Vec<Slot>> {
        let (input, mut slots) = (self.input.clone(), Vec::new());
        for name in names {
            if let Ok(field) = find_column(&input, &name.value) {
                self.taken.insert(field.name().clone());
                slots.push(self.input_slot(field));
            } else {
                slots.extend(
                    self.program
                        .output
                        .iter()
                        .find(|(own, _)| *own == normalise(&name.value))
                        .map(|(_, slot)| *slot),
                );
            }
        }
        if slots.is_empty() && !is_optional {
            for name in names {
                let problem = find_column(&input, &name.value).err().unwrap_or_default();
                self.problems.add(
                    &name.place,
                    format!(
                        "{problem} (no file of {} has it; `optional: true` allows that)",
                        self.silver.from
                    ),
                );
            }
            return None;
        }
        Some(slots)
    }

    fn convert(
        &mut self,
        name: &str,
        inputs: Vec<Slot>,
        typing: Option<Typing>,
        default: Option<String>,
    ) -> Slot {
        let shared = || {
            inputs.iter().fold(DataType::Null, |so_far, slot| {
                widen(&so_far, self.data_type(*slot), true)
            })
        };
        let data_type = typing
            .as_ref()
            .map_or_else(shared, |typing| typing.target.data_type(self.program.zone));
        self.push(
            name,
            data_type,
            inputs,
            Operation::Convert { typing, default },
        )
    }

    fn lookup(
        &mut self,
        name: &str,
        table: &TableName,
        column: &Placed,
        matches: &[(Placed, Placed)],
    ) -> Option<Slot> {
        let ours: Vec<Option<Slot>> = matches.iter().map(|(_, ours)| self.find(ours)).collect();
        let theirs = self.shapes.get(table)?;
        let find = |name: &Placed| {
            find_column(theirs, &name.value)
                .map_err(|problem| {
                    self.problems
                        .add(&name.place, format!("in {table}: {problem}"))
                })
                .ok()
        };
        let (keys, value): (Vec<_>, _) = (
            matches
                .iter()
                .map(|(key, _)| find(key).map(|field| field.name().clone()))
                .collect(),
            find(column),
        );
        let operation = Operation::Lookup {
            table: table.clone(),
            keys: keys.into_iter().collect::<Option<_>>()?,
            column: value?.name().clone(),
        };
        Some(self.push(
            name,
            working_type(value?.data_type(), self.program.zone),
            ours.into_iter().collect::<Option<_>>()?,
            operation,
        ))
    }

    fn condition(
        &mut self,
        sql: &str,
        subject: Option<Slot>,
        scope: &Schema,
        place: &Place,
    ) -> Option<Condition> {
        self.expression(sql, subject, scope, place, true)
            .map(|(condition, _)| condition)
    }

    fn expression(
        &mut self,
        sql: &str,
        subject: Option<Slot>,
        scope: &Schema,
        place: &Place,
        is_condition: bool,
    ) -> Option<(Condition, DataType)> {
        let key = (
            sql.to_string(),
            subject.map(|slot| self.data_type(slot).clone()),
        );
        if !self.compiled.contains_key(&key) {
            let value = key
                .1
                .iter()
                .map(|data_type| Arc::new(Field::new(VALUE, data_type.clone(), true)));
            let schema = Schema::new(
                scope
                    .fields()
                    .iter()
                    .cloned()
                    .chain(value)
                    .collect::<Vec<_>>(),
            );
            let formula = if is_condition {
                self.formulas.compile_condition(sql, &schema)
            } else {
                self.formulas.compile(sql, &schema)
            };
            let named = names_in(sql);
            let is_settled = schema
                .fields()
                .iter()
                .all(|field| !field.data_type().is_null() || !named.contains(field.name()));
            let compiled = formula
                .map_err(|mistakes| mistakes.note(place, self.problems, is_settled))
                .ok()
                .map(|formula| {
                    self.program.expressions.push(Expression {
                        sql: sql.into(),
                        inputs: formula.inputs,
                        traits: formula.traits,
                    });
                    // What is made from a column of unknown type is of unknown type too.
                    (
                        self.program.expressions.len() - 1,
                        if is_settled {
                            Some(formula.data_type)
                                .filter(|known| !known.is_null())
                                .unwrap_or(TEXT)
                        } else {
                            DataType::Null
                        },
                    )
                });
            self.compiled.insert(key.clone(), compiled);
        }
        let (expression, data_type) = self.compiled.get(&key)?.clone()?;
        let names = self.program.expressions[expression].inputs.clone();
        let inputs = names.fields().iter().map(|field| {
            subject
                .filter(|_| field.name() == VALUE)
                .unwrap_or_else(|| self.slot(field.name()))
        });
        Some((
            Condition {
                expression,
                inputs: inputs.collect(),
            },
            data_type,
        ))
    }
}

/// A column's `default`, as an array of one. It is read as the column's values are, or else plainly.
pub fn default_value(text: &str, step: &Step, zone: chrono_tz::Tz) -> Result<ArrayRef> {
    let texts: ArrayRef = Arc::new(StringViewArray::from(vec![text]));
    let refused = || {
        crate::base::error::Error::usage(format!(
            "the default {} is not a valid {}",
            crate::base::text::shown(text),
            crate::base::values::type_name(&step.data_type)
        ))
    };
    let Operation::Convert {
        typing: Some(typing),
        ..
    } = &step.operation
    else {
        return crate::base::values::conform(&texts, &step.data_type).map_err(|_| refused());
    };
    let mut readings = [typing.clone(), Typing::plain(typing.target)]
        .into_iter()
        .filter_map(|typing| typing.apply(&texts, zone, None).ok());
    readings
        .find(|(_, failures)| failures.is_empty())
        .map(|(value, _)| value)
        .ok_or_else(refused)
}
