//! Decides whether other traffic shared the bottleneck.
//!
//! A line of one's own delivers its whole rate from the moment that its queue fills. In a queue with
//! others' traffic the test starts with a small share, which grows as they back off. A scheduler that
//! gives each subscriber a fixed share looks like a slower line, and is not detected.

use super::flow_log::{FlowLog, Slice};
use crate::capacity::delay_scale::DelayRange;

/// Trials are joined in threes, since a single one has few packets at a low share.
const TRIALS: usize = 3;

/// A full queue counts as shared while the rate is below this share of nearly all later ones.
const SMALL_SHARE: f64 = 0.85;
const LATER_QUANTILE: f64 = 0.1;

/// A queue stands if every packet waits for this share of the delays' range, and for this long.
const STANDING_SHARE: f64 = 0.4;
const MIN_STANDING_MS: f64 = 5.0;

/// It overflows if packets are lost while one waits for this share of the range.
const FULL_SHARE: f64 = 0.75;
const MIN_RANGE_MS: f64 = 3.0;

/// A stall fills the queue too, so the trials around a gap tell nothing.
const TRIALS_AROUND_GAP: usize = 4;

const MIN_SHARED_SECONDS: f64 = 0.06;

pub(super) fn is_contended<'a>(logs: impl Iterator<Item = &'a FlowLog> + Clone) -> bool {
    // A test's own flows contend with each other, so they are judged together.
    let count = logs.clone().map(|log| log.trials.len()).min().unwrap_or(0);
    let of_all = |index: usize| {
        let trials = logs.clone().map(|log| log.trials[index]);
        trials.reduce(|all, one| Slice { seconds: all.seconds, ..all.join(&one) })
    };
    let trials: Vec<Slice> = (0..count).filter_map(of_all).collect();
    let steps: Vec<Slice> = trials
        .windows(TRIALS)
        .map(|trials| trials.iter().fold(Slice::default(), Slice::join))
        .collect();
    let (early, later) = steps.split_at(steps.len() / 3);
    let mut rates: Vec<f64> = later.iter().filter_map(Slice::bps).collect();
    rates.sort_unstable_by(f64::total_cmp);
    let Some(low) = rates.get((rates.len() as f64 * LATER_QUANTILE) as usize) else { return false };
    let mut delays = DelayRange::default();
    trials.iter().filter_map(|trial| trial.delays_ms).for_each(|each| delays.add(each));
    let (shortest, longest) = delays.extremes();
    let range = f64::from(longest - shortest);
    let is_shared = |(index, step): &(usize, &Slice)| {
        let around = index.saturating_sub(TRIALS_AROUND_GAP)..index + TRIALS + TRIALS_AROUND_GAP;
        let is_near_gap =
            trials.iter().take(around.end).skip(around.start).any(|trial| trial.has_gap);
        let Some((low_delay, high_delay)) = step.delays_ms.filter(|_| !is_near_gap) else {
            return false;
        };
        let stands = f64::from(low_delay - shortest) >= MIN_STANDING_MS.max(STANDING_SHARE * range);
        let overflows = step.lost > 0
            && f64::from(high_delay - shortest) >= MIN_RANGE_MS.max(FULL_SHARE * range);
        (stands || overflows) && step.bps().is_some_and(|bps| bps < SMALL_SHARE * low)
    };
    let shared = early.iter().enumerate().filter(is_shared);
    shared.map(|(_, step)| step.seconds / TRIALS as f64).sum::<f64>() >= MIN_SHARED_SECONDS
}
