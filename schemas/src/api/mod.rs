//! The messages of the controller's HTTP API, version 1.
//!
//! Fields may be added, so readers ignore those that they do not know.

mod agents;
mod clock;
mod instance;
mod lists;
mod operators;
mod reports;
mod roster;
mod suppression;
mod tokens;

use serde::{Deserialize, Serialize};

pub use agents::{
    AssignedPlan, Batch, Instructions, InstructionsQuery, Join, Joined, Receipt, Rejection,
};
pub use clock::{ClockConfirmation, ClockRecovery, ClockStatus};
pub use instance::{INSTANCE_HEADER, Instance};
pub use lists::{
    AgentsQuery, AuditQuery, MAX_PAGE_ITEMS, PlansQuery, RosterListQuery, TokensQuery,
};
pub use operators::{
    Action, AgentExport, AgentSummary, Applied, KeySummary, LabelChange, LedgerQuery, NewDemand,
    PlanRevision, Redelivery, Rollout, Rotation,
};
pub use reports::{
    ExportFormat, ExportQuery, LabelFilter, Profile, ReportFormat, ReportQuery, Selection,
};
pub use roster::{
    DateOrder, DecimalMark, MAX_ROSTER_BYTES, RosterColumn, RosterFact, RosterHistory,
    RosterImported, RosterNote, RosterQuery,
};
pub use suppression::{Suppressed, Suppression};
pub use tokens::{IssuedToken, Lifetime, NewToken, Role, TokenSummary};

use crate::plan::Problem;
pub use crate::plan::demand::Demand;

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
    /// `POST` a [`NewToken`](super::NewToken), or `GET` all. `DELETE` `/ID` to revoke one.
    pub const TOKENS: &str = "/v1/tokens";
    /// `POST` a plan file with a [`Rollout`](super::Rollout), or `GET` all revisions.
    pub const PLANS: &str = "/v1/plans";
    /// `GET` the agents. `GET` `/NAME` to export one, `DELETE` that to erase it, and `DELETE`
    /// `/NAME/credential` to revoke it.
    pub const AGENTS: &str = "/v1/agents";
    /// `POST` a [`LabelChange`](super::LabelChange).
    pub const LABELS: &str = "/v1/labels";
    /// `GET` the ledger, one record a line.
    pub const LEDGER: &str = "/v1/ledger";
    /// `POST` a [`Suppression`](super::Suppression), or `GET` all. `DELETE` `/NAME` to lift one.
    pub const SUPPRESSIONS: &str = "/v1/suppressions";
    /// `POST` a [`NewDemand`](super::NewDemand).
    pub const DEMANDS: &str = "/v1/demands";
    /// `POST` a [`Rotation`](super::Rotation), or `GET` the state of the peers' keys.
    pub const KEY_ROTATIONS: &str = "/v1/key-rotations";
    /// `POST` nothing, for a [`Redelivery`](super::Redelivery).
    pub const REDELIVERIES: &str = "/v1/redeliveries";
    /// `GET` the [`ClockStatus`](super::ClockStatus).
    pub const CLOCK: &str = "/v1/clock";
    /// `POST` a [`ClockConfirmation`](super::ClockConfirmation).
    pub const CLOCK_CONFIRMATIONS: &str = "/v1/clock/confirmations";
    /// `POST` a [`ClockRecovery`](super::ClockRecovery).
    pub const CLOCK_RECOVERIES: &str = "/v1/clock/recoveries";
    /// `GET` what operators have done.
    pub const AUDIT: &str = "/v1/audit";
    /// `POST` a CSV file with a [`RosterQuery`](super::RosterQuery), or `GET` every history.
    pub const ROSTER: &str = "/v1/roster";
    /// `GET` a report, with a [`Selection`](super::Selection) and a [`ReportQuery`](super::ReportQuery).
    pub const REPORT: &str = "/v1/report";
    /// `GET` an export, with a [`Selection`](super::Selection) and an [`ExportQuery`](super::ExportQuery).
    pub const EXPORT: &str = "/v1/export";
    /// `GET` the description of all these.
    pub const OPENAPI: &str = "/v1/openapi.json";
}

/// The name in every certificate that a controller's own authority issues. No public authority
/// can issue it, and it lets a controller be reached at any address.
pub const CONTROLLER_NAME: &str = "controller.linegauge.invalid";

/// The most records in one batch.
pub const MAX_BATCH_RECORDS: usize = 1000;

/// The largest body of a batch, as sent and once decompressed.
pub const MAX_BODY_BYTES: usize = 8 * 1024 * 1024;

/// The header in which every answer gives the controller's time, in RFC 3339.
pub const TIME_HEADER: &str = "linegauge-time";

/// A header that answers have for as long as the controller doubts that time.
pub const TIME_DOUBTED_HEADER: &str = "linegauge-time-doubted";

/// The body of every error response.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Refusal {
    /// The cause and the remedy.
    pub error: String,
    /// For a plan or a roster, what is wrong on which line or row.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
}
