//! Watches whether the peer gets the processor time that its tests need. One monitor serves all
//! tests, and runs only while there are any.

use std::collections::HashMap;
use std::ffi::OsString;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::cpu_usage::run_queue_time;
use crate::pauses::{MAX_LOST_SHARE, Pauses, TICK};
use crate::udp::CoreTimes;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(500);

/// A peer whose threads run, or wait to run, for more than this share of its cores' time is the
/// bottleneck.
const SATURATED: f64 = 0.85;

pub(super) struct Monitor {
    began: Instant,
    totals: Mutex<Totals>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Totals {
    pauses: Pauses,
    samples: u32,
    saturated_samples: u32,
}

/// The state of the host at one moment.
pub(super) struct Reading {
    totals: Totals,
    cores: CoreTimes,
}

impl Monitor {
    /// It stops when the last handle is dropped.
    pub(super) fn start() -> Arc<Self> {
        let monitor = Arc::new(Self { began: Instant::now(), totals: Mutex::default() });
        let handle = Arc::downgrade(&monitor);
        tokio::spawn(async move {
            let mut usage = Usage::read();
            loop {
                tokio::time::sleep(TICK).await;
                let Some(monitor) = handle.upgrade() else { return };
                drop(monitor.tick());
                if usage.at.elapsed() >= SAMPLE_INTERVAL {
                    let earlier = std::mem::replace(&mut usage, Usage::read());
                    let cores = std::thread::available_parallelism().map_or(1, usize::from);
                    let mut totals = monitor.tick();
                    totals.samples += 1;
                    totals.saturated_samples += u32::from(usage.is_saturated(&earlier, cores));
                }
            }
        });
        monitor
    }

    pub(super) fn read(&self) -> Reading {
        let totals = *self.tick();
        Reading { totals, cores: CoreTimes::read() }
    }

    fn tick(&self) -> MutexGuard<'_, Totals> {
        let mut totals = self.totals.lock().unwrap_or_else(PoisonError::into_inner);
        totals.pauses.tick(self.began.elapsed());
        totals
    }
}

impl Reading {
    /// Whether the peer was short of processor time since an earlier reading.
    pub(super) fn is_saturated(&self, earlier: &Self) -> bool {
        let samples = self.totals.samples - earlier.totals.samples;
        let saturated = self.totals.saturated_samples - earlier.totals.saturated_samples;
        2 * saturated >= samples.max(1)
            || self.totals.pauses.since(&earlier.totals.pauses).are_excessive()
            || self.cores.stolen_since(&earlier.cores) > MAX_LOST_SHARE
    }
}

/// The process's processor time, and each thread's time on the run queue.
struct Usage {
    at: Instant,
    running: Duration,
    waiting: HashMap<OsString, Duration>,
}

impl Usage {
    fn read() -> Self {
        let threads = std::fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
        Self {
            at: Instant::now(),
            running: ClockId::CLOCK_PROCESS_CPUTIME_ID.now().map_or(Duration::ZERO, Duration::from),
            waiting: threads
                .map(|thread| (thread.file_name(), run_queue_time(thread.path().join("schedstat"))))
                .collect(),
        }
    }

    fn is_saturated(&self, earlier: &Self, cores: usize) -> bool {
        let waited = self.waiting.iter().map(|(thread, waiting)| {
            waiting.saturating_sub(earlier.waiting.get(thread).copied().unwrap_or_default())
        });
        self.running.saturating_sub(earlier.running) + waited.sum()
            > (self.at - earlier.at).mul_f64(SATURATED * cores as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiting_for_a_core_counts_as_using_it() {
        let began = Instant::now();
        let usage = |seconds, running_ms, waiting_ms: &[(&str, u64)]| Usage {
            at: began + Duration::from_secs(seconds),
            running: Duration::from_millis(running_ms),
            waiting: waiting_ms
                .iter()
                .map(|(thread, millis)| (thread.into(), Duration::from_millis(*millis)))
                .collect(),
        };
        let before = usage(0, 0, &[("worker", 5000), ("ended", 9000)]);
        let starved = usage(1, 50, &[("worker", 5900)]);
        assert!(starved.is_saturated(&before, 1));
        assert!(!starved.is_saturated(&before, 2));
        assert!(!usage(1, 300, &[("worker", 5200)]).is_saturated(&before, 1));
    }
}
