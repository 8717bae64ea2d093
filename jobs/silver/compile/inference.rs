//! What the spec leaves to the data: the order of day and month, `other_columns: infer` and
//! `drop_sparse`. This module asks the questions and reads the answers; the survey pass gets them.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use indexmap::IndexMap;

use super::builder::ProgramBuilder;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::values::{ColumnType, DayOrder, Evidence, Inferred};
use crate::lake::{Survey, Surveys};
use crate::pipeline::rules::Limit;
use crate::pipeline::{OtherColumns, Silver};
use crate::run::Outcome;
use crate::silver::execute::{Question, QuestionKind};
use crate::silver::program::{Operation, Program};

pub fn questions(builder: &mut ProgramBuilder, unlisted: &[Field]) -> Vec<Question> {
    let silver = builder.silver;
    let mut questions = day_order_questions(&builder.program);
    for field in unlisted {
        let kind = if silver.other_columns == OtherColumns::Infer && field.data_type().is_string() {
            QuestionKind::Type {
                decimal_comma: silver.typing.decimal_comma,
            }
        } else if silver.drop_sparse.is_some() {
            QuestionKind::Count
        } else {
            continue;
        };
        questions.push(Question {
            name: field.name().clone(),
            slot: builder.input_slot(field),
            kind,
        });
    }
    questions
}

fn day_order_questions(program: &Program) -> Vec<Question> {
    let mut questions = Vec::new();
    for step in &program.steps {
        let Operation::Convert {
            typing: Some(typing),
            ..
        } = &step.operation
        else {
            continue;
        };
        for &slot in &step.inputs {
            if typing.needs_day_order() && program.steps[slot].data_type.is_string() {
                questions.push(Question {
                    name: step.name.clone(),
                    slot,
                    kind: QuestionKind::DayOrder,
                });
            }
        }
    }
    questions
}

/// What all the files' evidence makes of the unlisted columns.
#[derive(Default)]
pub struct Inference {
    /// Those that the table keeps.
    pub columns: Vec<Field>,
    pub types: BTreeMap<String, ColumnType>,
    notes: Vec<String>,
    warnings: Vec<String>,
    /// Why each of these columns stays text.
    ambiguous: IndexMap<String, String>,
}

impl Inference {
    pub fn new(silver: &Silver, unlisted: Vec<Field>, surveys: &Surveys, rows: u64) -> Inference {
        let mut inference = Inference {
            columns: unlisted,
            ..Inference::default()
        };
        if let Some(percent) = silver.drop_sparse {
            inference.drop_sparse(surveys, rows, Limit::Percent(percent));
        }
        if silver.other_columns == OtherColumns::Infer {
            inference.infer_types(surveys);
            inference.explain(surveys, silver.typing.decimal_comma);
        }
        inference
    }

    pub fn report(&self, outcome: &mut Outcome) {
        outcome.notes.extend(self.notes.clone());
        for (column, why) in &self.ambiguous {
            outcome.warn(format!("{column} stays text: {why}"));
        }
        outcome.warn_all(self.warnings.clone());
        outcome.ambiguous_columns = self.ambiguous.clone();
    }

    fn drop_sparse(&mut self, surveys: &Surveys, rows: u64, most_nulls: Limit) {
        let mut dropped = Vec::new();
        for field in std::mem::take(&mut self.columns) {
            let evidence = evidence_on(surveys, field.name());
            let nulls = rows.saturating_sub(evidence.map(|(_, evidence)| evidence.values).sum());
            if most_nulls.is_exceeded(nulls, rows) {
                let percent = 100.0 * nulls as f64 / rows as f64;
                dropped.push(format!("{} ({percent:.1}% null)", field.name()));
            } else {
                self.columns.push(field);
            }
        }
        if !dropped.is_empty() {
            self.notes
                .push(format!("drop_sparse dropped {}", dropped.join(", ")));
        }
    }

    /// Says what kept a column as text, and where a point may not be a decimal point.
    fn explain(&mut self, surveys: &Surveys, has_decimal_comma: bool) {
        let shows_comma = |survey: &&Arc<Survey>| {
            !has_decimal_comma && survey.columns.values().any(Evidence::shows_decimal_comma)
        };
        for name in self.columns.iter().map(Field::name) {
            let misfit = evidence_on(surveys, name)
                .find_map(|(file, evidence)| Some((file, evidence.misfit.as_ref()?)));
            if let Some((file, value)) = misfit {
                self.notes.push(format!(
                    "{name} stays text because of {value} in {file}; see `nulls`, or give it a type"
                ));
            }

            let mut beside_commas = surveys
                .values()
                .filter(shows_comma)
                .filter_map(|survey| survey.columns.get(name));
            if self.types.contains_key(name)
                && beside_commas.any(Evidence::may_have_thousands_points)
            {
                self.warnings.push(format!(
                    "{name} is read with a decimal point, but its file has decimal commas, so the \
                     point may mark thousands; see `decimal_comma`"
                ));
            }
        }
    }

    fn infer_types(&mut self, surveys: &Surveys) {
        for field in &self.columns {
            let name = field.name();
            let column_type = match (
                field.data_type(),
                Evidence::infer(evidence_on(surveys, name)),
            ) {
                (DataType::Timestamp(_, None), _) => ColumnType::Timestamp,
                (DataType::Utf8View, Inferred::Type(column_type)) => column_type,
                (DataType::Utf8View, Inferred::Ambiguous(why)) => {
                    self.ambiguous.insert(name.clone(), why);
                    continue;
                }
                _ => continue,
            };
            if column_type != ColumnType::String {
                self.types.insert(name.clone(), column_type);
            }
        }

        let types = self.types.iter();
        let listed: Vec<String> = types.map(|(name, to)| format!("{name}: {to}")).collect();
        if !listed.is_empty() {
            self.notes.push(format!("inferred {}", listed.join(", ")));
        }
    }
}

/// Each source file's evidence on a column.
fn evidence_on<'a>(
    surveys: &'a Surveys,
    column: &'a str,
) -> impl Iterator<Item = (&'a str, &'a Evidence)> + Clone {
    let surveys = surveys.iter();
    surveys.filter_map(move |(source, survey)| {
        Some((
            source.file().unwrap_or("the query"),
            survey.columns.get(column)?,
        ))
    })
}

/// The order of day and month in each column of one file. A listed column must not be in doubt.
pub fn day_orders(
    source: &SourceId,
    survey: &Survey,
    questions: &[Question],
) -> Result<BTreeMap<String, DayOrder>> {
    let mut orders = BTreeMap::new();
    for Question { name, kind, .. } in questions {
        let Some(evidence) = survey.columns.get(name) else {
            continue;
        };
        match evidence.dates.order() {
            Ok(Some(order)) => {
                orders.insert(name.clone(), order);
            }
            Err(why) if *kind == QuestionKind::DayOrder => {
                return Err(Error::usage(format!(
                    "the dates of `{name}` are ambiguous in {source}: {why}; give the column \
                     `formats`, such as day_first, month_first or \"%d/%m/%Y\""
                )));
            }
            Ok(None) | Err(_) => {}
        }
    }
    Ok(orders)
}
