//! The Lost Status Backoff of RFC 9097 section 8.1: while no feedback arrives, the sender steps its
//! rate down.
//!
//! It belongs to the sender and not to the search, since upstream those are on different hosts. So
//! the next Status brings the search's rate back at once, and a handover does not slow the rest of
//! the test.

use std::time::Duration;

use super::wire::{Activation, Algorithm, Row};

/// The RFC's default feedback interval. Backing off at a shorter one would begin within the stalls
/// of 100 to 200 ms that radio links have at each handover.
const MIN_INTERVAL: Duration = Duration::from_millis(50);

/// The timeout that confirms congestion for the first time undoes this many fast steps.
const FAST_STEPS_BACK: u32 = 3;

/// The adaptive search has no table. Its step is this share of the rate, which is a row at
/// 100 Mbit/s. On a slow line a whole row would empty the queue, and the result would be low.
const ADAPTIVE_STEP: f64 = 0.01;

#[derive(Debug)]
pub(super) struct Backoff {
    first_timeout: Duration,
    interval: Duration,
    timeouts_to_confirm: u32,
    steps_on_confirming: u32,
    has_table: bool,
    /// The search has lowered the rate before, so its fast phase is taken to be over.
    met_congestion: bool,
}

impl Backoff {
    /// `None` for a fixed rate, which has no congestion control (RFC 9946 section 4.2).
    pub(super) fn new(settings: &Activation) -> Option<Self> {
        let interval = settings.trial().max(MIN_INTERVAL);
        settings.fixed_bps().is_none().then(|| Self {
            first_timeout: Duration::from_millis(settings.upper_delay_ms.into()) + 2 * interval,
            interval,
            timeouts_to_confirm: settings.congested_reports.into(),
            steps_on_confirming: FAST_STEPS_BACK * u32::from(settings.fast_step),
            has_table: settings.algorithm != Algorithm::Adaptive,
            met_congestion: false,
        })
    }

    pub(super) fn note_congestion(&mut self) {
        self.met_congestion = true;
    }

    /// The share of the search's rate, `bps`, to send after this long without feedback.
    pub(super) fn share(&self, silence: Duration, bps: f64) -> f64 {
        let Some(overdue) = silence.checked_sub(self.first_timeout) else { return 1.0 };
        let timeouts = 1 + overdue.as_millis() as u32 / self.interval.as_millis() as u32;
        // A row's packets may fall short of its rate, by less than the smallest packet.
        let row = Row::at_most(bps as u64 + 700_000);
        let confirms = !self.met_congestion
            && row < Row::GIGABIT
            && (1..=timeouts).contains(&self.timeouts_to_confirm);
        let steps = if confirms { timeouts - 1 + self.steps_on_confirming } else { timeouts };
        if self.has_table {
            let lower = Row::new(u32::from(row.number()).saturating_sub(steps) as u16);
            lower.bps() as f64 / row.bps() as f64
        } else {
            (1.0 - ADAPTIVE_STEP * f64::from(steps)).max(ADAPTIVE_STEP)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The rate in Mbit/s just before the RFC's first timeout, and at its first four.
    fn rates(backoff: &Backoff, megabits: f64) -> [f64; 5] {
        [189, 190, 240, 290, 340].map(|millis| {
            let share = backoff.share(Duration::from_millis(millis), megabits * 1e6);
            (share * megabits * 100.0).round() / 100.0
        })
    }

    #[test]
    fn each_timeout_takes_a_row_and_the_first_confirmation_takes_thirty() {
        let mut backoff = Backoff::new(&Activation::standard(false)).unwrap();
        assert_eq!(rates(&backoff, 80.0), [80.0, 79.0, 78.0, 48.0, 47.0]);
        assert_eq!(rates(&backoff, 2000.0), [2000.0, 1900.0, 1800.0, 1700.0, 1600.0]);
        backoff.note_congestion();
        assert_eq!(rates(&backoff, 80.0), [80.0, 79.0, 78.0, 77.0, 76.0]);
        assert_eq!(rates(&backoff, 2.0), [2.0, 1.0, 0.1, 0.1, 0.1]);
    }

    #[test]
    fn the_adaptive_search_steps_by_a_hundredth_at_the_same_times() {
        let standard = Activation::standard(false);
        let settings = Activation { algorithm: Algorithm::Adaptive, trial_ms: 25, ..standard };
        let mut backoff = Backoff::new(&settings).unwrap();
        backoff.note_congestion();
        assert_eq!(rates(&backoff, 2.0), [2.0, 1.98, 1.96, 1.94, 1.92]);
    }

    #[test]
    fn a_fixed_rate_does_not_back_off() {
        let settings = Activation { row: Some(Row::new(5)), ..Activation::standard(false) };
        assert!(Backoff::new(&settings).is_none());
    }
}
