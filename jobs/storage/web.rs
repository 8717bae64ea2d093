//! Files on the web. Servers need not support ranges, so a file is fetched whole.

use std::io::{self, Read};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use reqwest::header::{CONTENT_LENGTH, ETAG, LAST_MODIFIED};
use reqwest::{Client, Method, Response, StatusCode};

use super::{Entry, Store};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::runtime::{block_on, check_not_stopped};
use crate::formats::blob::{Blob, FileBlob};

pub struct Web<'a>(pub &'a str);

impl Web<'_> {
    fn location(&self) -> Location {
        Location::Web(self.0.into())
    }

    fn failure(&self, error: reqwest::Error) -> Error {
        let error = error.without_url();
        let cause = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| {
            cause.source()
        })
        .last();
        Error::retry(format!(
            "{}: the download failed: {}",
            self.location(),
            cause.unwrap_or(&error)
        ))
    }

    fn request(&self, method: Method) -> Result<Response> {
        let client = Client::builder()
            .connect_timeout(Duration::from_secs(10))
            .read_timeout(Duration::from_secs(60));
        let client = client
            .user_agent(concat!("medallion-jobs/", env!("CARGO_PKG_VERSION")))
            .build();
        block_on(async { client?.request(method, self.0).send().await })
            .map_err(|error| self.failure(error))
    }
}

impl Store for Web<'_> {
    fn stat(&self) -> Result<Option<Entry>> {
        let response = self.request(Method::HEAD)?;
        if matches!(response.status(), StatusCode::NOT_FOUND | StatusCode::GONE) {
            return Ok(None);
        }
        let header = |name| {
            response
                .headers()
                .get(name)
                .filter(|_| response.status().is_success())?
                .to_str()
                .ok()
        };
        let size = header(CONTENT_LENGTH)
            .and_then(|size| size.parse().ok())
            .unwrap_or(0);
        // With nothing to go by, the file must be fetched and compared each time.
        let stamp = header(ETAG).or(header(LAST_MODIFIED)).map_or_else(
            || uuid::Uuid::new_v4().to_string(),
            |mark| format!("{size}-{mark}"),
        );
        Ok(Some(Entry {
            location: self.location(),
            size,
            modified: chrono::Utc::now(),
            stamp,
        }))
    }

    fn open(&self, _known: Option<(u64, Option<&str>)>) -> Result<Arc<dyn Blob>> {
        let response = self.request(Method::GET)?;
        let (status, problem) = (
            response.status(),
            format!(
                "{}: the server answers {}",
                self.location(),
                response.status()
            ),
        );
        match status {
            StatusCode::OK => Ok(Arc::new(FileBlob::spool(&mut Body {
                web: self,
                response,
                chunk: Bytes::new(),
            })?)),
            _ if status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS => {
                Err(Error::retry(problem))
            }
            _ => Err(Error::input(problem)),
        }
    }
}

struct Body<'a> {
    web: &'a Web<'a>,
    response: Response,
    chunk: Bytes,
}

impl Read for Body<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            check_not_stopped()?;
            match block_on(self.response.chunk()).map_err(|error| self.web.failure(error))? {
                Some(chunk) => self.chunk = chunk,
                None => return Ok(0),
            }
        }
        (&mut self.chunk).reader().read(into)
    }
}
