//! A track: one schedule's current slot, its attempts and its retries.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::calendar::{Assignment, Identity, Round, Slot};
use linegauge_schemas::plan::{Plan, Schedule, Task};
use linegauge_schemas::record::{CrossTraffic, Outcome, Reason, Record};

/// An agent that is at most this late has not missed the slot.
pub(crate) const GRACE: SignedDuration = SignedDuration::from_secs(5);

/// A busy peer is retried even if the plan asks for no retries.
const BUSY_PEER_WAIT: SignedDuration = SignedDuration::from_secs(5);
const BUSY_PEER_ATTEMPTS: u32 = 2;

/// Why a test may not start, or must stop.
#[derive(Debug, Clone)]
pub(crate) struct Obstacle {
    pub(crate) reason: Reason,
    pub(crate) detail: Option<String>,
}

impl Obstacle {
    pub(crate) fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self { reason, detail: Some(detail.into()) }
    }

    /// A line that is down fails its test. Recording a skip would bias the results in its favour.
    fn outcome(&self) -> Outcome {
        if self.reason == Reason::LineDown { Outcome::Failed } else { Outcome::Skipped }
    }
}

impl From<Reason> for Obstacle {
    fn from(reason: Reason) -> Self {
        Self { reason, detail: None }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Track {
    pub(crate) assignment: Assignment,
    pub(crate) name: Name,
    pub(crate) round: Round,
    pub(crate) tasks_done: usize,
    /// Since when the agent has been able to run this track, and why it was not before.
    pub(super) present: (Timestamp, Reason),
    pub(crate) tries: Tries,
    /// An attempt at its slot is in progress, and nothing else may advance the track.
    pub(super) is_taken: bool,
}

/// The state of the attempts at the current slot.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tries {
    pub(crate) count: u32,
    pub(crate) cross_traffic: Option<CrossTraffic>,
    pub(crate) cpu_busy_ratio: Option<f64>,
    obstacle: Option<Obstacle>,
    /// When to try again; `None` after an obstacle means never.
    next: Option<Timestamp>,
}

impl Track {
    pub(super) fn new(
        assignment: &Assignment,
        name: &Name,
        round: Round,
        present: (Timestamp, Reason),
    ) -> Self {
        Self {
            assignment: assignment.clone(),
            name: name.clone(),
            round,
            tasks_done: 0,
            present,
            tries: Tries::default(),
            is_taken: false,
        }
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.assignment.plan
    }

    pub(crate) fn schedule(&self) -> &Schedule {
        &self.plan().schedules[&self.name]
    }

    pub(crate) fn task_name(&self) -> &Name {
        &self.schedule().run[self.tasks_done]
    }

    pub(crate) fn task(&self) -> &Task {
        &self.plan().tasks[self.task_name()]
    }

    /// Whether its plan had ended by its slot.
    pub(crate) fn is_withdrawn(&self) -> bool {
        self.assignment.until.is_some_and(|until| self.round.slot >= until)
    }

    /// Whether the agent has been suspended or stopped since `earlier` was cloned.
    pub(crate) fn was_away_since(&self, earlier: &Self) -> bool {
        self.present.0 != earlier.present.0
    }

    /// The time from the planned start to the deadline.
    pub(crate) fn length(&self) -> Duration {
        self.round.deadline.duration_since(self.round.planned).unsigned_abs()
    }

    /// The record of its slot, including what the attempts observed.
    pub(crate) fn record(&self, agent: &Identity, outcome: Outcome, reason: Reason) -> Record {
        let slot = Slot { schedule: &self.name, task: self.task_name(), round: self.round };
        let mut record = self.assignment.record(&agent.name, &slot, outcome, Some(reason));
        record.attempts = self.tries.count;
        record.cross_traffic = self.tries.cross_traffic.clone();
        record.cpu_busy_ratio = self.tries.cpu_busy_ratio;
        record.agent_version = Some(crate::VERSION.to_owned());
        record
    }

    /// When to try its slot. An agent that starts late waits for its own next retry time. Otherwise
    /// all the gateways that boot together after a power cut would test together.
    pub(super) fn due(&self) -> Timestamp {
        let Round { planned, deadline, .. } = self.round;
        let arrived = self.present.0;
        let catching_up = || {
            (arrived > planned + GRACE)
                .then(|| self.retry_after(arrived))?
                .filter(|retry_at| *retry_at < deadline)
        };
        self.tries.next.or_else(catching_up).unwrap_or(planned)
    }

    /// Schedules a retry, if there is time for one.
    pub(super) fn defer(&mut self, agent: &Identity, obstacle: Obstacle, now: Timestamp) {
        let following = self.assignment.round_after(agent, &self.name, &self.round);
        let limit = following
            .map_or(Timestamp::MAX, |following| following.planned)
            .min(self.round.deadline);
        let next = match obstacle.reason {
            Reason::Budget => None,
            Reason::PeerBusy if self.tries.count < BUSY_PEER_ATTEMPTS => {
                self.retry_after(now).or(Some(now + BUSY_PEER_WAIT))
            }
            _ => self.retry_after(now),
        };
        self.tries.next = next.filter(|next| *next < limit);
        self.tries.obstacle = Some(obstacle);
    }

    /// The next retry time. Retries are at fixed intervals from the planned start.
    fn retry_after(&self, now: Timestamp) -> Option<Timestamp> {
        let retry = self.schedule().require.retry?;
        let elapsed =
            now.duration_since(self.round.planned).max(SignedDuration::ZERO).unsigned_abs();
        let intervals =
            u32::try_from(elapsed.as_nanos() / retry.every.get().as_nanos() + 1).ok()?;
        let wait = Some(retry.every.get() * intervals).filter(|wait| *wait <= retry.limit.get())?;
        self.round.planned.checked_add(wait).ok()
    }

    /// How the current slot ends, if it is not going to be tried (again).
    pub(super) fn ending(&self, now: Timestamp) -> Option<(Outcome, Obstacle)> {
        let Round { planned, deadline, ends_with_window, .. } = self.round;
        let (present_since, absence) = &self.present;
        let retries =
            self.schedule().require.retry.map_or(Duration::ZERO, |retry| retry.limit.get());
        let last_start = (self.tries.next.unwrap_or(planned) + GRACE).max(planned + retries);
        let was_absent = *present_since > last_start || *present_since >= deadline;

        let skipped = |reason: Reason| Some((Outcome::Skipped, reason.into()));
        match &self.tries.obstacle {
            Some(obstacle) if self.tries.next.is_none() || was_absent || now >= deadline => {
                Some((obstacle.outcome(), obstacle.clone()))
            }
            Some(_) => None,
            None if now < planned => None,
            None if was_absent => Some((Outcome::Missed, absence.clone().into())),
            None if !crate::job::is_supported(self.task()) || self.schedule().unreadable => {
                skipped(Reason::Unsupported)
            }
            None if now < deadline => None,
            None if ends_with_window => skipped(Reason::WindowClosed),
            None => skipped(Reason::Overlap),
        }
    }
}
