//! The command line of `linegauge-agent`.

mod inspect;
mod measure;
mod report;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Args, Parser};
use jiff::Timestamp;
use linegauge_schemas::units::Interval;
use linegauge_terminal::{
    Level, bad_input, exit, hide_tokens, print_line, start_logging, stop_signal,
};

use crate::store::Store;
use crate::{pause, service};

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
    /// Stop testing, whatever the plans say. The slots are recorded as skipped.
    Pause {
        #[command(flatten)]
        folder: Folder,
        /// For how long, such as 2h. Default: until `resume`.
        #[arg(long = "for", value_name = "TIME")]
        length: Option<Interval>,
    },
    /// End a pause.
    Resume(Folder),
}

#[derive(Args)]
struct Folder {
    /// The agent's folder.
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
}

impl Folder {
    fn of_an_agent(&self) -> Result<&Path> {
        match Store::exists(&self.data) {
            true => Ok(&self.data),
            false => {
                Err(bad_input(format!("no agent has run with --data {}", self.data.display())))
            }
        }
    }
}

#[derive(Args)]
struct Inspect {
    #[command(flatten)]
    folder: Folder,
    /// Print one JSON object a line.
    #[arg(long)]
    json: bool,
}

/// Runs the command that the process was given.
pub fn main() -> ExitCode {
    let command = Command::parse();
    start_logging(Level::INFO);
    hide_tokens();
    exit(perform(command))
}

fn perform(command: Command) -> Result<()> {
    match command {
        Command::Run(options) => run(options),
        Command::Measure(measure) => measure.run(),
        Command::Status(Inspect { folder, json }) => inspect::status(folder.of_an_agent()?, json),
        Command::Results(Inspect { folder, json }) => inspect::results(folder.of_an_agent()?, json),
        Command::Pause { folder, length } => {
            let until =
                length.map(|length| Timestamp::now().checked_add(length.get())).transpose()?;
            pause::begin(folder.of_an_agent()?, until).context("cannot pause")?;
            let end = until.map_or("`resume`".to_owned(), |until| format!("{until:.0}"));
            print_line(format_args!("Testing is paused until {end}."))
        }
        Command::Resume(folder) => {
            pause::end(folder.of_an_agent()?).context("cannot resume")?;
            print_line("Testing goes on.")
        }
    }
}

fn run(options: service::Options) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(async { service::run(options, stop_signal()?).await });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}
