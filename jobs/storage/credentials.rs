//! AWS credentials from the SDK's own chain, so that they are found as the `aws` command finds
//! them.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use aws_credential_types::Credentials;
use aws_credential_types::provider::error::CredentialsError;
use aws_credential_types::provider::{ProvideCredentials, SharedCredentialsProvider};
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;
use tokio::sync::Mutex;

use crate::base::error::Error;

/// Credentials are renewed this long before they expire.
const RENEWAL_MARGIN: Duration = Duration::from_secs(300);

pub struct CredentialChain {
    provider: Option<SharedCredentialsProvider>,
    cached: Mutex<Option<Credentials>>,
}

impl CredentialChain {
    pub fn new(provider: Option<SharedCredentialsProvider>) -> Self {
        CredentialChain {
            provider,
            cached: Mutex::new(None),
        }
    }

    async fn fetch(&self) -> Result<Credentials, Error> {
        let provider = self.provider.as_ref().ok_or_else(none_found)?;
        provider.provide_credentials().await.map_err(not_loaded)
    }
}

impl std::fmt::Debug for CredentialChain {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("AWS credential chain")
    }
}

#[async_trait::async_trait]
impl CredentialProvider for CredentialChain {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let mut cached = self.cached.lock().await;
        let current = match cached.take().filter(is_fresh) {
            Some(credentials) => credentials,
            None => self.fetch().await.map_err(as_store_error)?,
        };
        let current = cached.insert(current);
        Ok(Arc::new(AwsCredential {
            key_id: current.access_key_id().into(),
            secret_key: current.secret_access_key().into(),
            token: current.session_token().map(str::to_string),
        }))
    }
}

fn is_fresh(credentials: &Credentials) -> bool {
    let soon = SystemTime::now() + RENEWAL_MARGIN;
    credentials.expiry().is_none_or(|expiry| expiry > soon)
}

fn none_found() -> Error {
    Error::retry(
        "no AWS credentials were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or \
         AWS_PROFILE, or give the job a web identity, container role or instance role",
    )
}

fn not_loaded(error: CredentialsError) -> Error {
    if matches!(error, CredentialsError::CredentialsNotLoaded(_)) {
        return none_found();
    }
    // Deeper causes may quote the reply that holds the keys.
    let cause = std::error::Error::source(&error)
        .map(|cause| format!(": {cause}"))
        .unwrap_or_default();
    Error::retry(format!(
        "the AWS credentials could not be loaded: {error}{cause}"
    ))
}

fn as_store_error(error: Error) -> object_store::Error {
    object_store::Error::Generic {
        store: "S3",
        source: Box::new(error),
    }
}
