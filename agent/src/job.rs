//! A test to run, and the method that runs it.

use std::time::Duration;

use linegauge_measure::latency::Surroundings;
use linegauge_measure::udp::SystemNetwork;
use linegauge_measure::{Failure, Key, capacity, latency, mbm, rpm, tcp, throughput};
use linegauge_schemas::Host;
use linegauge_schemas::methods::capacity::SubInterval;
use linegauge_schemas::methods::mbm::TestResult;
use linegauge_schemas::methods::rpm::RpmInterval;
use linegauge_schemas::methods::{Direction, Finding};
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Reason, Record};

pub(crate) type Conclusion = linegauge_measure::Conclusion<Finding>;

#[derive(Debug, Clone)]
pub(crate) struct Job {
    pub(crate) task: Task,
    pub(crate) hosts: Vec<Host>,
    pub(crate) key: Key,
    /// A capacity test is not to stop early.
    pub(crate) full_length: bool,
    /// It comes from a plan, and not from the command line.
    pub(crate) is_planned: bool,
}

/// What a test has to show while it runs.
pub(crate) enum Progress<'a> {
    SubInterval(&'a SubInterval, Duration),
    Verdict(&'a TestResult),
    Responsiveness(&'a RpmInterval),
    Step(String),
    RoundTrip(Duration),
}

impl Job {
    /// Runs the test on the calling thread.
    pub(crate) fn run(
        &self,
        surroundings: &dyn Surroundings,
        mut progress: impl FnMut(Progress<'_>),
    ) -> Conclusion {
        let (hosts, key, network) = (&self.hosts[..], &self.key, &mut SystemNetwork::default());
        match &self.task {
            Task::Capacity(task) if cfg!(feature = "capacity") => {
                let request = capacity::Request { task, hosts, key, full_length: self.full_length };
                let progress = |interval: &_| {
                    progress(Progress::SubInterval(interval, task.sub_interval_length()))
                };
                capacity::measure(request, network, progress)
                    .map(|result| Finding::Capacity(result.into()))
            }
            Task::Mbm(task) if cfg!(feature = "mbm") => {
                mbm::measure(task, hosts, key, |test| progress(Progress::Verdict(test)))
                    .map(Finding::Mbm)
            }
            Task::Rpm(task) if cfg!(feature = "rpm") => {
                let request = rpm::Request { task, hosts, key, trusts_open_peers: self.is_planned };
                rpm::measure(request, |interval| progress(Progress::Responsiveness(interval)))
                    .map(|result| Finding::Rpm(result.into()))
            }
            Task::Tcp(task) if cfg!(feature = "tcp") => {
                throughput::measure(task, hosts, key, |step| progress(Progress::Step(step)))
                    .map(Finding::Tcp)
            }
            Task::Latency(task) if cfg!(feature = "latency") => {
                let request = latency::Request { task, hosts, key, surroundings };
                latency::measure(request, network, |rtt| progress(Progress::RoundTrip(rtt)))
                    .map(|result| Finding::Latency(result.into()))
            }
            task => Failure::new(
                Reason::Unsupported,
                format!("this build has no method \"{}\"", task.method()),
            )
            .conclusion(),
        }
    }
}

/// Whether this build and this kernel can run a task. Any other is recorded as skipped.
pub(crate) fn is_supported(task: &Task) -> bool {
    match task {
        Task::Capacity(_) if cfg!(feature = "capacity") => true,
        Task::Mbm(_) if cfg!(feature = "mbm") => true,
        Task::Rpm(task) if cfg!(feature = "rpm") => {
            task.direction == Direction::Down || tcp::can_send()
        }
        Task::Tcp(task) if cfg!(feature = "tcp") => {
            task.direction == Direction::Down || tcp::can_send()
        }
        Task::Latency(_) if cfg!(feature = "latency") => true,
        _ => false,
    }
}

/// Writes how a test ended into its record.
pub(crate) fn fill_in(record: &mut Record, conclusion: &Conclusion) -> anyhow::Result<()> {
    record.outcome = conclusion.outcome;
    record.reason = conclusion.reason.clone();
    record.detail = conclusion.detail.clone();
    record.result = conclusion.result.as_ref().map(serde_json::to_value).transpose()?;
    Ok(())
}
