//! Runs one of Ballista's executors.

use std::io;
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use ballista_core::config::TaskSchedulingPolicy;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};

use super::client::Cluster;
use super::codec::{ClusterRole, PlanCodec};
use super::config::{HEARTBEAT_SECONDS, MESSAGE_BYTES, session_config};
use crate::base::error::{Error, Result};
use crate::base::runtime::{self, block_on};
use crate::engine::executor_options::ExecutorOptions;
use crate::engine::setup::runtime_env;
use crate::engine::stage::Decoder;

const CONNECT_ATTEMPTS: usize = 120;
const CONNECT_PAUSE: Duration = Duration::from_millis(250);
const RESTART_PAUSE: Duration = Duration::from_millis(200);

pub fn serve_executor(options: ExecutorOptions, decoders: Vec<Decoder>) -> Result<()> {
    let ExecutorOptions {
        bind, memory_limit, ..
    } = options;
    let cluster = Cluster::new(&options.scheduler)?;
    let ports = choose_ports(&options)
        .map_err(|error| Error::retry(format!("cannot listen on {bind}: {error}")))?;
    let shuffle_folder = tempfile::tempdir().map_err(|error| {
        Error::retry(format!(
            "cannot make a folder for shuffle files (see TMPDIR): {error}"
        ))
    })?;

    let own_address = (!bind.ip().is_unspecified()).then(|| bind.ip().to_string());
    let codec = PlanCodec::new(ClusterRole::Executor, decoders);
    let config = ExecutorProcessConfig {
        bind_host: bind.ip().to_string(),
        external_host: options.advertise.or(own_address),
        port: ports.data,
        grpc_port: ports.tasks,
        scheduler_host: cluster.host.clone(),
        scheduler_port: cluster.port,
        vcores: options.threads,
        task_scheduling_policy: TaskSchedulingPolicy::PushStaged,
        work_dir: Some(shuffle_folder.path().to_string_lossy().into()),
        grpc_max_decoding_message_size: MESSAGE_BYTES,
        grpc_max_encoding_message_size: MESSAGE_BYTES,
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        memory_pool_size: Some(memory_limit / 2),
        override_runtime_producer: Some(Arc::new(move |_| runtime_env(memory_limit))),
        override_config_producer: Some(Arc::new(session_config)),
        override_physical_codec: Some(Arc::new(codec)),
        ..ExecutorProcessConfig::default()
    };

    await_scheduler(&cluster)?;
    tracing::info!(
        "executor starting on {}:{}, for {}",
        bind.ip(),
        ports.data,
        cluster.url()
    );
    let signal = runtime::watch_for_signal();
    let ended = block_on(start_executor_process(Arc::new(config)));
    ended.map_err(|error| Error::retry(format!("the executor stopped: {error}")))?;
    // A signal may also come during the pause.
    std::thread::sleep(RESTART_PAUSE);
    if signal.is_finished() {
        return Ok(());
    }

    // Ballista also ends well when a scheduler that had stalled tells it to, or a service fails.
    tracing::warn!("the executor has lost its scheduler, and starts again");
    drop(shuffle_folder);
    Err(Error::retry(format!(
        "the executor cannot start again: {}",
        restart_process()
    )))
}

/// Ballista keeps "terminating" in a global, so only a new process can serve again.
fn restart_process() -> io::Error {
    let mut arguments = std::env::args_os();
    match std::env::current_exe() {
        Ok(program) => Command::new(program)
            .arg0(arguments.next().unwrap_or_default())
            .args(arguments)
            .exec(),
        Err(error) => error,
    }
}

struct ExecutorPorts {
    data: u16,
    tasks: u16,
}

/// Ballista announces the ports that it was given, so it cannot be left to choose them.
fn choose_ports(options: &ExecutorOptions) -> io::Result<ExecutorPorts> {
    // Both are held at once, so that they differ.
    let ip = options.bind.ip();
    let data = TcpListener::bind((ip, options.bind.port()))?;
    let tasks = TcpListener::bind((ip, options.task_port))?;
    Ok(ExecutorPorts {
        data: data.local_addr()?.port(),
        tasks: tasks.local_addr()?.port(),
    })
}

/// Started together with its scheduler, an executor may be up first.
fn await_scheduler(cluster: &Cluster) -> Result<()> {
    for _ in 0..CONNECT_ATTEMPTS {
        if cluster.check_reachable().is_ok() {
            break;
        }
        std::thread::sleep(CONNECT_PAUSE);
    }
    cluster.check_reachable()
}
