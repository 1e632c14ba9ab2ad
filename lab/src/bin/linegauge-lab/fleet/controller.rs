//! The controller under test. It has a process of its own, so that its memory and its processor
//! time can be told from the load's.

use std::io::{BufRead, BufReader, Read};
use std::num::NonZeroU32;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use jiff::Timestamp;
use linegauge_controller::{Options, Server};
use linegauge_terminal::{Level, print_line, start_logging};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;

use super::Place;
use crate::process::peak_memory;

/// The child process: `linegauge serve` with backdated joins, and no limits per address or token.
#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    place: Place,
    #[arg(long)]
    joined: Timestamp,
}

impl Serve {
    /// Prints its addresses, and serves until its input ends.
    pub(crate) fn run(self) -> Result<()> {
        start_logging(Level::WARN);
        let mut options = Options::new(self.place.storage());
        options.backdate_joins = Some(self.joined);
        options.limits.max_requests = NonZeroU32::MAX;
        options.limits.max_connections_per_address = NonZeroU32::MAX;
        let runtime = tokio::runtime::Runtime::new()?;
        let server = runtime.block_on(Server::start(options))?;
        print_line(format_args!("{} {}", server.url(), server.metrics_address()))?;
        std::io::stdin().read_to_end(&mut Vec::new())?;
        runtime.block_on(server.stop())
    }
}

pub(super) struct Controller {
    process: Child,
    pub(super) url: String,
    pub(super) metrics: String,
}

impl Controller {
    pub(super) fn start(place: &Place, joined: Timestamp) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        command
            .args(["fleet-controller", "--joined", &joined.to_string(), "--data"])
            .arg(&place.data);
        if let (Some(registry), Some(records)) = (&place.registry_url, &place.records_url) {
            command.args(["--registry-url", registry, "--records-url", records]);
        }
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut line = String::new();
        BufReader::new(process.stdout.take().context("its output is piped")?)
            .read_line(&mut line)?;
        let (url, metrics) =
            line.trim_end().split_once(' ').context("the controller did not start")?;
        Ok(Self { process, url: url.to_owned(), metrics: metrics.to_owned() })
    }

    pub(super) fn peak_memory(&self) -> Result<u64> {
        peak_memory(self.process.id())?.context("the controller has ended")
    }

    pub(super) fn cpu(&self) -> Result<Duration> {
        Ok(nix::time::clock_getcpuclockid(Pid::from_raw(self.process.id() as i32))?.now()?.into())
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        // Waiting closes its input.
        self.process.wait().ok();
    }
}

pub(super) fn allow_many_files() {
    getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, max)| setrlimit(Resource::RLIMIT_NOFILE, max, max))
        .ok();
}
