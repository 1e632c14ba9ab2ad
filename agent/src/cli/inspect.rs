//! `status` and `results`, which read the store whether or not the agent is running.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::calendar::{Assignment, Identity};
use linegauge_terminal::{bad_input, print_json, print_line, print_records};
use serde::Serialize;

use crate::enrolment::Enrolment;
use crate::store::{Store, setting};

/// The longest spread of a schedule that names none.
const DEFAULT_SPREAD: Duration = Duration::from_mins(30);

#[derive(Serialize)]
struct Status {
    /// Null until it has joined.
    agent: Option<Name>,
    controller: Option<String>,
    plans: Vec<PlanStatus>,
    waiting_records: u32,
    rejected_records: u32,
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
    let status = Status {
        plans: plans.collect(),
        agent: identity.map(|identity| identity.name),
        controller: match enrolment {
            Some(Enrolment::Member { token, .. } | Enrolment::Joining { token, .. }) => {
                Some(token.url)
            }
            _ => None,
        },
        waiting_records: store.count_in_state("waiting")?,
        rejected_records: store.count_in_state("rejected")?,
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

fn print_status(status: &Status) -> Result<()> {
    let line = |label: &str, value: &str| print_line(format_args!("{label:<15}{value}"));
    let time =
        |time: Option<Timestamp>| time.map_or("never".to_owned(), |time| format!("{time:.0}"));
    line("Agent", status.agent.as_ref().map_or("not joined yet", Name::as_str))?;
    line("Controller", status.controller.as_deref().unwrap_or("none; it runs from a plan file"))?;
    if status.plans.is_empty() {
        line("Plan", "none")?;
    }
    for PlanStatus { plan, revision, next_start } in &status.plans {
        line("Plan", &format!("{plan}, revision {revision}, next start {}", time(*next_start)))?;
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

fn open(folder: &Path) -> Result<Store> {
    if !Store::exists(folder) {
        return Err(bad_input(format!("no agent has run with --data {}", folder.display())));
    }
    Store::open(folder)
}
