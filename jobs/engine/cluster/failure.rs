//! What a failed job means. Ballista reports only text, and only this file reads it.

use datafusion::error::DataFusionError;

use crate::base::error::{Error, Kind, without_s3_reply};
use crate::engine::sealed_error::unseal;

/// A finished task's output could not be fetched from its executor.
const FETCH_FAILED: &str = "FetchFailed";
const QUERY_FAULTS: [&str; 5] = [
    "ArrowError",
    "Arrow error",
    "ResourcesExhausted",
    "NotImplemented",
    "kind: Usage",
];

pub fn explain(error: DataFusionError, scheduler_url: &str) -> Error {
    let text = error.to_string();
    if let Some(ours) = unseal(&text) {
        return ours;
    }

    if text.contains("NotFound") && text.contains("No such file") {
        return Error::usage(format!(
            "an executor cannot see the lake; put it on s3:// or on a file system that all mount \
             at one path. If it is there, a data file is lost, and --full-refresh rebuilds its \
             table ({text})"
        ));
    }

    let names_query_fault = QUERY_FAULTS.iter().any(|fault| text.contains(fault));
    if names_query_fault && !text.contains(FETCH_FAILED) {
        return Error::usage(without_s3_reply(&text));
    }
    Error::retry(format!("the cluster at {scheduler_url} failed: {text}"))
}

/// Whether an executor died holding the output of a finished task.
pub fn is_lost_output(error: &Error) -> bool {
    error.kind == Kind::Retry && error.message.contains(FETCH_FAILED)
}
