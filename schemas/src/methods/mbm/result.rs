//! The result of a Model-Based Metrics test, as a record holds it.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::{Count, Model, Test};
use crate::record::Reason;

/// Whether a line can carry the target. A suite's verdict is the greatest of its tests' in this
/// order (RFC 8337 section 2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// It can.
    Pass,
    /// The test could not tell.
    Inconclusive,
    /// It cannot.
    Fail,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The result of a Model-Based Metrics task.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct MbmResult {
    /// The verdict of all its tests together.
    pub verdict: Verdict,
    /// The packets that each flow must have in flight.
    pub target_window_size: u32,
    /// The packets that each flow must get through for each loss or mark.
    pub target_run_length: u64,
    /// The run length of section 5.2, with no derating and the whole loss budget.
    pub reference_run_length: u64,
    /// The target data rate of all flows together, without headers.
    pub target_rate_bps: u64,
    /// The target round trip.
    pub target_rtt_ms: f64,
    /// The size of the test's IP packets.
    pub target_mtu: u16,
    /// The bytes of each that the model takes for headers.
    pub header_overhead: u16,
    /// How many flows share the target.
    pub flows: u8,
    /// The model of the run length.
    pub model: Model,
    /// The test that was asked for.
    pub test: Test,
    /// The chance of failing a line that just meets the run length.
    pub alpha: f64,
    /// The chance of passing one with four times that loss.
    pub beta: f64,
    /// The packets' Differentiated Services code point.
    pub dscp: u8,
    /// The peer.
    pub peer: SocketAddr,
    /// Whether the peer proved that it holds the key.
    pub authenticated: bool,
    /// The IP-layer bytes of load.
    pub sent_bytes: u64,
    /// Each test's own verdict.
    pub tests: Vec<TestResult>,
}

impl MbmResult {
    /// The first test that has the verdict of the whole.
    pub fn deciding_test(&self) -> Option<&TestResult> {
        self.tests.iter().find(|test| test.verdict == self.verdict)
    }
}

/// The result of one test.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct TestResult {
    /// The test.
    pub test: Test,
    /// Its verdict.
    pub verdict: Verdict,
    /// Why it is inconclusive, if it is.
    pub reason: Option<Reason>,
    /// A human-readable explanation of the verdict.
    pub cause: String,
    /// The packets in each burst, or in the window.
    pub burst_packets: u32,
    /// The run length that it asked for.
    pub run_length: u64,
    /// What was sent, and what became of it, in all flows.
    #[serde(flatten)]
    pub traffic: Traffic,
    /// The bottleneck's IP-layer rate, from the spacing of a burst's packets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub implied_bottleneck_bps: Option<u64>,
    /// The window scan of the flow that decided.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scan: Option<ScanReport>,
    /// Each trial of the slowstart AQM test.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub trials: Vec<Onset>,
}

/// What a test sent, and what became of it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Traffic {
    /// How long it sent for.
    pub duration_ms: u64,
    /// Packets sent, the preamble's and those in flight at the decision included.
    pub sent_packets: u64,
    /// Those that never arrived; for TCP, those retransmitted.
    pub lost: u64,
    /// Those that arrived with a CE mark.
    pub ce_marked: u64,
    /// Those that arrived twice.
    pub duplicated: u64,
    /// The packets and marks that the verdict is based on.
    pub scored: Count,
    /// Packets sent less burstily than the pattern requires, which cannot count towards a pass.
    pub off_pattern_packets: u64,
    /// The path's round trip before the test.
    pub test_path_rtt_ms: Option<f64>,
    /// The longest round trip during the test.
    pub rtt_max_ms: Option<f64>,
    /// Whether ECN-capable packets were sent and arrived as such.
    pub ecn: bool,
    /// Reordering.
    pub reordering: Reordering,
}

/// Reordering (RFC 4737), against the tolerance of RFC 8337 section 7.3.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Reordering {
    /// Packets that arrived after a later one.
    pub packets: u64,
    /// Those that were late enough to count as marks.
    pub beyond_tolerance: u64,
    /// The most packets that overtook one.
    pub max_extent_packets: Option<u32>,
    /// The longest that one arrived after the first to overtake it.
    pub max_late_ms: Option<f64>,
    /// A packet that is further behind than this is taken for lost.
    pub history_packets: Option<u32>,
}

/// What a window scan showed (section 8.2).
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct ScanReport {
    /// The smallest window that reaches the target rate on the test path.
    pub test_window: u32,
    /// The window of the greatest power; null if no queue formed.
    pub queue_onset_window: Option<u32>,
    /// The packets delivered from there, or else from `test_window`, to the onset of loss.
    pub delivered_before_loss: u64,
    /// Null if the scan ended before it.
    pub loss_onset: Option<Onset>,
    /// The longest standing queue before loss began.
    pub queue_ms: f64,
    /// The most by which a round trip exceeded what its window explains.
    pub unexplained_rtt_ms: Option<f64>,
    /// The highest IP-layer rate.
    pub max_bps: u64,
    /// Isolated marks that the scan passed over.
    pub background_marks: u64,
    /// Up to 32 of the scan's steps.
    pub points: Vec<ScanPoint>,
}

/// One step of a window scan.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct ScanPoint {
    /// The window, in packets.
    pub window: u32,
    /// The median round trip.
    pub rtt_ms: f64,
    /// The IP-layer rate.
    pub bps: u64,
}

/// The point at which a growing load first met loss or marks.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Onset {
    /// The packets delivered before it.
    pub delivered: u64,
    /// The packets in flight.
    pub window: u32,
    /// The time that packets then spent in the queue.
    pub queue_ms: f64,
    /// The packets lost in the round trip that began with it.
    pub lost_in_round_trip: u32,
}
