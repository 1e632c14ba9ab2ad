//! Running a task's tests in turn, and putting their verdicts together.

use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::methods::mbm::{
    MbmResult, MbmTask, Step, Suite, Test, TestResult, Traffic, Verdict,
};
use linegauge_schemas::record::Reason;

use super::evaluation::{Evaluation, Evaluator};
use super::flow_log::Ending;
use super::{Observation, Stream, passive};
use crate::control::stream::{Kind, Pattern};
use crate::tcp::{Report, Transfer};
use crate::udp::millis;
use crate::{Conclusion, Failure};

/// The size of TCP's small bursts, which any line is assumed to tolerate (sections 4.1 and 6.1).
const SMALL_BURST: u32 = 4;

/// Slowstart is sent this much faster than the bottleneck. Under twice would be inconclusive.
const SLOWSTART_GAIN: f64 = 2.2;

/// Groups closer together than this cannot be timed, and run together at the interface's rate.
const MIN_GROUP_HEADWAY: Duration = Duration::from_micros(100);

const MIN_TEST_BYTES: u64 = 50_000;

const PILOT_BURSTS: u64 = 9;
const MAX_PILOT_BURST: u32 = 16;

/// Background loss can end a scan early, so one that fails is tried this often (section 8.2).
const SCAN_ATTEMPTS: u32 = 3;

/// A peer at the far end of a path, for one task.
pub trait Path {
    /// Runs a stream on each of the task's flows.
    fn stream(&mut self, stream: &Stream) -> Result<Vec<Observation>, Failure>;

    /// Runs a transfer over TCP.
    fn transfer(&mut self, transfer: Transfer) -> Result<Report, Failure>;
}

/// The peer that admitted the task, and its time limit.
#[derive(Debug, Clone, Copy)]
pub struct Access {
    /// The peer.
    pub peer: SocketAddr,
    /// Whether it proved its key.
    pub authenticated: bool,
    /// The longest stream that it allows.
    pub longest: Duration,
}

/// Runs a valid task, calling `progress` as each test ends.
pub fn run_suite(
    task: &MbmTask,
    path: &mut impl Path,
    access: Access,
    mut progress: impl FnMut(&TestResult),
) -> Conclusion<MbmResult> {
    let suite = task.suite();
    let mut runner =
        Runner { task, suite: &suite, path, peer_max_duration: access.longest, sent_bytes: 0 };
    let mut tests: Vec<TestResult> = Vec::new();
    for step in &suite.steps {
        log::debug!("{} test starts", step.test);
        let results = match runner.run(step) {
            Ok(results) => results,
            Err(failure) if tests.is_empty() => {
                return Failure { sent_bytes: runner.sent_bytes + failure.sent_bytes, ..failure }
                    .conclusion();
            }
            Err(failure) => vec![result(
                step.test,
                step,
                Evaluation::inconclusive(Reason::Interrupted, failure.detail),
                Traffic::default(),
            )],
        };
        for result in &results {
            log::debug!("{} test: {}: {}", result.test, result.verdict, result.cause);
        }
        results.iter().for_each(&mut progress);
        tests.extend(results);
        if tests.last().is_some_and(|last| {
            matches!(last.reason, Some(Reason::Interrupted | Reason::Precondition))
        }) {
            break;
        }
    }
    let target = suite.target;
    let result = MbmResult {
        verdict: tests.iter().map(|test| test.verdict).max().unwrap_or(Verdict::Inconclusive),
        target_window_size: target.window,
        target_run_length: target.run_length,
        reference_run_length: target.reference_run_length,
        target_rate_bps: task.rate.bps(),
        target_rtt_ms: millis(target.rtt),
        target_mtu: target.mtu,
        header_overhead: target.mtu - target.segment_bytes,
        flows: target.flows,
        model: task.model,
        test: task.test,
        alpha: suite.alpha,
        beta: suite.beta,
        dscp: task.dscp.unwrap_or(0),
        peer: access.peer,
        authenticated: access.authenticated,
        sent_bytes: runner.sent_bytes,
        tests,
    };
    let caveat =
        result.deciding_test().and_then(|test| Some((test.reason.clone()?, test.cause.clone())));
    Conclusion::of(result, caveat, runner.sent_bytes)
}

struct Runner<'a, P> {
    task: &'a MbmTask,
    suite: &'a Suite,
    path: &'a mut P,
    peer_max_duration: Duration,
    sent_bytes: u64,
}

impl<P: Path> Runner<'_, P> {
    fn run(&mut self, step: &Step) -> Result<Vec<TestResult>, Failure> {
        if self.sent_bytes >= self.suite.most_bytes.saturating_sub(MIN_TEST_BYTES) {
            let evaluation =
                Evaluation::inconclusive(Reason::Undecided, "max_bytes was spent before this test");
            return Ok(vec![result(step.test, step, evaluation, Traffic::default())]);
        }
        let kind = match step.test {
            Test::Passive => return Ok(vec![self.passive(step)?]),
            Test::Slowstart | Test::SlowstartAqm => return Ok(vec![self.slowstart(step)?]),
            test if test.fills_the_line() => return self.scan(step),
            Test::Windowed => Kind::Windowed(step.criterion),
            Test::Background => {
                Kind::Background(self.bursts(step.packets, step.headway), step.criterion)
            }
            _ => Kind::FullRate(self.bursts(step.packets, step.headway), step.criterion),
        };
        let flows = self.send(kind, u64::MAX)?;
        Ok(vec![self.evaluated(step.test, step, &flows)])
    }

    /// A burst pattern. The sender may catch up lateness only while the merged burst stays within
    /// both a small burst (or one extra packet) and the window. It may always catch up 1% of the
    /// headway.
    fn bursts(&self, packets: u32, headway: Duration) -> Pattern {
        let largest = self.suite.target.window.min(SMALL_BURST.max(packets + 1));
        let slack = (headway * largest.saturating_sub(packets) / packets).max(headway / 100);
        Pattern { packets, headway, group_packets: packets, group_headway: Duration::ZERO, slack }
    }

    fn slowstart(&mut self, step: &Step) -> Result<TestResult, Failure> {
        let target = self.suite.target;
        let packets = target.window.clamp(SMALL_BURST, MAX_PILOT_BURST);
        let pattern = self.bursts(packets, target.headway_of(packets));
        let pilot = self.send(Kind::Pilot(pattern), PILOT_BURSTS * u64::from(packets))?;
        let blocker = pilot.iter().find_map(|flow| self.evaluator().blocker(flow));
        let Some(spacing) =
            pilot.iter().filter_map(|flow| flow.sent.spacing).min().filter(|_| blocker.is_none())
        else {
            let too_few = || {
                Evaluation::inconclusive(
                    Reason::Precondition,
                    "too few packets arrived to show the bottleneck's rate",
                )
            };
            return Ok(result(step.test, step, blocker.unwrap_or_else(too_few), traffic(&pilot)));
        };

        // Each flow's acknowledgements would come at its share of the bottleneck's rate.
        let each_packet = (spacing * target.flows.into()).div_f64(SLOWSTART_GAIN);
        let group_headway = each_packet * SMALL_BURST;
        let mut result = if step.test == Test::SlowstartAqm {
            self.overload(step, each_packet)?
        } else {
            let mut pattern = self.bursts(step.packets, step.headway);
            if group_headway >= MIN_GROUP_HEADWAY && step.packets > SMALL_BURST {
                pattern = Pattern {
                    group_packets: SMALL_BURST,
                    group_headway,
                    slack: pattern.slack.min(group_headway),
                    ..pattern
                };
            }
            let flows = self.send(Kind::FullRate(pattern, step.criterion), u64::MAX)?;
            self.evaluated(step.test, step, &flows)
        };
        result.implied_bottleneck_bps = (!spacing.is_zero())
            .then(|| (f64::from(target.mtu) * 8.0 / spacing.as_secs_f64()) as u64);
        Ok(result)
    }

    fn overload(&mut self, step: &Step, each_packet: Duration) -> Result<TestResult, Failure> {
        let each_packet = each_packet.max(Duration::from_micros(1));
        let packets =
            SMALL_BURST.max(MIN_GROUP_HEADWAY.div_duration_f64(each_packet).ceil() as u32);
        let headway = each_packet * packets;
        let pattern = Pattern { slack: headway, ..self.bursts(packets, headway) };
        let mut trials = Vec::new();
        for _ in 0..Suite::AQM_TRIALS {
            let flows = self.send(Kind::Overload(pattern), u64::MAX)?;
            let can_go_on = flows
                .iter()
                .any(|flow| matches!(flow.sent.ending, Ending::Found | Ending::QueueGrew));
            trials.extend(flows);
            if !can_go_on {
                break;
            }
        }
        let mut result =
            result(step.test, step, self.evaluator().slowstart_aqm(&trials), traffic(&trials));
        result.trials = trials.into_iter().filter_map(|trial| trial.sent.onset).collect();
        Ok(result)
    }

    fn scan(&mut self, step: &Step) -> Result<Vec<TestResult>, Failure> {
        let stiff = step.test.is_for_the_lab();
        let tests = if step.test == Test::StandingQueue {
            &Test::STANDING_QUEUE[..]
        } else {
            std::slice::from_ref(&step.test)
        };
        let mut scans_left = if stiff { 1 } else { SCAN_ATTEMPTS };
        loop {
            let flows = self
                .send(Kind::Scan { stiff, run_length: self.suite.target.run_length }, u64::MAX)?;
            let mut results: Vec<_> =
                tests.iter().map(|test| self.evaluated(*test, step, &flows)).collect();
            scans_left -= 1;
            if scans_left == 0 || results[0].verdict != Verdict::Fail {
                results.iter_mut().skip(1).for_each(|result| result.scan = None);
                return Ok(results);
            }
        }
    }

    fn passive(&mut self, step: &Step) -> Result<TestResult, Failure> {
        // A stream of no packets still checks the path and measures its round-trip time.
        let path_check = self.send(Kind::Pilot(self.bursts(1, step.headway)), 0)?;
        if let Some(evaluation) = path_check.iter().find_map(|flow| self.evaluator().blocker(flow))
        {
            return Ok(result(step.test, step, evaluation, traffic(&path_check)));
        }
        let rtt = path_check.iter().filter_map(|flow| flow.sent.path_rtt).min().unwrap_or_default();
        let task = self.task;
        let suite = self.suite;
        let report = self.path.transfer(passive::transfer(task, suite, step, rtt))?;
        let connections = &report.sender().sent;
        let traffic = passive::traffic(connections);
        self.sent_bytes += traffic.sent_packets * u64::from(suite.target.mtu);
        let evaluations = connections.iter().map(|sent| passive::evaluate(suite, step, sent));
        let evaluation = evaluations
            .max_by_key(|evaluation| evaluation.verdict)
            .expect("a report has a connection");
        let evaluation = passive::unless_hindered(evaluation, &report);
        Ok(result(step.test, step, evaluation, traffic))
    }

    fn send(&mut self, kind: Kind, max_packets: u64) -> Result<Vec<Observation>, Failure> {
        let suite = self.suite;
        let target = self.suite.target;
        let budget_packets = suite.most_bytes.saturating_sub(self.sent_bytes)
            / u64::from(target.mtu)
            / u64::from(target.flows);
        let ect = if self.task.ecn.unwrap_or(true) { 0b10 } else { 0 };
        let flows = self.path.stream(&Stream {
            kind,
            packet_bytes: target.mtu,
            traffic_class: self.task.dscp.unwrap_or(0) << 2 | ect,
            target_window: target.window,
            target_rtt: target.rtt,
            max_queue: suite.max_queue,
            preamble: suite.preamble,
            longest: suite.longest,
            max_packets: max_packets.min(budget_packets),
            ceiling_bps: u64::MAX,
        })?;
        for Observation { sent, .. } in &flows {
            log::debug!(
                "stream ended after {} packets, {} missing, {} CE-marked: {}",
                sent.packets,
                sent.missing,
                sent.ce_marked,
                sent.ending.explanation()
            );
        }
        let has_crossed = self.sent_bytes > 0;
        self.sent_bytes =
            flows.iter().fold(self.sent_bytes, |sum, flow| sum.saturating_add(flow.sent.bytes));
        match flows
            .iter()
            .filter_map(|flow| self.evaluator().blocker(flow))
            .find(|evaluation| evaluation.reason == Some(Reason::PeerUnreachable))
        {
            Some(_) if has_crossed => {
                Err(Failure::new(Reason::Interrupted, "traffic stopped between two streams".into()))
            }
            Some(evaluation) => Err(Failure::new(Reason::PeerUnreachable, evaluation.cause)),
            None => Ok(flows),
        }
    }

    /// A test gets the worst verdict of its flows, ignoring flows that another flow cancelled.
    fn evaluated(&self, test: Test, step: &Step, flows: &[Observation]) -> TestResult {
        let evaluations =
            flows.iter().map(|flow| (flow, self.evaluator().evaluate(test, step, flow)));
        let (flow, evaluation) = evaluations
            .max_by_key(|(flow, evaluation)| {
                (flow.sent.ending != Ending::Cancelled, evaluation.verdict)
            })
            .expect("a stream has a flow");
        TestResult {
            scan: flow.sent.scan.clone(),
            ..result(test, step, evaluation, traffic(flows))
        }
    }

    fn evaluator(&self) -> Evaluator<'_> {
        Evaluator {
            suite: self.suite,
            direction: self.task.direction,
            peer_max_duration: self.peer_max_duration,
        }
    }
}

fn result(test: Test, step: &Step, evaluation: Evaluation, traffic: Traffic) -> TestResult {
    TestResult {
        test,
        verdict: evaluation.verdict,
        reason: evaluation.reason,
        cause: evaluation.cause,
        burst_packets: step.packets,
        run_length: step.criterion.run_length(),
        traffic,
        implied_bottleneck_bps: None,
        scan: None,
        trials: Vec::new(),
    }
}

fn traffic(flows: &[Observation]) -> Traffic {
    let mut total = Traffic {
        test_path_rtt_ms: flows.iter().filter_map(|flow| flow.sent.path_rtt).min().map(millis),
        rtt_max_ms: flows.iter().filter_map(|flow| flow.sent.longest_rtt).max().map(millis),
        ecn: flows.iter().all(|flow| flow.received.ecn),
        ..Traffic::default()
    };
    for Observation { sent, received } in flows {
        let sum = &mut total.reordering;
        let own = &received.reordering;
        sum.packets += own.packets;
        sum.beyond_tolerance += own.beyond_tolerance;
        sum.max_extent_packets = sum.max_extent_packets.max(own.max_extent_packets);
        sum.max_late_ms = [sum.max_late_ms, own.max_late_ms].into_iter().flatten().reduce(f64::max);
        sum.history_packets = own.history_packets;
        total.duration_ms = total.duration_ms.max(sent.duration.as_millis() as u64);
        total.sent_packets += sent.packets;
        total.lost += sent.missing.saturating_sub(own.beyond_tolerance);
        total.ce_marked += sent.ce_marked;
        total.duplicated += received.duplicated;
        total.scored += if sent.ending == Ending::Rejected { sent.all } else { sent.on_pattern };
        total.off_pattern_packets += sent.all.packets.saturating_sub(sent.on_pattern.packets);
    }
    total
}
