//! Checks on a table as it would be published: table checks, and on gold every other rule too.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{Inputs, Run, Shapes};
use crate::engine::{Formulas, Input, Layers, Mistakes, Output, Session, Stage};
use crate::error::{Error, Result};
use crate::lake::Files;
use crate::rules::{Bound, LOADED_AT, PREVIOUS, ROWS, RowTest, Test, VALUE};
use crate::table_name::{SOURCE_FILE, SOURCE_ROW, TableName};
use crate::text::{counted, sql_name};
use crate::values::zone_name;
use crate::yaml::Problems;

const CANDIDATE: &str = "_candidate";
const PUBLISHED: &str = "_published";
const FINDINGS_SHOWN: usize = 5;

/// How often a rule fails, and what to say about it.
#[derive(Default)]
pub struct Finding {
    pub count: u64,
    pub message: String,
}

/// Points `_rows` and `_previous` at the rows to which the rule applies.
fn apply_filter(session: &mut Session, rule: &Bound, schema: &Schema) -> Result<Result<(), Mistakes>> {
    let needs_lineage = rule.tests.iter().any(|test| matches!(test, Test::Across { .. }));
    let lineage = [(SOURCE_FILE, "'the table'"), (SOURCE_ROW, "row_number() over ()")].into_iter();
    let added: String = lineage
        .filter(|(name, _)| needs_lineage && schema.index_of(name).is_err())
        .map(|(name, sql)| format!(", {sql} as {name}"))
        .collect();
    for (view, table) in [(ROWS, CANDIDATE), (PREVIOUS, PUBLISHED)] {
        match session
            .plan(&format!("select *{added} from {table} where ({}\n)", rule.filter.as_deref().unwrap_or("true")))
        {
            Ok(plan) => session.add_view(view, plan)?,
            Err(mistakes) => return Ok(Err(mistakes)),
        }
    }
    Ok(Ok(()))
}

fn row_query(test: &RowTest) -> String {
    let value = test.column.as_deref().map_or("null".into(), sql_name);
    format!("select *, {value} as {VALUE}, now() as {LOADED_AT} from {ROWS}")
}

/// Plans each rule's queries, to find their mistakes before anything is written.
pub fn check_queries(
    run: &Run,
    rules: &[&Bound],
    schema: &SchemaRef,
    shapes: &Shapes,
    inputs: &[TableName],
    problems: &Problems,
) -> Result<()> {
    if rules.is_empty() {
        return Ok(());
    }
    let (layers, zone, is_settled) = (run.placeholder_layers()?, run.pipeline.zone, Shapes::is_settled(schema));
    let (mut session, formulas) = (shapes.session(run, inputs, &layers)?, Formulas::new(zone, &layers));
    [CANDIDATE, PUBLISHED]
        .iter()
        .try_for_each(|name| session.add_scratch(name, Files::empty(schema.clone()).provider(zone)))?;
    for rule in rules {
        if let Err(mistakes) = apply_filter(&mut session, rule, schema)? {
            mistakes.note(&rule.filter_place, problems, is_settled);
            continue;
        }
        for test in &rule.tests {
            let planned = match test {
                Test::Table { sql, .. } | Test::Across { sql, .. } => session.plan(sql).map(drop),
                Test::Row(test) => session
                    .plan(&row_query(test))
                    .and_then(|rows| formulas.compile_condition(&test.sql, rows.schema().as_arrow()).map(drop)),
            };
            planned.unwrap_or_else(|mistakes| mistakes.note(&rule.check_place, problems, is_settled));
        }
    }
    Ok(())
}

/// One finding for each rule. `published` is the table's current version.
pub fn evaluate(
    run: &Run,
    rules: &[&Bound],
    candidate: Files,
    published: Files,
    inputs: &Inputs,
) -> Result<Vec<Finding>> {
    if rules.is_empty() {
        return Ok(Vec::new());
    }
    let (schema, layers) =
        (candidate.schema.clone(), run.layers(&run.layers_named_in(&serde_json::to_string(rules)?))?);
    let is_comparable = |field: &arrow::datatypes::FieldRef| {
        schema.field_with_name(field.name()).ok().is_none_or(|new| new == field.as_ref())
    };
    let has_previous = !published.files.is_empty() && published.schema.fields().iter().all(is_comparable);
    let published =
        if has_previous { Files { schema: schema.clone(), ..published } } else { Files::empty(schema.clone()) };
    let mut session = run.session(inputs.values(), vec![(CANDIDATE, candidate), (PUBLISHED, published)], &layers)?;
    let mut evaluate_rule = |rule: &Bound| {
        apply_filter(&mut session, rule, &schema)??;
        let (mut count, mut lines) = (0, Vec::new());
        for test in &rule.tests {
            let (failures, examples) = match test {
                Test::Table { sql, .. } if sql.contains(PREVIOUS) && !has_previous => continue,
                Test::Table { sql, .. } => first_lines(&session, &format!("select * from ({sql}) as _found(_line)"))?,
                Test::Across { sql, .. } => first_lines(&session, &format!("select _reason as _line from ({sql})"))?,
                Test::Row(test) => count_failures(run, &session, rule, test, &layers)?,
            };
            count += failures;
            lines.extend(examples);
        }
        lines.truncate(FINDINGS_SHOWN);
        let more = if count > lines.len() as u64 && rule.is_table_check() {
            format!("; {count} in all")
        } else {
            String::new()
        };
        Ok::<_, Error>(Finding { count, message: lines.join("; ") + &more })
    };
    rules.iter().map(|rule| evaluate_rule(rule).map_err(|error| error.at(format!("rule {}", rule.name)))).collect()
}

/// How many lines a query gives, and the first few.
fn first_lines(session: &Session, sql: &str) -> Result<(u64, Vec<String>)> {
    let rows =
        session.texts(&format!("select count(*) over (), _line from ({sql}) order by _line limit {FINDINGS_SHOWN}"))?;
    let count = rows.first().and_then(|row| row[0].as_ref()?.parse().ok()).unwrap_or(0);
    Ok((count, rows.into_iter().filter_map(|mut row| row.pop()?).collect()))
}

fn count_failures(
    run: &Run,
    session: &Session,
    rule: &Bound,
    test: &RowTest,
    layers: &Layers,
) -> Result<(u64, Vec<String>)> {
    let stage = CountFailures {
        sql: test.sql.clone(),
        null_passes: rule.null_passes,
        zone: run.pipeline.zone,
        layers: layers.clone(),
    };
    let count: u64 = session.run::<_, u64>(&session.plan(&row_query(test))?, stage)?.iter().sum();
    let subject = test.column.as_deref().unwrap_or("the row");
    Ok((
        count,
        (count > 0)
            .then(|| format!("in {}, {subject} {}", counted(count, "row"), test.complaint))
            .into_iter()
            .collect(),
    ))
}

/// Counts the rows that fail a row test, with the same meaning as it has in silver.
#[derive(Serialize, Deserialize)]
pub struct CountFailures {
    sql: String,
    null_passes: bool,
    #[serde(with = "zone_name")]
    zone: Tz,
    layers: Layers,
}

impl Stage for CountFailures {
    const NAME: &'static str = "count failures";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let (mut compiled, mut count) = (None, 0);
        for batch in input {
            let batch = batch?;
            let formula = match &compiled {
                Some(formula) => formula,
                None => compiled
                    .insert(Formulas::new(self.zone, &self.layers).compile_condition(&self.sql, &batch.schema())?),
            };
            let columns =
                formula.inputs.fields().iter().filter_map(|field| batch.column_by_name(field.name()).map(Arc::clone));
            let (passes, errors) = formula.evaluate(columns.collect(), batch.num_rows())?;
            let passes = crate::values::conform(&passes, &DataType::Boolean)?;
            count +=
                passes.as_boolean().false_count() + if self.null_passes { errors.len() } else { passes.null_count() };
        }
        output.report(count)
    }
}
