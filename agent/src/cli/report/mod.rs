//! Human-readable output for each method's result.

mod capacity;
mod latency;
pub(super) mod mbm;
mod rpm;
mod tcp;

use anyhow::Result;
use linegauge_schemas::methods::{Direction, Finding};
use linegauge_schemas::record::Record;
use linegauge_terminal::print_table;

/// Prints a result's tables, and returns the label for its summary line.
pub(super) fn print(record: &Record, finding: &Finding) -> Result<String> {
    let direction = record.direction.unwrap_or_default();
    let direction_name = if direction == Direction::Both {
        "both ways".to_owned()
    } else {
        format!("{direction}stream")
    };
    match finding {
        Finding::Capacity(result) => {
            capacity::print(result).map(|()| format!("IP layer, {direction_name}"))
        }
        Finding::Mbm(result) => mbm::print(result).map(|()| format!("Verdict, {direction_name}")),
        Finding::Rpm(result) => {
            rpm::print(result).map(|()| format!("Responsiveness, {direction_name}"))
        }
        Finding::Tcp(result) => {
            tcp::print(result).map(|()| format!("TCP, {}stream", result.transfers[0].direction))
        }
        Finding::Latency(result) => latency::print(result).map(|()| "Median round trip".to_owned()),
        _ => print_fields(record).map(|()| "Result".to_owned()),
    }
}

/// Prints each scalar field, for a method with no tables of its own.
fn print_fields(record: &Record) -> Result<()> {
    let fields = record.method.description().map_or(&[][..], |method| method.fields);
    let rows = fields.iter().filter_map(|field| {
        Some([field.name.to_owned(), field.show(record.result.as_ref()?)?, field.about.to_owned()])
    });
    print_table(["FIELD", "VALUE", "MEANING"], rows)
}

/// Formats a value with `decimals` decimal places, or a dash if it was not observed.
fn figure(value: Option<impl Into<f64>>, decimals: usize) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{:.decimals$}", value.into()))
}

fn megabits(bps: u64) -> String {
    format!("{:.2}", bps as f64 / 1e6)
}

fn key_status(authenticated: bool) -> &'static str {
    if authenticated { "with a key" } else { "without a key" }
}
