//! Decides whether an adaptive search has converged, so that the test can stop early.

use linegauge_schemas::methods::capacity::{CapacityTask, SubInterval};

use super::flow_log::SLICE;
use super::sub_interval::meets_criteria;
use super::{modes, unsteady};

/// A short test covers at least this many seconds' worth of bytes at the line's highest rate, so
/// that a boost of up to 3 s ends inside it.
const COVERED_SECONDS: f64 = 3.2;

/// Its last two seconds must also agree within this tolerance, plus one packet.
const STABLE_SECONDS: f64 = 2.0;
const STABLE_TOLERANCE: f64 = 0.01;

/// On a line that swings, two seconds may agree by chance. Its slices then do not, within this.
const SLICE_TOLERANCE: f64 = 0.06;

/// A line that has dipped by this much and come back may do so again and again.
const DEEP_DIP: f64 = 0.15;

/// After this long limited by something other than the line, running longer would add nothing.
const LIMITED_SECONDS: f64 = 3.0;

/// Whether the search can stop before the test's full duration.
pub(super) fn has_converged(
    intervals: &[SubInterval],
    slices: &[Option<(f64, u64)>],
    task: &CapacityTask,
) -> bool {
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
    let Some(latest) = latest(STABLE_SECONDS) else { return false };
    let highest = |intervals: &[SubInterval]| {
        intervals.iter().map(|interval| interval.bps).max().unwrap_or(0) as f64
    };
    let is_stable = |interval: &SubInterval| {
        let tolerance = STABLE_TOLERANCE + 1.0 / interval.packets as f64;
        interval.limit.is_none()
            && meets_criteria(interval, task)
            && interval.bps as f64 >= highest(latest) * (1.0 - tolerance)
    };
    let covered_bits: f64 = intervals.iter().map(|interval| interval.bps as f64 * length).sum();
    let rates: Vec<f64> = intervals.iter().map(|interval| interval.bps as f64).collect();
    let level = modes::median(rates[modes::closing_plateau(&rates)].iter().copied());
    // After a dip, the median that would be reported needs longer to come back to the level.
    let lowest = latest.iter().map(|interval| interval.bps).min().unwrap_or(0) as f64;
    let slice_at = |seconds: f64| ((seconds / SLICE.as_secs_f64()) as usize).min(slices.len());
    let start = f64::from(latest[0].start_ms) / 1e3;
    let latest_slices = &slices[slice_at(start)..slice_at(start + length * latest.len() as f64)];
    let is_level = |(bps, packets): &(f64, u64)| {
        (bps / lowest - 1.0).abs() <= SLICE_TOLERANCE + 2.0 / (*packets).max(10) as f64
    };
    latest.iter().all(is_stable)
        && unsteady::turns(slices, DEEP_DIP) < 2
        && latest_slices.iter().flatten().all(is_level)
        && level >= Some(lowest * (1.0 - STABLE_TOLERANCE / 4.0))
        && covered_bits >= COVERED_SECONDS * highest(intervals)
}
