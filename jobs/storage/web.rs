//! Files on the web. Servers need not support ranges, so a file is fetched whole.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use reqwest::header::{CONTENT_LENGTH, ETAG, HeaderName, LAST_MODIFIED};
use reqwest::{Client, Method, Response, StatusCode};

use super::store::{Entry, KnownFile, Store};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::runtime::{block_on, check_not_stopped};
use crate::formats::blob::{Blob, FileBlob};

pub struct WebFile<'a>(pub &'a str);

impl WebFile<'_> {
    fn location(&self) -> Location {
        Location::Web(self.0.into())
    }

    fn request(&self, method: Method) -> Result<Response> {
        let client = Client::builder()
            .connect_timeout(Duration::from_secs(10))
            .read_timeout(Duration::from_secs(60))
            .user_agent(concat!("medallion-jobs/", env!("CARGO_PKG_VERSION")))
            .build();
        block_on(async { client?.request(method, self.0).send().await })
            .map_err(|error| self.failure(error))
    }

    fn failure(&self, error: reqwest::Error) -> Error {
        // The URL may hold credentials.
        let error = error.without_url();
        let mut cause: &dyn std::error::Error = &error;
        while let Some(deeper) = cause.source() {
            cause = deeper;
        }
        Error::retry(format!("{}: the download failed: {cause}", self.location()))
    }

    fn refusal(&self, status: StatusCode) -> Error {
        let problem = format!("{}: the server answers {status}", self.location());
        if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS {
            Error::retry(problem)
        } else {
            Error::input(problem)
        }
    }
}

impl Store for WebFile<'_> {
    fn stat(&self) -> Result<Option<Entry>> {
        let response = self.request(Method::HEAD)?;
        if matches!(response.status(), StatusCode::NOT_FOUND | StatusCode::GONE) {
            return Ok(None);
        }

        let size = file_header(&response, CONTENT_LENGTH)
            .and_then(|size| size.parse().ok())
            .unwrap_or(0);
        let stamp = match file_header(&response, ETAG).or(file_header(&response, LAST_MODIFIED)) {
            Some(version) => format!("{size}-{version}"),
            // With nothing to go by, the file must be fetched and compared each time.
            None => uuid::Uuid::new_v4().to_string(),
        };
        Ok(Some(Entry {
            location: self.location(),
            size,
            modified: chrono::Utc::now(),
            stamp,
            inode: None,
        }))
    }

    fn open(&self, _known: Option<KnownFile>) -> Result<Arc<dyn Blob>> {
        let response = self.request(Method::GET)?;
        if response.status() != StatusCode::OK {
            return Err(self.refusal(response.status()));
        }
        let mut body = ResponseBody {
            file: self,
            response,
            chunk: Bytes::new(),
        };
        Ok(Arc::new(FileBlob::spool(&mut body)?))
    }
}

/// The headers of a refusal say nothing of the file.
fn file_header(response: &Response, name: HeaderName) -> Option<&str> {
    if !response.status().is_success() {
        return None;
    }
    response.headers().get(name)?.to_str().ok()
}

struct ResponseBody<'a> {
    file: &'a WebFile<'a>,
    response: Response,
    /// What has arrived and is not read yet.
    chunk: Bytes,
}

impl Read for ResponseBody<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            check_not_stopped()?;
            match block_on(self.response.chunk()).map_err(|error| self.file.failure(error))? {
                Some(chunk) => self.chunk = chunk,
                None => return Ok(0),
            }
        }
        (&mut self.chunk).reader().read(into)
    }
}
