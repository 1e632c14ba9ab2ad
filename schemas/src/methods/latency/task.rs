//! The settings of a latency test. They are plan keys and command-line flags alike.

use std::time::Duration;

use serde::Deserialize;

use crate::Name;
use crate::methods::setting::{millis, require, within};
use crate::methods::{InvalidSetting, IpVersion};
use crate::units::Interval;

const MAX_PROBES: u32 = 100_000;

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
        let default =
            (self.length() / 50).clamp(Duration::from_millis(100), Duration::from_secs(1));
        self.length().div_duration_f64(self.interval.map_or(default, Interval::get)).round() as u32
    }

    /// How long to wait for a reply before a probe counts as lost.
    pub fn patience(&self) -> Duration {
        self.timeout.map_or(Duration::from_secs(3), Interval::get)
    }

    /// Checks that the settings are in range and agree with each other.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        within("duration", self.duration, millis(1000)..=millis(3_600_000))?;
        within("interval", self.interval, millis(5)..=self.length().into())?;
        within("timeout", self.timeout, millis(100)..=millis(10_000))?;
        within("dscp", self.dscp, 0..=63)?;
        require("interval", self.probe_count() <= MAX_PROBES, "gives over 100,000 probes; raise it")
    }
}
