//! Time as endpoints see it.

use std::ops::{Add, AddAssign, Sub};
use std::time::{Duration, Instant, SystemTime};

use jiff::Timestamp;

/// An instant, as the time since the Unix epoch. Subtraction stops at zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time {
    nanos: u64,
}

impl Time {
    /// The instant this long after the epoch.
    pub const fn from_unix(since_epoch: Duration) -> Self {
        Self { nanos: since_epoch.as_nanos() as u64 }
    }

    /// The time since the epoch.
    pub const fn unix(self) -> Duration {
        Duration::from_nanos(self.nanos)
    }

    /// The system's clock, which may step.
    pub fn wall() -> Self {
        Self::from_unix(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
    }

    pub(crate) fn timestamp(self) -> Timestamp {
        Timestamp::from_microsecond((self.nanos / 1000) as i64).unwrap_or(Timestamp::MAX)
    }

    /// Nanoseconds since `other`, negative if that is later.
    pub(crate) fn nanos_since(self, other: Self) -> i64 {
        self.nanos.wrapping_sub(other.nanos) as i64
    }

    /// The first multiple of `step` that is not earlier.
    pub(crate) fn round_up(self, step: Duration) -> Self {
        Self { nanos: self.nanos.next_multiple_of(step.as_nanos() as u64) }
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, length: Duration) -> Self {
        Self { nanos: self.nanos + length.as_nanos() as u64 }
    }
}

impl AddAssign<Duration> for Time {
    fn add_assign(&mut self, length: Duration) {
        *self = *self + length;
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, length: Duration) -> Self {
        Self { nanos: self.nanos.saturating_sub(length.as_nanos() as u64) }
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos.saturating_sub(earlier.nanos))
    }
}

/// A clock that starts at the system's time and never steps, so NTP cannot spoil a test.
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    start: Instant,
    start_time: Time,
}

impl Clock {
    /// Starts a clock.
    pub fn start() -> Self {
        Self { start: Instant::now(), start_time: Time::wall() }
    }

    /// The time now.
    pub fn now(&self) -> Time {
        self.start_time + self.start.elapsed()
    }

    /// The time now by this clock and by the system's, for converting the kernel's timestamps.
    /// Being preempted between the two readings would shift them all, so then it reads again.
    pub fn now_and_wall(&self) -> (Time, Time) {
        let mut attempts = 0;
        loop {
            let before = self.now();
            let wall = Time::wall();
            let after = self.now();
            attempts += 1;
            if after - before < Duration::from_micros(50) || attempts == 3 {
                return (after, wall);
            }
        }
    }
}

/// Milliseconds, to the microsecond.
pub(crate) fn millis(length: Duration) -> f64 {
    length.as_micros() as f64 / 1e3
}
