//! `linegauge`, the operator's command.

mod connection;
mod demo;
mod fleet;
mod plan;
mod servers;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand, ValueEnum};
use linegauge_schemas::json_schema;
use linegauge_terminal::{Level, exit, print_line, start_logging};

/// Broadband measurement for a fleet of home gateways, with every planned test accounted for.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: connection::Connection,
    /// Print one JSON object a line.
    #[arg(long, global = true, help_heading = "Common options")]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run a controller, a peer and a few agents on this machine.
    Demo(demo::Demo),
    /// Run the controller and collector.
    Serve(servers::Serve),
    /// Run a measurement server.
    Peer(servers::Peer),
    /// Make tokens for agents, peers and operators.
    #[command(subcommand)]
    Token(fleet::TokenCommand),
    /// Check, preview, apply and list plans.
    #[command(subcommand)]
    Plan(plan::PlanCommand),
    /// List the agents, or change one's labels.
    Agents(fleet::Agents),
    /// List the ledger: every slot, whether or not it has been reported.
    Results(linegauge_schemas::api::LedgerQuery),
    /// Print a JSON Schema.
    Schema {
        /// Of which format.
        format: Format,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Plan,
    Record,
}

fn main() -> ExitCode {
    let Arguments { command, connection, json } = Arguments::parse();
    start_logging(if matches!(command, Command::Demo(_)) { Level::WARN } else { Level::INFO });
    exit(match command {
        Command::Demo(demo) => demo.run(json),
        Command::Serve(serve) => block_on(serve.run(&connection)),
        Command::Peer(peer) => block_on(peer.run()),
        Command::Token(token) => block_on(token.run(&connection, json)),
        Command::Plan(plan) => block_on(plan.run(&connection, json)),
        Command::Agents(agents) => block_on(agents.run(&connection, json)),
        Command::Results(query) => block_on(fleet::results(&query, &connection, json)),
        Command::Schema { format } => print_schema(format),
    })
}

fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(work)
}

fn print_schema(format: Format) -> Result<()> {
    let schema = match format {
        Format::Plan => json_schema::plan(),
        Format::Record => json_schema::record(),
    };
    print_line(serde_json::to_string_pretty(&schema)?)
}
