//! The real gateway: Linux's clocks, counters and sockets.

mod alarm;
pub(crate) mod counters;
mod ethtool;
pub(crate) mod interfaces;
pub(crate) mod kernel;
mod memory;
pub(crate) mod netlink;
mod network;
mod pacing;
mod qdiscs;
mod resolver;
pub(crate) mod routes;
mod surroundings;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_measure::egress::{Policy, Traffic};
use linegauge_schemas::Host;
use nix::time::ClockId;

use crate::config::CounterSource;
use crate::gateway::{Addresses, Attempt, ConnectOutcome, Counters, Gateway, PerDirection, Ticks};
use crate::job::{Conclusion, Job};
use crate::pause;
use crate::wan::routing::Routing;
use alarm::Alarm;
pub(crate) use memory::keep_one_small_heap;
pub(crate) use network::Network;
use pacing::Threads;
pub(crate) use pacing::confine_panics;
use routes::Kernel;
use surroundings::Load;

pub(crate) struct System {
    folder: PathBuf,
    alarm: Alarm,
    network: Network,
    load: Load,
    threads: Threads,
}

impl System {
    pub(crate) fn new(folder: PathBuf, network: Network) -> Result<Self> {
        Ok(Self {
            folder,
            alarm: Alarm::new()?,
            network,
            load: Load::default(),
            threads: Threads::default(),
        })
    }
}

impl Gateway for System {
    fn wall_clock(&self) -> Timestamp {
        Timestamp::now()
    }

    fn is_synchronised(&self) -> bool {
        kernel::is_synchronised()
    }

    fn uptime(&self) -> Duration {
        ClockId::CLOCK_BOOTTIME.now().expect("Linux has had this clock since 2.6.39").into()
    }

    fn boot_id(&self) -> Option<String> {
        kernel::boot_id()
    }

    async fn wait(&self, until: Option<Timestamp>) -> Result<()> {
        self.threads.check()?;
        Ok(self.alarm.wait(until).await?)
    }

    fn routing(&self) -> &dyn Routing {
        &Kernel
    }

    fn counters(&self, interface: &str) -> Result<Counters, String> {
        interfaces::counters(interface)
    }

    async fn other_counters(&self, source: &CounterSource) -> Result<PerDirection<u64>, String> {
        counters::read(source).await
    }

    fn own_traffic(&self) -> Traffic {
        self.network.meter.read()
    }

    fn known_addresses(&self) -> Addresses {
        self.network.resolver.known()
    }

    fn processor_ticks(&self) -> Option<Ticks> {
        kernel::processor_ticks()
    }

    fn is_paused(&self) -> bool {
        pause::until(&self.folder).is_some()
    }

    fn learn_addresses(&self, hosts: &[Host]) {
        hosts.iter().for_each(|host| self.network.resolver.learn(host.or_port(0).0));
    }

    async fn try_connect(&self, attempt: Attempt<'_>) -> ConnectOutcome {
        self.network.try_connect(attempt).await
    }

    async fn measure(&self, job: Job) -> Conclusion {
        let network = self.network.clone();
        let surroundings = self.load.surroundings(job.observations.clone());
        let _loaded = job.task.loads_the_line().then(|| self.load.begin());
        let test = move || {
            Policy::govern_this_thread(network.egress(job.wan.clone(), job.observations.clone()));
            job.run(&surroundings, &mut |_| ())
        };
        let conclusion = self.threads.run(test).await;
        memory::release_unused();
        conclusion
    }
}
