//! The plan: which tests to run, against which peers, and when.

mod check;
pub(crate) mod demand;
mod options;
mod problem;
mod read;
mod schedule;
mod size;
mod tier;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use demand::Demand;
use options::TaskOptions;
pub use problem::{Problem, Problems};
pub use read::{CheckedPlan, MAX_PLAN_BYTES, ZoneLookup};
pub use schedule::{Event, Quiet, Requirements, Retry, Schedule};
pub use tier::{Threshold, Tier};

use crate::calendar::{Moment, Window};
pub use crate::methods::planned::{Cost, Task};
#[cfg(feature = "json-schema")]
use crate::schema_types::{LabelValue, OneOrMany};
use crate::units::{ByteSize, Interval};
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
    /// The first day or time of a campaign. Default: when the plan is applied.
    pub start: Option<Moment>,
    /// Its last day, or the time at which it ends. Default: never.
    pub end: Option<Moment>,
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
    /// What an agent does when it cannot reach its controller.
    #[serde(default)]
    pub controller: Timeouts,
    #[serde(skip)]
    has_unknown_keys: bool,
    #[serde(skip)]
    task_options: TaskOptions,
}

/// Limits on test traffic, which are spent evenly over their periods.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Budget {
    /// The data cap for a day (UTC).
    pub daily: Option<ByteSize>,
    /// The data cap for a calendar month (UTC).
    pub monthly: Option<ByteSize>,
}

/// Timeouts, counted from the agent's last contact with its controller.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Timeouts {
    /// After this the controller counts as lost, for schedules with `when`.
    pub lost_after: Interval,
    /// After this no load test runs, since no operator could stop it.
    pub stop_load_after: Interval,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            lost_after: Duration::from_mins(10).into(),
            stop_load_after: Duration::from_hours(7 * 24).into(),
        }
    }
}

impl Plan {
    /// The plan with one schedule in place of its own, which runs what is demanded.
    pub fn on_demand(&self, demand: &Demand) -> Self {
        let mut schedule = Schedule::on_demand(demand);
        schedule.run.retain(|task| self.tasks.contains_key(task));
        schedule.unreadable = self.has_unknown_keys;
        let schedules = (!schedule.run.is_empty()).then(|| (demand.schedule.clone(), schedule));
        Self { schedules: schedules.into_iter().collect(), start: None, end: None, ..self.clone() }
    }

    /// The keys and values of a task, as they were written.
    pub fn task_options<'a>(&'a self, task: &'a Name) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.task_options.of(task.as_str())
    }

    /// Whether an agent with these labels is to run the plan.
    pub fn selects(&self, labels: &Labels) -> bool {
        self.agents.iter().all(|(key, value)| labels.get(key) == Some(value))
    }

    /// The name of the zone in which an agent reads this plan, if that is known.
    pub fn zone_for<'a>(&'a self, labels: &'a Labels) -> Option<&'a str> {
        match self.timezone.as_deref() {
            None => Some("UTC"),
            Some(AGENT_ZONE) => labels.get(ZONE_LABEL).map(String::as_str),
            named => named,
        }
    }
}
