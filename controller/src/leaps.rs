//! Noticing that this machine's clock has leapt ahead, before records are removed by it.

use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

const LEAP: SignedDuration = SignedDuration::from_hours(1);

/// How long an operator has to put the clock right.
const PATIENCE: Duration = Duration::from_hours(24);

pub(crate) struct Leaps {
    /// The last time that was believed, and when that was by a clock that never steps.
    believed: (Timestamp, Instant),
}

impl Leaps {
    pub(crate) fn new(now: Timestamp, instant: Instant) -> Self {
        Self { believed: (now, instant) }
    }

    pub(crate) fn believes(&mut self, now: Timestamp, instant: Instant) -> bool {
        let (then, since) = (self.believed.0, instant - self.believed.1);
        let is_believed = now <= then + since + LEAP || since >= PATIENCE;
        if is_believed {
            self.believed = (now, instant);
        }
        is_believed
    }
}

#[test]
fn a_leap_ahead_is_believed_only_after_a_day() {
    let (start, hours) = (Instant::now(), Duration::from_hours);
    let mut leaps = Leaps::new(Timestamp::UNIX_EPOCH, start);
    let believed = [(1, 1), (9000, 2), (3, 3), (9000, 4), (9022, 26), (9023, 27), (9024, 28)].map(
        |(wall, steady)| leaps.believes(Timestamp::UNIX_EPOCH + hours(wall), start + hours(steady)),
    );
    assert_eq!(believed, [true, false, true, false, false, true, true]);
}
