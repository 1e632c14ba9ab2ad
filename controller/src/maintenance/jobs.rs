//! What the controller does without being asked. In a cluster, the leader does it for all. Each
//! job is safe to do twice, should the lease pass on in the middle of it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use tokio::time::{Instant, sleep, timeout};

use super::clock_repair::{clock_status, redate_future};
use super::erasure::Eraser;
use super::leader::Leader;
use super::retention;
use crate::clock::{Clock, Reading};
use crate::fleet::{Fleet, Groups};
use crate::ledger::Ledgers;
use crate::storage::Stores;

const SAVE_CALLS_EVERY: Duration = Duration::from_secs(1);
const CHECK_CLOCK_EVERY: Duration = Duration::from_secs(5);
const MINUTE: Duration = Duration::from_mins(1);

pub(crate) struct Jobs {
    pub(crate) stores: Stores,
    pub(crate) clock: Arc<Clock>,
    pub(crate) fleet: Arc<Fleet>,
    pub(crate) ledgers: Ledgers,
    pub(crate) groups: Arc<Groups>,
    pub(crate) eraser: Eraser,
    pub(crate) leader: Arc<Leader>,
    pub(crate) peers_fetch_every: Duration,
    /// `None` keeps records for ever.
    pub(crate) retention: Option<Duration>,
}

impl Jobs {
    /// Does each job that changes what is stored, for a simulation that has no time for the waits.
    pub(crate) async fn run_once(&self) {
        self.save_calls().await;
        self.check_clock().await;
        self.follow_clock(self.clock.read()).await;
        log_failure("finish an erasure", self.eraser.finish_all().await);
    }

    /// Runs for ever. The jobs that can take long go on beside the rest.
    pub(crate) async fn run(&self) {
        tokio::join!(
            self.keep_saving_calls(),
            self.keep_checking_clock(),
            self.run_each_minute(),
            self.run_slow_jobs()
        );
    }

    /// Leaves nothing unwritten, and lets another controller lead at once.
    pub(crate) async fn hand_over(&self) {
        self.save_calls().await;
        self.check_clock().await;
        self.leader.resign().await;
    }

    async fn keep_checking_clock(&self) {
        loop {
            self.check_clock().await;
            sleep(CHECK_CLOCK_EVERY).await;
        }
    }

    /// The leader stores the trusted time, and the others follow it.
    async fn check_clock(&self) {
        let checked = if self.leader.is_this_one() {
            self.clock.save().await
        } else {
            self.clock.refresh().await.map(drop)
        };
        // The probes report a store that is away.
        if let Err(error) = checked {
            tracing::debug!(error = %format_args!("{error:#}"), "cannot keep the trusted time");
        }
    }

    async fn keep_saving_calls(&self) {
        loop {
            sleep(SAVE_CALLS_EVERY).await;
            self.save_calls().await;
        }
    }

    async fn save_calls(&self) {
        log_failure("note agents' calls", self.fleet.save_calls(self.clock.now()).await);
    }

    /// At once, on becoming the leader, and whenever the clock shows a new minute.
    async fn run_each_minute(&self) {
        let mut next_coverage = Instant::now();
        loop {
            log_failure("check the clock", self.warn_of_clock().await);
            if self.leader.is_this_one() {
                let clock = self.clock.read();
                self.follow_clock(clock).await;
                let counted = self.count_coverage(&mut next_coverage, clock.now).await;
                log_failure("count the last day's slots", counted);
            }
            let into_minute = self.clock.now().as_millisecond().rem_euclid(60_000).unsigned_abs();
            let rest = MINUTE - Duration::from_millis(into_minute);
            timeout(rest, self.leader.elected.notified()).await.ok();
        }
    }

    async fn warn_of_clock(&self) -> Result<()> {
        let status = clock_status(&self.stores.registry, &self.clock).await?;
        if !status.trusted {
            tracing::error!(
                clock = %status.now,
                trusted_time = %status.trusted_time,
                "the clock is doubted; correct it or, if it is right, run `linegauge clock confirm`"
            );
        } else if status.needs_recovery {
            tracing::error!(
                "a wrong clock has made every record too old; run `linegauge clock recover`"
            );
        }
        Ok(())
    }

    /// Makes the changes whose time has come. None goes by a clock that is doubted.
    async fn follow_clock(&self, clock: Reading) {
        if clock.is_trusted() {
            log_failure("re-date changes", redate_future(&self.stores.registry, clock.now).await);
            log_failure("follow the roster", self.fleet.follow_roster(clock.now).await);
        }
        let rotated = self.fleet.advance_rotation(self.peers_fetch_every, clock.earliest()).await;
        log_failure("rotate the peers' key", rotated);
        if let Some(length) = self.retention {
            log_failure(
                "remove old records",
                retention::enforce(&self.stores, length, clock).await,
            );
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
