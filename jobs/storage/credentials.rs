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
/// Keys with no expiry may be rotated in their file, under an executor that runs for months.
const LONGEST_USE: Duration = Duration::from_secs(900);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(10);

pub struct CredentialChain {
    provider: Option<SharedCredentialsProvider>,
    /// With the time at which to renew them.
    cached: Mutex<Option<(Credentials, SystemTime)>>,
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
        let now = SystemTime::now();
        let current = match cached.take() {
            Some((known, renewal)) if now < renewal => (known, renewal),
            old => renewed(self.fetch().await, old.map(|(known, _)| known), now)
                .map_err(as_store_error)?,
        };
        let (current, _) = cached.insert(current);
        Ok(Arc::new(AwsCredential {
            key_id: current.access_key_id().into(),
            secret_key: current.secret_access_key().into(),
            token: current.session_token().map(str::to_string),
        }))
    }
}

/// The keys to use, and until when. If no new ones are to be had, the old serve while they are valid.
fn renewed(
    fetched: Result<Credentials, Error>,
    old: Option<Credentials>,
    now: SystemTime,
) -> Result<(Credentials, SystemTime), Error> {
    let soonest = now + PAUSE_AFTER_FAILURE;
    let is_valid = |keys: &Credentials| keys.expiry().is_none_or(|expiry| expiry > soonest);
    match (fetched, old.filter(is_valid)) {
        (Ok(new), _) => {
            let due = new
                .expiry()
                .and_then(|expiry| expiry.checked_sub(RENEWAL_MARGIN));
            Ok((new, due.unwrap_or(now + LONGEST_USE)))
        }
        (Err(_), Some(old)) => Ok((old, soonest)),
        (Err(error), None) => Err(error),
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn valid_keys_outlast_a_failed_renewal_and_keys_without_expiry_are_renewed() {
        let now = SystemTime::now();
        let keys = |expiry| Credentials::new("id", "secret", None, expiry, "test");
        let expiring = |seconds| Some(keys(Some(now + Duration::from_secs(seconds))));

        assert!(renewed(Err(none_found()), expiring(200), now).is_ok());
        assert!(renewed(Err(none_found()), expiring(1), now).is_err());
        assert_eq!(
            renewed(Ok(keys(None)), None, now).unwrap().1,
            now + LONGEST_USE
        );
    }
}
