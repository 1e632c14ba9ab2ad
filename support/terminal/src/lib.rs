//! What Linegauge's commands share: exit statuses, logs, tables, and reading the user's files.

mod input;
#[cfg(feature = "logs")]
mod logs;
mod output;
mod records;
mod settings;
mod tokens;

use std::fmt;
use std::io::{self, Write};
use std::process::ExitCode;

use tokio::signal::unix::{SignalKind, signal};
pub use tracing::Level;

pub use input::{check_plan, read_file, read_keys};
#[cfg(feature = "logs")]
pub use logs::{LogFormat, start_logging};
pub use output::{print_bytes, print_json, print_line, print_table, printable};
pub use records::{print_records, summarise};
pub use settings::{CommonOptions, SETTINGS_HELP, Settings, Sources};
pub use tokens::{TokenParser, hide_tokens};

#[derive(Debug)]
struct BadInput(String);

impl fmt::Display for BadInput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for BadInput {}

/// A mistake in a command's arguments or input. It makes the exit status 2 in place of 1.
pub fn bad_input(message: impl fmt::Display) -> anyhow::Error {
    BadInput(message.to_string()).into()
}

/// Reports how a command ended. A reader that stopped reading, as `head` does, is no failure.
pub fn exit(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.is::<output::ReaderGone>() {
        return ExitCode::SUCCESS;
    }
    if let Some(usage) = error.downcast_ref::<clap::Error>() {
        usage.exit();
    }
    writeln!(io::stderr(), "{error:#}").ok();
    status_of(&error)
}

fn status_of(error: &anyhow::Error) -> ExitCode {
    ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
}

/// Starts listening for Ctrl-C and SIGTERM, and returns a future that ends on either.
pub fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
