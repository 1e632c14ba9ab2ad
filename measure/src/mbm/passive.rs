//! Scoring a TCP transfer that is held to the target's envelope (section 8.5.2).

use std::time::Duration;

use linegauge_schemas::methods::mbm::{MbmTask, Reordering, Step, Suite, Traffic, Verdict};
use linegauge_schemas::record::Reason;

use super::evaluation::Evaluation;
use crate::tcp::{Report, Sent, Transfer};
use crate::udp::millis;

/// Delayed acknowledgements hold this many segments of the window.
const SPARE_SEGMENTS: u32 = 2;

pub(super) fn transfer(task: &MbmTask, suite: &Suite, step: &Step, path_rtt: Duration) -> Transfer {
    let target = &suite.target;
    let test_window =
        (f64::from(target.window) * path_rtt.div_duration_f64(target.rtt)).ceil() as u32;
    Transfer {
        connections: target.flows,
        direction: task.direction,
        mtu: target.mtu,
        traffic_class: task.dscp.unwrap_or(0) << 2,
        congestion: None,
        window_bytes: (test_window + SPARE_SEGMENTS).saturating_mul(target.mtu.into()),
        bps: target.bps as u64,
        max_bytes: suite.most_bytes / u64::from(target.flows),
        longest: suite.longest,
        criterion: Some(step.criterion),
    }
}

pub(super) fn evaluate(suite: &Suite, step: &Step, sent: &Sent) -> Evaluation {
    let evaluation = Evaluation::of_count(
        &step.criterion,
        sent.decision.map_or(sent.count(), |(_, count)| count),
    );
    // The sender withholds a pass from a transfer that is below its rate (section 7.1).
    if evaluation.verdict == Verdict::Pass && sent.decision.is_none() {
        let share = sent.bytes as f64 * 8.0 / sent.duration.as_secs_f64() / suite.target.bps;
        let cause = format!(
            "few segments were lost, but TCP reached only {:.0}% of the target's rate",
            share * 100.0
        );
        return Evaluation::inconclusive(Reason::Undecided, cause);
    }
    evaluation
}

/// An outage spoils any verdict. An end that was short of processor time explains only a transfer
/// that did not pass, since it can hold back the rate or drop packets but cannot hide a loss.
pub(super) fn unless_hindered(evaluation: Evaluation, report: &Report) -> Evaluation {
    let fell_short = evaluation.verdict == Verdict::Inconclusive;
    match report.hindrance(fell_short) {
        Some((reason, cause))
            if reason == Reason::Interrupted || evaluation.verdict != Verdict::Pass =>
        {
            Evaluation::inconclusive(reason, cause)
        }
        _ => evaluation,
    }
}

pub(super) fn traffic(connections: &[Sent]) -> Traffic {
    let total =
        |count: fn(&Sent) -> u32| connections.iter().map(|sent| u64::from(count(sent))).sum();
    let mut traffic = Traffic {
        duration_ms: connections
            .iter()
            .map(|sent| sent.duration.as_millis() as u64)
            .max()
            .unwrap_or(0),
        sent_packets: total(|sent| sent.info.segments_sent),
        lost: total(|sent| sent.info.retransmitted.saturating_sub(sent.info.spurious)),
        ce_marked: total(|sent| sent.info.ce_marked),
        duplicated: total(|sent| sent.info.spurious),
        test_path_rtt_ms: connections.iter().map(|sent| sent.info.least_rtt).min().map(millis),
        rtt_max_ms: connections.iter().map(|sent| sent.longest_rtt).max().map(millis),
        ecn: connections.iter().all(|sent| sent.info.ecn),
        reordering: Reordering {
            packets: total(|sent| sent.info.reordered),
            ..Reordering::default()
        },
        ..Traffic::default()
    };
    for sent in connections {
        traffic.scored += sent.decision.map_or(sent.count(), |(_, count)| count);
    }
    traffic
}
