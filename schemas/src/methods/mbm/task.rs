//! The settings of a Model-Based Metrics test. They are plan keys and command-line flags alike.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Model, Suite, Target};
use crate::Name;
use crate::methods::setting::{millis, one_way, require, within};
use crate::methods::{Direction, InvalidSetting, IpVersion};
use crate::text::{InvalidValue, invalid, written_as_text};
use crate::units::{BitRate, ByteSize, Interval, Share};

/// No run length for a larger window could be measured in a day.
const MAX_WINDOW: u32 = 50_000;

/// The settings of a Model-Based Metrics test.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MbmTask {
    /// The entry of `peers` to measure against.
    #[cfg_attr(feature = "clap", arg(skip))]
    #[cfg_attr(feature = "json-schema", schemars(required))]
    pub peer: Option<Name>,
    /// The target data rate, without headers.
    #[cfg_attr(feature = "clap", arg(long))]
    pub rate: BitRate,
    /// The target round-trip time: how far away the content is.
    #[cfg_attr(feature = "clap", arg(long))]
    pub rtt: Interval,
    /// The direction to test.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_enum, default_value_t))]
    pub direction: Direction,
    /// Which test of RFC 8337 section 8 to run.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_enum, default_value_t))]
    pub test: Test,
    /// The target MTU, and the size of the test's packets. Default: 1500.
    #[cfg_attr(feature = "clap", arg(long))]
    pub mtu: Option<u16>,
    /// The bytes of each packet that are not data. Default: 64.
    #[cfg_attr(feature = "clap", arg(long))]
    pub header_overhead: Option<u16>,
    /// How the run length follows from the window.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_enum, default_value_t))]
    pub model: Model,
    /// Ask for only this share of the model's run length. Default: 100%.
    #[cfg_attr(feature = "clap", arg(long))]
    pub derate: Option<Share>,
    /// The share of the whole path's loss budget that this subpath has. Default: 100%.
    #[cfg_attr(feature = "clap", arg(long))]
    pub loss_share: Option<Share>,
    /// Share the target rate among this many flows, from 1 to 24. Default: 1.
    #[cfg_attr(feature = "clap", arg(long))]
    pub flows: Option<u8>,
    /// Shrink sustained bursts, and the time between them, to this share. Default: 100%.
    #[cfg_attr(feature = "clap", arg(long))]
    pub burst_derate: Option<Share>,
    /// For sender bursts: each size, with the share of the run length that it must keep, as in
    /// 22=25%. Default: 4=100%, and a full window at 25%.
    #[serde(default)]
    #[cfg_attr(feature = "clap", arg(long, value_delimiter = ',', value_name = "PACKETS=SHARE"))]
    pub bursts: Vec<BurstRow>,
    /// The data rate of the background test. Default: a tenth of the target's.
    #[cfg_attr(feature = "clap", arg(long))]
    pub background_rate: Option<BitRate>,
    /// A longer standing queue fails. Default: twice the target round trip.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_queue: Option<Interval>,
    /// The chance of failing a line that just meets the run length. Default: 5%.
    #[cfg_attr(feature = "clap", arg(long))]
    pub alpha: Option<Share>,
    /// The chance of passing a line with four times that loss. Default: 5%.
    #[cfg_attr(feature = "clap", arg(long))]
    pub beta: Option<Share>,
    /// Send each stream for this long before it counts, to use up a boost. Default: none.
    #[cfg_attr(feature = "clap", arg(long))]
    pub preamble: Option<Interval>,
    /// The longest that each stream may run. Default: 60s.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_duration: Option<Interval>,
    /// The data cap for the whole task. Default: 2 GB.
    #[cfg_attr(feature = "clap", arg(long))]
    pub max_bytes: Option<ByteSize>,
    /// Send ECN-capable packets. Default: true.
    #[cfg_attr(feature = "clap", arg(long, num_args = 0..=1, default_missing_value = "true"))]
    pub ecn: Option<bool>,
    /// The Differentiated Services code point, from 0 to 63. Default: 0.
    #[cfg_attr(feature = "clap", arg(long))]
    pub dscp: Option<u8>,
    /// Use only this version of IP. Default: the host's addresses in turn.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub ip: Option<IpVersion>,
}

/// A test of RFC 8337 section 8, or a group of them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Test {
    /// Paced, windowed, slowstart, sender-bursts and sustained-bursts.
    Suite,
    /// Delivery at the full rate, on a timer (8.1.1).
    Paced,
    /// Delivery at the full rate, by a clamped window (8.1.2).
    Windowed,
    /// Delivery at a low rate (8.1.3).
    Background,
    /// The next four, from one window scan (8.2). Laboratory only.
    StandingQueue,
    /// Loss does not begin too early (8.2.1).
    CongestionAvoidance,
    /// Loss does not begin too late (8.2.2). Laboratory only.
    Bufferbloat,
    /// Loss begins gently (8.2.3). Laboratory only.
    NonExcessiveLoss,
    /// Data does not hold up its own acknowledgements (8.2.4). Laboratory only.
    DuplexSelfInterference,
    /// Full windows at twice the bottleneck's rate (8.3.1).
    Slowstart,
    /// Twice the bottleneck's rate until the first loss (8.3.2). Laboratory only.
    SlowstartAqm,
    /// Bursts at the sender's rate, for each size in a derating table (8.4).
    SenderBursts,
    /// A full window at the sender's rate in each round trip (8.5.1).
    #[default]
    SustainedBursts,
    /// A window-clamped TCP transfer, scored from the kernel's counters (8.5.2).
    Passive,
}

impl Test {
    /// The verdicts that one scan gives.
    pub const STANDING_QUEUE: [Self; 4] = [
        Self::CongestionAvoidance,
        Self::Bufferbloat,
        Self::NonExcessiveLoss,
        Self::DuplexSelfInterference,
    ];

    /// Whether it ignores congestion signals, and so is safe only in a laboratory.
    pub fn is_for_the_lab(self) -> bool {
        matches!(self, Self::StandingQueue | Self::SlowstartAqm)
            || Self::STANDING_QUEUE[1..].contains(&self)
    }

    /// Whether it fills the line, however fast that is.
    pub fn fills_the_line(self) -> bool {
        self.is_for_the_lab() || self == Self::CongestionAvoidance
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A row of the derating table of section 8.4.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BurstRow {
    pub(super) packets: u32,
    pub(super) derate: Share,
}

impl FromStr for BurstRow {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let refusal = || invalid!("{text:?} is not a burst; write packets=share, like \"22=25%\"");
        let (packets, derate) = text.split_once('=').ok_or_else(refusal)?;
        Ok(Self {
            packets: packets.trim().parse().map_err(|_| refusal())?,
            derate: derate.trim().parse()?,
        })
    }
}

impl fmt::Display for BurstRow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.packets, self.derate)
    }
}

written_as_text!(BurstRow, { "type": "string", "pattern": "^[0-9]+ *= *[0-9.]+ *%$", "examples": ["22=25%"] });

impl MbmTask {
    /// The streams that the task sends. The task must be valid.
    pub fn suite(&self) -> Suite {
        Suite::of(self)
    }

    /// Checks that the settings are in range and agree with each other.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        let percent = |min, max| Share::from_percent(min)..=Share::from_percent(max);
        let min_rate = BitRate::from_bps(10_000);
        one_way(self.direction)?;
        within("rate", Some(self.rate), min_rate..=BitRate::from_bps(10_000_000_000))?;
        within("rtt", Some(self.rtt), millis(1)..=millis(2000))?;
        within("mtu", self.mtu, 576..=9000)?;
        within("header_overhead", self.header_overhead, 20..=200)?;
        within("derate", self.derate, percent(0.1, 100.0))?;
        within("loss_share", self.loss_share, percent(0.1, 100.0))?;
        within("flows", self.flows, 1..=24)?;
        within("burst_derate", self.burst_derate, percent(0.1, 100.0))?;
        within("background_rate", self.background_rate, min_rate..=self.rate)?;
        within("max_queue", self.max_queue, millis(1)..=millis(4000))?;
        within("alpha", self.alpha, percent(0.001, 10.0))?;
        within("beta", self.beta, percent(0.001, 10.0))?;
        within("max_duration", self.max_duration, millis(1000)..=millis(3_600_000))?;
        within("dscp", self.dscp, 0..=63)?;

        let window = Target::of(self).window;
        require("rate", window <= MAX_WINDOW, "is too high for this round trip to be tested")?;
        require("bursts", self.bursts.len() <= 8, "may have 8 rows at most")?;
        for row in &self.bursts {
            within("bursts", Some(row.packets), 1..=(2 * window).max(10))?;
            within("bursts", Some(row.derate), percent(0.1, 100.0))?;
        }
        let Suite { longest, preamble, .. } = self.suite();
        require("preamble", preamble < longest, "must be shorter than \"max_duration\"")?;

        // A setting that the test would ignore is a mistake.
        let runs = |test| self.test == test || self.test == Test::Suite;
        for (key, given, used, test) in [
            ("bursts", !self.bursts.is_empty(), runs(Test::SenderBursts), Test::SenderBursts),
            (
                "burst_derate",
                self.burst_derate.is_some(),
                runs(Test::SustainedBursts),
                Test::SustainedBursts,
            ),
            (
                "background_rate",
                self.background_rate.is_some(),
                self.test == Test::Background,
                Test::Background,
            ),
        ] {
            require(key, used || !given, &format!("is a setting of the test \"{test}\""))?;
        }
        let has_preamble = !self.test.fills_the_line() && self.test != Test::Passive;
        require("preamble", has_preamble || self.preamble.is_none(), "does not apply to this test")
    }
}
