//! `medallion status`: each table's last run and health, and a recount from source files to silver.

mod accounts;

use std::collections::BTreeMap;

use serde::Serialize;

use self::accounts::{SourceAccount, bronze_accounts, describe_accounts, silver_accounts};
use super::query::{self, QueryRow};
use crate::base::error::{Error, Kind, Result};
use crate::base::render::{aligned, print, print_json};
use crate::base::table_name::Layer;
use crate::base::text::{counted, grouped, printable};
use crate::lake::{Snapshot, is_data_folder};
use crate::pipeline::Job;
use crate::run::{Run, audit};
use crate::storage;
use crate::workflow::health::{self, Health};

const LAST_RUNS: &str = "
    select table_name, status, date_trunc('second', finished_at), run_id
    from (select *, row_number() over (partition by table_name order by finished_at desc) as recency
          from audit.runs where status <> 'lost_race')
    where recency = 1";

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
}

pub fn status(run: &Run, named: &[String], as_json: bool) -> Result<()> {
    let runs = run.open_existing(&audit::runs())?;
    check_audit_files(&runs)?;
    let session = query::session_on(run, &runs)?;
    let last_runs = query::rows(&session, LAST_RUNS)?;
    let specs = run.pipeline.select(Layer::JOBS, named)?;
    let mut healths = health::examine(run, &specs)?;

    let mut tables = Vec::new();
    let mut accounts = Vec::new();
    for spec in specs {
        let health = healths.remove(&spec.name).unwrap_or_default();
        let table = run.lake.open(&spec.name)?;
        check_files(&table).map_err(|error| error.at(&spec.name))?;

        tables.push(table_status(run, &table, &health, &last_runs)?);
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

    let printed = if as_json {
        print_json(&serde_json::json!({
            "tables": tables,
            "reconciliation": accounts,
            "mismatches": mismatches,
        }))
    } else {
        print(&describe(&tables, &accounts))
    };
    // Trouble in the lake decides the exit code, also when stdout is closed.
    check_sound(&tables, mismatches)?;
    printed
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
    table: &Snapshot,
    health: &Health,
    last_runs: &[QueryRow],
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
