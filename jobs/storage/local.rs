//! Local files. Each write is synced, and then so is the folder that names it.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use bytes::Bytes;

use super::local_listing::{self, cannot_read, is_absent};
use super::store::{Entry, IfExists, KnownFile, Store, Upload};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::formats::blob::{Blob, FileBlob};

const WRITE_BUFFER_BYTES: usize = 256 << 10;
const BYTES_WORTH_SYNCING: usize = 4 << 20;

pub struct LocalPath<'a>(pub &'a Path);

impl Store for LocalPath<'_> {
    fn stat(&self) -> Result<Option<Entry>> {
        local_listing::stat(self.0)
    }

    fn open(&self, _known: Option<KnownFile>) -> Result<Arc<dyn Blob>> {
        if self.0.exists() && !self.0.is_file() {
            let location = Location::Local(self.0.into());
            return Err(Error::input(format!("{location}: not a file")));
        }
        let blob = FileBlob::open(self.0).map_err(|error| cannot_read(self.0, &error))?;
        Ok(Arc::new(blob))
    }

    fn list(&self, enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
        local_listing::list(self.0, enter)
    }

    fn put(&self, bytes: Bytes, if_exists: IfExists) -> Result<bool> {
        let temporary = temporary_beside(self.0);
        let result = put_by_way_of(&temporary, self.0, &bytes, if_exists);
        let _ = fs::remove_file(&temporary);
        result.map_err(|error| cannot_write(self.0, error))
    }

    fn create(&self) -> Result<Box<dyn Upload>> {
        let file = in_folder(self.0, || File::create(self.0))
            .map_err(|error| cannot_write(self.0, error))?;
        Ok(Box::new(LocalUpload {
            file: BufWriter::with_capacity(WRITE_BUFFER_BYTES, file),
            path: self.0.into(),
            unsynced_bytes: 0,
            early_sync: None,
        }))
    }

    fn delete(&self) -> Result<()> {
        if let Err(error) = fs::remove_file(self.0)
            && !is_absent(&error)
        {
            return Err(cannot_write(self.0, error));
        }
        remove_emptied_folders(self.0);
        Ok(())
    }

    fn rename(&self, to: &Location) -> Result<()> {
        let Location::Local(to) = to else {
            return Err(Error::bug("a file cannot move to another store"));
        };
        in_folder(to, || fs::rename(self.0, to))
            .and_then(|()| sync_parent(to))
            .map_err(|error| cannot_write(to, error))?;
        remove_emptied_folders(self.0);
        Ok(())
    }
}

fn temporary_beside(path: &Path) -> PathBuf {
    path.with_file_name(format!(".{}.tmp", uuid::Uuid::new_v4()))
}

pub fn put_unsynced(path: &Path, bytes: &[u8]) -> Result<()> {
    let temporary = temporary_beside(path);
    let written = in_folder(&temporary, || fs::write(&temporary, bytes));
    let result = written.and_then(|()| fs::rename(&temporary, path));
    let _ = fs::remove_file(&temporary);
    result.map_err(|error| cannot_write(path, error))
}

fn put_by_way_of(
    temporary: &Path,
    path: &Path,
    bytes: &[u8],
    if_exists: IfExists,
) -> io::Result<bool> {
    let mut file = in_folder(temporary, || File::create_new(temporary))?;
    file.write_all(bytes)?;
    file.sync_all()?;

    let named = match if_exists {
        IfExists::Replace => fs::rename(temporary, path),
        // Unlike a rename, a link fails when the name is taken.
        IfExists::Keep => fs::hard_link(temporary, path),
    };
    match named {
        Ok(()) => sync_parent(path).map(|()| true),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        Err(error) => Err(error),
    }
}

fn cannot_write(path: &Path, error: io::Error) -> Error {
    let cause = match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            "the disk is full; free some space and run again".into()
        }
        _ => error.to_string(),
    };
    let location = Location::Local(path.into());
    Error::retry(format!("cannot write {location}: {cause}"))
}

fn sync_parent(path: &Path) -> io::Result<()> {
    match path.parent() {
        Some(folder) => File::open(folder)?.sync_all(),
        None => Ok(()),
    }
}

pub fn sync_files(folder: &Path, is_wanted: &dyn Fn(&str) -> bool) -> Result<()> {
    sync_files_then_folder(folder, is_wanted).map_err(|error| cannot_write(folder, error))
}

fn sync_files_then_folder(folder: &Path, is_wanted: &dyn Fn(&str) -> bool) -> io::Result<()> {
    for file in fs::read_dir(folder)? {
        let file = file?;
        if is_wanted(&file.file_name().to_string_lossy()) {
            File::open(file.path())?.sync_all()?;
        }
    }
    File::open(folder)?.sync_all()
}

/// Makes the folders that lead to `path`, durably.
fn create_parents(path: &Path) -> io::Result<()> {
    let Some(folder) = path.parent().filter(|folder| !folder.is_dir()) else {
        return Ok(());
    };
    create_parents(folder)?;
    match fs::create_dir(folder) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => sync_parent(folder),
    }
}

/// Makes the folder first. Another run may remove it while it is still empty, so this tries again.
fn in_folder<T>(path: &Path, act: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let mut retries_left = 3;
    loop {
        match create_parents(path).and_then(|()| act()) {
            Err(error) if error.kind() == ErrorKind::NotFound && retries_left > 0 => {
                retries_left -= 1;
            }
            result => return result,
        }
    }
}

/// Leaves no empty folder, as an object store has none: a table that was never published should
/// not look as if it were.
fn remove_emptied_folders(path: &Path) {
    for folder in path.ancestors().skip(1) {
        if fs::remove_dir(folder).is_err() || !is_partition(folder) {
            return;
        }
    }
}

fn is_partition(folder: &Path) -> bool {
    let name = folder.file_name().unwrap_or_default();
    name.as_encoded_bytes().contains(&b'=')
}

struct LocalUpload {
    file: BufWriter<File>,
    path: PathBuf,
    unsynced_bytes: usize,
    early_sync: Option<JoinHandle<io::Result<()>>>,
}

impl LocalUpload {
    /// Keeps the disk busy while the rest is encoded, so that `finish` has little to wait for.
    fn sync_early(&mut self) -> io::Result<()> {
        let is_due = self.unsynced_bytes >= BYTES_WORTH_SYNCING
            && self.early_sync.as_ref().is_none_or(JoinHandle::is_finished);
        if is_due {
            self.await_early_sync()?;
            let file = self.file.get_ref().try_clone()?;
            self.early_sync = Some(std::thread::Builder::new().spawn(move || file.sync_data())?);
            self.unsynced_bytes = 0;
        }
        Ok(())
    }

    /// The system reports a failed write only once, so no sync's result may be dropped.
    fn await_early_sync(&mut self) -> io::Result<()> {
        match self.early_sync.take() {
            Some(sync) => sync.join().unwrap_or_else(|_| Err(ErrorKind::Other.into())),
            None => Ok(()),
        }
    }

    fn sync_all(&mut self) -> io::Result<()> {
        self.file.flush()?;
        self.await_early_sync()?;
        self.file.get_ref().sync_all()?;
        sync_parent(&self.path)
    }

    fn failure(&self, error: io::Error) -> Error {
        cannot_write(&self.path, error)
    }
}

impl Write for LocalUpload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.sync_early().map_err(|error| self.failure(error))?;
        let written = self
            .file
            .write(bytes)
            .map_err(|error| self.failure(error))?;
        self.unsynced_bytes += written;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file
            .flush()
            .map_err(|error| self.failure(error).into())
    }
}

impl Upload for LocalUpload {
    fn finish(&mut self) -> Result<()> {
        self.sync_all().map_err(|error| self.failure(error))
    }
}
