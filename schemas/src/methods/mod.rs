//! The settings and results of each measurement method.

pub mod capacity;

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Name;
use crate::text::open_enum;
use crate::units::{BitRate, Interval};

open_enum! {
    /// A way of measuring a line.
    Method {
        /// Maximum IP-layer capacity (RFC 9097).
        Capacity = "capacity",
        /// Model-Based Metrics (RFC 8337).
        Mbm = "mbm",
        /// Responsiveness under load.
        Rpm = "rpm",
        /// TCP throughput (RFC 6349).
        Tcp = "tcp",
        /// Round-trip time and loss (RFC 8762).
        Latency = "latency",
    }
}

/// The way that the load flows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Direction {
    /// From the peer to the home.
    #[default]
    Down,
    /// From the home to the peer.
    Up,
}

impl Direction {
    /// The direction as plans and records spell it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Down => "down",
            Self::Up => "up",
        }
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A setting of a task that is out of range or at odds with another.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("\"{key}\" {rule}")]
pub struct InvalidSetting {
    /// The key in a plan.
    pub key: &'static str,
    /// What it must be.
    pub rule: String,
}

/// The settings of a Model-Based Metrics task.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MbmTask {
    /// The entry of `peers` to measure against.
    pub peer: Name,
    /// The direction to test. Default: down.
    #[serde(default)]
    pub direction: Direction,
    /// Which test of RFC 8337 section 8 to run.
    pub test: Option<Name>,
    /// The target data rate.
    pub rate: BitRate,
    /// The target round-trip time.
    pub rtt: Interval,
}

/// The settings of a responsiveness task.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RpmTask {
    /// The entry of `peers` to measure against.
    pub peer: Name,
    /// The direction to load.
    pub direction: Option<Direction>,
}

/// The settings of a TCP throughput task.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TcpTask {
    /// The entry of `peers` to measure against.
    pub peer: Name,
    /// The direction to test. Default: down.
    #[serde(default)]
    pub direction: Direction,
}

/// The settings of a latency task.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LatencyTask {
    /// The entry of `peers` to measure against.
    pub peer: Name,
    /// How long to send probes.
    pub duration: Option<Interval>,
}
