//! The controller's clock. Everything that asks for the time asks this, so a simulation can set it.

use std::sync::Arc;

use jiff::Timestamp;

/// Where the time comes from.
pub(crate) type WallClock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

pub(crate) struct Clock {
    wall: WallClock,
}

impl Clock {
    pub(crate) fn new(wall: WallClock) -> Self {
        Self { wall }
    }

    pub(crate) fn now(&self) -> Timestamp {
        (self.wall)()
    }
}
