//! The lake: Delta tables, their data files, and our own record inside each.

mod change;
mod commit;
mod delta_log;
mod delta_types;
mod encode;
mod file_stats;
mod foreign;
mod lease;
mod partitions;
mod protocol;
mod read;
mod scan;
mod skipping;
mod snapshot;
mod state;
mod write;

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

pub use change::{Change, Dropped, Rewrite, Staged};
pub use delta_log::{checkpoint, open_foreign, tombstones};
pub use delta_types::StoredType;
pub use encode::{ColumnData, Extremes};
pub use lease::{Lease, running_jobs};
pub use partitions::is_data_folder;
pub use read::{Files, Slice};
pub use snapshot::{DataFile, Snapshot};
pub use state::{
    Acceptance, Basis, BlockedState, CORRECTIONS, Checked, GoldState, Layout, Loaded, Pending,
    Receipt, SilverState, Source, Survey, TableState,
};
pub use write::{Destination, TableWriter, WriteRows};

use crate::base::error::{Error, Kind, Result};
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::storage;

/// The folder, in a lake and in each table, for what is ours and not Delta's. Delta tools skip it.
pub const OWN_FOLDER: &str = "_medallion";

pub struct Lake {
    pub location: Location,
    /// Names this process's files, rows and commits.
    pub run_id: String,
    opened: Mutex<HashMap<TableName, Arc<Snapshot>>>,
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
        location.folder_url()?;
        Ok(Lake {
            location: location.clone(),
            run_id: uuid::Uuid::now_v7().to_string(),
            opened: Mutex::default(),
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

    fn writable(&self) -> Location {
        self.dry_run.as_ref().map_or_else(
            || self.location.clone(),
            |folder| Location::Local(folder.path().into()),
        )
    }

    /// Where this run's files for a table go.
    pub fn write_location(&self, name: &TableName) -> Location {
        self.writable().join(name.layer.name()).join(&name.name)
    }

    pub fn table_location(&self, name: &TableName) -> Location {
        self.location.join(name.layer.name()).join(&name.name)
    }

    /// The table as it is now. One that does not exist yet has no version.
    pub fn open(&self, name: &TableName) -> Result<Arc<Snapshot>> {
        let cached = self
            .opened
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get(name)
            .cloned();
        match cached {
            Some(table) if self.dry_run.is_some() || table.is_damaged => Ok(table),
            Some(table)
                if storage::stat(&delta_log::entry_location(
                    &table.location,
                    table.next_version(),
                ))?
                .is_none() =>
            {
                Ok(table)
            }
            _ if self
                .replaceable
                .get()
                .is_some_and(|names| names.contains(name)) =>
            {
                self.open_to_replace(name)
            }
            _ => Ok(self.remember(self.open_version(name, None)?)),
        }
    }

    /// The table as this run last saw it, which saves asking the store.
    pub fn last_seen(&self, name: &TableName) -> Result<Arc<Snapshot>> {
        let cached = self
            .opened
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get(name)
            .cloned();
        cached.map_or_else(|| self.open(name), Ok)
    }

    /// From now on, any of these tables that cannot be read or written opens as absent.
    pub fn allow_replacing(&self, names: HashSet<TableName>) {
        let _ = self.replaceable.set(names);
    }

    fn open_to_replace(&self, name: &TableName) -> Result<Arc<Snapshot>> {
        match self
            .open_version(name, None)
            .and_then(|table| table.check_features().map(|()| table))
        {
            Err(error) if error.kind == Kind::Input => {
                tracing::warn!(
                    "{error}\n--full-refresh makes {name} anew, with no earlier versions"
                );
                Ok(self.remember(Snapshot {
                    is_damaged: true,
                    ..Snapshot::absent(name, &self.table_location(name))
                }))
            }
            table => Ok(self.remember(table?)),
        }
    }

    pub fn open_version(&self, name: &TableName, version: Option<u64>) -> Result<Snapshot> {
        delta_log::load(name, &self.table_location(name), version).map_err(|error| error.at(name))
    }

    fn remember(&self, table: Snapshot) -> Arc<Snapshot> {
        let table = Arc::new(table);
        self.opened
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(table.name.clone(), table.clone());
        table
    }

    pub fn may_have_committed(&self, name: &TableName) -> bool {
        self.attempted().contains(name)
    }

    fn attempted(&self) -> MutexGuard<'_, HashSet<TableName>> {
        self.attempted
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    pub fn has_begun_writing(&self) -> bool {
        self.lease.get().is_some()
    }

    /// Must come before this run writes its first file.
    pub fn begin_writing(&self) -> Result<()> {
        if self.lease.get().is_none() {
            self.check_conditional_puts()?;
            let _ = self.lease.set(Lease::take(&self.writable(), &self.run_id)?);
        }
        Ok(())
    }

    /// Two writers on a store that ignores `If-None-Match` would overwrite each other's commits.
    fn check_conditional_puts(&self) -> Result<()> {
        let probe = self.writable().join(OWN_FOLDER).join("conditional-put");
        if matches!(probe, Location::S3 { .. })
            && storage::put_new(&probe, "probe")?
            && storage::put_new(&probe, "probe")?
        {
            return Err(Error::usage("this store ignores conditional puts (If-None-Match), so commits would not be safe; use one that honours them").at(&self.location));
        }
        Ok(())
    }

    /// A folder for this run's temporary files, which executors can reach too.
    pub fn scratch(&self) -> Result<Location> {
        self.begin_writing()?;
        Ok(lease::scratch_folder(&self.writable(), &self.run_id))
    }
}
