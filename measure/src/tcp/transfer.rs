//! A transfer's settings, and the limits that both of its ends apply.

use std::time::Duration;

use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::mbm::SequentialTest;
use serde::{Deserialize, Serialize};

use crate::admission::Terms;

/// An end gives up after this long with no data getting through.
pub(super) const IDLE_TIMEOUT: Duration = Duration::from_secs(8);

/// The most that a sender catches up after falling behind its rate.
pub(super) const MAX_LAG: Duration = Duration::from_millis(50);

/// The largest total window that a peer allows for one transfer, over all its connections.
const MAX_WINDOW_BYTES: u32 = 256_000_000;

/// The IP and TCP headers of a segment. A peer's ceiling is an IP-layer rate, so it includes them.
const TYPICAL_HEADER_BYTES: f64 = 52.0;

/// What to send over TCP, in one direction.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Transfer {
    pub(crate) direction: Direction,
    pub(crate) connections: u8,
    pub(crate) mtu: u16,
    pub(crate) traffic_class: u8,
    pub(crate) congestion: Option<String>,
    /// This and those below are for each connection.
    pub(crate) window_bytes: u32,
    /// The rate at which data is handed to TCP.
    pub(crate) bps: u64,
    #[serde(rename = "most_bytes")]
    pub(crate) max_bytes: u64,
    pub(crate) longest: Duration,
    /// The transfer stops once this sequential test has a verdict.
    pub(crate) criterion: Option<SequentialTest>,
}

impl Transfer {
    /// The transfer reduced to a peer's limits, or why the peer refuses it.
    pub fn within(self, terms: &Terms, flows: u8) -> Result<Self, String> {
        if !(1..=flows).contains(&self.connections) || self.direction == Direction::Both {
            return Err("the transfer is not one that was admitted".to_owned());
        }
        let data_share = 1.0 - TYPICAL_HEADER_BYTES / f64::from(self.mtu.max(576));
        Ok(Self {
            window_bytes: self.window_bytes.min(MAX_WINDOW_BYTES / u32::from(self.connections)),
            bps: self.bps.min((terms.ceiling_bps as f64 * data_share) as u64).max(1),
            longest: self.longest.min(terms.longest),
            ..self
        })
    }

    /// Its direction.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    pub(super) fn is_upstream(&self) -> bool {
        self.direction == Direction::Up
    }
}
