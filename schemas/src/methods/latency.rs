//! Round-trip time and loss by STAMP (RFC 8762): what a plan asks for and what a record reports.

use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::setting::{millis, require, within};
use super::{InvalidSetting, IpVersion};
use crate::Name;
use crate::units::Interval;

const MOST_PROBES: u32 = 100_000;

/// The settings of a latency test.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LatencyTask {
    /// The entry of `peers` to measure against.
    #[cfg_attr(feature = "clap", arg(skip))]
    #[cfg_attr(feature = "json-schema", schemars(required))]
    pub peer: Option<Name>,
    /// How long to send probes. Default: 10s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub duration: Option<Interval>,
    /// The mean time between probes. Default: a fiftieth of the duration, from 100ms to 1s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub interval: Option<Interval>,
    /// A probe that has no answer after this long is lost. Default: 3s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub timeout: Option<Interval>,
    /// The Differentiated Services code point, from 0 to 63. Default: 0.
    #[cfg_attr(feature = "clap", arg(long))]
    pub dscp: Option<u8>,
    /// Use only this version of IP. Default: the host's addresses in turn.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub ip: Option<IpVersion>,
}

impl LatencyTask {
    /// How long probes are sent for.
    pub fn length(&self) -> Duration {
        self.duration.map_or(Duration::from_secs(10), Interval::get)
    }

    /// How many are sent.
    pub fn probe_count(&self) -> u32 {
        let usual = (self.length() / 50).clamp(Duration::from_millis(100), Duration::from_secs(1));
        self.length().div_duration_f64(self.interval.map_or(usual, Interval::get)).round() as u32
    }

    /// How long an answer is waited for.
    pub fn patience(&self) -> Duration {
        self.timeout.map_or(Duration::from_secs(3), Interval::get)
    }

    /// Checks that the settings are in range and agree with each other.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        within("duration", self.duration, millis(1000)..=millis(3_600_000))?;
        within("interval", self.interval, millis(5)..=self.length().into())?;
        within("timeout", self.timeout, millis(100)..=millis(10_000))?;
        within("dscp", self.dscp, 0..=63)?;
        require(
            "interval",
            self.probe_count() <= MOST_PROBES,
            "gives over 100,000 probes; raise it",
        )
    }
}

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
    /// The times when nothing got through.
    pub outages: Vec<Outage>,
    /// Further answers to probes that had one.
    pub duplicated: u32,
    /// Answers that came after that of a later probe.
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
    /// Those with no answer in time.
    pub lost: u32,
    /// Their share.
    pub loss_ratio: Option<f64>,
    /// Those known to be lost on the way to the reflector; null if it keeps no count.
    pub lost_up: Option<u32>,
    /// Those known to be lost on the way back.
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
    /// When the first lost probe was sent.
    #[cfg_attr(feature = "json-schema", schemars(with = "String"))]
    pub start: Timestamp,
    /// The time from then to the next probe that was answered, or else to the last one.
    pub length_ms: u64,
    /// The probes lost.
    pub probes: u32,
    /// It was under way when the test began, or when it ended, so it may have been longer.
    pub truncated: bool,
}
