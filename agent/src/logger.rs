//! Logs on standard error, a line for each event. The servers' logger would be too large here.

use std::io::{self, Write};

use jiff::Timestamp;
use linegauge_terminal::{Level, printable};
use log::{LevelFilter, Log, Metadata, Record};

/// Starts logging. Only warnings and errors are logged from libraries.
pub(crate) fn start(level: Level) {
    log::set_logger(&StandardError).expect("logging starts once");
    log::set_max_level(level.as_str().parse().unwrap_or(LevelFilter::Info));
}

struct StandardError;

impl Log for StandardError {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.level() <= log::Level::Warn || metadata.target().starts_with("linegauge")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let line = format!("{:.6} {:>5} {}", Timestamp::now(), record.level(), record.args());
            io::stderr().write_all((printable(&line) + "\n").as_bytes()).ok();
        }
    }

    fn flush(&self) {}
}
