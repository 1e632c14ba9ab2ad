//! Removing records for their age.

use std::time::Duration;

use anyhow::Result;
use jiff::{RoundMode, Timestamp, TimestampRound, Unit};

use crate::clock::Reading;
use crate::storage::{Actor, Operation, Stores, setting};

/// Moves on by whole hours, and no further than the trusted time allows. The ledger is told first,
/// so it never calls a removed slot `unreported`.
pub(super) async fn enforce(stores: &Stores, length: Duration, clock: Reading) -> Result<()> {
    let Stores { registry, records, .. } = stores;
    let due = whole_hour(clock.earliest() - length)?;
    if registry.time_setting(setting::KEPT_SINCE).await? < Some(due) {
        let announce = move |operation: &Operation<'_>| {
            // Another controller may have led meanwhile.
            if operation.time_setting(setting::KEPT_SINCE)? >= Some(due) {
                return Ok(());
            }
            operation.put_setting(setting::KEPT_SINCE, due.to_string())?;
            operation.audit(None, &format!("removed the records before {due}, for their age"))
        };
        registry.operate(&Actor::controller(), clock.now, announce).await?;
    }
    if registry.time_setting(setting::REMOVED_BEFORE).await? < Some(due) {
        records.expire(due).await?;
        registry.expire_not_owed(due).await?;
        registry.put_uncached_setting(setting::REMOVED_BEFORE, due.to_string()).await?;
        tracing::info!(before = %due, "removed records for their age");
    }
    Ok(())
}

pub(super) fn whole_hour(time: Timestamp) -> Result<Timestamp> {
    Ok(time.round(TimestampRound::new().smallest(Unit::Hour).mode(RoundMode::Floor))?)
}
