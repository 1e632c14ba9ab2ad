//! TCP throughput (RFC 6349): the path's MTU, its baseline, and then transfers.

mod analysis;

use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::methods::capacity::CapacityTask;
use linegauge_schemas::methods::latency::{LatencyTask, Probes};
use linegauge_schemas::methods::tcp::{Bottleneck, Layer, TcpResult, TcpTask, window_limited_bps};
use linegauge_schemas::methods::{Direction, Finding};
use linegauge_schemas::record::Reason;
use linegauge_schemas::units::{BitRate, ByteSize};
use linegauge_schemas::{Host, PeerKey};

use crate::control::Session;
use crate::hosts::first_reachable;
use crate::tcp::{self, Transfer};
use crate::udp::{SystemNetwork, millis};
use crate::{Conclusion, Context, Demand, Failure, Key, Run, capacity, latency};
use analysis::{Analysis, Baseline};

/// The default window is this many bandwidth-delay products. One is the minimum (section 3.3.1),
/// and leaves no margin for delayed acknowledgements.
const WINDOW_IN_BDPS: f64 = 2.0;

/// The hosts' own delays, which are most of a very short round trip.
const HOST_DELAY: Duration = Duration::from_millis(1);
const MIN_WINDOW_SEGMENTS: f64 = 4.0;

const SWEEP: [f64; 4] = [0.125, 0.25, 0.5, 1.0];

/// A transfer may take this many times its planned length.
const TIMEOUT_FACTOR: u32 = 2;

/// The peer releases the capacity test's reservation a moment after it ends, so admission is
/// retried.
const ADMISSION_ATTEMPTS: u32 = 4;
const ADMISSION_RETRY_DELAY: Duration = Duration::from_millis(300);

/// The baseline has this many probes, at the first interval. If they lose more than this share, an
/// outage or the probes' own load of about 100 kbit/s may be why, so they are sent again slowly.
const PROBES: u32 = 100;
const PROBE_INTERVALS: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(40)];
const SUSPECT_LOSS: f64 = 0.1;

/// On a slower line than this, a capacity test's handshake and least load may not get through.
const SLOW_LINE_BPS: f64 = 250e3;

impl Run for TcpTask {
    fn is_possible(&self) -> bool {
        self.direction == Direction::Down || tcp::can_send()
    }

    fn run(&self, Context { hosts, key, progress, .. }: Context<'_>) -> Conclusion<Finding> {
        measure(self, hosts, key, |step| progress(format_args!("{step}"))).map(Finding::Tcp)
    }
}

/// Runs a valid task against the first of `hosts` to admit it, calling `progress` after each step.
pub fn measure(
    task: &TcpTask,
    hosts: &[Host],
    key: &Key,
    mut progress: impl FnMut(String),
) -> Conclusion<TcpResult> {
    let mut test = Test { task, key, progress: &mut progress, sent_bytes: 0, caveat: None };
    let started =
        first_reachable(hosts, task.ip, &SystemNetwork::default(), |peer| test.start(peer));
    match started.and_then(|(session, baseline)| test.transfer(session, &baseline)) {
        Ok(conclusion) => conclusion,
        Err(failure) => {
            Failure { sent_bytes: failure.sent_bytes + test.sent_bytes, ..failure }.conclusion()
        }
    }
}

struct Test<'a> {
    task: &'a TcpTask,
    key: &'a Key,
    progress: &'a mut dyn FnMut(String),
    sent_bytes: u64,
    /// Why a measured bottleneck cannot be trusted.
    caveat: Option<(Reason, String)>,
}

impl Test<'_> {
    /// Sections 3.1 and 3.2. The path is probed before anything has loaded it.
    fn start(&mut self, peer: SocketAddr) -> Result<(Session, Baseline), Failure> {
        let session = self.admit(peer, 1)?;
        let key = self.key.get().filter(|_| session.authenticated).cloned();
        drop(session);
        let mut is_retry = false;
        loop {
            let surveyed = self.survey(peer, key.as_ref());
            // The peer has answered, so a silence now is not a wrong address. If TCP still gets
            // through, it was a passing outage, or else UDP is blocked and a retry fails too.
            let baseline = match surveyed {
                Err(failure) if failure.reason != Reason::PeerUnreachable || is_retry => {
                    return Err(failure);
                }
                surveyed => surveyed.inspect_err(Failure::log_attempt).ok(),
            };
            let session = self.admit(peer, ADMISSION_ATTEMPTS).map_err(broke_off)?;
            if let Some(baseline) = baseline {
                return Ok((session, baseline));
            }
            is_retry = true;
        }
    }

    fn survey(&mut self, peer: SocketAddr, key: Option<&PeerKey>) -> Result<Baseline, Failure> {
        let unanswered = |what| Failure::with(peer, Reason::PeerUnreachable, what);
        let no_udp = || unanswered("no probe was answered; does a firewall block UDP?");
        let [brisk, slow] = PROBE_INTERVALS;
        let mut probes = self.probe(peer, key, brisk).ok_or_else(no_udp)?;
        if probes.loss_ratio > Some(SUSPECT_LOSS) {
            probes = self.probe(peer, key, slow).ok_or_else(no_udp)?;
        }
        let min_rtt = Duration::from_secs_f64(probes.rtt_min_ms.ok_or_else(no_udp)? / 1e3);
        let (mtu, full_rtt) =
            latency::time_path_mtu(&mut SystemNetwork::default(), peer, key, self.traffic_class())
                .ok_or_else(|| unanswered("the probes for the path MTU were not answered"))?;
        (self.progress)(format!("path MTU {mtu}, round trip {} ms", millis(min_rtt)));

        self.caveat = None;
        let bottlenecks = self
            .task
            .direction
            .each()
            .map(|direction| Ok((direction, self.bottleneck(peer, direction)?)));
        let bottlenecks = bottlenecks
            .collect::<Result<_, Failure>>()
            .map_err(|failure| unless_too_slow(failure, mtu, full_rtt.saturating_sub(min_rtt)))?;
        Ok(Baseline { peer, mtu, min_rtt, probes, bottlenecks })
    }

    fn admit(&self, peer: SocketAddr, attempts: u32) -> Result<Session, Failure> {
        let flows = self.task.connection_count();
        let bps = self.task.max_rate.map(|rate| rate.bps() / u64::from(flows));
        match Session::open_at(
            peer,
            self.key,
            Demand { direction: Some(self.task.direction), bps, flows },
        ) {
            Err(failure) if failure.reason == Reason::PeerBusy && attempts > 1 => {
                log::debug!("{peer} is busy, retrying");
                std::thread::sleep(ADMISSION_RETRY_DELAY);
                self.admit(peer, attempts - 1)
            }
            session => session,
        }
    }

    fn probe(
        &mut self,
        peer: SocketAddr,
        key: Option<&PeerKey>,
        interval: Duration,
    ) -> Option<Probes> {
        let key = &key.cloned().map_or(Key::None, Key::Required);
        let mut task = LatencyTask::default();
        task.duration = Some((PROBES * interval).into());
        task.interval = Some(interval.into());
        task.timeout = Some(Duration::from_secs(2).into());
        task.dscp = self.task.dscp;
        let request =
            latency::Request { task: &task, hosts: &[peer.into()], key, surroundings: &() };
        let conclusion = latency::measure(request, &mut SystemNetwork::default(), |_| ());
        self.sent_bytes += conclusion.sent_bytes;
        Some(conclusion.result?.idle)
    }

    fn bottleneck(
        &mut self,
        peer: SocketAddr,
        direction: Direction,
    ) -> Result<Bottleneck, Failure> {
        if let Some(given) = self.task.given(direction) {
            return Ok(given);
        }
        log::debug!("measuring the bottleneck with a capacity test: direction {direction}");
        let mut task = CapacityTask::default();
        task.direction = direction;
        task.dscp = self.task.dscp;
        task.random_payload = true;
        task.max_rate = self.task.max_rate.map(|rate| rate.min(BitRate::from_bps(10_000_000_000)));
        let request = capacity::Request {
            task: &task,
            hosts: &[peer.into()],
            key: self.key,
            full_length: false,
        };
        let Conclusion { reason, detail, result, sent_bytes, .. } =
            capacity::measure(request, &mut SystemNetwork::default(), |_| ());
        self.sent_bytes += sent_bytes;
        let caveat = reason.map(|reason| {
            (reason, format!("in measuring the bottleneck, {}", detail.unwrap_or_default()))
        });
        let Some(bps) = result.and_then(|result| result.sustained_bps).filter(|bps| *bps > 0)
        else {
            let (reason, detail) =
                caveat.unwrap_or((Reason::Undecided, "the bottleneck carried nothing".to_owned()));
            return Err(Failure::new(reason, detail));
        };
        self.caveat = self.caveat.take().or(caveat);
        let bottleneck = Bottleneck { bps, layer: Layer::Ip };
        (self.progress)(format!("bottleneck {:.2} {direction}", BitRate::from_bps(bps)));
        self.task
            .contract_warning(bottleneck)
            .into_iter()
            .for_each(|warning| (self.progress)(format!("warning: {warning}")));
        Ok(bottleneck)
    }

    /// Section 3.3.
    fn transfer(
        &mut self,
        mut session: Session,
        baseline: &Baseline,
    ) -> Result<Conclusion<TcpResult>, Failure> {
        let mut analysis = Analysis::new(self.task, baseline, self.caveat.take());
        for step in 0..if self.task.sweep { SWEEP.len() } else { self.task.window.len().max(1) } {
            let transfers = baseline
                .bottlenecks
                .iter()
                .map(|(direction, bottleneck)| self.plan(*direction, *bottleneck, baseline, step));
            for report in session.transfer(transfers.collect())? {
                let (result, sent_bytes) = analysis.add(&report);
                log::debug!(
                    "TCP reached {} of {} bit/s achievable: direction {}",
                    result.throughput_bps,
                    result.max_achievable_bps,
                    result.direction
                );
                self.sent_bytes += sent_bytes;
                let window = ByteSize::from_bytes(result.window_bytes.into());
                let rate = BitRate::from_bps(result.throughput_bps);
                (self.progress)(format!("window {window:.1}: {rate:.2} {}", result.direction));
            }
        }
        Ok(analysis.conclude(session.authenticated, self.sent_bytes))
    }

    fn plan(
        &self,
        direction: Direction,
        bottleneck: Bottleneck,
        baseline: &Baseline,
        step: usize,
    ) -> Transfer {
        let task = self.task;
        let rtt = baseline.rtt(bottleneck);
        let connections = f64::from(task.connection_count());
        let mut given = task.window.clone();
        given.sort_unstable();
        let window_bytes = given.get(step).map(|window| window.bytes()).unwrap_or_else(|| {
            let share = if task.sweep { SWEEP[step] } else { 1.0 };
            let bytes =
                share * WINDOW_IN_BDPS * bottleneck.bdp_bytes(rtt + HOST_DELAY) / connections;
            bytes.max(MIN_WINDOW_SEGMENTS * f64::from(baseline.mtu)) as u64
        });
        let segment_bytes = u32::from(baseline.mtu) - baseline.header_bytes(true);
        let bps = (bottleneck.achievable_bps(baseline.mtu.into(), segment_bytes) / connections)
            .min(window_limited_bps(window_bytes, rtt));
        let max_bytes =
            task.size.map_or((bps / 8.0 * task.length().as_secs_f64()) as u64, ByteSize::bytes);
        Transfer {
            direction,
            connections: task.connection_count(),
            mtu: baseline.mtu,
            traffic_class: self.traffic_class(),
            congestion: task.congestion.clone(),
            window_bytes: window_bytes.try_into().unwrap_or(u32::MAX),
            bps: u64::MAX,
            max_bytes,
            longest: TIMEOUT_FACTOR
                * Duration::from_secs_f64(max_bytes as f64 * 8.0 / bps).max(task.length()),
            criterion: None,
        }
    }

    fn traffic_class(&self) -> u8 {
        self.task.dscp.unwrap_or(0) << 2
    }
}

/// The failure to reach a peer that had admitted the test.
fn broke_off(failure: Failure) -> Failure {
    if failure.reason != Reason::PeerUnreachable {
        return failure;
    }
    let detail = format!("the test broke off: {}", failure.detail);
    Failure { reason: Reason::Interrupted, detail, ..failure }
}

/// Explains a failed capacity test by the line's rate, if that is the likely cause. A packet of
/// `mtu` bytes took `extra` longer than a small one to cross the line both ways.
fn unless_too_slow(failure: Failure, mtu: u16, extra: Duration) -> Failure {
    let bps = 2.0 * f64::from(mtu) * 8.0 / extra.as_secs_f64();
    let is_symptom = matches!(
        failure.reason,
        Reason::PeerUnreachable | Reason::Interrupted | Reason::CriteriaUnmet | Reason::Undecided
    );
    if !is_symptom || bps >= SLOW_LINE_BPS {
        return failure;
    }
    let detail = format!(
        "the line is too slow to measure its bottleneck: it carries about {:.0} kbit/s, or less \
         in one direction; set \"bottleneck\"",
        bps / 1e3
    );
    Failure { reason: Reason::Precondition, detail, ..failure }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_line_is_named_only_if_it_explains_the_failure() {
        let explained = |reason, extra_ms| {
            let failure = Failure::new(reason, "no answer".to_owned());
            unless_too_slow(failure, 1500, Duration::from_millis(extra_ms))
        };
        // 12,000 bits take 300 ms each way at 40 kbit/s.
        let slow = explained(Reason::PeerUnreachable, 600);
        assert!(slow.reason == Reason::Precondition && slow.detail.contains("about 40 kbit/s"));
        assert_eq!(explained(Reason::PeerUnreachable, 24).reason, Reason::PeerUnreachable);
        assert_eq!(explained(Reason::PeerUnreachable, 0).reason, Reason::PeerUnreachable);
        assert_eq!(explained(Reason::PeerBusy, 600).reason, Reason::PeerBusy);
    }
}
