//! Scoring a window scan: where the queue begins, and where and how loss does (section 8.2).

use std::time::Duration;

use linegauge_schemas::methods::mbm::{Count, Onset, ScanPoint, ScanReport};

use super::scorer::{Scorer, Sent};
use crate::mbm::Stream;
use crate::mbm::flow_log::{Ending, SenderLog};
use crate::mbm::wire::Mark;
use crate::udp::millis;

/// Less delay than this is not a queue.
const MIN_QUEUE_DELAY: Duration = Duration::from_millis(2);

/// A step's figures are the medians of this many steps, which filters out a single outlier.
const SMOOTHING: usize = 3;

/// The log-likelihood ratio above which losses are too frequent to be background loss.
const SIGNIFICANT: f64 = 10.0;

/// The onset is looked for among this many of the latest losses.
const CANDIDATES: usize = 256;

/// A queue's first losses are up to this much further apart than those that follow.
const FIRST_GAPS: u64 = 5;

const MAX_POINTS: usize = 32;

/// The scan at one size of window.
#[derive(Debug, Clone, Copy, Default)]
struct Step {
    window: u32,
    delivered_before: u64,
    rtt: Duration,
    /// The round-trip time plus the sender's own stalls. This determines the rate.
    cycle: Duration,
}

impl Step {
    fn packets_per_second(&self) -> f64 {
        f64::from(self.window) / self.cycle.as_secs_f64().max(1e-6)
    }

    fn power(&self) -> f64 {
        self.packets_per_second() / self.cycle.as_secs_f64().max(1e-6)
    }
}

#[derive(Debug, Clone, Copy)]
struct Marked {
    packet: Sent,
    delivered_before: u64,
    steps_before: usize,
}

#[derive(Debug)]
pub(super) struct Scan {
    stream: Stream,
    stiff: bool,
    run_length: u64,
    test_window: u32,
    base: Duration,
    count: Count,
    /// The step in progress, its first packet, and its round trips.
    current: Option<(Step, Sent)>,
    rtts: Vec<Duration>,
    /// The latest steps as measured, and all of them smoothed.
    recent: Vec<Step>,
    steps: Vec<Step>,
    max_power_step: usize,
    marks: Vec<Marked>,
    /// The index in `marks` of the onset of loss.
    onset: Option<usize>,
}

impl Scan {
    pub(super) fn new(stream: &Stream, path_rtt: Duration, stiff: bool, run_length: u64) -> Self {
        Self {
            stream: stream.clone(),
            stiff,
            run_length,
            test_window: stream.window_for(path_rtt),
            base: path_rtt,
            count: Count::default(),
            current: None,
            rtts: Vec::new(),
            recent: Vec::new(),
            steps: Vec::new(),
            max_power_step: 0,
            marks: Vec::new(),

            onset: None,
        }
    }

    pub(super) fn first_window(&self) -> u32 {
        (self.test_window * 3 / 4).max(1)
    }

    fn delivered(&self) -> u64 {
        self.count.packets - self.count.marks
    }

    fn end_step(&mut self, mut step: Step, first: &Sent, next: &Sent) {
        let Some(rtt) = median(&mut self.rtts) else { return };
        self.rtts.clear();
        let cycles = f64::from(next.sequence - first.sequence) / f64::from(step.window);
        step.rtt = rtt;
        step.cycle = rtt + (next.paused - first.paused).div_f64(cycles.max(1.0));
        if self.recent.len() == SMOOTHING {
            self.recent.remove(0);
        }
        self.recent.push(step);
        // The median belongs to the middle step, so the smoothed steps run one behind.
        let smoothed = match self.recent[..] {
            [earlier, middle, later] => {
                let of = |figure: fn(Step) -> Duration| {
                    median(&mut [earlier, middle, later].map(figure)).unwrap_or_default()
                };
                Step { rtt: of(|step| step.rtt), cycle: of(|step| step.cycle), ..middle }
            }
            [first, second] => Step {
                rtt: first.rtt.min(second.rtt),
                cycle: first.cycle.min(second.cycle),
                ..first
            },
            _ => return,
        };
        if self.steps.get(self.max_power_step).is_none_or(|best| smoothed.power() > best.power()) {
            self.max_power_step = self.steps.len();
        }
        self.base = self.base.min(smoothed.rtt);
        self.steps.push(smoothed);
    }

    /// The standing queue after this many steps.
    fn queue_after(&self, steps: usize) -> Duration {
        self.steps[..steps].last().map_or(Duration::ZERO, |step| step.rtt.saturating_sub(self.base))
    }

    /// The index of the mark at which loss began, if the latest shows that it has.
    ///
    /// A stiff scan continues through background loss, and looks for the point from which losses
    /// are far more frequent than before. A CE mark is always an onset, since only a queue sets it.
    fn find_onset(&self) -> Option<usize> {
        let (latest, earlier) = self.marks.split_last()?;
        if !self.stiff || latest.packet.mark == Some(Mark::Congested) {
            return Some(earlier.len());
        }
        let position = |index: usize| u64::from(self.marks[index].packet.sequence);
        let marks = earlier.len();
        let end = position(earlier.len());
        let likelihood = |marks: usize, packets: u64| {
            if marks == 0 { 0.0 } else { marks as f64 * (marks as f64 / packets as f64).ln() }
        };
        let evidence = |index: usize| {
            let since = marks - index;
            let span = end - position(index);
            let has_risen = since as u64 * end > marks as u64 * span;
            has_risen.then(|| {
                likelihood(since, span) + likelihood(index, position(index))
                    - likelihood(marks, end)
            })
        };
        let candidates = (marks.saturating_sub(CANDIDATES)..marks)
            .filter_map(|index| Some((index, evidence(index)?)));
        let (best, _) = candidates
            .filter(|(_, evidence)| *evidence > SIGNIFICANT)
            .max_by(|one, other| one.1.total_cmp(&other.1))?;
        let follows_a_gap = |index: &usize| {
            *index == 0
                || (position(*index) - position(index - 1)) * (marks - index) as u64
                    > FIRST_GAPS * (end - position(*index))
        };
        (0..=best).rev().find(follows_a_gap)
    }

    fn describe(&self, onset: Marked) -> Onset {
        let round = onset.packet.sequence..onset.packet.sequence + onset.packet.window;
        let is_lost = |marked: &&Marked| {
            round.contains(&marked.packet.sequence) && marked.packet.mark == Some(Mark::Missing)
        };
        Onset {
            delivered: onset.delivered_before,
            window: onset.packet.window,
            queue_ms: millis(self.queue_after(onset.steps_before)),
            lost_in_round_trip: self.marks.iter().filter(is_lost).count() as u32,
        }
    }
}

impl Scorer for Scan {
    fn score(&mut self, packet: &Sent) -> Option<Ending> {
        if let Some((step, first)) = self.current.take_if(|(step, _)| step.window != packet.window)
        {
            self.end_step(step, &first, packet);
        }
        let step =
            Step { window: packet.window, delivered_before: self.delivered(), ..Step::default() };
        self.current.get_or_insert((step, *packet));
        self.rtts.extend(packet.echo.map(|(rtt, _)| rtt));
        if packet.mark.is_some() {
            self.marks.push(Marked {
                packet: *packet,
                delivered_before: self.delivered(),
                steps_before: self.steps.len(),
            });
            self.onset = self.onset.or_else(|| self.find_onset());
        }
        self.count += Count { packets: 1, marks: packet.mark.is_some().into() };

        if let Some(onset) = self.onset.map(|index| self.marks[index].packet) {
            // The losses in its round trip are still to be counted.
            return (!self.stiff || packet.sequence - onset.sequence >= onset.window)
                .then_some(Ending::Found);
        }
        let queue = self.queue_after(self.steps.len());
        let since_queue_began = self.delivered()
            - self.steps.get(self.max_power_step).map_or(0, |step| step.delivered_before);
        let has_run = since_queue_began > self.run_length && queue >= MIN_QUEUE_DELAY;
        if self.stiff {
            (has_run && queue > self.stream.max_queue).then_some(Ending::Found)
        } else {
            has_run.then_some(Ending::Accepted)
        }
    }

    fn report(&self, log: &mut SenderLog) {
        let onset = self.onset.map(|index| self.marks[index]);
        let steps = &self.steps[..onset.map_or(self.steps.len(), |onset| onset.steps_before)];
        let queue = self.queue_after(steps.len());
        let max_power_step =
            steps.iter().max_by(|one, other| one.power().total_cmp(&other.power()));
        let queue_onset = max_power_step.filter(|_| queue >= MIN_QUEUE_DELAY);
        let start = queue_onset.or(steps.iter().find(|step| step.window >= self.test_window));
        let delivered = onset.map_or(self.delivered(), |onset| onset.delivered_before);

        // The bottleneck is full at the onset of the queue, so its rate there explains any delay
        // that a larger window brings (section 8.2.4).
        let unexplained = queue_onset.and_then(|onset| {
            let fastest = steps.iter().map(Step::packets_per_second).fold(0.0, f64::max);
            let beyond = steps.iter().filter(|step| step.window > onset.window);
            beyond
                .map(|step| {
                    step.rtt
                        .saturating_sub(Duration::from_secs_f64(f64::from(step.window) / fastest))
                })
                .max()
        });
        let bps = |step: &Step| (step.packets_per_second() * self.stream.packet_bits()) as u64;
        let shown = steps.iter().step_by(steps.len().div_ceil(MAX_POINTS).max(1));
        log.all = self.count;
        log.on_pattern = self.count;
        log.scan = Some(ScanReport {
            test_window: self.test_window,
            queue_onset_window: queue_onset.map(|step| step.window),
            delivered_before_loss: start
                .map_or(0, |start| delivered.saturating_sub(start.delivered_before)),
            loss_onset: onset.map(|onset| self.describe(onset)),
            queue_ms: millis(queue),
            unexplained_rtt_ms: unexplained.map(millis),
            max_bps: steps.iter().map(bps).max().unwrap_or(0),
            background_marks: self.onset.unwrap_or(self.marks.len()) as u64,
            points: shown
                .map(|step| ScanPoint {
                    window: step.window,
                    rtt_ms: millis(step.rtt),
                    bps: bps(step),
                })
                .collect(),
        });
    }
}

fn median(values: &mut [Duration]) -> Option<Duration> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable(middle).1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::stream::Kind;
    use crate::udp::Time;

    /// The unexplained delay of a scan on a path of 30 ms whose packets take 1 ms each.
    fn unexplained_ms(rtt_ms: impl Fn(u32) -> u32) -> f64 {
        let millis = |count: u32| Duration::from_millis(count.into());
        let stream = Stream {
            kind: Kind::Scan { stiff: true, run_length: 363 },
            packet_bytes: 1500,
            traffic_class: 0,
            target_window: 11,
            target_rtt: millis(50),
            max_queue: millis(100),
            preamble: Duration::ZERO,
            longest: millis(60_000),
            max_packets: u64::MAX,
            ceiling_bps: u64::MAX,
        };
        let mut scan = Scan::new(&stream, millis(31), true, 363);
        let packet = |sequence| {
            let window = 5 + sequence / 22;
            let at = Time::default();
            let echo = Some((millis(rtt_ms(window)), at));
            Sent {
                sequence,
                at,
                ends_burst: true,
                is_on_pattern: true,
                window,
                paused: Duration::ZERO,
                echo,
                mark: None,
            }
        };
        assert_eq!(
            (0..10_000).find_map(|sequence| scan.score(&packet(sequence))),
            Some(Ending::Found)
        );
        let mut log = SenderLog::default();
        scan.report(&mut log);
        log.scan.unwrap().unexplained_rtt_ms.unwrap()
    }

    #[test]
    fn a_queue_explains_its_delay_and_stop_and_wait_does_not() {
        assert!(unexplained_ms(|window| window.max(31)) < 0.01);
        assert!(unexplained_ms(|window| 30 + window) > 12.5);
        assert!(unexplained_ms(|window| 30 + 2 * window) > 12.5);
    }
}
