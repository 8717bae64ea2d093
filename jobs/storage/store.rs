//! What each kind of storage must do. A store value stands for one location.

use std::io::Write;
use std::sync::Arc;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use object_store::path::Path;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::location::{Location, real_path};
use crate::formats::blob::Blob;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Entry {
    pub location: Location,
    pub size: u64,
    pub modified: DateTime<Utc>,
    /// Changes whenever the content may have.
    pub stamp: String,
    /// The same for all paths that lead to one file. Only local files can have several.
    #[serde(skip)]
    pub inode: Option<Inode>,
}

/// The device and number by which the system knows a file or folder, whatever path leads to it.
pub type Inode = (u64, u64);

/// A file being written. It is whole only after `finish`.
pub trait Upload: Write + Send {
    fn finish(&mut self) -> Result<()>;
}

/// What the caller already knows of a file that it opens.
pub struct KnownFile<'a> {
    /// Saves asking for it.
    pub size: u64,
    /// Pins the version, where the store can.
    pub stamp: Option<&'a str>,
}

#[derive(Clone, Copy)]
pub enum IfExists {
    Replace,
    Keep,
}

pub trait Store {
    /// `None` when no file is there, also when a folder is.
    fn stat(&self) -> Result<Option<Entry>>;

    fn open(&self, known: Option<KnownFile>) -> Result<Arc<dyn Blob>>;

    fn read(&self) -> Result<Option<Bytes>> {
        let Some(entry) = self.stat()? else {
            return Ok(None);
        };
        let blob = self.open(Some(KnownFile {
            size: entry.size,
            stamp: None,
        }))?;
        blob.read_at(0..blob.size()).map(Some)
    }

    /// Every file beneath, at any depth and in no set order. `enter` may spare folders by their
    /// relative path.
    fn list(&self, _enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
        Ok(Vec::new())
    }

    /// Writes a whole file atomically. Gives false when it kept a file that was there.
    fn put(&self, _bytes: Bytes, _if_exists: IfExists) -> Result<bool> {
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

pub fn read_only() -> Error {
    Error::usage("a URL can only be read; write to a folder or s3://")
}

pub fn missing(location: &Location) -> Error {
    Error::input(format!("{location}: no such file"))
}

/// The location within the `ObjectStore` of its bucket or file system.
pub fn object_path(location: &Location) -> Result<Path> {
    let path = match location {
        Location::Local(path) => Path::from_absolute_path(real_path(path)),
        Location::S3 { key, .. } => Path::parse(key),
        Location::Web(_) => return Err(read_only()),
    };
    path.map_err(|error| Error::usage(error).at(location))
}
