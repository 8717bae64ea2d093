//! `medallion status`: each table's last run and health, and a recount from source files to silver.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;

use crate::base::error::{Error, Kind, Result};
use crate::base::render::{aligned, print, print_json};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{counted, grouped};
use crate::bronze::Backlog;
use crate::engine::RegionSets;
use crate::lake::{Snapshot, is_data_folder};
use crate::pipeline::Job;
use crate::run::Run;
use crate::run::audit;
use crate::storage;
use crate::workflow::health::{self, Health};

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

/// One source file in one table.
#[derive(Serialize)]
struct Account {
    table: String,
    source_file: String,
    rows_in: u64,
    rows_kept: u64,
    rows_rejected: u64,
    /// `ok`, `pending` (the job has yet to see this file as it is) or `MISMATCH`.
    verdict: &'static str,
}

const MISMATCH: &str = "MISMATCH";

pub fn status(run: &Run, named: &[String], as_json: bool) -> Result<()> {
    let session = run.session(
        [&run.open_existing(&audit::runs())?],
        Vec::new(),
        &RegionSets::new(),
    )?;
    let runs = session.texts(
        "select table_name, status, date_trunc('second', finished_at), run_id
         from (select *, row_number() over (partition by table_name order by finished_at desc) as recency from audit.runs) where recency = 1",
    )?;
    let (mut tables, mut accounts) = (Vec::new(), Vec::new());
    let selected = run.pipeline.select(Layer::JOBS, named)?;
    let mut healths = health::examine(run, &selected)?;
    for settings in selected {
        let Health {
            failure,
            behind,
            tampered,
            backlog,
        } = healths.remove(&settings.name).unwrap_or_default();
        let (table, name) = (run.lake.open(&settings.name)?, settings.name.to_string());
        check_files(&table).map_err(|error| error.at(&name))?;
        let last = |column: usize| {
            runs.iter()
                .find(|row| row[0].as_ref() == Some(&name))
                .and_then(|row| row[column].clone())
        };
        let blocked_by = run
            .lake
            .open(&settings.name.blocked())?
            .state
            .blocked
            .held_back
            .clone();
        let status = match last(1) {
            _ if failure.is_some() => audit::FAILED.into(),
            _ if !blocked_by.is_empty() => "blocked".into(),
            Some(status) if status == "blocked" => "no longer blocked".into(),
            status => status.unwrap_or("never run".into()),
        };
        tables.push(TableStatus {
            version: table.version,
            rows: table.rows(),
            status,
            finished_at: last(2),
            run_id: last(3),
            blocked_by,
            failure,
            behind,
            changed_by_others: tampered,
            table: name.clone(),
        });
        accounts.extend(match &settings.job {
            Job::Bronze(_) => bronze_accounts(run, &table, &backlog)?,
            Job::Silver(silver) => silver_accounts(run, &table, &silver.from)?,
            _ => Vec::new(),
        });
    }
    let mismatches = accounts
        .iter()
        .filter(|account| account.verdict == MISMATCH)
        .count() as u64;
    let printed = if as_json {
        print_json(
            &serde_json::json!({"tables": tables, "reconciliation": accounts, "mismatches": mismatches}),
        )
    } else {
        print(&describe(&tables, &accounts))
    };
    check_sound(&tables, mismatches).and(printed)
}

/// A table that is blocked or behind is sound: a gate has done its work, or a run is due.
fn check_sound(tables: &[TableStatus], mismatches: u64) -> Result<()> {
    let failed: Vec<&str> = tables
        .iter()
        .filter(|table| table.failure.is_some())
        .map(|table| &*table.table)
        .collect();
    let tampered: Vec<&str> = tables
        .iter()
        .flat_map(|table| &table.changed_by_others)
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
        let cure = "rerun the job, which finishes an interrupted commit; if something else changed the table, add --full-refresh";
        troubles.push(format!(
            "the rows do not add up for {}; {cure}",
            counted(mismatches, "source file")
        ));
    }
    if troubles.is_empty() {
        Ok(())
    } else {
        Err(Error::new(Kind::Blocked, troubles.join("\n")))
    }
}

fn check_files(table: &Snapshot) -> Result<()> {
    let listed = storage::list(&table.location, &is_data_folder)?;
    let stored: BTreeSet<String> = listed
        .iter()
        .map(|entry| entry.location.relative_to(&table.location))
        .collect();
    for file in table
        .files
        .iter()
        .filter(|file| !stored.contains(&file.path))
    {
        let location = table.location.join(&file.path);
        storage::stat(&location)?.ok_or_else(|| Error::lost_file(location))?;
    }
    Ok(())
}

/// Counts the rows themselves, not what the log says of them.
fn recount(run: &Run, table: &Arc<Snapshot>) -> Result<BTreeMap<String, u64>> {
    if !table.exists() {
        return Ok(BTreeMap::new());
    }
    let rows = run
        .session([table], Vec::new(), &RegionSets::new())?
        .texts(&format!(
            "select _source_file, count(*) from {} group by 1",
            table.name.sql()
        ));
    let counts = rows.map_err(|error| error.at(&table.name))?.into_iter();
    Ok(counts
        .map(|row| {
            (
                row[0].clone().unwrap_or_default(),
                row[1]
                    .as_ref()
                    .and_then(|count| count.parse().ok())
                    .unwrap_or(0),
            )
        })
        .collect())
}

fn count(counts: &BTreeMap<String, u64>, name: &str) -> u64 {
    counts.get(name).copied().unwrap_or(0)
}

fn bronze_accounts(run: &Run, table: &Arc<Snapshot>, backlog: &Backlog) -> Result<Vec<Account>> {
    let (held, sources) = (recount(run, table)?, &table.state.sources);
    let account = |name: &String| {
        let (rows_in, rows_kept) = (
            sources.get(name).map_or(0, |source| source.rows),
            count(&held, name),
        );
        let verdict = if rows_in != rows_kept {
            MISMATCH
        } else if sources.contains_key(name) && !backlog.changed.contains(name) {
            "ok"
        } else {
            "pending"
        };
        Account {
            table: table.name.to_string(),
            source_file: name.clone(),
            rows_in,
            rows_kept,
            rows_rejected: 0,
            verdict,
        }
    };
    Ok(sources
        .keys()
        .chain(held.keys())
        .chain(&backlog.new)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .map(account)
        .collect())
}

fn silver_accounts(run: &Run, table: &Arc<Snapshot>, from: &TableName) -> Result<Vec<Account>> {
    let input = run.lake.open(from)?;
    let (given, kept, rejected) = (
        recount(run, &input)?,
        recount(run, table)?,
        recount(run, &run.lake.open(&table.name.side_table())?)?,
    );
    let account = |name: &String| {
        let (rows_in, rows_kept, rows_rejected) = (
            count(&given, name),
            count(&kept, name),
            count(&rejected, name),
        );
        let own = table.state.sources.get(name);
        let is_current = own.and_then(|source| Some(&source.checked.as_ref()?.input_revision))
            == input.state.sources.get(name).map(|source| &source.revision);
        let as_recorded = own.map_or((0, 0), |source| {
            (
                source.rows,
                source.rejected().map_or(0, |rejected| rejected.rows),
            )
        });
        let verdict = match is_current {
            _ if (rows_kept, rows_rejected) != as_recorded => MISMATCH,
            true if rows_in != rows_kept + rows_rejected => MISMATCH,
            true => "ok",
            false => "pending",
        };
        Account {
            table: table.name.to_string(),
            source_file: name.clone(),
            rows_in,
            rows_kept,
            rows_rejected,
            verdict,
        }
    };
    let names = given
        .keys()
        .chain(kept.keys())
        .chain(rejected.keys())
        .chain(table.state.sources.keys());
    Ok(names
        .collect::<BTreeSet<_>>()
        .into_iter()
        .map(account)
        .collect())
}

fn describe(tables: &[TableStatus], accounts: &[Account]) -> String {
    let last_runs = tables.iter().map(|table| {
        let optional =
            [table.finished_at.clone(), table.run_id.clone()].map(Option::unwrap_or_default);
        [
            table.table.clone(),
            table
                .version
                .map(|version| version.to_string())
                .unwrap_or_default(),
            grouped(table.rows),
            table.status.clone(),
        ]
        .into_iter()
        .chain(optional)
        .collect()
    });
    let mut text = aligned(
        &["table", "version", "rows", "last run", "finished", "run id"],
        &last_runs.collect::<Vec<_>>(),
        &[false, true, true],
    );
    for table in tables {
        let blocked = table
            .blocked_by
            .iter()
            .map(|reason| format!("is blocked by {reason}"));
        let failed = table
            .failure
            .iter()
            .map(|failure| format!("has failed: {}", failure.replace('\n', " ")));
        let behind =
            (!table.behind.is_empty()).then(|| format!("is behind: {}", table.behind.join("; ")));
        for state in failed.chain(blocked).chain(behind) {
            text += &format!("{} {}\n", table.table, crate::base::text::printable(&state));
        }
    }
    let rows = accounts.iter().map(|account| {
        let counts = [account.rows_in, account.rows_kept, account.rows_rejected].map(grouped);
        [account.table.clone(), account.source_file.clone()]
            .into_iter()
            .chain(counts)
            .chain([account.verdict.into()])
            .collect()
    });
    format!(
        "{text}\n{}",
        aligned(
            &["table", "source file", "in", "kept", "rejected", "recount"],
            &rows.collect::<Vec<_>>(),
            &[false, false, true, true, true]
        )
    )
}
