//! Progress on stderr: a bar on a terminal, and a plain line now and then elsewhere.

use std::io::IsTerminal;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::base::text::grouped;

/// The bar of the work under way, and when a plain line last spoke of it.
static CURRENT: Mutex<Option<(ProgressBar, Instant)>> = Mutex::new(None);

/// Shows progress until it is dropped.
pub struct Progress;

impl Progress {
    pub fn start(label: &impl std::fmt::Display, rows: Option<u64>) -> Progress {
        let target = if std::io::stderr().is_terminal() {
            ProgressDrawTarget::stderr()
        } else {
            ProgressDrawTarget::hidden()
        };
        let template = match rows {
            Some(_) => {
                "{prefix} {wide_bar} {human_pos}/{human_len} rows, {rate} rows/s, {eta} left"
            }
            None => "{prefix} {spinner} {human_pos} rows, {rate} rows/s, {elapsed}",
        };
        let rate = |state: &indicatif::ProgressState, out: &mut dyn std::fmt::Write| {
            let _ = out.write_str(&grouped(state.per_sec() as u64));
        };
        let style = ProgressStyle::with_template(template)
            .unwrap_or_else(|_| ProgressStyle::default_bar())
            .with_key("rate", rate);
        let bar = ProgressBar::with_draw_target(rows, target)
            .with_style(style)
            .with_prefix(label.to_string());
        if let Ok(mut current) = CURRENT.lock() {
            *current = Some((bar, Instant::now()));
        }
        Progress
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((bar, _)) = CURRENT.lock().ok().and_then(|mut current| current.take()) {
            bar.finish_and_clear();
        }
    }
}

/// Counts rows towards the work under way, if this process shows any.
pub fn advance(rows: usize) {
    let due = CURRENT.lock().ok().and_then(|mut current| {
        let (bar, last_line) = current.as_mut()?;
        bar.inc(rows as u64);
        let is_due = bar.is_hidden() && last_line.elapsed() > Duration::from_secs(30);
        is_due
            .then(|| *last_line = Instant::now())
            .map(|()| bar.clone())
    });
    if let Some(bar) = due {
        let total = bar
            .length()
            .map(|rows| format!(" of {}", grouped(rows)))
            .unwrap_or_default();
        tracing::info!("{}: {}{total} rows", bar.prefix(), grouped(bar.position()));
    }
}

/// Lifts the bar while a line is printed.
pub fn suspended(print: impl FnOnce()) {
    match CURRENT
        .lock()
        .ok()
        .and_then(|current| Some(current.as_ref()?.0.clone()))
    {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}
