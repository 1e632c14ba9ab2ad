//! Results for people.

mod capacity;
mod latency;
pub(super) mod mbm;
mod rpm;
mod tcp;

use anyhow::Result;
use linegauge_schemas::methods::{Direction, Finding};

use crate::job::Progress;

pub(super) fn progress(progress: &Progress<'_>) -> String {
    match progress {
        Progress::SubInterval(interval, step) => capacity::progress(interval, *step),
        Progress::Verdict(test) => format!("{}: {}", test.test, test.verdict),
        Progress::Responsiveness(interval) => rpm::progress(interval),
        Progress::Step(step) => step.clone(),
        Progress::RoundTrip(rtt) => format!("{:9.3} ms", rtt.as_secs_f64() * 1e3),
    }
}

/// Prints a result's tables, and returns what its headline is about.
pub(super) fn print(finding: &Finding, direction: Direction) -> Result<String> {
    let way = if direction == Direction::Both {
        "both ways".to_owned()
    } else {
        format!("{direction}stream")
    };
    match finding {
        Finding::Capacity(result) => capacity::print(result).map(|()| format!("IP layer, {way}")),
        Finding::Mbm(result) => mbm::print(result).map(|()| format!("Verdict, {way}")),
        Finding::Rpm(result) => rpm::print(result).map(|()| format!("Responsiveness, {way}")),
        Finding::Tcp(result) => {
            tcp::print(result).map(|()| format!("TCP, {}stream", result.transfers[0].direction))
        }
        Finding::Latency(result) => latency::print(result).map(|()| "Median round trip".to_owned()),
        _ => Ok("Result".to_owned()),
    }
}

/// A figure to so many decimals, or a dash for one that was not observed.
fn figure(value: Option<impl Into<f64>>, decimals: usize) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{:.decimals$}", value.into()))
}

fn megabits(bps: u64) -> String {
    format!("{:.2}", bps as f64 / 1e6)
}

fn key_words(authenticated: bool) -> &'static str {
    if authenticated { "with a key" } else { "without a key" }
}
