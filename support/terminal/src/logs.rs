//! The servers' logs: a line for each event on standard error, as text or as JSON.

use std::fmt::Debug;
use std::io;
use std::process::ExitCode;

use clap::ValueEnum;
use tracing::Level;
use tracing::field::Field;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{Writer, debug_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use crate::output::printable;

/// How log lines are written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    /// For people.
    #[default]
    Text,
    /// One JSON object a line.
    Json,
}

impl LogFormat {
    /// Starts logging at the `chosen` level, or else as `RUST_LOG` says, or else at the default.
    pub fn start(self, chosen: Option<Level>, default: Level) {
        let directives = std::env::var("RUST_LOG").unwrap_or_default();
        let from_environment =
            (chosen.is_none() && !directives.is_empty()).then(|| directives.parse::<Targets>());
        let filter = match &from_environment {
            // Directives that name only some targets must not hide the rest's warnings.
            Some(Ok(targets)) if targets.default_level().is_none() => {
                targets.clone().with_default(Level::WARN)
            }
            Some(Ok(targets)) => targets.clone(),
            _ => at_level(chosen.unwrap_or(default)),
        };
        // The reason for an exit is never filtered out.
        let filter = filter.with_target(module_path!(), Level::WARN);
        let lines = fmt::layer().with_writer(io::stderr);
        let lines = match self {
            Self::Text => {
                lines.with_target(false).fmt_fields(debug_fn(write_field).delimited(" ")).boxed()
            }
            Self::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(filter).init();
        if let Some(Err(error)) = from_environment {
            tracing::warn!(%error, "ignoring RUST_LOG; write it like info,linegauge_peer=debug");
        }
    }

    /// As [`exit`](crate::exit), but a failure is one more line of a log in JSON.
    pub fn exit(self, result: anyhow::Result<()>) -> ExitCode {
        match result {
            Err(error) if self == Self::Json => {
                tracing::error!("{error:#}");
                crate::status_of(&error)
            }
            result => crate::exit(result),
        }
    }
}

/// Starts logging as text. Only warnings and errors are logged from libraries.
pub fn start_logging(level: Level) {
    LogFormat::Text.start(Some(level), level);
}

fn at_level(level: Level) -> Targets {
    Targets::new().with_target("linegauge", level).with_default(level.min(Level::WARN))
}

/// Strips control characters. A value may come from an agent, and must not forge a log line or send
/// terminal escapes.
fn write_field(output: &mut Writer<'_>, field: &Field, value: &dyn Debug) -> std::fmt::Result {
    let value = printable(&format!("{value:?}"));
    match field.name() {
        "message" => output.write_str(&value),
        // The bridge from the `log` crate adds each line's place in the source.
        name if name.starts_with("log.") => Ok(()),
        name => write!(output, "{name}={value}"),
    }
}
