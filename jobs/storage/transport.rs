//! Carries each request to AWS: for as long as the user allows, and to the bucket's own region.
//!
//! `object_store` counts its retries, leaves out some that AWS asks for, and knows one region.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_LENGTH};
use http::{Method, Response, StatusCode};
use object_store::aws::AwsAuthorizer;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{ClientOptions, CredentialProvider};

use super::credentials::CredentialChain;
use super::odd_keys;
use super::reply_cache::{ReplyCache, Wanted};
use crate::base::runtime::{check_not_stopped, lock};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// The codes of a 400 or 409 that mean "try again".
const PASSING_FAULTS: [&str; 5] = [
    "RequestTimeout",
    "ConditionalRequestConflict",
    "OperationAborted",
    "ThrottlingException",
    "ConcurrentModificationException",
];

/// The way to one bucket, or to another service.
#[derive(Debug)]
pub struct Route {
    pub service: &'static str,
    /// `None` for unsigned requests.
    pub credentials: Option<Arc<CredentialChain>>,
    /// The one that requests are addressed to.
    pub region: String,
    pub patience: Duration,
    pub learned: Learned,
}

#[derive(Debug, Default)]
pub struct Learned {
    /// The bucket's, once S3 has said that it is another.
    region: Mutex<Option<String>>,
    /// Until a request succeeds again, none is retried. Or each of a run's last steps would wait too.
    has_given_up: AtomicBool,
    replies: Mutex<ReplyCache>,
}

#[derive(Debug)]
pub struct Connector(pub Arc<Route>);

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Transport {
            client: ReqwestConnector::default().connect(options)?,
            route: self.0.clone(),
        }))
    }
}

#[derive(Debug)]
struct Transport {
    client: HttpClient,
    route: Arc<Route>,
}

enum Reply {
    /// A success whose body may be large.
    Streaming(HttpResponse),
    Whole(Response<Bytes>),
}

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if may_remove_objects(&request) {
            *lock(&self.route.learned.replies) = ReplyCache::default();
        } else if is_listing(&request) {
            lock(&self.route.learned.replies).forget_checkpoints();
        }
        if let Some(wanted) = Wanted::by(&request)
            && let Some(reply) = self.through_cache(&request, wanted).await?
        {
            return Ok(reply.map(Into::into));
        }

        Ok(match self.persist(&request, is_listing(&request)).await? {
            Reply::Streaming(response) => response,
            Reply::Whole(mut reply) if is_listing(&request) => {
                reply.headers_mut().remove(CONTENT_LENGTH);
                reply.map(odd_keys::mend_listing).map(Into::into)
            }
            Reply::Whole(reply) => reply.map(Into::into),
        })
    }
}

impl Transport {
    async fn through_cache(
        &self,
        request: &HttpRequest,
        wanted: Wanted,
    ) -> Result<Option<Response<Bytes>>, HttpError> {
        let cache = &self.route.learned.replies;
        if let Some(known) = lock(cache).get(request) {
            return Ok(wanted.cut_from(known));
        }
        let mut wider = wanted.widen(request);
        self.route.sign(&mut wider, None).await?;
        Ok(match self.persist(&wider, true).await? {
            Reply::Whole(reply) if reply.status().is_success() => {
                lock(cache).insert(request, reply.clone());
                wanted.cut_from(reply)
            }
            Reply::Whole(refusal) => Some(refusal),
            Reply::Streaming(_) => None,
        })
    }

    async fn persist(&self, request: &HttpRequest, wants_whole: bool) -> Result<Reply, HttpError> {
        let Route { learned, .. } = &*self.route;
        let started = Instant::now();
        let mut pause = FIRST_PAUSE;
        let mut is_repeat = false;
        let mut may_move = true;
        loop {
            let region = lock(&learned.region).clone();
            let reply = match self.send(request, region.as_deref(), is_repeat).await {
                Ok(response) if response.status().is_success() && !wants_whole => {
                    Ok(Reply::Streaming(response))
                }
                Ok(response) => read_whole(response).await.map(Reply::Whole),
                Err(error) => Err(error),
            };
            is_repeat = true;

            let is_passing = match &reply {
                Ok(Reply::Streaming(_)) => false,
                Ok(Reply::Whole(reply)) => {
                    let tried = region.as_deref().unwrap_or(&self.route.region);
                    if may_move && let Some(other) = other_region(reply, tried) {
                        *lock(&learned.region) = Some(other);
                        may_move = false;
                        continue;
                    }
                    is_passing_fault(reply)
                }
                // A refused certificate counts too: it cannot be told from a dropped connection.
                Err(_) => true,
            };
            if !is_passing {
                learned.has_given_up.store(false, Ordering::Relaxed);
                return reply;
            }

            let left = self.route.patience.saturating_sub(started.elapsed());
            let has_given_up = learned
                .has_given_up
                .fetch_or(left.is_zero(), Ordering::Relaxed);
            if has_given_up || left.is_zero() || check_not_stopped().is_err() {
                return reply;
            }
            tokio::time::sleep(pause.mul_f64(rand::random_range(0.5..1.0)).min(left)).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// `region` is the bucket's, if that is not the route's.
    async fn send(
        &self,
        request: &HttpRequest,
        region: Option<&str>,
        is_repeat: bool,
    ) -> Result<HttpResponse, HttpError> {
        let mut request = request.clone();
        if let Some(region) = region {
            let url = in_region(&request.uri().to_string(), &self.route.region, region);
            *request.uri_mut() = url.parse().map_err(unsendable)?;
        }
        // A signature names its region, and lasts for minutes.
        if region.is_some() || is_repeat {
            self.route.sign(&mut request, region).await?;
        }
        self.client.execute(request).await
    }
}

async fn read_whole(response: HttpResponse) -> Result<Response<Bytes>, HttpError> {
    let (head, body) = response.into_parts();
    Ok(Response::from_parts(head, body.bytes().await?))
}

impl Route {
    pub async fn sign(
        &self,
        request: &mut HttpRequest,
        region: Option<&str>,
    ) -> Result<(), HttpError> {
        let Some(credentials) = &self.credentials else {
            return Ok(());
        };
        let credential = credentials.get_credential().await.map_err(unsendable)?;
        let headers = request.headers_mut();
        headers.remove(AUTHORIZATION);
        headers.remove("x-amz-security-token");
        let digest = headers.get("x-amz-content-sha256").map(hex::decode);

        AwsAuthorizer::new(&credential, self.service, region.unwrap_or(&self.region))
            .with_sign_payload(!matches!(digest, Some(Err(_))))
            .authorize(request, digest.and_then(Result::ok).as_deref());
        Ok(())
    }
}

fn unsendable(error: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Unknown, error)
}

/// Another store's address names no region, and stays.
fn in_region(url: &str, old: &str, new: &str) -> String {
    url.replacen(
        &format!(".{old}.amazonaws.com"),
        &format!(".{new}.amazonaws.com"),
        1,
    )
}

fn other_region(reply: &Response<Bytes>, tried: &str) -> Option<String> {
    let region = reply.headers().get("x-amz-bucket-region")?.to_str().ok()?;
    let is_name = region
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    let is_refused = matches!(reply.status().as_u16(), 301 | 400);
    (is_refused && is_name && region != tried).then(|| region.into())
}

fn is_passing_fault(reply: &Response<Bytes>) -> bool {
    match reply.status() {
        StatusCode::NOT_IMPLEMENTED => false,
        StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => true,
        StatusCode::BAD_REQUEST | StatusCode::CONFLICT => {
            let text = String::from_utf8_lossy(reply.body());
            PASSING_FAULTS.iter().any(|code| text.contains(code))
        }
        status => status.is_server_error(),
    }
}

fn is_listing(request: &HttpRequest) -> bool {
    request
        .uri()
        .query()
        .is_some_and(|query| query.contains("list-type=2"))
}

fn may_remove_objects(request: &HttpRequest) -> bool {
    let is_batch = request
        .uri()
        .query()
        .is_some_and(|query| query.starts_with("delete"));
    request.method() == Method::DELETE || is_batch
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_hosts_region_changes() {
        for (url, moved) in [
            (
                "https://s3.us-east-1.amazonaws.com/b/us-east-1",
                "https://s3.eu-west-2.amazonaws.com/b/us-east-1",
            ),
            (
                "http://127.0.0.1:9/us-east-1/a",
                "http://127.0.0.1:9/us-east-1/a",
            ),
        ] {
            assert_eq!(in_region(url, "us-east-1", "eu-west-2"), moved);
        }
    }
}
