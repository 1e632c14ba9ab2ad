//! The conditions that prevent a test from starting, stop it, or invalidate its result.

pub(crate) mod budget;
mod counters;
pub(crate) mod cross_traffic;
pub(crate) mod household;
pub(crate) mod reachability;
mod usage;
pub(crate) mod wan;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::Suppression;
use linegauge_schemas::record::Reason;

use crate::agent::Agent;
use crate::contact::Contact;
use crate::gateway::Gateway;
use crate::scheduler::{Obstacle, Track};
use crate::store::setting;
use crate::wan::Wan;

/// Why a test may not start, from the checks that need no traffic sampling.
pub(crate) fn start_obstacle(
    agent: &Agent<'_, impl Gateway>,
    wan: &Wan,
    track: &Track,
) -> Result<Option<Obstacle>> {
    let found = by_owner(agent, track)
        .or(by_suppression(agent, track, |_| true)?)
        .or_else(|| by_lost_controller(agent, track))
        .or(by_unknown_time(agent, track)?);
    Ok(found.or(wan::obstacle(agent, wan, track.task())?))
}

/// Why a running test must stop.
pub(crate) fn stop_obstacle(
    agent: &Agent<'_, impl Gateway>,
    track: &Track,
) -> Result<Option<Obstacle>> {
    Ok(by_owner(agent, track).or(by_suppression(agent, track, |each| each.stop_running)?))
}

fn by_owner(agent: &Agent<'_, impl Gateway>, track: &Track) -> Option<Obstacle> {
    let method = track.task().method();
    if agent.gateway.is_paused() {
        Some(Obstacle::new(Reason::Owner, "testing is paused on the gateway"))
    } else if !agent.config().allows(&method) {
        Some(Obstacle::new(Reason::Owner, format!("the gateway does not allow {method} tests")))
    } else {
        None
    }
}

fn by_suppression(
    agent: &Agent<'_, impl Gateway>,
    track: &Track,
    applies: fn(&Suppression) -> bool,
) -> Result<Option<Obstacle>> {
    let mut all = agent.store.get(setting::SUPPRESSIONS)?.into_iter().flatten();
    let found = all.find(|each| {
        applies(each) && each.covers(track.plan(), &track.name, track.task_name(), agent.now())
    });
    Ok(found
        .map(|found| Obstacle::new(Reason::Suppressed, format!("by suppression {}", found.name))))
}

fn by_lost_controller(agent: &Agent<'_, impl Gateway>, track: &Track) -> Option<Obstacle> {
    let contact = agent.contact.as_ref()?;
    let limit = track.plan().controller.stop_load_after;
    let since_contact =
        agent.now().duration_since(contact.last()).max(SignedDuration::ZERO).unsigned_abs();
    if contact.is_unauthorized() {
        Some(Obstacle::new(Reason::NoController, "the controller does not accept this agent"))
    } else if track.task().loads_the_line() && since_contact >= limit.get() {
        Some(Obstacle::new(
            Reason::NoController,
            format!("the controller has not been heard for {limit}"),
        ))
    } else {
        None
    }
}

/// With an unverified clock, a test that may run at any hour goes ahead, and its record is
/// corrected later. A test that depends on the time of day has to wait.
fn by_unknown_time(agent: &Agent<'_, impl Gateway>, track: &Track) -> Result<Option<Obstacle>> {
    if !agent.time().is_awaiting_sync {
        return Ok(None);
    }
    let last_heard = agent.contact.as_ref().map_or(Timestamp::MIN, Contact::last);
    let plan = track.plan();
    let schedule = track.schedule();
    let may_be_suppressed =
        agent.store.get(setting::SUPPRESSIONS)?.into_iter().flatten().any(|each| {
            !each.has_ended(last_heard) && each.matches(plan, &track.name, track.task_name())
        });
    let is_tied_to_the_clock = may_be_suppressed
        || schedule.window.is_some()
        || schedule.cron.is_some()
        || schedule.at.or(plan.start).or(plan.end).is_some();
    Ok(is_tied_to_the_clock.then(|| {
        Obstacle::new(Reason::Clock, "neither the controller nor NTP vouches for the time")
    }))
}
