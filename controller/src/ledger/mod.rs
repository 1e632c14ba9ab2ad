//! The ledger: the records that have arrived, and an `unreported` one for each slot without.
//! Listings, coverage, reports and exports are all read from it.

mod coverage;
mod exports;
mod line;
mod paces;
mod pages;
mod reports;
mod scan;
mod selection;
mod slot_cache;
mod standing;
mod stretches;
mod timeline;

use std::sync::Arc;

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_schemas::Name;
use tokio::sync::Semaphore;

pub(crate) use coverage::Coverage;
pub(crate) use exports::ChunkSender;
pub(crate) use line::{Ledger, Snapshot};
pub(crate) use pages::View;
pub(crate) use scan::Digest;

use crate::plans::Plans;
use crate::refusal::Refusal;
use crate::storage::Stores;
use crate::threads::cores;

/// Every line's ledger.
#[derive(Clone)]
pub(crate) struct Ledgers {
    stores: Stores,
    plans: Arc<Plans>,
    /// Turns at work that blocks a thread, shared by all scans.
    cores: Arc<Semaphore>,
}

impl Ledgers {
    pub(crate) fn new(stores: Stores, plans: Arc<Plans>) -> Self {
        Self { stores, plans, cores: Semaphore::new(cores()).into() }
    }

    /// The ledgers as they stand at one time.
    pub(crate) async fn at(&self, now: Timestamp) -> Result<Snapshot> {
        let cache = self.plans.cached().await?;
        Ok(Snapshot {
            stores: self.stores.clone(),
            paces: Arc::default(),
            plans: cache.catalogue.clone(),
            kept_since: cache.kept_since,
            now,
        })
    }

    async fn require_plan(&self, plan: Option<&Name>) -> Result<()> {
        let catalogue = self.plans.catalogue().await?;
        if let Some(name) = plan.filter(|name| catalogue.newest(name).is_none()) {
            bail!(Refusal::NotFound(format!(
                "no plan is named {name:?}; `linegauge plan list` shows them"
            )));
        }
        Ok(())
    }
}
