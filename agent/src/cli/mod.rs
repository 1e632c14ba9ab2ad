//! The command line of `linegauge-agent`.

mod inspect;
mod measure;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{Args, Parser};
use linegauge_terminal::{Level, exit, start_logging, stop_signal};

use crate::service;

/// Measures this gateway's broadband line, on a plan or once.
#[derive(Parser)]
#[command(name = "linegauge-agent", version)]
enum Command {
    /// Run the tests of a plan, and deliver their records.
    Run(service::Options),
    /// Run one test now.
    #[command(subcommand)]
    Measure(Box<measure::Measure>),
    /// Show the agent's plans, its next slot and what it has yet to deliver.
    Status(Inspect),
    /// List the records on this gateway.
    Results(Inspect),
}

#[derive(Args)]
struct Inspect {
    /// The agent's folder.
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Print one JSON object a line.
    #[arg(long)]
    json: bool,
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let command = Command::parse();
    start_logging(Level::INFO);
    exit(match command {
        Command::Run(options) => run(options),
        Command::Measure(measure) => measure.run(),
        Command::Status(Inspect { data, json }) => inspect::status(&data, json),
        Command::Results(Inspect { data, json }) => inspect::results(&data, json),
    })
}

fn run(options: service::Options) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(async { service::run(options, stop_signal()?).await });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}
