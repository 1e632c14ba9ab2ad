//! The plans in force, with their next slots.

use askama::Template;
use axum::extract::State;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::calendar::Assignment;

use super::session::Viewer;
use super::{Page, format, show};
use crate::http::Api;
use crate::plans::Revision;

const SLOTS_SHOWN: usize = 3;

/// A schedule's next nominal times. Each agent's offset stays secret, from the ISP's staff too.
pub(super) struct Upcoming {
    pub(super) plan: Name,
    pub(super) schedule: Name,
    pub(super) tasks: Vec<Name>,
    pub(super) slots: String,
}

pub(super) fn upcoming(assignment: &Assignment, now: Timestamp) -> Vec<Upcoming> {
    let show = |slot| assignment.zone.zoned(slot).strftime("%a %-d %b %H:%M:%S %Z").to_string();
    let next = |name| {
        assignment.firings(name, now).take(SLOTS_SHOWN).map(show).collect::<Vec<_>>().join(", ")
    };
    let schedules = assignment.plan.schedules.iter().map(|(name, schedule)| Upcoming {
        plan: assignment.plan.name.clone(),
        schedule: name.clone(),
        tasks: schedule.run.clone(),
        slots: match (schedule.trigger(), next(name)) {
            (Some(event), _) => format!("after each {event}"),
            (None, slots) if slots.is_empty() => "no more".to_owned(),
            (None, slots) => slots,
        },
    });
    schedules.collect()
}

#[derive(Template)]
#[template(path = "plans.html")]
struct Plans<'a> {
    /// Each plan's newest revision, and the last for every agent if that is another.
    plans: Vec<(&'a Revision, Vec<Upcoming>)>,
}

pub(super) async fn page(State(api): State<Api>, _: Viewer) -> Page {
    let plans = api.controller.plans.catalogue().await?;
    let now = api.now();
    let in_force = plans.all().flat_map(|revisions| {
        let for_all = revisions.iter().rfind(|each| each.stored.rollout.is_none());
        let partial = revisions.last().filter(|each| each.stored.rollout.is_some());
        partial.into_iter().chain(for_all)
    });
    let plans = in_force.map(|revision| match revision.void {
        Some(_) => (revision, Vec::new()),
        None => (revision, upcoming(&revision.for_anyone(Timestamp::MAX), now)),
    });
    show(&Plans { plans: plans.collect() })
}
