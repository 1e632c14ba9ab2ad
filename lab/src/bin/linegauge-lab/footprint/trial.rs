//! An agent in a home of its own, that has joined a controller in this process.

use std::fs;
use std::num::NonZeroU32;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use jiff::{SignedDuration, Timestamp};
use linegauge_client::Client;
use linegauge_controller::{Options, Server, local_access};
use linegauge_lab::netns::{Home, Isp};
use linegauge_schemas::Name;
use linegauge_schemas::api::{LedgerQuery, NewDemand, NewToken};
use linegauge_schemas::record::{Outcome, Record};
use tempfile::TempDir;

use super::Footprint;
use crate::process::{Process, counter, own_peer};

const NAME: &str = "gateway";
/// Long enough for any test to end, and for an agent on a freshly booted machine to call.
const WAIT_TIMEOUT: Duration = Duration::from_mins(3);
const PULL_EVERY: Duration = Duration::from_secs(10);

pub(super) struct Trial {
    agent: Process,
    operator: Client,
    plan: Name,
    _fixtures: (Process, Server, Home, TempDir),
}

impl Trial {
    /// The calling thread and the runtime's must be in the ISP's namespace.
    pub(super) async fn start(
        footprint: &Footprint,
        isp: &Isp,
        line: &str,
        plan: &str,
    ) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let home = isp.connect(Some(&line.parse()?))?;
        let data = folder.path().join("controller");
        let mut options = Options::new(&data);
        options.listen = (Isp::ADDRESS, 0).into();
        options.pull_every = PULL_EVERY;
        // An agent that has just joined would call more often.
        options.backdate_joins = Some(Timestamp::now() - SignedDuration::from_hours(1));
        options.limits.max_requests = NonZeroU32::MAX;
        let server = Server::start(options).await?;
        let operator = Client::new(local_access(&data).await?)?;
        let peer = Process::start_server(&isp.namespace, &mut own_peer(""), None)?;
        let plan = operator.apply_plan(plan).await?.plan;

        let mut command = Command::new(footprint.emulator.as_ref().unwrap_or(&footprint.agent));
        command.args(footprint.emulator.as_ref().map(|_| &footprint.agent));
        command
            .args(["run", "--log", "error", "--name", NAME, "--data"])
            .arg(folder.path().join(NAME));
        command
            .env("LINEGAUGE_JOIN", operator.create_token(&NewToken::default()).await?.to_string());
        let agent = Process::start(&home.namespace, command.stdin(Stdio::null()), None)?;
        let trial = Self { agent, operator, plan, _fixtures: (peer, server, home, folder) };
        trial.wait_for("joining", async || Ok(trial.operator.agents().await?.pop())).await?;
        Ok(trial)
    }

    /// Has it run a task, and returns the record once that has reached the controller.
    pub(super) async fn demand(&self, task: &str) -> Result<Record> {
        eprintln!("running {task}");
        let agent = NAME.parse()?;
        let tasks = vec![task.parse()?];
        let earlier: Vec<_> = self.records().await?.into_iter().map(|record| record.id).collect();
        self.operator
            .demand(&NewDemand { agent, plan: self.plan.clone(), tasks, within: None })
            .await?;
        let is_it = |record: &Record| {
            record.task.as_str() == task
                && record.trigger.is_some()
                && !earlier.contains(&record.id)
        };
        let record =
            self.wait_for(task, async || Ok(self.records().await?.into_iter().find(is_it))).await?;
        ensure!(
            record.result.is_some(),
            "{task} is {}: {}",
            record.outcome,
            record.detail.unwrap_or_default()
        );
        Ok(record)
    }

    /// Repeats `demand` until the outcome is `measured`. On a busy machine a test may rightly be
    /// inconclusive.
    pub(super) async fn demand_trusted(&self, task: &str) -> Result<Record> {
        self.wait_for("a result that the agent trusts", async || {
            Ok(Some(self.demand(task).await?).filter(|record| record.outcome == Outcome::Measured))
        })
        .await
    }

    pub(super) async fn delivered(&self) -> Result<usize> {
        Ok(self.records().await?.len())
    }

    /// A field of its status, in bytes.
    pub(super) fn memory(&self, field: &str) -> Result<u64> {
        Ok(counter(self.file("status"), field)?.context("the agent has ended")? << 10)
    }

    pub(super) fn reset_peak(&self) -> Result<()> {
        Ok(fs::write(self.file("clear_refs"), "5")?)
    }

    /// How often its threads have gone to sleep.
    pub(super) fn wake_ups(&self) -> Result<u64> {
        let threads = fs::read_dir(self.file("task"))?.flatten();
        Ok(threads
            .filter_map(|thread| {
                counter(thread.path().join("status"), "voluntary_ctxt_switches").ok()?
            })
            .sum())
    }

    /// The bytes of the pages that it has dirtied.
    pub(super) fn written(&self) -> Result<u64> {
        let bytes = counter(self.file("io"), "write_bytes")?.filter(|bytes| *bytes > 0);
        bytes.context("writes to the temporary folder are not counted; set TMPDIR to one on a disk")
    }

    fn file(&self, name: &str) -> String {
        format!("/proc/{}/{name}", self.agent.id())
    }

    async fn records(&self) -> Result<Vec<Record>> {
        let mut ledger = self.operator.ledger(&LedgerQuery::default()).await?;
        let mut all = Vec::new();
        while let Some(records) = ledger.next_records().await? {
            all.extend(records.into_iter().filter(|record| record.outcome != Outcome::Unreported));
        }
        Ok(all)
    }

    async fn wait_for<T>(
        &self,
        what: &str,
        check: impl AsyncFn() -> Result<Option<T>>,
    ) -> Result<T> {
        let began = Instant::now();
        loop {
            if let Some(found) = check().await? {
                return Ok(found);
            }
            self.memory("VmRSS")?;
            ensure!(began.elapsed() < WAIT_TIMEOUT, "gave up waiting for {what}");
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }
}
