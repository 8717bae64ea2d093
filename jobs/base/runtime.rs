//! The bridge to async libraries, and the request to stop.
//!
//! Our own code is synchronous. It runs on the main thread or on a blocking thread, and waits
//! here.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::base::error::{Error, Kind, Result};

/// Planners recurse over expressions, and a rule may span hundreds of columns.
pub const STACK_BYTES: usize = 64 << 20;

/// How long the work has to stop by itself after a signal.
const GRACE_PERIOD: Duration = Duration::from_secs(8);

static RUNTIME: OnceLock<Runtime> = OnceLock::new();
static STOP_REQUESTED: AtomicBool = AtomicBool::new(false);

pub fn start(threads: usize) -> Result<()> {
    let runtime = Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
        .map_err(|error| Error::retry(format!("cannot start threads: {error}")))?;
    let _ = RUNTIME.set(runtime);
    Ok(())
}

/// For what stays whole if a thread panics while it holds the lock.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Must not be called from async code.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let handle = match RUNTIME.get() {
        Some(runtime) => runtime.handle().clone(),
        None => Handle::current(),
    };
    handle.block_on(future)
}

/// Waits for work that does not look for a stop request itself.
pub fn block_on_until_stopped<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    block_on(async {
        tokio::select! {
            result = future => result,
            error = stop_request() => Err(error),
        }
    })
}

async fn stop_request() -> Error {
    loop {
        tokio::time::sleep(Duration::from_millis(100)).await;
        if let Err(error) = check_not_stopped() {
            return error;
        }
    }
}

pub fn check_not_stopped() -> Result<()> {
    if STOP_REQUESTED.load(Ordering::Relaxed) {
        return Err(Error::retry(
            "stopped by a signal; every table is whole, and a rerun carries on",
        ));
    }
    Ok(())
}

/// After SIGTERM or Ctrl-C, work stops at its next batch. A second signal, or a stall, ends the
/// process, which is safe too: it only leaves files for `medallion maintain`.
pub fn stop_on_signals() {
    block_on(async {
        if let Some(signals) = StopSignals::listen() {
            tokio::spawn(stop_when_signalled(signals));
        }
    });
}

/// A task that finishes on SIGTERM or Ctrl-C.
#[cfg(feature = "cluster")]
pub fn watch_for_signal() -> tokio::task::JoinHandle<()> {
    let (runtime, signals) = block_on(async { (Handle::current(), StopSignals::listen()) });
    runtime.spawn(async {
        match signals {
            Some(mut signals) => signals.next().await,
            None => std::future::pending().await,
        }
    })
}

async fn stop_when_signalled(mut signals: StopSignals) {
    signals.next().await;
    STOP_REQUESTED.store(true, Ordering::Relaxed);

    let _ = tokio::time::timeout(GRACE_PERIOD, signals.next()).await;
    std::process::exit(Kind::Retry.exit_code().into());
}

struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    /// Must be called inside the runtime.
    fn listen() -> Option<StopSignals> {
        Some(StopSignals {
            terminate: signal(SignalKind::terminate()).ok()?,
            interrupt: signal(SignalKind::interrupt()).ok()?,
        })
    }

    async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
