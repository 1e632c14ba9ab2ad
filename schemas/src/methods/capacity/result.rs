//! The report of a capacity test (RFC 9097 section 9). Rates and sizes count the IP layer.
//!
//! A figure that was not observed is null, never zero.

use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Search;

/// The result of a capacity test. Rates and sizes count the IP layer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct CapacityResult {
    /// The standard maximum: the best sub-interval that met the performance criteria.
    pub max_bps: Option<u64>,
    /// The sustained rate, once any burst allowance is spent.
    pub sustained_bps: Option<u64>,
    /// The search algorithm used. With `fixed`, the rates are what was delivered, not the capacity.
    pub search: Search,
    /// Whether other traffic was seen to share the bottleneck, so that the rate is a share of it.
    #[serde(default)]
    pub contended: bool,
    /// The bytes that arrived. A boost larger than this could not be seen.
    pub covered_bytes: u64,
    /// The bytes sent in all phases, arrived or not.
    pub sent_bytes: u64,
    /// Whether the search converged and stopped before its full duration.
    pub stopped_early: bool,
    /// The rate levels at which the line ran, in order. A boost is a mode before the last.
    pub modes: Vec<Mode>,
    /// The search, or the fixed-rate test.
    #[serde(flatten)]
    pub main: Phase,
    /// The verify phase, if one was asked for and finished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verify: Option<Phase>,
    /// Whether the verify phase ran without loss or a growing delay (section 8.2).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verified: Option<bool>,
    /// The settings in force, which a peer may have lowered.
    pub parameters: Parameters,
}

impl CapacityResult {
    /// The sub-interval of a mode's maximum.
    pub fn at_max_of(&self, mode: &Mode) -> Option<&SubInterval> {
        self.main.intervals.iter().find(|interval| {
            interval.start_ms >= mode.start_ms && Some(interval.bps) == mode.max_bps
        })
    }
}

/// One run of load.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Phase {
    /// When the first sub-interval began.
    #[cfg_attr(feature = "json-schema", schemars(with = "String"))]
    pub began: Timestamp,
    /// The best sub-interval that met the performance criteria.
    pub at_max: Option<SubInterval>,
    /// The share of packets lost over the whole phase.
    pub loss_ratio: Option<f64>,
    /// The shortest round trip.
    pub rtt_min_ms: Option<u32>,
    /// The longest round trip.
    pub rtt_max_ms: Option<u32>,
    /// Whether ECN-capable packets arrived with the field cleared; null without ECN.
    pub ecn_bleached: Option<bool>,
    /// The sub-intervals, with all flows added together.
    pub intervals: Vec<SubInterval>,
    /// The sender's bit rate in each step of `parameters.sender_interval_ms`, for all flows.
    pub sender_bps: Vec<u64>,
    /// Each flow.
    pub flows: Vec<FlowReport>,
}

/// What arrived in one sub-interval.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct SubInterval {
    /// When it began, from the start of the phase.
    pub start_ms: u32,
    /// The time that the rate was measured over. Its edges move to meet the nearest arrivals.
    pub length_us: u32,
    /// The delivered rate.
    pub bps: u64,
    /// Packets that arrived, duplicates aside.
    pub packets: u64,
    /// Packets lost.
    pub lost: u64,
    /// The share of packets lost; null if no packet arrived.
    pub loss_ratio: Option<f64>,
    /// Packets that arrived after a later one.
    pub reordered: u64,
    /// Packets that arrived twice.
    pub duplicated: u64,
    /// Packets with a congestion mark.
    pub ce_marked: u64,
    /// The shortest round trip.
    pub rtt_min_ms: Option<u32>,
    /// The longest round trip.
    pub rtt_max_ms: Option<u32>,
    /// The minimum one-way delay above the lowest seen.
    pub delay_variation_min_ms: Option<u32>,
    /// The mean one-way delay above the lowest seen.
    pub delay_variation_mean_ms: Option<f64>,
    /// The maximum one-way delay above the lowest seen.
    pub delay_variation_max_ms: Option<u32>,
    /// What, other than the line, held the rate down: `host-limited`, `peer-limited` or
    /// `rate-capped`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<crate::record::Reason>,
}

/// One flow of a phase.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct FlowReport {
    /// The agent's address and port.
    pub local: SocketAddr,
    /// The peer's address and test port.
    pub peer: SocketAddr,
    /// Whether the peer proved that it holds the key.
    pub authenticated: bool,
    /// The size of the largest packet sent or received.
    pub packet_bytes: u16,
    /// This flow's best sub-interval.
    pub max_bps: u64,
    /// This flow's part of `sender_bps`; left out where there is only one flow.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sender_bps: Vec<u64>,
}

/// A time during which the line ran at one level (section 6.6).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Mode {
    /// The start of its first sub-interval.
    pub start_ms: u32,
    /// The end of its last sub-interval.
    pub end_ms: u32,
    /// Its best sub-interval that met the performance criteria.
    pub max_bps: Option<u64>,
    /// The rate that it held. For a boost too short to fill a sub-interval, this is above `max_bps`.
    pub level_bps: u64,
}

/// The general parameters of section 4.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Parameters {
    /// The longest that a phase could run (I).
    pub duration_ms: u32,
    /// The length of a sub-interval (dt).
    pub sub_interval_ms: u32,
    /// The time between feedback messages (FT).
    pub feedback_interval_ms: u32,
    /// The step of the sender's bit rate (st).
    pub sender_interval_ms: u32,
    /// The length of the preamble.
    pub preamble_ms: u32,
    /// How long to wait with no packets before giving up (Tmax).
    pub timeout_ms: u32,
    /// The fixed rate, if there was no search.
    pub fixed_bps: Option<u64>,
    /// The performance criterion on loss.
    pub max_loss_ratio: f64,
    /// The performance criterion on the round trip.
    pub max_rtt_ms: Option<u32>,
    /// The TTL or hop limit (MaxHops). Third-party servers choose their own.
    pub hop_limit: u8,
    /// The Differentiated Services code point.
    pub dscp: u8,
    /// Whether packets were ECN-capable.
    pub ecn: bool,
    /// Whether packets were filled with random bytes.
    pub random_payload: bool,
}
