//! Logs on standard error, a line for each event. Nothing here uses spans.
//!
//! `debug!` is compiled out, since the libraries' use of it is a large part of the agent. Our own
//! details are written as `info!(target: "debug", ...)`.

use std::fmt::{Debug, Write as _};
use std::io::{self, Write as _};

use jiff::Timestamp;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use crate::printable;

/// Starts logging. Libraries are heard only when they warn.
pub fn start_logging(level: Level) {
    tracing::subscriber::set_global_default(Lines(level)).expect("logging starts once");
}

fn level(metadata: &Metadata<'_>) -> Level {
    if metadata.target() == "debug" { Level::DEBUG } else { *metadata.level() }
}

struct Lines(Level);

impl Subscriber for Lines {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        let is_own = metadata.target().starts_with("linegauge") || metadata.target() == "debug";
        metadata.is_event()
            && level(metadata) <= if is_own { self.0 } else { self.0.min(Level::WARN) }
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.0.into())
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = format!("{:.6} {:>5}", Timestamp::now(), level(event.metadata()));
        event.record(&mut |field: &Field, value: &dyn Debug| {
            let name = if field.name() == "message" { String::new() } else { format!("{field}=") };
            write!(line, " {name}{value:?}").ok();
        });
        io::stderr().write_all((printable(&line) + "\n").as_bytes()).ok();
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
