//! All that the runner needs of the machine.

use std::time::Duration;

use jiff::Timestamp;
use linegauge_measure::capacity::{Conclusion, Key};
use linegauge_schemas::Host;
use linegauge_schemas::methods::capacity::CapacityTask;

/// A test to run.
#[derive(Debug, Clone)]
pub(crate) struct Job {
    pub(crate) task: CapacityTask,
    pub(crate) hosts: Vec<Host>,
    pub(crate) key: Key,
    pub(crate) full_length: bool,
}

/// The WAN interface's byte counters at one moment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Counters {
    pub(crate) interface: String,
    pub(crate) received: u64,
    pub(crate) sent: u64,
}

pub(crate) trait Gateway {
    /// The wall clock, which may step.
    fn now(&self) -> Timestamp;

    /// A clock that never steps, and counts time spent suspended.
    fn uptime(&self) -> Duration;

    /// Sleeps until the wall clock reaches `until` or is set, or until the plans change.
    async fn wait(&mut self, until: Option<Timestamp>) -> anyhow::Result<()>;

    /// Sleeps for a length of time, whatever else happens.
    async fn pause(&mut self, length: Duration);

    /// Reads the counters, or says why it cannot.
    fn counters(&self) -> Result<Counters, String>;

    async fn measure(&mut self, job: Job) -> Conclusion;

    /// Whether the agent has been frozen in a pause or a test since this was last asked.
    fn was_frozen(&mut self) -> bool;
}
