//! Derives the line's capacity from a phase's sub-intervals, and decides whether the result is
//! conclusive.

use std::time::Duration;

use linegauge_schemas::methods::capacity::{
    CapacityResult, CapacityTask, Phase, Search, SubInterval,
};
use linegauge_schemas::record::Reason;

use super::phase::PhaseRun;
use super::shape::Shape;
use super::sub_interval::{loss_ratio, meets_criteria};
use super::{Conclusion, contention};
use crate::capacity::wire::{Algorithm, Row};

/// The queuing delay or packet loss that shows that a bottleneck was reached (RFC 9097 section
/// 6.5).
const CONGESTED_DELAY_MS: f64 = 5.0;
const CONGESTED_LOSS: f64 = 0.001;

/// Packet loss at rates below this share of the plateau is random loss rather than congestion.
const LOWER_RATES: f64 = 0.6;

/// Flows may start this far apart, as a share of a sub-interval, and still be added up.
const MAX_SKEW: f64 = 0.25;

/// If the minimum delay grows by more than this during a verify phase, a queue is building.
const VERIFY_DELAY_GROWTH_MS: u32 = 3;

pub(super) fn conclude(run: &PhaseRun, task: &CapacityTask, kernel_saturated: bool) -> Conclusion {
    let main = run.report(task);
    let parameters = run.parameters(task);
    let contended = contention::is_contended(run.logs());
    let shape = Shape::new(run, parameters.sub_interval_ms, contended);
    let plateau = shape.plateau();

    let eligible: Vec<&SubInterval> =
        plateau.iter().filter(|interval| meets_criteria(interval, task)).collect();
    let limit = prevailing_limit(plateau);
    let trusted = eligible.iter().filter(|interval| limit.is_some() || interval.limit.is_none());
    let sustained_bps =
        shape.level(trusted.map(|interval| interval.bps as f64)).map(|bps| bps.round() as u64);
    let mut modes = shape.modes(task);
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
        contended,
        covered_bytes: shape.covered_bytes(),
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
        .or(was_rate_lowered(run, task).then_some(Reason::RateCapped));
    let caveat = caveat(run, &result, &shape, limit);
    Conclusion::of(result, caveat, run.sent_bytes())
}

/// The first reason not to trust a result.
fn caveat(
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
        None if skew(run) > shape.length.mul_f64(MAX_SKEW) => {
            (Reason::Undecided, "the flows started too far apart to be added together")
        }
        None if searched && shape.trend().is_lt() => {
            (Reason::Undecided, "the rate fell as the test ended; allow it longer")
        }
        None if searched && shape.trend().is_gt() => {
            (Reason::Undecided, "the rate was still rising when the test ended; allow it longer")
        }
        None if searched
            && result.search != Search::Adaptive
            && !reached_bottleneck(run, shape.plateau()) =>
        {
            (
                Reason::Undecided,
                "no queue formed and loss did not rise, so the line may never have been full",
            )
        }
        None => return None,
    })
}

/// The most common limit, if at least half of the sub-intervals had one.
fn prevailing_limit(intervals: &[SubInterval]) -> Option<Reason> {
    let limits: Vec<&Reason> =
        intervals.iter().filter_map(|interval| interval.limit.as_ref()).collect();
    let most_common =
        limits.iter().max_by_key(|limit| limits.iter().filter(|other| other == limit).count())?;
    (2 * limits.len() >= intervals.len()).then(|| (*most_common).clone())
}

/// Whether a third-party server lowered the requested fixed rate.
fn was_rate_lowered(run: &PhaseRun, task: &CapacityTask) -> bool {
    let wanted = task.rate.map(|rate| Row::at_most(rate.bps() / u64::from(task.flow_count())));
    run.logs().any(|log| log.settings.row.is_some() && log.settings.row < wanted)
}

fn skew(run: &PhaseRun) -> Duration {
    let starts = run.logs().filter_map(|log| log.began);
    starts.clone().max().unwrap_or_default() - starts.min().unwrap_or_default()
}

/// Whether the line was saturated on the plateau. Packet loss counts only if it is well above the
/// loss at lower rates, since random loss alone keeps the standard searches below the line's rate.
fn reached_bottleneck(run: &PhaseRun, plateau: &[SubInterval]) -> bool {
    let total = |count: fn(&SubInterval) -> u64| plateau.iter().map(count).sum::<u64>();
    let mean_bps = total(|interval| interval.bps) as f64 / plateau.len() as f64;
    let random_loss = run.loss_below(LOWER_RATES * mean_bps).unwrap_or(0.0);
    let loss = loss_ratio(total(|interval| interval.lost), total(|interval| interval.packets));
    let queued = |interval: &SubInterval| {
        interval.delay_variation_mean_ms >= Some(CONGESTED_DELAY_MS) || interval.ce_marked > 0
    };
    plateau.iter().any(queued)
        || loss >= Some(2.0 * random_loss + CONGESTED_LOSS)
        || run.logs().any(|log| log.was_blocked)
}

/// Whether a verify phase confirms the search's result, with no packet loss and no growing queue.
/// `None` if either end could not keep up.
pub(super) fn qualifies(verify: &Phase) -> Option<bool> {
    let min_delays: Vec<u32> =
        verify.intervals.iter().filter_map(|interval| interval.delay_variation_min_ms).collect();
    let growth = min_delays.last()?.saturating_sub(*min_delays.first()?);
    let lossless = verify.intervals.iter().all(|interval| interval.loss_ratio == Some(0.0));
    prevailing_limit(&verify.intervals)
        .is_none()
        .then_some(lossless && growth <= VERIFY_DELAY_GROWTH_MS)
}
