//! Removing records for their age.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use jiff::{RoundMode, Timestamp, TimestampRound, Unit};

use super::clock_guard::ClockGuard;
use crate::storage::{Stores, setting};

pub(crate) struct Retention {
    /// `None` keeps records for ever.
    length: Option<Duration>,
    clock: ClockGuard,
}

impl Retention {
    pub(crate) fn new(length: Option<Duration>) -> Self {
        Self { length, clock: ClockGuard::new(Timestamp::now(), Instant::now()) }
    }

    /// Whether the clock can be trusted. Each call also moves the guard on.
    pub(super) fn check_clock(&mut self, now: Timestamp) -> bool {
        self.clock.trusts(now, Instant::now())
    }

    /// Moves on by whole hours. The ledger is told first, so it never calls a removed slot
    /// `unreported`.
    pub(super) async fn enforce(&mut self, stores: &Stores, now: Timestamp) -> Result<()> {
        let Some(length) = self.length else { return Ok(()) };
        ensure!(
            self.check_clock(now),
            "the clock has leapt ahead; if it is right, wait a day or restart the controller"
        );
        let Stores { registry, records, .. } = stores;
        let hours = TimestampRound::new().smallest(Unit::Hour).mode(RoundMode::Floor);
        let kept_since = registry.time_setting(setting::KEPT_SINCE).await?;
        let horizon = (now - length).round(hours)?.max(kept_since.unwrap_or(Timestamp::MIN));
        if registry.time_setting(setting::REMOVED_BEFORE).await? == Some(horizon) {
            return Ok(());
        }
        registry.put_setting(setting::KEPT_SINCE, horizon.to_string()).await?;
        records.expire(horizon).await?;
        registry.expire_not_owed(horizon).await?;
        registry.put_setting(setting::REMOVED_BEFORE, horizon.to_string()).await
    }
}
