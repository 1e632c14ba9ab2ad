//! The settings and results of each measurement method.

pub mod capacity;
pub mod latency;
pub mod mbm;
pub mod rpm;
pub mod tcp;

mod setting;

use std::fmt;

use jiff::{SignedDuration, Timestamp};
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

impl Method {
    /// The fields of a result that say the most, and that every abridgement keeps.
    pub fn headline_fields(&self) -> &'static [&'static str] {
        match self {
            Self::Capacity => &["max_bps", "sustained_bps", "search"],
            Self::Mbm => &["verdict", "target_window_size", "target_run_length"],
            Self::Rpm => &["rpm", "confidence", "goodput_bps"],
            Self::Tcp => &[
                "path_mtu",
                "throughput_bps",
                "transfer_time_ratio",
                "efficiency_percent",
                "buffer_delay_percent",
            ],
            Self::Latency => {
                &["rtt_median_ms", "loss_ratio", "sent", "lost", "within_ms", "outages"]
            }
            Self::Other(_) => &[],
        }
    }
}

/// The way that the load flows.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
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
    /// Moves the times in it, which come from the gateway's own clock.
    pub fn shift_times(&mut self, by: SignedDuration) {
        let shift = |time: &mut Timestamp| *time = time.checked_add(by).unwrap_or(*time);
        match self {
            Self::Capacity(result) => {
                shift(&mut result.main.began);
                result.verify.iter_mut().for_each(|phase| shift(&mut phase.began));
            }
            Self::Latency(result) => {
                result.outages.iter_mut().for_each(|each| shift(&mut each.start))
            }
            Self::Mbm(_) | Self::Rpm(_) | Self::Tcp(_) => {}
        }
    }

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
