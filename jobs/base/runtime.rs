//! The bridge to async libraries, and the request to stop.
//!
//! Our own code is synchronous. It runs on the main thread or on a blocking thread, and waits here.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::signal::unix::{SignalKind, signal};

use crate::base::error::{Error, Kind, Result};

/// Planners recurse over expressions, and a rule may span hundreds of columns.
pub const STACK_BYTES: usize = 64 << 20;

static RUNTIME: OnceLock<Runtime> = OnceLock::new();
static STOP_REQUESTED: AtomicBool = AtomicBool::new(false);

pub fn start(threads: usize) -> Result<()> {
    let runtime = Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build();
    let _ = RUNTIME
        .set(runtime.map_err(|error| Error::retry(format!("cannot start threads: {error}")))?);
    Ok(())
}

/// Must not be called from async code.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    RUNTIME
        .get()
        .map_or_else(Handle::current, |runtime| runtime.handle().clone())
        .block_on(future)
}

/// After SIGTERM or Ctrl-C, work stops at its next batch. A second signal, or a stall, ends the process,
/// which is safe too: it only leaves files for `medallion maintain`.
pub fn stop_on_signals() {
    block_on(async {
        let (Ok(mut terminate), Ok(mut interrupt)) = (
            signal(SignalKind::terminate()),
            signal(SignalKind::interrupt()),
        ) else {
            return;
        };
        tokio::spawn(async move {
            let mut signalled =
                async || tokio::select! { _ = terminate.recv() => (), _ = interrupt.recv() => () };
            signalled().await;
            STOP_REQUESTED.store(true, Ordering::Relaxed);
            let _ = tokio::time::timeout(Duration::from_secs(8), signalled()).await;
            std::process::exit(Kind::Retry.exit_code().into());
        });
    });
}

pub fn check_not_stopped() -> Result<()> {
    match STOP_REQUESTED.load(Ordering::Relaxed) {
        true => Err(Error::retry(
            "stopped by a signal; every table is whole, and a rerun carries on",
        )),
        false => Ok(()),
    }
}

/// Waits for work that does not look for a stop request itself.
pub fn block_on_until_stopped<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let stopped = async {
        loop {
            tokio::time::sleep(Duration::from_millis(100)).await;
            check_not_stopped()?;
        }
    };
    block_on(async {
        tokio::select! { result = future => result, result = stopped => result }
    })
}
