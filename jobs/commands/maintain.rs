//! `medallion maintain`: compaction, checkpoints and vacuum. None of it changes a table's record, so no job sees news.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::base::error::{Error, Kind, Result};
use crate::base::render::{aligned, print};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::grouped;
use crate::lake::{self, DataFile, OWN_FOLDER, Snapshot, is_data_folder, running_jobs};
use crate::pipeline;
use crate::run::Run;
use crate::run::audit;
use crate::storage::{self, Entry};

/// Larger files keep their one source file, which makes replacing that source cheap.
const SMALL_FILE: u64 = 16 << 20;
const COMPACTED_FILE: u64 = 128 << 20;

pub fn maintain(run: &Run, named: &[String], retain: Duration, dry_run: bool) -> Result<()> {
    let declared = run.pipeline.select(Layer::JOBS, named)?;
    let audit = [audit::runs(), audit::rule_results()]
        .into_iter()
        .filter(|_| named.is_empty());
    let names: Vec<TableName> = declared
        .into_iter()
        .flat_map(pipeline::TableSpec::family)
        .chain(audit)
        .collect();
    let mut rows = Vec::new();
    let mut failures = Vec::new();
    for name in &names {
        crate::base::runtime::check_not_stopped()?;
        match maintain_table(run, name, retain, dry_run) {
            Ok(row) => rows.extend(row),
            Err(error) if error.kind == Kind::Input => failures.push(error.at(name).message),
            Err(error) => return Err(error.at(name)),
        }
    }
    if !dry_run {
        clear_leftovers(run)?;
    }
    let table = aligned(
        &[
            "table",
            "small files",
            "merged into",
            "files vacuumed",
            "bytes vacuumed",
        ],
        &rows,
        &[false, true, true, true, true],
    );
    print(&format!(
        "{table}{}",
        if dry_run {
            "dry run: nothing was changed\n"
        } else {
            ""
        }
    ))?;
    if failures.is_empty() {
        Ok(())
    } else {
        Err(Error::input(failures.join("\n")))
    }
}

/// Gives the table's row in the summary, unless there is no trace of the table.
fn maintain_table(
    run: &Run,
    name: &TableName,
    retain: Duration,
    dry_run: bool,
) -> Result<Option<Vec<String>>> {
    let table = run.lake.open(name)?;
    if !dry_run {
        run.recover(&table)?;
    }
    let (before, after) = compact(run, &table, dry_run)?;
    if table.exists() && !dry_run {
        lake::checkpoint(&table.location, true)?;
    }
    let garbage = garbage(run, name, retain)?;
    garbage
        .iter()
        .filter(|_| !dry_run)
        .try_for_each(|entry| storage::delete(&entry.location))?;

    let counts = [
        before,
        after,
        garbage.len() as u64,
        garbage.iter().map(|entry| entry.size).sum(),
    ]
    .map(grouped);
    Ok((table.exists() || !garbage.is_empty())
        .then(|| [name.to_string()].into_iter().chain(counts).collect()))
}

/// The other jobs that are running, and when each started.
fn others(run: &Run) -> Result<Vec<(String, DateTime<Utc>)>> {
    Ok(running_jobs(&run.lake.location)?
        .into_iter()
        .filter(|(id, _)| *id != run.lake.run_id)
        .collect())
}

/// Gives how many files were merged, and into how many.
fn compact(run: &Run, table: &Snapshot, dry_run: bool) -> Result<(u64, u64)> {
    let mut small: BTreeMap<_, Vec<&DataFile>> = BTreeMap::new();
    table
        .files
        .iter()
        .filter(|file| file.size < SMALL_FILE)
        .for_each(|file| small.entry(&file.partition).or_default().push(file));
    let mut groups: Vec<Vec<DataFile>> = Vec::new();
    for mut files in small.into_values() {
        files.sort_by_key(|file| (&file.source, &file.path));
        let mut room = 0;
        for file in files {
            if file.size > room {
                groups.push(Vec::new());
                room = COMPACTED_FILE;
            }
            room -= file.size;
            groups
                .last_mut()
                .into_iter()
                .for_each(|group| group.push(file.clone()));
        }
    }
    groups.retain(|group| group.len() > 1);
    let merged: HashSet<String> = groups
        .iter()
        .flatten()
        .map(|file| file.path.clone())
        .collect();
    let misleading = table
        .misleading_files()
        .into_iter()
        .filter(|file| !merged.contains(&file.path));
    groups.extend(misleading.map(|file| vec![file.clone()]));

    let before = groups.iter().flatten().count() as u64;
    if dry_run || groups.is_empty() {
        return Ok((before, groups.len() as u64));
    }
    let Some(after) = run.lake.repack(&run.engine, table, groups)? else {
        tracing::info!(
            "{}: a job committed meanwhile, so it is not compacted this time",
            table.name
        );
        return Ok((0, 0));
    };
    Ok((before, after as u64))
}

/// The files that no retained version and no running job needs.
///
/// The order matters: files, then jobs, then the table. A listed file's job is either still running, or its commit is seen.
fn garbage(run: &Run, name: &TableName, retain: Duration) -> Result<Vec<Entry>> {
    let location = run.lake.table_location(name);
    let (listed, running) = (storage::list(&location, &|_| true)?, others(run)?);
    let (table, owner) = (run.lake.open(name)?, run.lake.open(&name.owner())?);
    let cutoff = running
        .iter()
        .map(|(_, started)| *started)
        .fold(Utc::now() - retain, DateTime::min);
    let owed = owner
        .state
        .pending
        .iter()
        .filter(|_| *name == owner.name.side_table())
        .flat_map(|pending| &pending.change.added)
        .filter(|_| table.state.revision != owner.state.revision);
    let mut needed: HashSet<String> = table
        .files
        .iter()
        .chain(owed)
        .map(|file| file.path.clone())
        .chain(table.state_file().map(str::to_string))
        .collect();
    needed.extend(lake::tombstones(&location, cutoff)?);
    let is_record = |path: &str| path.starts_with(&format!("{OWN_FOLDER}/record-"));
    let old: Vec<(String, Entry)> = listed
        .into_iter()
        .filter(|entry| entry.modified < cutoff)
        .map(|entry| (entry.location.relative_to(&location), entry))
        .collect();
    // The last record from before the cutoff still belongs to a retained version.
    needed.extend(
        old.iter()
            .filter(|(path, _)| is_record(path) && !retain.is_zero())
            .max_by_key(|(_, entry)| entry.modified)
            .map(|(path, _)| path.clone()),
    );
    let is_ours_to_remove = |path: &str| {
        is_record(path)
            || path.ends_with(".tmp")
            || (path.ends_with(".parquet") && is_data_folder(path))
    };
    let is_garbage = |path: &String| {
        is_ours_to_remove(path)
            && !needed.contains(path)
            && running.iter().all(|(id, _)| !path.contains(id))
    };
    Ok(old
        .into_iter()
        .filter(|(path, _)| is_garbage(path))
        .map(|(_, entry)| entry)
        .collect())
}

/// The scratch files and markers of jobs that were killed.
fn clear_leftovers(run: &Run) -> Result<()> {
    let own = run.lake.location.join(OWN_FOLDER);
    let listed = [
        storage::list(&own.join("scratch"), &|_| true)?,
        storage::list(&own.join("running"), &|_| true)?,
    ]
    .concat();
    let running = running_jobs(&run.lake.location)?;
    let is_left =
        |path: String| !path.ends_with(".tmp") && running.iter().all(|(id, _)| !path.contains(id));
    listed
        .iter()
        .filter(|entry| is_left(entry.location.relative_to(&own)))
        .try_for_each(|entry| storage::delete(&entry.location))
}
