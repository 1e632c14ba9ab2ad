//! The delivered rate over time: its modes, and whether it had settled when the test ended.

use std::cmp::Ordering;
use std::ops::Range;
use std::time::Duration;

use linegauge_schemas::methods::capacity::{CapacityTask, Mode, SubInterval};

use super::flow_log::{SLICE, slices, steps};
use super::phase::PhaseRun;
use super::sub_interval::meets_criteria;
use super::{modes, unsteady};

/// A rate that grows by this factor in the last sub-interval has not yet reached the line's
/// capacity.
const RISING: f64 = 1.03;

/// Two last sub-intervals below this share of the plateau may be the end of a boost.
const FALLING: f64 = 0.95;

/// A share that has held for fewer sub-intervals than this is still growing.
const MIN_CONTENDED_PLATEAU: usize = 3;

#[derive(Clone, Copy, PartialEq)]
enum Steadiness {
    Steady,
    Unsteady,
    /// A share rises and falls with the others' traffic, so it has no modes and no trend.
    Contended,
}

/// The rate by sub-interval, and in finer slices.
pub(super) struct Shape<'a> {
    intervals: &'a [SubInterval],
    pub(super) length: Duration,
    rates: Vec<f64>,
    slices: Vec<Option<f64>>,
    steadiness: Steadiness,
}

impl<'a> Shape<'a> {
    pub(super) fn new(run: &'a PhaseRun, sub_interval_ms: u32, is_contended: bool) -> Self {
        Self {
            intervals: &run.intervals,
            length: Duration::from_millis(sub_interval_ms.into()),
            rates: run.intervals.iter().map(|interval| interval.bps as f64).collect(),
            slices: run.slices(),
            steadiness: match (is_contended, unsteady::is_unsteady(&slices(run.logs()))) {
                (true, _) => Steadiness::Contended,
                (_, true) => Steadiness::Unsteady,
                _ => Steadiness::Steady,
            },
        }
    }

    pub(super) fn covered_bytes(&self) -> u64 {
        (self.rates.iter().sum::<f64>() * self.length.as_secs_f64() / 8.0) as u64
    }

    /// The sub-intervals at the level that the line ended on.
    pub(super) fn plateau(&self) -> &'a [SubInterval] {
        &self.intervals[match self.steadiness {
            Steadiness::Steady => modes::closing_plateau(&self.rates),
            Steadiness::Unsteady => unsteady::closing_plateau(&self.rates),
            Steadiness::Contended => unsteady::settled_from(&self.rates)..self.rates.len(),
        }]
    }

    /// The rate of some sub-intervals of the plateau.
    pub(super) fn level(&self, rates: impl Iterator<Item = f64>) -> Option<f64> {
        if self.steadiness == Steadiness::Steady {
            modes::median(rates)
        } else {
            unsteady::mean(rates)
        }
    }

    pub(super) fn modes(&self, task: &CapacityTask) -> Vec<Mode> {
        let modes = match self.steadiness {
            Steadiness::Steady => modes::split(&self.rates),
            Steadiness::Unsteady => unsteady::split(&self.rates),
            Steadiness::Contended => std::iter::once(0..self.rates.len()).collect(),
        };
        modes.into_iter().map(|range| self.mode(range, task)).collect()
    }

    /// Whether the rate was rising or falling as the test ended.
    pub(super) fn trend(&self) -> Ordering {
        let plateau: Vec<f64> = self.plateau().iter().map(|interval| interval.bps as f64).collect();
        match self.steadiness {
            Steadiness::Steady if self.is_falling() => Ordering::Less,
            Steadiness::Steady if self.is_rising() => Ordering::Greater,
            Steadiness::Unsteady => unsteady::trend(&plateau),
            Steadiness::Contended if plateau.len() < MIN_CONTENDED_PLATEAU => Ordering::Greater,
            _ => Ordering::Equal,
        }
    }

    fn is_falling(&self) -> bool {
        let level =
            modes::median(self.plateau().iter().map(|interval| interval.bps as f64)).unwrap_or(0.0);
        matches!(self.rates[..], [.., previous, last] if previous.max(last) < FALLING * level)
    }

    fn mode(&self, range: Range<usize>, task: &CapacityTask) -> Mode {
        let intervals = self.intervals[range.clone()].iter();
        let max_bps = intervals
            .clone()
            .filter(|interval| meets_criteria(interval, task))
            .map(|interval| interval.bps)
            .max();
        let highest = intervals.map(|interval| interval.bps).max().unwrap_or(0);
        let (start, end) = self.span(range);
        let slices = self.slices_between(start, end);
        let best = slices.iter().copied().fold(0.0, f64::max);
        let level = modes::median(slices.into_iter().filter(|rate| *rate >= 0.9 * best));
        Mode {
            start_ms: start.as_millis() as u32,
            end_ms: end.as_millis() as u32,
            max_bps,
            level_bps: level.map_or(highest, |bps| bps.round() as u64),
        }
    }

    /// Whether the last second was faster than all before it, and the rate was still rising within
    /// it.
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
