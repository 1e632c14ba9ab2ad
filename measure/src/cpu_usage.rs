//! Noticing that a test's thread, not the line, was the limit.

use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::udp::CoreTimes;

/// A thread that sleeps for less of the time than this leaves is not waiting for the line.
const SATURATED: f64 = 0.9;

/// The calling thread's use of a processor, from when this was made.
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

/// The time that this thread has run for, and where the kernel tells, waited to run.
fn busy_time() -> Duration {
    let statistics = std::fs::read_to_string("/proc/thread-self/schedstat").unwrap_or_default();
    let waited = statistics.split_whitespace().nth(1).and_then(|nanos| nanos.parse().ok());
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from)
        + Duration::from_nanos(waited.unwrap_or(0))
}
