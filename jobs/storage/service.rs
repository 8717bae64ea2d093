//! Signed calls to AWS that `object_store` does not make.

use std::sync::Arc;

use object_store::ClientOptions;
use object_store::client::{HttpClient, HttpConnector};

use super::transport::{Connector, Route};
use crate::base::error::{Error, Result};
use crate::base::runtime::block_on;

pub struct Service {
    route: Arc<Route>,
    /// Made when it is first needed, as that reads the system's certificates.
    client: std::sync::OnceLock<HttpClient>,
    pub url: String,
}

impl Service {
    pub(super) fn new(route: Arc<Route>, url: String) -> Service {
        Service {
            route,
            client: Default::default(),
            url,
        }
    }

    /// A refusal is a reply like any other.
    pub fn call(
        &self,
        request: http::request::Builder,
        body: Vec<u8>,
    ) -> Result<http::Response<String>> {
        let client = self.client()?;
        let mut request = request.body(body.into()).map_err(Error::usage)?;
        let reply = block_on(async {
            self.route.sign(&mut request, None).await?;
            let (head, body) = client.execute(request).await?.into_parts();
            let text = String::from_utf8_lossy(&body.bytes().await?).into_owned();
            Ok::<_, object_store::client::HttpError>(http::Response::from_parts(head, text))
        });
        reply.map_err(|error| {
            let unreachable =
                || Error::retry(format!("{} cannot be reached: {error}", self.route.service));
            Error::inside(&error).unwrap_or_else(unreachable)
        })
    }

    fn client(&self) -> Result<&HttpClient> {
        if let Some(client) = self.client.get() {
            return Ok(client);
        }
        let options = ClientOptions::new().with_allow_http(self.url.starts_with("http://"));
        let client = Connector(self.route.clone())
            .connect(&options)
            .map_err(Error::retry)?;
        Ok(self.client.get_or_init(|| client))
    }
}
