//! Detects that a thread was kept from running, by the gaps in a timer that it serves. A CPU quota,
//! a hypervisor and a stopped process all look the same here, and none shows as processor time.

use std::time::Duration;

/// How often the thread must call [`Pauses::tick`].
pub(crate) const TICK: Duration = Duration::from_millis(20);

/// Less lateness than this is ordinary scheduling, which a line's queue covers.
const MIN_PAUSE: Duration = Duration::from_millis(30);

/// A pause this long can look like an outage of the line from the other end.
const FREEZE: Duration = Duration::from_millis(950);

/// A host that loses more than this share of a test's time may not have filled the line.
pub(crate) const MAX_LOST_SHARE: f64 = 0.15;

/// The time that a thread has lost.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Pauses {
    elapsed: Duration,
    lost: Duration,
    freezes: u32,
}

impl Pauses {
    /// Notes that the thread is running, this long after it began.
    pub(crate) fn tick(&mut self, elapsed: Duration) {
        self.wake(elapsed, elapsed.saturating_sub(self.elapsed + TICK));
    }

    /// The same for a thread that has no regular timer, but knows how late it is.
    pub(crate) fn wake(&mut self, elapsed: Duration, lateness: Duration) {
        self.elapsed = self.elapsed.max(elapsed);
        if lateness > MIN_PAUSE {
            self.lost += lateness;
        }
        self.freezes += u32::from(lateness >= FREEZE);
    }

    pub(crate) fn since(&self, earlier: &Self) -> Self {
        Self {
            elapsed: self.elapsed - earlier.elapsed,
            lost: self.lost - earlier.lost,
            freezes: self.freezes - earlier.freezes,
        }
    }

    pub(crate) fn has_frozen(&self) -> bool {
        self.freezes > 0
    }

    pub(crate) fn are_excessive(&self) -> bool {
        self.has_frozen() || self.lost > self.elapsed.mul_f64(MAX_LOST_SHARE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Twenty seconds of a thread that cannot run for the first `paused` ms of each `period`.
    fn run(paused: u64, period: u64) -> Pauses {
        let mut pauses = Pauses::default();
        for millis in (0..20_000).step_by(20).filter(|millis| millis % period >= paused) {
            pauses.tick(Duration::from_millis(millis));
        }
        pauses
    }

    #[test]
    fn a_quota_or_one_freeze_is_excessive_and_a_noisy_machine_is_not() {
        assert!(run(60, 100).are_excessive() && !run(60, 100).has_frozen());
        assert!(run(1200, 20_000).are_excessive());
        assert!(!run(20, 100).are_excessive());
        assert!(!run(100, 1000).are_excessive());
    }

    #[test]
    fn a_pause_before_a_test_does_not_count_against_it() {
        let before = run(5000, 20_000);
        let mut after = before;
        after.tick(Duration::from_secs(20));
        assert!(after.are_excessive() && !after.since(&before).are_excessive());
    }
}
