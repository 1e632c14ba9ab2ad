//! How far the clock is believed. The trusted time follows the clock only as fast as a monotonic
//! clock bears it out, so no step of the clock moves it far.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

/// A clock that is further than this from the trusted time is doubted.
pub(crate) const TOLERANCE: Duration = Duration::from_hours(1);

/// Nothing measures how long a controller was stopped. Up to this much is believed.
const MAX_DOWNTIME: Duration = Duration::from_hours(24);

/// The same where no time is stored, and the agents' last call stands in for it.
const MAX_SILENCE: Duration = Duration::from_hours(7 * 24);

/// How long an operator has to correct a clock that is ahead, before the trusted time gains on it.
const HOLD_OFF: Duration = Duration::from_hours(24);

/// What the clock said at one instant, and what was believed then.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Reading {
    pub(crate) now: Timestamp,
    pub(crate) trusted: Timestamp,
    /// For how much of the controller's running time the two have disagreed.
    doubted_for: Duration,
}

impl Reading {
    /// The clock, taken at its word.
    pub(crate) fn confirmed(now: Timestamp) -> Self {
        Self { now, trusted: now, doubted_for: Duration::ZERO }
    }

    /// For a registry that has no trusted time, as release 0.1.0 left it.
    pub(super) fn first(last_call: Option<Timestamp>, now: Timestamp) -> Self {
        Self::confirmed(last_call.unwrap_or(now)).resume(now, MAX_SILENCE)
    }

    /// The reading as a controller starts, if this one was stored.
    pub(super) fn restart(self, now: Timestamp) -> Self {
        // A jump that is doubted already must not pass for downtime.
        let has_jumped = !self.is_trusted() && is_within(self.lead(), MAX_DOWNTIME);
        self.resume(now, if has_jumped { Duration::ZERO } else { MAX_DOWNTIME })
    }

    /// The reading after a time that nothing measured, and that is believed up to `max_gap`.
    pub(super) fn resume(self, now: Timestamp, max_gap: Duration) -> Self {
        let resumed = Self { now, ..self };
        if is_within(resumed.lead(), max_gap) { Self::confirmed(now) } else { resumed }
    }

    /// The reading once `elapsed` has passed on a monotonic clock. The trusted time never goes
    /// back, and never runs at more than twice the speed of that clock.
    pub(super) fn advance(self, now: Timestamp, elapsed: Duration) -> Self {
        let expected = Self { now, trusted: self.trusted + elapsed, ..self };
        if expected.is_trusted() {
            let trusted = now.clamp(self.trusted, expected.trusted + elapsed);
            return Self { now, trusted, doubted_for: Duration::ZERO };
        }
        // A long outage looks like a clock that is ahead, so that doubt ends by itself in time.
        // Nothing but a wrong clock, now or earlier, puts one behind.
        let doubted_for = self.doubted_for + elapsed;
        let max_gain = doubted_for.saturating_sub(HOLD_OFF).min(elapsed);
        let trusted = now.clamp(expected.trusted, expected.trusted + max_gain);
        Self { now, trusted, doubted_for }
    }

    pub(crate) fn is_trusted(&self) -> bool {
        self.lead().unsigned_abs() <= TOLERANCE
    }

    /// Whether the clock is doubted for being earlier than the trusted time.
    pub(crate) fn is_behind(&self) -> bool {
        !self.is_trusted() && self.now < self.trusted
    }

    /// A time that has come by both accounts. Whatever is removed for its age goes by this.
    pub(crate) fn earliest(&self) -> Timestamp {
        self.now.min(self.trusted)
    }

    /// The clock's time, or the trusted time if the clock is behind. Changes are dated by this: one
    /// that is dated too late can be re-dated, but one dated too early rewrites what was owed.
    pub(crate) fn latest(&self) -> Timestamp {
        if self.is_behind() { self.trusted } else { self.now }
    }

    fn lead(&self) -> SignedDuration {
        self.now.duration_since(self.trusted)
    }
}

fn is_within(lead: SignedDuration, limit: Duration) -> bool {
    !lead.is_negative() && lead.unsigned_abs() <= limit
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_hours(1);
    const TWO_YEARS: i64 = 2 * 365 * 24;

    fn at(hour: i64) -> Timestamp {
        Timestamp::UNIX_EPOCH + SignedDuration::from_hours(hour)
    }

    fn started_at(hour: i64) -> Reading {
        Reading::confirmed(at(0)).restart(at(hour))
    }

    /// With a clock that keeps its error.
    fn run(reading: Reading, hours: u32) -> Reading {
        (0..hours).fold(reading, |reading, _| reading.advance(reading.now + HOUR, HOUR))
    }

    #[test]
    fn a_start_is_trusted_up_to_a_day_after_the_stop_and_an_hour_before_it() {
        let trusted = [-2, -1, 0, 24, 25, TWO_YEARS].map(|hour| started_at(hour).is_trusted());
        assert_eq!(trusted, [false, true, true, true, false, false]);
        assert_eq!(started_at(TWO_YEARS).earliest(), at(0));
    }

    #[test]
    fn without_a_stored_time_the_last_call_is_the_evidence() {
        let first = |hour| Reading::first(Some(at(0)), at(hour));
        assert_eq!([-2, 168, 169].map(|hour| first(hour).is_trusted()), [false, true, false]);
        assert!(Reading::first(None, at(TWO_YEARS)).is_trusted());
    }

    #[test]
    fn a_clock_that_is_ahead_gains_nothing_for_a_day_and_then_a_day_each_day() {
        assert_eq!(run(started_at(TWO_YEARS), 24).earliest(), at(24));
        assert_eq!(run(started_at(TWO_YEARS), 72).earliest(), at(72 + 48));
    }

    #[test]
    fn the_doubt_after_a_long_outage_ends_by_itself() {
        assert!(!run(started_at(100), 24 + 98).is_trusted());
        assert_eq!(run(started_at(100), 24 + 100), Reading::confirmed(at(224)));
    }

    #[test]
    fn a_corrected_clock_is_trusted_at_once() {
        for error in [TWO_YEARS, -TWO_YEARS] {
            let doubted = run(started_at(error), 5);
            assert_eq!(doubted.advance(at(6), HOUR), Reading::confirmed(at(6)));
            assert_eq!(doubted.restart(at(9)), Reading::confirmed(at(9)));
        }
    }

    #[test]
    fn a_restart_does_not_end_a_doubt() {
        let jumped = Reading::confirmed(at(0)).advance(at(6), HOUR);
        assert_eq!(jumped.restart(at(6)).earliest(), at(1));
    }

    #[test]
    fn a_clock_that_races_in_small_steps_is_doubted_too() {
        let minute = Duration::from_mins(1);
        let step = |reading: Reading, _| reading.advance(reading.now + 30 * minute, minute);
        let raced = (0..60).fold(started_at(0), step);
        assert!(!raced.is_trusted() && raced.earliest() <= at(2), "{raced:?}");
    }

    #[test]
    fn a_clock_that_is_behind_stays_doubted_and_dates_nothing() {
        let behind = run(started_at(-48), 1000);
        assert!(behind.is_behind());
        assert_eq!([behind.earliest(), behind.latest()], [at(952), at(1000)]);
    }
}
