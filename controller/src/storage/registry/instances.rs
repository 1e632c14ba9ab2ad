//! The gateways that have called with each agent's credential.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use serde::{Deserialize, Serialize};

use super::audit::Operation;
use super::{Registry, values};

/// Who has called with one credential. `fleet/clones/` has the rules.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Instances {
    /// The last few hosts that have been the incumbent, oldest first. The last one still is.
    pub(crate) hosts: Vec<u64>,
    pub(crate) newcomers: Vec<Newcomer>,
    /// The first pull by another host since the incumbent's latest.
    pub(crate) waiting_since: Option<Timestamp>,
    /// When a copy was last refused, while that is recent. It has a column of its own.
    #[serde(skip)]
    pub(crate) cloned: Option<Timestamp>,
}

/// A run that is not yet known to be either the incumbent's successor or a copy.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Newcomer {
    pub(crate) run: u64,
    /// How often the incumbent has pulled since this run first did.
    pub(crate) incumbent_pulls: u8,
}

impl Operation<'_> {
    pub(crate) fn put_instances(&self, agent: &Name, instances: &Instances) -> Result<()> {
        let update = "UPDATE agents SET instances = ?2, cloned = ?3 WHERE name = ?1";
        let row = values![agent, serde_json::to_string(instances)?, instances.cloned];
        self.sql.execute(update, &row).map(drop)
    }
}

impl Registry {
    pub(crate) async fn count_cloned(&self) -> Result<i64> {
        let count = "SELECT count(*) FROM agents WHERE cloned IS NOT NULL AND revoked IS NULL";
        Ok(self.0.list(count, [], |row| row.number(0)).await?[0])
    }
}
