//! AWS credentials from the SDK's own chain, so that they are found as the `aws` command finds them.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use aws_credential_types::Credentials;
use aws_credential_types::provider::error::CredentialsError;
use aws_credential_types::provider::{ProvideCredentials, SharedCredentialsProvider};
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;
use tokio::sync::Mutex;

use crate::base::error::Error;

pub struct Chain {
    provider: Option<SharedCredentialsProvider>,
    cached: Mutex<Option<Credentials>>,
}

impl Chain {
    pub fn new(provider: Option<SharedCredentialsProvider>) -> Self {
        Chain {
            provider,
            cached: Mutex::new(None),
        }
    }

    async fn fetch(&self) -> Result<Credentials, Error> {
        let absent = || {
            Error::retry(
                "no AWS credentials were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE, \
                 or give the job a web identity, container role or instance role",
            )
        };
        self.provider
            .as_ref()
            .ok_or_else(absent)?
            .provide_credentials()
            .await
            .map_err(|error| match &error {
                CredentialsError::CredentialsNotLoaded(_) => absent(),
                // Deeper causes may quote the reply that holds the keys.
                _ => {
                    let cause = std::error::Error::source(&error)
                        .map(|cause| format!(": {cause}"))
                        .unwrap_or_default();
                    Error::retry(format!(
                        "the AWS credentials could not be loaded: {error}{cause}"
                    ))
                }
            })
    }
}

impl std::fmt::Debug for Chain {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("AWS credential chain")
    }
}

#[async_trait::async_trait]
impl CredentialProvider for Chain {
    type Credential = AwsCredential;

    async fn get_credential(&self) -> object_store::Result<Arc<AwsCredential>> {
        let mut cached = self.cached.lock().await;
        let soon = SystemTime::now() + Duration::from_secs(300);
        let current = match cached
            .take()
            .filter(|credentials| credentials.expiry().is_none_or(|expiry| expiry > soon))
        {
            Some(credentials) => credentials,
            None => self
                .fetch()
                .await
                .map_err(|error| object_store::Error::Generic {
                    store: "S3",
                    source: Box::new(error),
                })?,
        };
        let current = cached.insert(current);
        Ok(Arc::new(AwsCredential {
            key_id: current.access_key_id().into(),
            secret_key: current.secret_access_key().into(),
            token: current.session_token().map(str::to_string),
        }))
    }
}
