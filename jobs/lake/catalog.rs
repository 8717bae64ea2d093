//! A lake as one run sees it: where its tables are, their latest snapshots, and the run's lease.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use super::lease::{self, Lease};
use super::names::{OWN_FOLDER, entry_location};
use super::snapshot::Snapshot;
use super::{delta_log, head};
use crate::base::error::{Error, Kind, Result};
use crate::base::location::Location;
use crate::base::runtime::lock;
use crate::base::table_name::TableName;
use crate::storage;

/// For so long, a job on S3 takes a table to be as it last saw it. A commit on a stale one still loses.
const TRUSTED_FOR: Duration = Duration::from_secs(10);

pub struct Lake {
    pub location: Location,
    /// Names this process's files, rows and commits.
    pub run_id: String,
    opened: Mutex<HashMap<TableName, Arc<Snapshot>>>,
    /// When each was last known to be current. `None` unless this run trusts that.
    checked_at: Mutex<Option<HashMap<TableName, Instant>>>,
    has_tidied: AtomicBool,
    /// Tables to which a commit was sent that is not known to have lost.
    attempted: Mutex<HashSet<TableName>>,
    /// Tables that this run makes afresh, so that it need not be able to use what is there.
    replaceable: OnceLock<HashSet<TableName>>,
    lease: OnceLock<Lease>,
    /// In a dry run, the temporary folder that takes every write. Commits are then only remembered.
    dry_run: Option<tempfile::TempDir>,
}

impl Lake {
    pub fn new(location: &Location) -> Result<Lake> {
        // Fails for a location that cannot hold Delta tables.
        location.folder_url()?;
        Ok(Lake {
            location: location.clone(),
            run_id: uuid::Uuid::now_v7().to_string(),
            opened: Mutex::default(),
            checked_at: Mutex::default(),
            has_tidied: AtomicBool::new(false),
            attempted: Mutex::default(),
            replaceable: OnceLock::new(),
            lease: OnceLock::new(),
            dry_run: None,
        })
    }

    pub fn start_dry_run(&mut self) -> Result<()> {
        let folder = tempfile::tempdir().map_err(|error| {
            Error::retry(format!(
                "cannot make a temporary folder (see TMPDIR): {error}"
            ))
        })?;
        self.dry_run = Some(folder);
        Ok(())
    }

    pub(super) fn is_dry_run(&self) -> bool {
        self.dry_run.is_some()
    }

    /// The folder that takes this run's writes.
    pub(super) fn write_root(&self) -> Location {
        match &self.dry_run {
            Some(folder) => Location::Local(folder.path().into()),
            None => self.location.clone(),
        }
    }

    /// Where this run's files for a table go.
    pub fn write_location(&self, name: &TableName) -> Location {
        self.write_root().join(name.layer.name()).join(&name.name)
    }

    pub fn table_location(&self, name: &TableName) -> Location {
        self.location.join(name.layer.name()).join(&name.name)
    }

    pub(super) fn is_on_s3(&self) -> bool {
        matches!(self.location, Location::S3 { .. })
    }

    /// For a job. The commands that examine a lake always read its logs.
    pub fn trust_recent_snapshots(&self) {
        *lock(&self.checked_at) = Some(HashMap::new());
    }

    pub(super) fn distrust(&self, name: &TableName) {
        if let Some(checked_at) = &mut *lock(&self.checked_at) {
            checked_at.remove(name);
        }
    }

    fn note_current(&self, name: &TableName) {
        if let Some(checked_at) = &mut *lock(&self.checked_at) {
            checked_at.insert(name.clone(), Instant::now());
        }
    }

    /// On S3 a run makes one checkpoint or compaction, and those that are overdue. Otherwise all of a
    /// pipeline's tables, which age in step, would fall due in the same run.
    pub fn take_turn_to_tidy(&self, is_overdue: bool) -> bool {
        !self.has_tidied.swap(true, Ordering::Relaxed) || is_overdue || !self.is_on_s3()
    }

    /// The table as it is now, or for a job on S3 as it was moments ago. One that does not exist yet
    /// has no version.
    pub fn open(&self, name: &TableName) -> Result<Arc<Snapshot>> {
        let checked_at = lock(&self.checked_at)
            .as_ref()
            .and_then(|all| all.get(name).copied());
        let is_recent = checked_at.is_some_and(|time| time.elapsed() < TRUSTED_FOR);
        match self.remembered(name) {
            Some(table) if is_recent && self.is_on_s3() => Ok(table),
            _ => self.open_afresh(name),
        }
    }

    /// The table as it is now, for what is decided without a commit to it.
    pub fn open_afresh(&self, name: &TableName) -> Result<Arc<Snapshot>> {
        if let Some(table) = self.remembered(name) {
            if self.is_current(&table)? {
                self.note_current(name);
                return Ok(table);
            }
            // Another run is at work.
            lock(&self.checked_at).iter_mut().for_each(HashMap::clear);
        }
        let is_trusting = lock(&self.checked_at).is_some();
        let table = if self.is_replaceable(name) {
            self.open_to_replace(name)?
        } else if is_trusting
            && let Some(table) =
                head::read(name, &self.table_location(name)).map_err(|error| error.at(name))?
        {
            table
        } else {
            self.open_version(name, None)?
        };
        Ok(self.remember(table))
    }

    /// The table as this run last saw it, which saves asking the store.
    pub fn last_seen(&self, name: &TableName) -> Result<Arc<Snapshot>> {
        match self.remembered(name) {
            Some(table) => Ok(table),
            None => self.open(name),
        }
    }

    pub fn open_version(&self, name: &TableName, version: Option<u64>) -> Result<Snapshot> {
        delta_log::load(name, &self.table_location(name), version).map_err(|error| error.at(name))
    }

    /// An earlier version, for its rows alone.
    pub fn open_past(&self, name: &TableName, version: u64) -> Result<Snapshot> {
        let opened = match self.open_version(name, Some(version)) {
            Err(error) if error.kind == Kind::Input => None,
            result => Some(result?),
        };
        match opened {
            Some(table) if table.contents().are_all_there()? => Ok(table),
            _ => Err(Error::input(format!(
                "the files of version {version} of {name} have been vacuumed; \
                 `medallion maintain --retain` sets how long they stay"
            ))),
        }
    }

    fn is_current(&self, table: &Snapshot) -> Result<bool> {
        // The log knows nothing of a dry run's commits, and a damaged one cannot be asked.
        if self.is_dry_run() || table.is_damaged {
            return Ok(true);
        }
        let next_entry = entry_location(&table.location, table.next_version());
        Ok(storage::stat(&next_entry)?.is_none())
    }

    /// From now on, any of these tables that cannot be read or written opens as absent.
    pub fn allow_replacing(&self, names: HashSet<TableName>) {
        let _ = self.replaceable.set(names);
    }

    fn is_replaceable(&self, name: &TableName) -> bool {
        self.replaceable
            .get()
            .is_some_and(|names| names.contains(name))
    }

    fn open_to_replace(&self, name: &TableName) -> Result<Snapshot> {
        match self.open_writable(name) {
            Err(error) if error.kind == Kind::Input => {
                tracing::warn!(
                    "{error}\n--full-refresh makes {name} anew, with no earlier versions"
                );
                Ok(Snapshot {
                    is_damaged: true,
                    ..Snapshot::absent(name, &self.table_location(name))
                })
            }
            result => result,
        }
    }

    fn open_writable(&self, name: &TableName) -> Result<Snapshot> {
        let table = self.open_version(name, None)?;
        table.check_features()?;
        Ok(table)
    }

    fn remembered(&self, name: &TableName) -> Option<Arc<Snapshot>> {
        lock(&self.opened).get(name).cloned()
    }

    pub(super) fn remember(&self, table: Snapshot) -> Arc<Snapshot> {
        let table = Arc::new(table);
        self.note_current(&table.name);
        lock(&self.opened).insert(table.name.clone(), table.clone());
        table
    }

    pub fn may_have_committed(&self, name: &TableName) -> bool {
        lock(&self.attempted).contains(name)
    }

    pub(super) fn note_commit_sent(&self, name: &TableName) {
        lock(&self.attempted).insert(name.clone());
    }

    pub(super) fn note_commit_lost(&self, name: &TableName) {
        lock(&self.attempted).remove(name);
    }

    pub fn has_begun_writing(&self) -> bool {
        self.lease.get().is_some()
    }

    /// Must come before this run writes its first file.
    pub fn begin_writing(&self) -> Result<()> {
        if !self.has_begun_writing() {
            self.check_conditional_puts()?;
            let lease = Lease::take(&self.write_root(), &self.run_id)?;
            let _ = self.lease.set(lease);
        }
        Ok(())
    }

    /// Two writers on a store that ignores `If-None-Match` would overwrite each other's commits.
    fn check_conditional_puts(&self) -> Result<()> {
        let probe = self.write_root().join(OWN_FOLDER).join("conditional-put");
        if !matches!(probe, Location::S3 { .. }) {
            return Ok(());
        }
        let was_created_twice =
            storage::put_new(&probe, "probe")? && storage::put_new(&probe, "probe")?;
        if was_created_twice {
            let error = Error::usage(
                "this store ignores conditional puts (If-None-Match), so commits would not be \
                 safe; use one that honours them",
            );
            return Err(error.at(&self.location));
        }
        Ok(())
    }

    /// A folder for this run's temporary files, which executors can reach too.
    pub fn scratch(&self) -> Result<Location> {
        self.begin_writing()?;
        Ok(lease::scratch_folder(&self.write_root(), &self.run_id))
    }
}
