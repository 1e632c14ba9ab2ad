//! The settings of a responsiveness test. They are plan keys and command-line flags alike.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Name;
use crate::methods::setting::{congestion, millis, require, within};
use crate::methods::{Direction, InvalidSetting, IpVersion};
use crate::units::{BitRate, Interval, Share};

/// The settings of a responsiveness test. The letters are the draft's names.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RpmTask {
    /// The entry of `peers` to measure against.
    #[cfg_attr(feature = "clap", arg(skip))]
    pub peer: Option<Name>,
    /// In place of `peer`: any server's configuration document.
    #[cfg_attr(feature = "clap", arg(skip))]
    pub url: Option<String>,
    /// Do not check the server's certificate.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(skip))]
    pub insecure: bool,
    /// The direction to load.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_enum, default_value_t))]
    pub direction: Direction,
    /// The version of the method.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_enum, default_value_t))]
    pub draft: Draft,
    /// Use HTTP/2 without TLS, for a gateway too weak to encrypt at the line's rate.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long))]
    pub plain: bool,
    /// The longest that the line is loaded. Default: 20s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub duration: Option<Interval>,
    /// ID: how often stability is judged. Default: 1s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub interval: Option<Interval>,
    /// MAD: the intervals in a moving average. Default: 4.
    #[cfg_attr(feature = "clap", arg(long))]
    pub moving_average: Option<u8>,
    /// TMP: the share of probes that a mean keeps. Default: 95%, or 100% with draft 00.
    #[cfg_attr(feature = "clap", arg(long))]
    pub trimmed_mean: Option<Share>,
    /// SDT: the variation that counts as stable. Default: 5%.
    #[cfg_attr(feature = "clap", arg(long))]
    pub tolerance: Option<Share>,
    /// INP: the connections to begin with, in each direction. Default: 1, or 4 with draft 00.
    #[cfg_attr(feature = "clap", arg(long))]
    pub initial_connections: Option<u8>,
    /// INC: how many to add at a time. Default: 1, or 4 with draft 00.
    #[cfg_attr(feature = "clap", arg(long))]
    pub added_connections: Option<u8>,
    /// MNP: the most connections in each direction. Default: 16, or 32 with draft 00.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_connections: Option<u8>,
    /// MPS: the most probes a second, of both kinds together. Default: 100.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_probes: Option<u16>,
    /// PTC: the share of the line that probes may take. Default: 5%.
    #[cfg_attr(feature = "clap", arg(long))]
    pub probe_share: Option<Share>,
    /// The sender's congestion control. Default: cubic, or reno where that is not allowed.
    #[cfg_attr(feature = "clap", arg(long))]
    pub congestion: Option<String>,
    /// The highest rate that the test may need. The peer reserves this much for it.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_rate: Option<BitRate>,
    /// Use only this version of IP. Default: the host's addresses in turn.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub ip: Option<IpVersion>,
}

/// A version of draft-ietf-ippm-responsiveness.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Draft {
    /// The original: a ramp in fours, then the mean of five times.
    #[serde(rename = "00", alias = "0")]
    #[cfg_attr(feature = "clap", value(name = "00", alias = "0"))]
    V00,
    /// The version that current clients use.
    #[default]
    #[serde(rename = "09", alias = "9")]
    #[cfg_attr(feature = "clap", value(name = "09", alias = "9"))]
    V09,
}

impl fmt::Display for Draft {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// The settings in force, with the defaults filled in.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Parameters {
    /// The longest that the line is loaded.
    pub duration_ms: u32,
    /// ID.
    pub interval_ms: u32,
    /// MAD.
    pub moving_average: u8,
    /// TMP, from 0 to 1.
    pub trimmed_mean: f64,
    /// SDT, from 0 to 1.
    pub tolerance: f64,
    /// INP.
    pub initial_connections: u8,
    /// INC.
    pub added_connections: u8,
    /// MNP.
    pub max_connections: u8,
    /// MPS.
    pub max_probes: u16,
    /// PTC, from 0 to 1.
    pub probe_share: f64,
}

impl Parameters {
    /// The length of an interval.
    pub fn interval(&self) -> Duration {
        Duration::from_millis(self.interval_ms.into())
    }
}

impl RpmTask {
    /// The settings with their defaults.
    pub fn parameters(&self) -> Parameters {
        let (step, max, kept) = match self.draft {
            Draft::V00 => (4, 32, 1.0),
            Draft::V09 => (1, 16, 0.95),
        };
        let millis = |length: Interval| length.get().as_millis() as u32;
        let max_connections = self.max_connections.unwrap_or(max);
        Parameters {
            duration_ms: self.duration.map_or(20_000, millis),
            interval_ms: self.interval.map_or(1000, millis),
            moving_average: self.moving_average.unwrap_or(4),
            trimmed_mean: self.trimmed_mean.map_or(kept, Share::ratio),
            tolerance: self.tolerance.map_or(0.05, Share::ratio),
            initial_connections: self.initial_connections.unwrap_or(step.min(max_connections)),
            added_connections: self.added_connections.unwrap_or(step),
            max_connections,
            max_probes: self.max_probes.unwrap_or(100),
            probe_share: self.probe_share.map_or(0.05, Share::ratio),
        }
    }

    /// Whether it uses TLS.
    pub fn is_encrypted(&self) -> bool {
        !self.plain && !self.url.as_ref().is_some_and(|url| url.starts_with("http://"))
    }

    /// Checks that the settings are in range and agree with each other.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        let percent = |min, max| Share::from_percent(min)..=Share::from_percent(max);
        within("duration", self.duration, millis(1000)..=millis(600_000))?;
        within("interval", self.interval, millis(100)..=millis(10_000))?;
        within("moving_average", self.moving_average, 2..=20)?;
        within("trimmed_mean", self.trimmed_mean, percent(50.0, 100.0))?;
        within("tolerance", self.tolerance, percent(0.1, 50.0))?;
        within("max_connections", self.max_connections, 1..=64)?;
        within(
            "initial_connections",
            self.initial_connections,
            1..=self.parameters().max_connections,
        )?;
        within("added_connections", self.added_connections, 0..=64)?;
        within("max_probes", self.max_probes, 2..=200)?;
        within("probe_share", self.probe_share, percent(0.1, 50.0))?;
        within(
            "max_rate",
            self.max_rate,
            BitRate::from_bps(1_000_000)..=BitRate::from_bps(100_000_000_000),
        )?;
        congestion(self.congestion.as_deref())?;

        let Parameters { duration_ms, interval_ms, .. } = self.parameters();
        require("interval", interval_ms <= duration_ms, "is longer than \"duration\"")?;
        require(
            "plain",
            self.is_encrypted() || self.draft != Draft::V00,
            "is not part of draft 00, which needs TLS",
        )?;
        let Some(url) = &self.url else { return Ok(()) };
        let host = url
            .strip_prefix("https://")
            .or(url.strip_prefix("http://"))
            .and_then(|rest| rest.split(['/', '?']).next());
        let is_url = host.is_some_and(|host| host.parse::<crate::Host>().is_ok())
            && url.bytes().all(|byte| byte.is_ascii_graphic());
        require("url", is_url, "must be like https://example.net/.well-known/nq")?;
        require("url", self.peer.is_none(), "replaces \"peer\"; remove one of the two")?;
        require(
            "plain",
            !(self.plain && url.starts_with("https")),
            "needs a URL that begins with http://",
        )
    }
}
