//! Which controller of a cluster runs the background jobs, and reports the fleet in its metrics.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use linegauge_schemas::Secret;
use tokio::sync::Notify;

use crate::clock::Clock;
use crate::storage::Registry;

const RENEW_EVERY: Duration = Duration::from_secs(3);
const LEASE: Duration = Duration::from_secs(15);

pub(crate) struct Leader {
    registry: Registry,
    clock: Arc<Clock>,
    /// What this controller is called in the lease.
    name: String,
    is_leader: AtomicBool,
    /// This controller has just become the leader.
    pub(super) elected: Notify,
}

impl Leader {
    /// A controller that has its stores to itself leads from the start.
    pub(crate) fn new(registry: Registry, clock: Arc<Clock>, is_alone: bool) -> Self {
        let name = Secret::generate().digest();
        Self { registry, clock, name, is_leader: is_alone.into(), elected: Notify::new() }
    }

    pub(crate) fn is_this_one(&self) -> bool {
        self.is_leader.load(Ordering::Relaxed)
    }

    /// Takes the lease whenever it is free, and keeps it.
    pub(crate) async fn keep_lease(&self) {
        loop {
            let now = self.now();
            let take = self.registry.take_lease(self.name.clone(), now, now + LEASE);
            let taken = tokio::time::timeout(LEASE - RENEW_EVERY, take).await;
            let has_lease = matches!(taken, Ok(Ok(true)));
            if !self.is_leader.swap(has_lease, Ordering::Relaxed) && has_lease {
                tracing::info!("this controller is now the cluster's leader");
                self.elected.notify_one();
            }
            tokio::time::sleep(RENEW_EVERY).await;
        }
    }

    /// Lets another controller have the lease at once.
    pub(crate) async fn resign(&self) {
        if self.is_leader.swap(false, Ordering::Relaxed) {
            let now = self.now();
            self.registry.take_lease(self.name.clone(), now, now).await.ok();
        }
    }

    /// The controllers share the trusted time, so one whose clock jumps does not gain the lease.
    fn now(&self) -> Timestamp {
        let clock = self.clock.read();
        if clock.is_trusted() { clock.now } else { clock.trusted }
    }
}
