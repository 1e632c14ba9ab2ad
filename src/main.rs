//! `linegauge`, the operator's command.

mod auth;
mod backup;
mod clock;
mod connection;
mod control;
mod demo;
mod fleet;
mod format;
mod manual;
mod plan;
mod redeliver;
mod reports;
mod roster;
mod servers;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand, ValueEnum};
use linegauge_schemas::api::{AuditQuery, LedgerQuery, NewDemand};
use linegauge_schemas::json_schema;
use linegauge_terminal::{
    CommonOptions, Level, LogFormat, SETTINGS_HELP, Settings, exit, hide_tokens, print_line,
};

use connection::{Connection, classify};

const SETTINGS: Settings = Settings {
    services: &["serve", "peer"],
    shared: &["data", "token", "url", "registry-url", "records-url"],
    not_for_services: &["token", "url"],
    rivals: &[
        ["token", "data"],
        ["token", "registry-url"],
        ["token", "records-url"],
        ["join", "key-file"],
        ["join", "open"],
        ["key-file", "open"],
    ],
    usual_file: None,
};

/// Broadband measurement for a fleet of home gateways, with every planned test accounted for.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Start,
    #[command(flatten)]
    connection: Connection,
    /// Print one JSON object per line.
    #[arg(long, global = true, help_heading = "Common options")]
    json: bool,
    #[command(flatten)]
    common: CommonOptions,
}

// The demo must create its namespaces before any thread starts, so it is separate from the other
// commands.
#[derive(Subcommand)]
enum Start {
    /// Run a controller, a peer and a few agents on this machine.
    Demo(demo::Demo),
    #[command(flatten)]
    Other(Box<Command>),
}

#[derive(Subcommand)]
enum Command {
    /// Run the controller and collector.
    #[command(after_help = SETTINGS_HELP)]
    Serve(servers::Serve),
    /// Run a measurement server.
    #[command(after_help = SETTINGS_HELP)]
    Peer(servers::Peer),
    /// Create, list and revoke tokens for agents, peers and operators.
    #[command(subcommand)]
    Token(auth::TokenCommand),
    /// Check, preview, apply, compare and roll back plans.
    #[command(subcommand)]
    Plan(plan::PlanCommand),
    /// List the agents; label, revoke, export or erase one.
    Agents(fleet::Agents),
    /// List the ledger: every slot, whether or not it has been reported.
    Results(LedgerQuery),
    /// Import or list the inventory of lines: ISP, region and advertised rates, with effective
    /// dates.
    #[command(subcommand)]
    Roster(roster::RosterCommand),
    /// Report statistics for groups of lines, with bounds for the slots that were not measured.
    Report(reports::Report),
    /// Print the ledger in another program's format, slots that did not run included.
    Export(reports::Export),
    /// Suppress tests for a time, without changing a plan.
    #[command(subcommand)]
    Suppression(control::SuppressionCommand),
    /// Run some of a plan's tasks on one agent now. The results do not count as scheduled samples.
    Demand(NewDemand),
    /// List or rotate the keys with which agents authenticate to peers.
    Keys(auth::Keys),
    /// List the audit log of operators' actions.
    Audit(AuditQuery),
    /// Copy the --data folder, whether or not the controller is running.
    Backup {
        /// A new folder for the copy.
        backup: PathBuf,
    },
    /// Fill a new --data folder from a backup.
    Restore {
        /// The folder that `backup` made.
        backup: PathBuf,
    },
    /// Ask every agent to send again the records that it still holds.
    ///
    /// With --data or a cluster's URLs, this also accepts the loss of records that are missing or do
    /// not match the registry, so that the controller starts again.
    Redeliver,
    /// Show whether the controller trusts its clock; confirm it, or recover from a wrong one.
    Clock(clock::Clock),
    /// Copy a stopped controller's --data folder into a cluster, and check the counts.
    Migrate,
    /// Print a JSON Schema, or the OpenAPI description of the HTTP API.
    Schema {
        /// The format to describe.
        format: Format,
    },
    /// Write the manual pages and shell completions of this program and of the agent.
    Manual {
        /// The output folder. It gets the subfolders man1, bash, fish and zsh.
        folder: PathBuf,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Plan,
    Record,
    Openapi,
}

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().collect();
    let Arguments { command, connection, json, common } = match SETTINGS.parse(&arguments) {
        Ok(parsed) => parsed,
        Err(error) => return exit(Err(error)),
    };
    let log_format = command.log_format();
    let default_level = if matches!(command, Start::Demo(_)) { Level::WARN } else { Level::INFO };
    log_format.start(common.log, default_level);
    hide_tokens();
    log_format.exit(match command {
        Start::Demo(demo) => demo.run(json),
        Start::Other(command) => block_on(run(*command, &connection, json)).map_err(classify),
    })
}

impl Start {
    fn log_format(&self) -> LogFormat {
        match self {
            Self::Other(command) if let Command::Serve(serve) = &**command => serve.log_format,
            Self::Other(command) if let Command::Peer(peer) = &**command => peer.log_format,
            _ => LogFormat::Text,
        }
    }
}

fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(work)
}

async fn run(command: Command, connection: &Connection, json: bool) -> Result<()> {
    let client = async || connection.client().await;
    match command {
        Command::Serve(serve) => serve.run(connection).await,
        Command::Peer(peer) => peer.run().await,
        Command::Token(token) => token.run(&client().await?, json).await,
        Command::Plan(plan) => plan.run(connection, json).await,
        Command::Agents(agents) => agents.run(&client().await?, json).await,
        Command::Results(query) => fleet::results(&query, &client().await?, json).await,
        Command::Roster(command) => command.run(&client().await?, json).await,
        Command::Report(report) => report.run(&client().await?, json).await,
        Command::Export(export) => export.run(&client().await?).await,
        Command::Suppression(command) => command.run(&client().await?, json).await,
        Command::Demand(request) => control::demand(&request, &client().await?, json).await,
        Command::Keys(keys) => keys.run(&client().await?, json).await,
        Command::Audit(query) => auth::audit(&query, &client().await?, json).await,
        Command::Backup { backup } => backup::back_up(connection.folder()?, &backup).await,
        Command::Restore { backup } => backup::restore(&backup, connection.folder()?).await,
        Command::Redeliver => redeliver::run(connection, json).await,
        Command::Clock(clock) => clock.run(&client().await?, json).await,
        Command::Migrate => {
            backup::migrate(connection.folder()?, &connection.cluster()?, json).await
        }
        Command::Schema { format } => print_schema(format),
        Command::Manual { folder } => {
            manual::write([Arguments::command(), linegauge_agent::command()], &folder)
        }
    }
}

fn print_schema(format: Format) -> Result<()> {
    let schema = match format {
        Format::Plan => json_schema::plan().into(),
        Format::Record => json_schema::record().into(),
        Format::Openapi => linegauge_controller::openapi(),
    };
    print_line(serde_json::to_string_pretty(&schema)?)
}
