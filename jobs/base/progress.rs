//! Progress on stderr: a bar on a terminal, and a plain line now and then elsewhere.

use std::fmt;
use std::io::IsTerminal;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressState, ProgressStyle};

use crate::base::text::grouped;

const TIME_BETWEEN_LINES: Duration = Duration::from_secs(30);

/// The work under way.
static CURRENT: Mutex<Option<ShownWork>> = Mutex::new(None);

struct ShownWork {
    /// Hidden where there is no terminal, but it still counts.
    bar: ProgressBar,
    /// When a plain line last spoke of the work.
    last_line: Instant,
}

/// Shows progress until it is dropped.
pub struct Progress;

impl Progress {
    pub fn start(label: &impl fmt::Display, rows: Option<u64>) -> Progress {
        let target = if std::io::stderr().is_terminal() {
            ProgressDrawTarget::stderr()
        } else {
            ProgressDrawTarget::hidden()
        };
        let bar = ProgressBar::with_draw_target(rows, target)
            .with_style(bar_style(rows))
            .with_prefix(label.to_string());

        if let Ok(mut current) = CURRENT.lock() {
            *current = Some(ShownWork {
                bar,
                last_line: Instant::now(),
            });
        }
        Progress
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        let finished = CURRENT.lock().ok().and_then(|mut current| current.take());
        if let Some(work) = finished {
            work.bar.finish_and_clear();
        }
    }
}

fn bar_style(total_rows: Option<u64>) -> ProgressStyle {
    let template = match total_rows {
        Some(_) => "{prefix} {wide_bar} {human_pos}/{human_len} rows, {rate} rows/s, {eta} left",
        None => "{prefix} {spinner} {human_pos} rows, {rate} rows/s, {elapsed}",
    };
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .with_key("rate", write_rate)
}

fn write_rate(state: &ProgressState, out: &mut dyn fmt::Write) {
    let _ = out.write_str(&grouped(state.per_sec() as u64));
}

/// Counts rows towards the work under way, if this process shows any.
pub fn advance(rows: usize) {
    // The line is logged after the lock is released, as logging takes it too.
    let Some(bar) = count_rows(rows) else {
        return;
    };
    let done = grouped(bar.position());
    match bar.length() {
        Some(total) => tracing::info!("{}: {done} of {} rows", bar.prefix(), grouped(total)),
        None => tracing::info!("{}: {done} rows", bar.prefix()),
    }
}

/// Gives the bar when a plain line about it is due.
fn count_rows(rows: usize) -> Option<ProgressBar> {
    let mut current = CURRENT.lock().ok()?;
    let work = current.as_mut()?;
    work.bar.inc(rows as u64);

    let is_line_due = work.bar.is_hidden() && work.last_line.elapsed() > TIME_BETWEEN_LINES;
    if !is_line_due {
        return None;
    }
    work.last_line = Instant::now();
    Some(work.bar.clone())
}

/// Lifts the bar while a line is printed.
pub fn suspended(print: impl FnOnce()) {
    match current_bar() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

fn current_bar() -> Option<ProgressBar> {
    let current = CURRENT.lock().ok()?;
    current.as_ref().map(|work| work.bar.clone())
}
