//! Local files. Each write is synced, and then so is the folder that names it.

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::JoinHandle;

use bytes::Bytes;

use super::{Entry, Store, Upload};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::formats::blob::{Blob, FileBlob};

pub struct Local<'a>(pub &'a Path);

/// A glob is first tried as a name, and may be too long for one.
fn is_absent(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
    )
}

fn cannot_read(path: &Path, error: io::Error) -> Error {
    let location = Location::Local(path.into());
    if is_absent(&error) {
        super::missing(&location)
    } else {
        Error::input(format!("{location}: cannot read it: {error}"))
    }
}

fn cannot_write(path: &Path, error: io::Error) -> Error {
    let cause = match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            "the disk is full; free some space and run again".into()
        }
        _ => error.to_string(),
    };
    Error::retry(format!(
        "cannot write {}: {cause}",
        Location::Local(path.into())
    ))
}

fn entry(path: PathBuf, metadata: &Metadata) -> Entry {
    // The change time moves even when a copy restores the modification time.
    let stamp = format!(
        "{:x}-{:x}.{:x}-{:x}.{:x}",
        metadata.len(),
        metadata.mtime(),
        metadata.mtime_nsec(),
        metadata.ctime(),
        metadata.ctime_nsec()
    );
    let modified = chrono::DateTime::from_timestamp(metadata.mtime(), metadata.mtime_nsec() as u32)
        .unwrap_or_default();
    Entry {
        location: Location::Local(path),
        size: metadata.len(),
        modified,
        stamp,
    }
}

/// The device and number by which the system knows a file or folder, whatever path leads to it.
pub fn inode(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path)
        .ok()
        .map(|metadata| (metadata.dev(), metadata.ino()))
}

fn sync_parent(path: &Path) -> io::Result<()> {
    path.parent()
        .map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}

fn create_folder(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    folder.parent().map_or(Ok(()), create_folder)?;
    match fs::create_dir(folder) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => sync_parent(folder),
    }
}

/// Makes the folder first. Another run may remove it while it is still empty, so this tries again.
fn in_folder<T>(path: &Path, act: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let attempt = || {
        path.parent()
            .map_or(Ok(()), create_folder)
            .and_then(|()| act())
    };
    (0..3).fold(attempt(), |result, _| {
        result.or_else(|error| {
            if error.kind() == ErrorKind::NotFound {
                attempt()
            } else {
                Err(error)
            }
        })
    })
}

/// Leaves no empty folder, as an object store has none: a table that was never published should not look as if it were.
fn remove_emptied_folders(path: &Path) {
    let is_partition = |folder: &Path| {
        folder
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().contains(&b'='))
    };
    for folder in path.ancestors().skip(1) {
        if fs::remove_dir(folder).is_err() || !is_partition(folder) {
            return;
        }
    }
}

pub fn sync_files(folder: &Path, is_wanted: &dyn Fn(&str) -> bool) -> Result<()> {
    let sync = || {
        for file in fs::read_dir(folder)? {
            let file = file?;
            if is_wanted(&file.file_name().to_string_lossy()) {
                File::open(file.path())?.sync_all()?;
            }
        }
        File::open(folder)?.sync_all()
    };
    sync().map_err(|error| cannot_write(folder, error))
}

impl Store for Local<'_> {
    fn stat(&self) -> Result<Option<Entry>> {
        match fs::metadata(self.0) {
            Ok(metadata) => Ok(metadata.is_file().then(|| entry(self.0.into(), &metadata))),
            Err(error) if is_absent(&error) => Ok(None),
            Err(error) => Err(cannot_read(self.0, error)),
        }
    }

    fn open(&self, _known: Option<(u64, Option<&str>)>) -> Result<Arc<dyn Blob>> {
        if self.0.exists() && !self.0.is_file() {
            return Err(Error::input(format!(
                "{}: not a file",
                Location::Local(self.0.into())
            )));
        }
        Ok(Arc::new(
            FileBlob::open(self.0).map_err(|error| cannot_read(self.0, error))?,
        ))
    }

    fn list(&self, enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
        let mut found = Vec::new();
        let mut folders = vec![(self.0.to_path_buf(), Vec::new())];
        while let Some((folder, mut above)) = folders.pop() {
            // Symbolic links may lead in a circle. Other links are followed, so that no name depends on which is
            // met first.
            match inode(&folder) {
                Some(own) if !above.contains(&own) => above.push(own),
                _ => continue,
            }
            let children =
                match fs::read_dir(&folder).and_then(Iterator::collect::<io::Result<Vec<_>>>) {
                    Err(error) if !is_absent(&error) => return Err(cannot_read(&folder, error)),
                    children => children.unwrap_or_default(),
                };
            for path in children.iter().map(fs::DirEntry::path) {
                match fs::metadata(&path) {
                    Ok(metadata) if metadata.is_file() => found.push(entry(path, &metadata)),
                    Ok(metadata)
                        if metadata.is_dir()
                            && enter(
                                &path.strip_prefix(self.0).unwrap_or(&path).to_string_lossy(),
                            ) =>
                    {
                        folders.push((path, above.clone()))
                    }
                    Err(error) if !is_absent(&error) => return Err(cannot_read(&path, error)),
                    _ => {}
                }
            }
        }
        Ok(found)
    }

    fn put(&self, bytes: Bytes, replace: bool) -> Result<bool> {
        let temporary = self
            .0
            .with_file_name(format!(".{}.tmp", uuid::Uuid::new_v4()));
        let write = || {
            let mut file = in_folder(&temporary, || File::create_new(&temporary))?;
            file.write_all(&bytes)?;
            file.sync_all()?;
            match if replace {
                fs::rename(&temporary, self.0)
            } else {
                fs::hard_link(&temporary, self.0)
            } {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
                result => result.and_then(|()| sync_parent(self.0)).map(|()| true),
            }
        };
        let result = write();
        let _ = fs::remove_file(&temporary);
        result.map_err(|error| cannot_write(self.0, error))
    }

    fn create(&self) -> Result<Box<dyn Upload>> {
        let file = in_folder(self.0, || File::create(self.0))
            .map_err(|error| cannot_write(self.0, error))?;
        Ok(Box::new(LocalUpload {
            file: BufWriter::with_capacity(256 << 10, file),
            path: self.0.into(),
            unsynced: 0,
            early_sync: None,
        }))
    }

    fn delete(&self) -> Result<()> {
        fs::remove_file(self.0).or_else(|error| {
            if is_absent(&error) {
                Ok(())
            } else {
                Err(cannot_write(self.0, error))
            }
        })?;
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

struct LocalUpload {
    file: BufWriter<File>,
    path: PathBuf,
    unsynced: usize,
    early_sync: Option<JoinHandle<io::Result<()>>>,
}

impl LocalUpload {
    /// Keeps the disk busy while the rest is encoded, so that `finish` has little to wait for.
    fn sync_early(&mut self) -> io::Result<()> {
        const WORTH_SYNCING: usize = 4 << 20;
        if self.unsynced >= WORTH_SYNCING
            && self.early_sync.as_ref().is_none_or(JoinHandle::is_finished)
        {
            self.await_early_sync()?;
            let file = self.file.get_ref().try_clone()?;
            (self.early_sync, self.unsynced) = (
                Some(std::thread::Builder::new().spawn(move || file.sync_data())?),
                0,
            );
        }
        Ok(())
    }

    /// The system reports a failed write only once, so no sync's result may be dropped.
    fn await_early_sync(&mut self) -> io::Result<()> {
        self.early_sync.take().map_or(Ok(()), |sync| {
            sync.join().unwrap_or_else(|_| Err(ErrorKind::Other.into()))
        })
    }
}

impl Write for LocalUpload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.sync_early().and_then(|()| self.file.write(bytes));
        Ok(written
            .inspect(|length| self.unsynced += length)
            .map_err(|error| cannot_write(&self.path, error))?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self
            .file
            .flush()
            .map_err(|error| cannot_write(&self.path, error))?)
    }
}

impl Upload for LocalUpload {
    fn finish(&mut self) -> Result<()> {
        let synced = self
            .file
            .flush()
            .and_then(|()| self.await_early_sync())
            .and_then(|()| self.file.get_ref().sync_all())
            .and_then(|()| sync_parent(&self.path));
        synced.map_err(|error| cannot_write(&self.path, error))
    }
}
