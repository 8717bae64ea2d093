//! `medallion maintain`: compaction, checkpoints and vacuum. None of it changes a table's state, so
//! no job finds anything new.

mod compact;
mod vacuum;

use std::collections::BTreeSet;
use std::time::Duration;

use chrono::Utc;

use self::compact::{Compaction, compact};
use super::report;
use crate::base::error::{Error, Kind, Result};
use crate::base::location::Location;
use crate::base::render::{aligned, print};
use crate::base::runtime::check_not_stopped;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::grouped;
use crate::lake;
use crate::pipeline::TableSpec;
use crate::run::{Run, audit};
use crate::storage::{self, Entry};

/// What was done to one table, or in a dry run would be.
struct Maintained {
    table: TableName,
    compaction: Compaction,
    files_vacuumed: u64,
    bytes_vacuumed: u64,
}

pub fn maintain(run: &Run, named: &[String], retain: Duration, dry_run: bool) -> Result<()> {
    let present = tables_in(&run.lake.location)?;
    if present.is_empty() {
        return Err(Error::input(format!(
            "there is no table in {}; check `lake` and --lake",
            run.lake.location
        )));
    }
    let names = tables_to_maintain(run, named, present)?;

    // On a full disk nothing can be written until every table has given up its garbage.
    let mut freed = Vec::new();
    for name in &names {
        check_not_stopped()?;
        freed.push(if dry_run {
            Ok(Vec::new())
        } else {
            remove_garbage(run, name, retain)
        });
    }

    let mut done = Vec::new();
    let mut failures = Vec::new();
    for (name, freed) in names.iter().zip(freed) {
        check_not_stopped()?;
        match freed.and_then(|freed| maintain_table(run, name, freed, retain, dry_run)) {
            Ok(maintained) => done.extend(maintained),
            // One damaged table does not keep the others from being maintained.
            Err(error) if error.kind == Kind::Input => failures.push(error.at(name).message),
            Err(error) => return Err(error.at(name)),
        }
    }
    if !dry_run {
        vacuum::clear_leftovers(run)?;
        vacuum::abort_stale_uploads(run)?;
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

/// By their folders, whatever those hold.
fn tables_in(lake: &Location) -> Result<BTreeSet<TableName>> {
    let mut names = BTreeSet::new();
    for layer in Layer::ALL {
        let folders = storage::list_folders(&lake.join(layer.name()))?;
        let valid = folders.iter().filter(|name| TableName::is_valid(name));
        names.extend(valid.map(|name| layer.table(name)));
    }
    Ok(names)
}

/// Also those that this pipeline wrote and no longer names.
fn tables_to_maintain(
    run: &Run,
    named: &[String],
    present: BTreeSet<TableName>,
) -> Result<Vec<TableName>> {
    let specs = run.pipeline.select(Layer::JOBS, named)?;
    let mut names: Vec<TableName> = specs.into_iter().flat_map(TableSpec::family).collect();
    if !named.is_empty() {
        return Ok(names);
    }

    let is_ours = |name: &TableName| {
        let table = run.lake.open(&name.owner());
        table.is_ok_and(|table| table.state.pipeline == Some(run.owner_name()))
    };
    let others = present.into_iter().filter(|name| !names.contains(name));
    let dropped: Vec<TableName> = others.filter(is_ours).collect();
    names.extend(dropped);
    names.extend([audit::runs(), audit::rule_results()]);
    Ok(names)
}

fn remove_garbage(run: &Run, name: &TableName, retain: Duration) -> Result<Vec<Entry>> {
    let garbage = vacuum::find_garbage(run, name, retain)?;
    for file in &garbage {
        storage::delete(&file.location)?;
    }
    Ok(garbage)
}

/// Gives `None` where there is no trace of the table.
fn maintain_table(
    run: &Run,
    name: &TableName,
    mut garbage: Vec<Entry>,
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

    if dry_run {
        garbage = vacuum::find_garbage(run, name, retain)?;
    } else {
        garbage.extend(remove_garbage(run, name, retain)?);
        vacuum::cut_log(run, &table, retain)?;
        run.lake.renew_head(name)?;
    }

    if !table.exists() && garbage.is_empty() {
        return Ok(None);
    }
    let mut sizes: Vec<u64> = garbage.iter().map(|file| file.size).collect();
    if dry_run && retain.is_zero() {
        sizes.extend(&compaction.sizes_before);
    }
    Ok(Some(Maintained {
        table: name.clone(),
        compaction,
        files_vacuumed: sizes.len() as u64,
        bytes_vacuumed: sizes.iter().sum(),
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
            grouped(self.compaction.sizes_before.len() as u64),
            grouped(self.compaction.files_after),
            grouped(self.files_vacuumed),
            grouped(self.bytes_vacuumed),
        ]
    }
}
