//! The driver's side: sends a plan to the scheduler and reads the result.

use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use ballista_core::execution_plans::execute_physical_plan;
use ballista_core::extension::SessionConfigExt;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::PhysicalPlanNode;
use futures::{TryFutureExt, TryStreamExt};
use url::Url;

use super::codec::{ClusterRole, PlanCodec};
use super::config::CONNECT_SECONDS;
use super::failure;
use crate::base::error::{Error, Result};
use crate::base::runtime::{block_on_until_stopped, check_not_stopped};
use crate::engine::stage::BatchSink;

const DEFAULT_PORT: u16 = 50050;

/// A cluster, known by its scheduler's address.
pub struct Cluster {
    pub(super) host: String,
    pub(super) port: u16,
}

impl Cluster {
    pub fn new(address: &str) -> Result<Cluster> {
        Cluster::parse(address)
            .ok_or_else(|| Error::usage("write the scheduler's address as http://HOST:PORT"))
    }

    fn parse(address: &str) -> Option<Cluster> {
        // Under a scheme that it knows, `Url` would drop that scheme's default port.
        let host_and_port = address.split_once("://").map_or(address, |(_, rest)| rest);
        let url = Url::parse(&format!("df://{host_and_port}")).ok()?;
        Some(Cluster {
            host: url.host_str()?.into(),
            port: url.port().unwrap_or(DEFAULT_PORT),
        })
    }

    pub(super) fn url(&self) -> String {
        format!("http://{}:{}", self.host, self.port)
    }

    pub(super) fn check_reachable(&self) -> Result<()> {
        let url = self.url();
        self.connect().map_err(|error| {
            Error::retry(format!("the scheduler at {url} cannot be reached: {error}"))
        })?;
        Ok(())
    }

    /// It is enough that one of the host's addresses answers.
    fn connect(&self) -> io::Result<TcpStream> {
        let timeout = Duration::from_secs(CONNECT_SECONDS);
        let mut connection = Err(io::ErrorKind::NotFound.into());
        for address in format!("{}:{}", self.host, self.port).to_socket_addrs()? {
            connection = connection.or(TcpStream::connect_timeout(&address, timeout));
        }
        connection
    }

    pub fn execute(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: SessionConfig,
        sink: BatchSink,
    ) -> Result<()> {
        self.check_reachable()?;

        let codec = PlanCodec::new(ClusterRole::Driver, Vec::new());
        let session_id = uuid::Uuid::new_v4().to_string();
        let settings = config.ballista_config();
        let job = execute_physical_plan::<PhysicalPlanNode>(
            self.url(),
            &settings,
            plan,
            &codec,
            session_id,
            config,
        );

        let explain = |error| failure::explain(error, &self.url());
        let mut batches = block_on_until_stopped(job.map_err(explain))?;
        while let Some(batch) = block_on_until_stopped(batches.try_next().map_err(explain))? {
            sink(batch)?;
        }
        Ok(())
    }

    /// Runs a job once more when an executor died holding its finished reports, from which
    /// Ballista does not recover.
    pub fn rerun_if_reports_lost<T>(&self, job: impl Fn() -> Result<T>) -> Result<T> {
        match job() {
            Err(error) if failure::is_lost_output(&error) => {
                check_not_stopped()?;
                job()
            }
            result => result,
        }
    }
}
