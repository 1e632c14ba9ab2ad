//! `linegauge-lab`: programs on emulated lines, and benchmarks.

mod bench;
mod process;
mod run;
mod validate;

use std::process::ExitCode;

use clap::Parser;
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
}

fn main() -> ExitCode {
    let command = Command::parse();
    exit(linegauge_lab::netns::gain_privileges().and_then(|()| match command {
        Command::Run(run) => run.run(),
        Command::Bench(bench) => bench.run(),
        Command::Validate(validate) => validate.run(),
    }))
}
