//! Schedules, and what must hold before their tasks start.

use std::time::Duration;

use serde::Deserialize;

use super::Threshold;
use super::demand::Demand;
use crate::Name;
use crate::calendar::{Cron, Moment};
use crate::record::Trigger;
use crate::units::{Interval, Share};

/// The retry interval of an on-demand test.
const DEMAND_RETRY_INTERVAL: Duration = Duration::from_secs(5);

/// Tasks that run together, and when. Give one of `every`, `cron`, `at` and `when`.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Schedule {
    /// Fire whenever the local clock shows a multiple of this since midnight.
    pub every: Option<Interval>,
    /// Fire at these local times: minute, hour, day of month, month, day of week.
    pub cron: Option<Cron>,
    /// Fire once, at this time.
    pub at: Option<Moment>,
    /// Fire after each such event on the gateway.
    pub when: Option<Event>,
    /// Fire, and start tests, only inside this window.
    pub window: Option<Name>,
    /// Each agent starts at its own offset into the slot, up to this. Default: half the
    /// interval, at most 30 minutes; after an event, 5 minutes.
    pub spread: Option<Interval>,
    /// The tasks to run, in order. Each leaves one record.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::OneOrMany<Name>"))]
    pub run: Vec<Name>,
    /// What must hold before each task starts.
    #[serde(default)]
    pub require: Requirements,
    /// Tags that a suppression can match to select this schedule.
    #[serde(default)]
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::OneOrMany<Name>"))]
    pub tags: Vec<Name>,
    #[serde(skip)]
    is_demanded: bool,
    /// It has settings from a newer release, so its slots are recorded as skipped.
    #[serde(skip)]
    pub unreadable: bool,
}

/// Something that happens to an agent (RFC 8194 section 4.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Event {
    /// The agent process has started. A change of plan does not count.
    Startup,
    /// Calls to the controller have failed for `controller.lost_after`.
    ControllerLost,
    /// The controller has answered after being lost.
    ControllerRegained,
}

impl Schedule {
    pub(super) fn on_demand(demand: &Demand) -> Self {
        let retry = Retry { every: DEMAND_RETRY_INTERVAL.into(), limit: demand.within };
        Self {
            at: Some(demand.slot.into()),
            spread: Some(Duration::ZERO.into()),
            run: demand.tasks.clone(),
            require: Requirements { retry: Some(retry), ..Requirements::default() },
            is_demanded: true,
            ..Self::default()
        }
    }

    /// Whether its tests may start over an hour after their nominal time.
    pub fn is_widely_spread(&self) -> bool {
        self.spread.is_some_and(|spread| spread.get() > std::time::Duration::from_hours(1))
    }

    /// Its trigger, if its tests are not scheduled samples.
    pub fn trigger(&self) -> Option<Trigger> {
        match self.when {
            Some(Event::Startup) => Some(Trigger::Startup),
            Some(Event::ControllerLost) => Some(Trigger::ControllerLost),
            Some(Event::ControllerRegained) => Some(Trigger::ControllerRegained),
            None => self.is_demanded.then_some(Trigger::OnDemand),
        }
    }

    /// Which of the keys `every`, `cron`, `at` and `when` it sets.
    pub(super) fn timings(&self) -> Vec<&'static str> {
        let given =
            [self.every.is_some(), self.cron.is_some(), self.at.is_some(), self.when.is_some()];
        ["every", "cron", "at", "when"]
            .into_iter()
            .zip(given)
            .filter(|(_, given)| *given)
            .map(|(key, _)| key)
            .collect()
    }
}

/// Conditions on starting a test.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Requirements {
    /// The limits on cross traffic.
    pub quiet: Option<Quiet>,
    /// The limit on the gateway's CPU utilisation, over all cores.
    pub cpu: Option<Share>,
    /// How to try again when the line, the gateway or the peer is busy.
    pub retry: Option<Retry>,
}

/// Limits on cross traffic, before a test and during a load test.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Quiet {
    /// The downstream limit.
    pub down: Option<Threshold>,
    /// The upstream limit.
    pub up: Option<Threshold>,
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
