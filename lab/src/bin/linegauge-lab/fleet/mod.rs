//! `linegauge-lab fleet`: a real controller under the load of a simulated fleet.

mod baseline;
pub(crate) mod controller;
mod probe;
pub(crate) mod reports;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use clap::Args;
use linegauge_client::Client;
use linegauge_controller::simulation::Simulated;
use linegauge_controller::{Storage, local_access};
use linegauge_lab::fleet::{Audit, Fleet, PLAN, Size};
use linegauge_schemas::api::{NewToken, ReportQuery, Role, Selection};
use linegauge_terminal::{bad_input, print_json, print_table};
use serde_json::{Value, json};

use controller::Controller;
use probe::Probe;

/// More would reach back before the plan's calendar.
const MAX_RECORDS_PER_AGENT: usize = 250_000;

#[derive(Args)]
pub(crate) struct Load {
    #[command(flatten)]
    size: Size,
    #[command(flatten)]
    place: Place,
    /// Also ask for a report when nine tenths of the records are in, and give the rate meanwhile.
    #[arg(long)]
    report_meanwhile: bool,
    /// Print one JSON object.
    #[arg(long)]
    json: bool,
}

#[derive(Args, Clone)]
pub(crate) struct Place {
    /// A new folder for the controller's data.
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// An empty PostgreSQL database, to use in place of SQLite.
    #[arg(long, value_name = "URL", requires = "records_url")]
    registry_url: Option<String>,
    /// The ClickHouse database to go with it.
    #[arg(long, value_name = "URL", requires = "registry_url")]
    records_url: Option<String>,
}

impl Place {
    fn storage(&self) -> Storage {
        let cluster = self.registry_url.clone().zip(self.records_url.clone());
        cluster.map_or_else(
            || (&self.data).into(),
            |(registry, records)| Storage::Cluster { registry, records },
        )
    }
}

impl Load {
    pub(crate) fn run(self) -> Result<()> {
        let Size { agents, records, at_once } = self.size;
        if [agents, records, at_once].contains(&0) || records / agents > MAX_RECORDS_PER_AGENT {
            return Err(bad_input(format!(
                "give numbers from 1, and at most {MAX_RECORDS_PER_AGENT} records for each agent"
            )));
        }
        if self.place.data.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(bad_input(format!(
                "{} is not empty; name a new folder",
                self.place.data.display()
            )));
        }
        controller::allow_many_files();
        let figures = tokio::runtime::Runtime::new()?.block_on(self.measure())?;
        if self.json {
            print_json(&figures)?;
        } else {
            let rows = figures
                .as_object()
                .into_iter()
                .flatten()
                .map(|(name, value)| [name.clone(), value.to_string()]);
            print_table(["FIGURE", "VALUE"], rows)?;
        }
        ensure!(
            figures["lost"] == 0 && figures["duplicated"] == 0,
            "records were lost or duplicated"
        );
        Ok(())
    }

    async fn measure(&self) -> Result<Value> {
        let size = self.size;
        let began = self.size.began();
        let storage = self.place.storage();
        let store = Simulated::open(&storage).await?;
        let local = Client::new(local_access(storage).await?)?;
        if !local.plans().await?.is_empty() {
            return Err(bad_input("the registry has plans already; name an empty database"));
        }
        store.apply(PLAN, None, began).await?;
        let controller = Controller::start(&self.place, began)?;
        let operator = Client::patient(
            local.create_token(&NewToken { role: Role::Admin, ..NewToken::default() }).await?,
        )?;
        let report = async || {
            let started = Instant::now();
            let since = Selection { from: Some(began.into()), ..Selection::default() };
            operator.report(&since, &ReportQuery::default()).await.map(|_| started.elapsed())
        };

        eprintln!("{} agents are joining", size.agents);
        let started = Instant::now();
        let fleet =
            Arc::new(Fleet::join(size, began, &operator, vec![controller.url.clone()]).await?);
        let joining = started.elapsed();

        eprintln!("they are delivering {} records", size.records);
        let probe = Probe::start(fleet.clone(), controller.metrics.clone());
        let started = Instant::now();
        let cpu_before = controller.cpu()?;
        let deliver = async { fleet.deliver().await.map(|pushes| (pushes, started.elapsed())) };
        let meanwhile = async {
            let acknowledged = || fleet.progress.acknowledged.load(Relaxed) as usize;
            while self.report_meanwhile && acknowledged() < size.records / 10 * 9 {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            let before = acknowledged();
            let took = if self.report_meanwhile { Some(report().await?) } else { None };
            anyhow::Ok(took.map(|took| json!({ "seconds": seconds(took), "records_per_second": rate(acknowledged() - before, took) })))
        };
        let ((pushes, delivery), meanwhile) = tokio::try_join!(deliver, meanwhile)?;
        let cpu = controller.cpu()? - cpu_before;
        let ingest_memory = controller.peak_memory()?;
        let [pulls, scrapes] = probe.finish()?;

        eprintln!("making a report, counting, and timing bare SQLite");
        let reporting = report().await?;
        let peak_memory = controller.peak_memory()?;
        let Audit { lost, duplicated } = fleet.audit(&store).await?;
        let stored_bytes: u64 = self
            .place
            .data
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|file| Some(file.metadata().ok()?.len()))
            .sum();
        let baseline = baseline::records_per_second(&self.place.data, &fleet, size).await?;
        let each = |total: f64| (total / size.records as f64).round();
        Ok(json!({
            "agents": size.agents,
            "records": size.records,
            "joins_per_second": rate(size.agents, joining),
            "records_per_second": rate(size.records, delivery),
            "bare_sqlite_records_per_second": baseline.round(),
            "ratio_to_bare_sqlite": (rate(size.records, delivery) / baseline * 100.0).round() / 100.0,
            "pull_ms": spread(pulls),
            "push_ms": spread(pushes),
            "metrics_ms": spread(scrapes),
            "slowed_calls": fleet.progress.slowed.load(Relaxed),
            "unanswered_calls": fleet.progress.unanswered.load(Relaxed),
            "controller_cpu_us_per_record": each(cpu.as_secs_f64() * 1e6),
            "controller_ingest_memory_bytes": ingest_memory,
            "controller_peak_memory_bytes": peak_memory,
            "json_bytes_per_record": each(fleet.progress.bytes.load(Relaxed) as f64),
            "stored_bytes_per_record": (stored_bytes > 0).then(|| each(stored_bytes as f64)),
            "report_seconds": seconds(reporting),
            "report_meanwhile": meanwhile,
            "lost": lost,
            "duplicated": duplicated,
        }))
    }
}

fn rate(count: usize, time: Duration) -> f64 {
    (count as f64 / time.as_secs_f64()).round()
}

fn seconds(time: Duration) -> f64 {
    time.as_millis() as f64 / 1e3
}

fn spread(mut times: Vec<Duration>) -> Value {
    times.sort();
    let at = |share: f64| {
        times
            .get(((times.len() as f64 * share).ceil() as usize).saturating_sub(1))
            .map(|time| (time.as_micros() / 100) as f64 / 10.0)
    };
    json!({ "count": times.len(), "p50": at(0.5), "p99": at(0.99), "max": at(1.0) })
}
