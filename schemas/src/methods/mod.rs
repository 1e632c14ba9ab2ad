//! The settings and results of each measurement method.

pub mod capacity;
pub mod latency;
pub mod mbm;
pub mod rpm;
pub mod tcp;

mod setting;

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text::open_enum;

pub use setting::InvalidSetting;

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
    /// Both at once, for `rpm` and `tcp`.
    Both,
}

impl Direction {
    /// The direction as plans and records spell it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Down => "down",
            Self::Up => "up",
            Self::Both => "both",
        }
    }

    /// The single directions that it stands for.
    pub fn each(self) -> impl Iterator<Item = Self> {
        [Self::Down, Self::Up].into_iter().filter(move |one| self == Self::Both || self == *one)
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// A version of the Internet Protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum IpVersion {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

/// The `result` of a record, as its method's type.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(untagged)]
#[non_exhaustive]
pub enum Finding {
    /// Of the method `capacity`.
    Capacity(Box<capacity::CapacityResult>),
    /// Of the method `mbm`.
    Mbm(mbm::MbmResult),
    /// Of the method `rpm`.
    Rpm(Box<rpm::RpmResult>),
    /// Of the method `tcp`.
    Tcp(tcp::TcpResult),
    /// Of the method `latency`.
    Latency(Box<latency::LatencyResult>),
}

impl Finding {
    pub(crate) fn read(method: &Method, result: &serde_json::Value) -> Option<Self> {
        match method {
            Method::Capacity => Deserialize::deserialize(result).map(Self::Capacity).ok(),
            Method::Mbm => Deserialize::deserialize(result).map(Self::Mbm).ok(),
            Method::Latency => Deserialize::deserialize(result).map(Self::Latency).ok(),
            Method::Rpm => Deserialize::deserialize(result).map(Self::Rpm).ok(),
            Method::Tcp => Deserialize::deserialize(result).map(Self::Tcp).ok(),
            Method::Other(_) => None,
        }
    }
}
