//! Linegauge's own search, which steers by the rate that is delivered.
//!
//! It ramps up until a queue forms or the delivered rate stops following the offered rate. It then
//! offers slightly more than is delivered, so the bottleneck is never idle, the delivered rate is
//! its capacity, and few packets are dropped. Packet loss at rates that the line later exceeded is
//! random loss, and is compensated for.
//!
//! Offering too much only costs packets, but offering too little gives a wrong result. So the
//! search errs towards a higher rate, and probes each plateau for more bandwidth.

use std::collections::VecDeque;
use std::time::Duration;

use super::Bounds;
use crate::capacity::wire::TrialStats;

const INITIAL_BPS: f64 = 1e6;
const MIN_BPS: f64 = 100e3;

/// Trials are joined until they hold this many datagrams, or last this long.
const SAMPLE_DATAGRAMS: f64 = 4.0;
const SAMPLE_SECONDS: f64 = 0.4;

/// The factor by which the ramp-up raises the rate every 25 ms.
const GROWTH: f64 = 1.3;
const GROWTH_SECONDS: f64 = 0.025;

/// The ramp-up offers at most this multiple of the delivered rate. A long path needs the higher
/// gain to reach its capacity in time.
const MAX_GAIN: f64 = 1.75;
const LONG_PATH_MAX_GAIN: f64 = 3.0;
const LONG_PATH_SECONDS: f64 = 0.15;

/// This queuing delay or this loss ratio, in two consecutive samples, ends the ramp-up.
const CONGESTED_QUEUE_SECONDS: f64 = 0.008;
const CONGESTED_LOSS: f64 = 0.15;
/// Fewer losses than this could be chance.
const MIN_CONGESTED_LOSSES: f64 = 12.0;

/// Packet loss this far above the random loss means that a queue or a policer is dropping packets.
const OVERFLOW_LOSS: f64 = 0.02;

/// After the first congested sample, the offered rate falls to this margin above the delivered
/// rate.
const BACKOFF_MARGIN: f64 = 0.25;

/// The delivered rate is averaged over this long.
const AVERAGE_SECONDS: f64 = 0.15;

/// Less delay than this is not a queue; the protocol counts in whole milliseconds.
const STANDING_QUEUE_SECONDS: f64 = 0.002;
/// This much queue keeps the line busy through a pause of the sender.
const TARGET_QUEUE_SECONDS: f64 = 0.025;
/// A longer queue is drained, to limit the delay for other traffic on the line.
const LONG_QUEUE_SECONDS: f64 = 0.060;

/// The margin of the offered rate over the delivered rate: with the queue at its target, below it,
/// and absent. Behind a policer there is no queue, and only packet loss shows saturation.
const HOLD_MARGIN: f64 = 0.003;
const FILL_MARGIN: f64 = 0.03;
const POLICED_MARGIN: f64 = 0.06;
const MAX_DRAIN_MARGIN: f64 = -0.25;

/// A bandwidth probe briefly raises the offered rate by this factor. If most of the extra is
/// delivered, the ramp-up resumes.
const PROBE_GAIN: f64 = 1.2;
const PROBE_SUCCESS_GAIN: f64 = 1.12;
const PROBE_SAMPLES: u32 = 3;
const FIRST_PROBE_SECONDS: f64 = 0.3;
const PROBE_INTERVAL_SECONDS: f64 = 4.0;

/// A plateau this close to the rate cap counts as capped.
const CAP_MARGIN: f64 = 0.015;

/// A sample's loss was random if the line later delivered this much more than was then offered.
const RANDOM_LOSS_HEADROOM: f64 = 1.25;

/// What arrived in one or more trials.
#[derive(Debug, Clone, Copy, Default)]
struct Sample {
    seconds: f64,
    bits: f64,
    datagrams: f64,
    lost: f64,
    /// The queuing delay: the latest trial's minimum one-way delay, above the test's minimum.
    queue: f64,
}

impl Sample {
    fn bps(&self) -> f64 {
        self.bits / self.seconds
    }

    fn loss(&self) -> f64 {
        self.lost / (self.lost + self.datagrams).max(1.0)
    }

    fn join(self, later: &Self) -> Self {
        Self {
            seconds: self.seconds + later.seconds,
            bits: self.bits + later.bits,
            datagrams: self.datagrams + later.datagrams,
            lost: self.lost + later.lost,
            queue: later.queue,
        }
    }
}

#[derive(Debug)]
enum Stage {
    /// Ramping up. Holds the latest consecutive samples that showed congestion.
    RampUp(Vec<Sample>),
    Hold(Plateau),
}

#[derive(Debug)]
struct Plateau {
    recent: VecDeque<Sample>,
    /// How long there has been neither a queue nor loss.
    slack_seconds: f64,
    /// A long queue that has not moved, and for how long.
    stuck_queue: Option<(f64, f64)>,
    until_probe: f64,
    probe: Option<BandwidthProbe>,
}

#[derive(Debug)]
struct BandwidthProbe {
    before: Sample,
    samples: u32,
    /// How much longer its effect may take to show.
    seconds_left: f64,
    faster_samples: u32,
}

/// The path's delay and packet loss that are not caused by this test's load.
#[derive(Debug, Default)]
struct Background {
    rtt: f64,
    /// Delay and loss at a plateau that turned out not to be the line's limit.
    delay: f64,
    loss: f64,
    /// The samples whose packet loss is known to be random, and those not yet classified.
    uncongested: Sample,
    unclassified: VecDeque<Sample>,
    max_queue: f64,
}

#[derive(Debug)]
pub(super) struct Adaptive {
    bounds: Bounds,
    trial_seconds: f64,
    offered: f64,
    gathering: Sample,
    background: Background,
    stage: Stage,
}

impl Adaptive {
    pub(super) fn new(trial: Duration, bounds: Bounds) -> Self {
        Self {
            bounds,
            trial_seconds: trial.as_secs_f64(),
            offered: INITIAL_BPS.min(bounds.ceiling_bps as f64),
            gathering: Sample::default(),
            background: Background::default(),
            stage: Stage::RampUp(Vec::new()),
        }
    }

    pub(super) fn offered_bps(&self) -> f64 {
        self.offered
    }

    pub(super) fn is_capped(&self) -> bool {
        let ceiling = self.bounds.ceiling_bps as f64;
        match &self.stage {
            Stage::RampUp(_) => self.offered >= ceiling,
            Stage::Hold(plateau) => {
                self.background.offer_for(plateau.average().bps(), CAP_MARGIN) >= ceiling
            }
        }
    }

    pub(super) fn observe(&mut self, trial: &TrialStats) {
        let Some(sample) = self.gather(trial) else { return };
        self.background.learn(&sample, trial);
        // The time until a change of rate shows in a sample.
        let round =
            self.background.rtt + sample.queue + 2.0 * self.trial_seconds.max(sample.seconds);
        let next = match &mut self.stage {
            Stage::RampUp(congested) => {
                ramp_up(congested, sample, &self.background, &mut self.offered)
            }
            Stage::Hold(plateau) => {
                plateau.hold(sample, round, &mut self.background, &mut self.offered)
            }
        };
        if let Some(stage) = next {
            self.stage = stage;
        }
        self.offered = self.offered.max(MIN_BPS).min(self.bounds.ceiling_bps as f64);
    }

    fn gather(&mut self, trial: &TrialStats) -> Option<Sample> {
        let counts = &trial.counts;
        self.gathering = self.gathering.join(&Sample {
            seconds: counts.seconds(),
            bits: counts.ip_bits(self.bounds.header_bytes),
            datagrams: counts.datagrams.into(),
            lost: counts.lost.into(),
            queue: counts
                .delay_min_ms
                .map_or(self.gathering.queue, |millis| f64::from(millis) / 1e3),
        });
        let Sample { datagrams, seconds, .. } = self.gathering;
        let enough =
            datagrams >= SAMPLE_DATAGRAMS || (datagrams > 0.0 && seconds >= SAMPLE_SECONDS);
        (enough && seconds > 0.0).then(|| std::mem::take(&mut self.gathering))
    }
}

/// Raises the offered rate. Backs off at the first congested sample, and holds at the second.
fn ramp_up(
    congested: &mut Vec<Sample>,
    sample: Sample,
    background: &Background,
    offered: &mut f64,
) -> Option<Stage> {
    let queue = background.queue(&sample);
    let excess_loss = sample.loss() - background.random_loss();
    let queued = queue >= CONGESTED_QUEUE_SECONDS;
    let shallow_queue_overflows = queue >= STANDING_QUEUE_SECONDS && excess_loss >= OVERFLOW_LOSS;
    if !queued && !shallow_queue_overflows && excess_loss < CONGESTED_LOSS {
        congested.clear();
        let max_gain =
            if background.rtt > LONG_PATH_SECONDS { LONG_PATH_MAX_GAIN } else { MAX_GAIN };
        let grown = *offered * GROWTH.powf((sample.seconds / GROWTH_SECONDS).min(2.0));
        *offered =
            grown.min(max_gain * sample.bps() / (1.0 - background.random_loss())).max(*offered);
        return None;
    }
    congested.push(sample);
    *offered = offered.min(background.offer_for(sample.bps(), BACKOFF_MARGIN));
    let lost: f64 = congested.iter().map(|earlier| earlier.lost).sum();
    if congested.len() < 2 || !(queued || lost >= MIN_CONGESTED_LOSSES) {
        return None;
    }
    let plateau = Plateau {
        recent: VecDeque::from([sample]),
        slack_seconds: 0.0,
        stuck_queue: None,
        until_probe: FIRST_PROBE_SECONDS + background.rtt,
        probe: None,
    };
    *offered = offered.min(background.offer_for(sample.bps(), POLICED_MARGIN));
    Some(Stage::Hold(plateau))
}

impl Plateau {
    /// Keeps the line just saturated, or returns to the ramp-up if it is not.
    fn hold(
        &mut self,
        sample: Sample,
        round: f64,
        background: &mut Background,
        offered: &mut f64,
    ) -> Option<Stage> {
        self.remember(sample);
        let recent = self.average();
        if let Some(before) = self.evaluate_probe(&sample) {
            background.delay = before.queue.max(sample.queue);
            background.loss = before.loss();
            return Some(Stage::RampUp(Vec::new()));
        }

        let queue = background.queue(&sample);
        let overflowing = recent.loss() > background.random_loss() + OVERFLOW_LOSS;
        let full = queue >= STANDING_QUEUE_SECONDS || overflowing;
        self.slack_seconds = if full { 0.0 } else { self.slack_seconds + sample.seconds };
        if self.slack_seconds > round + AVERAGE_SECONDS {
            return Some(Stage::RampUp(Vec::new()));
        }
        *offered = background.offer_for(recent.bps(), background.margin(queue, round));

        self.until_probe -= sample.seconds;
        if self.until_probe <= 0.0 || self.is_drain_stalled(queue, sample.seconds, round) {
            self.until_probe = PROBE_INTERVAL_SECONDS + round;
            self.probe = Some(BandwidthProbe {
                before: recent,
                samples: 0,
                seconds_left: round,
                faster_samples: 0,
            });
        }
        if let Some(probe) = self.probe.as_ref().filter(|probe| probe.samples < PROBE_SAMPLES) {
            *offered = probe.before.bps() / (1.0 - probe.before.loss()) * PROBE_GAIN;
        }
        None
    }

    /// Whether the delay stays high although less is offered than delivered. It is then not this
    /// flow's queue: the route may have changed, and further draining would starve the test.
    fn is_drain_stalled(&mut self, queue: f64, seconds: f64, round: f64) -> bool {
        let unmoved = |(before, _): &(f64, f64)| (queue - before).abs() < STANDING_QUEUE_SECONDS;
        let (before, waited) = self.stuck_queue.filter(unmoved).unwrap_or((queue, 0.0));
        let stalled = waited > round;
        self.stuck_queue = (queue > LONG_QUEUE_SECONDS + 2.0 * STANDING_QUEUE_SECONDS && !stalled)
            .then_some((before, waited + seconds));
        stalled && self.probe.is_none()
    }

    fn remember(&mut self, sample: Sample) {
        self.recent.push_back(sample);
        while self.recent.len() > 2
            && self.recent.iter().skip(1).map(|sample| sample.seconds).sum::<f64>()
                >= AVERAGE_SECONDS
        {
            self.recent.pop_front();
        }
    }

    fn average(&self) -> Sample {
        self.recent.iter().fold(Sample::default(), Sample::join)
    }

    /// Returns the plateau from before the probe, if the probe found more bandwidth.
    fn evaluate_probe(&mut self, sample: &Sample) -> Option<Sample> {
        let probe = self.probe.as_mut()?;
        probe.samples += 1;
        if probe.samples > PROBE_SAMPLES {
            probe.seconds_left -= sample.seconds;
        }
        let faster = sample.bps() > PROBE_SUCCESS_GAIN * probe.before.bps();
        probe.faster_samples = if faster { probe.faster_samples + 1 } else { 0 };
        let passed = (probe.faster_samples >= 2).then_some(probe.before);
        if probe.seconds_left <= 0.0 {
            self.probe = None;
        }
        passed
    }
}

impl Background {
    fn learn(&mut self, sample: &Sample, trial: &TrialStats) {
        self.rtt = trial.min_rtt_ms.map_or(self.rtt, |millis| f64::from(millis) / 1e3);
        self.max_queue = self.max_queue.max(sample.queue);
        let offered_then = |earlier: &Sample| earlier.bps() / (1.0 - earlier.loss());
        while let Some(earlier) = self
            .unclassified
            .pop_front_if(|earlier| offered_then(earlier) * RANDOM_LOSS_HEADROOM <= sample.bps())
        {
            self.uncongested = self.uncongested.join(&earlier);
        }
        if self.unclassified.len() == 64 {
            self.unclassified.pop_front();
        }
        self.unclassified.push_back(*sample);
    }

    fn random_loss(&self) -> f64 {
        self.uncongested.loss().max(self.loss).min(0.5)
    }

    fn queue(&self, sample: &Sample) -> f64 {
        sample.queue - self.delay
    }

    fn offer_for(&self, delivered_bps: f64, margin: f64) -> f64 {
        delivered_bps * (1.0 + margin) / (1.0 - self.random_loss())
    }

    /// The margin that moves the queue towards its target. A long queue is drained over three
    /// rounds, which is slow enough not to empty it.
    fn margin(&self, queue: f64, round: f64) -> f64 {
        let wanted = TARGET_QUEUE_SECONDS.min(0.6 * (self.max_queue - self.delay));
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
}
