//! What a task takes of a line, worked out before it has run.

use std::time::Duration;

use super::Task;
use crate::methods::Direction;
use crate::methods::capacity::{CapacityTask, Search};
use crate::methods::mbm::MbmTask;
use crate::methods::tcp::TcpTask;
use crate::units::{BitRate, Interval};

/// The time at the full rate that an adaptive capacity test amounts to: ten that stop early,
/// and one that does not, on average.
const ADAPTIVE_SECONDS: f64 = 4.3;

/// A signed STAMP packet over IPv4.
const PROBE_BYTES: f64 = 140.0;

/// Time for lookups, handshakes, second hosts and reports, on top of the traffic.
const PATIENCE: Duration = Duration::from_mins(3);

/// A transfer of a given size takes as long as the line makes it.
const LONGEST_SIZED_TRANSFER: Duration = Duration::from_hours(1);

/// An estimate of one test's load.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// The bytes that it sends towards the home.
    pub down_bytes: f64,
    /// And away from it.
    pub up_bytes: f64,
    /// For how long.
    pub seconds: f64,
}

impl Task {
    /// The usual cost on a clean line of these rates.
    pub fn cost(&self, down: BitRate, up: BitRate) -> Cost {
        let mut cost = Cost::default();
        for direction in self.direction().unwrap_or(Direction::Both).each() {
            let is_down = direction == Direction::Down;
            let (bytes, seconds) = self.one_way_cost(if is_down { down } else { up });
            *if is_down { &mut cost.down_bytes } else { &mut cost.up_bytes } = bytes;
            cost.seconds = cost.seconds.max(seconds);
        }
        cost
    }

    /// A test that is still running after this long has hung.
    pub fn time_limit(&self) -> Duration {
        let traffic = match self {
            Self::Capacity(task) => {
                2 * (task.longest() + task.preamble.map_or(Duration::ZERO, Interval::get))
            }
            Self::Mbm(task) => {
                let suite = task.suite();
                suite.longest * (suite.steps.len() as u32 + 8)
            }
            Self::Rpm(task) => Duration::from_millis(task.parameters().duration_ms.into()),
            Self::Tcp(task) => {
                transfers(task) * task.size.map_or(4 * task.length(), |_| LONGEST_SIZED_TRANSFER)
            }
            Self::Latency(task) => task.length() + task.patience(),
            Self::Unreadable(_) => Duration::ZERO,
        };
        traffic + PATIENCE
    }

    /// Bytes and seconds.
    fn one_way_cost(&self, line: BitRate) -> (f64, f64) {
        match self {
            Self::Capacity(task) => capacity(task, line),
            Self::Mbm(task) => mbm(task, line),
            Self::Rpm(task) => {
                filling(line, task.max_rate, f64::from(task.parameters().duration_ms) / 1e3)
            }
            Self::Tcp(task) => tcp(task, line),
            Self::Latency(task) => {
                (f64::from(task.probe_count()) * PROBE_BYTES, task.length().as_secs_f64())
            }
            Self::Unreadable(_) => (0.0, 0.0),
        }
    }
}

fn filling(line: BitRate, limit: Option<BitRate>, seconds: f64) -> (f64, f64) {
    (line.min(limit.unwrap_or(line)).bps() as f64 / 8.0 * seconds, seconds)
}

fn capacity(task: &CapacityTask, line: BitRate) -> (f64, f64) {
    let is_adaptive =
        task.rate.is_none() && task.search.is_none_or(|search| search == Search::Adaptive);
    let full = task.longest().as_secs_f64();
    let search = if is_adaptive && task.duration.is_none() { ADAPTIVE_SECONDS } else { full };
    filling(task.rate.unwrap_or(line), task.max_rate, search + if task.verify { full } else { 0.0 })
}

fn mbm(task: &MbmTask, line: BitRate) -> (f64, f64) {
    let suite = task.suite();
    let (bytes, seconds) = suite.steps.iter().fold((0.0, 0.0), |(bytes, seconds), step| {
        let least = suite.cost(step);
        let length = least.duration.min(suite.longest).as_secs_f64();
        let sent = if step.test.fills_the_line() {
            filling(line, None, length).0
        } else {
            least.bytes as f64
        };
        (bytes + sent, seconds + length)
    });
    (f64::min(bytes, suite.most_bytes as f64), seconds)
}

fn tcp(task: &TcpTask, line: BitRate) -> (f64, f64) {
    let (each_second, _) = filling(line, task.max_rate, 1.0);
    let transfer = task.size.map_or(task.length().as_secs_f64(), |size| {
        size.bytes() as f64 * f64::from(task.connection_count()) / each_second
    });
    let survey = if task.bottleneck.is_some() { 0.0 } else { ADAPTIVE_SECONDS };
    filling(line, task.max_rate, survey + transfer * f64::from(transfers(task)))
}

fn transfers(task: &TcpTask) -> u32 {
    if task.sweep { 4 } else { task.window.len().max(1) as u32 }
}
