//! Schedules, and what must hold before their tasks start.

use serde::Deserialize;

use crate::Name;
use crate::calendar::Cron;
use crate::units::{BitRate, Interval};

/// Tasks that run together, and when. Give either `every` or `cron`.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Schedule {
    /// Fire whenever the local clock shows a multiple of this since midnight.
    pub every: Option<Interval>,
    /// Fire at these local times: minute, hour, day of month, month, day of week.
    pub cron: Option<Cron>,
    /// Fire, and start tests, only inside this window.
    pub window: Option<Name>,
    /// Each agent starts at its own offset into the slot, up to this. Default: half the
    /// interval, at most 30 minutes.
    pub spread: Option<Interval>,
    /// The tasks to run, in order. Each leaves one record.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::json_schema::OneOrMany<Name>"))]
    pub run: Vec<Name>,
    /// What must hold before each task starts.
    #[serde(default)]
    pub require: Requirements,
    /// It has settings from a newer release, so its slots are recorded as skipped.
    #[serde(skip)]
    pub unreadable: bool,
}

/// Conditions on starting a test.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Requirements {
    /// The most traffic that the household may be sending and receiving.
    pub quiet: Option<Quiet>,
    /// How to try again when the line or the peer is busy.
    pub retry: Option<Retry>,
}

/// Limits on the household's own traffic, as the WAN interface counts it.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Quiet {
    /// The most that may be arriving.
    pub down: Option<BitRate>,
    /// The most that may be leaving.
    pub up: Option<BitRate>,
    /// How long to watch the interface. Default: 2s, or a quarter of a short slot.
    #[serde(rename = "for")]
    pub watch: Option<Interval>,
}

/// Further attempts at a slot.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Retry {
    /// The time from one attempt to the next.
    pub every: Interval,
    /// How long after the planned start to keep trying.
    #[serde(rename = "for")]
    pub limit: Interval,
}
