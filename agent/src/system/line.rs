//! The state shared by concurrent tests: whether the line is loaded, and the probes' byte counts.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use linegauge_measure::latency::Surroundings;
use linegauge_measure::udp::Time;
use linegauge_schemas::methods::Direction;

use crate::gateway::PerDirection;

/// Most interfaces count an Ethernet header with each packet.
const FRAME_BYTES: u32 = 14;

#[derive(Debug, Default)]
pub(super) struct SharedLine {
    is_loaded: AtomicBool,
    /// 32 bits, since some gateways have no wider atomics.
    probe_bytes: [AtomicU32; 2],
}

impl SharedLine {
    /// The line counts as loaded until the result is dropped.
    pub(super) fn load(&self) -> Loaded<'_> {
        self.is_loaded.store(true, Ordering::Relaxed);
        Loaded(self)
    }

    pub(super) fn probe_bytes(&self) -> PerDirection<u32> {
        self.probe_bytes.each_ref().map(|bytes| bytes.load(Ordering::Relaxed))
    }
}

pub(super) struct Loaded<'a>(&'a SharedLine);

impl Drop for Loaded<'_> {
    fn drop(&mut self) {
        self.0.is_loaded.store(false, Ordering::Relaxed);
    }
}

impl Surroundings for SharedLine {
    fn is_loaded(&self, _: Time) -> bool {
        self.is_loaded.load(Ordering::Relaxed)
    }

    fn count(&self, direction: Direction, bytes: u16) {
        let side = usize::from(direction == Direction::Up);
        self.probe_bytes[side].fetch_add(u32::from(bytes) + FRAME_BYTES, Ordering::Relaxed);
    }
}
