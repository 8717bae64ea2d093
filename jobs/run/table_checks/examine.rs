//! Runs the checks on one candidate for a table's next version.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};

use super::count_failures::{CountFailures, FailureCounts};
use super::plan::TableCheck;
use super::queries::{self, CANDIDATE, PUBLISHED};
use crate::base::error::{Error, Kind, Result};
use crate::base::identity::RowIdentity;
use crate::base::table_name::is_system_column;
use crate::base::text::counted;
use crate::engine::{RegionSets, Session, Traits};
use crate::lake::Files;
use crate::pipeline::rules::{BoundRule, Contract, FoundColumn, LOADED_AT, PREVIOUS, ROWS, Test};
use crate::run::Run;
use crate::run::pending_write::PendingWrite;

const LINES_SHOWN: usize = 5;

pub struct CheckResult {
    /// Rows, or for a table check the things that it found wrong.
    pub failures: u64,
    /// The rows that it judged, where a gate may need that.
    pub judged: Option<u64>,
    pub message: String,
    pub has_run: bool,
}

impl CheckResult {
    pub fn could_not_run(error: &str) -> CheckResult {
        CheckResult {
            failures: 1,
            judged: None,
            message: format!("the check cannot run: {error}"),
            has_run: false,
        }
    }
}

/// A number of failures, and the first of them in words.
#[derive(Default)]
struct FailureLines {
    count: u64,
    lines: Vec<String>,
}

pub struct Examiner<'a> {
    run: &'a Run,
    session: Session<'a>,
    schema: SchemaRef,
    region_sets: RegionSets,
    has_previous: bool,
}

impl<'a> Examiner<'a> {
    pub fn new(
        run: &'a Run,
        write: &PendingWrite,
        checks: &[&TableCheck],
        candidate: Files,
    ) -> Result<Examiner<'a>> {
        let mut traits = Traits::default();
        for check in checks {
            traits.add(check.traits.clone());
        }
        let region_sets = run.region_sets(&run.region_sets_used_by(&traits))?;

        let schema = candidate.schema.clone();
        let published = with_new_columns(write.table.contents(), &schema);
        let has_previous = !published.files.is_empty();
        let versions = vec![(CANDIDATE, candidate), (PUBLISHED, published)];
        let session = run.session(write.inputs.values(), versions, &region_sets)?;
        Ok(Examiner {
            run,
            session,
            schema,
            region_sets,
            has_previous,
        })
    }

    pub fn examine(&mut self, check: &TableCheck, hides_values: bool) -> Result<CheckResult> {
        self.session.hide_values(hides_values);
        if let Some(obstacle) = &check.obstacle {
            return Err(Error::usage(obstacle));
        }
        let rule = &check.rule;
        self.add_view(ROWS, CANDIDATE, rule)?;

        let row_counts = self.run_row_tests(rule)?;
        let mut count = row_counts.iter().map(|part| part.rows).sum();
        let mut lines = row_test_lines(rule, &row_counts);
        for test in &rule.tests {
            let found = self.run_query(rule, test)?;
            count += found.count;
            lines.extend(found.lines);
        }
        if count > 0 && queries::queries_across(rule).len() > 1 {
            count = self.session.count(&queries::count_distinct_failures(
                rule,
                RowIdentity::of(&self.schema),
            ))?;
        }

        lines.truncate(LINES_SHOWN);
        let mut message = lines.join("; ");
        if count > lines.len() as u64 && rule.is_table_check() {
            message += &format!("; {count} in all");
        }
        Ok(CheckResult {
            failures: count,
            judged: self.rows_judged(rule, count, &row_counts)?,
            message,
            has_run: true,
        })
    }

    fn rows_judged(
        &self,
        rule: &BoundRule,
        failures: u64,
        row_counts: &[FailureCounts],
    ) -> Result<Option<u64>> {
        if failures == 0 || rule.max_rejected.is_none() || rule.is_table_check() {
            return Ok(None);
        }
        if row_counts.is_empty() {
            return self
                .session
                .count(&format!("select count(*) from {ROWS}"))
                .map(Some);
        }
        Ok(Some(row_counts.iter().map(|part| part.judged).sum()))
    }

    fn add_view(&mut self, view: &str, table: &str, rule: &BoundRule) -> Result<()> {
        let query = queries::applicable_rows(rule, table, &self.schema);
        let plan = self.session.plan(&query)?;
        self.session.add_view(view, plan)
    }

    fn run_query(&mut self, rule: &BoundRule, test: &Test) -> Result<FailureLines> {
        match test {
            Test::Row(_) => Ok(FailureLines::default()),
            Test::Columns(contract) => Ok(self.check_columns(contract)),
            Test::Across { sql, .. } => {
                self.first_lines(&format!("select _reason as _line from ({sql})"))
            }
            Test::Table {
                sql,
                compares_versions,
            } => {
                let lines = format!("select * from ({sql}) as _found(_line)");
                if *compares_versions {
                    self.compare_versions(rule, &lines)
                } else {
                    self.first_lines(&lines)
                }
            }
        }
    }

    fn check_columns(&self, contract: &Contract) -> FailureLines {
        let fields = self.schema.fields().iter();
        let own = fields.filter(|field| !is_system_column(field.name()));
        let columns: Vec<FoundColumn> = own
            .map(|field| FoundColumn::of(field.name(), field.data_type()))
            .collect();

        let breaches = contract.breaches(&columns);
        FailureLines {
            count: breaches.len() as u64,
            lines: breaches
                .iter()
                .map(|breach| format!("the table {breach}"))
                .collect(),
        }
    }

    fn compare_versions(&mut self, rule: &BoundRule, sql: &str) -> Result<FailureLines> {
        if !self.has_previous {
            return Ok(FailureLines::default());
        }
        self.add_view(PREVIOUS, PUBLISHED, rule)?;
        match self.first_lines(sql) {
            // `--full-refresh` must get past a damaged table, if need be with `--force`.
            Err(error) if error.kind == Kind::Input && self.run.options.full_refresh => {
                Err(Error::usage("the published version cannot be read"))
            }
            result => result,
        }
    }

    /// `sql` gives a `_line` for each failure.
    fn first_lines(&self, sql: &str) -> Result<FailureLines> {
        let query = format!(
            "select count(*) over (), _line from ({sql}) order by _line limit {LINES_SHOWN}"
        );

        let mut found = FailureLines::default();
        for row in self.session.texts(&query)? {
            if let [Some(count), line] = &row[..] {
                found.count = count.parse().map_err(Error::bug)?;
                found.lines.extend(line.clone());
            }
        }
        Ok(found)
    }

    fn run_row_tests(&self, rule: &BoundRule) -> Result<Vec<FailureCounts>> {
        let tests = queries::row_tests(rule);
        if tests.is_empty() {
            return Ok(Vec::new());
        }

        let stage = CountFailures {
            tests,
            needs_every_column: rule.needs_every_column(),
            null_passes: rule.null_passes,
            zone: self.run.pipeline.zone,
            now: self.run.started_at,
            region_sets: self.region_sets.clone(),
        };
        let rows = self
            .session
            .plan(&format!("select *, now() as {LOADED_AT} from {ROWS}"))?;
        self.session.run(&rows, stage)
    }
}

/// A line for each test that some row fails.
fn row_test_lines(rule: &BoundRule, parts: &[FailureCounts]) -> Vec<String> {
    let mut lines = Vec::new();
    for (index, test) in queries::row_tests(rule).iter().enumerate() {
        let count: u64 = parts.iter().map(|part| part.by_test[index]).sum();
        if count > 0 {
            let subject = test.column.as_deref().unwrap_or("the row");
            let rows = counted(count, "row");
            lines.push(format!("in {rows}, {subject} {}", test.complaint));
        }
    }
    lines
}

/// The published version keeps its own types. A column that is new is null in it.
fn with_new_columns(published: Files, candidate: &Schema) -> Files {
    let mut fields = published.schema.fields().to_vec();
    for field in candidate.fields() {
        if published.schema.index_of(field.name()).is_err() {
            fields.push(field.clone());
        }
    }
    Files {
        schema: Arc::new(Schema::new(fields)),
        ..published
    }
}
