//! Holding a test on a peer to its ceiling.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use tokio::time::Instant;

/// How far a test may run ahead of its ceiling, as slow start does.
const ALLOWANCE: Duration = Duration::from_millis(100);

/// A test that was held back this lately has been measuring its ceiling.
const MEMORY: Duration = Duration::from_secs(2);

/// The traffic of all of a test's connections.
#[derive(Debug)]
pub(super) struct Meter {
    bytes_a_second: f64,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    /// Downstream, then upstream: the bytes so far, and when the ceiling would have passed them.
    ways: [(u64, Instant); 2],
    held_back: Option<Instant>,
}

impl Meter {
    pub(super) fn new(ceiling_bps: u64) -> Self {
        let state = State { ways: [(0, Instant::now()); 2], held_back: None };
        Self { bytes_a_second: ceiling_bps.max(8000) as f64 / 8.0, state: state.into() }
    }

    /// Counts bytes, and returns when more may follow, if that is not yet.
    pub(super) fn spend(&self, direction: Direction, bytes: usize) -> Option<Instant> {
        let mut state = self.state();
        let now = Instant::now();
        let (total, paid_until) = &mut state.ways[usize::from(direction == Direction::Up)];
        *total += bytes as u64;
        *paid_until =
            now.max(*paid_until) + Duration::from_secs_f64(bytes as f64 / self.bytes_a_second);
        let resume = (*paid_until > now + ALLOWANCE).then(|| *paid_until - ALLOWANCE)?;
        state.held_back = Some(now);
        Some(resume)
    }

    pub(super) fn bytes(&self, direction: Direction) -> u64 {
        self.state().ways[usize::from(direction == Direction::Up)].0
    }

    pub(super) fn is_holding_back(&self) -> bool {
        self.state().held_back.is_some_and(|at| at.elapsed() < MEMORY)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
