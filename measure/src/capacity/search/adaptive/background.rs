//! The path's delay and packet loss that are not caused by this test's load.

use std::collections::{BTreeMap, VecDeque};

use super::sample::Sample;
use crate::capacity::delay_scale::{DelayRange, DelayScale};
use crate::capacity::wire::TrialStats;

/// Less delay than this is not a queue; the protocol counts in whole milliseconds.
pub(super) const STANDING_QUEUE_SECONDS: f64 = 0.002;

/// This much delay shows that the bottleneck has a queue, and is no policer.
pub(super) const CONGESTED_QUEUE_SECONDS: f64 = 0.008;

/// Packet loss this far above the random loss means that a queue or a policer is dropping packets.
pub(super) const OVERFLOW_LOSS: f64 = 0.02;

/// A sample's loss was random if the line later delivered this much more than was then offered.
const RANDOM_LOSS_HEADROOM: f64 = 1.25;

/// Making up for more would lose more than the default criterion on loss allows.
const MAX_RANDOM_LOSS: f64 = 0.35;

/// A queue was full if a packet's delay came this close to the longest, in milliseconds.
const FULL_WITHIN_MS: i32 = 2;

/// Delays that differ by less than this could all be a grant cycle's, in front of a policer. Packet loss
/// at the longest of them is then taken to be random, up to a share that is plausible for a line.
const MAX_GRANT_CYCLE_MS: i32 = 10;
const PLAUSIBLE_RANDOM_LOSS: f64 = 0.03;

#[derive(Debug, Default)]
pub(super) struct Background {
    pub(super) rtt: f64,
    pub(super) max_queue: f64,
    delays: DelayScale,
    range: DelayRange,
    /// The samples of rates that the line later exceeded, by their longest delay.
    uncongested: BTreeMap<i32, Sample>,
    unclassified: VecDeque<(i32, Sample)>,
}

impl Background {
    pub(super) fn learn(&mut self, sample: &Sample, trial: &TrialStats) {
        self.rtt = trial.min_rtt_ms.map_or(self.rtt, |millis| f64::from(millis) / 1e3);
        self.max_queue = self.max_queue.max(sample.queue);
        let offered_then = |earlier: &Sample| earlier.bps() / (1.0 - earlier.loss());
        while let Some((delay, earlier)) = self.unclassified.pop_front_if(|(_, earlier)| {
            offered_then(earlier) * RANDOM_LOSS_HEADROOM <= sample.bps()
        }) {
            let same = self.uncongested.entry(delay.clamp(-1000, 1000)).or_default();
            *same = same.join(&earlier);
        }
        let Some((low, high)) = self.delays.of(trial) else { return };
        self.range.add((low, high));
        if self.unclassified.len() == 64 {
            self.unclassified.pop_front();
        }
        self.unclassified.push_back((high, *sample));
    }

    /// The packet loss at rates that the line later exceeded.
    pub(super) fn random_loss(&self) -> f64 {
        self.loss_below(i32::MAX)
    }

    /// The same, without what a full queue dropped: one that is shared, or was slower then. It is known
    /// only once the test has filled the queue itself.
    pub(super) fn loss_without_overflow(&self) -> f64 {
        let (shortest, longest) = self.range.extremes();
        let below_full = self.loss_below(longest - FULL_WITHIN_MS.max((longest - shortest) / 3));
        match longest - shortest {
            ..=FULL_WITHIN_MS => self.random_loss(),
            range if range <= MAX_GRANT_CYCLE_MS => {
                below_full.max(self.random_loss().min(PLAUSIBLE_RANDOM_LOSS))
            }
            _ => below_full,
        }
    }

    fn loss_below(&self, delay_ms: i32) -> f64 {
        let samples = self.uncongested.range(..delay_ms).map(|(_, sample)| sample);
        samples.fold(Sample::default(), Sample::join).loss().min(MAX_RANDOM_LOSS)
    }
}

/// What to send so that a margin more than the delivered rate is left after random loss.
pub(super) fn offer_for(delivered_bps: f64, margin: f64, random_loss: f64) -> f64 {
    delivered_bps * (1.0 + margin) / (1.0 - random_loss)
}
