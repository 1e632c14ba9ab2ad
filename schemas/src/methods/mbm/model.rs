//! From a target's rate and round trip to its window and run length (RFC 8337 section 5).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::MbmTask;
use crate::units::Share;

/// How the run length follows from the window.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Model {
    /// Reno filling a queue: three times the window's square (section 5.2).
    #[default]
    Reference,
    /// Reno with no queue: four thirds of it (appendix A.1).
    Queueless,
}

/// What each flow of a task must attain.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Target {
    /// How many flows there are.
    pub flows: u8,
    /// The data rate.
    pub bps: f64,
    /// The round-trip time.
    pub rtt: Duration,
    /// The size of an IP packet.
    pub mtu: u16,
    /// The data in each.
    pub segment_bytes: u16,
    /// `target_window_size`, in packets.
    pub window: u32,
    /// The run length of section 5.2.
    pub reference_run_length: u64,
    /// `target_run_length`: the model's, derated, for this subpath's share of the losses.
    pub run_length: u64,
}

impl Target {
    pub(super) fn of(task: &MbmTask) -> Self {
        let flows = task.flows.unwrap_or(1);
        let mtu = task.mtu.unwrap_or(1500);
        let segment_bytes = mtu - task.header_overhead.unwrap_or(64);
        // In whole numbers, so that an exact fit is not rounded up.
        let window = (u128::from(task.rate.bps()) * task.rtt.get().as_nanos())
            .div_ceil(u128::from(flows) * u128::from(segment_bytes) * 8_000_000_000);
        let square = (window * window) as f64;
        let modelled = match task.model {
            Model::Reference => 3.0 * square,
            Model::Queueless => 4.0 * square / 3.0,
        };
        let share = |share: Option<Share>| share.map_or(1.0, Share::ratio);
        Self {
            flows,
            bps: task.rate.bps() as f64 / f64::from(flows),
            rtt: task.rtt.get(),
            mtu,
            segment_bytes,
            window: window as u32,
            reference_run_length: (3.0 * square) as u64,
            run_length: round_up(modelled * share(task.derate) / share(task.loss_share)),
        }
    }

    /// The time from one packet to the next at a data rate.
    pub(crate) fn headway_at(&self, bps: f64) -> Duration {
        Duration::from_secs_f64(f64::from(self.segment_bytes) * 8.0 / bps)
    }

    /// The time between bursts of this size that add up to a window in each round trip.
    pub fn headway_of(&self, burst_packets: u32) -> Duration {
        self.rtt * burst_packets / self.window
    }
}

/// Rounds up, ignoring floating-point error.
pub(super) fn round_up(value: f64) -> u64 {
    (value * (1.0 - 1e-12)).ceil() as u64
}
