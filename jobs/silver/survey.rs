//! Reads text columns once before the main pass, where a whole file must speak before any row is typed:
//! for the order of day and month, `other_columns: infer` and `drop_sparse`. Each file's evidence is kept
//! in the table's record, so it is read only when it is new.

use std::collections::BTreeMap;

use arrow::array::{Array, BooleanArray};
use arrow::datatypes::{DataType, Field};
use serde::{Deserialize, Serialize};

use super::builder::Builder;
use super::evaluator::{Evaluator, Item, mask_of};
use super::program::{Operation, Slot};
use super::verdict::{source_rows, unparsed_rows};
use crate::base::error::{Error, Result};
use crate::base::table_name::{RESCUED, SOURCE_FILE, SOURCE_ROW};
use crate::base::values::{ColumnType, DayOrder, Evidence, Inferred, clean_text, to_text};
use crate::engine::{Input, Output, Stage};
use crate::lake::{Snapshot, Survey};
use crate::pipeline::OtherColumns;
use crate::run::Outcome;

#[derive(Clone, Serialize, Deserialize)]
pub struct Question {
    /// The column of the table that the answer is for.
    pub name: String,
    pub slot: Slot,
    pub asks: Asks,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Asks {
    DayOrder,
    Count,
    Type { decimal_comma: bool },
}

pub fn questions(builder: &mut Builder, others: &[Field]) -> Vec<Question> {
    let (steps, silver) = (&builder.program.steps, builder.silver);
    let dates = steps.iter().filter(
        |step| matches!(&step.operation, Operation::Convert { typing: Some(typing), .. } if typing.needs_day_order()),
    );
    let dates = dates.flat_map(|step| {
        step.inputs.iter().map(|slot| Question {
            name: step.name.clone(),
            slot: *slot,
            asks: Asks::DayOrder,
        })
    });
    let mut questions: Vec<Question> = dates
        .filter(|question| steps[question.slot].data_type.is_string())
        .collect();
    for field in others {
        let infers = silver.other_columns == OtherColumns::Infer && field.data_type().is_string();
        let asks = infers
            .then_some(Asks::Type {
                decimal_comma: silver.typing.decimal_comma,
            })
            .or(silver.drop_sparse.map(|_| Asks::Count));
        questions.extend(asks.map(|asks| Question {
            name: field.name().clone(),
            slot: builder.input_slot(field),
            asks,
        }));
    }
    questions
}

#[derive(Serialize, Deserialize)]
pub struct Ask {
    pub evaluator: Evaluator,
    pub questions: Vec<Question>,
}

/// Evidence by source file and column.
pub type Answers = BTreeMap<String, BTreeMap<String, Evidence>>;

impl Stage for Ask {
    const NAME: &'static str = "survey";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let (evaluator, mut answers) = (&self.evaluator, Answers::new());
        let needed = evaluator
            .program
            .needed(self.questions.iter().map(|question| question.slot));
        let columns = evaluator.program.reads(
            &evaluator.input_schema,
            &needed,
            &[SOURCE_FILE, SOURCE_ROW, RESCUED],
        );
        for item in input.items::<Item>()? {
            evaluator.read(&item, &columns, &mut |source, facts, batch| {
                let (frame, rows) = (
                    evaluator.compute(&batch, facts, &needed)?,
                    source_rows(&batch)?.values(),
                );
                // The fields of a ragged row may stand in the wrong columns.
                let unparsed =
                    BooleanArray::new(mask_of(frame.rows, unparsed_rows(&batch).into_keys()), None);
                let answers = answers.entry(source.into()).or_default();
                for Question { name, slot, asks } in &self.questions {
                    let (values, evidence) = (
                        arrow::compute::nullif(frame.value(*slot)?, &unparsed)?,
                        answers.entry(name.clone()).or_default(),
                    );
                    let is_clean =
                        matches!(evaluator.program.steps[*slot].operation, Operation::Clean);
                    let texts = || {
                        to_text(&if is_clean {
                            values.clone()
                        } else {
                            clean_text(&values, &[])?
                        })
                    };
                    match asks {
                        Asks::DayOrder => evidence.observe_dates(&texts()?, rows),
                        Asks::Type { decimal_comma } => {
                            evidence.observe(&texts()?, rows, *decimal_comma)
                        }
                        Asks::Count => {}
                    }
                    let blanks = if *asks != Asks::DayOrder && values.data_type().is_string() {
                        texts()?.iter().filter(|text| *text == Some("")).count()
                    } else {
                        0
                    };
                    evidence.values += (values.len() - values.logical_null_count() - blanks) as u64;
                }
                Ok(())
            })?;
        }
        output.report(answers)
    }
}

/// What all the files' evidence comes to.
pub struct Findings<'a>(pub &'a BTreeMap<String, Survey>);

impl Findings<'_> {
    fn of<'s>(&'s self, column: &'s str) -> impl Iterator<Item = (&'s str, &'s Evidence)> + Clone {
        self.0.iter().filter_map(move |(source, survey)| {
            Some((source.as_str(), survey.columns.get(column)?))
        })
    }

    /// Removes the columns with more than `limit` percent of nulls, and says which.
    pub fn drop_sparse(
        &self,
        others: &mut Vec<Field>,
        limit: f64,
        input: &Snapshot,
        outcome: &mut Outcome,
    ) {
        let rows = input.rows();
        let nulls = |field: &Field| {
            rows.saturating_sub(
                self.of(field.name())
                    .map(|(_, evidence)| evidence.values)
                    .sum(),
            )
        };
        let dropped = others.extract_if(.., |field| {
            crate::pipeline::rules::Limit::Percent(limit).is_exceeded(nulls(field), rows)
        });
        let dropped: Vec<String> = dropped
            .map(|field| {
                format!(
                    "{} ({:.1}% null)",
                    field.name(),
                    100.0 * nulls(&field) as f64 / rows as f64
                )
            })
            .collect();
        outcome.notes.extend(
            (!dropped.is_empty()).then(|| format!("drop_sparse dropped {}", dropped.join(", "))),
        );
    }

    pub fn infer(&self, others: &[Field], outcome: &mut Outcome) -> BTreeMap<String, ColumnType> {
        let mut target =
            |field: &Field| match (field.data_type(), Evidence::infer(self.of(field.name()))) {
                (DataType::Timestamp(_, None), _) => Some(ColumnType::Timestamp),
                (DataType::Utf8View, Inferred::Type(target)) => {
                    Some(target).filter(|target| *target != ColumnType::String)
                }
                (DataType::Utf8View, Inferred::Ambiguous(why)) => {
                    outcome
                        .warnings
                        .push(format!("{} stays text: {why}", field.name()));
                    None
                }
                _ => None,
            };
        let targets: BTreeMap<String, ColumnType> = others
            .iter()
            .filter_map(|field| Some((field.name().clone(), target(field)?)))
            .collect();
        let listed: Vec<String> = targets
            .iter()
            .map(|(name, target)| format!("{name}: {target}"))
            .collect();
        outcome
            .notes
            .extend((!listed.is_empty()).then(|| format!("inferred {}", listed.join(", "))));
        targets
    }

    /// The order of day and month in each column of one file. A listed column must not be left in doubt.
    pub fn day_orders(
        &self,
        source: &str,
        questions: &[Question],
    ) -> Result<BTreeMap<String, DayOrder>> {
        let mut orders = BTreeMap::new();
        for (question, evidence) in questions.iter().filter_map(|question| {
            Some((question, self.0.get(source)?.columns.get(&question.name)?))
        }) {
            match evidence.dates.order() {
                Err(why) if question.asks == Asks::DayOrder => {
                    let cure =
                        "give the column `formats`, such as day_first, month_first or \"%d/%m/%Y\"";
                    return Err(Error::usage(format!(
                        "the dates of `{}` are ambiguous in {source}: {why}; {cure}",
                        question.name
                    )));
                }
                order => orders.extend(
                    order
                        .ok()
                        .flatten()
                        .map(|order| (question.name.clone(), order)),
                ),
            }
        }
        Ok(orders)
    }
}
