//! What the controller does each minute without being asked.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use jiff::{RoundMode, Timestamp, TimestampRound, Unit};
use tokio::sync::Mutex;
use tokio_cron_scheduler::{Job, JobScheduler};

use crate::Controller;
use crate::fleet::Fleet;
use crate::storage::setting;

/// Seconds, minutes, hours, day, month, weekday.
const EVERY_MINUTE: &str = "0 * * * * *";

pub(crate) struct Housekeeper {
    pub(crate) controller: Arc<Controller>,
    pub(crate) retention: Option<Duration>,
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

    /// Does each chore, unless the last rounds are still under way.
    pub(crate) async fn do_rounds(self: Arc<Self>) {
        let Ok(mut next_census) = self.next_census.try_lock() else { return };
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
        let Controller { registry, records, .. } = &*self.controller;
        let hours = TimestampRound::new().smallest(Unit::Hour).mode(RoundMode::Floor);
        let horizon = (now - retention).round(hours)?.max(self.controller.kept_since().await?);
        if registry.time_setting(setting::REMOVED_BEFORE).await? == Some(horizon) {
            return Ok(());
        }
        registry.put_setting(setting::KEPT_SINCE, horizon.to_string()).await?;
        let mut fleet = Fleet::new(&**registry);
        while let Some(agent) = fleet.next().await? {
            records.remove(agent.identity.name, horizon).await?;
        }
        registry.put_setting(setting::REMOVED_BEFORE, horizon.to_string()).await
    }
}
