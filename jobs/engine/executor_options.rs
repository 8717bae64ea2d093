//! The settings of an executor, which the command line gives in builds with and without clusters.

use std::net::SocketAddr;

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
