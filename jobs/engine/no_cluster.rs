//! Stands in for `cluster/` in a build without the `cluster` feature, and refuses every use.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;

use super::executor_options::ExecutorOptions;
use super::stage::{BatchSink, Decoder};
use crate::base::error::{Error, Result};

fn unsupported() -> Error {
    Error::usage("this build has no cluster support; build it with the default features")
}

pub fn serve_scheduler(_: SocketAddr, _: Duration, _: u64, _: Vec<Decoder>) -> Result<()> {
    Err(unsupported())
}

pub fn serve_executor(_: ExecutorOptions, _: Vec<Decoder>) -> Result<()> {
    Err(unsupported())
}

pub fn session_config() -> SessionConfig {
    SessionConfig::new()
}

pub struct Cluster;

impl Cluster {
    pub fn new(_: &str) -> Result<Cluster> {
        Err(unsupported())
    }

    pub fn execute(&self, _: Arc<dyn ExecutionPlan>, _: SessionConfig, _: BatchSink) -> Result<()> {
        Err(unsupported())
    }

    pub fn rerun_if_reports_lost<T>(&self, _: impl Fn() -> Result<T>) -> Result<T> {
        Err(unsupported())
    }
}
