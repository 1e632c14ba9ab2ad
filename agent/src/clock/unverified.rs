//! Corrects records that were written before the clock was verified.

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::record::{Outcome, Reason, Record, Trigger};
use serde::{Deserialize, Serialize};

use super::Reading;
use crate::gateway::Gateway;
use crate::scheduler::AHEAD;

/// A test that ran within this of its planned time is still a valid sample of its slot.
const MAX_SLOT_ERROR: SignedDuration = SignedDuration::from_secs(60);

/// The boot time that the agent assumed when it wrote a record with an unverified clock. The record
/// is not delivered until it has been corrected.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct UnverifiedTime {
    boot_id: Option<String>,
    /// In whole seconds, so that records written between two clock steps get equal values.
    booted: i64,
}

impl UnverifiedTime {
    pub(crate) fn of(time: &Reading, gateway: &impl Gateway) -> Option<Self> {
        time.is_provisional
            .then(|| Self { boot_id: gateway.boot_id(), booted: time.booted.as_second() })
    }

    /// Corrects a record's times and outcome. Returns `None` if its slot turns out to be in the
    /// future.
    pub(crate) fn amend(
        &self,
        mut record: Record,
        time: &Reading,
        boot_id: Option<&str>,
    ) -> Option<Record> {
        let is_this_boot = boot_id.is_some() && self.boot_id.as_deref() == boot_id;
        let error =
            is_this_boot.then(|| SignedDuration::from_secs(self.booted - time.booted.as_second()));
        let is_event = record.trigger.as_ref().is_some_and(|trigger| *trigger != Trigger::OnDemand);
        if let Some(error) = error {
            record.clock = Some(time.source.clone());
            if error.abs() > super::TOLERANCE {
                record.shift_times(-error);
                record.clock_error_ms =
                    Some(record.clock_error_ms.unwrap_or(0) + error.as_millis() as i64);
                if is_event {
                    move_slot(&mut record, -error);
                }
            }
        }
        let problem = match error {
            None => Some("the gateway rebooted before its clock could be checked".to_owned()),
            Some(error) if error.abs() > MAX_SLOT_ERROR && !is_event => Some(format!(
                "the clock was {} s out, so the test did not run in its slot",
                error.as_secs().abs()
            )),
            Some(_) => None,
        };
        // An outage or cross traffic seen at the wrong hour is as invalid for the slot as a result
        // is.
        let is_observation =
            record.outcome != Outcome::Missed && record.reason != Some(Reason::Clock);
        if let Some(problem) = problem.filter(|_| is_observation) {
            let found =
                record.reason.replace(Reason::Clock).map(|found| format!("; it found {found}"));
            record.detail = Some(problem + &found.unwrap_or_default());
            record.outcome =
                if record.started.is_some() { Outcome::Inconclusive } else { Outcome::Skipped };
        }
        (record.slot <= time.now + AHEAD).then_some(record)
    }
}

/// An event's slot is the time at which it happened, so it moves with the clock.
fn move_slot(record: &mut Record, by: SignedDuration) {
    let moved = |time: Timestamp| time.checked_add(by).unwrap_or(time);
    record.slot = moved(record.slot);
    record.planned = moved(record.planned);
    record.derive_id();
}
