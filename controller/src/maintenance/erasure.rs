//! Erasing an agent and its records.
//!
//! The two stores share no transaction. So the agent leaves the registry with the audit entry and
//! a note of the erasure, after which nothing can read its records. The note stays until they are
//! gone, and a background job finishes any erasure that was cut off.

use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::api::AgentSummary;

use crate::fleet::require_agent;
use crate::metrics::Metrics;
use crate::plans::Plans;
use crate::storage::{Actor, Operation, Stores};

#[derive(Clone)]
pub(crate) struct Eraser {
    stores: Stores,
    plans: Arc<Plans>,
    metrics: Arc<Metrics>,
}

impl Eraser {
    pub(crate) fn new(stores: Stores, plans: Arc<Plans>, metrics: Arc<Metrics>) -> Self {
        Self { stores, plans, metrics }
    }

    /// Returns the agent as it last was, once its records are gone. It has a task of its own, so
    /// that it goes on if the caller hangs up.
    pub(crate) async fn erase(
        &self,
        actor: &Actor,
        name: Name,
        now: Timestamp,
    ) -> Result<AgentSummary> {
        let eraser = self.clone();
        let actor = actor.clone();
        tokio::spawn(async move { eraser.begin_and_finish(&actor, name, now).await }).await?
    }

    async fn begin_and_finish(
        &self,
        actor: &Actor,
        name: Name,
        now: Timestamp,
    ) -> Result<AgentSummary> {
        let registry = &self.stores.registry;
        // Where no controller runs, asking again is how an erasure that failed gets finished.
        let unfinished = registry.unfinished_erasure(&name).await?;
        let catalogue = self.plans.catalogue().await?;
        let begin = move |operation: &Operation<'_>| {
            operation.revoke_agent(&name)?;
            let summary = catalogue.summarise(&require_agent(operation, &name)?);
            operation.begin_erasure(&summary)?;
            operation.audit(None, "erased an agent")?;
            Ok(summary)
        };
        let summary = match unfinished {
            Some(summary) => summary,
            None => registry.operate(actor, now, begin).await?,
        };
        self.finish(&summary.agent).await?;
        Ok(summary)
    }

    pub(super) async fn finish_all(&self) -> Result<()> {
        let registry = &self.stores.registry;
        for agent in registry.unfinished_erasures().await? {
            // Its own request may have finished it meanwhile, and a new gateway taken the name.
            if registry.unfinished_erasure(&agent).await?.is_some() {
                self.finish(&agent).await?;
            }
        }
        Ok(())
    }

    async fn finish(&self, agent: &Name) -> Result<()> {
        self.metrics.forget(agent);
        self.stores.records.erase(agent).await?;
        self.stores.registry.end_erasure(agent).await
    }
}
