//! Files, wherever they are. Whatever is written here is durable when the call returns.

mod credentials;
mod local;
mod s3;
mod web;

use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use object_store::ObjectStore;
use serde::{Deserialize, Serialize};

pub use self::s3::{Encryption, explain, set_encryption};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::formats::blob::Blob;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entry {
    pub location: Location,
    pub size: u64,
    pub modified: DateTime<Utc>,
    /// Changes whenever the content may have.
    pub stamp: String,
}

/// A file being written. It is whole only after `finish`.
pub trait Upload: Write + Send {
    fn finish(&mut self) -> Result<()>;
}

trait Store {
    /// `None` when no file is there, also when a folder is.
    fn stat(&self) -> Result<Option<Entry>>;

    /// `known` saves asking for the size, and pins the version where the store can.
    fn open(&self, known: Option<(u64, Option<&str>)>) -> Result<Arc<dyn Blob>>;

    fn read(&self) -> Result<Option<Bytes>> {
        let Some(entry) = self.stat()? else {
            return Ok(None);
        };
        let blob = self.open(Some((entry.size, None)))?;
        blob.read_at(0..blob.size()).map(Some)
    }

    /// Every file beneath, at any depth. `enter` may spare folders by their relative path.
    fn list(&self, _enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
        Ok(Vec::new())
    }

    /// Writes a whole file atomically. Gives false when `replace` is off and the file exists.
    fn put(&self, _bytes: Bytes, _replace: bool) -> Result<bool> {
        Err(read_only())
    }

    fn create(&self) -> Result<Box<dyn Upload>> {
        Err(read_only())
    }

    fn delete(&self) -> Result<()> {
        Err(read_only())
    }

    fn rename(&self, _to: &Location) -> Result<()> {
        Err(read_only())
    }
}

fn read_only() -> Error {
    Error::usage("a URL can only be read; write to a folder or s3://")
}

fn store(location: &Location) -> Result<Box<dyn Store + '_>> {
    Ok(match location {
        Location::Local(path) => Box::new(local::Local(path)),
        Location::S3 { bucket, key } => Box::new(s3::Object::new(bucket, key)?),
        Location::Web(url) => Box::new(web::Web(url)),
    })
}

pub fn missing(location: &Location) -> Error {
    Error::input(format!("{location}: no such file"))
}

pub fn stat(location: &Location) -> Result<Option<Entry>> {
    store(location)?.stat()
}

/// The same for all paths that lead to one file. Only local files can have several.
pub fn identity(location: &Location) -> Option<(u64, u64)> {
    match location {
        Location::Local(path) => local::inode(path),
        _ => None,
    }
}

pub fn open(location: &Location) -> Result<Arc<dyn Blob>> {
    store(location)?.open(None)
}

pub fn open_sized(location: &Location, size: u64) -> Result<Arc<dyn Blob>> {
    store(location)?.open(Some((size, None)))
}

/// Opens the version of a file that was listed.
pub fn open_entry(entry: &Entry) -> Result<Arc<dyn Blob>> {
    store(&entry.location)?.open(Some((entry.size, Some(&entry.stamp))))
}

pub fn read(location: &Location) -> Result<Option<Bytes>> {
    store(location)?.read()
}

pub fn list(folder: &Location, enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
    store(folder)?.list(enter)
}

pub fn put(location: &Location, bytes: impl Into<Bytes>) -> Result<()> {
    store(location)?.put(bytes.into(), true).map(drop)
}

/// Writes the file unless it exists; of any number of racing writers, one gets true.
pub fn put_new(location: &Location, bytes: impl Into<Bytes>) -> Result<bool> {
    store(location)?.put(bytes.into(), false)
}

pub fn create(location: &Location) -> Result<Box<dyn Upload>> {
    store(location)?.create()
}

/// A file that is already gone is no error.
pub fn delete(location: &Location) -> Result<()> {
    store(location)?.delete()
}

pub fn rename(from: &Location, to: &Location) -> Result<()> {
    store(from)?.rename(to)
}

/// Makes durable what a library wrote straight into a local folder.
pub fn sync_folder(folder: &Location, is_wanted: &dyn Fn(&str) -> bool) -> Result<()> {
    match folder {
        Location::Local(path) => local::sync_files(path, is_wanted),
        _ => Ok(()),
    }
}

/// The store of a whole bucket or file system, for the libraries that read through one.
pub fn object_store(location: &Location) -> Result<Arc<dyn ObjectStore>> {
    match location {
        Location::Local(_) => Ok(Arc::new(object_store::local::LocalFileSystem::new())),
        Location::S3 { bucket, .. } => s3::bucket_store(bucket),
        Location::Web(_) => Err(read_only()),
    }
}

/// The location within [`object_store`].
pub fn object_path(location: &Location) -> Result<object_store::path::Path> {
    let path = match location {
        Location::Local(path) => {
            object_store::path::Path::from_absolute_path(crate::base::location::real_path(path))
        }
        Location::S3 { key, .. } => object_store::path::Path::parse(key),
        Location::Web(_) => return Err(read_only()),
    };
    path.map_err(|error| Error::usage(error).at(location))
}
