//! The messages of the controller's HTTP API, version 1.
//!
//! Fields may be added, so readers ignore those that they do not know.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::calendar::Zone;
use crate::plan::{Labels, Problem};
use crate::record::Outcome;
use crate::{Name, PeerKey, Secret, Token};

/// The paths of the API.
pub mod route {
    /// `POST` a [`Join`](super::Join) with a join token.
    pub const JOIN: &str = "/v1/join";
    /// `GET` an agent's [`Instructions`](super::Instructions).
    pub const INSTRUCTIONS: &str = "/v1/instructions";
    /// `POST` a [`Batch`](super::Batch) of records.
    pub const RECORDS: &str = "/v1/records";
    /// `GET` the keys that a peer is to accept.
    pub const PEER_KEYS: &str = "/v1/peer-keys";
    /// `POST` a [`NewToken`](super::NewToken).
    pub const TOKENS: &str = "/v1/tokens";
    /// `POST` a plan file, or `GET` all revisions.
    pub const PLANS: &str = "/v1/plans";
    /// `GET` the agents.
    pub const AGENTS: &str = "/v1/agents";
    /// `POST` a [`LabelChange`](super::LabelChange).
    pub const LABELS: &str = "/v1/labels";
    /// `GET` the ledger, one record a line.
    pub const LEDGER: &str = "/v1/ledger";
}

/// The name in every certificate that a controller's own authority issues. No public authority
/// can issue it, and it lets a controller be reached at any address.
pub const CONTROLLER_NAME: &str = "controller.linegauge.invalid";

/// The most records in one batch.
pub const MAX_BATCH_RECORDS: usize = 1000;

/// The largest request body.
pub const MAX_BODY_BYTES: usize = 8 * 1024 * 1024;

/// What a token allows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// Joining as an agent.
    #[default]
    Agent,
    /// Fetching the keys that agents test with.
    Peer,
    /// Every operator's command.
    Admin,
}

/// A request to join. The agent makes its own credential, so that asking again after a lost
/// answer yields the same agent.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Join {
    /// The name wanted; without one the controller picks it.
    pub name: Option<Name>,
    /// The agent's bearer token from now on.
    pub credential: Secret,
}

/// The answer to [`Join`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Joined {
    /// The agent's name.
    pub name: Name,
    /// The key of its offsets into slots.
    pub spread_key: Secret,
}

/// The query of a pull.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct InstructionsQuery {
    /// Leave out assignments that ended before this time; the agent knows that they did.
    pub ended_after: Option<Timestamp>,
}

/// All that an agent is to do.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Instructions {
    /// The plans that bind it, and those that did.
    pub assignments: Vec<AssignedPlan>,
    /// The key to present to peers.
    pub peer_key: Option<PeerKey>,
}

/// An [`Assignment`](crate::calendar::Assignment) as it is sent and stored.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AssignedPlan {
    /// The plan's name.
    pub plan: Name,
    /// Its revision.
    pub revision: u32,
    /// When it began to bind this agent.
    pub since: Timestamp,
    /// When it ceased to.
    pub until: Option<Timestamp>,
    /// The zone in which to read it.
    pub zone: Zone,
    /// The plan as its author wrote it.
    pub yaml: String,
}

/// Records on their way to the collector. Each is read apart, so that one bad record cannot
/// hold up the rest.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Batch {
    /// The records.
    pub records: Vec<serde_json::Value>,
}

/// The answer to a [`Batch`]. Every record that is not rejected is on the collector's disk.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Receipt {
    /// How many were new.
    pub stored: usize,
    /// How many it had already.
    pub duplicates: usize,
    /// Those that it will never take.
    pub rejected: Vec<Rejection>,
}

/// A record that the collector refused.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Rejection {
    /// Its position in the batch.
    pub index: usize,
    /// Why.
    pub error: String,
}

/// A request for a token.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct NewToken {
    /// What it allows.
    pub role: Role,
    /// The labels of the agents that join with it.
    #[serde(default)]
    pub labels: Labels,
}

/// The answer to [`NewToken`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct IssuedToken {
    /// The token. The controller keeps only a hash of its secret.
    pub token: Token,
}

/// One revision of a plan.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PlanRevision {
    /// The plan's name.
    pub plan: Name,
    /// The revision, counted from 1.
    pub revision: u32,
    /// When it took effect.
    pub applied: Timestamp,
    /// The plan as its author wrote it.
    pub yaml: String,
}

/// The answer to applying a plan.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Applied {
    /// The plan's name.
    pub plan: Name,
    /// The revision now in force.
    pub revision: u32,
    /// False if the text was that of the revision in force already.
    pub changed: bool,
    /// How many agents it binds now.
    pub agents: usize,
    /// How many more it selects, but cannot bind for want of a `timezone` label.
    pub agents_without_zone: usize,
}

/// An agent as operators see it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AgentSummary {
    /// Its name.
    pub agent: Name,
    /// Its labels.
    pub labels: Labels,
    /// When it joined.
    pub joined: Timestamp,
    /// When it last called.
    pub last_seen: Timestamp,
    /// The plans that bind it now.
    pub plans: Vec<Name>,
}

/// A change to one agent's labels, from now on.
#[derive(Debug, Clone, Serialize, Deserialize)]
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
    pub from: Option<Timestamp>,
    /// Only slots before this time.
    #[cfg_attr(feature = "clap", arg(long, value_name = "TIME", value_parser = crate::text::parse_time))]
    pub to: Option<Timestamp>,
}

/// The body of every refusal.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Refusal {
    /// The cause and the remedy.
    pub error: String,
    /// For a plan, what is wrong on which line.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
}
