//! Files, wherever they are. Whatever is written here is durable when the call returns.

mod credentials;
mod error_text;
mod local;
mod local_listing;
mod pattern;
mod s3;
mod s3_client;
mod store;
mod web;

use std::sync::Arc;

use bytes::Bytes;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;

pub use self::error_text::{explain, is_s3_at_fault};
pub use self::pattern::{DELTA_LOG, PathPattern};
pub use self::s3_client::{Encryption, set_encryption};
pub use self::store::{Entry, Upload, missing, object_path};
use self::store::{IfExists, KnownFile, Store, read_only};
use crate::base::error::Result;
use crate::base::location::Location;
use crate::formats::blob::Blob;

fn store_at(location: &Location) -> Result<Box<dyn Store + '_>> {
    Ok(match location {
        Location::Local(path) => Box::new(local::LocalPath(path)),
        Location::S3 { bucket, key } => Box::new(s3::S3Object::new(bucket, key)?),
        Location::Web(url) => Box::new(web::WebFile(url)),
    })
}

pub fn stat(location: &Location) -> Result<Option<Entry>> {
    store_at(location)?.stat()
}

/// The same for all paths that lead to one file. Only local files can have several.
pub fn identity(location: &Location) -> Option<(u64, u64)> {
    match location {
        Location::Local(path) => local_listing::inode_at(path),
        _ => None,
    }
}

pub fn open(location: &Location) -> Result<Arc<dyn Blob>> {
    store_at(location)?.open(None)
}

pub fn open_sized(location: &Location, size: u64) -> Result<Arc<dyn Blob>> {
    store_at(location)?.open(Some(KnownFile { size, stamp: None }))
}

/// Opens the version of a file that was listed.
pub fn open_entry(entry: &Entry) -> Result<Arc<dyn Blob>> {
    store_at(&entry.location)?.open(Some(KnownFile {
        size: entry.size,
        stamp: Some(&entry.stamp),
    }))
}

pub fn read(location: &Location) -> Result<Option<Bytes>> {
    store_at(location)?.read()
}

/// Every file beneath, at any depth and in no set order. `enter` may spare folders by their
/// relative path, but a store without folders lists their files all the same.
pub fn list(folder: &Location, enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
    store_at(folder)?.list(enter)
}

pub fn put(location: &Location, bytes: impl Into<Bytes>) -> Result<()> {
    store_at(location)?.put(bytes.into(), IfExists::Replace)?;
    Ok(())
}

/// Writes the file unless it exists; of any number of racing writers, one gets true.
pub fn put_new(location: &Location, bytes: impl Into<Bytes>) -> Result<bool> {
    store_at(location)?.put(bytes.into(), IfExists::Keep)
}

pub fn create(location: &Location) -> Result<Box<dyn Upload>> {
    store_at(location)?.create()
}

/// A file that is already gone is no error.
pub fn delete(location: &Location) -> Result<()> {
    store_at(location)?.delete()
}

pub fn rename(from: &Location, to: &Location) -> Result<()> {
    store_at(from)?.rename(to)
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
        Location::Local(_) => Ok(Arc::new(LocalFileSystem::new())),
        Location::S3 { bucket, .. } => s3_client::bucket_store(bucket),
        Location::Web(_) => Err(read_only()),
    }
}
