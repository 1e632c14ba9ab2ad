//! `linegauge-lab footprint`: measures an agent build's resource use against its budgets.

mod trial;

use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use linegauge_lab::netns::{Isp, gain_privileges};
use linegauge_schemas::units::Interval;
use linegauge_terminal::{bad_input, print_table};

use trial::Trial;

const IDLE_WATCH: Duration = Duration::from_secs(60);
const SLOTS: usize = 10_000;

/// Every method, in each direction that it supports.
const TASKS: &str = "
  capacity-down: { method: capacity, peer: isp }
  capacity-up: { method: capacity, peer: isp, direction: up }
  mbm: { method: mbm, peer: isp, rate: 25 Mbit/s, rtt: 50ms }
  rpm: { method: rpm, peer: isp, direction: both }
  tcp: { method: tcp, peer: isp, direction: both }
  latency: { method: latency, peer: isp }";

/// These ask little of a processor, and nothing of TCP's counters, which qemu does not pass on.
const LIGHT_TASKS: &str = "
  capacity-down: { method: capacity, peer: isp, rate: 5 Mbit/s, duration: 1s }
  capacity-up: { method: capacity, peer: isp, rate: 5 Mbit/s, duration: 1s, direction: up }
  latency: { method: latency, peer: isp, duration: 1s, timeout: 200ms }";

#[derive(Args)]
pub(crate) struct Footprint {
    /// The build of `linegauge-agent`.
    agent: PathBuf,
    /// Run it under this program, such as qemu-aarch64. Only `size` and `job` make sense then.
    #[arg(long, value_name = "PROGRAM", requires = "only")]
    emulator: Option<PathBuf>,
    /// Run only these parts.
    #[arg(long, value_enum, value_delimiter = ',', default_values = ["size", "job", "memory", "endurance"])]
    only: Vec<Part>,
    /// How long `flash` runs. Under a day, it says little.
    #[arg(long = "for", value_name = "TIME", default_value = "24h")]
    length: Interval,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// The file, as it is and under xz.
    Size,
    /// A join, capacity and latency tests, and their upload.
    Job,
    /// Memory in each method on a 300 Mbit/s line, and then memory and wake-ups while idle.
    Memory,
    /// Memory over 10,000 slots.
    Endurance,
    /// Bytes written on the example plan, in real time.
    Flash,
}

/// What was measured, its value, and the most that it may be.
type Figure = (String, f64, f64);

fn megabytes(what: &str, bytes: u64, budget: f64) -> Figure {
    (format!("{what}, MB"), bytes as f64 / 1e6, budget)
}

impl Footprint {
    pub(crate) fn run(self) -> Result<()> {
        if !self.agent.is_file() {
            return Err(bad_input(format!("there is no program at {}", self.agent.display())));
        }
        if self.length.get() < Duration::from_hours(1) {
            return Err(bad_input("--for must be an hour or more, to take in a save"));
        }
        gain_privileges()?;
        let isp = Isp::new()?;
        isp.namespace.enter()?;
        let runtime = tokio::runtime::Runtime::new()?;
        let mut figures = Vec::new();
        for part in &self.only {
            figures.extend(match part {
                Part::Size => self.size()?,
                Part::Job => runtime.block_on(self.job(&isp))?,
                Part::Memory => runtime.block_on(self.memory(&isp))?,
                Part::Endurance => runtime.block_on(self.endurance(&isp))?,
                Part::Flash => runtime.block_on(self.flash(&isp))?,
            });
        }
        let row = |(what, value, budget): &Figure| {
            [what.clone(), format!("{value:.2}"), budget.to_string()]
        };
        print_table(["FIGURE", "MEASURED", "BUDGET"], figures.iter().map(row))?;
        ensure!(
            figures.iter().all(|(_, value, budget)| value <= budget),
            "the agent is over a budget"
        );
        Ok(())
    }

    fn size(&self) -> Result<Vec<Figure>> {
        let packed = Command::new("xz").args(["-9e", "--stdout"]).arg(&self.agent).output();
        let packed =
            packed.ok().filter(|packed| packed.status.success()).context("xz is needed")?;
        Ok(vec![
            megabytes("Size", self.agent.metadata()?.len(), 4.5),
            megabytes("Size under xz", packed.stdout.len() as u64, 2.0),
        ])
    }

    async fn job(&self, isp: &Isp) -> Result<Vec<Figure>> {
        let trial = Trial::start(self, isp, "--rate 20Mbit/s", &plan(LIGHT_TASKS, "{}")).await?;
        let mut figures = Vec::new();
        for task in ["capacity-down", "capacity-up"] {
            let bps =
                trial.demand_trusted(task).await?.capacity().and_then(|result| result.max_bps);
            let error = bps.context("the test gave no rate")? as f64 / 5e6 - 1.0;
            figures.push((format!("Error of {task}, %"), error.abs() * 100.0, 10.0));
        }
        trial.demand("latency").await?;
        Ok(figures)
    }

    async fn memory(&self, isp: &Isp) -> Result<Vec<Figure>> {
        let trial = Trial::start(self, isp, "--rate 300Mbit/s", &plan(TASKS, "{}")).await?;
        let mut figures = Vec::new();
        for task in TASKS.lines().filter_map(|line| Some(line.split_once(':')?.0.trim())) {
            trial.reset_peak()?;
            trial.demand(task).await?;
            figures.push(megabytes(&format!("Resident in {task}"), trial.memory("VmHWM")?, 24.0));
        }
        // The threads that looked names up have ended by then.
        tokio::time::sleep(Duration::from_secs(12)).await;
        let before = trial.wake_ups()?;
        tokio::time::sleep(IDLE_WATCH).await;
        let wake_ups = trial
            .wake_ups()?
            .checked_sub(before)
            .context("a thread ended with its count; try again")? as f64
            / IDLE_WATCH.as_secs_f64();
        figures.push(megabytes("Resident when idle after those", trial.memory("VmRSS")?, 10.0));
        figures.push(("Wake-ups a second when idle".to_owned(), wake_ups, 1.0));
        Ok(figures)
    }

    /// Most of the capacity slots find the line taken, and are skipped.
    async fn endurance(&self, isp: &Isp) -> Result<Vec<Figure>> {
        let schedules = (0..48).map(|number| match number % 6 {
            0 => format!("\n  s{number}: {{ every: 2s, spread: 0, run: latency }}"),
            _ => format!("\n  s{number}: {{ every: 1s, run: capacity-down }}"),
        });
        let plan = plan(LIGHT_TASKS, &schedules.collect::<String>());
        let trial = Trial::start(self, isp, "--rate 20Mbit/s", &plan).await?;
        let min_during = async |slots: std::ops::Range<usize>| {
            let mut min = None;
            let began = Instant::now();
            while let count = trial.delivered().await?
                && count < slots.end
            {
                ensure!(
                    began.elapsed() < Duration::from_mins(15),
                    "the agent has delivered only {count} records"
                );
                let resident = trial.memory("VmRSS")?;
                min = min.into_iter().chain(slots.contains(&count).then_some(resident)).min();
                tokio::time::sleep(Duration::from_millis(1700)).await;
            }
            min.context("the slots went by unseen")
        };
        let early = min_during(2000..3000).await?;
        let late = min_during(SLOTS - 1000..SLOTS).await?;
        Ok(vec![
            megabytes("Resident after 10,000 slots", late, 24.0),
            megabytes("Growth since 3,000 slots", late.saturating_sub(early), 0.5),
        ])
    }

    async fn flash(&self, isp: &Isp) -> Result<Vec<Figure>> {
        let plan = include_str!("../../../../../examples/plan.yaml")
            .replace("peer.example.net", &Isp::ADDRESS.to_string());
        let trial = Trial::start(self, isp, "--rate 20Mbit/s", &plan).await?;
        trial.demand("ping").await?;
        let before = trial.written()?;
        tokio::time::sleep(self.length.get()).await;
        let a_day = (trial.written()? - before) as f64 * 86_400.0 / self.length.get().as_secs_f64();
        Ok(vec![megabytes("Written in a day", a_day as u64, 5.0)])
    }
}

fn plan(tasks: &str, schedules: &str) -> String {
    format!(
        "version: 1\nname: footprint\npeers: {{ isp: {} }}\ntasks: {tasks}\nschedules: {schedules}",
        Isp::ADDRESS
    )
}
