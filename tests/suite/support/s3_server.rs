//! An S3 server on loopback, with one bucket named `bucket`, that can be told to misbehave.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::{HeaderMap, Method, Request, Response};
use hyper_util::rt::TokioIo;
use s3s::Body;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use tokio::net::TcpListener;

use super::project::Project;

#[derive(Clone)]
pub struct Call {
    /// From 0, since the last `misbehave`.
    pub number: usize,
    pub method: Method,
    pub uri: String,
    pub headers: HeaderMap,
}

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Answers with this status and error code, doing nothing.
    Before(u16, &'static str),
    /// Does the work, then answers with this status.
    After(u16),
    /// Answers that the bucket is in this region.
    Moved(&'static str),
    /// Overwrites the object although the put is conditional.
    IgnoreCondition,
}

type FaultPlan = Box<dyn Fn(&Call) -> Option<Fault> + Send>;

struct ServerState {
    calls: Vec<Call>,
    plan: FaultPlan,
}

pub struct S3Server {
    pub endpoint: String,
    state: Arc<Mutex<ServerState>>,
    _runtime: tokio::runtime::Runtime,
    root: tempfile::TempDir,
}

impl S3Server {
    pub fn start() -> S3Server {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir(root.path().join("bucket")).unwrap();
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(root.path()).unwrap());
        builder.set_auth(SimpleAuth::from_single(
            "test-access-key",
            "test-secret-key",
        ));

        let state = Arc::new(Mutex::new(ServerState {
            calls: Vec::new(),
            plan: Box::new(|_| None),
        }));
        let responder = Arc::new(Responder {
            service: builder.build(),
            state: state.clone(),
            turn: tokio::sync::RwLock::new(()),
            root: root.path().into(),
        });

        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        runtime.spawn(responder.listen(listener));

        S3Server {
            endpoint,
            state,
            _runtime: runtime,
            root,
        }
    }

    /// Points a project's lake here.
    pub fn serve(&self, project: &mut Project) {
        project.set("AWS_ENDPOINT_URL", &self.endpoint);
        project.set("MEDALLION_LAKE", "s3://bucket/lake");
    }

    pub fn bucket(&self) -> PathBuf {
        self.root.path().join("bucket")
    }

    pub fn misbehave(&self, plan: impl Fn(&Call) -> Option<Fault> + Send + 'static) {
        *self.state.lock().unwrap() = ServerState {
            calls: Vec::new(),
            plan: Box::new(plan),
        };
    }

    /// Ends all faults, and forgets the calls so far.
    pub fn behave(&self) {
        self.misbehave(|_| None);
    }

    pub fn calls(&self) -> Vec<Call> {
        self.state.lock().unwrap().calls.clone()
    }
}

struct Responder {
    service: S3Service,
    state: Arc<Mutex<ServerState>>,
    /// s3s-fs checks `If-None-Match` and then writes, so writes must take turns to be as atomic
    /// as S3's.
    turn: tokio::sync::RwLock<()>,
    root: PathBuf,
}

fn refusal(status: u16, code: &str) -> Response<Body> {
    let reply = format!(
        "<?xml version=\"1.0\"?>\
         <Error><Code>{code}</Code><AWSAccessKeyId>test-access-key</AWSAccessKeyId></Error>"
    );
    Response::builder()
        .status(status)
        .body(Body::from(reply))
        .unwrap()
}

impl Responder {
    async fn listen(self: Arc<Self>, listener: TcpListener) {
        while let Ok((socket, _)) = listener.accept().await {
            let _ = socket.set_nodelay(true);
            let responder = self.clone();
            // A task of its own, so that a killed client cannot leave an object half stored.
            let answer = move |request| tokio::spawn(responder.clone().answer(request));
            let connection = hyper::server::conn::http1::Builder::new()
                .serve_connection(TokioIo::new(socket), hyper::service::service_fn(answer));
            tokio::spawn(connection);
        }
    }

    /// Notes the call, and gives the fault that is planned for it.
    fn note(&self, request: &hyper::http::request::Parts) -> Option<Fault> {
        let mut state = self.state.lock().unwrap();
        let call = Call {
            number: state.calls.len(),
            method: request.method.clone(),
            uri: request.uri.to_string(),
            headers: request.headers.clone(),
        };
        state.calls.push(call.clone());
        (state.plan)(&call)
    }

    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let (parts, body) = request.into_parts();
        let Ok(body) = body.collect().await else {
            return refusal(400, "IncompleteBody");
        };
        let fault = self.note(&parts);

        let is_read = matches!(parts.method, Method::GET | Method::HEAD);
        let _turn = if is_read {
            (Some(self.turn.read().await), None)
        } else {
            (None, Some(self.turn.write().await))
        };

        let key = percent_encoding::percent_decode_str(&parts.uri.path()[1..]).decode_utf8_lossy();
        let path = self.root.join(key.as_ref());
        match fault {
            Some(Fault::Before(status, code)) => return refusal(status, code),
            Some(Fault::Moved(region)) => {
                let mut reply = refusal(301, "PermanentRedirect");
                reply
                    .headers_mut()
                    .insert("x-amz-bucket-region", region.parse().unwrap());
                return reply;
            }
            Some(Fault::IgnoreCondition) => {
                let _ = std::fs::remove_file(&path);
            }
            // To S3 a prefix is no object, while s3s-fs answers for the folder.
            _ if is_read && parts.uri.query().is_none() && path.is_dir() => {
                return refusal(404, "NoSuchKey");
            }
            _ => {}
        }

        let request = Request::from_parts(parts, Body::from(body.to_bytes()));
        let response = self.service.call(request).await.unwrap();
        if let Some(Fault::After(status)) = fault {
            refusal(status, "Injected")
        } else {
            response
        }
    }
}
