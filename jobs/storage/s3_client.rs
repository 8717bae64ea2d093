//! The client for each bucket. Each process builds its own, so no credential travels with a plan.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use aws_config::{BehaviorVersion, SdkConfig};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey, S3ConditionalPut};
use object_store::{BackoffConfig, ObjectStore, RetryConfig};

use super::credentials::CredentialChain;
use crate::base::error::{Error, Result};
use crate::base::runtime::block_on;

const RETRY: RetryConfig = RetryConfig {
    backoff: BackoffConfig {
        init_backoff: Duration::from_millis(100),
        max_backoff: Duration::from_secs(2),
        base: 2.0,
    },
    max_retries: 8,
    retry_timeout: Duration::from_secs(20),
};

pub struct Encryption {
    /// `AES256` or `aws:kms`.
    pub kind: Option<String>,
    pub kms_key_id: Option<String>,
}

static ENCRYPTION: OnceLock<Encryption> = OnceLock::new();

pub fn set_encryption(encryption: Encryption) {
    let _ = ENCRYPTION.set(encryption);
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
    let credentials = CredentialChain::new(config.credentials_provider());
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_credentials(Arc::new(credentials))
        .with_conditional_put(S3ConditionalPut::ETagMatch)
        .with_retry(RETRY);
    if let Some(region) = config.region() {
        builder = builder.with_region(region.as_ref());
    }
    builder = with_endpoint(builder, config)?;
    builder = with_encryption(builder)?;
    Ok(Arc::new(builder.build()?))
}

fn sdk_config() -> &'static SdkConfig {
    static CONFIG: OnceLock<SdkConfig> = OnceLock::new();
    CONFIG.get_or_init(load_sdk_config)
}

/// On a thread of its own, because a query may be the first to ask, from async code.
fn load_sdk_config() -> SdkConfig {
    std::thread::spawn(|| block_on(aws_config::defaults(BehaviorVersion::latest()).load()))
        .join()
        .unwrap_or_else(|_| SdkConfig::builder().build())
}

fn with_endpoint(
    builder: AmazonS3Builder,
    config: &SdkConfig,
) -> object_store::Result<AmazonS3Builder> {
    let endpoint = std::env::var("AWS_ENDPOINT_URL_S3")
        .ok()
        .or(builder.get_config_value(&AmazonS3ConfigKey::Endpoint))
        .or(config.endpoint_url().map(str::to_string));
    let Some(endpoint) = endpoint else {
        return Ok(builder);
    };

    // The client would panic on a malformed endpoint.
    let is_http = url::Url::parse(&endpoint).is_ok_and(|url| url.scheme().starts_with("http"));
    if !is_http || endpoint.contains(' ') {
        return Err(object_store::Error::Generic {
            store: "S3",
            source: "the endpoint must be an http:// or https:// URL".into(),
        });
    }
    Ok(builder
        .with_allow_http(endpoint.starts_with("http://"))
        .with_endpoint(endpoint))
}

/// What [`set_encryption`] was given wins over the environment.
fn with_encryption(mut builder: AmazonS3Builder) -> object_store::Result<AmazonS3Builder> {
    let kind_setting: AmazonS3ConfigKey = "server_side_encryption".parse()?;
    let key_setting: AmazonS3ConfigKey = "sse_kms_key_id".parse()?;
    if let Some(given) = ENCRYPTION.get() {
        if let Some(kind) = &given.kind {
            builder = builder.with_config(kind_setting, kind);
        }
        if let Some(key) = &given.kms_key_id {
            builder = builder.with_config(key_setting, key);
        }
    }

    // A key with no kind would be ignored without a word.
    let has_key = builder.get_config_value(&key_setting).is_some();
    let has_kind = builder.get_config_value(&kind_setting).is_some();
    if has_key && !has_kind {
        builder = builder.with_config(kind_setting, "aws:kms");
    }
    Ok(builder)
}
