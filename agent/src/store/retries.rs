//! Records that the controller has rejected for now, since their slots are in its future. They are
//! set aside like any rejected record, so they block nothing, and are queued again from time to time.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};

use super::setting::{self, Retry};
use super::{Key, Store};

const RETRY_EVERY: SignedDuration = SignedDuration::from_hours(1);

impl Store {
    /// Notes that a rejected record is to be sent again.
    pub(crate) fn retry_later(&self, key: &Key, now: Timestamp) -> Result<()> {
        self.write(false, || {
            let earlier = self.get(setting::RETRY)?.map_or(key.slot(), |retry| retry.first_slot);
            self.put(setting::RETRY, &Retry { first_slot: earlier.min(key.slot()), rejected: now })
        })
    }

    /// Queues those whose slots have come, if it is time to try again. Returns whether it was.
    pub(crate) fn queue_retries(&self, now: Timestamp) -> Result<bool> {
        let is_due = |retry: &Retry| {
            retry.first_slot <= now.as_second()
                && now.duration_since(retry.rejected).abs() >= RETRY_EVERY
        };
        let Some(retry) = self.get(setting::RETRY)?.filter(is_due) else { return Ok(false) };
        self.write(false, || {
            let queue =
                "UPDATE records SET state = 'waiting' WHERE state = 'rejected' AND slot BETWEEN ? AND ?";
            self.execute(queue, (retry.first_slot, now.as_second()))?;
            let next =
                "SELECT slot FROM records WHERE state = 'rejected' AND slot > ? ORDER BY slot LIMIT 1";
            match self.number(next, [now.as_second()])? {
                Some(first_slot) => self.put(setting::RETRY, &Retry { first_slot, rejected: now }),
                None => self.forget(setting::RETRY),
            }
        })?;
        Ok(true)
    }
}
