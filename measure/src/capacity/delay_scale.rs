//! One scale for the delays of all a flow's trials.
//!
//! A trial gives its delays above the least so far. Behind others' queue, that keeps falling.

use std::collections::VecDeque;

use super::wire::TrialStats;

/// The other end's figures are not trusted to be in range.
const MAX_MS: i32 = 1 << 16;

#[derive(Debug, Default)]
pub(super) struct DelayScale {
    /// The first trial's least delay, which includes the offset between the two clocks.
    origin_ms: Option<i32>,
}

impl DelayScale {
    /// A trial's shortest and longest one-way delay in milliseconds, if any packet arrived.
    pub(super) fn of(&mut self, trial: &TrialStats) -> Option<(i32, i32)> {
        let shortest = trial.counts.delay_min_ms?;
        let origin = *self.origin_ms.get_or_insert(trial.clock_difference_ms);
        let least = trial.clock_difference_ms.wrapping_sub(origin).clamp(-MAX_MS, MAX_MS);
        let above = |millis: u32| least + millis.min(MAX_MS.unsigned_abs()).cast_signed();
        Some((above(shortest), above(trial.counts.delay_max_ms)))
    }
}

/// A delay that no more trials in a row than this have is a pause of a host, and not the queue's.
const SPIKE_TRIALS: usize = 3;

/// The delays of an empty queue and of a full one, as far as they have been seen.
#[derive(Debug, Default)]
pub(super) struct DelayRange {
    shortest: Option<i32>,
    longest: Option<i32>,
    latest: VecDeque<i32>,
}

impl DelayRange {
    /// Takes a trial's shortest and longest delay.
    pub(super) fn add(&mut self, (shortest, longest): (i32, i32)) {
        self.shortest = Some(self.shortest.map_or(shortest, |earlier| earlier.min(shortest)));
        self.latest.push_back(longest);
        if self.latest.len() > SPIKE_TRIALS {
            self.longest = self.longest.max(self.latest.iter().min().copied());
            self.latest.pop_front();
        }
    }

    pub(super) fn extremes(&self) -> (i32, i32) {
        let shortest = self.shortest.unwrap_or(0);
        (shortest, self.longest.unwrap_or(shortest))
    }
}
