//! Finding the files that no retained version and no running job needs.

use std::collections::HashSet;
use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::base::text::counted;
use crate::lake::{
    self, DataFile, LoadRecord, LogFiles, OWN_FOLDER, PARTIALS_FOLDER, Snapshot, TOMBSTONE_FOLDER,
    is_data_folder, is_ledger_file, is_state_file, running_jobs,
};
use crate::run::Run;
use crate::storage::{self, Entry};

/// What keeps a file from being garbage.
struct Retention {
    /// Files written since then stay.
    cutoff: DateTime<Utc>,
    /// Paths within the table.
    needed: HashSet<String>,
    /// The ids of the other jobs that are running. A file's name holds that of its job.
    running: Vec<String>,
    keeps_old_versions: bool,
}

/// The order matters: files, then jobs, then the table. A listed file's job is either still
/// running, or its commit is seen.
pub fn find_garbage(run: &Run, name: &TableName, retain: Duration) -> Result<Vec<Entry>> {
    let location = run.lake.table_location(name);
    let listed = storage::list(&location, &|_| true)?;
    let other_jobs = other_jobs(run)?;
    let table = run.lake.open(name)?;
    let owner = run.lake.open(&name.owner())?;

    let cutoff = cutoff(retain, &other_jobs);

    let data_files = table.files.iter().chain(files_owed(&table, &owner));
    let mut needed: HashSet<String> = data_files.map(|file| file.path.clone()).collect();
    needed.extend(table.state.own_files());
    needed.extend(table.state_files().map(str::to_string));
    needed.extend(lake::pages_replaced_by(
        &location,
        &pages_since(cutoff, &listed, &location),
    )?);
    needed.extend(lake::tombstones(&location, cutoff)?);
    needed.extend(LogFiles::list(&location)?.forgotten_removals(cutoff)?);
    if !table.state.bronze.erasures.is_empty() {
        needed.extend(files_to_roll_back_to(cutoff, &listed, &location)?);
    }

    let retention = Retention {
        cutoff,
        needed,
        running: other_jobs.into_iter().map(|(id, _)| id).collect(),
        keeps_old_versions: !retain.is_zero(),
    };
    Ok(retention.garbage_among(listed, &location))
}

fn other_jobs(run: &Run) -> Result<Vec<(String, DateTime<Utc>)>> {
    let mut jobs = running_jobs(&run.lake.location)?;
    jobs.retain(|(id, _)| *id != run.lake.run_id);
    Ok(jobs)
}

/// A running job may still read the version that it started on.
fn cutoff(retain: Duration, other_jobs: &[(String, DateTime<Utc>)]) -> DateTime<Utc> {
    let starts = other_jobs.iter().map(|(_, started)| *started);
    starts.fold(Utc::now() - retain, DateTime::min)
}

/// Removes the log's files that no retained version needs.
pub fn cut_log(run: &Run, table: &Snapshot, retain: Duration) -> Result<()> {
    // Only the log may show what another tool has done.
    if !table.exists() || table.has_foreign_rows()? {
        return Ok(());
    }
    let retain = retain.max(table.log_retention().unwrap_or_default());
    let cutoff = cutoff(retain, &other_jobs(run)?);
    LogFiles::list(&table.location)?.cut(cutoff)
}

/// After an erasure the log knows nothing of the rows that recent loads replaced.
fn files_to_roll_back_to(
    cutoff: DateTime<Utc>,
    listed: &[Entry],
    table: &Location,
) -> Result<Vec<String>> {
    let mut paths = Vec::new();
    for entry in listed.iter().filter(|entry| entry.modified >= cutoff) {
        if let Some(run_id) = LoadRecord::run_of(&entry.location.relative_to(table))
            && let Some(record) = LoadRecord::read(table, run_id)?
        {
            paths.extend(record.files.into_iter().map(|file| file.path));
        }
    }
    Ok(paths)
}

/// The pages of the table's ledger that were written after the cutoff.
fn pages_since(cutoff: DateTime<Utc>, listed: &[Entry], table: &Location) -> Vec<String> {
    let recent = listed.iter().filter(|file| file.modified >= cutoff);
    let paths = recent.map(|file| file.location.relative_to(table));
    paths.filter(|path| is_ledger_file(path)).collect()
}

/// The files that the owner's last commit wrote for this side table, which has yet to commit them.
fn files_owed<'a>(table: &Snapshot, owner: &'a Snapshot) -> &'a [DataFile] {
    let is_side_table = table.name == owner.name.side_table();
    let is_behind = table.state.revision != owner.state.revision;
    match &owner.state.pending {
        Some(pending) if is_side_table && is_behind => &pending.change.added,
        _ => &[],
    }
}

impl Retention {
    fn garbage_among(&self, listed: Vec<Entry>, table: &Location) -> Vec<Entry> {
        let old: Vec<(String, Entry)> = listed
            .into_iter()
            .filter(|file| file.modified < self.cutoff)
            .map(|file| (file.location.relative_to(table), file))
            .collect();

        // The last state file from before the cutoff still belongs to a retained version.
        let retained_state = old
            .iter()
            .filter(|(path, _)| self.keeps_old_versions && is_state_file(path))
            .max_by_key(|(_, file)| file.modified)
            .map(|(path, _)| path.clone());

        let mut garbage = Vec::new();
        for (path, file) in old {
            let is_retained = self.needed.contains(&path) || retained_state.as_ref() == Some(&path);
            let is_being_written = self.running.iter().any(|id| path.contains(id));
            if is_ours_to_remove(&path) && !is_retained && !is_being_written {
                garbage.push(file);
            }
        }
        garbage
    }
}

fn is_ours_to_remove(path: &str) -> bool {
    let is_own = path.starts_with(TOMBSTONE_FOLDER) || path.starts_with(PARTIALS_FOLDER);
    let is_data_file = path.ends_with(".parquet") && (is_data_folder(path) || is_own);
    is_data_file || is_state_file(path) || is_ledger_file(path) || path.ends_with(".tmp")
}

/// Those that began before any running job. A role that may not list them only gets a warning.
pub fn abort_stale_uploads(run: &Run) -> Result<()> {
    // A report holds no lease.
    const SLOWEST_REPORT: Duration = Duration::from_secs(3600);

    let cutoff = cutoff(SLOWEST_REPORT, &other_jobs(run)?);
    match storage::abort_uploads(&run.lake.location, cutoff) {
        Ok(0) => {}
        Ok(count) => tracing::info!("aborted {}", counted(count, "unfinished upload")),
        Err(error) => tracing::warn!(
            "{error}; allow s3:ListBucketMultipartUploads, or expire them by a lifecycle rule"
        ),
    }
    Ok(())
}

/// Deletes the scratch files and markers of jobs that were killed.
pub fn clear_leftovers(run: &Run) -> Result<()> {
    let own = run.lake.location.join(OWN_FOLDER);
    let mut listed = storage::list(&own.join("scratch"), &|_| true)?;
    listed.extend(storage::list(&own.join("running"), &|_| true)?);
    let running = running_jobs(&run.lake.location)?;

    for file in listed {
        let path = file.location.relative_to(&own);
        let is_in_use = path.ends_with(".tmp") || running.iter().any(|(id, _)| path.contains(id));
        if !is_in_use {
            storage::delete(&file.location)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn second(number: i64) -> DateTime<Utc> {
        DateTime::from_timestamp(number, 0).unwrap()
    }

    fn cutoff_at_100() -> Retention {
        Retention {
            cutoff: second(100),
            needed: ["live.parquet".to_string()].into(),
            running: vec!["job7".into()],
            keeps_old_versions: true,
        }
    }

    /// Each file is a path, and the second that it was written in.
    fn garbage(retention: &Retention, files: &[(&str, i64)]) -> Vec<String> {
        let table = Location::Local("/lake/silver/t".into());
        let listed = files.iter().map(|(path, written)| Entry {
            location: table.join(path),
            size: 1,
            modified: second(*written),
            stamp: String::new(),
            inode: None,
        });

        let garbage = retention.garbage_among(listed.collect(), &table);
        garbage
            .iter()
            .map(|file| file.location.relative_to(&table))
            .collect()
    }

    #[test]
    fn a_data_file_stays_while_it_is_needed_recent_or_of_a_running_job() {
        let files = [
            ("live.parquet", 1),
            ("recent.parquet", 100),
            ("part-job7-0.parquet", 1),
            ("day=1/dead.parquet", 99),
        ];

        assert_eq!(garbage(&cutoff_at_100(), &files), ["day=1/dead.parquet"]);
    }

    #[test]
    fn the_log_and_files_of_other_kinds_stay() {
        let files = [
            ("_delta_log/0.json", 1),
            ("_delta_log/0.checkpoint.parquet", 1),
            ("notes.txt", 1),
            ("_delta_log/half.tmp", 1),
        ];

        assert_eq!(garbage(&cutoff_at_100(), &files), ["_delta_log/half.tmp"]);
    }

    #[test]
    fn the_state_at_the_cutoff_stays_unless_nothing_is_retained() {
        let first = "_medallion/record-a";
        let at_cutoff = "_medallion/record-b";
        let files = [(first, 10), (at_cutoff, 20), ("_medallion/record-c", 110)];
        let mut retention = cutoff_at_100();
        assert_eq!(garbage(&retention, &files), [first]);

        retention.keeps_old_versions = false;
        assert_eq!(garbage(&retention, &files), [first, at_cutoff]);
    }
}
