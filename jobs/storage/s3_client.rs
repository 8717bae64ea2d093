//! The client for each bucket. Each process builds its own, so no credential travels with a plan.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use aws_config::{BehaviorVersion, SdkConfig};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey, S3ConditionalPut};
use object_store::{BackoffConfig, RetryConfig};

use super::credentials::CredentialChain;
use super::service::Service;
use super::transport::{Connector, Route};
use crate::base::error::{Error, Result};
use crate::base::runtime::{block_on, lock};

/// The transport retries requests. This is for a download that breaks off, which it does not see.
const RETRY: RetryConfig = RetryConfig {
    backoff: BackoffConfig {
        init_backoff: Duration::from_millis(50),
        max_backoff: Duration::from_millis(200),
        base: 2.0,
    },
    max_retries: 3,
    retry_timeout: Duration::from_secs(180),
};
const DEFAULT_REGION: &str = "us-east-1";

#[derive(Default)]
pub struct S3Settings {
    /// `AES256` or `aws:kms`.
    pub encryption: Option<String>,
    pub kms_key_id: Option<String>,
    /// How long a failing request is tried again.
    pub patience: Duration,
    /// Names of buckets.
    pub requester_pays: Vec<String>,
    pub unsigned: Vec<String>,
}

static SETTINGS: OnceLock<S3Settings> = OnceLock::new();

pub fn configure_s3(settings: S3Settings) {
    let _ = SETTINGS.set(settings);
}

fn settings() -> &'static S3Settings {
    SETTINGS.get_or_init(S3Settings::default)
}

pub struct Bucket {
    pub store: Arc<AmazonS3>,
    pub service: Service,
}

pub fn bucket(name: &str) -> Result<Arc<Bucket>> {
    static BUCKETS: Mutex<BTreeMap<String, Arc<Bucket>>> = Mutex::new(BTreeMap::new());

    let mut buckets = lock(&BUCKETS);
    if let Some(bucket) = buckets.get(name) {
        return Ok(bucket.clone());
    }
    let bucket = build(name).map_err(wrong_settings)?;
    buckets.insert(name.into(), bucket.clone());
    Ok(bucket)
}

pub fn glue() -> Result<Service> {
    let route = route("glue", region());
    let endpoint = std::env::var("AWS_ENDPOINT_URL_GLUE").ok();
    let url = endpoint
        .or(sdk_config().endpoint_url().map(str::to_string))
        .unwrap_or_else(|| format!("https://glue.{}.amazonaws.com", route.region));
    check_endpoint(&url).map_err(wrong_settings)?;
    Ok(Service::new(Arc::new(route), url))
}

fn wrong_settings(error: object_store::Error) -> Error {
    Error::usage(format!("the S3 settings are wrong: {error}"))
}

fn region() -> String {
    let region = sdk_config().region();
    region.map_or(DEFAULT_REGION.into(), ToString::to_string)
}

fn route(service: &'static str, region: String) -> Route {
    let credentials = CredentialChain::new(sdk_config().credentials_provider());
    Route {
        service,
        credentials: Some(Arc::new(credentials)),
        region,
        patience: settings().patience,
        learned: Default::default(),
    }
}

fn build(name: &str) -> object_store::Result<Arc<Bucket>> {
    let mut route = route("s3", region());
    let mut builder = AmazonS3Builder::from_env()
        .with_bucket_name(name)
        .with_region(&route.region)
        .with_conditional_put(S3ConditionalPut::ETagMatch)
        .with_retry(RETRY);
    let is_set = |builder: &AmazonS3Builder, key| {
        let value = builder.get_config_value(&key).unwrap_or_default();
        ["true", "1", "on", "yes", "y", "requester"].contains(&value.to_lowercase().as_str())
    };
    let names_it = |buckets: &[String]| buckets.iter().any(|bucket| bucket == name);

    // Also for an unsigned bucket, or `object_store` would set up a chain of its own.
    if let Some(credentials) = &route.credentials {
        builder = builder.with_credentials(credentials.clone());
    }
    if names_it(&settings().unsigned) || is_set(&builder, AmazonS3ConfigKey::SkipSignature) {
        builder = builder.with_skip_signature(true);
        route.credentials = None;
    }
    let pays =
        names_it(&settings().requester_pays) || is_set(&builder, AmazonS3ConfigKey::RequestPayer);
    builder = with_encryption(with_endpoint(
        builder.with_request_payer(pays),
        sdk_config(),
    )?)?;

    let url = match builder.get_config_value(&AmazonS3ConfigKey::Endpoint) {
        Some(url) if is_set(&builder, AmazonS3ConfigKey::VirtualHostedStyleRequest) => url,
        Some(url) => format!("{}/{name}", url.trim_end_matches('/')),
        None => format!("https://s3.{}.amazonaws.com/{name}", route.region),
    };
    let route = Arc::new(route);
    let store = builder
        .with_http_connector(Connector(route.clone()))
        .build()?;
    Ok(Arc::new(Bucket {
        store: Arc::new(store),
        service: Service::new(route, url),
    }))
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
    check_endpoint(&endpoint)?;
    Ok(builder
        .with_allow_http(endpoint.starts_with("http://"))
        .with_endpoint(endpoint))
}

/// The client would panic on a malformed one.
fn check_endpoint(endpoint: &str) -> object_store::Result<()> {
    let is_http = url::Url::parse(endpoint).is_ok_and(|url| url.scheme().starts_with("http"));
    if !is_http || endpoint.contains(' ') {
        return Err(object_store::Error::Generic {
            store: "S3",
            source: "the endpoint must be an http:// or https:// URL".into(),
        });
    }
    Ok(())
}

/// The flags win over the environment.
fn with_encryption(mut builder: AmazonS3Builder) -> object_store::Result<AmazonS3Builder> {
    let kind_setting: AmazonS3ConfigKey = "server_side_encryption".parse()?;
    let key_setting: AmazonS3ConfigKey = "sse_kms_key_id".parse()?;
    if let Some(kind) = &settings().encryption {
        builder = builder.with_config(kind_setting, kind);
    }
    if let Some(key) = &settings().kms_key_id {
        builder = builder.with_config(key_setting, key);
    }

    // A key with no kind would be ignored without a word.
    let has_key = builder.get_config_value(&key_setting).is_some();
    let has_kind = builder.get_config_value(&kind_setting).is_some();
    if has_key && !has_kind {
        builder = builder.with_config(kind_setting, "aws:kms");
    }
    Ok(builder)
}
