//! Sending at an even rate on a host that wakes late.

use std::time::Duration;

use super::{HostLimit, Time};

/// The pacer catches up lateness of up to this. More would be a burst that no line could absorb, so
/// those packets are skipped and the sender counts as host-limited.
const MAX_LAG: Duration = Duration::from_millis(50);

/// A stall this long may have emptied the line's queue even though the pacer catches up, so part of
/// it counts as lost time.
const LONG_STALL: Duration = Duration::from_millis(20);
const STALL_SHARE: u32 = 20;

/// Packets go out in bursts on a timer tick: the first of these ticks that keeps a burst within its
/// packet count. Wake-ups are most of a slow sender's cost, so the coarsest is preferred. All
/// pacers align to the same ticks, so a busy peer wakes once for all its tests.
const TICKS: [(Duration, f64); 3] = [
    (Duration::from_millis(2), 24.0),
    (Duration::from_millis(1), 100.0),
    (Duration::from_micros(100), f64::INFINITY),
];

/// A stream of packets of one size.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Lane {
    /// The size of each IP packet, or the most if they are random.
    pub(crate) packet_bytes: u16,
    pub(crate) random_size: bool,
    pub(crate) per_second: f64,
}

/// Paces up to three lanes, as many as a UDPSTP rate has.
#[derive(Debug)]
pub(crate) struct Pacer {
    lanes: [Lane; 3],
    /// Each lane's token bucket: the packets that are due, including a fraction of the next.
    tokens: [f64; 3],
    updated: Time,
    latest_lane: usize,
    /// Until then, lateness is due to backpressure from the interface, and is no host limit.
    backpressure_until: Time,
    host_limit: HostLimit,
}

impl Pacer {
    pub(crate) fn new(now: Time, lanes: [Lane; 3]) -> Self {
        let tokens = lanes.map(|lane| if lane.per_second > 0.0 { 1.0 } else { 0.0 });
        Self {
            lanes,
            tokens,
            updated: now,
            latest_lane: 0,
            backpressure_until: now,
            host_limit: HostLimit::default(),
        }
    }

    pub(crate) fn set_lanes(&mut self, now: Time, lanes: [Lane; 3]) {
        self.accrue(now);
        self.lanes = lanes;
        for (tokens, lane) in self.tokens.iter_mut().zip(lanes) {
            *tokens = tokens.min(max_tokens(lane));
        }
    }

    /// Takes packets that are due, all of one lane and at most `limit(lane)` of them.
    pub(crate) fn take(
        &mut self,
        now: Time,
        limit: impl Fn(Lane) -> usize,
    ) -> Option<(Lane, usize)> {
        self.accrue(now);
        let mut turn = (1..=3).map(|step| (self.latest_lane + step) % 3);
        let index = turn.find(|index| self.tokens[*index] >= 1.0)?;
        let count = (self.tokens[index] as usize).min(limit(self.lanes[index]));
        self.tokens[index] -= count as f64;
        self.latest_lane = index;
        Some((self.lanes[index], count))
    }

    /// Returns packets of the latest [`take`](Self::take) that the interface had no room for.
    pub(crate) fn put_back(&mut self, count: usize) {
        self.tokens[self.latest_lane] += count as f64;
        self.backpressure_until = self.updated + LONG_STALL;
    }

    pub(crate) fn wake_at(&self) -> Option<Time> {
        let wait = self.until_due()?;
        if wait.is_zero() {
            return Some(self.updated);
        }
        let per_second: f64 = self.lanes.iter().map(|lane| lane.per_second).sum();
        let (tick, _) =
            TICKS.into_iter().find(|(tick, max)| per_second * tick.as_secs_f64() <= *max)?;
        Some((self.updated + wait).round_up(tick))
    }

    pub(crate) fn is_host_limited(&self, now: Time) -> bool {
        self.host_limit.is_active(now)
    }

    fn until_due(&self) -> Option<Duration> {
        let active = self.lanes.iter().zip(self.tokens).filter(|(lane, _)| lane.per_second > 0.0);
        let waits = active
            .map(|(lane, tokens)| ((1.0 - tokens).max(0.0) / lane.per_second * 1e9).ceil() as u64);
        waits.min().map(Duration::from_nanos)
    }

    fn accrue(&mut self, now: Time) {
        let elapsed = now - self.updated;
        let stall = self.until_due().map_or(Duration::ZERO, |wait| elapsed.saturating_sub(wait));
        let mut lost = if stall > LONG_STALL { stall / STALL_SHARE } else { Duration::ZERO };
        for (tokens, lane) in self.tokens.iter_mut().zip(self.lanes) {
            *tokens += elapsed.as_secs_f64() * lane.per_second;
            let excess = *tokens - max_tokens(lane);
            if excess > 0.0 && lane.per_second > 0.0 {
                lost = lost.max(Duration::from_secs_f64(excess / lane.per_second));
                *tokens -= excess;
            }
        }
        self.updated = self.updated.max(now);
        if now > self.backpressure_until {
            self.host_limit.add(now, lost);
        }
    }
}

fn max_tokens(lane: Lane) -> f64 {
    if lane.per_second > 0.0 { 1.0 + lane.per_second * MAX_LAG.as_secs_f64() } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Time = Time::from_unix(Duration::from_secs(1000));

    fn pacer(per_second: f64) -> Pacer {
        let lane = Lane { packet_bytes: 1250, random_size: false, per_second };
        Pacer::new(START, [lane, Lane::default(), Lane::default()])
    }

    fn drain(pacer: &mut Pacer, now: Time) -> usize {
        std::iter::from_fn(|| pacer.take(now, |_| 50)).map(|(_, count)| count).sum()
    }

    #[test]
    fn late_wake_ups_are_caught_up_and_are_no_host_limit() {
        let mut pacer = pacer(100_000.0);
        let mut sent = 0;
        let mut now = START;
        for turn in 0.. {
            let lateness = Duration::from_millis(if turn % 100 == 50 { 15 } else { 0 });
            now = (pacer.wake_at().unwrap() + lateness).min(START + Duration::from_secs(1));
            sent += drain(&mut pacer, now);
            if now - START == Duration::from_secs(1) {
                break;
            }
        }
        assert!((100_000..=100_001).contains(&sent), "{sent}");
        assert!(!pacer.is_host_limited(now));
    }

    #[test]
    fn a_long_pause_is_skipped_and_counts_as_a_host_limit() {
        let mut pacer = pacer(10_000.0);
        let now = START + Duration::from_millis(500);
        assert_eq!(drain(&mut pacer, now), 501);
        assert!(pacer.is_host_limited(now));
    }

    #[test]
    fn lateness_is_no_host_limit_only_while_the_interface_is_full() {
        let mut pacer = pacer(10_000.0);
        let at = |millis| START + Duration::from_millis(millis);
        for now in (0..500).step_by(5).map(at) {
            let (_, count) = pacer.take(now, |_| 10).unwrap();
            pacer.put_back(count);
            assert!(!pacer.is_host_limited(now));
        }
        for now in (500..600).step_by(5).map(at) {
            pacer.take(now, |_| 10);
        }
        assert!(pacer.is_host_limited(at(600)));
    }
}
