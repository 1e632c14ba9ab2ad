//! The controller's parts, put together on its two stores. All persistent state is in the stores.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::clock::{Clock, WallClock};
use crate::fleet::Fleet;
use crate::ingest::Collector;
use crate::ledger::Ledgers;
use crate::maintenance::{Eraser, Jobs, Leader};
use crate::metrics::{MetricLimits, Metrics};
use crate::plans::Plans;
use crate::storage::{Storage, Stores};

pub(crate) struct Controller {
    pub(crate) stores: Stores,
    pub(crate) clock: Arc<Clock>,
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) plans: Arc<Plans>,
    pub(crate) ledgers: Ledgers,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) collector: Collector,
    pub(crate) eraser: Eraser,
    pub(crate) leader: Arc<Leader>,
}

impl Controller {
    pub(crate) async fn open(
        storage: &Storage,
        limits: MetricLimits,
        wall: WallClock,
    ) -> Result<Arc<Self>> {
        let stores = storage.open().await?;
        let plans = Arc::new(Plans::new(stores.registry.clone()));
        let metrics = Arc::new(Metrics::new(limits)?);
        let clock = Arc::new(Clock::open(stores.registry.clone(), wall).await?);
        let is_alone = !matches!(storage, Storage::Cluster { .. });
        Ok(Arc::new(Self {
            fleet: Fleet::new(stores.registry.clone()).into(),
            ledgers: Ledgers::new(stores.clone(), plans.clone()),
            collector: Collector::new(stores.clone(), metrics.clone()),
            eraser: Eraser::new(stores.clone(), plans.clone(), metrics.clone()),
            leader: Leader::new(stores.registry.clone(), clock.clone(), is_alone).into(),
            clock,
            stores,
            plans,
            metrics,
        }))
    }

    pub(crate) fn jobs(&self, peers_fetch_every: Duration, retention: Option<Duration>) -> Jobs {
        Jobs {
            stores: self.stores.clone(),
            clock: self.clock.clone(),
            fleet: self.fleet.clone(),
            ledgers: self.ledgers.clone(),
            groups: self.metrics.groups.clone(),
            eraser: self.eraser.clone(),
            leader: self.leader.clone(),
            peers_fetch_every,
            retention,
        }
    }
}
