//! The settings of a TCP throughput test. They are plan keys and command-line flags alike.

use std::time::Duration;

use serde::Deserialize;

use super::{Bottleneck, Layer};
use crate::Name;
use crate::methods::setting::{congestion, millis, require, within};
use crate::methods::{Direction, InvalidSetting, IpVersion};
use crate::units::{BitRate, ByteSize, Interval};

/// The settings of a TCP throughput test.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TcpTask {
    /// The entry of `peers` to measure against.
    #[cfg_attr(feature = "clap", arg(skip))]
    #[cfg_attr(feature = "json-schema", schemars(required))]
    pub peer: Option<Name>,
    /// The direction to test.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_enum, default_value_t))]
    pub direction: Direction,
    /// Size each transfer to take this long at its achievable rate. Default: 30s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub duration: Option<Interval>,
    /// The data that each connection transfers, instead of a duration.
    #[cfg_attr(feature = "clap", arg(long))]
    pub size: Option<ByteSize>,
    /// The connections in each direction, from 1 to 24. Default: 1.
    #[cfg_attr(feature = "clap", arg(long))]
    pub connections: Option<u8>,
    /// Each connection's window; several make a sweep. Default: twice its share of the
    /// bandwidth-delay product.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_delimiter = ',', value_name = "SIZE"))]
    #[cfg_attr(
        feature = "json-schema",
        schemars(with = "crate::schema_types::OneOrMany<ByteSize>")
    )]
    pub window: Vec<ByteSize>,
    /// Try an eighth, a quarter and a half of the default window before it.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long))]
    pub sweep: bool,
    /// The bottleneck's rate. Default: measured by the capacity method.
    #[cfg_attr(feature = "clap", arg(long))]
    pub bottleneck: Option<BitRate>,
    /// With both directions, the upstream rate if it differs.
    #[cfg_attr(feature = "clap", arg(long))]
    pub bottleneck_up: Option<BitRate>,
    /// The layer at which the given rates count.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_enum, default_value_t))]
    pub layer: Layer,
    /// Warn if the test would exceed this rate, which counts at the bottleneck's layer.
    #[cfg_attr(feature = "clap", arg(long))]
    pub contract_rate: Option<BitRate>,
    /// The sender's congestion control. Default: cubic, or reno where that is not allowed.
    #[cfg_attr(feature = "clap", arg(long))]
    pub congestion: Option<String>,
    /// The highest rate that the test may need. The peer reserves this much for it.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_rate: Option<BitRate>,
    /// The Differentiated Services code point, from 0 to 63. Default: 0.
    #[cfg_attr(feature = "clap", arg(long))]
    pub dscp: Option<u8>,
    /// Use only this version of IP. Default: the host's addresses in turn.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub ip: Option<IpVersion>,
}

impl TcpTask {
    /// How long a transfer should take. Section 5 recommends 30 s or more.
    pub fn length(&self) -> Duration {
        self.duration.map_or(Duration::from_secs(30), Interval::get)
    }

    /// The number of connections in each direction.
    pub fn connection_count(&self) -> u8 {
        self.connections.unwrap_or(1)
    }

    /// The bottleneck that the task gives for a single direction.
    pub fn given(&self, direction: Direction) -> Option<Bottleneck> {
        let rate = self.bottleneck_up.filter(|_| direction == Direction::Up).or(self.bottleneck)?;
        Some(Bottleneck { bps: rate.bps(), layer: self.layer })
    }

    /// Says so if filling a bottleneck would exceed the contract (section 5).
    pub fn contract_warning(&self, bottleneck: Bottleneck) -> Option<String> {
        let contract = self
            .contract_rate
            .filter(|contract| bottleneck.bps as f64 > 1.01 * contract.bps() as f64)?;
        let rate = BitRate::from_bps(bottleneck.bps);
        Some(format!(
            "the test fills {rate:.2}, which exceeds the contract's {contract}; agree it with the provider"
        ))
    }

    /// Checks that the settings are in range and agree with each other.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        let rates = |min| BitRate::from_bps(min)..=BitRate::from_bps(100_000_000_000);
        let sizes = |min, max| ByteSize::from_bytes(min)..=ByteSize::from_bytes(max);
        within("duration", self.duration, millis(1000)..=millis(1_800_000))?;
        within("size", self.size, sizes(10_000, 1_000_000_000_000))?;
        within("connections", self.connections, 1..=24)?;
        within("bottleneck", self.bottleneck, rates(64_000))?;
        within("bottleneck_up", self.bottleneck_up, rates(64_000))?;
        within("max_rate", self.max_rate, rates(1_000_000))?;
        within("dscp", self.dscp, 0..=63)?;
        self.window
            .iter()
            .try_for_each(|window| within("window", Some(*window), sizes(4000, 256_000_000)))?;
        congestion(self.congestion.as_deref())?;

        require("window", self.window.len() <= 8, "may list 8 sizes at most")?;
        require(
            "sweep",
            !self.sweep || self.window.is_empty(),
            "chooses its own windows; remove it or \"window\"",
        )?;
        require(
            "size",
            self.size.is_none() || self.duration.is_none(),
            "replaces \"duration\"; remove one of the two",
        )?;
        require(
            "layer",
            self.layer == Layer::Ip || self.bottleneck.is_some(),
            "is that of \"bottleneck\"; give one",
        )?;
        let has_two = self.direction == Direction::Both && self.bottleneck.is_some();
        require(
            "bottleneck_up",
            has_two || self.bottleneck_up.is_none(),
            "goes with \"bottleneck\" and the direction \"both\"",
        )
    }
}
