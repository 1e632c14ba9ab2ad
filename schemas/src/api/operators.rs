//! What operators ask of the controller, and its answers.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Demand;
use crate::Name;
use crate::methods::Method;
use crate::plan::Labels;
use crate::record::Outcome;
use crate::units::{Interval, Share};

/// One revision of a plan.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct PlanRevision {
    /// The plan's name.
    pub plan: Name,
    /// The revision, counted from 1.
    pub revision: u32,
    /// When it took effect.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub applied: Timestamp,
    /// The plan as its author wrote it.
    pub yaml: String,
    /// The share of agents that it was put in force for, if not all.
    #[serde(default)]
    pub rollout: Option<Share>,
}

/// The query with which a plan is applied.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Rollout {
    /// The share of agents that get the revision. The rest keep the latest fully rolled-out one.
    pub rollout: Option<Share>,
}

/// The answer to applying a plan.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Applied {
    /// The plan's name.
    pub plan: Name,
    /// The revision now in force.
    pub revision: u32,
    /// False if the text is the same as that of the revision already in force.
    pub changed: bool,
    /// How many agents it now applies to.
    pub agents: usize,
    /// How many more it selects but cannot apply to, because they have no `timezone` label.
    pub agents_without_zone: usize,
    /// For each of the plan's methods, how many of those agents cannot run it, if any.
    #[serde(default)]
    pub agents_without_method: BTreeMap<Method, usize>,
}

/// An agent as operators see it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct AgentSummary {
    /// Its name.
    pub agent: Name,
    /// Its labels.
    pub labels: Labels,
    /// When it joined.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub joined: Timestamp,
    /// When it last called.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub last_seen: Timestamp,
    /// The plans that now apply to it.
    pub plans: Vec<Name>,
    /// When its credential was revoked. No slots are planned for it after that.
    #[serde(default)]
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub revoked: Option<Timestamp>,
    /// Its release, once it has called.
    #[serde(default)]
    pub version: Option<String>,
    /// The methods that it can run.
    #[serde(default)]
    pub supports: Vec<String>,
}

/// A change to one agent's labels, from now on.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct LabelChange {
    /// The agent.
    pub agent: Name,
    /// Labels to add or replace.
    #[serde(default)]
    pub set: Labels,
    /// Labels to remove.
    #[serde(default)]
    pub remove: Vec<Name>,
}

/// Which part of the ledger to list.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
pub struct LedgerQuery {
    /// Only this agent.
    #[cfg_attr(feature = "clap", arg(long))]
    pub agent: Option<Name>,
    /// Only this plan.
    #[cfg_attr(feature = "clap", arg(long))]
    pub plan: Option<Name>,
    /// Only this outcome.
    #[cfg_attr(feature = "clap", arg(long, value_enum))]
    pub outcome: Option<Outcome>,
    /// Only slots from this time on, such as 2026-03-02T18:00:00Z.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME", value_parser = crate::text::parse_time))]
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub from: Option<Timestamp>,
    /// Only slots before this time.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME", value_parser = crate::text::parse_time))]
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub to: Option<Timestamp>,
    /// Only scheduled samples (true), or only tests on demand and after events (false).
    #[cfg_attr(feature = "clap", arg(long, value_name = "true|false", hide_possible_values = true, num_args = 0..=1, default_missing_value = "true"))]
    pub scheduled: Option<bool>,
}

/// A request for a test on demand.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
pub struct NewDemand {
    /// The agent.
    pub agent: Name,
    /// The plan whose tasks to run, in its newest revision. It need not select the agent.
    pub plan: Name,
    /// The tasks, in order.
    #[cfg_attr(feature = "clap", arg(value_name = "TASK", required = true))]
    pub tasks: Vec<Name>,
    /// How long the agent has to receive the request and start. Default: 15m.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME"))]
    pub within: Option<Interval>,
}

/// A request for a new key between agents and peers.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
pub struct Rotation {
    /// How long peers accept older keys once agents are given the new one. Default: 30d.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME"))]
    pub grace: Option<Interval>,
}

/// The lifecycle of a key that peers accept.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct KeySummary {
    /// The key's number.
    pub id: u8,
    /// When peers were first offered it.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub created: Timestamp,
    /// When agents were first given it.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub issued: Option<Timestamp>,
    /// When peers will cease to accept it.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub retires: Option<Timestamp>,
}

/// A request that every agent send again the records that it still holds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Redelivery {
    /// The time that agents are told as `restored`.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub requested: Timestamp,
    /// What was wrong with the stores, if a local command has paired them as they are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub accepted_loss: Option<String>,
}

/// An entry in the audit log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Action {
    /// The time of the action.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub time: Timestamp,
    /// The id of the token used, `local` for a command on the controller's own folder, or
    /// `controller` for a background job.
    pub actor: String,
    /// The agent that it concerned, if just one.
    pub agent: Option<Name>,
    /// A description of the action.
    pub action: String,
}

/// All data that the controller stores about one agent, except its records and secrets.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct AgentExport {
    /// The agent as it is now.
    #[serde(flatten)]
    pub summary: AgentSummary,
    /// Its labels from each time on.
    #[cfg_attr(
        feature = "json-schema",
        schemars(with = "Vec<(crate::schema_types::Time, Labels)>")
    )]
    pub label_history: Vec<(Timestamp, Labels)>,
    /// What the roster says of it.
    #[serde(default)]
    pub roster: Vec<super::RosterFact>,
    /// Its on-demand tests.
    pub demands: Vec<Demand>,
    /// The audit log's entries about it.
    pub actions: Vec<Action>,
}
