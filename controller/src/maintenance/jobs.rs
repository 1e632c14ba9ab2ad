//! What the controller does without being asked. In a cluster, the leader does it for all. Each
//! job is safe to do twice, should the lease pass on in the middle of it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use jiff::Timestamp;
use tokio::time::{sleep, timeout};

use super::erasure::Eraser;
use super::leader::Leader;
use super::retention::Retention;
use crate::fleet::{Fleet, Groups};
use crate::ledger::Ledgers;
use crate::storage::Stores;

const SAVE_CALLS_EVERY: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_mins(1);

pub(crate) struct Jobs {
    pub(crate) stores: Stores,
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) ledgers: Ledgers,
    pub(crate) groups: Arc<Groups>,
    pub(crate) eraser: Eraser,
    pub(crate) leader: Arc<Leader>,
    pub(crate) peers_fetch_every: Duration,
}

impl Jobs {
    /// Runs for ever. The jobs that can take long go on beside the rest.
    pub(crate) async fn run(&self, retention: Retention) {
        tokio::join!(
            self.keep_saving_calls(),
            self.run_each_minute(retention),
            self.run_slow_jobs()
        );
    }

    /// Leaves nothing unwritten, and lets another controller lead at once.
    pub(crate) async fn hand_over(&self) {
        self.save_calls().await;
        self.leader.resign().await;
    }

    async fn keep_saving_calls(&self) {
        loop {
            sleep(SAVE_CALLS_EVERY).await;
            self.save_calls().await;
        }
    }

    async fn save_calls(&self) {
        log_failure("note agents' calls", self.fleet.save_calls(Timestamp::now()).await);
    }

    /// At once, on becoming the leader, and whenever the clock shows a new minute.
    async fn run_each_minute(&self, mut retention: Retention) {
        let mut next_coverage = Instant::now();
        loop {
            let now = Timestamp::now();
            // A standby watches its clock too, since a jump would give it the lease.
            retention.check_clock(now);
            if self.leader.is_this_one() {
                log_failure("follow the roster", self.fleet.follow_roster(now).await);
                let rotated = self.fleet.advance_rotation(self.peers_fetch_every, now).await;
                log_failure("rotate the peers' key", rotated);
                log_failure("remove old records", retention.enforce(&self.stores, now).await);
                let counted = self.count_coverage(&mut next_coverage, now).await;
                log_failure("count the last day's slots", counted);
            }
            let into_minute = Timestamp::now().as_millisecond().rem_euclid(60_000).unsigned_abs();
            let rest = MINUTE - Duration::from_millis(into_minute);
            timeout(rest, self.leader.elected.notified()).await.ok();
        }
    }

    async fn run_slow_jobs(&self) {
        loop {
            if self.leader.is_this_one() {
                log_failure("finish an erasure", self.eraser.finish_all().await);
                log_failure("remake old briefs", self.stores.records.remake_briefs().await);
            }
            sleep(MINUTE).await;
        }
    }

    /// In a large fleet it is counted less often, so that it takes no more than a tenth of the time.
    async fn count_coverage(&self, next: &mut Instant, now: Timestamp) -> Result<()> {
        let began = Instant::now();
        if began >= *next {
            self.ledgers.count_coverage(self.groups.clone(), now).await?;
            *next = began + 10 * began.elapsed();
        }
        Ok(())
    }
}

fn log_failure(job: &str, result: Result<()>) {
    if let Err(error) = result {
        tracing::error!(error = %format_args!("{error:#}"), "cannot {job}");
    }
}
