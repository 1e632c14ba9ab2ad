//! The streams that a task sends, and what they cost.

use std::time::Duration;

use super::model::round_up;
use super::{BurstRow, MbmTask, SequentialTest, Target, Test};
use crate::units::{ByteSize, Interval, Share};

/// Packets closer together than this are paced in pairs, as section 8.1.1 allows.
const MIN_SINGLE_HEADWAY: Duration = Duration::from_millis(1);

/// TCP's initial window, which is a burst whatever the target (section 4.1).
const INITIAL_WINDOW: u32 = 10;

/// A task with its defaults filled in: RFC 8337's Targeted IP Diagnostic Suite.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Suite {
    /// What each flow must attain.
    pub target: Target,
    /// The streams, in order.
    pub steps: Vec<Step>,
    /// The chance that the whole suite fails a line that just meets the run length.
    pub alpha: f64,
    /// The chance that it passes one with four times that loss.
    pub beta: f64,
    /// The longest standing queue allowed.
    pub max_queue: Duration,
    /// How long each stream runs before it counts.
    pub preamble: Duration,
    /// The longest that each stream may run.
    pub longest: Duration,
    /// The most that all may send together, at the IP layer.
    pub most_bytes: u64,
}

/// One stream of a suite, as each flow sends it.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// Its test.
    pub test: Test,
    /// The packets that it sends together, or in one window.
    pub packets: u32,
    /// The time from one such group to the next.
    pub headway: Duration,
    /// The test of its marks.
    pub criterion: SequentialTest,
}

/// What a step takes on a line that loses nothing.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// Packets, in all flows.
    pub packets: u64,
    /// Their IP-layer bytes.
    pub bytes: u64,
    /// The time.
    pub duration: Duration,
}

impl Suite {
    /// How often the slowstart AQM test fills the queue.
    pub const AQM_TRIALS: u32 = 5;

    pub(super) fn of(task: &MbmTask) -> Self {
        let target = Target::of(task);
        let tests = match task.test {
            Test::Suite => vec![
                Test::Paced,
                Test::Windowed,
                Test::Slowstart,
                Test::SenderBursts,
                Test::SustainedBursts,
            ],
            test => vec![test],
        };
        let patterns: Vec<_> = tests
            .into_iter()
            .flat_map(|test| {
                patterns(test, task, &target).into_iter().map(move |each| (test, each))
            })
            .collect();

        let [alpha, beta] = [task.alpha, task.beta].map(|rate| rate.map_or(0.05, Share::ratio));
        // Any one flow of any one stream can fail the suite, so they share its `alpha`.
        let chances = patterns.len() as f64 * f64::from(target.flows);
        let steps = patterns.into_iter().map(|(test, (packets, headway, derate))| {
            let run_length = round_up(target.run_length as f64 * derate);
            Step {
                test,
                packets,
                headway,
                criterion: SequentialTest::new(run_length, alpha / chances, beta),
            }
        });
        Self {
            target,
            steps: steps.collect(),
            alpha,
            beta,
            max_queue: task.max_queue.map_or(2 * target.rtt, Interval::get),
            preamble: task.preamble.map_or(Duration::ZERO, Interval::get),
            longest: task.max_duration.map_or(Duration::from_secs(60), Interval::get),
            most_bytes: task.max_bytes.map_or(2_000_000_000, ByteSize::bytes),
        }
    }

    /// The least that a step costs. One that fills the line sends more on a faster line.
    pub fn cost(&self, step: &Step) -> Cost {
        let window = u64::from(self.target.window);
        let each_packet = step.headway.as_secs_f64() / f64::from(step.packets);
        let packets = match step.test {
            Test::SlowstartAqm => u64::from(Self::AQM_TRIALS) * 2 * window,
            // The scan first grows by a quarter of the window, two windows at a step.
            test if test.fills_the_line() => window * window / 2 + self.target.run_length,
            _ => {
                step.criterion.clean_packets() + (self.preamble.as_secs_f64() / each_packet) as u64
            }
        };
        let in_all_flows = packets * u64::from(self.target.flows);
        Cost {
            packets: in_all_flows,
            bytes: in_all_flows.saturating_mul(self.target.mtu.into()),
            duration: Duration::from_secs_f64(packets as f64 * each_packet),
        }
    }

    /// A warning if even a perfect line could not pass within the task's limits.
    pub fn warning(&self) -> Option<String> {
        const REMEDY: &str = "or ease the target with \"flows\", \"derate\" or a shorter \"rtt\"";
        let costs = || self.steps.iter().map(|step| self.cost(step));
        let slowest = costs().map(|cost| cost.duration).max()?;
        let bytes = costs().fold(0, |sum: u64, cost| sum.saturating_add(cost.bytes));
        if slowest > self.longest {
            let needed = Interval::from(Duration::from_secs(slowest.as_secs() + 1));
            let allowed = Interval::from(self.longest);
            return Some(format!(
                "a pass cannot be decided in {allowed}, since a perfect line needs {needed}; raise \"max_duration\" and the peer's limit, {REMEDY}"
            ));
        }
        (bytes > self.most_bytes).then(|| {
            let [needed, allowed] = [bytes, self.most_bytes].map(ByteSize::from_bytes);
            format!(
                "a pass cannot be decided in {allowed}, since a perfect line needs {needed:.1}; raise \"max_bytes\", {REMEDY}"
            )
        })
    }
}

/// Each stream of a test: its burst, the time between bursts, and its share of the run length.
fn patterns(test: Test, task: &MbmTask, target: &Target) -> Vec<(u32, Duration, f64)> {
    let bursts = |packets, derate| (packets, target.headway_of(packets), derate);
    let paced = |bps| match target.headway_at(bps) {
        headway if headway < MIN_SINGLE_HEADWAY => (2, 2 * headway, 1.0),
        headway => (1, headway, 1.0),
    };
    match test {
        Test::Paced | Test::Passive => vec![paced(target.bps)],
        Test::Background => {
            let share =
                task.background_rate.map_or(0.1, |rate| rate.bps() as f64 / task.rate.bps() as f64);
            vec![paced(target.bps * share)]
        }
        Test::SenderBursts if task.bursts.is_empty() => {
            vec![bursts(4, 1.0), bursts(target.window.max(INITIAL_WINDOW), 0.25)]
        }
        Test::SenderBursts => task
            .bursts
            .iter()
            .map(|BurstRow { packets, derate }| bursts(*packets, derate.ratio()))
            .collect(),
        Test::SustainedBursts => {
            let share = task.burst_derate.map_or(1.0, Share::ratio);
            vec![bursts(round_up(f64::from(target.window) * share) as u32, 1.0)]
        }
        _ => vec![bursts(target.window, 1.0)],
    }
}
