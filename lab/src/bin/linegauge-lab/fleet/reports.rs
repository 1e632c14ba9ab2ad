//! `linegauge-lab reports`: the time and memory that a real controller takes for the largest reports.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::Args;
use futures_util::future::join_all;
use jiff::{SignedDuration, Timestamp};
use linegauge_client::{Client, Error};
use linegauge_controller::local_access;
use linegauge_controller::simulation::{Member, Simulated};
use linegauge_schemas::Secret;
use linegauge_schemas::api::{
    Batch, InstructionsQuery, MAX_BATCH_RECORDS, NewToken, ReportQuery, Role, Selection,
};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::record::Outcome;
use linegauge_terminal::print_table;
use serde_json::json;

use super::Place;
use super::controller::Controller;

/// Before each report, this many callers ask for it and leave.
const HANG_UPS: usize = 20;
const HANG_UP_AFTER: Duration = Duration::from_millis(300);

/// Lines that have one latency task.
#[derive(Clone, Copy)]
struct Case {
    lines: u32,
    days: u32,
    every: &'static str,
    by: &'static [&'static str],
    has_results: bool,
}

#[derive(Args)]
pub(crate) struct Reports {
    /// Make each case this many times its usual size.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=100))]
    scale: u32,
    /// Where to make the controllers' folders, which are removed afterwards.
    #[arg(long, value_name = "DIR", default_value_os_t = std::env::temp_dir())]
    data: PathBuf,
}

impl Reports {
    pub(crate) fn run(self) -> Result<()> {
        let silent = Case { lines: 1, days: 30, every: "1h", by: &[], has_results: false };
        let cases = [
            Case { days: 90 * self.scale, every: "10s", ..silent },
            Case { days: 30 * self.scale, every: "1s", ..silent },
            Case { days: 37 * self.scale, every: "10s", has_results: true, ..silent },
            Case { lines: 3000 * self.scale, by: &["agent", "day", "hour"], ..silent },
            Case { lines: 10_000 * self.scale, by: &["agent"], ..silent },
        ];
        let runtime = tokio::runtime::Runtime::new()?;
        let rows = cases.into_iter().map(|case| runtime.block_on(self.measure(case)));
        let header = ["LINES", "DAYS", "EVERY", "RESULTS", "BY", "ANSWER", "SECONDS", "PEAK MB"];
        print_table(header, rows.collect::<Result<Vec<_>>>()?)
    }

    async fn measure(&self, case: Case) -> Result<[String; 8]> {
        eprintln!("{} lines for {} days, every {}", case.lines, case.days, case.every);
        let folder = tempfile::tempdir_in(&self.data)?;
        let place = Place { data: folder.path().into(), registry_url: None, records_url: None };
        let began = Timestamp::now() - SignedDuration::from_hours(24 * i64::from(case.days));
        let results = prepare(&place, case, began).await?;
        let controller = Controller::start(&place, began)?;
        let local = Client::new(local_access(place.storage()).await?)?;
        let token = NewToken { role: Role::ReadOnly, ..NewToken::default() };
        let reader = Client::patient(local.create_token(&token).await?)?;

        let selection = Selection { from: Some(began.into()), ..Selection::default() };
        let query: ReportQuery = serde_json::from_value(json!({ "by": case.by }))?;
        let report = || reader.report(&selection, &query);
        join_all((0..HANG_UPS).map(|_| tokio::time::timeout(HANG_UP_AFTER, report()))).await;
        let started = Instant::now();
        let answer = match report().await {
            Ok(file) => format!("{} kB", file.len() / 1000),
            Err(Error::Refused { status: 422, .. }) => "refused".to_owned(),
            Err(error) => return Err(error.into()),
        };
        Ok([
            case.lines.to_string(),
            case.days.to_string(),
            case.every.to_owned(),
            results.to_string(),
            case.by.join(", "),
            answer,
            format!("{:.1}", started.elapsed().as_secs_f64()),
            (controller.peak_memory()? / 1_000_000).to_string(),
        ])
    }
}

/// Gives the stores their past, and returns how many results that has.
async fn prepare(place: &Place, case: Case, began: Timestamp) -> Result<usize> {
    let store = Simulated::open(&place.storage()).await?;
    let plan = format!(
        "version: 1
name: probes
peers: {{ a: peer.invalid }}
tasks: {{ ping: {{ method: latency, peer: a, duration: 1s, interval: 100ms }} }}
schedules: {{ s: {{ every: {}, spread: 0, run: ping }} }}",
        case.every
    );
    store.apply(&plan, None, began).await?;
    let mut results = 0;
    for number in 0..case.lines {
        let agent =
            Identity { name: format!("gw-{number}").parse()?, spread_key: Secret::generate() };
        let member = store.join(agent.clone(), began).await?;
        if case.has_results {
            results += deliver_results(&member, &agent).await?;
        } else if number == 0 {
            // A controller that no agent has called for weeks would doubt its clock.
            member.push(Batch { records: Vec::new() }, Timestamp::now()).await?;
        }
    }
    Ok(results)
}

/// No two results are equal, which is the most that a report must hold.
async fn deliver_results(member: &Member, agent: &Identity) -> Result<usize> {
    let now = Timestamp::now();
    let (_, told) = member.pull(&InstructionsQuery::default(), None, now).await?;
    let assignment = told.and_then(|mut told| told.assignments.pop()).context("no plan")?.read()?;
    let mut records = assignment.slots(agent, assignment.since, now).map(|slot| {
        let mut record = assignment.record(&agent.name, &slot, Outcome::Measured, None);
        record.result = Some(json!({
            "sent": 10,
            "lost": 0,
            "loss_ratio": 0.0,
            "rtt_median_ms": 10.0 + fastrand::f64(),
            "jitter_ms": fastrand::f64(),
            "outages": [],
        }));
        json!(record)
    });
    let mut results = 0;
    loop {
        let records: Vec<_> = records.by_ref().take(MAX_BATCH_RECORDS).collect();
        let count = records.len();
        let receipt = member.push(Batch { records }, now).await?;
        ensure!(receipt.stored == count, "results were not stored: {receipt:?}");
        results += count;
        if count < MAX_BATCH_RECORDS {
            return Ok(results);
        }
    }
}
