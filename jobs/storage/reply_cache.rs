//! Replies about objects that never change. delta-rs reads each log entry several times, and a
//! Parquet reader asks three times for parts of a file of a few kilobytes.

use std::collections::HashMap;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, CONTENT_RANGE, IF_MATCH, RANGE};
use http::{HeaderValue, Method, Response};
use object_store::client::HttpRequest;

const MOST_BYTES: usize = 64 << 20;
const CHECKPOINT: &str = ".checkpoint.parquet";
/// So much of a Parquet file is fetched at once.
const START_BYTES: usize = 256 << 10;

#[derive(Debug, Default)]
pub struct ReplyCache {
    by_url: HashMap<String, Response<Bytes>>,
    bytes: usize,
}

impl ReplyCache {
    pub fn get(&self, request: &HttpRequest) -> Option<Response<Bytes>> {
        self.by_url.get(&request.uri().to_string()).cloned()
    }

    pub fn insert(&mut self, request: &HttpRequest, reply: Response<Bytes>) {
        if self.bytes > MOST_BYTES {
            *self = ReplyCache::default();
        }
        self.bytes += reply.body().len();
        self.by_url.insert(request.uri().to_string(), reply);
    }

    /// A checkpoint may be written again with other bytes, so it is kept only until the next listing.
    pub fn forget_checkpoints(&mut self) {
        self.by_url.retain(|url, _| !url.ends_with(CHECKPOINT));
    }
}

/// What a request wants of a reply that can be kept.
#[derive(Clone, Copy)]
pub enum Wanted {
    LogEntry,
    /// The first and last byte, within the start of a data file or a checkpoint.
    Part(usize, usize),
}

impl Wanted {
    pub fn by(request: &HttpRequest) -> Option<Wanted> {
        let (folder, name) = request.uri().path().rsplit_once('/')?;
        // A source is pinned to its version, as it may change.
        if request.method() != Method::GET || request.headers().contains_key(IF_MATCH) {
            return None;
        }
        let Some(range) = request.headers().get(RANGE) else {
            let is_entry =
                folder.ends_with("/_delta_log") && name.starts_with('0') && name.ends_with(".json");
            return is_entry.then_some(Wanted::LogEntry);
        };
        let (first, last) = range
            .to_str()
            .ok()?
            .strip_prefix("bytes=")?
            .split_once('-')?;
        let (first, last) = (first.parse().ok()?, last.parse().ok()?);
        let is_data_file = name.starts_with("part-") && name.ends_with(".parquet");
        let is_ours = is_data_file || name.ends_with(CHECKPOINT);
        (is_ours && last < START_BYTES).then_some(Wanted::Part(first, last))
    }

    /// The request whose reply is kept. It needs a new signature.
    pub fn widen(self, request: &HttpRequest) -> HttpRequest {
        let mut wider = request.clone();
        if let (Wanted::Part(..), Ok(start)) =
            (self, format!("bytes=0-{}", START_BYTES - 1).parse())
        {
            wider.headers_mut().insert(RANGE, start);
        }
        wider
    }

    /// `None` if the reply does not hold it.
    pub fn cut_from(self, mut reply: Response<Bytes>) -> Option<Response<Bytes>> {
        let Wanted::Part(first, last) = self else {
            return Some(reply);
        };
        let part = reply.body().slice_ref(reply.body().get(first..=last)?);
        let (_, size) = reply
            .headers()
            .get(CONTENT_RANGE)?
            .to_str()
            .ok()?
            .split_once('/')?;
        let range = HeaderValue::try_from(format!("bytes {first}-{last}/{size}")).ok()?;
        reply.headers_mut().insert(CONTENT_RANGE, range);
        reply
            .headers_mut()
            .insert(CONTENT_LENGTH, part.len().into());
        Some(reply.map(|_| part))
    }
}
