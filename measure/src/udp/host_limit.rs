//! Telling when this host, not the line, is holding a test back.

use std::time::Duration;

use super::Time;

/// The share of time that a host may lose without it mattering to a result.
const TOLERANCE: u32 = 200;

/// One mishap marks a host as strained for no longer than this.
const HOLD_TIME: Duration = Duration::from_millis(300);

/// A leaky bucket of the time that a host failed to send or receive for.
#[derive(Debug, Default)]
pub(crate) struct HostLimit {
    until: Time,
}

impl HostLimit {
    pub(crate) fn add(&mut self, now: Time, lost: Duration) {
        self.until = (self.until.max(now) + lost.min(HOLD_TIME) * TOLERANCE).min(now + HOLD_TIME);
    }

    pub(crate) fn is_active(&self, now: Time) -> bool {
        now < self.until
    }
}
