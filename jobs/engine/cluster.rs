//! Apache DataFusion Ballista: its scheduler and executor with our codec and stores, and the driver's side.

use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::execution_plans::execute_physical_plan;
use ballista_core::extension::SessionConfigExt;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::{BallistaCluster, ClusterState};
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::start_server;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::PhysicalPlanNode;
use futures::StreamExt;
use url::Url;

use super::codec::{Codec, Decoder, seal, unseal};
use super::session::runtime;
use crate::base::error::{Error, Kind, Result, without_s3_reply};
use crate::base::runtime::{block_on, block_on_until_stopped, check_not_stopped};

/// Plans carry file lists and region layers.
const MESSAGE_BYTES: u32 = 1 << 30;
const CONNECT_SECONDS: u64 = 5;
const HEARTBEAT_SECONDS: u64 = 2;

pub struct Cluster {
    host: String,
    port: u16,
}

impl Cluster {
    pub fn new(address: &str) -> Result<Cluster> {
        let url = Url::parse(&format!(
            "df://{}",
            address.split_once("://").map_or(address, |(_, rest)| rest)
        ))
        .ok();
        let cluster = url.and_then(|url| {
            Some(Cluster {
                host: url.host_str()?.into(),
                port: url.port().unwrap_or(50050),
            })
        });
        cluster.ok_or_else(|| Error::usage("write the scheduler's address as http://HOST:PORT"))
    }

    pub fn config() -> SessionConfig {
        SessionConfig::new_with_ballista()
            .with_ballista_grpc_client_max_message_size(MESSAGE_BYTES as usize)
            .set_str("ballista.planner.adaptive.enabled", "false")
            .set_str("ballista.scheduler.max_partitions_per_task", "1")
            .set_str(
                "ballista.client.grpc_connect_timeout_seconds",
                &CONNECT_SECONDS.to_string(),
            )
            // A query must give the same types here as it does locally.
            .set_str("datafusion.sql_parser.map_string_types_to_utf8view", "true")
    }

    fn url(&self) -> String {
        format!("http://{}:{}", self.host, self.port)
    }

    fn check_reachable(&self) -> Result<()> {
        let addresses = format!("{}:{}", self.host, self.port).to_socket_addrs();
        let connect = |address: SocketAddr| {
            TcpStream::connect_timeout(&address, Duration::from_secs(CONNECT_SECONDS))
        };
        let reached = addresses.and_then(|all| {
            all.map(connect)
                .reduce(Result::or)
                .unwrap_or(Err(std::io::ErrorKind::NotFound.into()))
        });
        reached.map(drop).map_err(|error| {
            Error::retry(format!(
                "the scheduler at {} cannot be reached: {error}",
                self.url()
            ))
        })
    }

    pub fn execute(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: SessionConfig,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        self.check_reachable()?;
        let (codec, session) = (
            Codec::new("driver", Vec::new()),
            uuid::Uuid::new_v4().to_string(),
        );
        let settings = config.ballista_config();
        let submitted = execute_physical_plan::<PhysicalPlanNode>(
            self.url(),
            &settings,
            plan,
            &codec,
            session,
            config,
        );
        let mut stream =
            block_on_until_stopped(async { submitted.await.map_err(|error| self.explain(error)) })?;
        while let Some(batch) = block_on_until_stopped(async {
            stream
                .next()
                .await
                .transpose()
                .map_err(|error| self.explain(error))
        })? {
            sink(batch)?;
        }
        Ok(())
    }

    /// Runs a job again when an executor died holding its finished reports, which Ballista does not mend.
    pub fn persisting<T>(&self, job: impl Fn() -> Result<T>) -> Result<T> {
        match job() {
            Err(error) if error.kind == Kind::Retry && error.message.contains("FetchFailed") => {
                check_not_stopped().and_then(|()| job())
            }
            result => result,
        }
    }

    fn explain(&self, error: DataFusionError) -> Error {
        let text = error.to_string();
        let is_query_at_fault = [
            "ArrowError",
            "Arrow error",
            "ResourcesExhausted",
            "NotImplemented",
            "kind: Usage",
        ]
        .iter()
        .any(|mark| text.contains(mark))
            && !text.contains("FetchFailed");
        unseal(&text).unwrap_or_else(|| match () {
            _ if text.contains("NotFound") && text.contains("No such file") => Error::usage(format!(
                "an executor cannot see the lake; put it on s3:// or on a file system that all mount at one path. If it \
                 is there, a data file is lost, and --full-refresh rebuilds its table ({text})"
            )),
            _ if is_query_at_fault => Error::usage(without_s3_reply(&text)),
            _ => Error::retry(format!("the cluster at {} failed: {text}", self.url())),
        })
    }
}

/// `patience` is how long an executor may be silent, and how long a job waits when there is none.
pub fn serve_scheduler(
    bind: SocketAddr,
    patience: Duration,
    memory_limit: u64,
    decoders: Vec<Decoder>,
) -> Result<()> {
    let runtime = runtime(memory_limit)?;
    let state: Arc<OnceLock<Arc<dyn ClusterState>>> = Arc::default();
    let watched = state.clone();
    let config = SchedulerConfig {
        external_host: bind.ip().to_string(),
        bind_host: bind.ip().to_string(),
        bind_port: bind.port(),
        scheduling_policy: TaskSchedulingPolicy::PushStaged,
        task_distribution: TaskDistributionPolicy::RoundRobin,
        grpc_server_max_decoding_message_size: MESSAGE_BYTES,
        grpc_server_max_encoding_message_size: MESSAGE_BYTES,
        grpc_client_max_message_size: MESSAGE_BYTES,
        executor_timeout_seconds: patience.as_secs().max(2 * HEARTBEAT_SECONDS),
        expire_dead_executor_interval_seconds: 1,
        no_executors_grace_period_seconds: patience.as_secs().max(1),
        override_config_producer: Some(Arc::new(Cluster::config)),
        override_session_builder: Some(Arc::new(move |config| {
            watched
                .get()
                .map_or(Ok(()), |state| await_executor(state.as_ref(), patience))?;
            Ok(SessionStateBuilder::new()
                .with_default_features()
                .with_config(config)
                .with_runtime_env(runtime.clone())
                .build())
        })),
        override_physical_codec: Some(Arc::new(Codec::new("scheduler", decoders))),
        ..SchedulerConfig::default()
    };
    tracing::info!("scheduler starting on {bind}");
    let served = block_on(async {
        let cluster = BallistaCluster::new_from_config(&config).await?;
        state.get_or_init(|| cluster.cluster_state());
        start_server(cluster, bind, Arc::new(config)).await
    });
    served.map_err(|error| Error::retry(format!("the scheduler on {bind} stopped: {error}")))
}

/// Ballista would queue a job for ever on a cluster that has no executor.
fn await_executor(state: &dyn ClusterState, patience: Duration) -> Result<(), DataFusionError> {
    let start = Instant::now();
    while state.executor_heartbeats().is_empty() {
        if start.elapsed() > patience {
            let problem = format!(
                "the scheduler has had no executor for {} s; start one",
                patience.as_secs()
            );
            return Err(DataFusionError::Execution(seal(&Error::retry(problem))));
        }
        tokio::task::block_in_place(|| std::thread::sleep(Duration::from_millis(50)));
    }
    Ok(())
}

pub struct ExecutorOptions {
    pub scheduler: String,
    /// Serves shuffled data. Port 0 takes any free port.
    pub bind: SocketAddr,
    /// Takes tasks from the scheduler.
    pub task_port: u16,
    /// The name by which the others reach this executor.
    pub advertise: Option<String>,
    pub threads: usize,
    pub memory_limit: u64,
}

pub fn serve_executor(options: ExecutorOptions, decoders: Vec<Decoder>) -> Result<()> {
    let ExecutorOptions {
        bind, memory_limit, ..
    } = options;
    let scheduler = Cluster::new(&options.scheduler)?;
    // Ballista announces the ports that it was given, so it cannot be left to choose them.
    let reserve = |port| {
        std::net::TcpListener::bind((bind.ip(), port))
            .and_then(|held| Ok((held.local_addr()?.port(), held)))
    };
    let reserved =
        reserve(bind.port()).and_then(|data| Ok((data.0, reserve(options.task_port)?.0)));
    let (port, grpc_port) =
        reserved.map_err(|error| Error::retry(format!("cannot listen on {bind}: {error}")))?;
    let work = tempfile::tempdir().map_err(|error| {
        Error::retry(format!(
            "cannot make a folder for shuffle files (see TMPDIR): {error}"
        ))
    })?;
    let own_address = (!bind.ip().is_unspecified()).then(|| bind.ip().to_string());
    let config = ExecutorProcessConfig {
        bind_host: bind.ip().to_string(),
        external_host: options.advertise.or(own_address),
        port,
        grpc_port,
        scheduler_host: scheduler.host.clone(),
        scheduler_port: scheduler.port,
        vcores: options.threads,
        task_scheduling_policy: TaskSchedulingPolicy::PushStaged,
        work_dir: Some(work.path().to_string_lossy().into()),
        grpc_max_decoding_message_size: MESSAGE_BYTES,
        grpc_max_encoding_message_size: MESSAGE_BYTES,
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        memory_pool_size: Some(memory_limit / 2),
        override_runtime_producer: Some(Arc::new(move |_| runtime(memory_limit))),
        override_config_producer: Some(Arc::new(Cluster::config)),
        override_physical_codec: Some(Arc::new(Codec::new("executor", decoders))),
        ..ExecutorProcessConfig::default()
    };
    // Started together with its scheduler, an executor may be up first.
    (0..120).find(|_| {
        scheduler
            .check_reachable()
            .inspect_err(|_| std::thread::sleep(Duration::from_millis(250)))
            .is_ok()
    });
    scheduler.check_reachable()?;
    tracing::info!(
        "executor starting on {}:{port}, for {}",
        bind.ip(),
        scheduler.url()
    );
    block_on(start_executor_process(Arc::new(config)))
        .map_err(|error| Error::retry(format!("the executor stopped: {error}")))
}
