//! `medallion maintain`: compaction, checkpoints and vacuum. None of it changes a table's state, so
//! no job finds anything new.

mod compact;
mod vacuum;

use std::time::Duration;

use chrono::Utc;

use self::compact::{Compaction, compact};
use super::report;
use crate::base::error::{Error, Kind, Result};
use crate::base::render::{aligned, print};
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::grouped;
use crate::lake;
use crate::pipeline::TableSpec;
use crate::run::{Run, audit};
use crate::storage;

/// What was done to one table, or in a dry run would be.
struct Maintained {
    table: TableName,
    compaction: Compaction,
    files_vacuumed: u64,
    bytes_vacuumed: u64,
}

pub fn maintain(run: &Run, named: &[String], retain: Duration, dry_run: bool) -> Result<()> {
    let mut done = Vec::new();
    let mut failures = Vec::new();
    for name in &tables_to_maintain(run, named)? {
        check_not_stopped()?;
        match maintain_table(run, name, retain, dry_run) {
            Ok(maintained) => done.extend(maintained),
            // One damaged table does not keep the others from being maintained.
            Err(error) if error.kind == Kind::Input => failures.push(error.at(name).message),
            Err(error) => return Err(error.at(name)),
        }
    }
    if !dry_run {
        vacuum::clear_leftovers(run)?;
        if failures.is_empty() {
            report::refresh_if_older(run, Utc::now() - retain)?;
        }
    }

    print(&summary(&done, dry_run))?;
    if failures.is_empty() {
        Ok(())
    } else {
        Err(Error::input(failures.join("\n")))
    }
}

fn tables_to_maintain(run: &Run, named: &[String]) -> Result<Vec<TableName>> {
    let specs = run.pipeline.select(Layer::JOBS, named)?;
    let mut names: Vec<TableName> = specs.into_iter().flat_map(TableSpec::family).collect();
    if named.is_empty() {
        names.extend([audit::runs(), audit::rule_results()]);
    }
    Ok(names)
}

/// Gives `None` where there is no trace of the table.
fn maintain_table(
    run: &Run,
    name: &TableName,
    retain: Duration,
    dry_run: bool,
) -> Result<Option<Maintained>> {
    let table = run.lake.open(name)?;
    if !dry_run {
        run.recover(&table)?;
    }

    let compaction = compact(run, &table, dry_run)?;
    if table.exists() && !dry_run {
        lake::checkpoint(&table.location, None)?;
    }

    let garbage = vacuum::find_garbage(run, name, retain)?;
    if !dry_run {
        for file in &garbage {
            storage::delete(&file.location)?;
        }
        vacuum::cut_log(run, &table, retain)?;
    }

    if !table.exists() && garbage.is_empty() {
        return Ok(None);
    }
    Ok(Some(Maintained {
        table: name.clone(),
        compaction,
        files_vacuumed: garbage.len() as u64,
        bytes_vacuumed: garbage.iter().map(|file| file.size).sum(),
    }))
}

fn summary(done: &[Maintained], dry_run: bool) -> String {
    let header = [
        "table",
        "small files",
        "merged into",
        "files vacuumed",
        "bytes vacuumed",
    ];
    let rows: Vec<_> = done.iter().map(Maintained::cells).collect();

    let mut text = aligned(&header, &rows, &[false, true, true, true, true]);
    if dry_run {
        text += "dry run: nothing was changed\n";
    }
    text
}

impl Maintained {
    fn cells(&self) -> Vec<String> {
        vec![
            self.table.to_string(),
            grouped(self.compaction.files_before),
            grouped(self.compaction.files_after),
            grouped(self.files_vacuumed),
            grouped(self.bytes_vacuumed),
        ]
    }
}
