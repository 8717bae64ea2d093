//! Files, wherever they are. Whatever is written here is durable when the call returns.

mod credentials;
mod error_text;
mod local;
mod local_listing;
mod odd_keys;
mod pattern;
mod reply_cache;
mod s3;
mod s3_client;
mod service;
mod spool;
mod store;
mod transport;
mod uploads;
mod web;

use std::cell::RefCell;
use std::sync::Arc;

use bytes::Bytes;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;

pub use self::error_text::{explain, is_s3_at_fault};
pub use self::pattern::{DELTA_LOG, PathPattern};
pub use self::s3_client::{S3Settings, configure_s3, glue};
pub use self::service::Service;
pub use self::spool::keep_downloads;
pub use self::store::{Entry, Upload, missing, object_path};
use self::store::{IfExists, Inode, KnownFile, Store, read_only};
pub use self::uploads::abort_uploads;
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

pub fn inode(location: &Location) -> Option<Inode> {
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
    let blob = store_at(&entry.location)?.open(Some(KnownFile {
        size: entry.size,
        stamp: Some(&entry.stamp),
    }))?;
    Ok(match entry.location {
        Location::S3 { .. } => spool::through_spool(entry, blob),
        _ => blob,
    })
}

pub fn read(location: &Location) -> Result<Option<Bytes>> {
    store_at(location)?.read()
}

/// Every file beneath, at any depth and in no set order. `enter` may spare folders by their
/// relative path, but a store without folders lists their files all the same.
pub fn list(folder: &Location, enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
    store_at(folder)?.list(enter)
}

/// The names of the folders directly inside.
pub fn list_folders(folder: &Location) -> Result<Vec<String>> {
    if let Location::S3 { bucket, key } = folder {
        return s3::S3Object::new(bucket, key)?.list_folders();
    }
    let names = RefCell::new(Vec::new());
    list(folder, &|name| {
        names.borrow_mut().push(name.to_string());
        false
    })?;
    Ok(names.into_inner())
}

/// As [`list`], for files that `pattern` may match. On S3 it asks only for the pattern's literal
/// start, and goes round the folders of `lake`.
pub fn list_matching(
    pattern: &PathPattern,
    lake: &Location,
    enter: &dyn Fn(&str) -> bool,
) -> Result<Vec<Entry>> {
    match &pattern.folder {
        Location::S3 { bucket, key } => {
            s3::S3Object::new(bucket, key)?.list_around(pattern.literal_start(), lake, enter)
        }
        folder => list(folder, enter),
    }
}

/// The files of a folder whose names sort after `name`.
pub fn list_after(folder: &Location, name: &str) -> Result<Vec<Entry>> {
    match folder {
        Location::Local(path) => local_listing::list_after(path, name),
        Location::S3 { bucket, key } => s3::S3Object::new(bucket, key)?.list_after(name),
        Location::Web(_) => Ok(Vec::new()),
    }
}

pub fn put(location: &Location, bytes: impl Into<Bytes>) -> Result<()> {
    store_at(location)?.put(bytes.into(), IfExists::Replace)?;
    Ok(())
}

/// The one write that need not be durable: after a power cut the file may be old, or cut short.
pub fn put_cache(location: &Location, bytes: Vec<u8>) -> Result<()> {
    match location {
        Location::Local(path) => local::put_unsynced(path, &bytes),
        _ => put(location, bytes),
    }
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
        Location::S3 { bucket, .. } => Ok(s3_client::bucket(bucket)?.store.clone()),
        Location::Web(_) => Err(read_only()),
    }
}
