//! `linegauge-lab`: programs on emulated lines, and benchmarks.

mod bench;
mod bias;
mod fleet;
mod footprint;
mod process;
mod run;
mod validate;

use std::process::ExitCode;

use clap::Parser;
use linegauge_lab::cluster::Cluster;
use linegauge_lab::netns::gain_privileges;
use linegauge_terminal::{exit, hide_tokens, print_line, stop_signal};

/// Emulated lines, simulated fleets and benchmarks. Lines need iproute2, and root or user namespaces.
#[derive(Parser)]
#[command(name = "linegauge-lab", version)]
enum Command {
    /// Run a command in a home, across an emulated line from another in the ISP at 198.18.0.1.
    Run(Box<run::Run>),
    /// Measure the methods' accuracy and cost, beside the other tools whose paths are given.
    Bench(bench::Bench),
    /// Check that Model-Based Metrics pass a line that is just good enough, and fail worse ones.
    Validate(validate::Validate),
    /// Measure the size, memory, wake-ups and writes of a build of the agent.
    Footprint(footprint::Footprint),
    /// Compare the report of a simulated panel with its known true values.
    Bias(bias::Bias),
    /// Load a real controller with simulated agents, and count the records that it stored.
    Fleet(fleet::Load),
    /// Measure the time and memory that a real controller takes for the largest reports.
    Reports(fleet::reports::Reports),
    #[command(hide = true)]
    FleetController(fleet::controller::Serve),
    /// Run PostgreSQL and a ClickHouse cluster on loopback until Ctrl-C, and print their URLs.
    Cluster,
}

fn main() -> ExitCode {
    let command = Command::parse();
    hide_tokens();
    exit(match command {
        Command::Run(run) => gain_privileges().and_then(|()| run.run()),
        Command::Bench(bench) => gain_privileges().and_then(|()| bench.run()),
        Command::Validate(validate) => gain_privileges().and_then(|()| validate.run()),
        Command::Footprint(footprint) => footprint.run(),
        Command::Bias(bias) => bias.run(),
        Command::Fleet(load) => load.run(),
        Command::Reports(reports) => reports.run(),
        Command::FleetController(serve) => serve.run(),
        Command::Cluster => cluster(),
    })
}

#[tokio::main(flavor = "current_thread")]
async fn cluster() -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let cluster = Cluster::start()?;
    let [registry, records] = cluster.new_databases()?;
    print_line(format_args!("--registry-url {registry} --records-url {records}"))?;
    stop.await;
    Ok(())
}
