//! The result of a latency test, as a record holds it.

use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// The result of a latency test.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct LatencyResult {
    /// The probes sent while the agent was not loading the line.
    #[serde(flatten)]
    pub idle: Probes,
    /// Those sent during its own load tests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub during_load: Option<Probes>,
    /// Those of the first set that were sent while the household was using the line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub during_cross_traffic: Option<Probes>,
    /// The times when nothing got through.
    pub outages: Vec<Outage>,
    /// The times when the line was up and the reflector was silent. Their probes are in no figure.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peer_outages: Vec<Outage>,
    /// Duplicate replies.
    pub duplicated: u32,
    /// Replies that arrived after the reply to a later probe.
    pub reordered: u32,
    /// Probes that were not sent, since the gateway was not running at their time.
    pub unsent: u32,
    /// The reflector.
    pub peer: SocketAddr,
    /// Whether the packets were signed.
    pub authenticated: bool,
    /// The size of a probe's IP packet.
    pub packet_bytes: u16,
    /// The mean time between probes.
    pub interval_ms: f64,
    /// How long an answer was waited for.
    pub timeout_ms: u32,
    /// The probes' Differentiated Services code point.
    pub dscp: u8,
}

/// The statistics of a set of probes. Round trips leave out the time spent in the reflector.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Probes {
    /// Probes sent.
    pub sent: u32,
    /// Probes with no reply within the timeout.
    pub lost: u32,
    /// Packet loss, as a share of the probes sent.
    pub loss_ratio: Option<f64>,
    /// Probes known to be lost upstream; null if the reflector keeps no count.
    pub lost_up: Option<u32>,
    /// Probes known to be lost downstream.
    pub lost_down: Option<u32>,
    /// The shortest round trip.
    pub rtt_min_ms: Option<f64>,
    /// The median.
    pub rtt_median_ms: Option<f64>,
    /// The mean.
    pub rtt_mean_ms: Option<f64>,
    /// The 90th percentile; null with under 10 answers.
    pub rtt_p90_ms: Option<f64>,
    /// The 95th; null with under 20.
    pub rtt_p95_ms: Option<f64>,
    /// The 99th; null with under 100.
    pub rtt_p99_ms: Option<f64>,
    /// The longest.
    pub rtt_max_ms: Option<f64>,
    /// The mean difference between the round trips of consecutive probes.
    pub jitter_ms: Option<f64>,
    /// How many round trips were within each of some common limits. Unlike percentiles, these
    /// add up across records.
    #[serde(default)]
    pub within_ms: std::collections::BTreeMap<String, u32>,
}

/// A time when nothing got through.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Outage {
    /// When the first lost probe was sent, or the test began if that was its first.
    #[cfg_attr(feature = "json-schema", schemars(with = "String"))]
    pub start: Timestamp,
    /// The time from then to the next probe that was answered, or else to the end of the test.
    pub length_ms: u64,
    /// The probes lost.
    pub probes: u32,
    /// The outage was in progress when the test began or ended, so it may have been longer.
    pub truncated: bool,
}
