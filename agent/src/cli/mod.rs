//! The command line of `linegauge-agent`.

mod inspect;
mod measure;
mod report;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::{Args, CommandFactory, Parser, Subcommand};
use jiff::Timestamp;
use linegauge_schemas::units::Interval;
use linegauge_terminal::{
    CommonOptions, Level, SETTINGS_HELP, Settings, bad_input, exit, hide_tokens, print_line,
    stop_signal,
};

use crate::options::Options;
use crate::store::Store;
use crate::{logger, pause, service};

const SETTINGS: Settings = Settings {
    services: &["run"],
    shared: &["data"],
    not_for_services: &[],
    rivals: &[["join", "plan"]],
    usual_file: Some("config.yaml"),
};

/// Measures this gateway's broadband line, on a plan or once.
#[derive(Parser)]
#[command(name = "linegauge-agent", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: CommonOptions,
}

#[derive(Subcommand)]
enum Command {
    /// Run the tests of a plan, and deliver their records.
    #[command(after_help = SETTINGS_HELP)]
    Run(Box<Options>),
    /// Run one test now.
    #[command(subcommand)]
    Measure(Box<measure::Measure>),
    /// Show the agent's plans, its next slot and its undelivered records.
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
    /// The agent's data folder.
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
    /// Print one JSON object per line.
    #[arg(long)]
    json: bool,
}

/// Parses the process's arguments and runs the command.
pub fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().collect();
    exit(SETTINGS.parse(&arguments).and_then(|Arguments { command, common }| {
        logger::start(common.log.unwrap_or(Level::INFO));
        hide_tokens();
        perform(command, &arguments)
    }))
}

/// The program's commands and flags, for its manual pages and completions.
pub fn command() -> clap::Command {
    Arguments::command()
}

/// Runs `linegauge-agent run` on the current thread until `stop` completes. Only `flags` are read,
/// not the environment or a settings file.
pub async fn run(flags: Vec<OsString>, stop: impl Future<Output = ()>) -> Result<()> {
    let read = || options_of(&flags);
    service::run(read()?, &read, Box::pin(stop)).await
}

fn options_of(flags: &[OsString]) -> Result<Options> {
    let command = ["linegauge-agent", "run"].map(OsString::from);
    Arguments::try_parse_from(command.iter().chain(flags))?.of_run()
}

/// Parses a settings file into options.
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) fn options_in(file: &[u8]) -> Result<Options> {
    let arguments = &["", "run", "--data=data", "--config=file"].map(OsString::from);
    let files = &|_: &Path| Ok(file.to_vec());
    SETTINGS
        .parse_from::<Arguments>(&linegauge_terminal::Sources {
            arguments,
            environment: &|_| None,
            files,
        })?
        .of_run()
}

impl Arguments {
    fn of_run(self) -> Result<Options> {
        let Command::Run(options) = self.command else { bail!("the command is not `run`") };
        Ok(*options)
    }
}

fn perform(command: Command, arguments: &[OsString]) -> Result<()> {
    match command {
        Command::Run(options) => serve(*options, arguments),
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

fn serve(options: Options, arguments: &[OsString]) -> Result<()> {
    crate::system::keep_one_small_heap();
    if cfg!(panic = "abort") {
        crate::system::confine_panics();
    }
    let reread = || SETTINGS.parse::<Arguments>(arguments)?.of_run();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result =
        runtime.block_on(async { service::run(options, &reread, Box::pin(stop_signal()?)).await });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}
