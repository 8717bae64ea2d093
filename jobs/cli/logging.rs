//! Logs on stderr. No line holds a credential or a raw control character.

use std::io::{IsTerminal, Write};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use super::arguments::LogFormat;
use crate::base::render::escape_controls;
use crate::base::text::{printable, redact};

/// `MEDALLION_LOG`, such as `medallion=debug,ballista_scheduler=info`, chooses what is logged.
pub fn start(format: LogFormat, is_server: bool) {
    let ballista = ["ballista_scheduler", "ballista_executor"]
        .into_iter()
        .filter(|_| is_server)
        .map(|target| (target, Level::WARN));
    let default = Targets::new()
        .with_target("medallion", Level::INFO)
        .with_targets(ballista);
    let targets = std::env::var("MEDALLION_LOG")
        .ok()
        .and_then(|wanted| wanted.parse().ok())
        .unwrap_or(default);
    let has_colour = std::io::stderr().is_terminal()
        && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let _ = tracing_subscriber::registry()
        .with(Lines { format, has_colour }.with_filter(targets))
        .try_init();
    // A panic is caught where it happens and reported as an error; the place is for debugging.
    std::panic::set_hook(Box::new(|panic| tracing::debug!("{panic}")));
}

struct Lines {
    format: LogFormat,
    has_colour: bool,
}

struct Message(String);

impl Visit for Message {
    fn record_debug(&mut self, field: &Field, value: &dyn std::fmt::Debug) {
        if field.name() == "message" {
            self.0 = format!("{value:?}");
        }
    }
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut message = Message(String::new());
        event.record(&mut message);
        let message = redact(&message.0);
        let (level, colour) = match *event.metadata().level() {
            Level::ERROR => ("error", 31),
            Level::WARN => ("warning", 33),
            Level::INFO => ("info", 36),
            _ => ("debug", 90),
        };
        let line = match self.format {
            LogFormat::Json => escape_controls(
                &serde_json::json!({"time": chrono::Utc::now(), "level": level, "message": message}).to_string(),
            )
            .into_owned(),
            LogFormat::Text => {
                let label = if self.has_colour { format!("\x1b[1;{colour}m{level}\x1b[0m") } else { level.into() };
                format!("{label}: {}", message.split('\n').map(printable).collect::<Vec<_>>().join("\n  "))
            }
        };
        crate::base::progress::suspended(|| drop(writeln!(std::io::stderr(), "{line}")));
    }
}
