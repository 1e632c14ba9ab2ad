//! Noticing that this machine's clock has jumped ahead, before records are removed by it.

use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

const MAX_JUMP: SignedDuration = SignedDuration::from_hours(1);

/// How long an operator has to put the clock right.
const HOLD_OFF: Duration = Duration::from_hours(24);

pub(super) struct ClockGuard {
    /// The last time that was trusted, and when that was by a clock that never steps.
    trusted: (Timestamp, Instant),
}

impl ClockGuard {
    pub(super) fn new(now: Timestamp, instant: Instant) -> Self {
        Self { trusted: (now, instant) }
    }

    pub(super) fn trusts(&mut self, now: Timestamp, instant: Instant) -> bool {
        let then = self.trusted.0;
        let since = instant - self.trusted.1;
        let is_trusted = now <= then + since + MAX_JUMP || since >= HOLD_OFF;
        if is_trusted {
            self.trusted = (now, instant);
        }
        is_trusted
    }
}

#[test]
fn a_jump_ahead_is_trusted_only_after_a_day() {
    let start = Instant::now();
    let hours = Duration::from_hours;
    let mut guard = ClockGuard::new(Timestamp::UNIX_EPOCH, start);
    let trusted = [(1, 1), (9000, 2), (3, 3), (9000, 4), (9022, 26), (9023, 27), (9024, 28)].map(
        |(wall, steady)| guard.trusts(Timestamp::UNIX_EPOCH + hours(wall), start + hours(steady)),
    );
    assert_eq!(trusted, [true, false, true, false, false, true, true]);
}
