//! The result of a TCP throughput test, as a record holds it.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Layer;
use crate::methods::Direction;
use crate::text::open_enum;

/// The result of a TCP throughput test. Its first figures are those of the largest window, and
/// downstream if both directions ran.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct TcpResult {
    /// The path MTU: the largest IP packet that crossed the path in both directions.
    pub path_mtu: u16,
    /// The data acknowledged each second, without headers.
    pub throughput_bps: u64,
    /// The transfer's time over the ideal for the bottleneck.
    pub transfer_time_ratio: f64,
    /// The share of the bytes transmitted that were not retransmissions.
    pub efficiency_percent: f64,
    /// How much longer than the baseline the mean round trip was.
    pub buffer_delay_percent: f64,
    /// Packet loss on the idle path, for both directions together.
    pub baseline_loss_ratio: Option<f64>,
    /// Jitter on the idle path.
    pub baseline_jitter_ms: Option<f64>,
    /// Whether the bottleneck was measured, and not given.
    pub bottleneck_measured: bool,
    /// Warnings about the result.
    pub warnings: Vec<Warning>,
    /// Each transfer, by rising window.
    pub transfers: Vec<TransferResult>,
    /// The packets' Differentiated Services code point.
    pub dscp: u8,
    /// The peer.
    pub peer: SocketAddr,
    /// Whether the peer proved that it holds the key.
    pub authenticated: bool,
    /// The IP-layer bytes of load, the capacity test's included.
    pub sent_bytes: u64,
}

/// One transfer in one direction, over all its connections.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct TransferResult {
    /// Its direction.
    pub direction: Direction,
    /// The bottleneck's rate.
    pub bottleneck_bps: u64,
    /// The layer at which that counts.
    pub layer: Layer,
    /// The least round trip of a full segment and its acknowledgement.
    pub baseline_rtt_ms: f64,
    /// The bandwidth-delay product.
    pub bdp_bytes: u64,
    /// Each connection's window.
    pub window_bytes: u32,
    /// The data in a full segment, after TCP's options.
    pub segment_bytes: u32,
    /// The sender's congestion control.
    pub congestion: String,
    /// The sender's TCP stack, such as "Linux 6.1"; absent for a peer that does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sender_stack: Option<String>,
    /// The receiver's TCP stack.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub receiver_stack: Option<String>,
    /// What the bottleneck allows TCP.
    pub max_achievable_bps: u64,
    /// What the bottleneck and the windows allow.
    pub achievable_bps: u64,
    /// What it delivered.
    pub throughput_bps: u64,
    /// The data acknowledged.
    pub bytes: u64,
    /// The time from the first byte to the last acknowledgement.
    pub transfer_time_ms: f64,
    /// That time at `max_achievable_bps`.
    pub ideal_time_ms: f64,
    /// `transfer_time_ms` divided by `ideal_time_ms`.
    pub transfer_time_ratio: f64,
    /// The share of the bytes transmitted that were not retransmissions.
    pub efficiency_percent: f64,
    /// The mean round trip during the transfer.
    pub mean_rtt_ms: f64,
    /// How much longer than the baseline that was.
    pub buffer_delay_percent: f64,
    /// Why it fell over a tenth short of `max_achievable_bps`, if it did (section 5.2).
    pub cause: Option<Cause>,
    /// Each connection.
    pub connections: Vec<ConnectionResult>,
}

/// One connection of a transfer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct ConnectionResult {
    /// The data acknowledged.
    pub bytes: u64,
    /// The time that took.
    pub transfer_time_ms: f64,
    /// The bytes that were sent again.
    pub retransmitted_bytes: u64,
    /// The share of the bytes transmitted that were not retransmissions.
    pub efficiency_percent: f64,
}

/// A warning about a result.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Warning {
    /// The kind of warning.
    pub kind: WarningKind,
    /// A human-readable explanation.
    pub message: String,
}

open_enum! {
    /// What a warning is about.
    WarningKind {
        /// A kernel allowed a smaller socket buffer than the window needs.
        BufferCapped = "buffer-capped",
        /// The line loses 5% or has 150 ms of jitter.
        TooLossy = "too-lossy",
        /// The test exceeds the contract's rate.
        Contract = "contract",
        /// TCP delivered more than the bottleneck should allow.
        Bottleneck = "bottleneck",
        /// A transfer reached its time limit, and is judged on what had arrived.
        CutShort = "cut-short",
    }
}

open_enum! {
    /// The likely reason that a transfer was slow.
    Cause {
        /// The CPU at one end was the limit.
        Host = "host",
        /// The peer's rate cap was the limit.
        RateCap = "rate-cap",
        /// A kernel's cap on socket buffers was the limit.
        BufferLimit = "buffer-limit",
        /// Window scaling was not agreed.
        NoWindowScale = "no-window-scale",
        /// The windows were smaller than the bandwidth-delay product.
        Window = "window",
        /// Packets were lost, and selective acknowledgement was not agreed.
        NoSack = "no-sack",
        /// Packets were lost under load only, with no queue: a policer or a very short queue.
        Policer = "policer",
        /// A few were lost under load only: the window overflowed a short queue.
        Overflow = "overflow",
        /// Packets were lost, on the idle line too.
        Loss = "loss",
        /// The other direction's transfer held up the acknowledgements.
        TwoWay = "two-way",
        /// The queue was full at a lower rate: other traffic, or a slower bottleneck.
        Congestion = "congestion",
        /// Something on the path lowered the segment size.
        Middlebox = "middlebox",
        /// The transfer was too short to make up for its slow start.
        SlowStart = "slow-start",
        /// No cause was identified.
        Unknown = "unknown",
    }
}
