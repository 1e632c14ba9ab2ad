//! Sums one sub-interval over all flows, and checks it against the task's performance criteria.

use linegauge_schemas::methods::capacity::{CapacityTask, SubInterval};

use super::flow_log::{FlowLog, LIMITS};
use crate::capacity::wire::Counts;

/// A search overloads the line on purpose, and a lossy line must still get a result. So the default
/// criterion excludes only sub-intervals with over 50% packet loss.
const DEFAULT_MAX_LOSS: f64 = 0.5;

/// One sub-interval of all the flows, if each of them reported it.
pub(super) fn combine<'a>(
    logs: impl Iterator<Item = &'a FlowLog>,
    index: usize,
) -> Option<SubInterval> {
    let mut total = SubInterval::default();
    let mut delay_sum = 0u64;
    let mut delay_samples = 0u64;
    let mut limits = [false; 3];
    for log in logs {
        let entry = log.entries.get(index)?;
        let stats = entry.stats?;
        let counts = stats.counts;
        total.start_ms = index as u32 * u32::from(log.settings.sub_interval_ms);
        total.length_us = counts.length_us;
        total.bps = total.bps.saturating_add(rate(&counts, log));
        total.packets += u64::from(counts.datagrams);
        total.lost += u64::from(counts.lost);
        total.reordered += u64::from(counts.reordered);
        total.duplicated += u64::from(counts.duplicated);
        total.ce_marked += u64::from(counts.marked);

        let absolute = |above: u32| Some(entry.min_rtt_ms?.saturating_add(above));
        total.rtt_min_ms = min(total.rtt_min_ms, stats.rtt_above_min_ms.and_then(absolute));
        total.rtt_max_ms =
            total.rtt_max_ms.max(stats.rtt_above_min_ms.and(absolute(stats.rtt_above_max_ms)));
        total.delay_variation_min_ms = min(total.delay_variation_min_ms, counts.delay_min_ms);
        total.delay_variation_max_ms =
            total.delay_variation_max_ms.max(counts.delay_min_ms.and(Some(counts.delay_max_ms)));
        delay_sum += u64::from(counts.delay_sum_ms);
        delay_samples += u64::from(counts.delay_samples);
        limits = std::array::from_fn(|limit| limits[limit] || entry.limits()[limit]);
    }
    total.loss_ratio = loss_ratio(total.lost, total.packets);
    total.delay_variation_mean_ms = (delay_samples > 0)
        .then(|| (delay_sum as f64 / delay_samples as f64 * 10.0).round() / 10.0);
    total.limit =
        LIMITS.into_iter().zip(limits).find_map(|(limit, applied)| applied.then_some(limit));
    Some(total)
}

/// Whether a sub-interval meets the task's performance criteria (PM in section 4).
pub(super) fn meets_criteria(interval: &SubInterval, task: &CapacityTask) -> bool {
    let fast_enough = |limit: u32| interval.rtt_max_ms.is_some_and(|rtt| rtt <= limit);
    interval.loss_ratio.is_some_and(|loss| loss <= max_loss(task))
        && max_rtt_ms(task).is_none_or(fast_enough)
}

pub(super) fn rate(counts: &Counts, log: &FlowLog) -> u64 {
    (counts.ip_bits(log.header_bytes) / counts.seconds()).round() as u64
}

/// With nothing received, the loss is unknown: the gap shows only when something arrives.
pub(super) fn loss_ratio(lost: u64, arrived: u64) -> Option<f64> {
    (arrived > 0).then(|| lost as f64 / (lost + arrived) as f64)
}

fn min(one: Option<u32>, other: Option<u32>) -> Option<u32> {
    one.into_iter().chain(other).min()
}

pub(super) fn max_loss(task: &CapacityTask) -> f64 {
    task.max_loss.map_or(DEFAULT_MAX_LOSS, |share| share.ratio())
}

pub(super) fn max_rtt_ms(task: &CapacityTask) -> Option<u32> {
    task.max_rtt.map(|limit| u32::try_from(limit.get().as_millis()).unwrap_or(u32::MAX))
}
