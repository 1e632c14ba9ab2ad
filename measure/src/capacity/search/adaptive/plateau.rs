//! Keeping a steady line just full, at the least cost in delay and loss.

use super::background::{Background, OVERFLOW_LOSS, STANDING_QUEUE_SECONDS, offer_for};
use super::sample::{Sample, Window};

/// The delivered rate is averaged over this long.
const AVERAGE_SECONDS: f64 = 0.15;

/// A full line is steady while that average stays within this, and two packets.
const STEADY_TOLERANCE: f64 = 0.02;

/// This much queue keeps the line busy through a pause of the sender.
const TARGET_QUEUE_SECONDS: f64 = 0.025;
/// A longer queue is drained, to limit the delay for other traffic on the line.
const LONG_QUEUE_SECONDS: f64 = 0.060;

/// The margin of the offered rate over the delivered rate: with the queue at its target, below it,
/// and absent. Behind a policer there is no queue, and only packet loss shows saturation.
const HOLD_MARGIN: f64 = 0.003;
const FILL_MARGIN: f64 = 0.03;
pub(super) const POLICED_MARGIN: f64 = 0.06;
const MAX_DRAIN_MARGIN: f64 = -0.08;

/// A bandwidth probe briefly raises the offered rate by this factor. If any of the extra is
/// delivered, the line is not steady.
const PROBE_GAIN: f64 = 1.2;
const PROBE_SAMPLES: u32 = 3;
const FIRST_PROBE_SECONDS: f64 = 0.3;
const PROBE_INTERVAL_SECONDS: f64 = 4.0;

/// Why a plateau ends.
pub(super) enum End {
    NotFull,
    Unsteady,
}

#[derive(Debug)]
pub(super) struct Plateau {
    recent: Window,
    /// The lowest and the highest average.
    extremes: (f64, f64),
    /// How long there has been neither a queue nor loss.
    slack_seconds: f64,
    until_probe: f64,
    /// The rate to probe at, and for how many more samples.
    probe: (f64, u32),
}

impl Plateau {
    pub(super) fn new(sample: Sample, background: &Background) -> Self {
        let mut recent = Window::new(AVERAGE_SECONDS);
        recent.push(sample);
        Self {
            recent,
            extremes: (f64::INFINITY, 0.0),
            slack_seconds: 0.0,
            until_probe: FIRST_PROBE_SECONDS + background.rtt,
            probe: (0.0, 0),
        }
    }

    pub(super) fn delivered_bps(&self) -> f64 {
        self.recent.total().bps()
    }

    /// `round` is the time until a change of rate shows in a sample.
    pub(super) fn observe(
        &mut self,
        sample: Sample,
        round: f64,
        background: &Background,
        offered: &mut f64,
    ) -> Option<End> {
        self.recent.push(sample);
        let recent = self.recent.total();
        let queue = sample.queue;
        let random_loss = background.loss_without_overflow();
        let overflowing = recent.loss() > random_loss + OVERFLOW_LOSS;
        let full = queue >= STANDING_QUEUE_SECONDS || overflowing;
        self.slack_seconds = if full { 0.0 } else { self.slack_seconds + sample.seconds };
        if self.slack_seconds > round + AVERAGE_SECONDS {
            return Some(End::NotFull);
        }
        if self.is_unsteady(&recent) {
            return Some(End::Unsteady);
        }
        *offered = offer_for(recent.bps(), margin(background, queue, round), random_loss);

        self.until_probe -= sample.seconds;
        if self.until_probe <= 0.0 {
            self.until_probe = PROBE_INTERVAL_SECONDS + round;
            self.probe = (recent.bps() / (1.0 - recent.loss()) * PROBE_GAIN, PROBE_SAMPLES);
        }
        if let (bps, samples @ 1..) = &mut self.probe {
            *samples -= 1;
            *offered = *bps;
        }
        None
    }

    fn is_unsteady(&mut self, recent: &Sample) -> bool {
        let (lowest, highest) = &mut self.extremes;
        if self.recent.is_full() {
            *lowest = lowest.min(recent.bps());
            *highest = highest.max(recent.bps());
        }
        *highest > *lowest * (1.0 + STEADY_TOLERANCE + 2.0 / recent.datagrams)
    }
}

/// The margin that moves the queue towards its target. A long queue is drained over three rounds,
/// which is slow enough not to empty it.
fn margin(background: &Background, queue: f64, round: f64) -> f64 {
    let wanted = TARGET_QUEUE_SECONDS.min(0.6 * background.max_queue);
    if queue < STANDING_QUEUE_SECONDS {
        POLICED_MARGIN
    } else if queue < wanted {
        FILL_MARGIN
    } else if queue <= LONG_QUEUE_SECONDS {
        HOLD_MARGIN
    } else {
        ((LONG_QUEUE_SECONDS - queue) / (3.0 * round)).max(MAX_DRAIN_MARGIN)
    }
}
