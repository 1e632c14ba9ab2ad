//! Reading a test whose rate was not steady, as on a radio link or a shared line. Its result is a mean,
//! and only a change far beyond its own scatter is a boost or a trend.

use std::ops::Range;

/// The rate has turned once it has moved back by this much.
const TOLERANCE: f64 = 0.04;

/// A dip is two turns. One or two dips are the host's, and leave a median where it was.
const MAX_TURNS: usize = 4;

/// All of a boost is this much above all that follows it.
const BOOST: f64 = 1.15;

/// The ramp-up is over at the first sub-interval that has this share of the mean of those after it.
const SETTLED: f64 = 0.92;

/// A rate has fallen or risen if the last two sub-intervals are both beyond this share of the mean.
const TREND: f64 = 0.2;

/// Whether the rate keeps going up and down. Each slice has its rate and its packets.
pub(super) fn is_unsteady(slices: &[Option<(f64, u64)>]) -> bool {
    turns(slices, TOLERANCE) > MAX_TURNS
}

/// How often the rate turned from rising to falling, or back, by more than `tolerance` and two packets.
pub(super) fn turns(slices: &[Option<(f64, u64)>], tolerance: f64) -> usize {
    let mut turns = 0;
    let mut extreme = 0.0;
    for &(bps, packets) in slices.iter().flatten() {
        let onward = if turns % 2 == 0 { bps - extreme } else { extreme - bps };
        let has_turned = -onward > bps.max(extreme) * (tolerance + 2.0 / packets.max(10) as f64);
        turns += usize::from(has_turned);
        if has_turned || onward > 0.0 {
            extreme = bps;
        }
    }
    turns
}

/// At most one boost, with the sub-interval in which it ends, and the rest.
pub(super) fn split(rates: &[f64]) -> Vec<Range<usize>> {
    let is_end_of_boost = |end: &usize| {
        let boost = &rates[settled_from(&rates[..*end])..*end];
        let highest_after = rates[end + 1..].iter().copied().fold(0.0, f64::max);
        boost.iter().all(|rate| *rate > highest_after * BOOST)
    };
    match (1..rates.len().saturating_sub(2)).rfind(is_end_of_boost) {
        Some(end) => vec![0..end + 1, end + 1..rates.len()],
        None => std::iter::once(0..rates.len()).collect(),
    }
}

/// The last mode, without the ramp-up.
pub(super) fn closing_plateau(rates: &[f64]) -> Range<usize> {
    let mode = split(rates).pop().unwrap_or_default();
    if mode.start > 0 { mode } else { settled_from(rates)..mode.end }
}

/// Greater if the rate was rising as the plateau ended, and less if it was falling.
pub(super) fn trend(plateau: &[f64]) -> std::cmp::Ordering {
    use std::cmp::Ordering::{Equal, Greater, Less};
    let [ref earlier @ .., previous, last] = *plateau else { return Greater };
    match mean(earlier.iter().copied()) {
        None => Greater,
        Some(level) if previous.min(last) > level * (1.0 + TREND) => Greater,
        Some(level) if previous.max(last) < level * (1.0 - TREND) => Less,
        Some(_) => Equal,
    }
}

pub(super) fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// The first sub-interval always has some of the ramp-up, and so may the first that is near the level.
pub(super) fn settled_from(rates: &[f64]) -> usize {
    let is_settled = |index: &usize| {
        mean(rates[index + 1..].iter().copied())
            .is_none_or(|later| rates[*index] >= SETTLED * later)
    };
    (1..rates.len()).find(is_settled).unwrap_or(0)
}
