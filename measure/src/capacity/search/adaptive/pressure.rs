//! Keeping a line full whose rate is not steady, because it is shared or is a radio link.
//!
//! There the delay may be others' queue, and a test that drained it would yield to any TCP flow. So
//! this steers by packet loss, and holds it at a target. In one queue with TCP flows, that makes them
//! settle at a known share. A line that swings or stalls is offered its highest recent rate.

use super::background::{
    Background, CONGESTED_QUEUE_SECONDS, OVERFLOW_LOSS, STANDING_QUEUE_SECONDS, offer_for,
};
use super::sample::{Sample, Window};

const AVERAGE_SECONDS: f64 = 0.2;

/// The target is the packet loss at which this many TCP flows would have the test's window (Mathis
/// and others, 1997), within these bounds.
const TCP_FLOWS: f64 = 12.0;
const MIN_TARGET_LOSS: f64 = 0.013;
const MAX_TARGET_LOSS: f64 = 0.45;
/// A line that swings loses much of what it is offered in any case.
const MAX_SWINGING_LOSS: f64 = 0.1;

/// Loss below the target is saved up, as seconds of the line's rate, and spent on growth.
const MAX_CREDIT: f64 = 0.05;
const MIN_CREDIT: f64 = -0.01;

/// The margin over the delivered rate while the queue is below this share of its longest.
const MAX_MARGIN: f64 = 0.25;
const LOW_QUEUE_SHARE: f64 = 0.25;
const MAX_LOW_QUEUE_SECONDS: f64 = 0.05;

/// A queue of this length keeps the line busy through any swing.
const AMPLE_QUEUE_SECONDS: f64 = 0.25;

/// Such a queue would grow. A delay that stays level for this long is a longer route.
const LEVEL_SECONDS: f64 = 0.3;

/// The offered rate falls by no more than this share a second, so that it outlasts a stall.
const MAX_DECAY: f64 = 1.0;

/// The line swings if its rate over a step has dipped this far, and come back, within the history.
const STEP_SECONDS: f64 = 0.1;
const HISTORY_SECONDS: f64 = 2.5;
const DIP: f64 = 0.75;

#[derive(Debug)]
pub(super) struct Pressure {
    recent: Window,
    step: Sample,
    history: Window,
    highest_bps: f64,
    credit: f64,
    detour: Detour,
    /// How long the queue has been low, with no packets dropped.
    slack_seconds: f64,
}

impl Pressure {
    pub(super) fn new() -> Self {
        Self {
            recent: Window::new(AVERAGE_SECONDS),
            step: Sample::default(),
            history: Window::new(HISTORY_SECONDS),
            highest_bps: 0.0,
            credit: MAX_CREDIT,
            detour: Detour::default(),
            slack_seconds: 0.0,
        }
    }

    /// On a line that swings, the highest of late.
    pub(super) fn delivered_bps(&self) -> f64 {
        self.peak_if_swinging().unwrap_or_else(|| self.recent.total().bps())
    }

    /// `round` is the time until a change of rate shows in a sample. Returns false once the line is
    /// far from full.
    pub(super) fn observe(
        &mut self,
        sample: Sample,
        round: f64,
        background: &Background,
        offered: &mut f64,
    ) -> bool {
        self.remember(sample);
        let recent = self.recent.total();
        let random_loss = background.loss_without_overflow();
        let peak = self.peak_if_swinging();
        // A share that others have squeezed far below its best is jumpy too, but needs the pressure.
        let is_swinging = peak.is_some_and(|peak| peak >= DIP * self.highest_bps);
        let max_target =
            if is_swinging { MAX_SWINGING_LOSS } else { MAX_TARGET_LOSS - random_loss };
        let window = recent.datagrams / recent.seconds * (background.rtt + sample.queue);
        let target = (1.5 * (TCP_FLOWS / window).powi(2)).clamp(MIN_TARGET_LOSS, max_target);
        let excess_loss = |sample: &Sample| sample.loss() - random_loss;
        self.credit += (target - excess_loss(&sample)) * sample.seconds;
        self.credit = self.credit.clamp(MIN_CREDIT, MAX_CREDIT);

        let queue = self.detour.queue(&sample);
        let is_low = queue
            < (LOW_QUEUE_SHARE * (background.max_queue - self.detour.seconds))
                .clamp(CONGESTED_QUEUE_SECONDS, MAX_LOW_QUEUE_SECONDS)
            && excess_loss(&recent) < OVERFLOW_LOSS;
        let is_ample = queue >= AMPLE_QUEUE_SECONDS;
        let margin = match (is_low, is_ample) {
            (true, _) => MAX_MARGIN,
            (_, true) => MIN_TARGET_LOSS,
            _ => (target / (1.0 - target) + (self.credit / round).min(MAX_MARGIN)).max(0.0),
        };
        let floor = peak.filter(|_| !is_ample).unwrap_or(0.0);
        let decayed = *offered * (-MAX_DECAY * sample.seconds).exp();
        *offered = offer_for(recent.bps(), margin, random_loss).max(floor).max(decayed);

        self.slack_seconds = if is_low { self.slack_seconds + sample.seconds } else { 0.0 };
        self.slack_seconds <= round + AVERAGE_SECONDS
    }

    pub(super) fn remember(&mut self, sample: Sample) {
        self.recent.push(sample);
        self.step = self.step.join(&sample);
        if self.step.seconds >= 0.9 * STEP_SECONDS {
            self.highest_bps = self.highest_bps.max(self.step.bps());
            self.history.push(std::mem::take(&mut self.step));
        }
    }

    fn peak_if_swinging(&self) -> Option<f64> {
        let mut peak: f64 = 0.0;
        // The lowest rate after the peak so far, and that peak.
        let mut valley = (f64::INFINITY, 0.0);
        let mut swings = false;
        for bps in self.history.rates() {
            swings |= valley.0 < DIP * bps.min(valley.1);
            if bps < DIP * peak && (bps < valley.0 || peak > valley.1) {
                valley = (bps, peak);
            }
            peak = peak.max(bps);
        }
        swings.then_some(peak)
    }
}

/// The delay that a change of route has added.
#[derive(Debug, Default)]
struct Detour {
    seconds: f64,
    /// A long delay, and for how long it has been level with no packets dropped.
    level: (f64, f64),
}

impl Detour {
    /// A sample's delay without it.
    fn queue(&mut self, sample: &Sample) -> f64 {
        let (delay, held) = self.level;
        let is_level = (sample.queue - delay).abs() < STANDING_QUEUE_SECONDS && sample.lost == 0.0;
        self.level = if is_level { (delay, held + sample.seconds) } else { (sample.queue, 0.0) };
        if self.level.1 >= LEVEL_SECONDS && sample.queue - self.seconds >= AMPLE_QUEUE_SECONDS {
            self.seconds = sample.queue;
        }
        self.seconds = self.seconds.min(sample.queue);
        sample.queue - self.seconds
    }
}
