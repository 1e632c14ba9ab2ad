//! Taking in the records that agents send.

mod batch;
mod group_commit;

use std::sync::Arc;

use anyhow::Result;
use linegauge_schemas::api::Receipt;

pub(crate) use batch::CheckedBatch;

use crate::metrics::Metrics;
use crate::storage::{Agent, Stores};
use group_commit::GroupCommit;

pub(crate) struct Collector {
    stores: Stores,
    metrics: Arc<Metrics>,
    commits: Arc<GroupCommit>,
}

impl Collector {
    pub(crate) fn new(stores: Stores, metrics: Arc<Metrics>) -> Self {
        Self { commits: GroupCommit::new(&stores), stores, metrics }
    }

    /// Returns once the acceptable records are stored. The first record of a slot stands.
    pub(crate) async fn collect(&self, sender: &Agent, batch: CheckedBatch) -> Result<Receipt> {
        let CheckedBatch { accepted, current, rejected, .. } = batch;
        let agent = &sender.identity.name;
        if let Some(first) = rejected.first() {
            let count = rejected.len();
            tracing::warn!(%agent, count, first_error = first.error, "rejected records");
        }
        let are_new = self.commits.add(accepted).await?;
        let added: Vec<_> = current
            .into_iter()
            .zip(&are_new)
            .filter_map(|(record, is_new)| is_new.then_some(record))
            .collect();
        let receipt =
            Receipt { stored: added.len(), duplicates: are_new.len() - added.len(), rejected };
        tracing::debug!(%agent, stored = receipt.stored, duplicates = receipt.duplicates, "took a batch");
        let current = added.into_iter().flatten().map(|record| *record).collect();
        self.metrics.observe(sender.labels(), current, &receipt);

        // The agent may have been erased while its batch was on the way.
        if self.stores.registry.agent(agent.clone()).await?.is_none() {
            self.metrics.forget(agent);
            self.stores.records.erase(agent).await?;
        }
        Ok(receipt)
    }
}
