//! Aggregates the flows of a phase into the report of RFC 9097 section 9.

use linegauge_schemas::methods::capacity::{CapacityTask, FlowReport, Parameters, Phase};

use super::flow::Flow;
use super::flow_log::{Entry, FlowLog, SENDER_STEP, slices, steps};
use super::phase::PhaseRun;
use super::sub_interval::{loss_ratio, max_loss, max_rtt_ms, meets_criteria, rate};
use crate::capacity::{DEFAULT_HOP_LIMIT, IDLE_TIMEOUT};
use crate::udp::Ecn;

impl PhaseRun {
    pub(super) fn report(&self, task: &CapacityTask) -> Phase {
        let intervals = &self.intervals;
        let first = self.first_log();
        let covered = intervals.last().map_or(0, |last| last.start_ms)
            + u32::from(first.settings.sub_interval_ms);
        let sender_steps = steps(std::time::Duration::from_millis(covered.into()), SENDER_STEP);
        let mut flows: Vec<FlowReport> =
            self.flows.iter().filter_map(|flow| flow_report(flow, sender_steps)).collect();
        let all_senders = |step| flows.iter().filter_map(|flow| flow.sender_bps.get(step)).sum();
        let sender_bps = (0..sender_steps).map(all_senders).collect();
        if let [only] = &mut flows[..] {
            only.sender_bps.clear();
        }
        Phase {
            began: first.began.unwrap_or_default().timestamp(),
            // Reversed, so that the earliest of equal maxima is the one kept.
            at_max: intervals
                .iter()
                .rev()
                .filter(|interval| meets_criteria(interval, task))
                .max_by_key(|interval| interval.bps)
                .cloned(),
            loss_ratio: loss_ratio(
                intervals.iter().map(|interval| interval.lost).sum(),
                intervals.iter().map(|interval| interval.packets).sum(),
            ),
            rtt_min_ms: intervals.iter().filter_map(|interval| interval.rtt_min_ms).min(),
            rtt_max_ms: intervals.iter().filter_map(|interval| interval.rtt_max_ms).max(),
            ecn_bleached: self.uses_ecn().then(|| self.logs().any(|log| log.ecn_bleached)),
            intervals: intervals.clone(),
            sender_bps,
            flows,
        }
    }

    pub(super) fn parameters(&self, task: &CapacityTask) -> Parameters {
        let first = self.first_log();
        let settings = &first.settings;
        Parameters {
            duration_ms: first.entries.len() as u32 * u32::from(settings.sub_interval_ms),
            sub_interval_ms: settings.sub_interval_ms.into(),
            feedback_interval_ms: settings.trial_ms.into(),
            sender_interval_ms: SENDER_STEP.as_millis() as u32,
            preamble_ms: first.preamble().as_millis() as u32,
            timeout_ms: IDLE_TIMEOUT.as_millis() as u32,
            fixed_bps: self.logs().map(|log| log.settings.fixed_bps()).sum(),
            max_loss_ratio: max_loss(task),
            max_rtt_ms: max_rtt_ms(task),
            hop_limit: task.hop_limit.unwrap_or(DEFAULT_HOP_LIMIT),
            dscp: settings.traffic_class >> 2,
            ecn: self.uses_ecn(),
            random_payload: self.logs().all(|log| log.settings.random_payload),
        }
    }

    /// The delivered rate in each slice that every flow reported.
    pub(super) fn slices(&self) -> Vec<Option<f64>> {
        slices(self.logs()).into_iter().map(|slice| Some(slice?.0)).collect()
    }

    /// The packet loss ratio in the slices that delivered less than `bps`.
    pub(super) fn loss_below(&self, bps: f64) -> Option<f64> {
        let rates = self.slices();
        let slices = self.logs().flat_map(|log| log.slices.iter().zip(&rates));
        let slow = slices.filter(|(_, rate)| rate.is_some_and(|rate| rate < bps));
        let (lost, packets) = slow.fold((0, 0), |(lost, packets), (slice, _)| {
            (lost + slice.lost, packets + slice.packets)
        });
        loss_ratio(lost, packets)
    }

    pub(super) fn first_log(&self) -> &FlowLog {
        self.logs().next().expect("a phase with sub-intervals has a flow that ran")
    }

    fn uses_ecn(&self) -> bool {
        self.logs().all(|log| Ecn::of(log.settings.traffic_class) != Ecn::NotCapable)
    }
}

fn flow_report(flow: &Flow, sender_steps: usize) -> Option<FlowReport> {
    let log = &flow.run.as_ref()?.log;
    let best = |entry: &Entry| Some(rate(&entry.stats?.counts, log));
    let sender_bps = |bytes: &u64| (*bytes as f64 * 8.0 / SENDER_STEP.as_secs_f64()) as u64;
    Some(FlowReport {
        local: flow.local?,
        peer: flow.handshake.remote(),
        authenticated: flow.handshake.is_authenticated(),
        packet_bytes: log.largest_packet,
        max_bps: log.entries.iter().filter_map(best).max()?,
        sender_bps: log.sender_bytes.iter().take(sender_steps).map(sender_bps).collect(),
    })
}
