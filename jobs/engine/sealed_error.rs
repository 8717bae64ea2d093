//! Our errors on their way back from a cluster, which passes on only text.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use datafusion::error::DataFusionError;

use crate::base::error::Error;

const SEAL: &str = "medallion-error:";

/// Wraps an error so that it can be found again inside whatever text Ballista reports.
pub fn seal(error: &Error) -> DataFusionError {
    let json = serde_json::to_vec(error).unwrap_or_default();
    DataFusionError::Execution(format!("{SEAL}{}:", BASE64_STANDARD.encode(json)))
}

pub fn unseal(text: &str) -> Option<Error> {
    let (_, rest) = text.split_once(SEAL)?;
    let (encoded, _) = rest.split_once(':')?;
    let json = BASE64_STANDARD.decode(encoded).ok()?;
    serde_json::from_slice(&json).ok()
}
