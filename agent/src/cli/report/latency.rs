//! Prints a latency result as tables.

use anyhow::Result;
use linegauge_schemas::methods::latency::LatencyResult;
use linegauge_terminal::{print_line, print_table};

use super::{figure, key_status};

pub(super) fn print(result: &LatencyResult) -> Result<()> {
    let probes = &result.idle;
    let times = [
        probes.rtt_min_ms,
        probes.rtt_median_ms,
        probes.rtt_p90_ms,
        probes.rtt_p95_ms,
        probes.rtt_p99_ms,
        probes.rtt_max_ms,
        probes.jitter_ms,
    ];
    print_table(
        ["MIN ms", "MEDIAN", "90%", "95%", "99%", "MAX", "JITTER"],
        [times.map(|time| figure(time, 3))],
    )?;
    print_line("")?;
    let counts = [
        Some(probes.sent),
        Some(probes.lost),
        probes.lost_up,
        probes.lost_down,
        Some(result.reordered),
        Some(result.duplicated),
    ];
    print_table(
        ["SENT", "LOST", "GOING UP", "COMING DOWN", "REORDERED", "DUPLICATED"],
        [counts.map(|count| figure(count, 0))],
    )?;
    print_line("")?;
    for outage in &result.outages {
        let at_least = if outage.truncated { "at least " } else { "" };
        print_line(format_args!(
            "Outage from {:.1} for {at_least}{:.1} s",
            outage.start,
            outage.length_ms as f64 / 1e3
        ))?;
    }
    print_line(format_args!(
        "STAMP to {}, {}: packets of {} bytes, {} ms apart on average",
        result.peer,
        key_status(result.authenticated),
        result.packet_bytes,
        result.interval_ms
    ))
}
