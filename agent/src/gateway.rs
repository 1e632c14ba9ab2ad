//! All that the runner needs of the machine.

use std::time::Duration;

use jiff::Timestamp;

use crate::job::{Conclusion, Job};

/// The WAN interface's byte counters at one moment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Counters {
    pub(crate) interface: String,
    pub(crate) received: u64,
    pub(crate) sent: u64,
}

/// The bytes of the agent's own latency probes, received and sent. They wrap around.
pub(crate) type ProbeBytes = [u32; 2];

pub(crate) trait Gateway {
    /// The wall clock, which may step.
    fn now(&self) -> Timestamp;

    /// A clock that never steps, and counts time spent suspended.
    fn uptime(&self) -> Duration;

    /// Sleeps until the wall clock reaches `until` or is set, or until the plans change.
    async fn wait(&self, until: Option<Timestamp>) -> anyhow::Result<()>;

    /// Sleeps for a length of time, whatever else happens.
    async fn pause(&self, length: Duration);

    /// Reads the counters, or says why it cannot.
    fn counters(&self) -> Result<Counters, String>;

    fn probe_bytes(&self) -> ProbeBytes;

    /// Runs a test. Several may be awaited at once.
    async fn measure(&self, job: Job) -> Conclusion;

    /// Whether the agent has been frozen in a pause or a test since this was last asked.
    fn was_frozen(&self) -> bool;
}
