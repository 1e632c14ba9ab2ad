//! What the controller does without being asked. In a cluster, the one that holds the lease does
//! the chores for all. Each is safe to do twice, should a lease pass on in the middle of it.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use jiff::{RoundMode, Timestamp, TimestampRound, Unit};
use tokio::sync::Mutex;
use tokio_cron_scheduler::{Job, JobScheduler};

use crate::leaps::Leaps;
use crate::storage::setting;
use crate::{Controller, lock};

/// Seconds, minutes, hours, day, month, weekday.
const EVERY_MINUTE: &str = "0 * * * * *";

const NOTE_CALLS_EVERY: Duration = Duration::from_secs(1);
const RENEW_EVERY: Duration = Duration::from_secs(3);
const LEASE: Duration = Duration::from_secs(15);

pub(crate) struct Housekeeper {
    /// What it is called in the lease.
    pub(crate) name: String,
    pub(crate) controller: Arc<Controller>,
    pub(crate) retention: Option<Duration>,
    pub(crate) leaps: std::sync::Mutex<Leaps>,
    pub(crate) peers_fetch_every: Duration,
    /// It is locked while the rounds are under way.
    pub(crate) next_census: Mutex<Timestamp>,
}

impl Housekeeper {
    pub(crate) async fn schedule(self: Arc<Self>) -> Result<JobScheduler> {
        let scheduler = JobScheduler::new().await?;
        scheduler
            .add(Job::new_async(EVERY_MINUTE, move |_, _| Box::pin(self.clone().do_rounds()))?)
            .await?;
        scheduler.start().await?;
        Ok(scheduler)
    }

    /// Notes agents' calls in the registry, many in each write.
    pub(crate) async fn keep_noting_calls(self: Arc<Self>) {
        loop {
            tokio::time::sleep(NOTE_CALLS_EVERY).await;
            self.note_calls().await;
        }
    }

    async fn note_calls(&self) {
        let callers = std::mem::take(&mut *lock(&self.controller.callers));
        if !callers.is_empty()
            && let Err(error) = self.controller.registry.mark_seen(&callers, Timestamp::now()).await
        {
            tracing::error!("cannot note {} calls: {error:#}", callers.len());
        }
    }

    /// Takes the lease whenever it is free, and keeps it.
    pub(crate) async fn keep_lease(self: Arc<Self>) {
        let (Controller { registry, is_keeper, .. }, mut rounds) =
            (&*self.controller, tokio::task::JoinSet::new());
        loop {
            let now = Timestamp::now();
            let taken = tokio::time::timeout(
                LEASE - RENEW_EVERY,
                registry.take_lease(self.name.clone(), now, now + LEASE),
            )
            .await;
            let has_lease = matches!(taken, Ok(Ok(true)));
            if !is_keeper.swap(has_lease, Ordering::Relaxed) && has_lease {
                tracing::info!("this controller now does the cluster's housekeeping");
                while rounds.try_join_next().is_some() {}
                rounds.spawn(self.clone().do_rounds());
            }
            tokio::time::sleep(RENEW_EVERY).await;
        }
    }

    /// Leaves nothing unwritten, and lets another controller have the lease at once.
    pub(crate) async fn hand_over(&self) {
        self.note_calls().await;
        if self.controller.is_keeper.swap(false, Ordering::Relaxed) {
            let now = Timestamp::now();
            self.controller.registry.take_lease(self.name.clone(), now, now).await.ok();
        }
    }

    /// Does each chore, unless the last rounds are still under way.
    pub(crate) async fn do_rounds(self: Arc<Self>) {
        // A standby watches its clock too, since a leap would give it the lease.
        lock(&self.leaps).believes(Timestamp::now(), Instant::now());
        let Some(mut next_census) = self
            .next_census
            .try_lock()
            .ok()
            .filter(|_| self.controller.is_keeper.load(Ordering::Relaxed))
        else {
            return;
        };
        let (controller, now) = (&self.controller, Timestamp::now());
        let chores = [
            ("follow the roster", controller.follow_roster(now).await),
            (
                "rotate the peers' key",
                controller.advance_rotation(self.peers_fetch_every, now).await,
            ),
            ("remove old records", self.remove_old_records(now).await),
            ("count the last day's slots", self.take_census(&mut next_census, now).await),
        ];
        for (chore, done) in chores {
            done.unwrap_or_else(|error| tracing::error!("cannot {chore}: {error:#}"));
        }
    }

    /// In a large fleet it is taken less often, so that it has no more than a tenth of the time.
    async fn take_census(&self, next: &mut Timestamp, now: Timestamp) -> Result<()> {
        if now >= *next {
            let began = Instant::now();
            self.controller.take_census(now).await?;
            *next = now + 10 * began.elapsed();
        }
        Ok(())
    }

    /// Moves on by whole hours. The ledger is told first, so it never calls a removed slot
    /// `unreported`.
    async fn remove_old_records(&self, now: Timestamp) -> Result<()> {
        let Some(retention) = self.retention else { return Ok(()) };
        ensure!(
            lock(&self.leaps).believes(now, Instant::now()),
            "the clock has leapt ahead; if it is right, wait a day or restart the controller"
        );
        let Controller { registry, records, .. } = &*self.controller;
        let hours = TimestampRound::new().smallest(Unit::Hour).mode(RoundMode::Floor);
        let horizon =
            (now - retention).round(hours)?.max(self.controller.standing().await?.kept_since);
        if registry.time_setting(setting::REMOVED_BEFORE).await? == Some(horizon) {
            return Ok(());
        }
        registry.put_setting(setting::KEPT_SINCE, horizon.to_string()).await?;
        records.expire(horizon).await?;
        registry.put_setting(setting::REMOVED_BEFORE, horizon.to_string()).await
    }
}
