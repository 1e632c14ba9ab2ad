//! Derives a test's verdict and its cause from the logs of a flow's two ends.

use std::time::Duration;

use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::mbm::{
    Count, ScanReport, SequentialTest, Step, Suite, Test, Verdict,
};
use linegauge_schemas::record::Reason;
use linegauge_schemas::units::{ByteSize, Interval};

use super::Observation;
use super::flow_log::Ending;
use crate::udp::millis;

/// A scan must reach this share of the target rate to be conclusive.
const NEAR_TARGET: f64 = 0.95;

/// The share of the target's round trip that may be unexplained. Section 8.2.4 needs under half.
const DUPLEX_BOUND: f64 = 0.25;

/// A verdict with its cause.
#[derive(Debug, Clone)]
pub(super) struct Evaluation {
    pub(super) verdict: Verdict,
    pub(super) reason: Option<Reason>,
    pub(super) cause: String,
}

impl Evaluation {
    pub(super) fn decided(passes: bool, cause: String) -> Self {
        Self { verdict: if passes { Verdict::Pass } else { Verdict::Fail }, reason: None, cause }
    }

    pub(super) fn inconclusive(reason: Reason, cause: impl Into<String>) -> Self {
        Self { verdict: Verdict::Inconclusive, reason: Some(reason), cause: cause.into() }
    }

    /// The sequential test's verdict on a count of packets and marks.
    pub(super) fn of_count(criterion: &SequentialTest, count: Count) -> Self {
        let seen = format!("{} of {} packets were lost or marked", count.marks, count.packets);
        let allowed = format!("1 in {} is allowed", criterion.run_length());
        match criterion.judge(count) {
            Verdict::Inconclusive => Self::inconclusive(
                Reason::Undecided,
                format!(
                    "{seen} when the limit was reached; that is too few to tell, where {allowed}"
                ),
            ),
            verdict => Self::decided(verdict == Verdict::Pass, format!("{seen}; {allowed}")),
        }
    }
}

pub(super) struct Evaluator<'a> {
    pub(super) suite: &'a Suite,
    pub(super) direction: Direction,
    /// The longest stream that the peer allows.
    pub(super) peer_max_duration: Duration,
}

impl Evaluator<'_> {
    pub(super) fn evaluate(&self, test: Test, step: &Step, flow: &Observation) -> Evaluation {
        let mut evaluation = self.blocker(flow).unwrap_or_else(|| match &flow.sent.scan {
            Some(scan) => self.standing_queue(test, scan),
            None => self.run_length(step, flow),
        });
        let late = flow.received.reordering.beyond_tolerance;
        if evaluation.verdict == Verdict::Fail && late > 0 {
            evaluation.cause += &format!(" ({late} were reordered too far)");
        }
        if evaluation.reason == Some(Reason::Undecided) && flow.sent.ending == Ending::Limit {
            evaluation.cause += &format!(
                " ({})",
                self.limit(flow.sent.duration + 2 * step.headway.max(self.suite.target.rtt))
            );
        }
        self.unless_dropped_by_host(evaluation, std::slice::from_ref(flow))
    }

    /// An inconclusive verdict, if something prevented the stream from testing the line.
    pub(super) fn blocker(&self, flow: &Observation) -> Option<Evaluation> {
        let mtu = self.suite.target.mtu;
        let (reason, cause) = match flow.sent.ending {
            Ending::NoResponse => (
                Reason::PeerUnreachable,
                "no UDP crossed to the peer's test port; does a firewall block it?".into(),
            ),
            Ending::TooBig => (
                Reason::Precondition,
                format!(
                    "the path does not carry packets of {mtu} bytes; lower \"mtu\", to 1492 for PPPoE"
                ),
            ),
            Ending::AckTimeout if let Some(paused) = self.paused_end(flow) => return Some(paused),
            Ending::AckTimeout => {
                (Reason::Interrupted, "traffic stopped for over a second during the test".into())
            }
            Ending::Capped => {
                (Reason::RateCapped, "the test needs a higher rate than the peer allows".into())
            }
            _ => return None,
        };
        Some(Evaluation::inconclusive(reason, cause))
    }

    /// Section 8.3.2, over all trials and flows.
    pub(super) fn slowstart_aqm(&self, trials: &[Observation]) -> Evaluation {
        if let Some(evaluation) = trials.iter().find_map(|trial| self.blocker(trial)) {
            return evaluation;
        }
        let ended = trials
            .iter()
            .filter(|trial| trial.sent.onset.is_some() || trial.sent.ending == Ending::QueueGrew);
        let mut sojourns: Vec<f64> = ended
            .map(|trial| {
                trial
                    .sent
                    .onset
                    .as_ref()
                    .map_or(millis(trial.sent.standing_queue), |onset| onset.queue_ms)
            })
            .collect();
        sojourns.sort_unstable_by(f64::total_cmp);
        let Some(median) = sojourns.get(sojourns.len() / 2) else {
            return Evaluation::inconclusive(
                Reason::Undecided,
                "neither loss nor a queue came before the limit",
            );
        };
        let needed = millis(self.suite.target.rtt / 2);
        let total = |count: fn(&Observation) -> u64| trials.iter().map(count).sum::<u64>();
        let kept_pattern = 2 * total(|trial| trial.sent.on_pattern.packets)
            > total(|trial| trial.sent.all.packets);
        if *median >= needed && !kept_pattern {
            return self.missed_pattern();
        }
        let cause =
            format!("the queue was {median:.1} ms at the first loss; {needed} ms is needed");
        self.unless_dropped_by_host(Evaluation::decided(*median >= needed, cause), trials)
    }

    fn run_length(&self, step: &Step, flow: &Observation) -> Evaluation {
        let sent = &flow.sent;
        let criterion = &step.criterion;
        let queue = millis(sent.standing_queue);
        let on_pattern = Evaluation::of_count(criterion, sent.on_pattern);
        match sent.ending {
            Ending::Accepted => on_pattern,
            Ending::Rejected if on_pattern.verdict == Verdict::Fail => on_pattern,
            Ending::Rejected => Evaluation::of_count(criterion, sent.all),
            Ending::QueueGrew => Evaluation::decided(
                false,
                format!(
                    "a standing queue grew to {queue:.0} ms: the line is slower than the target"
                ),
            ),
            Ending::BelowTarget if let Some(paused) = self.paused_end(flow) => paused,
            Ending::BelowTarget if sent.full_rounds > 1 => Evaluation::decided(
                false,
                "the window stayed below the target's rate for too many round trips".into(),
            ),
            Ending::BelowTarget => Evaluation::inconclusive(
                Reason::Undecided,
                "no round trip reached the target's rate",
            ),
            _ if on_pattern.verdict == Verdict::Pass && step.test == Test::Windowed => {
                self.paused_end(flow).unwrap_or_else(|| {
                    Evaluation::inconclusive(
                        Reason::Undecided,
                        "few packets were lost, but the window did not hold the target's rate",
                    )
                })
            }
            _ if on_pattern.verdict == Verdict::Pass => Evaluation::inconclusive(
                Reason::Undecided,
                format!("few packets were lost, but a queue of {queue:.0} ms never drained"),
            ),
            _ if criterion.judge(sent.all) == Verdict::Pass => self.missed_pattern(),
            _ => on_pattern,
        }
    }

    fn standing_queue(&self, test: Test, scan: &ScanReport) -> Evaluation {
        let target = &self.suite.target;
        let undecided = || {
            Evaluation::inconclusive(
                Reason::Undecided,
                "the scan reached its limit before loss began",
            )
        };
        let queue = scan.queue_ms;
        let limit = millis(self.suite.max_queue);
        match (test, &scan.loss_onset) {
            (Test::Bufferbloat, None) if queue <= limit => undecided(),
            (Test::Bufferbloat, None) => Evaluation::decided(
                false,
                format!("the queue passed {limit} ms with no loss or mark"),
            ),
            (Test::Bufferbloat, Some(_)) => Evaluation::decided(
                queue <= limit,
                format!("loss began at a queue of {queue:.1} ms; {limit} ms is allowed"),
            ),
            (Test::NonExcessiveLoss, None) if queue > limit => Evaluation::inconclusive(
                Reason::Undecided,
                "the queue grew too long to go on to the onset of loss",
            ),
            (Test::NonExcessiveLoss, None) => undecided(),
            (Test::NonExcessiveLoss, Some(onset)) => {
                // The window's growth in one round trip, plus one for the loss that starts the
                // count.
                let allowed =
                    (onset.window.div_ceil(2 * target.window) + 1) * u32::from(target.flows);
                let cause = format!(
                    "{} of a window of {} were lost as loss began; {allowed} are allowed",
                    onset.lost_in_round_trip, onset.window
                );
                Evaluation::decided(onset.lost_in_round_trip <= allowed, cause)
            }
            (Test::DuplexSelfInterference, onset) => {
                let bound = DUPLEX_BOUND * millis(target.rtt);
                match (scan.unexplained_rtt_ms, onset) {
                    (Some(excess), _) => Evaluation::decided(
                        excess <= bound,
                        format!(
                            "the round trip rose {excess:.1} ms beyond its queue; {bound} ms is allowed"
                        ),
                    ),
                    (None, Some(_)) => Evaluation::decided(
                        true,
                        "the round trip did not rise before loss began".into(),
                    ),
                    (None, None) => undecided(),
                }
            }
            (_, onset) => {
                let delivered = scan.delivered_before_loss;
                let needed = target.run_length;
                let target_bps =
                    target.bps * f64::from(target.mtu) / f64::from(target.segment_bytes);
                let start = if scan.queue_onset_window.is_some() {
                    "the onset of queuing"
                } else {
                    "the target's window"
                };
                let cause = format!(
                    "{delivered} packets were delivered from {start} before any loss; over {needed} are needed"
                );
                match (delivered > needed, onset) {
                    (false, Some(_)) => Evaluation::decided(false, cause),
                    (_, None) if delivered <= needed || scan.queue_onset_window.is_none() => {
                        undecided()
                    }
                    _ if (scan.max_bps as f64) < NEAR_TARGET * target_bps => {
                        Evaluation::inconclusive(
                            Reason::Precondition,
                            "the scan never reached the target's rate",
                        )
                    }
                    _ => Evaluation::decided(true, cause),
                }
            }
        }
    }

    /// Names the limit that ended a stream of this duration.
    fn limit(&self, ended: Duration) -> String {
        let time = self.suite.longest.min(self.peer_max_duration);
        match (ended >= time, time < self.suite.longest) {
            (true, true) => format!("the peer's --max-duration is {}", Interval::from(time)),
            (true, false) => format!("max_duration is {}", Interval::from(time)),
            (false, _) => format!("max_bytes is {}", ByteSize::from_bytes(self.suite.most_bytes)),
        }
    }

    /// Blames an end that did not get to run, which stops acknowledgements and a self-clock alike.
    fn paused_end(&self, flow: &Observation) -> Option<Evaluation> {
        let (reason, who) = match (flow.sent.was_paused, flow.received.was_paused) {
            (true, _) => self.limiting_end(Direction::Up),
            (false, true) => self.limiting_end(Direction::Down),
            (false, false) => return None,
        };
        Some(Evaluation::inconclusive(reason, format!("{who} was short of processor time")))
    }

    fn missed_pattern(&self) -> Evaluation {
        let (reason, who) = self.limiting_end(Direction::Up);
        Evaluation::inconclusive(reason, format!("{who} could not keep to the test's pattern"))
    }

    /// Makes a failure inconclusive if the receiving host dropped packets itself.
    fn unless_dropped_by_host(&self, evaluation: Evaluation, flows: &[Observation]) -> Evaluation {
        if evaluation.verdict != Verdict::Fail
            || flows.iter().all(|flow| flow.received.dropped_by_host == 0)
        {
            return evaluation;
        }
        let (reason, who) = self.limiting_end(Direction::Down);
        Evaluation::inconclusive(reason, format!("{who} dropped packets that had crossed the line"))
    }

    /// This host if the test runs in this direction, and otherwise the peer.
    fn limiting_end(&self, if_direction: Direction) -> (Reason, &'static str) {
        if self.direction == if_direction {
            (Reason::HostLimited, "this host")
        } else {
            (Reason::PeerLimited, "the peer")
        }
    }
}
