//! Raising the offered rate until the line is full.

use super::background::{
    Background, CONGESTED_QUEUE_SECONDS, OVERFLOW_LOSS, STANDING_QUEUE_SECONDS, offer_for,
};
use super::sample::Sample;

/// The factor by which the ramp-up raises the rate every 25 ms.
const GROWTH: f64 = 1.3;
const GROWTH_SECONDS: f64 = 0.025;

/// The ramp-up offers at most this multiple of the delivered rate. A long path needs the higher
/// gain to reach its capacity in time.
const MAX_GAIN: f64 = 1.75;
const LONG_PATH_MAX_GAIN: f64 = 3.0;
const LONG_PATH_SECONDS: f64 = 0.15;

/// A queue that the ramp-up makes grows by at least this many seconds a second. The delay of a radio
/// link wanders more slowly.
const CONGESTED_QUEUE_GROWTH: f64 = 0.12;
/// A queue of this length ends the ramp-up however it came about.
const LONG_QUEUE_SECONDS: f64 = 0.15;

const CONGESTED_LOSS: f64 = 0.15;
/// Fewer losses than this could be chance.
const MIN_CONGESTED_LOSSES: f64 = 12.0;

/// After the first congested sample, the offered rate falls to this margin above the delivered
/// rate.
const BACKOFF_MARGIN: f64 = 0.25;

#[derive(Debug, Default)]
pub(super) struct RampUp {
    /// The latest consecutive samples that showed congestion.
    congested: Vec<Sample>,
    latest_queue: f64,
}

impl RampUp {
    /// Backs off at the first congested sample. Returns true at the second, when the line is full.
    pub(super) fn observe(
        &mut self,
        sample: Sample,
        background: &Background,
        offered: &mut f64,
    ) -> bool {
        let queue = sample.queue;
        let growth = (queue - std::mem::replace(&mut self.latest_queue, queue)) / sample.seconds;
        let random_loss = background.random_loss();
        let excess_loss = sample.loss() - random_loss;
        let queued = queue >= CONGESTED_QUEUE_SECONDS && growth >= CONGESTED_QUEUE_GROWTH
            || queue >= LONG_QUEUE_SECONDS && growth >= 0.0;
        let queue_overflows = queue >= STANDING_QUEUE_SECONDS && excess_loss >= OVERFLOW_LOSS;
        if !queued && !queue_overflows && excess_loss < CONGESTED_LOSS {
            self.congested.clear();
            let max_gain =
                if background.rtt > LONG_PATH_SECONDS { LONG_PATH_MAX_GAIN } else { MAX_GAIN };
            let grown = *offered * GROWTH.powf((sample.seconds / GROWTH_SECONDS).min(2.0));
            *offered =
                grown.min(offer_for(sample.bps(), max_gain - 1.0, random_loss)).max(*offered);
            return false;
        }
        self.congested.push(sample);
        *offered = offered.min(offer_for(sample.bps(), BACKOFF_MARGIN, random_loss));
        let lost: f64 = self.congested.iter().map(|earlier| earlier.lost).sum();
        self.congested.len() >= 2 && (queued || lost >= MIN_CONGESTED_LOSSES)
    }
}
