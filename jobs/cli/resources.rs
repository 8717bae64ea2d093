//! Applies the flags that hold for the whole process: threads, memory and S3.

use super::arguments::ProcessArgs;
use crate::base::error::{Error, Result};
use crate::base::runtime;
use crate::{engine, storage};

#[derive(Clone, Copy)]
pub struct Resources {
    pub threads: usize,
    pub memory_limit: u64,
}

pub fn set_up_process(process: &ProcessArgs) -> Result<Resources> {
    storage::configure_s3(s3_settings(process)?);

    let threads = match process.threads {
        Some(threads) => threads.get().into(),
        None => engine::default_threads(),
    };
    start_thread_pools(threads)?;

    let memory_limit = process
        .memory_limit
        .unwrap_or_else(engine::default_memory_limit);
    Ok(Resources {
        threads,
        memory_limit,
    })
}

fn s3_settings(process: &ProcessArgs) -> Result<storage::S3Settings> {
    if process.sse_kms_key_id.is_some() && process.sse.as_deref() == Some("AES256") {
        return Err(Error::usage(
            "--sse-kms-key-id needs --sse aws:kms, not AES256",
        ));
    }
    Ok(storage::S3Settings {
        patience: process.s3_retry,
        requester_pays: process.requester_pays.clone(),
        unsigned: process.unsigned.clone(),
        encryption: process.sse.clone(),
        kms_key_id: process.sse_kms_key_id.clone(),
    })
}

fn start_thread_pools(threads: usize) -> Result<()> {
    // With a cluster, --threads may be far more than this machine has.
    let local_threads = threads.min(engine::default_threads() * 4);
    runtime::start(local_threads)?;
    let _ = rayon::ThreadPoolBuilder::new()
        .num_threads(local_threads)
        .build_global();
    Ok(())
}
