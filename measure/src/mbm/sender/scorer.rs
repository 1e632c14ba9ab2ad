//! The interface between a running stream and the code that scores its packets.

use std::time::Duration;

use crate::mbm::flow_log::{Ending, SenderLog};
use crate::mbm::wire::Mark;
use crate::udp::Time;

/// One packet that was sent, and its outcome.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sent {
    pub(super) sequence: u32,
    pub(super) at: Time,
    pub(super) ends_burst: bool,
    pub(super) is_on_pattern: bool,
    /// The window at the time; on a timer, the packets that had not been acknowledged.
    pub(super) window: u32,
    /// The total time for which the self-clock had been paused when it was sent.
    pub(super) paused: Duration,
    /// Its round trip, and its arrival by the receiver's clock, if it was acknowledged itself.
    pub(super) echo: Option<(Duration, Time)>,
    pub(super) mark: Option<Mark>,
}

/// Scores each packet in sequence, once its outcome is known.
pub(super) trait Scorer: std::fmt::Debug + Send {
    /// Returns the ending when there is one, and is not called again.
    fn score(&mut self, packet: &Sent) -> Option<Ending>;

    fn report(&self, log: &mut SenderLog);
}
