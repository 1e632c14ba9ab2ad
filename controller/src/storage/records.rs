//! What is asked of a store of records.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::Result;
use async_trait::async_trait;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::methods::Method;
use linegauge_schemas::record::{Outcome, Reason, Record};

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

    /// The outcomes of the same, by id.
    async fn outcomes(
        &self,
        agent: Name,
        slots: Range<Timestamp>,
    ) -> Result<HashMap<String, Outcome>>;

    /// The earliest nominal time of an agent's records that is not before `from`.
    async fn first_slot(&self, agent: Name, from: Timestamp) -> Result<Option<Timestamp>>;

    /// Removes an agent's records whose nominal times are before `before`.
    async fn remove(&self, agent: Name, before: Timestamp) -> Result<()>;

    /// Leaves no trace of what was removed in the store's files.
    async fn purge(&self) -> Result<()>;

    /// Counts of all that was ever added, which name no agent and outlast removals.
    async fn tallies(&self) -> Result<Vec<Tally>>;
}
