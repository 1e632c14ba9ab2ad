//! The settings of a Model-Based Metrics stream: what the sender sends, and when it may stop.

use std::time::Duration;

use linegauge_schemas::methods::mbm::SequentialTest;
use serde::{Deserialize, Serialize};

use crate::admission::Terms;

pub(crate) const LAB_ONLY: &str =
    "this test ignores congestion, so the peer needs --allow-lab-tests";

/// The traffic of one flow in one test.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stream {
    pub(crate) kind: Kind,
    /// The size of each IP packet.
    pub(crate) packet_bytes: u16,
    pub(crate) traffic_class: u8,
    pub(crate) target_window: u32,
    pub(crate) target_rtt: Duration,
    /// The longest standing queue allowed.
    pub(crate) max_queue: Duration,
    /// Packets sent during this initial period are not scored.
    pub(crate) preamble: Duration,
    pub(crate) longest: Duration,
    #[serde(rename = "most_packets")]
    pub(crate) max_packets: u64,
    pub(crate) ceiling_bps: u64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    /// Timed bursts at the target rate, until the sequential test decides.
    FullRate(Pattern, SequentialTest),
    /// The same at a lower rate. Neither the timing of the bursts nor the queue is checked.
    Background(Pattern, SequentialTest),
    /// A few bursts, to see how the bottleneck spaces them.
    Pilot(Pattern),
    /// Timed bursts, until the first loss or CE mark.
    Overload(Pattern),
    /// Self-clocked, with Reno's response to marks and the target's window as a clamp.
    Windowed(SequentialTest),
    /// Self-clocked, with a growing window. Unless it is stiff, the first mark ends it.
    Scan { stiff: bool, run_length: u64 },
}

/// Bursts on a timer, each sent in groups at the interface's rate (section 6.1).
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Pattern {
    pub(crate) packets: u32,
    pub(crate) headway: Duration,
    pub(crate) group_packets: u32,
    pub(crate) group_headway: Duration,
    /// The most lateness that the sender catches up. Beyond this it shifts the schedule, so that no
    /// burst grows.
    pub(crate) slack: Duration,
}

impl Stream {
    /// The stream reduced to a peer's limits, or why the peer refuses it.
    pub fn within(self, terms: &Terms) -> Result<Self, String> {
        if matches!(self.kind, Kind::Overload(_) | Kind::Scan { stiff: true, .. })
            && !terms.lab_tests
        {
            return Err(LAB_ONLY.to_owned());
        }
        let valid = |pattern: Pattern| {
            (1..=100_000).contains(&pattern.packets)
                && (1..=pattern.packets).contains(&pattern.group_packets)
                && !pattern.headway.is_zero()
                && pattern.headway.max(pattern.group_headway).max(pattern.slack).as_secs() < 86_400
        };
        let is_valid = self.pattern().is_none_or(valid)
            && (576..=9000).contains(&self.packet_bytes)
            && (1..=50_000).contains(&self.target_window)
            && (1..=2000).contains(&self.target_rtt.as_millis())
            && self.max_queue.as_secs() <= 4
            && self.preamble <= self.longest;
        if !is_valid {
            return Err("the stream's settings are out of range".to_owned());
        }
        let longest = self.longest.min(terms.longest);
        let ceiling_bps = self.ceiling_bps.min(terms.ceiling_bps).max(1);
        Ok(Self { longest, preamble: self.preamble.min(longest), ceiling_bps, ..self })
    }

    pub(crate) fn pattern(&self) -> Option<Pattern> {
        match self.kind {
            Kind::FullRate(pattern, _)
            | Kind::Background(pattern, _)
            | Kind::Pilot(pattern)
            | Kind::Overload(pattern) => Some(pattern),
            Kind::Windowed(_) | Kind::Scan { .. } => None,
        }
    }

    /// The smallest window that gives the target's rate at this round trip.
    pub(crate) fn window_for(&self, rtt: Duration) -> u32 {
        (f64::from(self.target_window) * rtt.div_duration_f64(self.target_rtt)).ceil().max(1.0)
            as u32
    }

    pub(crate) fn packet_bits(&self) -> f64 {
        f64::from(self.packet_bytes) * 8.0
    }
}
