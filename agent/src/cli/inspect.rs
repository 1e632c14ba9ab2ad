//! `status` and `results`, which read the store whether or not the agent is running.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::calendar::{Assignment, Identity};
use linegauge_terminal::{print_json, print_line, print_records};
use serde::Serialize;

use crate::identity::Enrolment;
use crate::period::Period;
use crate::store::{Dropped, Store, setting};
use crate::{pause, saving};

/// The upper bound on the spread of a schedule that sets none.
const DEFAULT_SPREAD: Duration = Duration::from_mins(30);

#[derive(Serialize)]
struct Status {
    /// Null until it has joined.
    agent: Option<Name>,
    controller: Option<String>,
    /// The controller does not accept the agent, so no test runs.
    shut_out: bool,
    /// That is because the data folder is a copy of one that another gateway runs on.
    copy: bool,
    plans: Vec<PlanStatus>,
    paused: bool,
    /// Null for a pause that has no end.
    paused_until: Option<Timestamp>,
    /// The names of the suppressions received from the controller.
    suppressions: Vec<Name>,
    waiting_records: u64,
    rejected_records: u64,
    /// Undelivered records that were evicted from a full store.
    dropped_records: Vec<Dropped>,
    stored_bytes: u64,
    /// What tests have sent today and this month, in UTC.
    day_bytes: u64,
    month_bytes: u64,
    last_delivery: Option<Timestamp>,
}

#[derive(Serialize)]
struct PlanStatus {
    plan: Name,
    revision: u32,
    next_start: Option<Timestamp>,
}

pub(super) fn status(folder: &Path, json: bool) -> Result<()> {
    let store = open(folder)?;
    let enrolment = store.get(setting::ENROLMENT)?;
    let identity = enrolment.as_ref().and_then(Enrolment::identity);
    let in_force =
        store.assignments()?.into_iter().filter(|(_, assignment)| assignment.until.is_none());
    let plans = in_force.map(|(_, assignment)| PlanStatus {
        plan: assignment.plan.name.clone(),
        revision: assignment.revision,
        next_start: identity.as_ref().and_then(|identity| next_start(&assignment, identity)),
    });
    let now = Timestamp::now();
    let pause = pause::until(folder);
    let (waiting_records, rejected_records) = store.undelivered()?;
    let [day, month] = Period::around(now);
    let suppressions = store.get(setting::SUPPRESSIONS)?.into_iter().flatten();
    let status = Status {
        plans: plans.collect(),
        agent: identity.map(|identity| identity.name),
        controller: match enrolment {
            Some(Enrolment::Member { token, .. } | Enrolment::Joining { token, .. }) => {
                Some(token.url)
            }
            _ => None,
        },
        shut_out: store.get(setting::UNAUTHORIZED)?.unwrap_or_default(),
        copy: store.get(setting::COPY)?.unwrap_or_default(),
        paused: pause.is_some(),
        paused_until: pause.filter(|until| *until != Timestamp::MAX),
        suppressions: suppressions
            .filter(|each| !each.has_ended(now))
            .map(|each| each.name)
            .collect(),
        waiting_records,
        rejected_records,
        dropped_records: store.dropped()?,
        stored_bytes: store.size()?,
        day_bytes: store.usage(None, &day)?,
        month_bytes: store.usage(None, &month)?,
        last_delivery: store.get(setting::LAST_DELIVERY)?,
    };
    if json { print_json(&status) } else { print_status(&status) }
}

pub(super) fn results(folder: &Path, json: bool) -> Result<()> {
    let store = open(folder)?;
    if json {
        return store.each_record(|record| print_json(&record));
    }
    let mut records = Vec::new();
    store.each_record(|record| {
        records.push(record);
        Ok(())
    })?;
    print_records(&records)
}

fn open(folder: &Path) -> Result<Store> {
    saving::request(folder);
    Store::inspect(folder)
}

fn print_status(status: &Status) -> Result<()> {
    let line = |label: &str, value: &str| print_line(format_args!("{label:<15}{value}"));
    let time =
        |time: Option<Timestamp>| time.map_or("never".to_owned(), |time| format!("{time:.0}"));
    line("Agent", status.agent.as_ref().map_or("not joined yet", Name::as_str))?;
    line("Controller", status.controller.as_deref().unwrap_or("none; it runs from a plan file"))?;
    if status.shut_out {
        line("Shut out", "the controller does not accept this agent, so no test runs")?;
    }
    if status.copy {
        line("Copy", "another gateway runs as this agent; join again with an empty data folder")?;
    }
    if status.plans.is_empty() {
        line("Plan", "none")?;
    }
    for PlanStatus { plan, revision, next_start } in &status.plans {
        line("Plan", &format!("{plan}, revision {revision}, next start {}", time(*next_start)))?;
    }
    if status.paused {
        line(
            "Paused until",
            &status.paused_until.map_or("`resume`".to_owned(), |until| time(Some(until))),
        )?;
    }
    for name in &status.suppressions {
        line("Suppression", name.as_str())?;
    }
    let megabytes = |bytes: u64| format!("{:.1} MB", bytes as f64 / 1e6);
    line(
        "Test traffic",
        &format!(
            "{} today, {} this month",
            megabytes(status.day_bytes),
            megabytes(status.month_bytes)
        ),
    )?;
    line("Store", &megabytes(status.stored_bytes))?;
    for Dropped { outcome, reason, count } in &status.dropped_records {
        line(
            "Dropped",
            format!("{count} {outcome} {}", reason.as_deref().unwrap_or_default()).trim_end(),
        )?;
    }
    if status.controller.is_none() {
        return line("Records", &status.waiting_records.to_string());
    }
    line(
        "Undelivered",
        &format!("{} waiting, {} rejected", status.waiting_records, status.rejected_records),
    )?;
    line("Last delivery", &time(status.last_delivery))
}

fn next_start(assignment: &Assignment, identity: &Identity) -> Option<Timestamp> {
    let now = Timestamp::now();
    let starts = assignment.plan.schedules.iter().filter_map(|(name, schedule)| {
        let lookback = schedule.spread.map_or(DEFAULT_SPREAD, |spread| spread.get());
        let first = assignment.next_round(identity, name, now - lookback);
        let rounds =
            std::iter::successors(first, |round| assignment.round_after(identity, name, round));
        rounds.map(|round| round.planned).find(|planned| *planned >= now)
    });
    starts.min()
}
