//! `linegauge-lab`: programs on emulated lines, and benchmarks.

mod bench;
mod bias;
mod process;
mod run;
mod validate;

use std::process::ExitCode;

use clap::Parser;
use linegauge_lab::netns::gain_privileges;
use linegauge_terminal::exit;

/// Emulated lines between network namespaces. It needs iproute2, and root or user namespaces.
#[derive(Parser)]
#[command(name = "linegauge-lab", version)]
enum Command {
    /// Run a command in a home, across an emulated line from another in the ISP at 198.18.0.1.
    Run(Box<run::Run>),
    /// Measure the methods' accuracy and cost, beside the rivals whose paths are given.
    Bench(bench::Bench),
    /// Check that Model-Based Metrics pass a line that is just good enough, and fail worse ones.
    Validate(validate::Validate),
    /// Hold the report of a simulated panel against its known truth.
    Bias(bias::Bias),
}

fn main() -> ExitCode {
    exit(match Command::parse() {
        Command::Run(run) => gain_privileges().and_then(|()| run.run()),
        Command::Bench(bench) => gain_privileges().and_then(|()| bench.run()),
        Command::Validate(validate) => gain_privileges().and_then(|()| validate.run()),
        Command::Bias(bias) => bias.run(),
    })
}
