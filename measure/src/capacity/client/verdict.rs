//! What a phase's sub-intervals say about the line, and whether that can be trusted.

use std::ops::Range;
use std::time::Duration;

use linegauge_schemas::methods::capacity::{
    CapacityResult, CapacityTask, Mode, Phase, Search, SubInterval,
};
use linegauge_schemas::record::{Outcome, Reason};

use super::log::{SLICE, steps};
use super::phase::PhaseRun;
use super::report::meets_criteria;
use super::{Conclusion, modes};
use crate::capacity::wire::{Algorithm, Row};

/// A short test covers at least this many seconds' worth of bytes at the line's highest rate, so
/// that a boost of up to 3 s ends inside it.
const COVERED_SECONDS: f64 = 3.2;

/// It also needs its last two seconds to agree this closely, give or take a packet.
const SURE_SECONDS: f64 = 2.0;
const AGREEMENT: f64 = 0.01;

/// After this long held back by something other than the line, more would show nothing new.
const LIMITED_SECONDS: f64 = 3.0;

/// A rate that grows this much in the last sub-interval has not reached the line's.
const RISING: f64 = 1.03;

/// Delay above the least, or loss, that shows a bottleneck was reached (section 6.5).
const CONGESTED_DELAY_MS: u32 = 5;
const CONGESTED_LOSS: f64 = 0.001;

/// Flows may start this far apart, as a share of a sub-interval, and still be added up.
const MOST_SKEW: f64 = 0.25;

/// Growth of the least delay beyond this, over a verify phase, is a queue building.
const VERIFY_DELAY_GROWTH_MS: u32 = 3;

/// Whether a search can stop before its time.
pub(super) fn is_sure(intervals: &[SubInterval], task: &CapacityTask) -> bool {
    let length = task.sub_interval_length().as_secs_f64();
    let latest = |seconds: f64| {
        intervals
            .len()
            .checked_sub(((seconds / length).ceil() as usize).max(2))
            .map(|start| &intervals[start..])
    };
    if latest(LIMITED_SECONDS)
        .is_some_and(|latest| latest.iter().all(|interval| interval.limit.is_some()))
    {
        return true;
    }
    let Some(latest) = latest(SURE_SECONDS) else { return false };
    let highest = |intervals: &[SubInterval]| {
        intervals.iter().map(|interval| interval.bps).max().unwrap_or(0) as f64
    };
    let agrees = |interval: &SubInterval| {
        let tolerance = AGREEMENT + 1.0 / interval.packets as f64;
        interval.limit.is_none()
            && meets_criteria(interval, task)
            && interval.bps as f64 >= highest(latest) * (1.0 - tolerance)
    };
    let covered_bits: f64 = intervals.iter().map(|interval| interval.bps as f64 * length).sum();
    latest.iter().all(agrees) && covered_bits >= COVERED_SECONDS * highest(intervals)
}

pub(super) fn conclude(run: &PhaseRun, task: &CapacityTask, kernel_saturated: bool) -> Conclusion {
    let main = run.report(task);
    let parameters = run.parameters(task);
    let shape = Shape::new(run, parameters.sub_interval_ms);
    let ranges = modes::split(&shape.rates);
    let closing = ranges.last().cloned().unwrap_or_default();
    let plateau = &run.intervals[modes::plateau(&shape.rates, closing)];

    let eligible: Vec<&SubInterval> =
        plateau.iter().filter(|interval| meets_criteria(interval, task)).collect();
    let limit = prevailing_limit(plateau);
    let trusted = eligible.iter().filter(|interval| limit.is_some() || interval.limit.is_none());
    let sustained_bps =
        modes::median(trusted.map(|interval| interval.bps as f64)).map(|bps| bps.round() as u64);
    let mut modes: Vec<Mode> = ranges.into_iter().map(|range| shape.mode(range)).collect();
    if let Some((last, sustained)) = modes.last_mut().zip(sustained_bps) {
        last.level_bps = sustained;
    }

    let result = CapacityResult {
        max_bps: main.at_max.as_ref().map(|best| best.bps),
        sustained_bps,
        search: match run.first_log().settings.algorithm {
            _ if parameters.fixed_bps.is_some() => Search::Fixed,
            Algorithm::B => Search::B,
            Algorithm::C => Search::C,
            Algorithm::Adaptive => Search::Adaptive,
        },
        covered_bytes: (shape.rates.iter().sum::<f64>() * shape.length.as_secs_f64() / 8.0) as u64,
        sent_bytes: run.sent_bytes(),
        stopped_early: run.stopped_early,
        modes,
        main,
        verify: None,
        verified: None,
        parameters,
    };
    let limit = limit
        .or(kernel_saturated.then_some(Reason::HostLimited))
        .or(was_slowed(run, task).then_some(Reason::RateCapped));
    let doubt = doubt(run, &result, &shape, limit);
    Conclusion {
        outcome: if doubt.is_some() { Outcome::Inconclusive } else { Outcome::Measured },
        detail: doubt.as_ref().map(|(_, detail)| (*detail).to_owned()),
        reason: doubt.map(|(reason, _)| reason),
        sent_bytes: result.sent_bytes,
        result: Some(result),
    }
}

/// The first reason not to trust a result.
fn doubt(
    run: &PhaseRun,
    result: &CapacityResult,
    shape: &Shape<'_>,
    limit: Option<Reason>,
) -> Option<(Reason, &'static str)> {
    let searched = result.search != Search::Fixed;
    Some(match limit {
        _ if run.logs().any(|log| log.was_interrupted) => {
            (Reason::Interrupted, "traffic stopped for over a second during the test")
        }
        Some(reason @ Reason::HostLimited) => {
            (reason, "this host could not keep up, so the line may be faster")
        }
        Some(reason @ Reason::PeerLimited) => {
            (reason, "the peer could not keep up, so the line may be faster")
        }
        Some(reason) => (
            reason,
            "the test reached the highest rate that it was allowed, so the line may be faster",
        ),
        None if result.sustained_bps.is_none() => (
            Reason::CriteriaUnmet,
            "no sub-interval at the line's final rate met the criteria on loss and delay",
        ),
        None if skew(run) > shape.length.mul_f64(MOST_SKEW) => {
            (Reason::Undecided, "the flows started too far apart to be added together")
        }
        None if searched && shape.is_rising() => {
            (Reason::Undecided, "the rate was still rising when the test ended; allow it longer")
        }
        None if searched && result.search != Search::Adaptive && !reached_bottleneck(run) => {
            (Reason::Undecided, "neither delay nor loss rose, so the line was never full")
        }
        None => return None,
    })
}

/// The commonest limit, if at least half of the sub-intervals had one.
fn prevailing_limit(intervals: &[SubInterval]) -> Option<Reason> {
    let limits: Vec<&Reason> =
        intervals.iter().filter_map(|interval| interval.limit.as_ref()).collect();
    let commonest =
        limits.iter().max_by_key(|limit| limits.iter().filter(|other| other == limit).count())?;
    (2 * limits.len() >= intervals.len()).then(|| (*commonest).clone())
}

/// Whether another maker's server lowered a fixed rate.
fn was_slowed(run: &PhaseRun, task: &CapacityTask) -> bool {
    let wanted = task.rate.map(|rate| Row::at_most(rate.bps() / u64::from(task.flow_count())));
    run.logs().any(|log| log.settings.row.is_some() && log.settings.row < wanted)
}

fn skew(run: &PhaseRun) -> Duration {
    let starts = run.logs().filter_map(|log| log.began);
    starts.clone().max().unwrap_or_default() - starts.min().unwrap_or_default()
}

fn reached_bottleneck(run: &PhaseRun) -> bool {
    let congested = |interval: &SubInterval| {
        interval.delay_variation_mean_ms >= Some(CONGESTED_DELAY_MS.into())
            || interval.loss_ratio >= Some(CONGESTED_LOSS)
            || interval.ce_marked > 0
    };
    run.intervals.iter().any(congested) || run.logs().any(|log| log.was_blocked)
}

/// Whether a verify phase qualifies the search's result: no loss and no growing queue. It
/// says nothing if an end could not keep up.
pub(super) fn qualifies(verify: &Phase) -> Option<bool> {
    let least_delays: Vec<u32> =
        verify.intervals.iter().filter_map(|interval| interval.delay_variation_min_ms).collect();
    let growth = least_delays.last()?.saturating_sub(*least_delays.first()?);
    let lossless = verify.intervals.iter().all(|interval| interval.loss_ratio == Some(0.0));
    prevailing_limit(&verify.intervals)
        .is_none()
        .then_some(lossless && growth <= VERIFY_DELAY_GROWTH_MS)
}

/// The delivered rate over time, by sub-interval and in finer slices.
struct Shape<'a> {
    intervals: &'a [SubInterval],
    length: Duration,
    rates: Vec<f64>,
    slices: Vec<Option<f64>>,
}

impl<'a> Shape<'a> {
    fn new(run: &'a PhaseRun, sub_interval_ms: u32) -> Self {
        Self {
            intervals: &run.intervals,
            length: Duration::from_millis(sub_interval_ms.into()),
            rates: run.intervals.iter().map(|interval| interval.bps as f64).collect(),
            slices: run.slices(),
        }
    }

    fn mode(&self, range: Range<usize>) -> Mode {
        let max_bps =
            self.intervals[range.clone()].iter().map(|interval| interval.bps).max().unwrap_or(0);
        let (start, end) = self.span(range);
        let slices = self.slices_between(start, end);
        let best = slices.iter().copied().fold(0.0, f64::max);
        let level = modes::median(slices.into_iter().filter(|rate| *rate >= 0.9 * best));
        Mode {
            start_ms: start.as_millis() as u32,
            end_ms: end.as_millis() as u32,
            max_bps,
            level_bps: level.map_or(max_bps, |bps| bps.round() as u64),
        }
    }

    /// Whether the last second beat all before it and was itself still climbing.
    fn is_rising(&self) -> bool {
        let (_, end) = self.span(0..self.rates.len());
        let start = end.saturating_sub(self.length.max(Duration::from_secs(1)));
        let earlier = self
            .intervals
            .iter()
            .filter(|interval| u128::from(interval.start_ms) < start.as_millis());
        let best_earlier = earlier.map(|interval| interval.bps).max().unwrap_or(0) as f64;
        let slices = self.slices_between(start, end);
        let flat =
            slices.first().zip(slices.last()).is_some_and(|(first, last)| *last <= first * RISING);
        !flat && self.rates.last().is_some_and(|last| *last > best_earlier * RISING)
    }

    fn span(&self, range: Range<usize>) -> (Duration, Duration) {
        let start_of = |index: usize| Duration::from_millis(self.intervals[index].start_ms.into());
        (start_of(range.start), start_of(range.end - 1) + self.length)
    }

    fn slices_between(&self, start: Duration, end: Duration) -> Vec<f64> {
        self.slices
            .iter()
            .take(steps(end, SLICE))
            .skip(steps(start, SLICE))
            .flatten()
            .copied()
            .collect()
    }
}
