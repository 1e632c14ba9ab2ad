//! TCP throughput (RFC 6349): what a plan asks for, the RFC's arithmetic, and what a record reports.

mod model;
mod result;
mod task;

use std::time::Duration;

use serde_json::Value;

pub use model::{Bottleneck, Layer, buffer_delay_percent, efficiency_percent, window_limited_bps};
pub use result::{Cause, ConnectionResult, TcpResult, TransferResult, Warning, WarningKind};
pub use task::TcpTask;

use super::capacity::ADAPTIVE_SECONDS;
use super::description::{
    Description, Load, Parts, RateLayer, Sharing, Target, TaskSpec, show_rate,
};
use super::direction::Direction;
use super::field::{Better, Field, Unit};
use super::setting::InvalidSetting;
use crate::Name;
use crate::units::BitRate;

/// The time limit of a fixed-size transfer, whose duration depends on the line's rate.
const MAX_SIZED_TRANSFER: Duration = Duration::from_hours(1);

pub(super) static DESCRIPTION: Description = Description {
    layer: Some(RateLayer::Tcp),
    parts: Some(Parts { label: "direction", split: largest_transfers }),
    summary: Some(summary),
    ..Description::new("throughput", Target::Peer, Sharing::Fills, FIELDS)
};

const FIELDS: &[Field] = &[
    Field::new("path_mtu", Unit::Number, "The largest IP packet that crossed the path, in bytes.")
        .plausible(0.0..=65_535.0)
        .headline(),
    Field::new("throughput_bps", Unit::Bps, "The payload that TCP delivered each second.")
        .better(Better::Higher)
        .headline()
        .figure("rate", "rate")
        .metric("tcp_throughput_bps", &[])
        .gauge("tcp_throughput_bps"),
    Field::new("transfer_time_ratio", Unit::Number, "The transfer's time over the ideal.")
        .better(Better::Lower)
        .headline()
        .histogram("tcp_transfer_time_ratio", &[], &[1.02, 1.05, 1.1, 1.25, 1.5, 2.0, 5.0]),
    Field::new("efficiency_percent", Unit::Percent, "The share of bytes not retransmitted.")
        .better(Better::Higher)
        .headline()
        .histogram("tcp_efficiency_ratio", &[], &[0.9, 0.95, 0.98, 0.99, 0.999, 0.9999]),
    Field::new("buffer_delay_percent", Unit::Percent, "The rise of the round trip under load.")
        .better(Better::Lower)
        .plausible(-100.0..=1e12)
        .headline()
        .histogram("tcp_buffer_delay_ratio", &[], &[0.1, 0.25, 0.5, 1.0, 2.0, 5.0]),
    Field::new("connections", Unit::Series, "Each connection of a transfer."),
];

impl TaskSpec for TcpTask {
    fn validate(&self) -> Result<(), InvalidSetting> {
        Self::validate(self)
    }

    fn peer(&self) -> Option<&Name> {
        self.peer.as_ref()
    }

    fn direction(&self) -> Option<Direction> {
        Some(self.direction)
    }

    fn warning(&self) -> Option<String> {
        self.direction.each().find_map(|direction| self.contract_warning(self.given(direction)?))
    }

    fn load(&self, line: BitRate) -> Load {
        let each_second = Load::filling(line, self.max_rate, 1.0).bytes;
        let transfer = self.size.map_or(self.length().as_secs_f64(), |size| {
            size.bytes() as f64 * f64::from(self.connection_count()) / each_second
        });
        let capacity_test = if self.bottleneck.is_some() { 0.0 } else { ADAPTIVE_SECONDS };
        Load::filling(line, self.max_rate, capacity_test + transfer * f64::from(transfers(self)))
    }

    fn max_traffic_duration(&self) -> Duration {
        transfers(self) * self.size.map_or(4 * self.length(), |_| MAX_SIZED_TRANSFER)
    }
}

fn transfers(task: &TcpTask) -> u32 {
    if task.sweep { 4 } else { task.window.len().max(1) as u32 }
}

/// The transfer with the largest window in each direction. An abridged result has only its own
/// figures, which are those of the first direction.
fn largest_transfers(result: &Value, tested: Direction) -> Vec<(&'static str, &Value)> {
    let transfers = result["transfers"].as_array().map_or(&[][..], Vec::as_slice);
    let part = |(index, direction): (usize, Direction)| {
        let largest = transfers.iter().rfind(|each| each["direction"] == direction.as_str());
        Some((direction.as_str(), largest.or((index == 0).then_some(result))?))
    };
    tested.each().enumerate().filter_map(part).collect()
}

fn summary(result: &Value) -> Option<String> {
    let rate = show_rate(&result["throughput_bps"])?;
    Some(format!("{rate}, time ratio {:.2}", result["transfer_time_ratio"].as_f64()?))
}
