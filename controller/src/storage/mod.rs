//! The two storage interfaces. The registry is small and needs transactions; the records are
//! many and only ever added to. They may live in different engines, so nothing joins them.

pub(crate) mod sqlite;

use std::ops::Range;

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::{LabelChange, NewToken, PlanRevision};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::methods::Method;
use linegauge_schemas::plan::Labels;
use linegauge_schemas::record::{Outcome, Reason, Record};

/// An agent that has joined.
#[derive(Debug, Clone)]
pub(crate) struct Agent {
    pub(crate) identity: Identity,
    /// Its labels from each time on, beginning when it joined. Never empty.
    pub(crate) label_history: Vec<(Timestamp, Labels)>,
    pub(crate) last_seen: Timestamp,
}

impl Agent {
    pub(crate) fn joined(&self) -> Timestamp {
        self.label_history[0].0
    }

    pub(crate) fn labels(&self) -> &Labels {
        &self.label_history[self.label_history.len() - 1].1
    }
}

/// Agents, plans, tokens and settings. Secrets are given as their digests.
#[async_trait]
pub(crate) trait Registry: Send + Sync {
    async fn setting(&self, name: &'static str) -> Result<Option<String>>;

    /// Stores a setting. One that exists is kept unless `replace` is set.
    async fn put_setting(&self, name: &'static str, value: String, replace: bool) -> Result<()>;

    async fn add_token(&self, digest: String, grants: NewToken, now: Timestamp) -> Result<()>;

    async fn token(&self, digest: String) -> Result<Option<NewToken>>;

    /// Adds an agent, unless its name or its credential is taken.
    async fn add_agent(
        &self,
        identity: Identity,
        credential_digest: String,
        labels: Labels,
        now: Timestamp,
    ) -> Result<()>;

    async fn agent_with_credential(&self, digest: String) -> Result<Option<Agent>>;

    async fn agent(&self, name: Name) -> Result<Option<Agent>>;

    /// Up to `limit` agents whose names follow `after`, in order.
    async fn agents(&self, after: Option<Name>, limit: u32) -> Result<Vec<Agent>>;

    /// Returns the agent as it then is, or `None` if there is no such agent.
    async fn change_labels(&self, change: LabelChange, now: Timestamp) -> Result<Option<Agent>>;

    async fn mark_seen(&self, name: Name, now: Timestamp) -> Result<()>;

    async fn count_seen_since(&self, since: Timestamp) -> Result<u64>;

    /// Makes `yaml` a plan's newest revision, unless it is already. Returns the revision's
    /// number and whether it is new. Each revision is dated after the one before.
    async fn add_revision(&self, plan: Name, yaml: String, now: Timestamp) -> Result<(u32, bool)>;

    /// The revisions of all plans in the order applied, but for the first `skip`.
    async fn revisions(&self, skip: usize) -> Result<Vec<PlanRevision>>;
}

/// How many records there are of one kind.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Tally {
    pub(crate) outcome: Outcome,
    pub(crate) reason: Option<Reason>,
    pub(crate) method: Method,
    pub(crate) count: u64,
}

/// The records that agents have sent.
#[async_trait]
pub(crate) trait RecordStore: Send + Sync {
    /// Stores the records whose ids are new, durably and all or none, and returns those.
    async fn add(&self, records: Vec<Record>) -> Result<Vec<Record>>;

    /// An agent's records whose nominal times are in `slots`.
    async fn records(&self, agent: Name, slots: Range<Timestamp>) -> Result<Vec<Record>>;

    /// The ids of the same.
    async fn ids(&self, agent: Name, slots: Range<Timestamp>) -> Result<Vec<String>>;

    /// The earliest nominal time of an agent's records that is not before `from`.
    async fn first_slot(&self, agent: Name, from: Timestamp) -> Result<Option<Timestamp>>;

    async fn tallies(&self) -> Result<Vec<Tally>>;
}
