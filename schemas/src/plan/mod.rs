//! The plan: which tests to run, against which peers, and when.

mod check;
mod problem;
mod read;
mod schedule;
mod task;

use std::collections::BTreeMap;

use serde::Deserialize;

pub use problem::{Problem, Problems};
pub use read::{CheckedPlan, MAX_PLAN_BYTES, ZoneLookup};
pub use schedule::{Quiet, Requirements, Retry, Schedule};
pub use task::Task;

use crate::calendar::Window;
#[cfg(feature = "json-schema")]
use crate::json_schema::{LabelValue, OneOrMany};
use crate::units::ByteSize;
use crate::{Host, Name};

/// Facts about an agent, such as `country: gb`, by which plans select it.
pub type Labels = BTreeMap<Name, String>;

/// The `timezone` that stands for each agent's own zone.
pub const AGENT_ZONE: &str = "agent";

/// The label that holds an agent's own zone.
pub const ZONE_LABEL: &str = "timezone";

/// A Linegauge measurement plan.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Plan {
    /// The version of the plan format.
    #[cfg_attr(feature = "json-schema", schemars(range(min = 1, max = 1)))]
    pub version: u32,
    /// Applying a plan of the same name again makes a new revision of it.
    pub name: Name,
    /// Labels that an agent must have. Omit for every agent.
    #[serde(default)]
    #[cfg_attr(feature = "json-schema", schemars(with = "BTreeMap<Name, LabelValue>"))]
    pub agents: Labels,
    /// The zone of windows and schedules: a name such as Europe/London, or "agent" for the zone
    /// in each agent's `timezone` label. Default: UTC.
    pub timezone: Option<String>,
    /// Measurement servers: for each name, one host or several that are tried in turn.
    #[cfg_attr(feature = "json-schema", schemars(with = "BTreeMap<Name, OneOrMany<Host>>"))]
    pub peers: BTreeMap<Name, Vec<Host>>,
    /// Times of the week to which a schedule can be confined.
    #[serde(default)]
    pub windows: BTreeMap<Name, Window>,
    /// The tests.
    pub tasks: BTreeMap<Name, Task>,
    /// When to run which tasks.
    pub schedules: BTreeMap<Name, Schedule>,
    /// Limits on the data that this plan's tests may use on one line.
    pub budget: Option<Budget>,
}

/// Limits on test traffic.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Budget {
    /// Once tests have sent this much in a calendar month (UTC), the rest are skipped.
    pub monthly: Option<ByteSize>,
}

impl Plan {
    /// Whether an agent with these labels is to run the plan.
    pub fn selects(&self, labels: &Labels) -> bool {
        self.agents.iter().all(|(key, value)| labels.get(key) == Some(value))
    }

    /// The name of the zone in which an agent reads this plan, if that is known.
    pub fn zone_for<'a>(&'a self, labels: &'a Labels) -> Option<&'a str> {
        match self.timezone.as_deref() {
            None => Some("UTC"),
            Some(AGENT_ZONE) => labels
                .iter()
                .find(|(key, _)| key.as_str() == ZONE_LABEL)
                .map(|(_, zone)| zone.as_str()),
            named => named,
        }
    }
}
