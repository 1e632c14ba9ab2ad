//! Limits a test on a peer to the rate that it was admitted at.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use tokio::time::Instant;

/// How far a test may run ahead of its ceiling, as slow start does.
const BURST_ALLOWANCE: Duration = Duration::from_millis(100);

/// A test that was throttled this recently counts as rate-capped.
const THROTTLE_HOLD: Duration = Duration::from_secs(2);

/// Counts and limits the traffic of all of a test's connections.
#[derive(Debug)]
pub(super) struct RateLimiter {
    bytes_per_second: f64,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    /// Downstream, then upstream: the bytes so far, and when they would have finished at the
    /// ceiling's rate.
    directions: [(u64, Instant); 2],
    throttled_at: Option<Instant>,
}

impl RateLimiter {
    pub(super) fn new(ceiling_bps: u64) -> Self {
        let state = State { directions: [(0, Instant::now()); 2], throttled_at: None };
        Self { bytes_per_second: ceiling_bps.max(8000) as f64 / 8.0, state: state.into() }
    }

    /// Counts bytes. If the test is over its rate, returns when it may continue.
    pub(super) fn spend(&self, direction: Direction, bytes: usize) -> Option<Instant> {
        let mut state = self.state();
        let now = Instant::now();
        let (total, next_send_at) = &mut state.directions[usize::from(direction == Direction::Up)];
        *total += bytes as u64;
        *next_send_at =
            now.max(*next_send_at) + Duration::from_secs_f64(bytes as f64 / self.bytes_per_second);
        let resume =
            (*next_send_at > now + BURST_ALLOWANCE).then(|| *next_send_at - BURST_ALLOWANCE)?;
        state.throttled_at = Some(now);
        Some(resume)
    }

    pub(super) fn bytes(&self, direction: Direction) -> u64 {
        self.state().directions[usize::from(direction == Direction::Up)].0
    }

    pub(super) fn is_throttling(&self) -> bool {
        self.state().throttled_at.is_some_and(|at| at.elapsed() < THROTTLE_HOLD)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
