//! The settings of a capacity test. They are plan keys and command-line flags alike.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Name;
use crate::methods::setting::{millis, one_way, require, within};
use crate::methods::{Direction, InvalidSetting, IpVersion};
use crate::units::{BitRate, Interval, Share};

/// The settings of a capacity test.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CapacityTask {
    /// The entry of `peers` to measure against.
    #[cfg_attr(feature = "clap", arg(skip))]
    #[cfg_attr(feature = "json-schema", schemars(required))]
    pub peer: Option<Name>,
    /// The direction to test.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_enum, default_value_t))]
    pub direction: Direction,
    /// Run for exactly this long. Default: up to 10s, stopping once the rate has converged.
    #[cfg_attr(feature = "clap", arg(long))]
    pub duration: Option<Interval>,
    /// How to find the rate. Default: adaptive with a Linegauge peer, b with any other.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub search: Option<Search>,
    /// Send at this IP-layer rate instead of searching.
    #[cfg_attr(feature = "clap", arg(long))]
    pub rate: Option<BitRate>,
    /// The highest rate that the test may need. The peer reserves this much for it.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_rate: Option<BitRate>,
    /// The length of each result within the test (dt). Default: 1s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub sub_interval: Option<Interval>,
    /// The length of a low-rate preamble that wakes the line. It is excluded from the results.
    #[cfg_attr(feature = "clap", arg(long))]
    pub preamble: Option<Interval>,
    /// Follow the search with a test at 99% of the rate that it found.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long))]
    pub verify: bool,
    /// The number of flows, from 1 to 24. Default: one for each server.
    #[cfg_attr(feature = "clap", arg(long))]
    pub flows: Option<u8>,
    /// How many of the peer's hosts to use at once. Default: 1.
    #[cfg_attr(feature = "clap", arg(long))]
    pub servers: Option<u8>,
    /// A sub-interval counts only if its packet loss is at most this. Default: 50%.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_loss: Option<Share>,
    /// A sub-interval counts only if no round trip is longer than this.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_rtt: Option<Interval>,
    /// The largest IP packet to send, from 576 to 9000 bytes. Default: 1250.
    #[cfg_attr(feature = "clap", arg(long))]
    pub packet_size: Option<u16>,
    /// The TTL or hop limit of the test's packets. Default: 64.
    #[cfg_attr(feature = "clap", arg(long))]
    pub hop_limit: Option<u8>,
    /// The Differentiated Services code point, from 0 to 63. Default: 0.
    #[cfg_attr(feature = "clap", arg(long))]
    pub dscp: Option<u8>,
    /// Send ECN-capable packets and count congestion marks.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long))]
    pub ecn: bool,
    /// Fill packets with random bytes, for lines that compress.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long))]
    pub random_payload: bool,
    /// Use only this version of IP. Default: the host's addresses in turn.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub ip: Option<IpVersion>,
}

/// How the sending rate is chosen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Search {
    /// Linegauge's own, which steers by the delivered rate.
    Adaptive,
    /// Algorithm B of RFC 9097.
    B,
    /// Algorithm C of TR-471, which starts faster.
    C,
    /// No search: the task's `rate`.
    Fixed,
}

impl Search {
    /// The search as plans and records spell it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Adaptive => "adaptive",
            Self::B => "b",
            Self::C => "c",
            Self::Fixed => "fixed",
        }
    }
}

impl CapacityTask {
    /// The longest that a phase runs, preamble aside.
    pub fn longest(&self) -> Duration {
        self.duration.map_or(Duration::from_secs(10), Interval::get)
    }

    /// The length of a sub-interval.
    pub fn sub_interval_length(&self) -> Duration {
        self.sub_interval.map_or(Duration::from_secs(1), Interval::get)
    }

    /// The number of servers to use at once.
    pub fn server_count(&self) -> u8 {
        self.servers.unwrap_or(1)
    }

    /// The number of flows.
    pub fn flow_count(&self) -> u8 {
        self.flows.unwrap_or(self.server_count())
    }

    /// Checks that the settings are in range and agree with each other.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        let rates = |min| BitRate::from_bps(min)..=BitRate::from_bps(10_000_000_000);
        one_way(self.direction)?;
        within("duration", self.duration, millis(1000)..=millis(3_600_000))?;
        within("sub_interval", self.sub_interval, millis(100)..=millis(10_000))?;
        within("preamble", self.preamble, millis(0)..=millis(10_000))?;
        within("servers", self.servers, 1..=24)?;
        within("flows", self.flows, self.server_count()..=24)?;
        within("rate", self.rate, rates(100_000 * u64::from(self.flow_count())))?;
        within("max_rate", self.max_rate, rates(self.rate.map_or(0, BitRate::bps).max(1_000_000)))?;
        within("packet_size", self.packet_size, 576..=9000)?;
        within("hop_limit", self.hop_limit, 1..=255)?;
        within("dscp", self.dscp, 0..=63)?;

        let step = self.sub_interval_length().as_nanos();
        let divides =
            self.longest().as_nanos().is_multiple_of(step) && step.is_multiple_of(50_000_000);
        let whole_steps =
            self.preamble.is_none_or(|preamble| preamble.get().as_nanos().is_multiple_of(step));
        let fixed = self.rate.is_some();
        require("duration", self.longest().subsec_nanos() == 0, "must be whole seconds")?;
        require("sub_interval", divides, "must be a multiple of 50ms that divides the duration")?;
        require(
            "sub_interval",
            self.longest().as_nanos() / step <= 3600,
            "must divide the duration into 3600 parts or fewer",
        )?;
        require("preamble", whole_steps, "must be a whole number of sub-intervals")?;
        require(
            "search",
            self.search != Some(Search::Fixed) || fixed,
            "is \"fixed\", so give a \"rate\"",
        )?;
        require(
            "rate",
            !fixed || self.search.is_none_or(|search| search == Search::Fixed),
            "replaces the search; remove one of the two",
        )?;
        require("verify", !(fixed && self.verify), "follows a search; remove it or \"rate\"")
    }

    /// Checks that a peer with this many hosts is enough.
    pub fn validate_hosts(&self, hosts: usize) -> Result<(), InvalidSetting> {
        require(
            "servers",
            usize::from(self.server_count()) <= hosts,
            "is more than the number of hosts; list more or lower it",
        )
    }
}
