//! Derives the three metrics of RFC 6349 section 4, and the causes of section 5.2, from the
//! kernels' counters.

use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::latency::Probes;
use linegauge_schemas::methods::tcp::{
    Bottleneck, Cause, ConnectionResult, TcpResult, TcpTask, TransferResult, Warning, WarningKind,
    buffer_delay_percent, efficiency_percent, window_limited_bps,
};
use linegauge_schemas::record::Reason;
use linegauge_schemas::units::ByteSize;

use crate::Conclusion;
use crate::tcp::{Info, Report};
use crate::udp::millis;

/// Section 3's guideline for a path on which TCP cannot be judged.
const MAX_LOSS: f64 = 0.05;
const MAX_JITTER_MS: f64 = 150.0;

/// A transfer within this share of a limit has reached it.
const NEAR: f64 = 0.9;

/// TCP this far above the achievable shows that the bottleneck's rate is wrong.
const TOO_FAST: f64 = 1.03;

/// This far above, TCP was limited by windows sized for the wrong rate, so the result is
/// inconclusive.
const FAR_TOO_FAST: f64 = 1.25;

/// Retransmissions beyond this share slow a transfer; delay beyond this share is a queue.
const LOSSY_PERCENT: f64 = 0.01;
const QUEUED_PERCENT: f64 = 20.0;

/// Random loss of this much would almost surely have shown in the idle probes.
const POLICED_PERCENT: f64 = 2.0;

/// A transfer of fewer round trips than this is mostly slow start.
const MIN_ROUND_TRIPS: u32 = 100;

/// A transfer whose second half is this much faster than its first was still speeding up. Over
/// more round trips than these, that is the swing of TCP's window instead.
const STILL_RISING: f64 = 1.25;
const MAX_RAMP_ROUND_TRIPS: u32 = 200;

/// What is known of the path before the transfers.
#[derive(Debug)]
pub(super) struct Baseline {
    pub(super) peer: SocketAddr,
    pub(super) mtu: u16,
    /// The minimum round-trip time of a small packet.
    pub(super) min_rtt: Duration,
    pub(super) probes: Probes,
    pub(super) bottlenecks: Vec<(Direction, Bottleneck)>,
}

impl Baseline {
    /// The RFC's round trip runs from the first bit of a full segment (section 3.2.1).
    pub(super) fn rtt(&self, bottleneck: Bottleneck) -> Duration {
        self.min_rtt + Duration::from_secs_f64(1.0 / bottleneck.frames_per_second(self.mtu.into()))
    }

    pub(super) fn header_bytes(&self, timestamps: bool) -> u32 {
        (if self.peer.is_ipv6() { 60 } else { 40 }) + if timestamps { 12 } else { 0 }
    }

    /// The packet loss ratio in one direction. If the direction of the losses is unknown, half are
    /// assumed.
    fn loss(&self, direction: Direction) -> f64 {
        let Probes { sent, lost, lost_up, lost_down, .. } = self.probes;
        let own = if direction == Direction::Up { lost_up } else { lost_down };
        own.map_or(f64::from(lost) / 2.0, f64::from) / f64::from(sent.max(1))
    }
}

pub(super) struct Analysis<'a> {
    task: &'a TcpTask,
    baseline: &'a Baseline,
    transfers: Vec<TransferResult>,
    warnings: Vec<Warning>,
    caveat: Option<(Reason, String)>,
}

impl<'a> Analysis<'a> {
    pub(super) fn new(
        task: &'a TcpTask,
        baseline: &'a Baseline,
        caveat: Option<(Reason, String)>,
    ) -> Self {
        let contracts = baseline
            .bottlenecks
            .iter()
            .filter_map(|(_, bottleneck)| task.contract_warning(*bottleneck));
        let warnings =
            contracts.map(|message| Warning { kind: WarningKind::Contract, message }).collect();
        Self { task, baseline, transfers: Vec::new(), warnings, caveat }
    }

    /// Takes in a transfer, and returns its result with its IP-layer bytes.
    pub(super) fn add(&mut self, report: &Report) -> (&TransferResult, u64) {
        let mut result = self.figures(report);
        result.cause = ((result.throughput_bps as f64) < NEAR * result.max_achievable_bps as f64)
            .then(|| self.cause(report, &result));
        self.note(report, &result);
        let ip_bytes = |info: Info| {
            info.bytes_sent.saturating_add(
                u64::from(info.segments_sent)
                    * u64::from(self.baseline.header_bytes(info.timestamps)),
            )
        };
        let sent_bytes = report
            .sender()
            .sent
            .iter()
            .map(|sent| ip_bytes(sent.info))
            .fold(0, u64::saturating_add);
        (self.transfers.push_mut(result), sent_bytes)
    }

    pub(super) fn conclude(self, authenticated: bool, sent_bytes: u64) -> Conclusion<TcpResult> {
        let main = &self.transfers[self.transfers.len() - self.baseline.bottlenecks.len()];
        let result = TcpResult {
            path_mtu: self.baseline.mtu,
            throughput_bps: main.throughput_bps,
            transfer_time_ratio: main.transfer_time_ratio,
            efficiency_percent: main.efficiency_percent,
            buffer_delay_percent: main.buffer_delay_percent,
            baseline_loss_ratio: self.baseline.probes.loss_ratio,
            baseline_jitter_ms: self.baseline.probes.jitter_ms,
            bottleneck_measured: self.task.bottleneck.is_none(),
            warnings: self.warnings,
            transfers: self.transfers,
            dscp: self.task.dscp.unwrap_or(0),
            peer: self.baseline.peer,
            authenticated,
            sent_bytes,
        };
        Conclusion::of(result, self.caveat, sent_bytes)
    }

    fn figures(&self, report: &Report) -> TransferResult {
        let transfer = &report.transfer;
        let sent = &report.sender().sent;
        let own = self
            .baseline
            .bottlenecks
            .iter()
            .find(|(direction, _)| *direction == transfer.direction);
        let (_, bottleneck) = *own.expect("each transfer was planned for a bottleneck");
        let rtt = self.baseline.rtt(bottleneck);
        let info = sent[0].info;
        let segment_bytes = info.segment_bytes.clamp(1, self.baseline.mtu.into());
        let max_achievable = bottleneck.achievable_bps(
            segment_bytes + self.baseline.header_bytes(info.timestamps),
            segment_bytes,
        );
        let windows = u64::from(transfer.window_bytes) * u64::from(transfer.connections);

        let total = |count: fn(&crate::tcp::Sent) -> u64| {
            sent.iter().map(count).fold(0, u64::saturating_add)
        };
        let bytes = total(|sent| sent.bytes);
        let took = sent.iter().map(|sent| sent.duration).max().unwrap_or_default();
        let ideal_seconds = bytes as f64 * 8.0 / max_achievable;
        let mean_rtt = Duration::from_micros(
            total(|sent| sent.mean_rtt.as_micros() as u64) / sent.len() as u64,
        );
        let connections = sent.iter().map(|sent| ConnectionResult {
            bytes: sent.bytes,
            transfer_time_ms: millis(sent.duration),
            retransmitted_bytes: sent.info.bytes_retransmitted,
            efficiency_percent: rounded(efficiency_percent(
                sent.info.bytes_sent,
                sent.info.bytes_retransmitted,
            )),
        });
        TransferResult {
            direction: transfer.direction,
            bottleneck_bps: bottleneck.bps,
            layer: bottleneck.layer,
            baseline_rtt_ms: millis(rtt),
            bdp_bytes: bottleneck.bdp_bytes(rtt) as u64,
            window_bytes: transfer.window_bytes,
            segment_bytes,
            congestion: report.sender().setup.congestion.clone().unwrap_or_default(),
            sender_stack: report.sender().stack.clone(),
            receiver_stack: report.receiver().stack.clone(),
            max_achievable_bps: max_achievable as u64,
            achievable_bps: max_achievable.min(window_limited_bps(windows, rtt)) as u64,
            throughput_bps: (bytes as f64 * 8.0 / took.as_secs_f64()) as u64,
            bytes,
            transfer_time_ms: millis(took),
            ideal_time_ms: rounded(ideal_seconds * 1e3),
            transfer_time_ratio: rounded(took.as_secs_f64() / ideal_seconds),
            efficiency_percent: rounded(efficiency_percent(
                total(|sent| sent.info.bytes_sent),
                total(|sent| sent.info.bytes_retransmitted),
            )),
            mean_rtt_ms: millis(mean_rtt),
            buffer_delay_percent: rounded(buffer_delay_percent(mean_rtt, rtt)),
            cause: None,
            connections: connections.collect(),
        }
    }

    /// Why a transfer was slow. The ends' own limits are ruled out before the path is blamed.
    fn cause(&self, report: &Report, result: &TransferResult) -> Cause {
        let transfer = &report.transfer;
        let info = report.sender().sent[0].info;
        let connections = u64::from(transfer.connections);
        let rtt = Duration::from_secs_f64(result.baseline_rtt_ms / 1e3);
        let reached = |bps: f64, share: f64| {
            bps < result.max_achievable_bps as f64 && result.throughput_bps as f64 >= share * bps
        };
        // A receiver offers somewhat less than its window while it has data to acknowledge.
        let reached_window =
            |bytes: u32| reached(window_limited_bps(u64::from(bytes) * connections, rtt), 0.6);
        let retransmitted = 100.0 - result.efficiency_percent;
        let is_lossy = retransmitted > LOSSY_PERCENT;
        let is_queued = result.buffer_delay_percent > QUEUED_PERCENT;
        let is_policed =
            retransmitted > POLICED_PERCENT && !is_queued && self.baseline.probes.lost == 0;
        let capped_window =
            [&report.client, &report.peer].iter().filter_map(|end| end.setup.capped_window).min();
        let is_clamped = result.segment_bytes + self.baseline.header_bytes(info.timestamps)
            < self.baseline.mtu.into();
        let is_host = report
            .hindrance(fell_short(result))
            .is_some_and(|(reason, _)| reason != Reason::Interrupted);
        let symptoms = [
            (is_host, Cause::Host),
            (is_at_cap(report, result), Cause::RateCap),
            (capped_window.is_some_and(reached_window), Cause::BufferLimit),
            (!info.window_scale && reached_window(u16::MAX.into()), Cause::NoWindowScale),
            (reached_window(transfer.window_bytes), Cause::Window),
            (is_lossy && !info.sack, Cause::NoSack),
            (is_policed, Cause::Policer),
            (result.transfer_time_ms < millis(rtt * MIN_ROUND_TRIPS / 3), Cause::SlowStart),
            (is_lossy && self.baseline.probes.lost > 0, Cause::Loss),
            (is_queued && self.task.direction == Direction::Both, Cause::TwoWay),
            (is_lossy && !is_queued, Cause::Overflow),
            (result.transfer_time_ms < millis(rtt * MIN_ROUND_TRIPS), Cause::SlowStart),
            (is_queued, Cause::Congestion),
            (is_clamped, Cause::Middlebox),
        ];
        symptoms
            .into_iter()
            .find_map(|(shows, cause)| shows.then_some(cause))
            .unwrap_or(Cause::Unknown)
    }

    /// Notes a transfer's warnings, and any reason not to trust it.
    fn note(&mut self, report: &Report, result: &TransferResult) {
        let ends = [
            (&report.client, "this host", Reason::HostLimited),
            (&report.peer, "the peer", Reason::PeerLimited),
        ];
        for (end, who, reason) in ends {
            if let Some(held) = end.setup.capped_window {
                let [held, wanted] =
                    [held, result.window_bytes].map(|bytes| ByteSize::from_bytes(bytes.into()));
                let setting =
                    if end.sent.is_empty() { "net.core.rmem_max" } else { "net.core.wmem_max" };
                let message = format!(
                    "the kernel of {who} holds a window of {held:.1}, not {wanted:.1}; raise {setting}"
                );
                let is_limit = result.cause == Some(Cause::BufferLimit);
                self.warn(WarningKind::BufferCapped, message, is_limit.then(|| reason.clone()));
            }
        }
        if is_at_cap(report, result) {
            self.caveat.get_or_insert((
                Reason::RateCapped,
                "the transfer reached the highest rate that it was allowed".to_owned(),
            ));
        }

        // A hundred probes are a small sample, so both they and the transfer must show packet loss.
        let probed = self.baseline.loss(result.direction);
        let retransmitted = 1.0 - result.efficiency_percent / 100.0;
        let jitter = self.baseline.probes.jitter_ms.unwrap_or(0.0);
        if (probed > 0.0
            && retransmitted >= MAX_LOSS
            && probed.midpoint(retransmitted) >= MAX_LOSS * NEAR)
            || jitter >= MAX_JITTER_MS
        {
            let message = format!(
                "the idle line loses {:.0}% with {jitter:.0} ms of jitter, and TCP resent {:.1}%; it is too poor to judge TCP on",
                probed * 100.0,
                retransmitted * 100.0
            );
            self.warn(WarningKind::TooLossy, message, Some(Reason::Precondition));
        }
        // A path that is too lossy has silences of its own, so this comes after it. A saturated end
        // counts even at the achievable rate, which may rest only on a rate that the task stated.
        let hindrance = report.hindrance(fell_short(result));
        self.caveat = self.caveat.take().or(hindrance).or_else(|| still_rising(report, result));

        let share = result.throughput_bps as f64 / result.max_achievable_bps as f64;
        let reached =
            Bottleneck { bps: (share * result.bottleneck_bps as f64) as u64, layer: result.layer };
        if let Some(message) = self.task.contract_warning(reached) {
            self.warn(WarningKind::Contract, message, None);
        }
        if share > TOO_FAST {
            let message = "TCP was faster than the bottleneck allows, so that rate is too low or the line has a boost";
            self.warn(
                WarningKind::Bottleneck,
                message.to_owned(),
                (share > FAR_TOO_FAST).then_some(Reason::Precondition),
            );
        }
        if report.sender().sent.iter().any(|sent| sent.bytes < report.transfer.max_bytes) {
            let message = format!(
                "a transfer was stopped after {} s, and is judged on what had arrived",
                report.transfer.longest.as_secs()
            );
            self.warn(WarningKind::CutShort, message, None);
        }
    }

    /// Keeps the first warning of each kind. With a `reason`, the result is inconclusive.
    fn warn(&mut self, kind: WarningKind, message: String, reason: Option<Reason>) {
        self.caveat = self.caveat.take().or(reason.map(|reason| (reason, message.clone())));
        if self.warnings.iter().all(|warning| warning.kind != kind) {
            self.warnings.push(Warning { kind, message });
        }
    }
}

fn fell_short(result: &TransferResult) -> bool {
    (result.throughput_bps as f64) < NEAR * result.achievable_bps as f64
}

/// The caveat for a transfer whose mean says more about TCP's ramp than about the line.
fn still_rising(report: &Report, result: &TransferResult) -> Option<(Reason, String)> {
    let is_ramp = matches!(
        result.cause,
        Some(Cause::SlowStart | Cause::Overflow | Cause::TwoWay | Cause::Unknown)
    );
    let is_brief =
        result.transfer_time_ms < result.baseline_rtt_ms * f64::from(MAX_RAMP_ROUND_TRIPS);
    let detail = "the throughput was still rising; use a longer transfer or more connections";
    (is_ramp && is_brief && fell_short(result) && report.client.progress.growth() > STILL_RISING)
        .then(|| (Reason::Undecided, detail.to_owned()))
}

fn is_at_cap(report: &Report, result: &TransferResult) -> bool {
    let cap = report.transfer.bps as f64 * f64::from(report.transfer.connections);
    cap < result.max_achievable_bps as f64 && result.throughput_bps as f64 >= NEAR * cap
}

fn rounded(figure: f64) -> f64 {
    (figure * 1e3).round() / 1e3
}
