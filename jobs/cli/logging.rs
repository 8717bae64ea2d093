//! Logs on stderr. No line holds a credential or a raw control character.

use std::io::{IsTerminal, Write};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use super::arguments::LogFormat;
use crate::base::progress;
use crate::base::render::escape_controls;
use crate::base::text::{printable, redact};

pub fn start(format: LogFormat, is_server: bool) {
    let targets = targets_from_environment().unwrap_or_else(|| default_targets(is_server));
    let logger = StderrLogger {
        format,
        has_colour: wants_colour(),
    };
    // As a filter of the one layer, it would drop the event after a library has asked if it may log.
    let _ = tracing_subscriber::registry()
        .with(targets)
        .with(logger)
        .try_init();

    // A panic is caught where it happens and reported as an error; the place is for debugging.
    std::panic::set_hook(Box::new(|panic| tracing::debug!("{panic}")));
}

/// `MEDALLION_LOG`, such as `medallion=debug,ballista_scheduler=info`, chooses what is logged.
fn targets_from_environment() -> Option<Targets> {
    std::env::var("MEDALLION_LOG").ok()?.parse().ok()
}

fn default_targets(is_server: bool) -> Targets {
    let ours = Targets::new().with_target("medallion", Level::INFO);
    if !is_server {
        return ours;
    }
    ours.with_target("ballista_scheduler", Level::WARN)
        .with_target("ballista_executor", Level::WARN)
}

fn wants_colour() -> bool {
    let is_declined = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    std::io::stderr().is_terminal() && !is_declined
}

struct StderrLogger {
    format: LogFormat,
    has_colour: bool,
}

impl<S: Subscriber> Layer<S> for StderrLogger {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut message = EventMessage::default();
        event.record(&mut message);
        let message = redact(&message.0);

        let level = *event.metadata().level();
        let line = match self.format {
            LogFormat::Json => json_line(level, &message),
            LogFormat::Text => text_line(level, &message, self.has_colour),
        };
        progress::suspended(|| {
            let _ = writeln!(std::io::stderr(), "{line}");
        });
    }
}

/// Takes an event's message, and none of its other fields.
#[derive(Default)]
struct EventMessage(String);

impl Visit for EventMessage {
    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        if field.name() == "message" {
            self.0 = format!("{value:?}");
        }
    }
}

fn json_line(level: Level, message: &str) -> String {
    let object = serde_json::json!({
        "time": chrono::Utc::now(),
        "level": level_name(level),
        "message": message,
    });
    escape_controls(&object.to_string()).into_owned()
}

fn text_line(level: Level, message: &str, has_colour: bool) -> String {
    let name = level_name(level);
    let lines: Vec<_> = message.split('\n').map(printable).collect();
    let message = lines.join("\n  ");
    if has_colour {
        format!("\x1b[1;{}m{name}\x1b[0m: {message}", ansi_colour(level))
    } else {
        format!("{name}: {message}")
    }
}

fn level_name(level: Level) -> &'static str {
    match level {
        Level::ERROR => "error",
        Level::WARN => "warning",
        Level::INFO => "info",
        _ => "debug",
    }
}

fn ansi_colour(level: Level) -> u8 {
    match level {
        Level::ERROR => 31, // red
        Level::WARN => 33,  // yellow
        Level::INFO => 36,  // cyan
        _ => 90,            // grey
    }
}
