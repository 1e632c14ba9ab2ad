//! Detects the events that trigger schedules with `when`.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use linegauge_schemas::Name;
use linegauge_schemas::calendar::Assignment;
use linegauge_schemas::plan::Event;

use crate::agent::Agent;
use crate::contact::Contact;
use crate::gateway::Gateway;
use crate::store::{Store, setting};

/// How long the start-up event waits for the clock to be verified, so that its slot is correct.
const CLOCK_SYNC_TIMEOUT: Duration = Duration::from_mins(5);

type Assigned = (i64, Assignment);

pub(super) struct Events {
    /// The uptime at which the start-up event fires at the latest; `None` once it has fired.
    startup_by: Option<Duration>,
    /// The plans for which the controller counts as lost.
    lost: BTreeSet<Name>,
}

impl Events {
    pub(super) fn new(agent: &Agent<'_, impl Gateway>) -> Result<Self> {
        Ok(Self {
            startup_by: Some(agent.gateway.uptime() + CLOCK_SYNC_TIMEOUT),
            lost: agent.store.get(setting::CONTROLLER_LOST)?.unwrap_or_default(),
        })
    }

    /// Stores the plans for which the controller is lost. People restart their gateway when the
    /// line fails, and that must not count as a second outage.
    pub(super) fn persist(&self, store: &Store) -> Result<()> {
        store.put(setting::CONTROLLER_LOST, &self.lost)
    }

    /// Returns each assignment's events since the last poll, and how soon to poll again.
    pub(super) fn poll<'a>(
        &mut self,
        agent: &Agent<'_, impl Gateway>,
        assignments: &'a [Assigned],
    ) -> (Vec<(&'a Assigned, Event)>, Option<Duration>) {
        let uptime = agent.gateway.uptime();
        let has_started =
            self.startup_by.take_if(|by| *by <= uptime || !agent.time().is_awaiting_sync).is_some();
        let failures = agent.contact.as_ref().and_then(Contact::failures);
        let has_answered = agent.contact.as_ref().is_some_and(Contact::has_answered);
        let mut happened = Vec::new();
        let mut next = self.startup_by;
        let listens = |each: &Assignment| {
            each.until.is_none()
                && each.plan.schedules.values().any(|schedule| schedule.when.is_some())
        };
        for assigned in assignments.iter().filter(|(_, each)| listens(each)) {
            let plan = &assigned.1.plan;
            let event =
                match failures.map(|failures| failures.since + plan.controller.lost_after.get()) {
                    Some(lost_at) if lost_at > uptime => {
                        next = Some(next.map_or(lost_at, |next| next.min(lost_at)));
                        None
                    }
                    Some(_) => self.lost.insert(plan.name.clone()).then_some(Event::ControllerLost),
                    None => (has_answered && self.lost.remove(&plan.name))
                        .then_some(Event::ControllerRegained),
                };
            happened.extend(
                has_started
                    .then_some(Event::Startup)
                    .into_iter()
                    .chain(event)
                    .map(|event| (assigned, event)),
            );
        }
        (happened, next.map(|next| next - uptime))
    }
}
