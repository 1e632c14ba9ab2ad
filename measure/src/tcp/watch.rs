//! What an end of a transfer keeps an eye on as it runs: its own thread, and the other end.

use std::net::TcpStream;
use std::time::{Duration, Instant};

use super::info::silence;
use super::progress::Progress;
use crate::pauses::{Pauses, TICK};

pub(super) struct Watch {
    began: Instant,
    next_sample: Duration,
    pub(super) pauses: Pauses,
    pub(super) progress: Progress,
}

impl Watch {
    pub(super) fn start() -> Self {
        Self {
            began: Instant::now(),
            next_sample: Duration::ZERO,
            pauses: Pauses::default(),
            progress: Progress::default(),
        }
    }

    /// Notes that the thread is running, and returns the time since the start.
    pub(super) fn note_running(&mut self) -> Duration {
        let elapsed = self.began.elapsed();
        self.pauses.tick(elapsed);
        elapsed
    }

    /// Call it at least once in each [`TICK`], with the bytes delivered so far.
    pub(super) fn tick<'a>(&mut self, bytes: u64, streams: impl Iterator<Item = &'a TcpStream>) {
        let elapsed = self.note_running();
        if elapsed >= self.next_sample {
            self.next_sample = elapsed + TICK;
            self.progress.observe(elapsed, bytes, streams.map(silence).min().unwrap_or_default());
        }
    }
}
