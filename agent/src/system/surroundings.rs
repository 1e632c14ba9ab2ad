//! What a latency test knows of the tests beside it, and of what its agent has seen.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use linegauge_measure::latency::{Evidence, Surroundings};
use linegauge_measure::udp::Time;

use crate::observations::Observations;

/// Whether a test is loading the line.
#[derive(Debug, Default)]
pub(super) struct Load(Arc<AtomicBool>);

impl Load {
    /// The line counts as loaded until the result is dropped.
    pub(super) fn begin(&self) -> Loaded<'_> {
        self.0.store(true, Ordering::Relaxed);
        Loaded(self)
    }

    pub(super) fn surroundings(&self, observations: Arc<Observations>) -> TestSurroundings {
        TestSurroundings { is_loaded: self.0.clone(), observations }
    }
}

pub(super) struct Loaded<'a>(&'a Load);

impl Drop for Loaded<'_> {
    fn drop(&mut self) {
        self.0.0.store(false, Ordering::Relaxed);
    }
}

pub(super) struct TestSurroundings {
    is_loaded: Arc<AtomicBool>,
    observations: Arc<Observations>,
}

impl Surroundings for TestSurroundings {
    fn is_loaded(&self, _: Time) -> bool {
        self.is_loaded.load(Ordering::Relaxed)
    }

    fn note_silence(&self, _: Time, is_silent: bool) {
        self.observations.note_silence(is_silent);
    }

    fn evidence(&self, now: Time) -> Evidence {
        self.observations.evidence(now)
    }
}
