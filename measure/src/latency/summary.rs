//! Computes a latency test's statistics from its probes.

use std::ops::Range;
use std::time::Duration;

use linegauge_schemas::methods::latency::{LatencyResult, LatencyTask, Probes};
use linegauge_schemas::record::Reason;

use super::outages;
use super::prober::{Log, Sample};
use crate::Conclusion;
use crate::run::Evidence;
use crate::udp::{Time, millis};

const MAX_REORDERED: i64 = 16;

const COMMON_LIMITS_MS: [u32; 5] = [10, 25, 50, 100, 250];

pub(super) fn conclude(
    task: &LatencyTask,
    log: &Log,
    period: Range<Time>,
    evidence: &Evidence,
    sent_bytes: u64,
) -> Conclusion<LatencyResult> {
    let outages = outages::find(&log.samples, &period, &evidence.reachability);
    let excused: Vec<_> = (outages.excused.iter())
        .map(|run| {
            log.samples[run.start].sent..log.samples[run.end - 1].sent + Duration::from_nanos(1)
        })
        .collect();
    let counts = |sample: &Sample| !is_within(sample.sent, &excused);
    let is_idle = |sample: &Sample| counts(sample) && !sample.is_loaded;
    let idle = statistics(log, &is_idle);
    let loaded = statistics(log, &|sample| counts(sample) && sample.is_loaded);
    let shared = statistics(log, &|sample| {
        is_idle(sample) && is_within(sample.sent, &evidence.cross_traffic)
    });
    let unanswered_by_peer: u32 = outages.of_peer.iter().map(|outage| outage.probes).sum();
    let caveat = if log.unsent > task.probe_count() / 10 {
        Some((Reason::HostLimited, "this host was not running for over a tenth of the probes"))
    } else if unanswered_by_peer > task.probe_count() / 2 {
        Some((
            Reason::PeerUnreachable,
            "the reflector was silent for most of the test, while the line was up",
        ))
    } else {
        (idle.sent == 0).then_some((Reason::Overlap, "every probe was sent during a load test"))
    };
    let result = LatencyResult {
        idle,
        during_load: (loaded.sent > 0).then_some(loaded),
        during_cross_traffic: (shared.sent > 0).then_some(shared),
        outages: outages.of_line,
        peer_outages: outages.of_peer,
        duplicated: log.duplicated,
        reordered: log.reordered,
        unsent: log.unsent,
        peer: log.peer,
        authenticated: log.authenticated,
        packet_bytes: log.packet_bytes,
        interval_ms: millis(task.length() / task.probe_count()),
        timeout_ms: task.patience().as_millis() as u32,
        dscp: task.dscp.unwrap_or(0),
    };
    Conclusion::of(result, caveat, sent_bytes)
}

/// `periods` are in order.
fn is_within(time: Time, periods: &[Range<Time>]) -> bool {
    let next = periods.partition_point(|period| period.end <= time);
    periods.get(next).is_some_and(|period| period.contains(&time))
}

fn statistics(log: &Log, selected: &dyn Fn(&Sample) -> bool) -> Probes {
    let sent = log.samples.iter().filter(|sample| selected(sample)).count() as u32;
    let mut rtts: Vec<Duration> = log
        .samples
        .iter()
        .filter(|sample| selected(sample))
        .filter_map(|sample| sample.rtt)
        .collect();
    rtts.sort_unstable();
    let changes: Vec<Duration> = log
        .samples
        .windows(2)
        .filter(|pair| pair.iter().all(selected))
        .filter_map(|pair| Some(pair[0].rtt?.abs_diff(pair[1].rtt?)))
        .collect();
    let mean = |values: &[Duration]| {
        values.iter().sum::<Duration>().checked_div(values.len() as u32).map(millis)
    };
    // Nearest-rank percentiles, reported only if there are enough replies for at least one to
    // exceed them.
    let percentile = |percent: usize| {
        (rtts.len() * (100 - percent) >= 100)
            .then(|| millis(rtts[(rtts.len() * percent).div_ceil(100) - 1]))
    };
    let within =
        |limit: u32| rtts.partition_point(|rtt| *rtt <= Duration::from_millis(limit.into())) as u32;
    let lost = sent - rtts.len() as u32;
    let (lost_up, lost_down) =
        if lost == 0 { Some((0, 0)) } else { lost_by_direction(log, selected) }.unzip();
    Probes {
        sent,
        lost,
        loss_ratio: (sent > 0).then(|| f64::from(lost) / f64::from(sent)),
        lost_up,
        lost_down,
        rtt_min_ms: rtts.first().copied().map(millis),
        rtt_median_ms: rtts
            .len()
            .checked_sub(1)
            .and_then(|last| mean(&rtts[last / 2..=last.div_ceil(2)])),
        rtt_mean_ms: mean(&rtts),
        rtt_p90_ms: percentile(90),
        rtt_p95_ms: percentile(95),
        rtt_p99_ms: percentile(99),
        rtt_max_ms: rtts.last().copied().map(millis),
        jitter_ms: mean(&changes),
        within_ms: COMMON_LIMITS_MS
            .into_iter()
            .map(|limit| (limit.to_string(), within(limit)))
            .collect(),
    }
}

/// Splits packet loss by direction: the reflector's sequence numbers show how many of the probes
/// between two replies reached it. Losses after the last reply, or in a gap with both idle and
/// loaded probes, cannot be attributed.
fn lost_by_direction(log: &Log, selected: impl Fn(&Sample) -> bool) -> Option<(u32, u32)> {
    // The reflector counts a probe twice if it was duplicated upstream.
    if !log.is_stateful || log.duplicated > 0 {
        return None;
    }
    let mut start = 0;
    let mut reached = 0;
    let mut answered = 0;
    let mut before = [0; 2];
    let mut losses = [0; 2];
    for (index, sample) in log.samples.iter().enumerate() {
        let Some(number) = sample.reflected_as else { continue };
        reached = reached.max(i64::from(number) + 1);
        answered += 1;
        // Upstream reordering makes these counts briefly negative. Far below zero, the reflector's
        // counter is shared with other senders or has been reset.
        let so_far = [index as i64 + 1 - reached, reached - answered];
        if so_far.iter().any(|lost| *lost < -MAX_REORDERED) {
            return None;
        }
        let span = &log.samples[start..=index];
        if span[..(span.len() - 1).max(1)].iter().all(&selected) {
            losses =
                [0, 1].map(|direction| losses[direction] + so_far[direction] - before[direction]);
        }
        start = index + 1;
        before = so_far;
    }
    losses[0].try_into().ok().zip(losses[1].try_into().ok())
}
