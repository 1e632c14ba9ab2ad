//! Watches a test under load for a line that falls silent, and for a host that does not run it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use linegauge_schemas::methods::rpm::Parts;

use super::load::Load;
use crate::pauses::{MAX_LOST_SHARE, Pauses};
use crate::tcp::{max_silence, silence};
use crate::udp::CoreTimes;

/// On a slow line, probes that are still under way can fill this much of a silence.
const SLACK_BITS: u32 = 4 * 1500 * 8;

/// The rate to assume until a higher one is seen.
const MIN_BPS: u32 = 32_000;

pub(super) struct Watch {
    began: Instant,
    cores: CoreTimes,
    pauses: Pauses,
    /// A full queue keeps delivering to one connection or another, so it excuses no silence.
    idle_rtt: Duration,
    best_bps: u32,
    last_answer: Instant,
    pub(super) was_silent: bool,
}

impl Watch {
    pub(super) fn start(idle: &Parts) -> Self {
        let idle_ms = [idle.tcp_ms, idle.tls_ms].into_iter().flatten().fold(0.0, f64::max);
        Self {
            began: Instant::now(),
            cores: CoreTimes::read(),
            pauses: Pauses::default(),
            idle_rtt: Duration::from_secs_f64(idle_ms / 1e3),
            best_bps: MIN_BPS,
            last_answer: Instant::now(),
            was_silent: false,
        }
    }

    /// Call it at least once in each [`TICK`](crate::pauses::TICK).
    pub(super) fn tick(&mut self, loads: &[Arc<Load>]) {
        self.pauses.tick(self.began.elapsed());
        let limit =
            max_silence(self.idle_rtt) + Duration::from_secs(SLACK_BITS.into()) / self.best_bps;
        self.was_silent |= self.last_answer.elapsed() > limit
            && !loads.is_empty()
            && loads.iter().all(|load| silence(&load.connection.link.stream) > limit);
    }

    /// Notes that a probe has come back, or a connection has opened.
    pub(super) fn note_answer(&mut self) {
        self.last_answer = Instant::now();
    }

    pub(super) fn note_goodput(&mut self, bps: u64) {
        self.best_bps = self.best_bps.max(bps.try_into().unwrap_or(u32::MAX));
    }

    pub(super) fn has_frozen(&self) -> bool {
        self.pauses.has_frozen()
    }

    /// Whether this host lost so much time, to pauses or to a hypervisor, that the line's queue
    /// may have run dry.
    pub(super) fn was_starved(&self) -> bool {
        self.pauses.are_excessive() || CoreTimes::read().stolen_since(&self.cores) > MAX_LOST_SHARE
    }
}
