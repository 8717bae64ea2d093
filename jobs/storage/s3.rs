//! Objects on S3 and stores like it.

use std::collections::HashSet;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::aws::AmazonS3;
use object_store::buffered::BufWriter;
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
use tokio::io::AsyncWriteExt;

use super::error_text::{explain, is_missing_key};
use super::store::{Entry, IfExists, KnownFile, Store, Upload, missing, object_path};
use super::{odd_keys, s3_client};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::runtime::block_on;
use crate::formats::blob::{Blob, check_within};

const PART_BYTES: usize = 8 << 20;
const PARTS_IN_FLIGHT: usize = 2;
/// Starts the stamp of an object that has no ETag, which cannot pin a version.
const NO_ETAG: char = '@';

#[derive(Clone)]
pub struct S3Object {
    store: Arc<AmazonS3>,
    bucket: String,
    path: Path,
}

impl S3Object {
    pub fn new(bucket: &str, key: &str) -> Result<S3Object> {
        let path = Path::parse(key).map_err(Error::usage)?;
        Ok(S3Object {
            store: s3_client::bucket(bucket)?.store.clone(),
            bucket: bucket.into(),
            path,
        })
    }

    fn location(&self) -> Location {
        self.location_of(&self.path)
    }

    fn location_of(&self, path: &Path) -> Location {
        Location::S3 {
            bucket: self.bucket.clone(),
            key: path.to_string(),
        }
    }

    fn entry(&self, meta: &ObjectMeta) -> Entry {
        let stamp = match &meta.e_tag {
            Some(e_tag) => e_tag.clone(),
            None => format!("{NO_ETAG}{}-{}", meta.size, meta.last_modified.timestamp()),
        };
        Entry {
            location: self.location_of(&meta.location),
            size: meta.size,
            modified: meta.last_modified,
            stamp,
            inode: None,
        }
    }

    fn files_among(&self, listed: &[ObjectMeta]) -> Vec<Entry> {
        let folders: HashSet<&str> = listed.iter().filter_map(folder_of).collect();
        let files = listed
            .iter()
            .filter(|meta| !is_folder_marker(meta, &folders));
        files.map(|meta| self.entry(meta)).collect()
    }

    pub fn list_folders(&self) -> Result<Vec<String>> {
        let listing = block_on(self.store.list_with_delimiter(Some(&self.path)));
        let folders = listing
            .map_err(|error| self.failure(error))?
            .common_prefixes;
        Ok(folders
            .iter()
            .filter_map(Path::filename)
            .map(String::from)
            .collect())
    }

    pub fn list_after(&self, name: &str) -> Result<Vec<Entry>> {
        let offset = self.path.clone().join(name);
        let listing = self.store.list_with_offset(Some(&self.path), &offset);
        let listed: Vec<ObjectMeta> =
            block_on(listing.try_collect()).map_err(|error| self.failure(error))?;
        Ok(self.files_among(&listed))
    }

    /// The files whose paths in this folder begin with `start`. The folders that hold `lake` are
    /// listed a level at a time, so that `enter` can spare what is in it.
    pub fn list_around(
        &self,
        start: &str,
        lake: &Location,
        enter: &dyn Fn(&str) -> bool,
    ) -> Result<Vec<Entry>> {
        let inside = |key: &str| format!("{key}/").trim_start_matches('/').to_string();
        let own = inside(self.path.as_ref());
        let lake = match lake {
            Location::S3 { bucket, key } if *bucket == self.bucket => Some(inside(key)),
            _ => None,
        };

        let mut listed = Vec::new();
        let mut pages = vec![(format!("{own}{start}"), None)];
        while let Some((prefix, page_token)) = pages.pop() {
            let holds_lake = lake.as_ref().is_some_and(|lake| lake.starts_with(&prefix));
            let options = PaginatedListOptions {
                delimiter: holds_lake.then_some("/".into()),
                page_token,
                ..Default::default()
            };
            let listing = self
                .store
                .list_paginated(Some(&*prefix).filter(|prefix| !prefix.is_empty()), options);
            let page = block_on(listing).map_err(|error| self.failure(error))?;

            listed.extend(page.result.objects);
            for folder in &page.result.common_prefixes {
                if folder.as_ref().strip_prefix(&own).is_some_and(enter) {
                    pages.push((inside(folder.as_ref()), None));
                }
            }
            pages.extend(page.page_token.map(|token| (prefix, Some(token))));
        }
        Ok(self.files_among(&listed))
    }

    fn size(&self) -> Result<u64> {
        if let Some(entry) = self.stat()? {
            return Ok(entry.size);
        }
        // Only a reply with a body tells a missing bucket from a missing key.
        self.read()?;
        Err(missing(&self.location()))
    }

    fn failure(&self, error: impl std::error::Error + 'static) -> Error {
        explain(&self.location(), &error)
    }

    fn unless_absent<T>(&self, result: object_store::Result<T>) -> Result<Option<T>> {
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) if is_missing_key(&error) => Ok(None),
            Err(error) => Err(self.failure(error)),
        }
    }
}

impl Store for S3Object {
    fn stat(&self) -> Result<Option<Entry>> {
        let is_bucket_root = self.path.as_ref().is_empty();
        if is_bucket_root {
            return Ok(None);
        }
        let meta = self.unless_absent(block_on(self.store.head(&self.path)))?;
        Ok(meta.map(|meta| self.entry(&meta)))
    }

    fn open(&self, known: Option<KnownFile>) -> Result<Arc<dyn Blob>> {
        let size = match &known {
            Some(known) => known.size,
            None => self.size()?,
        };
        let e_tag = known
            .and_then(|known| known.stamp)
            .filter(|stamp| !stamp.starts_with(NO_ETAG));
        Ok(Arc::new(S3Blob {
            object: self.clone(),
            size,
            e_tag: e_tag.map(str::to_string),
        }))
    }

    fn read(&self) -> Result<Option<Bytes>> {
        let bytes = block_on(async { self.store.get(&self.path).await?.bytes().await });
        self.unless_absent(bytes)
    }

    fn list(&self, _enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
        let listed: Vec<ObjectMeta> = block_on(self.store.list(Some(&self.path)).try_collect())
            .map_err(|error| self.failure(error))?;
        Ok(self.files_among(&listed))
    }

    fn put(&self, bytes: Bytes, if_exists: IfExists) -> Result<bool> {
        let mode = match if_exists {
            IfExists::Replace => PutMode::Overwrite,
            IfExists::Keep => PutMode::Create,
        };
        match block_on(self.store.put_opts(&self.path, bytes.into(), mode.into())) {
            Ok(_) => Ok(true),
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            Err(error) => Err(self.failure(error)),
        }
    }

    fn create(&self) -> Result<Box<dyn Upload>> {
        let writer = BufWriter::with_capacity(self.store.clone(), self.path.clone(), PART_BYTES)
            .with_max_concurrency(PARTS_IN_FLIGHT);
        Ok(Box::new(S3Upload {
            object: self.clone(),
            writer: Some(writer),
        }))
    }

    fn delete(&self) -> Result<()> {
        self.unless_absent(block_on(self.store.delete(&self.path)))?;
        Ok(())
    }

    fn rename(&self, to: &Location) -> Result<()> {
        let to = object_path(to)?;
        block_on(self.store.rename(&self.path, &to)).map_err(|error| self.failure(error))
    }
}

fn folder_of(meta: &ObjectMeta) -> Option<&str> {
    let (folder, _name) = meta.location.as_ref().rsplit_once('/')?;
    Some(folder)
}

/// Consoles mark a folder with an empty object of its name.
fn is_folder_marker(meta: &ObjectMeta, folders: &HashSet<&str>) -> bool {
    let path = &meta.location;
    meta.size == 0 && (folders.contains(path.as_ref()) || path.extension().is_none())
}

/// An object that is read by ranges.
struct S3Blob {
    object: S3Object,
    size: u64,
    /// The version that every range must come from.
    e_tag: Option<String>,
}

impl Blob for S3Blob {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, range: Range<u64>) -> Result<Bytes> {
        check_within(&range, self.size)?;
        if range.is_empty() {
            return Ok(Bytes::new());
        }

        let S3Object { store, path, .. } = &self.object;
        let options = GetOptions::new()
            .with_range(Some(range))
            .with_if_match(self.e_tag.clone());
        let result = block_on(async { store.get_opts(path, options).await?.bytes().await });
        if let Err(object_store::Error::Precondition { .. }) = result {
            return Err(Error::retry(
                "it changed while it was being read; run again",
            ));
        }
        let bytes = self.object.unless_absent(result)?;
        bytes.ok_or_else(|| {
            if path.as_ref().contains(odd_keys::MARK) {
                return Error::input(
                    "its key has an empty part, a `.` or `..`, or a control character; copy it to a plain key",
                );
            }
            missing(&self.object.location())
        })
    }
}

struct S3Upload {
    object: S3Object,
    /// Gone once the upload is being completed, after which it cannot be aborted.
    writer: Option<BufWriter>,
}

impl Write for S3Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let writer = self.writer.as_mut().ok_or(io::ErrorKind::BrokenPipe)?;
        block_on(writer.put(Bytes::copy_from_slice(bytes)))
            .map_err(|error| self.object.failure(error))?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Upload for S3Upload {
    fn finish(&mut self) -> Result<()> {
        let Some(mut writer) = self.writer.take() else {
            return Ok(());
        };
        block_on(writer.shutdown()).map_err(|error| self.object.failure(error))
    }
}

/// S3 charges for the parts of an abandoned upload.
impl Drop for S3Upload {
    fn drop(&mut self) {
        if let Some(mut writer) = self.writer.take() {
            let _ = block_on(writer.abort());
        }
    }
}
