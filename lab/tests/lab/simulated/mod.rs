//! The link model, and the methods on it, on a virtual clock.

mod accuracy;
mod feedback;
mod latency;
mod link;
mod mbm;
mod method;
mod peer;
mod protocol;
mod unsteady;

use clap::Parser;
use linegauge_lab::Simulation;
use linegauge_measure::Key;
use linegauge_measure::capacity::{Request, measure};
use linegauge_schemas::methods::capacity::{CapacityResult, CapacityTask};
use linegauge_schemas::record::{Outcome, Reason};

type Conclusion = linegauge_measure::Conclusion<CapacityResult>;

const DIRECTIONS: [&str; 2] = ["--direction down", "--direction up"];

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    task: CapacityTask,
    #[arg(long, default_value = "198.51.100.1")]
    host: Vec<linegauge_schemas::Host>,
    #[arg(long)]
    full_length: bool,
}

fn simulation(line: &str, seed: u64) -> Simulation {
    Simulation::new(&line.parse().unwrap(), seed)
}

fn run_with_key(network: &mut Simulation, flags: &str, key: &Key) -> Conclusion {
    let flags = Flags::parse_from(flags.split_whitespace());
    flags.task.validate().unwrap();
    measure(
        Request { task: &flags.task, hosts: &flags.host, key, full_length: flags.full_length },
        network,
        |_| (),
    )
}

fn run(network: &mut Simulation, flags: &str) -> Conclusion {
    run_with_key(network, flags, &Key::None)
}

#[track_caller]
fn measured(conclusion: Conclusion) -> CapacityResult {
    assert_eq!(conclusion.outcome, Outcome::Measured, "{conclusion:?}");
    conclusion.result.unwrap()
}

#[track_caller]
fn assert_ends(conclusion: &Conclusion, outcome: Outcome, reason: Reason) {
    assert_eq!(
        (conclusion.outcome, conclusion.reason.clone()),
        (outcome, Some(reason)),
        "{conclusion:?}"
    );
    assert_eq!(conclusion.result.is_some(), outcome == Outcome::Inconclusive);
}

/// Asserts that `bps` is within `percent` of `megabits`.
#[track_caller]
fn assert_near(bps: impl Into<Option<u64>>, megabits: f64, percent: f64, case: &str) {
    let found = bps.into().unwrap() as f64 / 1e6;
    assert!(
        (found / megabits - 1.0).abs() * 100.0 <= percent,
        "{case}: {found} Mbit/s, not {megabits}"
    );
}

fn is_setup(payload: &[u8]) -> bool {
    matches!(payload, [0xAC | 0x7F, 0xE1, ..])
}

fn is_load(payload: &[u8]) -> bool {
    matches!(payload, [0xBE, 0xEF, ..] | [0x7F, 0xE4, ..])
}

fn is_status(payload: &[u8]) -> bool {
    matches!(payload, [0xFE, 0xED, ..] | [0x7F, 0xE5, ..])
}

/// Makes an unsigned Setup a standard one, so that each end takes the other for another maker's.
fn hide_extension(payload: &mut [u8]) {
    if is_setup(payload) {
        payload[0] = 0xAC;
    }
}
