//! The interface between a running stream and the code that scores its packets.

use std::time::Duration;

use crate::mbm::flow_log::{Ending, SenderLog};
use crate::mbm::wire::Mark;
use crate::udp::Time;

/// One packet, from its sending to its fate.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sent {
    pub(super) sequence: u32,
    pub(super) at: Time,
    pub(super) ends_burst: bool,
    pub(super) is_on_pattern: bool,
    /// The window at the time; on a timer, the packets that had not been acknowledged.
    pub(super) window: u32,
    /// How long the self-clock had been stopped in all.
    pub(super) paused: Duration,
    /// Its round trip, and its arrival by the receiver's clock, if it was acknowledged itself.
    pub(super) echo: Option<(Duration, Time)>,
    pub(super) mark: Option<Mark>,
}

/// Takes each packet in order, once its fate is known.
pub(super) trait Scorer: std::fmt::Debug + Send {
    /// Returns the ending when there is one, and is not called again.
    fn score(&mut self, packet: &Sent) -> Option<Ending>;

    fn report(&self, log: &mut SenderLog);
}
