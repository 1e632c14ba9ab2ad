//! Detects when this host, rather than the line, is limiting a test.

use std::time::Duration;

use super::Time;

/// A host may lose one part in this many of its time without affecting a result.
const TOLERANCE: u32 = 200;

/// One stall marks a host as limiting for at most this long.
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
