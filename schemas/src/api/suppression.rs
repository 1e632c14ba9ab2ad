//! Suppression: skipping tests without changing a plan (RFC 7594 section 5.2.2.1).

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use crate::Name;
use crate::plan::{Labels, Plan};

/// An instruction to skip certain tests for a time. Their slots are recorded as skipped.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Suppression {
    /// Its name. Adding another with the same name replaces it.
    pub name: Name,
    /// Labels that an agent must have; none for every agent.
    #[serde(default)]
    pub agents: Labels,
    /// Patterns with `*` and `?`, one of which must match a tag of the test; none for every test.
    #[serde(default)]
    pub tags: Vec<String>,
    /// When it begins. Default: at once.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub from: Option<Timestamp>,
    /// When it ends. Default: when it is lifted.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub to: Option<Timestamp>,
    /// Whether it also ends tests that are running.
    #[serde(default)]
    pub stop_running: bool,
}

/// The answer to a [`Suppression`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Suppressed {
    /// As it was stored.
    #[serde(flatten)]
    pub suppression: Suppression,
    /// How many agents now have a test that it matches.
    pub agents_affected: usize,
}

impl Suppression {
    /// Whether it is for an agent with these labels.
    pub fn selects(&self, labels: &Labels) -> bool {
        self.agents.iter().all(|(key, value)| labels.get(key) == Some(value))
    }

    /// Whether its time is over.
    pub fn has_ended(&self, now: Timestamp) -> bool {
        self.to.is_some_and(|to| to <= now)
    }

    /// Whether it suppresses a task at this time.
    pub fn covers(&self, plan: &Plan, schedule: &Name, task: &Name, now: Timestamp) -> bool {
        let is_active = self.from.is_none_or(|from| from <= now) && !self.has_ended(now);
        is_active && self.matches(plan, schedule, task)
    }

    /// Whether its patterns match a task. A task's tags are its schedule's `tags`; the names of its
    /// plan, schedule, method and peer; its own name; and `load` if it loads the line.
    pub fn matches(&self, plan: &Plan, schedule: &Name, task: &Name) -> bool {
        let given = &plan.schedules[schedule].tags;
        let settings = &plan.tasks[task];
        let method = settings.method();
        let names = given.iter().chain([&plan.name, schedule, task]).chain(settings.peer());
        let load = settings.loads_the_line().then_some("load");
        let mut tags = names.map(Name::as_str).chain([method.as_str()]).chain(load);
        let patterns: Vec<_> = self.tags.iter().map(|pattern| WildMatch::new(pattern)).collect();
        patterns.is_empty() || tags.any(|tag| patterns.iter().any(|pattern| pattern.matches(tag)))
    }
}
