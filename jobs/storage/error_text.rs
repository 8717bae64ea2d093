//! The failures that S3, `object_store` and delta-rs tell apart only by their text. Storage and
//! the lake match such text here and nowhere else.

use crate::base::error::{Error, s3_error_code, without_s3_reply};
use crate::base::location::Location;

const NO_SUCH_BUCKET: &str = "NoSuchBucket";
const REFUSED_CREDENTIALS: [&str; 4] = [
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "ExpiredToken",
    "InvalidToken",
];

/// Says which of the usual storage failures this is, in words that hold no credential.
pub fn explain(location: &Location, error: &(dyn std::error::Error + 'static)) -> Error {
    if let Some(ours) = Error::inside(error) {
        return ours;
    }
    let text = error.to_string();
    if s3_error_code(&text) == Some("InvalidObjectState") {
        let problem = "it is archived; restore it with `aws s3api restore-object`";
        return Error::input(problem).at(location);
    }
    let cause = usual_cause(&text).unwrap_or(text);
    Error::retry(cause).at(location)
}

fn usual_cause(text: &str) -> Option<String> {
    let code = s3_error_code(text);
    if code == Some(NO_SUCH_BUCKET) {
        return Some(
            "the bucket does not exist; check its name, the region and AWS_ENDPOINT_URL".into(),
        );
    }
    if let Some(code) = code.filter(|code| REFUSED_CREDENTIALS.contains(code)) {
        return Some(format!(
            "access denied: the store refuses these credentials ({code})"
        ));
    }
    if text.contains("403 Forbidden") || text.contains("401 Unauthorized") {
        return Some(format!(
            "access denied ({}); check the role's policy and the bucket's",
            code.unwrap_or("403")
        ));
    }
    if text.contains("error sending request") {
        return Some(format!(
            "the store cannot be reached; check the network and AWS_ENDPOINT_URL ({})",
            without_s3_reply(text)
        ));
    }
    None
}

/// `object_store` gives `NotFound` for a missing bucket too.
pub fn is_missing_key(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotFound { .. })
        && !error.to_string().contains(NO_SUCH_BUCKET)
}

/// Whether a library's failure, as [`explain`] gave it, is the store's and not that of what it
/// holds.
pub fn is_s3_at_fault(location: &Location, explained: &Error) -> bool {
    const WORDS: [&str; 5] = ["S3", "bucket", "access", "credentials", "request"];
    let Location::S3 { key, .. } = location else {
        return false;
    };
    // The table's own path may hold one of the words.
    let message = explained
        .message
        .replace(&location.full_name(), "")
        .replace(key, "");
    WORDS.iter().any(|word| message.contains(word))
}
