//! Erasing an agent and its records.
//!
//! The two stores share no transaction. So the agent leaves the registry with the audit entry and
//! a note of the erasure, after which nothing can read its records. The note stays until they are
//! gone, and a background job finishes any erasure that was cut off.

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;

use crate::fleet::require_agent;
use crate::metrics::Metrics;
use crate::storage::{Actor, Agent, Operation, Stores};

#[derive(Clone)]
pub(crate) struct Eraser {
    stores: Stores,
    metrics: Arc<Metrics>,
}

impl Eraser {
    pub(crate) fn new(stores: Stores, metrics: Arc<Metrics>) -> Self {
        Self { stores, metrics }
    }

    /// Returns the agent as it last was, once its records are gone. It has a task of its own, so
    /// that it goes on if the caller hangs up.
    pub(crate) async fn erase(&self, actor: &Actor, name: Name, now: Timestamp) -> Result<Agent> {
        let eraser = self.clone();
        let actor = actor.clone();
        tokio::spawn(async move { eraser.begin_and_finish(&actor, name, now).await }).await?
    }

    async fn begin_and_finish(&self, actor: &Actor, name: Name, now: Timestamp) -> Result<Agent> {
        let registry = &self.stores.registry;
        // Where no controller runs, asking again is how an erasure that failed gets finished.
        if registry.unfinished_erasures().await?.contains(&name) {
            self.finish(&name).await?;
        }
        let begin = move |operation: &Operation<'_>| {
            operation.revoke_agent(&name)?;
            let agent = require_agent(operation, &name)?;
            operation.begin_erasure(&name)?;
            operation.audit(None, "erased an agent")?;
            Ok(agent)
        };
        let agent = registry.operate(actor, now, begin).await?;
        self.finish(&agent.identity.name).await?;
        Ok(agent)
    }

    pub(super) async fn finish_all(&self) -> Result<()> {
        for agent in self.stores.registry.unfinished_erasures().await? {
            self.finish(&agent).await?;
        }
        Ok(())
    }

    async fn finish(&self, agent: &Name) -> Result<()> {
        self.metrics.forget(agent);
        self.stores.records.erase(agent).await?;
        self.stores.registry.end_erasure(agent).await
    }
}
