//! The messages between agents and the controller.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Suppression;
use crate::calendar::{Assignment, Zone};
use crate::plan::demand::Demand;
use crate::plan::{Plan, Problems, Tier};
use crate::{Name, PeerKey, Secret};

/// A request to join. The agent generates its own credential, so that a retry after a lost response
/// is idempotent.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Join {
    /// The name wanted; without one the controller picks it.
    pub name: Option<Name>,
    /// The agent's bearer token from now on.
    pub credential: Secret,
}

/// The answer to [`Join`].
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Joined {
    /// The agent's name.
    pub name: Name,
    /// The key from which its start offsets are derived.
    pub spread_key: Secret,
}

/// The query of a pull.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct InstructionsQuery {
    /// Omit assignments that ended before this time, since the agent already knows of them.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub ended_after: Option<Timestamp>,
    /// The agent's release. Default: that in its `User-Agent` header.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    /// The methods that its build can run, separated by commas. Default: the five of release
    /// 0.1.0, which does not say.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supports: Option<String>,
    /// The agent has been refused as a copy of another, and not admitted since.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub copy: bool,
}

/// The controller's instructions to one agent.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Instructions {
    /// Its current and ended assignments.
    pub assignments: Vec<AssignedPlan>,
    /// The key to present to peers.
    pub peer_key: Option<PeerKey>,
    /// On-demand tests. They are separate from `assignments`, where an older agent would mistake
    /// them for plans.
    pub demands: Vec<AssignedPlan>,
    /// The suppressions that select it and have not ended.
    pub suppressions: Vec<Suppression>,
    /// Its line's advertised rates, as far as its labels give them.
    pub tier: Tier,
    /// When the controller last asked for all records again, as it does after a restore.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub restored: Option<Timestamp>,
}

/// An [`Assignment`] as it is sent and stored.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct AssignedPlan {
    /// The plan's name.
    pub plan: Name,
    /// Its revision.
    pub revision: u32,
    /// When it took effect for this agent.
    #[cfg_attr(feature = "json-schema", schemars(with = "crate::schema_types::Time"))]
    pub since: Timestamp,
    /// When it ended for this agent.
    #[cfg_attr(feature = "json-schema", schemars(with = "Option<crate::schema_types::Time>"))]
    pub until: Option<Timestamp>,
    /// The zone in which to read it.
    pub zone: Zone,
    /// The plan as its author wrote it.
    pub yaml: String,
    /// What to run in place of the plan's schedules, if this is a test on demand.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub demand: Option<Demand>,
}

impl AssignedPlan {
    /// Reads the plan, which may be from a later release.
    pub fn read(self) -> Result<Assignment, Problems> {
        let Self { revision, since, until, zone, .. } = self;
        let mut plan = Plan::read_applied(&self.yaml)?;
        if let Some(demand) = &self.demand {
            plan = plan.on_demand(demand);
        }
        Ok(Assignment { plan: plan.into(), revision, zone, since, until })
    }
}

/// Records sent to the collector. Each is parsed separately, so that one bad record cannot block
/// the rest.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Batch {
    /// The records.
    #[cfg_attr(feature = "json-schema", schemars(with = "Vec<crate::record::Record>"))]
    pub records: Vec<serde_json::Value>,
}

/// The answer to a [`Batch`]. Every record that is not rejected is on the collector's disk.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Receipt {
    /// How many were new.
    pub stored: usize,
    /// How many were already stored.
    pub duplicates: usize,
    /// How many no plan asked for. They are kept apart, and count in nothing.
    #[serde(default)]
    pub not_owed: usize,
    /// The records that were rejected.
    pub rejected: Vec<Rejection>,
}

/// A record that the collector refused.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Rejection {
    /// Its position in the batch.
    pub index: usize,
    /// The reason.
    pub error: String,
    /// Whether time may cure it, so that the record is worth sending again later.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub retry: bool,
}
