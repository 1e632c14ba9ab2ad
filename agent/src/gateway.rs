//! The agent's interface to the machine, which tests replace with a simulation.

use std::time::Duration;

use jiff::Timestamp;
use linegauge_schemas::Host;

use crate::config::CounterSource;
use crate::job::{Conclusion, Job};

/// A value for each direction: received (downstream), then sent (upstream).
pub(crate) type PerDirection<T> = [T; 2];

/// A network interface at one moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Link {
    /// It changes when the interface is recreated, as PPPoE does on each connection.
    pub(crate) index: u32,
    pub(crate) is_up: bool,
}

/// The clock ticks of all processors since boot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticks {
    pub(crate) busy: u64,
    pub(crate) all: u64,
}

/// The result of an attempt to open a TCP connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ConnectOutcome {
    Accepted,
    Refused,
    Unanswered,
}

pub(crate) trait Gateway {
    /// The system's clock, which may be wrong and may step.
    fn wall_clock(&self) -> Timestamp;

    /// Whether the kernel says that NTP has set that clock.
    fn is_synchronised(&self) -> bool;

    /// A clock that never steps, and counts time spent suspended.
    fn uptime(&self) -> Duration;

    /// An id that changes at each boot, if the system has one.
    fn boot_id(&self) -> Option<String>;

    /// Sleeps until the wall clock reaches `until` or is set. An error ends the agent.
    async fn wait(&self, until: Option<Timestamp>) -> anyhow::Result<()>;

    /// The interface of the default route.
    fn default_route(&self) -> Option<String>;

    fn link(&self, interface: &str) -> Option<Link>;

    /// Reads an interface's byte counters, or says why it cannot.
    fn counters(&self, interface: &str) -> Result<PerDirection<u64>, String>;

    /// Reads byte counters from the source that the owner configured instead.
    async fn other_counters(&self, source: &CounterSource) -> Result<PerDirection<u64>, String>;

    /// The bytes of the agent's own latency probes. They wrap around.
    fn probe_bytes(&self) -> PerDirection<u32>;

    fn processor_ticks(&self) -> Option<Ticks>;

    /// Whether the owner has paused testing.
    fn is_paused(&self) -> bool;

    async fn try_connect(&self, host: &Host) -> ConnectOutcome;

    /// Runs a test, which stops if the future is dropped. Several may be awaited at once.
    async fn measure(&self, job: Job) -> Conclusion;
}
