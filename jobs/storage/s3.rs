//! S3 and stores like it. Each process builds its own clients, so no credential travels with a plan.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use aws_config::{BehaviorVersion, SdkConfig};
use bytes::Bytes;
use futures::TryStreamExt;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, S3ConditionalPut};
use object_store::buffered::BufWriter;
use object_store::path::Path;
use object_store::{
    BackoffConfig, GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, RetryConfig,
};
use tokio::io::AsyncWriteExt;

use super::credentials::Chain;
use super::{Entry, Store, Upload};
use crate::base::error::{Error, Result, s3_error_code, without_s3_reply};
use crate::base::location::Location;
use crate::base::runtime::block_on;
use crate::formats::blob::{Blob, check_within};

pub struct Encryption {
    /// `AES256` or `aws:kms`.
    pub kind: Option<String>,
    pub kms_key_id: Option<String>,
}

static ENCRYPTION: OnceLock<Encryption> = OnceLock::new();

pub fn set_encryption(encryption: Encryption) {
    let _ = ENCRYPTION.set(encryption);
}

fn sdk_config() -> &'static SdkConfig {
    static CONFIG: OnceLock<SdkConfig> = OnceLock::new();
    // On a thread of its own, because a query may be the first to ask, from async code.
    let load = || block_on(aws_config::defaults(BehaviorVersion::latest()).load());
    CONFIG.get_or_init(|| {
        std::thread::spawn(load)
            .join()
            .unwrap_or_else(|_| SdkConfig::builder().build())
    })
}

pub fn bucket_store(bucket: &str) -> Result<Arc<dyn ObjectStore>> {
    static STORES: Mutex<BTreeMap<String, Arc<dyn ObjectStore>>> = Mutex::new(BTreeMap::new());
    let mut stores = STORES.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(store) = stores.get(bucket) {
        return Ok(store.clone());
    }
    let store = build(bucket)
        .map_err(|error| Error::usage(format!("the S3 settings are wrong: {error}")))?;
    stores.insert(bucket.into(), store.clone());
    Ok(store)
}

fn build(bucket: &str) -> object_store::Result<Arc<dyn ObjectStore>> {
    let config = sdk_config();
    let backoff = BackoffConfig {
        init_backoff: Duration::from_millis(100),
        max_backoff: Duration::from_secs(2),
        base: 2.0,
    };
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_credentials(Arc::new(Chain::new(config.credentials_provider())))
        .with_conditional_put(S3ConditionalPut::ETagMatch)
        .with_retry(RetryConfig {
            backoff,
            max_retries: 8,
            retry_timeout: Duration::from_secs(20),
        });
    if let Some(region) = config.region() {
        builder = builder.with_region(region.as_ref());
    }
    let endpoint = std::env::var("AWS_ENDPOINT_URL_S3")
        .ok()
        .or(builder.get_config_value(&AmazonS3ConfigKey::Endpoint));
    if let Some(endpoint) = endpoint.or(config.endpoint_url().map(str::to_string)) {
        // The client would panic on a malformed endpoint.
        if !url::Url::parse(&endpoint)
            .is_ok_and(|url| url.scheme().starts_with("http") && !endpoint.contains(' '))
        {
            return Err(object_store::Error::Generic {
                store: "S3",
                source: "the endpoint must be an http:// or https:// URL".into(),
            });
        }
        builder = builder
            .with_allow_http(endpoint.starts_with("http://"))
            .with_endpoint(endpoint);
    }
    let (kind, key_id): (AmazonS3ConfigKey, AmazonS3ConfigKey) =
        ("server_side_encryption".parse()?, "sse_kms_key_id".parse()?);
    let given = ENCRYPTION.get();
    for (key, value) in [
        (kind, given.and_then(|given| given.kind.as_ref())),
        (key_id, given.and_then(|given| given.kms_key_id.as_ref())),
    ] {
        builder = value
            .into_iter()
            .fold(builder, |builder, value| builder.with_config(key, value));
    }
    // A key with no kind would be ignored without a word.
    if builder.get_config_value(&key_id).is_some() && builder.get_config_value(&kind).is_none() {
        builder = builder.with_config(kind, "aws:kms");
    }
    Ok(Arc::new(builder.build()?))
}

/// Says which of the usual storage failures this is, in words that hold no credential.
pub fn explain(location: &Location, error: &(dyn std::error::Error + 'static)) -> Error {
    if let Some(ours) = Error::inside(error) {
        return ours;
    }
    let text = error.to_string();
    let is_forbidden = text.contains("403 Forbidden") || text.contains("401 Unauthorized");
    let cause = match s3_error_code(&text) {
        Some("NoSuchBucket") => {
            "the bucket does not exist; check its name, the region and AWS_ENDPOINT_URL".into()
        }
        Some(
            code @ ("InvalidAccessKeyId"
            | "SignatureDoesNotMatch"
            | "ExpiredToken"
            | "InvalidToken"),
        ) => {
            format!("access denied: the store refuses these credentials ({code})")
        }
        code if is_forbidden => {
            format!(
                "access denied ({}); check the role's policy and the bucket's",
                code.unwrap_or("403")
            )
        }
        _ if text.contains("error sending request") => {
            format!(
                "the store cannot be reached; check the network and AWS_ENDPOINT_URL ({})",
                without_s3_reply(&text)
            )
        }
        _ => text,
    };
    Error::retry(cause).at(location)
}

#[derive(Clone)]
pub struct Object {
    store: Arc<dyn ObjectStore>,
    bucket: String,
    path: Path,
}

impl Object {
    pub fn new(bucket: &str, key: &str) -> Result<Object> {
        let path = Path::parse(key).map_err(Error::usage)?;
        Ok(Object {
            store: bucket_store(bucket)?,
            bucket: bucket.into(),
            path,
        })
    }

    fn location(&self, path: &Path) -> Location {
        Location::S3 {
            bucket: self.bucket.clone(),
            key: path.to_string(),
        }
    }

    fn entry(&self, meta: ObjectMeta) -> Entry {
        let stamp = meta
            .e_tag
            .unwrap_or_else(|| format!("@{}-{}", meta.size, meta.last_modified.timestamp()));
        Entry {
            location: self.location(&meta.location),
            size: meta.size,
            modified: meta.last_modified,
            stamp,
        }
    }

    fn failure(&self, error: impl std::error::Error + 'static) -> Error {
        explain(&self.location(&self.path), &error)
    }

    fn unless_absent<T>(&self, result: object_store::Result<T>) -> Result<Option<T>> {
        match result {
            Err(error @ object_store::Error::NotFound { .. })
                if !error.to_string().contains("NoSuchBucket") =>
            {
                Ok(None)
            }
            result => result.map(Some).map_err(|error| self.failure(error)),
        }
    }
}

impl Store for Object {
    fn stat(&self) -> Result<Option<Entry>> {
        if self.path.as_ref().is_empty() {
            return Ok(None);
        }
        Ok(self
            .unless_absent(block_on(self.store.head(&self.path)))?
            .map(|meta| self.entry(meta)))
    }

    fn open(&self, known: Option<(u64, Option<&str>)>) -> Result<Arc<dyn Blob>> {
        let (size, stamp) = match known {
            Some((size, stamp)) => (
                size,
                stamp
                    .filter(|stamp| !stamp.starts_with('@'))
                    .map(str::to_string),
            ),
            None => match self.stat()? {
                Some(entry) => (entry.size, None),
                // Only a reply with a body tells a missing bucket from a missing key.
                None => {
                    return Err(self
                        .read()
                        .err()
                        .unwrap_or_else(|| super::missing(&self.location(&self.path))));
                }
            },
        };
        Ok(Arc::new(Ranges {
            object: self.clone(),
            size,
            stamp,
        }))
    }

    fn read(&self) -> Result<Option<Bytes>> {
        self.unless_absent(block_on(async {
            self.store.get(&self.path).await?.bytes().await
        }))
    }

    fn list(&self, _enter: &dyn Fn(&str) -> bool) -> Result<Vec<Entry>> {
        let listed: Vec<ObjectMeta> = block_on(self.store.list(Some(&self.path)).try_collect())
            .map_err(|error| self.failure(error))?;
        // Consoles mark a folder with an empty object of its name.
        let folders: std::collections::HashSet<&str> = listed
            .iter()
            .filter_map(|meta| Some(meta.location.as_ref().rsplit_once('/')?.0))
            .collect();
        let is_marker = |meta: &ObjectMeta| {
            meta.size == 0
                && (folders.contains(meta.location.as_ref()) || meta.location.extension().is_none())
        };
        Ok(listed
            .iter()
            .filter(|meta| !is_marker(meta))
            .map(|meta| self.entry(meta.clone()))
            .collect())
    }

    fn put(&self, bytes: Bytes, replace: bool) -> Result<bool> {
        let mode = if replace {
            PutMode::Overwrite
        } else {
            PutMode::Create
        };
        match block_on(self.store.put_opts(&self.path, bytes.into(), mode.into())) {
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            result => result.map(|_| true).map_err(|error| self.failure(error)),
        }
    }

    fn create(&self) -> Result<Box<dyn Upload>> {
        let writer = BufWriter::with_capacity(self.store.clone(), self.path.clone(), 8 << 20)
            .with_max_concurrency(2);
        Ok(Box::new(Parts {
            object: self.clone(),
            writer: Some(writer),
        }))
    }

    fn delete(&self) -> Result<()> {
        self.unless_absent(block_on(self.store.delete(&self.path)))
            .map(drop)
    }

    fn rename(&self, to: &Location) -> Result<()> {
        block_on(self.store.rename(&self.path, &super::object_path(to)?))
            .map_err(|error| self.failure(error))
    }
}

struct Ranges {
    object: Object,
    size: u64,
    stamp: Option<String>,
}

impl Blob for Ranges {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, range: Range<u64>) -> Result<Bytes> {
        check_within(&range, self.size)?;
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let Object { store, path, .. } = &self.object;
        let options = GetOptions::new()
            .with_range(Some(range))
            .with_if_match(self.stamp.clone());
        match block_on(async { store.get_opts(path, options).await?.bytes().await }) {
            Err(object_store::Error::Precondition { .. }) => Err(Error::retry(
                "it changed while it was being read; run again",
            )),
            result => self
                .object
                .unless_absent(result)?
                .ok_or_else(|| super::missing(&self.object.location(path))),
        }
    }
}

struct Parts {
    object: Object,
    /// Gone once the upload is being completed, after which it cannot be aborted.
    writer: Option<BufWriter>,
}

impl Write for Parts {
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

impl Upload for Parts {
    fn finish(&mut self) -> Result<()> {
        self.writer.take().map_or(Ok(()), |mut writer| {
            block_on(writer.shutdown()).map_err(|error| self.object.failure(error))
        })
    }
}

/// S3 charges for the parts of an abandoned upload.
impl Drop for Parts {
    fn drop(&mut self) {
        if let Some(mut writer) = self.writer.take() {
            let _ = block_on(writer.abort());
        }
    }
}
