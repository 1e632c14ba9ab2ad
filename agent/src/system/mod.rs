//! The real gateway: Linux's clocks, counters and sockets.

mod alarm;
pub(crate) mod counters;
pub(crate) mod interfaces;
pub(crate) mod kernel;
mod line;
mod memory;
mod pacing;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_measure::PORT;
use linegauge_schemas::Host;
use nix::time::ClockId;
use tokio::net::TcpStream;

use crate::config::CounterSource;
use crate::gateway::{ConnectOutcome, Gateway, Link, PerDirection, Ticks};
use crate::job::{Conclusion, Job};
use crate::pause;
use alarm::Alarm;
use line::SharedLine;
pub(crate) use memory::keep_one_small_heap;
use pacing::Threads;
pub(crate) use pacing::confine_panics;

/// The timeout of a reachability check. It allows for two retransmitted SYNs.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

pub(crate) struct System {
    folder: PathBuf,
    alarm: Alarm,
    line: Arc<SharedLine>,
    threads: Threads,
}

impl System {
    pub(crate) fn new(folder: PathBuf) -> Result<Self> {
        Ok(Self { folder, alarm: Alarm::new()?, line: Arc::default(), threads: Threads::default() })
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

    fn default_route(&self) -> Option<String> {
        interfaces::default_route()
    }

    fn link(&self, interface: &str) -> Option<Link> {
        interfaces::link(interface)
    }

    fn counters(&self, interface: &str) -> Result<PerDirection<u64>, String> {
        interfaces::counters(interface)
    }

    async fn other_counters(&self, source: &CounterSource) -> Result<PerDirection<u64>, String> {
        counters::read(source).await
    }

    fn probe_bytes(&self) -> PerDirection<u32> {
        self.line.probe_bytes()
    }

    fn processor_ticks(&self) -> Option<Ticks> {
        kernel::processor_ticks()
    }

    fn is_paused(&self) -> bool {
        pause::until(&self.folder).is_some()
    }

    async fn try_connect(&self, host: &Host) -> ConnectOutcome {
        match tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(host.or_port(PORT))).await {
            Ok(Ok(_)) => ConnectOutcome::Accepted,
            Ok(Err(error)) if error.kind() == ErrorKind::ConnectionRefused => {
                ConnectOutcome::Refused
            }
            _ => ConnectOutcome::Unanswered,
        }
    }

    async fn measure(&self, job: Job) -> Conclusion {
        let line = self.line.clone();
        let _loaded = job.task.loads_the_line().then(|| self.line.load());
        let conclusion = self.threads.run(move || job.run(&*line, &mut |_| ())).await;
        memory::release_unused();
        conclusion
    }
}
