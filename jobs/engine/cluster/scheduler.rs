//! Runs Ballista's scheduler.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use ballista_core::config::TaskSchedulingPolicy;
use ballista_scheduler::cluster::{BallistaCluster, ClusterState};
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::start_server;
use datafusion::error::Result as PlanResult;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::SessionConfig;

use super::codec::{ClusterRole, PlanCodec};
use super::config::{HEARTBEAT_SECONDS, MESSAGE_BYTES, session_config};
use crate::base::error::{Error, Result};
use crate::base::runtime::block_on;
use crate::engine::sealed_error::seal;
use crate::engine::setup::runtime_env;
use crate::engine::stage::Decoder;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// `patience` is how long an executor may be silent, and how long a job waits when there is none.
pub fn serve_scheduler(
    bind: SocketAddr,
    patience: Duration,
    memory_limit: u64,
    decoders: Vec<Decoder>,
) -> Result<()> {
    let sessions = Arc::new(JobSessions {
        runtime: runtime_env(memory_limit)?,
        cluster_state: OnceLock::new(),
        patience,
    });
    let config = scheduler_config(bind, sessions.clone(), decoders);

    tracing::info!("scheduler starting on {bind}");
    let served = block_on(async {
        let cluster = BallistaCluster::new_from_config(&config).await?;
        sessions
            .cluster_state
            .get_or_init(|| cluster.cluster_state());
        start_server(cluster, bind, Arc::new(config)).await
    });
    served.map_err(|error| Error::retry(format!("the scheduler on {bind} stopped: {error}")))
}

fn scheduler_config(
    bind: SocketAddr,
    sessions: Arc<JobSessions>,
    decoders: Vec<Decoder>,
) -> SchedulerConfig {
    let patience_seconds = sessions.patience.as_secs();
    let codec = PlanCodec::new(ClusterRole::Scheduler, decoders);
    SchedulerConfig {
        external_host: bind.ip().to_string(),
        bind_host: bind.ip().to_string(),
        bind_port: bind.port(),
        scheduling_policy: TaskSchedulingPolicy::PushStaged,
        task_distribution: TaskDistributionPolicy::RoundRobin,
        grpc_server_max_decoding_message_size: MESSAGE_BYTES,
        grpc_server_max_encoding_message_size: MESSAGE_BYTES,
        grpc_client_max_message_size: MESSAGE_BYTES,
        executor_timeout_seconds: patience_seconds.max(2 * HEARTBEAT_SECONDS),
        expire_dead_executor_interval_seconds: 1,
        no_executors_grace_period_seconds: patience_seconds.max(1),
        override_config_producer: Some(Arc::new(session_config)),
        override_session_builder: Some(Arc::new(move |config| sessions.open(config))),
        override_physical_codec: Some(Arc::new(codec)),
        ..SchedulerConfig::default()
    }
}

/// Makes the session of each job that is submitted.
struct JobSessions {
    runtime: Arc<RuntimeEnv>,
    /// Set later, as Ballista makes it from the settings that hold this.
    cluster_state: OnceLock<Arc<dyn ClusterState>>,
    patience: Duration,
}

impl JobSessions {
    fn open(&self, config: SessionConfig) -> PlanResult<SessionState> {
        self.await_executor()?;
        let builder = SessionStateBuilder::new()
            .with_default_features()
            .with_config(config)
            .with_runtime_env(self.runtime.clone());
        Ok(builder.build())
    }

    /// Ballista would queue a job for ever on a cluster that has no executor.
    fn await_executor(&self) -> PlanResult<()> {
        let Some(cluster_state) = self.cluster_state.get() else {
            return Ok(());
        };
        let start = Instant::now();
        while cluster_state.executor_heartbeats().is_empty() {
            if start.elapsed() > self.patience {
                return Err(seal(&Error::retry(format!(
                    "the scheduler has had no executor for {} s; start one",
                    self.patience.as_secs()
                ))));
            }
            tokio::task::block_in_place(|| std::thread::sleep(POLL_INTERVAL));
        }
        Ok(())
    }
}
