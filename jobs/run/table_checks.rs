//! Checks on a table as it would be published: table checks, and on gold every other rule too.

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::{Outcome, PendingWrite, Run, Shapes};
use crate::base::error::{Error, Kind, Result};
use crate::base::table_name::{Layer, SOURCE_FILE, SOURCE_ROW};
use crate::base::text::{counted, redact, sql_name, sql_names};
use crate::base::values::{conform, in_zone, zone_name};
use crate::base::yaml::Problems;
use crate::engine::{
    Formula, Formulas, Input, Mistakes, Output, RegionSets, Session, Stage, Traits,
};
use crate::lake::Files;
use crate::pipeline;
use crate::pipeline::rules::{
    Action, Bound, Context, Extent, LOADED_AT, PREVIOUS, ROWS, RowTest, TOTAL, Test, Trip, VALUE,
};
use crate::run::audit::RuleRow;

const CANDIDATE: &str = "_candidate";
const PUBLISHED: &str = "_published";
const FINDINGS_SHOWN: usize = 5;

pub struct TableCheck {
    /// Among all of the table's rules, from 1.
    position: usize,
    rule: Bound,
    pub traits: Traits,
    /// Why it cannot run on the columns as they have turned out.
    obstacle: Option<String>,
}

/// What the checks make of a table.
#[derive(Default)]
pub(super) struct Judgement {
    pub trips: Vec<Trip>,
    pub rule_rows: Vec<RuleRow>,
}

/// How often a rule fails, and what to say about it.
struct Finding {
    count: u64,
    message: String,
}

impl Run {
    /// Binds and plans the rules that judge the whole table, to find their mistakes before anything is written.
    ///
    /// Without `problems`, a rule with a mistake trips instead: the data has changed under a rule that used to run.
    pub fn plan_checks(
        &self,
        settings: &pipeline::TableSpec,
        schema: &SchemaRef,
        shapes: &Shapes,
        problems: Option<&Problems>,
    ) -> Result<Vec<TableCheck>> {
        let is_gold = settings.name.layer == Layer::Gold;
        let rules: Vec<_> = settings
            .rules
            .rules
            .iter()
            .zip(1..)
            .filter(|(rule, _)| is_gold || rule.is_table_check())
            .collect();
        if rules.is_empty() {
            return Ok(Vec::new());
        }

        let zone = self.pipeline.zone;
        let layers = self.placeholder_region_sets()?;
        let formulas = Formulas::new(zone, &layers, self.started_at)?;
        let mut session = shapes.session(self, &settings.inputs, &layers)?;
        for name in [CANDIDATE, PUBLISHED, ROWS, PREVIOUS] {
            session.add_scratch(name, Files::empty(schema.clone()).provider(zone))?;
        }
        let seen = in_zone(schema, zone);
        let are_inputs_settled = settings
            .inputs
            .iter()
            .all(|name| shapes.get(name).is_some_and(Shapes::is_settled));
        let is_settled = Shapes::is_settled(schema) && are_inputs_settled;

        let mut checks = Vec::new();
        for (rule, position) in rules {
            let type_of = |aggregate: &str| match session
                .plan(&format!("select ({aggregate}\n) from {ROWS}"))
            {
                Ok(plan) if is_settled => plan.schema().field(0).data_type().clone(),
                _ => DataType::Null,
            };
            let other = rule
                .other_table
                .as_ref()
                .and_then(|table| shapes.get(&table.value));
            let own_problems = Problems::default();
            let context = Context {
                schema: &seen,
                own: seen.fields().len(),
                other,
                type_of: &type_of,
            };
            let rule = rule.bind(&context, &own_problems);
            let traits = plan_rule(
                &mut session,
                &formulas,
                &rule,
                schema,
                (&own_problems, is_settled),
            )?;

            let obstacle = match problems {
                Some(problems) => {
                    problems.absorb(own_problems);
                    None
                }
                None => own_problems.into_result().err().map(|error| error.message),
            };
            checks.push(TableCheck {
                position,
                rule,
                traits,
                obstacle,
            });
        }
        Ok(checks)
    }

    /// Runs the checks on `candidate`. What fails without tripping becomes a warning.
    pub(super) fn judge_table(
        &self,
        target: &PendingWrite,
        checks: &[&TableCheck],
        candidate: Files,
        outcome: &mut Outcome,
    ) -> Result<Judgement> {
        let mut judgement = Judgement::default();
        if checks.is_empty() {
            return Ok(judgement);
        }
        let rows = candidate.rows();
        let trip = |rule: &str, failed: u64, message: String| {
            let extent = Extent {
                failed,
                out_of: rows,
                empties_file: false,
            };
            Trip {
                rule: rule.into(),
                source_file: None,
                message,
                extent,
            }
        };

        let mut examiner = Examiner::new(self, target, checks, candidate)?;
        let mut failed_rows = 0;
        for check in checks {
            let rule = &check.rule;
            let (Finding { count, message }, has_run) = match examiner.examine(check) {
                Ok(finding) => (finding, true),
                Err(error) if error.kind == Kind::Usage => (
                    Finding {
                        count: 1,
                        message: format!("the check cannot run: {error}"),
                    },
                    false,
                ),
                Err(error) => return Err(error.at(format!("rule {}", rule.name))),
            };
            let message = (count > 0).then(|| redact(&message));
            let trips = match rule.max_rejected {
                Some(limit) if has_run && !rule.is_table_check() => limit.is_exceeded(count, rows),
                _ => rule.action != Action::Warn,
            };
            match message.clone() {
                Some(message) if trips => judgement.trips.push(trip(&rule.name, count, message)),
                Some(message) => outcome.warn(format!("{}: {message}", rule.name)),
                None => {}
            }

            if rule.action != Action::Warn && !rule.is_table_check() {
                failed_rows += count;
            }
            judgement.rule_rows.push(RuleRow {
                position: check.position,
                rule: rule.name.clone(),
                action: if rule.action == Action::Warn {
                    Action::Warn
                } else {
                    Action::Fail
                }
                .name(),
                rows_before: rows,
                rows_failed: count,
                message,
                ..RuleRow::default()
            });
        }

        let total_gates = &target.settings.rules.max_rejected_total;
        if let Some(gate) = total_gates
            .iter()
            .find(|gate| gate.is_exceeded(failed_rows, rows))
        {
            let message = format!(
                "rules fail {} in {}; the gate allows {gate}",
                counted(failed_rows, "time"),
                counted(rows, "row")
            );
            judgement.trips.push(trip(TOTAL, failed_rows, message));
        }
        Ok(judgement)
    }
}

/// Plans a rule's queries and notes their mistakes. Gives what they depend on.
fn plan_rule(
    session: &mut Session,
    formulas: &Formulas,
    rule: &Bound,
    schema: &Schema,
    (problems, is_settled): (&Problems, bool),
) -> Result<Traits> {
    let mut traits = Traits::default();
    for view in [ROWS, PREVIOUS] {
        match session.plan(&rows_query(rule, CANDIDATE, schema)) {
            Ok(plan) => {
                traits.add(Traits::of_plan(&plan));
                session.add_view(view, plan)?;
            }
            Err(mistakes) => {
                mistakes.note(&rule.filter_place, problems, is_settled);
                return Ok(traits);
            }
        }
    }

    let plan_test = |test: &Test| -> Result<Traits, Mistakes> {
        match test {
            Test::Table { sql, .. } | Test::Across { sql, .. } => {
                Ok(Traits::of_plan(&session.plan(sql)?))
            }
            Test::Row(test) => {
                let value = test.column.as_deref().map_or("null".into(), sql_name);
                let rows = session.plan(&format!(
                    "select *, {value} as {VALUE}, now() as {LOADED_AT} from {ROWS}"
                ))?;
                Ok(formulas
                    .compile_condition(&test.sql, rows.schema().as_arrow())?
                    .traits)
            }
        }
    };
    for test in &rule.tests {
        match plan_test(test) {
            Ok(more) => traits.add(more),
            Err(mistakes) => mistakes.note(&rule.check_place, problems, is_settled),
        }
    }
    Ok(traits)
}

/// The queries of a rule's checks across rows, each with the columns that it reads.
fn queries_across(rule: &Bound) -> Vec<(&String, &Vec<String>)> {
    let tests = rule.tests.iter();
    tests
        .filter_map(|test| {
            if let Test::Across { sql, reads, .. } = test {
                Some((sql, reads))
            } else {
                None
            }
        })
        .collect()
}

/// The rows of `table` to which the rule applies, numbered if it compares them.
fn rows_query(rule: &Bound, table: &str, schema: &Schema) -> String {
    let across = queries_across(rule);
    // Several queries must give one row the same number. Rows that are equal in all that is read fare alike.
    let order = match &across[..] {
        [_, _, ..] => {
            format!(
                "order by {}",
                sql_names(
                    &across
                        .iter()
                        .flat_map(|(_, reads)| *reads)
                        .collect::<Vec<_>>()
                )
            )
        }
        _ => String::new(),
    };
    let mut columns = String::from("*");
    for (name, sql) in [
        (SOURCE_FILE, "'the table'".into()),
        (SOURCE_ROW, format!("row_number() over ({order})")),
    ] {
        if !across.is_empty() && schema.index_of(name).is_err() {
            columns += &format!(", {sql} as {name}");
        }
    }
    format!(
        "select {columns} from {table} where ({}\n)",
        rule.filter.as_deref().unwrap_or("true")
    )
}

/// Runs checks on one candidate.
struct Examiner<'a> {
    run: &'a Run,
    session: Session<'a>,
    schema: SchemaRef,
    layers: RegionSets,
    has_previous: bool,
}

impl<'a> Examiner<'a> {
    fn new(
        run: &'a Run,
        target: &PendingWrite,
        checks: &[&TableCheck],
        candidate: Files,
    ) -> Result<Examiner<'a>> {
        let mut traits = Traits::default();
        checks
            .iter()
            .for_each(|check| traits.add(check.traits.clone()));
        let layers = run.region_sets(&run.region_sets_used_by(&traits))?;

        // The published version keeps its own types. A column that is new is null in it.
        let published = target.table.contents();
        let new = candidate
            .schema
            .fields()
            .iter()
            .filter(|field| published.schema.index_of(field.name()).is_err());
        let fields: Vec<_> = published
            .schema
            .fields()
            .iter()
            .chain(new)
            .cloned()
            .collect();
        let published = Files {
            schema: Arc::new(Schema::new(fields)),
            ..published
        };

        let schema = candidate.schema.clone();
        let has_previous = !published.files.is_empty();
        let session = run.session(
            target.inputs.values(),
            vec![(CANDIDATE, candidate), (PUBLISHED, published)],
            &layers,
        )?;
        Ok(Examiner {
            run,
            session,
            schema,
            layers,
            has_previous,
        })
    }

    fn examine(&mut self, check: &TableCheck) -> Result<Finding> {
        if let Some(obstacle) = &check.obstacle {
            return Err(Error::usage(obstacle));
        }
        let rule = &check.rule;
        let rows = self
            .session
            .plan(&rows_query(rule, CANDIDATE, &self.schema))?;
        self.session.add_view(ROWS, rows)?;

        let (mut count, mut lines) = self.count_failing_rows(rule)?;
        for test in &rule.tests {
            let query = match test {
                Test::Table {
                    compares_versions: true,
                    ..
                } if !self.has_previous => continue,
                Test::Table {
                    sql,
                    compares_versions,
                } => {
                    if *compares_versions {
                        let previous =
                            self.session
                                .plan(&rows_query(rule, PUBLISHED, &self.schema))?;
                        self.session.add_view(PREVIOUS, previous)?;
                    }
                    format!("select * from ({sql}) as _found(_line)")
                }
                Test::Across { sql, .. } => format!("select _reason as _line from ({sql})"),
                Test::Row(_) => continue,
            };
            let (failures, examples) = self.first_lines(&query)?;
            count += failures;
            lines.extend(examples);
        }
        if count > 0 && queries_across(rule).len() > 1 {
            count = self.count_distinct_rows(rule)?;
        }

        lines.truncate(FINDINGS_SHOWN);
        let mut message = lines.join("; ");
        if count > lines.len() as u64 && rule.is_table_check() {
            message += &format!("; {count} in all");
        }
        Ok(Finding { count, message })
    }

    /// How many lines a query gives, and the first few.
    fn first_lines(&self, sql: &str) -> Result<(u64, Vec<String>)> {
        let query = format!(
            "select count(*) over (), _line from ({sql}) order by _line limit {FINDINGS_SHOWN}"
        );
        let rows = self.session.texts(&query)?;
        let count = rows
            .first()
            .and_then(|row| row[0].as_ref()?.parse().ok())
            .unwrap_or(0);
        Ok((
            count,
            rows.into_iter().filter_map(|mut row| row.pop()?).collect(),
        ))
    }

    /// How many rows fail any of the rule's row tests, and a line for each test that some fail.
    fn count_failing_rows(&self, rule: &Bound) -> Result<(u64, Vec<String>)> {
        let tests = row_tests(rule);
        if tests.is_empty() {
            return Ok((0, Vec::new()));
        }
        let stage = CountFailures {
            tests: tests.clone(),
            null_passes: rule.null_passes,
            zone: self.run.pipeline.zone,
            now: self.run.started_at,
            layers: self.layers.clone(),
        };
        let rows = self
            .session
            .plan(&format!("select *, now() as {LOADED_AT} from {ROWS}"))?;
        let parts: Vec<Failures> = self.session.run(&rows, stage)?;

        let mut lines = Vec::new();
        for (index, test) in tests.iter().enumerate() {
            let count: u64 = parts.iter().map(|part| part.by_test[index]).sum();
            let subject = test.column.as_deref().unwrap_or("the row");
            lines
                .extend((count > 0).then(|| {
                    format!("in {}, {subject} {}", counted(count, "row"), test.complaint)
                }));
        }
        Ok((parts.iter().map(|part| part.rows).sum(), lines))
    }

    /// For a rule with several checks across rows, which may find the same row. Its row tests only look for nulls.
    fn count_distinct_rows(&self, rule: &Bound) -> Result<u64> {
        let mut failing: Vec<String> = queries_across(rule)
            .iter()
            .map(|(sql, _)| format!("({sql})"))
            .collect();
        for column in row_tests(rule)
            .iter()
            .filter(|_| !rule.null_passes)
            .filter_map(|test| test.column.as_ref())
        {
            failing.push(format!("{ROWS} where {} is null", sql_name(column)));
        }
        let selects: Vec<String> = failing
            .iter()
            .map(|rows| format!("select _source_file, _source_row from {rows}"))
            .collect();
        self.session.count(&format!(
            "select count(*) from ({})",
            selects.join(" union ")
        ))
    }
}

fn row_tests(rule: &Bound) -> Vec<RowTest> {
    rule.tests
        .iter()
        .filter_map(|test| {
            if let Test::Row(test) = test {
                Some(test.clone())
            } else {
                None
            }
        })
        .collect()
}

/// Counts the rows that fail row tests, with the same meaning as they have in silver.
#[derive(Serialize, Deserialize)]
pub struct CountFailures {
    tests: Vec<RowTest>,
    null_passes: bool,
    #[serde(with = "zone_name")]
    zone: Tz,
    now: DateTime<Utc>,
    layers: RegionSets,
}

#[derive(Serialize, Deserialize)]
struct Failures {
    /// The rows that fail any test.
    rows: u64,
    by_test: Vec<u64>,
}

impl Stage for CountFailures {
    const NAME: &'static str = "count failures";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let mut failures = Failures {
            rows: 0,
            by_test: vec![0; self.tests.len()],
        };
        let mut formulas = Vec::new();
        for batch in input {
            let batch = batch?;
            if formulas.is_empty() {
                formulas = self.compile(batch.schema_ref())?;
            }
            let mut fails_any = BooleanBuffer::new_unset(batch.num_rows());
            for ((test, formula), count) in
                self.tests.iter().zip(&formulas).zip(&mut failures.by_test)
            {
                let failing = self.failing(test, formula, &batch)?;
                *count += failing.count_set_bits() as u64;
                fails_any = &fails_any | &failing;
            }
            failures.rows += fails_any.count_set_bits() as u64;
        }
        output.report(failures)
    }
}

impl CountFailures {
    fn compile(&self, schema: &Schema) -> Result<Vec<Formula>> {
        let compiler = Formulas::new(self.zone, &self.layers, self.now)?;
        let mut formulas = Vec::new();
        for test in &self.tests {
            let mut fields = schema.fields().to_vec();
            if let Some(column) = &test.column {
                fields.push(Arc::new(
                    schema.field_with_name(column)?.clone().with_name(VALUE),
                ));
            }
            formulas.push(compiler.compile_condition(&test.sql, &Schema::new(fields))?);
        }
        Ok(formulas)
    }

    fn failing(
        &self,
        test: &RowTest,
        formula: &Formula,
        batch: &RecordBatch,
    ) -> Result<BooleanBuffer> {
        let names = formula
            .inputs
            .fields()
            .iter()
            .map(|field| match &test.column {
                Some(column) if field.name() == VALUE => column,
                _ => field.name(),
            });
        let columns = names
            .filter_map(|name| batch.column_by_name(name).cloned())
            .collect();
        let (passes, errors) = formula.evaluate(columns, batch.num_rows())?;
        let passes = conform(&passes, &DataType::Boolean)?;
        let passes = passes.as_boolean();

        let is_broken = |row: usize| errors.binary_search_by_key(&row, |(row, _)| *row).is_ok();
        let fails = |row: usize| {
            if passes.is_null(row) {
                !self.null_passes || is_broken(row)
            } else {
                !passes.value(row)
            }
        };
        Ok(BooleanBuffer::collect_bool(passes.len(), fails))
    }
}
