//! The arithmetic of RFC 6349 sections 3.3 and 4.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The layer at which a rate counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Layer {
    /// IP packets.
    #[default]
    Ip,
    /// Ethernet frames with their checksums, as a shaper counts: 18 bytes more.
    EthernetFrames,
    /// Ethernet's line rate, with preambles and gaps: 38 bytes more.
    Ethernet,
    /// A serial line such as T1 or T3, with PPP: 8 bytes more.
    Ppp,
}

/// A bottleneck's rate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bottleneck {
    /// Bits per second.
    pub bps: u64,
    /// What they count.
    pub layer: Layer,
}

impl Bottleneck {
    /// The bandwidth-delay product in bytes, which is the least window that can fill it.
    pub fn bdp_bytes(self, rtt: Duration) -> f64 {
        self.bps as f64 * rtt.as_secs_f64() / 8.0
    }

    /// The IP packets of this size that it carries each second.
    pub fn frames_per_second(self, packet_bytes: u32) -> f64 {
        let framing = match self.layer {
            Layer::Ip => 0,
            Layer::EthernetFrames => 18,
            Layer::Ethernet => 38,
            Layer::Ppp => 8,
        };
        self.bps as f64 / 8.0 / (f64::from(packet_bytes) + f64::from(framing))
    }

    /// The Maximum Achievable TCP Throughput, when each packet holds `segment_bytes` of data.
    pub fn achievable_bps(self, packet_bytes: u32, segment_bytes: u32) -> f64 {
        self.frames_per_second(packet_bytes) * f64::from(segment_bytes) * 8.0
    }
}

/// The most that a window can deliver.
pub fn window_limited_bps(window_bytes: u64, rtt: Duration) -> f64 {
    window_bytes as f64 * 8.0 / rtt.as_secs_f64()
}

/// The share of the bytes transmitted that were not retransmissions.
pub fn efficiency_percent(transmitted: u64, retransmitted: u64) -> f64 {
    100.0 * transmitted.saturating_sub(retransmitted) as f64 / transmitted.max(1) as f64
}

/// How much longer the round trip was during a transfer.
pub fn buffer_delay_percent(mean: Duration, baseline: Duration) -> f64 {
    100.0 * (mean.div_duration_f64(baseline) - 1.0)
}
