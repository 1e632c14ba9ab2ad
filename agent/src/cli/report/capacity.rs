//! Prints a capacity result as the tables of RFC 9097 section 9.

use anyhow::Result;
use linegauge_schemas::methods::capacity::{CapacityResult, Phase, Search, SubInterval};
use linegauge_schemas::units::ByteSize;
use linegauge_terminal::{print_line, print_table};

pub(super) fn print(result: &CapacityResult) -> Result<()> {
    print_intervals(result)?;
    print_line("")?;
    print_phases(result)?;
    print_line("")?;
    print_context(result)
}

fn print_intervals(result: &CapacityResult) -> Result<()> {
    let steps = (result.parameters.sub_interval_ms / result.parameters.sender_interval_ms) as usize;
    let rows = result.main.intervals.iter().map(|interval| {
        let first = (interval.start_ms / result.parameters.sender_interval_ms) as usize;
        let sent = result
            .main
            .sender_bps
            .get(first..first + steps)
            .map(|rates| rates.iter().sum::<u64>() / steps as u64);
        [
            seconds(interval.start_ms, interval.start_ms + result.parameters.sub_interval_ms),
            megabits(Some(interval.bps)),
            megabits(sent),
            percent(interval.loss_ratio),
            range(interval.rtt_min_ms, interval.rtt_max_ms),
            range(interval.delay_variation_min_ms, interval.delay_variation_max_ms),
            interval.reordered.to_string(),
            interval.duplicated.to_string(),
            if result.parameters.ecn { interval.ce_marked.to_string() } else { "-".to_owned() },
            interval.limit.as_ref().map(ToString::to_string).unwrap_or_default(),
        ]
    });
    print_table(
        [
            "SECONDS",
            "Mbit/s",
            "SENT",
            "LOSS",
            "RTT ms",
            "DELAY VAR ms",
            "REORDERED",
            "DUPLICATED",
            "MARKED",
            "",
        ],
        rows,
    )
}

fn print_phases(result: &CapacityResult) -> Result<()> {
    let row = |name: String, best: Option<&SubInterval>| {
        [
            name,
            megabits(best.map(|best| best.bps)),
            percent(best.and_then(|best| best.loss_ratio)),
            range(best.and_then(|best| best.rtt_min_ms), best.and_then(|best| best.rtt_max_ms)),
        ]
    };
    let phase_rows = |name: &str, phase: &Phase| {
        let flows = (1..).zip(&phase.flows).filter(|_| phase.flows.len() > 1);
        let flows = flows.map(|(number, flow)| {
            [format!("  flow {number}"), megabits(Some(flow.max_bps)), String::new(), String::new()]
        });
        std::iter::once(row(format!("{name}, {}", phase.flows.len()), phase.at_max.as_ref()))
            .chain(flows)
            .collect::<Vec<_>>()
    };
    let mut rows =
        phase_rows(if result.search == Search::Fixed { "Fixed" } else { "Search" }, &result.main);
    for mode in result.modes.iter().filter(|_| result.modes.len() > 1) {
        rows.push(row(
            format!("  mode {} s", seconds(mode.start_ms, mode.end_ms)),
            result.at_max_of(mode),
        ));
    }
    rows.extend(result.verify.iter().flat_map(|verify| phase_rows("Verify", verify)));
    print_table(["PHASE, FLOWS", "MAX Mbit/s", "LOSS", "RTT ms"], rows)
}

fn print_context(result: &CapacityResult) -> Result<()> {
    for flow in &result.main.flows {
        let key = if flow.authenticated { "with a key" } else { "without a key" };
        print_line(format_args!(
            "{} with {}, {key}, packets of up to {} bytes",
            flow.local, flow.peer, flow.packet_bytes
        ))?;
    }
    let parameters = &result.parameters;
    print_line(format_args!(
        "Search {}, {:.1} covered{}; hop limit {}, DSCP {}, loss criterion {}",
        result.search.as_str(),
        ByteSize::from_bytes(result.covered_bytes),
        if result.stopped_early { ", stopped early" } else { "" },
        parameters.hop_limit,
        parameters.dscp,
        percent(Some(parameters.max_loss_ratio)),
    ))?;
    if result.main.ecn_bleached == Some(true) {
        print_line("The path cleared the ECN field")?;
    }
    match result.verified {
        Some(true) => print_line("Verified: no loss and no growing delay at 99% of the rate"),
        Some(false) => {
            print_line("Not verified: there was loss or a growing delay at 99% of the rate")
        }
        None => Ok(()),
    }
}

fn seconds(from_ms: u32, to_ms: u32) -> String {
    format!("{}-{}", f64::from(from_ms) / 1e3, f64::from(to_ms) / 1e3)
}

fn megabits(bps: Option<u64>) -> String {
    bps.map_or("-".to_owned(), super::megabits)
}

fn percent(ratio: Option<f64>) -> String {
    ratio.map_or("-".to_owned(), |ratio| format!("{:.2}%", ratio * 100.0))
}

fn range(min: Option<u32>, max: Option<u32>) -> String {
    min.zip(max).map_or("-".to_owned(), |(min, max)| format!("{min}-{max}"))
}
