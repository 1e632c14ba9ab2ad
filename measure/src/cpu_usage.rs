//! Detects that a test was limited by its thread's CPU time rather than by the line.

use std::path::Path;
use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::udp::CoreTimes;

/// A thread that is busy for more than this share of the time is CPU-bound.
const SATURATED: f64 = 0.9;

/// The calling thread's CPU usage since this was created.
#[derive(Debug)]
pub(crate) struct CpuUsage {
    began: Instant,
    busy_time: Duration,
    cores: CoreTimes,
}

impl CpuUsage {
    pub(crate) fn start() -> Self {
        Self { began: Instant::now(), busy_time: busy_time(), cores: CoreTimes::read() }
    }

    pub(crate) fn is_saturated(&self) -> bool {
        busy_time().saturating_sub(self.busy_time) > self.began.elapsed().mul_f64(SATURATED)
            || CoreTimes::read().saturated_since(&self.cores)
    }
}

/// This thread's CPU time, plus its time on the run queue if the kernel reports that.
fn busy_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from)
        + run_queue_time("/proc/thread-self/schedstat")
}

/// How long a thread has waited for a core, from its `schedstat` file.
pub(crate) fn run_queue_time(schedstat: impl AsRef<Path>) -> Duration {
    let statistics = std::fs::read_to_string(schedstat).unwrap_or_default();
    let waited = statistics.split_whitespace().nth(1).and_then(|nanos| nanos.parse().ok());
    Duration::from_nanos(waited.unwrap_or(0))
}
