//! Linegauge's own search, which steers by the rate that is delivered.
//!
//! It ramps up until a queue forms or packets are dropped. It then offers slightly more than is
//! delivered, so the bottleneck is never idle, the delivered rate is its capacity, and few packets are
//! dropped. Packet loss at rates that the line later exceeded is random loss, and is compensated for.
//!
//! Offering too much only costs packets, but offering too little gives a wrong result. So the search
//! is gentle only for as long as the delivered rate is steady, which no shared line's is.

mod background;
mod plateau;
mod pressure;
mod ramp_up;
mod sample;

use std::time::Duration;

use super::Bounds;
use crate::capacity::wire::TrialStats;
use background::{Background, offer_for};
use plateau::{End, POLICED_MARGIN, Plateau};
use pressure::Pressure;
use ramp_up::RampUp;
use sample::Sample;

const INITIAL_BPS: f64 = 1e6;
const MIN_BPS: f64 = 100e3;

/// Trials are joined until they hold this many datagrams, or last this long.
const SAMPLE_DATAGRAMS: f64 = 4.0;
const SAMPLE_SECONDS: f64 = 0.4;

/// A plateau this close to the rate cap counts as capped.
const CAP_MARGIN: f64 = 0.015;

#[derive(Debug)]
enum Stage {
    RampUp(RampUp),
    Plateau(Plateau),
    Pressure(Pressure),
}

#[derive(Debug)]
pub(super) struct Adaptive {
    bounds: Bounds,
    trial_seconds: f64,
    offered: f64,
    gathering: Sample,
    background: Background,
    stage: Stage,
    /// What an unsteady line has shown, while the search ramps up again.
    suspended: Option<Pressure>,
}

impl Adaptive {
    pub(super) fn new(trial: Duration, bounds: Bounds) -> Self {
        Self {
            bounds,
            trial_seconds: trial.as_secs_f64(),
            offered: INITIAL_BPS.min(bounds.ceiling_bps as f64),
            gathering: Sample::default(),
            background: Background::default(),
            stage: Stage::RampUp(RampUp::default()),
            suspended: None,
        }
    }

    pub(super) fn offered_bps(&self) -> f64 {
        self.offered
    }

    pub(super) fn is_capped(&self) -> bool {
        let needed =
            |delivered| offer_for(delivered, CAP_MARGIN, self.background.loss_without_overflow());
        let wanted = match &self.stage {
            Stage::RampUp(_) => self.offered,
            Stage::Plateau(plateau) => needed(plateau.delivered_bps()),
            Stage::Pressure(pressure) => needed(pressure.delivered_bps()),
        };
        wanted >= self.bounds.ceiling_bps as f64
    }

    pub(super) fn observe(&mut self, trial: &TrialStats) {
        let Some(sample) = self.gather(trial) else { return };
        self.background.learn(&sample, trial);
        let Self { background, offered, .. } = self;
        // The time until a change of rate shows in a sample.
        let round = background.rtt + sample.queue + 2.0 * self.trial_seconds.max(sample.seconds);
        match &mut self.stage {
            Stage::RampUp(ramp_up) => {
                self.suspended.iter_mut().for_each(|pressure| pressure.remember(sample));
                if ramp_up.observe(sample, background, offered) {
                    *offered = offered.min(offer_for(
                        sample.bps(),
                        POLICED_MARGIN,
                        background.random_loss(),
                    ));
                    self.stage = match self.suspended.take() {
                        Some(pressure) => Stage::Pressure(pressure),
                        None => Stage::Plateau(Plateau::new(sample, background)),
                    };
                }
            }
            Stage::Plateau(plateau) => match plateau.observe(sample, round, background, offered) {
                Some(End::NotFull) => self.stage = Stage::RampUp(RampUp::default()),
                Some(End::Unsteady) => self.stage = Stage::Pressure(Pressure::new()),
                None => {}
            },
            Stage::Pressure(pressure) => {
                if !pressure.observe(sample, round, background, offered) {
                    self.suspended = Some(std::mem::replace(pressure, Pressure::new()));
                    self.stage = Stage::RampUp(RampUp::default());
                }
            }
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
