//! Results for people.

mod capacity;
mod latency;
pub(super) mod mbm;

use anyhow::Result;
use linegauge_schemas::methods::{Direction, Finding};

use crate::job::Progress;

pub(super) fn progress(progress: &Progress<'_>) -> String {
    match progress {
        Progress::SubInterval(interval, step) => capacity::progress(interval, *step),
        Progress::Verdict(test) => format!("{}: {}", test.test, test.verdict),
        Progress::RoundTrip(rtt) => format!("{:9.3} ms", rtt.as_secs_f64() * 1e3),
    }
}

/// Prints a result's tables, and returns what its headline is about.
pub(super) fn print(finding: &Finding, direction: Direction) -> Result<String> {
    match finding {
        Finding::Capacity(result) => {
            capacity::print(result).map(|()| format!("IP layer, {direction}stream"))
        }
        Finding::Mbm(result) => mbm::print(result).map(|()| format!("Verdict, {direction}stream")),
        Finding::Latency(result) => latency::print(result).map(|()| "Median round trip".to_owned()),
        _ => Ok("Result".to_owned()),
    }
}

/// A figure to so many decimals, or a dash for one that was not observed.
fn figure(value: Option<impl Into<f64>>, decimals: usize) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{:.decimals$}", value.into()))
}

fn key_words(authenticated: bool) -> &'static str {
    if authenticated { "with a key" } else { "without a key" }
}
