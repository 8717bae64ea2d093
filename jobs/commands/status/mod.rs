//! `medallion status`: each table's last run and health, and a recount from source files to silver.

mod accounts;
mod freshness;
mod prometheus;

use std::collections::BTreeMap;
use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::Serialize;

use self::accounts::{SourceAccount, bronze_accounts, describe_accounts, silver_accounts};
use self::freshness::Freshness;
use super::query::{self, QueryRow};
use crate::base::error::{Error, Kind, Result};
use crate::base::render::{aligned, print, print_json};
use crate::base::table_name::Layer;
use crate::base::text::{counted, grouped, printable};
use crate::lake::{Snapshot, is_data_folder};
use crate::pipeline::rules::Action;
use crate::pipeline::{Job, TableSpec};
use crate::run::{Run, audit};
use crate::storage;
use crate::workflow::health::{self, Health};

const LAST_RUNS: &str = "
    select table_name, status, date_trunc('second', finished_at), run_id
    from (select *, row_number() over (partition by table_name order by finished_at desc) as recency
          from audit.runs where status <> 'lost_race')
    where recency = 1";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum StatusFormat {
    Table,
    Json,
    /// For node_exporter's textfile collector
    Prometheus,
}

#[derive(Serialize)]
struct TableStatus {
    table: String,
    version: Option<u64>,
    rows: u64,
    status: String,
    finished_at: Option<String>,
    run_id: Option<String>,
    blocked_by: Vec<String>,
    /// What its last run failed with.
    failure: Option<String>,
    /// Why a run would change it.
    behind: Vec<String>,
    /// Itself and its rejects, where another tool has changed their rows.
    changed_by_others: Vec<String>,
    /// When the newest file that it has taken in was loaded.
    fresh_as_of: Option<DateTime<Utc>>,
    /// When a run last published it, or noted that it was up to date.
    last_success: Option<DateTime<Utc>>,
    /// Over all its sources.
    rejected_by_rule: BTreeMap<String, u64>,
}

pub fn status(
    run: &Run,
    named: &[String],
    format: StatusFormat,
    max_age: Option<Duration>,
) -> Result<()> {
    let runs = run.open_existing(&audit::runs())?;
    check_audit_files(&runs)?;
    let session = query::session_on(run, &runs)?;
    let last_runs = query::rows(&session, LAST_RUNS)?;
    let freshness = Freshness::read(&session)?;
    let specs = run.pipeline.select(Layer::JOBS, named)?;
    let mut healths = health::examine(run, &specs)?;

    let mut tables = Vec::new();
    let mut accounts = Vec::new();
    for spec in specs {
        let health = healths.remove(&spec.name).unwrap_or_default();
        let table = run.lake.open(&spec.name)?;
        check_files(&table).map_err(|error| error.at(&spec.name))?;

        tables.push(table_status(
            run, spec, &table, &health, &last_runs, &freshness,
        )?);
        match &spec.job {
            Job::Bronze(_) => accounts.extend(bronze_accounts(run, &table, &health.backlog)?),
            Job::Silver(silver) => accounts.extend(silver_accounts(run, &table, spec, silver)?),
            _ => {}
        }
    }
    let mismatches = accounts
        .iter()
        .filter(|account| account.is_mismatch())
        .count() as u64;

    let printed = match format {
        StatusFormat::Table => print(&describe(&tables, &accounts)),
        StatusFormat::Json => print_json(&serde_json::json!({
            "tables": tables,
            "reconciliation": accounts,
            "mismatches": mismatches,
        })),
        StatusFormat::Prometheus => print(&prometheus::metrics(
            &run.pipeline.name,
            &tables,
            mismatches,
        )),
    };
    // Trouble in the lake decides the exit code, also when stdout is closed. Metrics carry it
    // themselves, and a script that exits early would keep the last good ones.
    if format != StatusFormat::Prometheus {
        check_sound(&tables, mismatches)?;
    }
    if let Some(max_age) = max_age {
        check_fresh(&tables, max_age)?;
    }
    printed
}

fn check_fresh(tables: &[TableStatus], max_age: Duration) -> Result<()> {
    let mut stale = Vec::new();
    for TableStatus {
        table, fresh_as_of, ..
    } in tables
    {
        match fresh_as_of {
            Some(time) if (Utc::now() - time).to_std().unwrap_or_default() <= max_age => {}
            Some(time) => stale.push(format!(
                "{table} has had no new data since {}",
                time.format("%F %T UTC")
            )),
            None => stale.push(format!("{table} has never had any data")),
        }
    }
    if stale.is_empty() {
        return Ok(());
    }
    Err(Error::new(
        Kind::Blocked,
        format!("older than --max-age: {}", stale.join("; ")),
    ))
}

/// The tallies follow the rules that the table was built with, so other settings give none.
fn rejected_by_rule(run: &Run, spec: &TableSpec, table: &Snapshot) -> BTreeMap<String, u64> {
    if !matches!(spec.job, Job::Silver(_)) || table.state.settings != run.settings_digest(spec) {
        return BTreeMap::new();
    }
    let rejected = |index: usize| {
        let checked = table
            .state
            .sources
            .values()
            .filter_map(|source| source.checked.as_ref());
        checked
            .filter_map(|checked| Some(checked.tallies.get(index)?.failed_first))
            .sum()
    };
    let rules = spec.rules.gated().into_iter().enumerate();
    rules
        .filter(|(_, rule)| rule.action != Action::Warn)
        .map(|(index, rule)| (rule.name.to_string(), rejected(index)))
        .collect()
}

/// Fails if one of the table's data files is gone.
fn check_files(table: &Snapshot) -> Result<()> {
    let mut sizes = BTreeMap::new();
    for entry in storage::list(&table.location, &is_data_folder)? {
        sizes.insert(entry.location.relative_to(&table.location), entry.size);
    }

    for file in &table.files {
        if sizes.get(&file.path) == Some(&file.size) {
            continue;
        }
        // Another tool's file may lie where the listing does not look.
        let location = table.location.join(&file.path);
        match storage::stat(&location)? {
            None => return Err(Error::lost_file(location)),
            Some(entry) if entry.size != file.size => return Err(Error::damaged_file(location)),
            Some(_) => {}
        }
    }
    Ok(())
}

/// No job can rebuild the audit, so its cure is another.
fn check_audit_files(runs: &Snapshot) -> Result<()> {
    match check_files(runs) {
        Err(error) if error.kind == Kind::Input => Err(Error::input(format!(
            "a data file in {} is missing or damaged; put it back, or move {} away to start a new \
             audit",
            runs.location,
            runs.location.parent()
        ))),
        result => result,
    }
}

fn table_status(
    run: &Run,
    spec: &TableSpec,
    table: &Snapshot,
    health: &Health,
    last_runs: &[QueryRow],
    freshness: &Freshness,
) -> Result<TableStatus> {
    let name = table.name.to_string();
    let last_run = last_runs.iter().find(|row| row.text(0) == name);
    let of_last_run = |column| last_run.and_then(|row| row.get(column));

    let evidence = run.lake.open(&table.name.blocked())?;
    let blocked_by = evidence.state.blocked.held_back.clone();
    let status = if health.failure.is_some() {
        audit::FAILED
    } else if !blocked_by.is_empty() {
        "blocked"
    } else {
        match of_last_run(1) {
            Some("blocked") => "no longer blocked",
            Some(status) => status,
            None => "never run",
        }
    };

    Ok(TableStatus {
        fresh_as_of: freshness.of(run, spec)?,
        last_success: freshness.last_success(&name),
        rejected_by_rule: rejected_by_rule(run, spec, table),
        table: name,
        version: table.version,
        rows: table.rows(),
        status: status.into(),
        finished_at: of_last_run(2).map(String::from),
        run_id: of_last_run(3).map(String::from),
        blocked_by,
        failure: health.failure.clone(),
        behind: health.behind.clone(),
        changed_by_others: health.tampered.clone(),
    })
}

/// A table that is blocked or behind is sound: a gate has done its work, or a run is due.
fn check_sound(tables: &[TableStatus], mismatches: u64) -> Result<()> {
    let failed: Vec<&str> = tables
        .iter()
        .filter(|status| status.failure.is_some())
        .map(|status| status.table.as_str())
        .collect();
    let tampered: Vec<&str> = tables
        .iter()
        .flat_map(|status| &status.changed_by_others)
        .map(String::as_str)
        .collect();

    let mut troubles = Vec::new();
    if !failed.is_empty() {
        troubles.push(format!(
            "the last run of {} failed; mend the cause, and run again",
            failed.join(", ")
        ));
    }
    if !tampered.is_empty() {
        troubles.push(format!(
            "another tool changed rows of {}; --full-refresh undoes that",
            tampered.join(", ")
        ));
    }
    if mismatches > 0 {
        troubles.push(format!(
            "the rows do not add up for {}; rerun the job, which finishes an interrupted commit; \
             if something else changed the table, add --full-refresh",
            counted(mismatches, "source file")
        ));
    }

    if troubles.is_empty() {
        Ok(())
    } else {
        Err(Error::new(Kind::Blocked, troubles.join("\n")))
    }
}

fn describe(tables: &[TableStatus], accounts: &[SourceAccount]) -> String {
    let last_runs: Vec<_> = tables.iter().map(TableStatus::cells).collect();
    let mut text = aligned(
        &["table", "version", "rows", "last run", "finished", "run id"],
        &last_runs,
        &[false, true, true],
    );

    for status in tables {
        for remark in status.remarks() {
            text += &format!("{} {}\n", status.table, printable(&remark));
        }
    }

    text + "\n" + &describe_accounts(accounts)
}

impl TableStatus {
    fn cells(&self) -> Vec<String> {
        let version = self.version.map(|version| version.to_string());
        vec![
            self.table.clone(),
            version.unwrap_or_default(),
            grouped(self.rows),
            self.status.clone(),
            self.finished_at.clone().unwrap_or_default(),
            self.run_id.clone().unwrap_or_default(),
        ]
    }

    /// Each follows the table's name.
    fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        if let Some(failure) = &self.failure {
            remarks.push(format!("has failed: {}", failure.replace('\n', " ")));
        }
        for reason in &self.blocked_by {
            remarks.push(format!("is blocked by {reason}"));
        }
        if !self.behind.is_empty() {
            remarks.push(format!("is behind: {}", self.behind.join("; ")));
        }
        remarks
    }
}
