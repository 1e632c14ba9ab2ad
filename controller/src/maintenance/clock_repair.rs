//! Ending a doubt about the clock, and undoing what a wrong one did.

use std::time::Duration;

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_schemas::api::{ClockConfirmation, ClockRecovery, ClockStatus};

use super::retention::whole_hour;
use crate::clock::{Clock, Reading, TOLERANCE, store_confirmed};
use crate::refusal::Refusal;
use crate::storage::{Actor, Operation, Registry, Stores, setting};

/// How long agents keep the records that they have delivered.
const AGENTS_KEEP: Duration = Duration::from_hours(7 * 24);

pub(crate) async fn clock_status(registry: &Registry, clock: &Clock) -> Result<ClockStatus> {
    let reading = clock.refresh().await?;
    let kept_since = registry.time_setting(setting::KEPT_SINCE).await?;
    Ok(ClockStatus {
        now: reading.now,
        trusted_time: reading.trusted,
        trusted: reading.is_trusted(),
        kept_since,
        needs_recovery: reading.is_trusted() && kept_since > Some(reading.now),
    })
}

/// Takes an operator's word that the clock is right.
pub(crate) async fn confirm_clock(
    registry: &Registry,
    clock: &Clock,
    actor: &Actor,
    request: ClockConfirmation,
) -> Result<ClockStatus> {
    let reading = clock.refresh().await?;
    let work = move |operation: &Operation<'_>| confirm(operation, reading, &request);
    registry.operate(actor, reading.now, work).await?;
    clock_status(registry, clock).await
}

/// Confirms the clock, takes back records that a wrong one made too old, removes those of slots
/// that have not come, and asks agents for what they still hold.
pub(crate) async fn recover_clock(
    stores: &Stores,
    clock: &Clock,
    actor: &Actor,
    ClockRecovery { confirmation, since }: ClockRecovery,
) -> Result<ClockStatus> {
    let reading = clock.refresh().await?;
    let since = whole_hour(since.unwrap_or(reading.now - AGENTS_KEEP))?;
    if since > reading.now {
        bail!(Refusal::Invalid(format!("{since} has not come; take records from an earlier time")));
    }
    // No slot this far ahead comes due while the removal is under way.
    let future = reading.now + TOLERANCE;
    let work = move |operation: &Operation<'_>| {
        confirm(operation, reading, &confirmation)?;
        for horizon in [setting::KEPT_SINCE, setting::REMOVED_BEFORE] {
            if operation.time_setting(horizon)? > Some(since) {
                operation.put_setting(horizon, since.to_string())?;
            }
        }
        operation.request_redelivery()?;
        let action = format!(
            "recovered from a wrong clock: removed the records of slots after {future:.0}, and asked agents for those since {since}"
        );
        operation.audit(None, &action)
    };
    let recover = {
        let stores = stores.clone();
        let actor = actor.clone();
        async move {
            stores.registry.operate(&actor, reading.now, work).await?;
            stores.records.remove_from(future).await?;
            stores.registry.remove_not_owed_from(future).await?;
            tracing::info!(after = %future, "removed the records of slots that have not come");
            anyhow::Ok(())
        }
    };
    // It goes on if the caller hangs up.
    tokio::spawn(recover).await??;
    clock_status(&stores.registry, clock).await
}

/// Re-dates whatever is dated in the future of a trusted clock.
pub(super) async fn redate_future(registry: &Registry, now: Timestamp) -> Result<()> {
    if registry.has_dates_after(now + TOLERANCE).await? {
        let work = move |operation: &Operation<'_>| redate(operation, now);
        registry.operate(&Actor::controller(), now, work).await?;
    }
    Ok(())
}

fn confirm(operation: &Operation<'_>, reading: Reading, request: &ClockConfirmation) -> Result<()> {
    let Reading { now, trusted, .. } = reading;
    if reading.is_behind() && !request.backwards {
        bail!(Refusal::Conflict(format!(
            "the clock says {now:.0}, which is before the trusted time of {trusted:.0}, and all that is dated later would count as wrong; if the clock is right, add --backwards"
        )));
    }
    store_confirmed(operation, now)?;
    operation
        .audit(None, &format!("confirmed the clock, where the trusted time was {trusted:.0}"))?;
    redate(operation, now)
}

fn redate(operation: &Operation<'_>, now: Timestamp) -> Result<()> {
    let count = operation.redate(now + TOLERANCE)?;
    if count == 0 {
        return Ok(());
    }
    tracing::warn!(count, "re-dating changes that a wrong clock dated in the future");
    operation
        .audit(None, &format!("re-dated what a wrong clock dated in the future, {count} in all"))
}
