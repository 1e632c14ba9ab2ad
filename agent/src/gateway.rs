//! The agent's interface to the machine, which tests replace with a simulation.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use jiff::Timestamp;
use linegauge_measure::egress::Traffic;
use linegauge_schemas::Host;
use linegauge_schemas::methods::IpVersion;

use crate::config::CounterSource;
use crate::job::{Conclusion, Job};
use crate::wan::Wan;
use crate::wan::routing::Routing;

/// A value for each direction: received (downstream), then sent (upstream).
pub(crate) type PerDirection<T> = [T; 2];

/// The last addresses of some names.
pub(crate) type Addresses = BTreeMap<String, Vec<IpAddr>>;

/// What an interface has carried.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) bytes: PerDirection<u64>,
    pub(crate) packets: Option<PerDirection<u64>>,
    /// By the driver's own count, which includes what hardware offload hides from the kernel.
    pub(crate) driver_bytes: Option<PerDirection<u64>>,
    /// The packets that the gateway dropped to shape the line: after it counted them, or before.
    pub(crate) drops: PerDirection<u32>,
}

/// The clock ticks of all processors since boot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticks {
    pub(crate) busy: u64,
    pub(crate) all: u64,
}

/// An attempt to open a TCP connection, to see whether anything answers.
#[derive(Clone, Copy)]
pub(crate) struct Attempt<'a> {
    pub(crate) host: &'a Host,
    pub(crate) family: IpVersion,
    pub(crate) wan: &'a Wan,
    /// Whether an answer counts from a host on the line's own subnet. Behind another router, that is
    /// the home's.
    pub(crate) may_be_on_link: bool,
}

/// The result of an attempt to open a TCP connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ConnectOutcome {
    /// It was accepted or refused.
    Answered {
        after: Duration,
    },
    Unanswered,
    /// The host has no address of that family beyond the line.
    Untried,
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

    fn routing(&self) -> &dyn Routing;

    /// Reads an interface's byte counters, or says why it cannot.
    fn counters(&self, interface: &str) -> Result<Counters, String>;

    /// Reads byte counters from the source that the owner configured instead.
    async fn other_counters(&self, source: &CounterSource) -> Result<PerDirection<u64>, String>;

    /// What the agent's own sockets have sent and received beyond the gateway.
    fn own_traffic(&self) -> Traffic;

    /// The addresses to fall back on if the resolver fails.
    fn known_addresses(&self) -> Addresses;

    fn processor_ticks(&self) -> Option<Ticks>;

    /// Whether the owner has paused testing.
    fn is_paused(&self) -> bool;

    /// Begins to resolve the hosts whose addresses are not known, for when the line is down.
    fn learn_addresses(&self, hosts: &[Host]);

    /// Tries to open a TCP connection by the line.
    async fn try_connect(&self, attempt: Attempt<'_>) -> ConnectOutcome;

    /// Runs a test, which stops if the future is dropped. Several may be awaited at once.
    async fn measure(&self, job: Job) -> Conclusion;
}
