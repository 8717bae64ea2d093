//! The multipart uploads that killed jobs leave on S3, which charges for them and lists them apart.

use chrono::{DateTime, Utc};
use object_store::multipart::MultipartStore;
use object_store::path::Path;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::error_text::explain;
use super::s3_client::bucket;
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::runtime::block_on;

/// Aborts those beneath the folder that began before the cutoff, and gives their number. Beyond a
/// thousand, the rest wait for the next time.
pub fn abort_uploads(folder: &Location, cutoff: DateTime<Utc>) -> Result<u64> {
    let Location::S3 { bucket: name, key } = folder else {
        return Ok(0);
    };
    let bucket = bucket(name)?;
    let prefix = format!("{key}/");
    let prefix = utf8_percent_encode(prefix.trim_start_matches('/'), NON_ALPHANUMERIC);
    let request = http::Request::get(format!("{}?prefix={prefix}&uploads=", bucket.service.url));
    let reply = bucket.service.call(request, Vec::new())?;
    if !reply.status().is_success() {
        return Err(Error::retry(format!(
            "{folder}: the store answers {} when asked for its unfinished uploads",
            reply.status()
        )));
    }

    let mut aborted = 0;
    for upload in reply.body().split("<Upload>").skip(1) {
        let began =
            element(upload, "Initiated").and_then(|time| time.parse::<DateTime<Utc>>().ok());
        if began.is_some_and(|began| began < cutoff)
            && let Some(id) = element(upload, "UploadId")
            && let Some(path) = element(upload, "Key").and_then(|key| Path::parse(key).ok())
        {
            block_on(bucket.store.abort_multipart(&path, &id))
                .map_err(|error| explain(folder, &error))?;
            aborted += 1;
        }
    }
    Ok(aborted)
}

fn element(xml: &str, name: &str) -> Option<String> {
    let (_, rest) = xml.split_once(&format!("<{name}>"))?;
    let (text, _) = rest.split_once('<')?;
    Some(quick_xml::escape::unescape(text).ok()?.into())
}
