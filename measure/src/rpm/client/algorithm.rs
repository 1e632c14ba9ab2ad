//! When to add connections, how often to probe, and when to stop. It does no I/O.

use std::time::Duration;

use linegauge_schemas::methods::rpm::{Confidence, Draft, Parameters, Parts};

use super::score::{Sample, medians, responsiveness, trimmed_means};
use crate::udp::millis;

/// The draft's estimate for a probe on a new connection and one on a loaded connection.
pub(super) const PROBE_PAIR_BYTES: u64 = 6000;

/// A direction whose goodput is under this many pairs of probes an interval is mostly probes.
const MIN_GOODPUT_IN_PAIRS: f64 = 3.0;

/// With fewer probes of either kind than these, a score that looks stable may be chance.
const FEW_PROBES: u32 = 20;
const VERY_FEW_PROBES: u32 = 5;

/// If the goodput grew by this factor from the first half of the latest intervals to the second,
/// the line was not saturated.
const STILL_RISING: f64 = 1.15;
const SLOW_START_INTERVALS: usize = 2;

/// TCP may need this many round trips to fill a long path.
const RAMP_ROUND_TRIPS: f64 = 20.0;

/// The latest intervals' goodput may exceed the reported one by this share, divided by their
/// number, since fewer intervals are noisier. It may always exceed it by the second share.
const LATE_GAIN: f64 = 0.4;
const MIN_LATE_GAIN: f64 = 0.1;

/// A handshake this much slower than when idle has met a queue.
const QUEUED: f64 = 1.25;
const QUEUED_MS: f64 = 5.0;

/// What one interval saw.
#[derive(Debug, Clone, Default)]
pub(super) struct Interval {
    pub(super) length: Duration,
    /// The data delivered downstream and upstream.
    pub(super) bytes: [u64; 2],
    /// The probes that came back.
    pub(super) samples: Vec<Sample>,
}

#[derive(Debug)]
pub(super) struct Algorithm {
    draft: Draft,
    parameters: Parameters,
    /// Whether the downstream and the upstream are loaded.
    loaded: [bool; 2],
    idle_ms: f64,
    /// The time of a handshake that shows a queue.
    queued_ms: f64,
    intervals: Vec<Interval>,
    /// In each loaded direction.
    connections: u8,
    /// How many intervals had ended when some were last added.
    added_at: usize,
    /// How many intervals had ended when the goodput stage ended, and its confidence.
    saturation: Option<(usize, Confidence)>,
    scores: Vec<Option<f64>>,
}

impl Algorithm {
    pub(super) fn new(
        draft: Draft,
        parameters: Parameters,
        loaded: [bool; 2],
        idle_ms: f64,
    ) -> Self {
        let connections = parameters.initial_connections;
        Self {
            draft,
            parameters,
            loaded,
            idle_ms,
            queued_ms: QUEUED * idle_ms + QUEUED_MS,
            intervals: Vec::new(),
            connections,
            added_at: 0,
            saturation: None,
            scores: Vec::new(),
        }
    }

    pub(super) fn connections(&self) -> u8 {
        self.connections
    }

    /// How many probes of each kind to spread over the next interval. Their share is that of
    /// the slower direction, since a probe's bytes cross both.
    pub(super) fn probe_pairs(&self) -> u32 {
        if self.draft == Draft::V00 && self.saturation.is_none() {
            return 0;
        }
        let Parameters { max_probes, probe_share, .. } = self.parameters;
        let latest = self.intervals.len().saturating_sub(self.span())..self.intervals.len();
        let slowest = self
            .directions()
            .map(|index| self.bps(index, latest.clone()))
            .fold(f64::INFINITY, f64::min);
        let each_second = (probe_share * slowest / 8.0 / PROBE_PAIR_BYTES as f64)
            .min(f64::from(max_probes) / 2.0);
        ((each_second * self.parameters.interval().as_secs_f64()) as u32).max(1)
    }

    /// Takes in an interval, and returns whether the test is over.
    pub(super) fn end_interval(&mut self, interval: Interval) -> bool {
        self.intervals.push(interval);
        let ended = self.intervals.len();
        let allowed = (self.parameters.duration_ms / self.parameters.interval_ms) as usize;
        if self.saturation.is_some() {
            self.scores.push(self.score());
        }
        let (is_saturated, stage_ends) = match self.draft {
            Draft::V00 => (
                self.saturation.is_none() && self.ramp_draft_00(),
                allowed.saturating_sub(self.span()).max(allowed / 2),
            ),
            _ => (self.ramp_draft_09(), allowed / 2),
        };
        // If the goodput stage timed out but the goodput stabilises later, the responsiveness stage
        // restarts.
        let settles_late = is_saturated && self.goodput_confidence() < Confidence::High;
        if settles_late || (self.saturation.is_none() && ended >= stage_ends) {
            self.scores.clear();
            self.saturation = Some((ended, self.stage_confidence(is_saturated, ended)));
            // The interval that shows saturation is draft 09's first score too.
            self.scores.extend((self.draft != Draft::V00).then(|| self.score()));
        }
        // An empty queue gives a steady score too.
        let is_full = self.draft == Draft::V00
            || (self.goodput_confidence() == Confidence::High && !self.was_still_rising());
        ended >= allowed || (self.is_settled() && is_full)
    }

    /// The times of the probes in the latest moving average.
    pub(super) fn parts(&self) -> Parts {
        trimmed_means(self.latest_samples(), self.parameters.trimmed_mean)
    }

    pub(super) fn score(&self) -> Option<f64> {
        responsiveness(&self.parts(), self.draft)[0]
    }

    /// A direction's goodput from when it had stopped rising.
    ///
    /// Data that waits behind a lost packet is delivered all at once. An average that begins in
    /// such a wait is too high, and one that ends in it is too low, so several start and end points
    /// are tried.
    pub(super) fn goodput(&self, index: usize) -> f64 {
        let ended = self.intervals.len();
        let first = self.first_counted();
        let spare = ((ended - first) / 3).min(2);
        let from = |start| {
            (ended - spare..=ended).map(|end| self.bps(index, start..end)).fold(0.0, f64::max)
        };
        (first..=first + spare).map(from).fold(f64::INFINITY, f64::min)
    }

    /// Whether the reported goodput is short of the line's because TCP was still speeding up.
    pub(super) fn was_still_rising(&self) -> bool {
        self.is_too_early()
            || self.rose_without_a_queue()
            || self.directions().any(|index| self.has_outgrown(index))
    }

    /// Whether the line is full, yet so slow that the fewest probes take much of it.
    pub(super) fn is_too_slow(&self) -> bool {
        let probe_bps = PROBE_PAIR_BYTES as f64 * 8.0 / self.parameters.interval().as_secs_f64();
        let samples = self.intervals.iter().flat_map(|interval| &interval.samples);
        medians(samples).tcp_ms.is_some_and(|loaded| loaded >= self.queued_ms)
            && !self.is_too_early()
            && self.directions().any(|index| self.goodput(index) < MIN_GOODPUT_IN_PAIRS * probe_bps)
    }

    /// The first interval that counts towards the goodput.
    fn first_counted(&self) -> usize {
        let ended = self.intervals.len();
        let saturated = self.saturation.map_or(ended, |(at, _)| at);
        saturated.saturating_sub(self.span()).max((ended / 2).min(2))
    }

    /// Whether too few round trips have passed to show a climb, with no queue to show that it is
    /// over. With both directions loaded, a queue may be the other's.
    fn is_too_early(&self) -> bool {
        let elapsed: Duration = self.intervals.iter().map(|interval| interval.length).sum();
        millis(elapsed) < RAMP_ROUND_TRIPS * self.idle_ms
            && (self.has_no_queue() || self.loaded == [true; 2])
    }

    fn has_no_queue(&self) -> bool {
        medians(self.latest_samples()).tcp_ms.is_some_and(|loaded| loaded < self.queued_ms)
    }

    /// Whether a direction ended well above its reported goodput, which then includes the climb. A
    /// queue is no proof against that: it may be the other direction's, or have only just formed.
    fn has_outgrown(&self, index: usize) -> bool {
        let ended = self.intervals.len();
        let width = ((ended - self.first_counted()) / 3).clamp(1, self.span());
        // The least of several averages, as in `goodput`.
        let starts = ended.saturating_sub(2 * width)..=ended.saturating_sub(width);
        let latest =
            starts.map(|start| self.bps(index, start..ended)).fold(f64::INFINITY, f64::min);
        latest > (1.0 + (LATE_GAIN / width as f64).max(MIN_LATE_GAIN)) * self.goodput(index)
    }

    /// Whether more connections were still bringing more goodput and no queue, as on a lossy
    /// line. Steady growth soon passes the draft's test of stability, but the line is not full.
    fn rose_without_a_queue(&self) -> bool {
        let ended = self.intervals.len();
        let span = self.span();
        let earlier = ended.saturating_sub(4 * span).max(SLOW_START_INTERVALS);
        let middle = earlier.midpoint(ended);
        let has_risen = |index| {
            self.bps(index, middle..ended) > STILL_RISING * self.bps(index, earlier..middle)
        };
        ended >= earlier + 2 * span && self.has_no_queue() && self.directions().any(has_risen)
    }

    pub(super) fn goodput_confidence(&self) -> Confidence {
        self.saturation.map_or(Confidence::Low, |(_, confidence)| confidence)
    }

    pub(super) fn confidence(&self) -> Confidence {
        let by_count = match self.min_probe_count() {
            ..VERY_FEW_PROBES => Confidence::Low,
            VERY_FEW_PROBES..FEW_PROBES => Confidence::Medium,
            _ => Confidence::High,
        };
        self.stage_confidence(self.is_settled(), self.scores.len())
            .min(by_count)
            .min(self.goodput_confidence())
    }

    fn latest_samples(&self) -> impl Iterator<Item = &Sample> {
        self.intervals.iter().rev().take(self.span()).flat_map(|interval| &interval.samples)
    }

    fn min_probe_count(&self) -> u32 {
        let parts = self.parts();
        parts.new_connection_probes.min(parts.loaded_connection_probes)
    }

    fn span(&self) -> usize {
        self.parameters.moving_average.into()
    }

    fn directions(&self) -> impl Iterator<Item = usize> {
        (0..2).filter(|index| self.loaded[*index])
    }

    fn stage_confidence(&self, is_stable: bool, intervals: usize) -> Confidence {
        match (is_stable, intervals >= self.span()) {
            (true, _) => Confidence::High,
            (false, true) => Confidence::Medium,
            (false, false) => Confidence::Low,
        }
    }

    fn bps(&self, index: usize, intervals: std::ops::Range<usize>) -> f64 {
        let intervals = &self.intervals[intervals];
        let seconds: f64 = intervals.iter().map(|interval| interval.length.as_secs_f64()).sum();
        intervals.iter().map(|interval| interval.bytes[index] as f64 * 8.0).sum::<f64>()
            / seconds.max(1e-9)
    }

    /// The latest `count` moving averages, oldest first. Intervals before the start count as zero.
    fn moving_averages(&self, index: usize, count: usize) -> Vec<f64> {
        let average = |end: usize| {
            let start = end.saturating_sub(self.span());
            self.bps(index, start..end) * (end - start) as f64 / self.span() as f64
        };
        (0..count).rev().map(|back| average(self.intervals.len().saturating_sub(back))).collect()
    }

    fn is_steady(&self, values: &[f64]) -> bool {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let variance =
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64;
        values.last().is_some_and(|latest| variance.sqrt() < self.parameters.tolerance * latest)
    }

    /// Whether the score is stable. Draft 00 has no stability test: it takes the score over one
    /// moving average, once enough probes have returned.
    fn is_settled(&self) -> bool {
        let Some(latest) =
            self.scores.len().checked_sub(self.span()).map(|start| &self.scores[start..])
        else {
            return false;
        };
        if self.draft == Draft::V00 {
            return self.min_probe_count() >= FEW_PROBES;
        }
        latest
            .iter()
            .copied()
            .collect::<Option<Vec<f64>>>()
            .is_some_and(|scores| self.is_steady(&scores))
    }

    fn add_connections(&mut self) {
        let Parameters { added_connections, max_connections, .. } = self.parameters;
        self.connections = self.connections.saturating_add(added_connections).min(max_connections);
        self.added_at = self.intervals.len();
    }

    /// Draft 09. Returns whether the goodput is saturated.
    fn ramp_draft_09(&mut self) -> bool {
        self.add_connections();
        self.directions().all(|index| self.is_steady(&self.moving_averages(index, self.span())))
    }

    /// Draft 00, section 4.1.4. Returns whether the goodput is saturated.
    fn ramp_draft_00(&mut self) -> bool {
        let tolerance = self.parameters.tolerance;
        let averages: Vec<_> =
            self.directions().map(|index| self.moving_averages(index, self.span() + 1)).collect();
        let is_rising = averages.iter().any(|averages| matches!(averages[..], [.., before, now] if now > before * (1.0 + tolerance)));
        let is_stable = averages
            .iter()
            .flat_map(|averages| averages.windows(2))
            .all(|pair| (pair[1] - pair[0]).abs() < tolerance * pair[0]);
        let added_recently = self.intervals.len() - self.added_at <= self.span();
        let is_saturated = !is_rising && added_recently && is_stable;
        if !(is_saturated || is_rising && added_recently) {
            self.add_connections();
        }
        is_saturated
    }
}

#[cfg(test)]
mod tests {
    use linegauge_schemas::methods::rpm::RpmTask;

    use super::*;

    /// Runs a download, given the Mbit/s of so many connections and each interval's round trip.
    fn run(draft: Draft, megabits: impl Fn(u8) -> f64, rtt_ms: impl Fn(usize) -> u64) -> Algorithm {
        let mut task = RpmTask::default();
        task.draft = draft;
        let mut algorithm = Algorithm::new(draft, task.parameters(), [true, false], 40.0);
        loop {
            let rtt = Duration::from_millis(rtt_ms(algorithm.intervals.len()));
            let pair = [
                Sample::New { dns: None, tcp: rtt, tls: Some(rtt), http: rtt },
                Sample::Loaded(rtt),
            ];
            let bytes = [(megabits(algorithm.connections()) * 125_000.0) as u64, 0];
            let samples = pair.repeat(algorithm.probe_pairs() as usize);
            if algorithm.end_interval(Interval { length: Duration::from_secs(1), bytes, samples }) {
                return algorithm;
            }
        }
    }

    fn summary(algorithm: &Algorithm) -> (usize, u8, Option<f64>, Confidence) {
        (
            algorithm.intervals.len(),
            algorithm.connections,
            algorithm.score().map(f64::round),
            algorithm.confidence(),
        )
    }

    #[test]
    fn a_steady_line_is_done_as_soon_as_both_stages_are() {
        let algorithm = run(Draft::V09, |_| 50.0, |_| 40);
        assert_eq!(summary(&algorithm), (10, 11, Some(1500.0), Confidence::High));
        assert_eq!((algorithm.goodput(0), algorithm.probe_pairs()), (50e6, 50));
    }

    #[test]
    fn data_that_waited_behind_a_loss_does_not_raise_the_goodput() {
        let late =
            |connections| [(3, 40.0), (4, 60.0)].into_iter().find(|(at, _)| *at == connections);
        assert!(
            run(Draft::V09, |connections| late(connections).map_or(50.0, |(_, rate)| rate), |_| 40)
                .goodput(0)
                <= 50e6
        );
    }

    #[test]
    fn the_score_is_that_of_the_full_queue() {
        let algorithm = run(Draft::V09, |_| 50.0, |interval| (20 + 20 * interval as u64).min(200));
        assert!(
            matches!(summary(&algorithm), (13..=15, _, Some(300.0), Confidence::High)),
            "{:?}",
            summary(&algorithm)
        );
    }

    #[test]
    fn what_never_settles_or_has_few_probes_is_not_trusted_highly() {
        let unstable = run(Draft::V09, |_| 50.0, |interval| 20 << (interval / 2));
        assert_eq!((unstable.intervals.len(), unstable.confidence()), (20, Confidence::Medium));
        let never_full = run(Draft::V09, f64::from, |_| 40);
        assert!(
            never_full.was_still_rising()
                && never_full.confidence() < Confidence::High
                && !unstable.was_still_rising()
        );
        let slow = run(Draft::V09, |_| 1.0, |_| 40);
        assert_eq!((slow.probe_pairs(), slow.confidence()), (1, Confidence::Low));
    }

    /// Replays each direction's Mbit/s in a test whose probes all meet a queue.
    fn replay(down: &[f64], up: f64) -> Algorithm {
        let mut parameters = RpmTask::default().parameters();
        parameters.duration_ms = 1000 * down.len() as u32;
        let mut algorithm = Algorithm::new(Draft::V09, parameters, [true, true], 600.0);
        let rtt = Duration::from_millis(1200);
        for down in down {
            algorithm.end_interval(Interval {
                length: Duration::from_secs(1),
                bytes: [*down, up].map(|megabits| (megabits * 125_000.0) as u64),
                samples: vec![Sample::New { dns: None, tcp: rtt, tls: None, http: rtt }],
            });
        }
        algorithm
    }

    #[test]
    fn one_directions_queue_does_not_show_that_the_other_is_full() {
        // As on a line of 30 and 3 Mbit/s at 600 ms.
        let climb = [
            0.0, 0.0, 0.1, 1.0, 3.0, 3.1, 0.8, 1.2, 7.4, 4.2, 3.2, 5.1, 10.6, 13.0, 9.2, 16.5,
            19.5, 26.9, 27.2, 25.7,
        ];
        assert!(replay(&climb, 2.5).was_still_rising());
        assert!(replay(&[0.0, 0.0, 0.1, 0.7], 2.5).was_still_rising());
    }

    #[test]
    fn data_that_waited_in_a_deep_queue_is_not_a_climb() {
        let mut late = [2.0; 20];
        late[13..].copy_from_slice(&[0.6, 0.1, 0.0, 1.8, 2.6, 1.2, 7.7]);
        assert!(!replay(&late, 2.5).was_still_rising());
    }

    #[test]
    fn a_full_line_that_carries_little_but_probes_is_too_slow() {
        assert!(run(Draft::V09, |_| 0.03, |_| 600).is_too_slow());
        assert!(!run(Draft::V09, |_| 0.03, |_| 40).is_too_slow());
        assert!(!run(Draft::V09, |_| 0.5, |_| 600).is_too_slow());
    }

    #[test]
    fn draft_00_ramps_in_fours_and_probes_only_once_saturated() {
        let algorithm = run(Draft::V00, |connections| f64::from(connections.min(8)) * 10.0, |_| 40);
        let (probed, quiet): (Vec<_>, Vec<_>) =
            algorithm.intervals.iter().partition(|interval| !interval.samples.is_empty());
        assert_eq!(
            (probed.len(), algorithm.connections % 4, algorithm.confidence()),
            (4, 0, Confidence::High)
        );
        assert!(quiet.len() >= 8 && algorithm.goodput(0) == 80e6, "{} intervals", quiet.len());
    }
}
