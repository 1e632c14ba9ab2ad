//! Taking in the records that agents send.

mod batch;
mod event_quota;
mod group_commit;

use std::sync::Arc;

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::api::{Receipt, Rejection};
use linegauge_schemas::record::Record;

pub(crate) use batch::CheckedBatch;

use crate::metrics::Metrics;
use crate::storage::{Agent, NOT_OWED_BYTES, NOT_OWED_RECORDS, Stores};
use event_quota::EventQuota;
use group_commit::GroupCommit;

pub(crate) struct Collector {
    stores: Stores,
    metrics: Arc<Metrics>,
    commits: Arc<GroupCommit>,
    pub(crate) event_quota: Arc<EventQuota>,
}

impl Collector {
    pub(crate) fn new(stores: Stores, metrics: Arc<Metrics>) -> Self {
        Self { commits: GroupCommit::new(&stores), stores, metrics, event_quota: Arc::default() }
    }

    /// Returns once the acceptable records are stored. The first record of a slot stands.
    pub(crate) async fn collect(&self, sender: &Agent, batch: CheckedBatch) -> Result<Receipt> {
        let CheckedBatch { accepted, arrivals, not_owed, mut rejected, .. } = batch;
        let agent = &sender.identity.name;
        let not_owed = self.keep_apart(agent, not_owed, &mut rejected).await?;
        if let Some(first) = rejected.first() {
            let count = rejected.len();
            tracing::warn!(%agent, count, first_error = first.error, "rejected records");
        }
        let are_new = self.commits.add(accepted).await?;
        let added: Vec<_> = arrivals
            .into_iter()
            .zip(&are_new)
            .filter_map(|(record, is_new)| is_new.then_some(record))
            .collect();
        let receipt = Receipt {
            stored: added.len(),
            duplicates: are_new.len() - added.len(),
            not_owed,
            rejected,
        };
        tracing::debug!(%agent, stored = receipt.stored, duplicates = receipt.duplicates, "took a batch");
        self.metrics.observe(sender.labels(), added, &receipt);

        // The agent may have been erased while its batch was on the way.
        if self.stores.registry.agent(agent.clone()).await?.is_none() {
            self.metrics.forget(agent);
            self.stores.records.erase(agent).await?;
        }
        Ok(receipt)
    }

    /// Returns how many of the records are kept, and rejects those beyond the agent's quota.
    async fn keep_apart(
        &self,
        agent: &Name,
        not_owed: Vec<(usize, Record)>,
        rejected: &mut Vec<Rejection>,
    ) -> Result<usize> {
        let Some((_, first)) = not_owed.first() else { return Ok(0) };
        tracing::warn!(%agent, count = not_owed.len(), first_reason = first.not_owed, "records were not owed");
        let (indices, records): (Vec<_>, _) = not_owed.into_iter().unzip();
        let are_kept = self.stores.registry.keep_not_owed(agent, records).await?;
        let error = format!(
            "no plan asked for it, and the controller keeps {NOT_OWED_RECORDS} such records or {} MB of an agent at most",
            NOT_OWED_BYTES / 1_000_000
        );
        let over_quota = indices.into_iter().zip(&are_kept).filter(|(_, is_kept)| !**is_kept);
        rejected.extend(over_quota.map(|(index, _)| Rejection {
            index,
            error: error.clone(),
            retry: false,
        }));
        rejected.sort_by_key(|rejection| rejection.index);
        Ok(are_kept.into_iter().filter(|is_kept| *is_kept).count())
    }
}
