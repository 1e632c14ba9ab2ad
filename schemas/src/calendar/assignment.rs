//! Assignments: a plan's revision as it applies to one agent, and the resulting slots.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use ring::hmac;

use super::{Timetable, Zone, spread};
use crate::plan::Plan;
use crate::record::{Outcome, Reason, Record};
use crate::{Name, Secret};

const SECOND: SignedDuration = SignedDuration::from_secs(1);

/// What makes one agent's calendar differ from another's.
#[derive(Debug, Clone)]
pub struct Identity {
    /// The agent's name.
    pub name: Name,
    /// The key of its offsets, known to the agent and the controller.
    pub spread_key: Secret,
}

impl Identity {
    /// A number from 0 up to 1 that is always the same for one subject, and that nobody without
    /// the agent's key can predict.
    pub fn draw(&self, subject: &str) -> f64 {
        (self.hash(subject) >> 11) as f64 / (1u64 << 53) as f64
    }

    /// A keyed 64-bit hash of the agent's name and a subject.
    pub fn hash(&self, subject: &str) -> u64 {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.spread_key.0);
        let tag = hmac::sign(&key, format!("{}/{subject}", self.name).as_bytes());
        u64::from_be_bytes(*tag.as_ref().first_chunk().expect("a tag has 32 bytes"))
    }
}

/// One revision of a plan, and the period for which it applies to an agent.
#[derive(Debug, Clone)]
pub struct Assignment {
    /// The plan.
    pub plan: Arc<Plan>,
    /// Its revision, counted from 1.
    pub revision: u32,
    /// The zone in which this agent reads it.
    pub zone: Zone,
    /// The assignment covers slots from this nominal time on.
    pub since: Timestamp,
    /// It covers no slots from this nominal time on, if it has ended.
    pub until: Option<Timestamp>,
}

/// One firing of a schedule for one agent. It has a slot for each task.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Round {
    /// The nominal time.
    pub slot: Timestamp,
    /// The nominal time plus this agent's offset.
    pub planned: Timestamp,
    /// No test of this round starts at or after this time.
    pub deadline: Timestamp,
    /// Whether it is the closing of the window that sets the deadline.
    pub ends_with_window: bool,
}

/// One task of one schedule at one nominal time.
#[derive(Debug, Clone, Copy)]
pub struct Slot<'a> {
    /// The schedule's name.
    pub schedule: &'a Name,
    /// The task's name.
    pub task: &'a Name,
    /// Its times.
    pub round: Round,
}

impl Assignment {
    /// The first round of a schedule whose nominal time is `from` or later.
    pub fn next_round(&self, agent: &Identity, name: &Name, from: Timestamp) -> Option<Round> {
        let schedule = self.plan.schedules.get(name)?;
        let timetable = Timetable::new(&self.plan, schedule, &self.zone);
        self.round(agent, name, &timetable, timetable.next_firing(from.max(self.since))?)
    }

    /// The round that an event at `slot` gives a schedule, unless that is outside its times.
    pub fn round_for_event(&self, agent: &Identity, name: &Name, slot: Timestamp) -> Option<Round> {
        let timetable = Timetable::new(&self.plan, self.plan.schedules.get(name)?, &self.zone);
        timetable.is_open(slot).then(|| self.round(agent, name, &timetable, slot))?
    }

    /// A schedule's nominal times from `from` on, which are cheaper to find than its rounds.
    pub fn firings(&self, name: &Name, from: Timestamp) -> impl Iterator<Item = Timestamp> {
        let timetable = Timetable::new(&self.plan, &self.plan.schedules[name], &self.zone);
        let first = timetable.next_firing(from.max(self.since));
        let next = move |slot: &Timestamp| timetable.next_firing(slot.checked_add(SECOND).ok()?);
        std::iter::successors(first, next)
            .take_while(|slot| self.until.is_none_or(|until| *slot < until))
    }

    /// The range of the agents' offsets into a slot.
    pub fn spread(&self, name: &Name, slot: Timestamp) -> Option<SignedDuration> {
        let schedule = self.plan.schedules.get(name)?;
        let timetable = Timetable::new(&self.plan, schedule, &self.zone);
        spread::width(schedule, timetable.slot_length(slot), slot, timetable.closing(slot))
    }

    fn round(
        &self,
        agent: &Identity,
        name: &Name,
        timetable: &Timetable<'_>,
        slot: Timestamp,
    ) -> Option<Round> {
        if self.until.is_some_and(|until| slot >= until) {
            return None;
        }

        let length = timetable.slot_length(slot);
        let window_end = timetable.closing(slot);
        let width = spread::width(&self.plan.schedules[name], length, slot, window_end)?;
        let planned =
            slot.checked_add(spread::offset(agent, &self.plan.name, name, slot, width)).ok()?;
        let passed = planned.checked_add(length).ok()?;
        let window_end = window_end.filter(|end| *end <= passed);
        Some(Round {
            slot,
            planned,
            deadline: window_end.unwrap_or(passed),
            ends_with_window: window_end.is_some(),
        })
    }

    /// The round after `round`.
    pub fn round_after(&self, agent: &Identity, schedule: &Name, round: &Round) -> Option<Round> {
        self.next_round(agent, schedule, round.slot.checked_add(SECOND).ok()?)
    }

    /// Every slot whose nominal time is in `[from, to)`, in order of that time, then of
    /// schedule, then as the schedule runs them.
    pub fn slots<'a>(
        &'a self,
        agent: &'a Identity,
        from: Timestamp,
        to: Timestamp,
    ) -> impl Iterator<Item = Slot<'a>> {
        let names = self.plan.schedules.keys();
        let mut upcoming: Vec<_> =
            names.map(|name| (name, self.next_round(agent, name, from))).collect();
        let rounds = std::iter::from_fn(move || {
            let (schedule, next) = upcoming
                .iter_mut()
                .min_by_key(|(_, next)| next.map_or(Timestamp::MAX, |round| round.slot))?;
            let round = next.filter(|round| round.slot < to)?;
            *next = self.round_after(agent, schedule, &round);
            Some((*schedule, round))
        });
        rounds.flat_map(|(schedule, round)| {
            self.plan.schedules[schedule].run.iter().map(move |task| Slot { schedule, task, round })
        })
    }

    /// The record of a slot, without a result.
    pub fn record(
        &self,
        agent: &Name,
        slot: &Slot<'_>,
        outcome: Outcome,
        reason: Option<Reason>,
    ) -> Record {
        let task = &self.plan.tasks[slot.task];
        let mut record = Record::new(agent.clone(), task.method(), slot.round.slot, outcome);
        record.plan = Some(self.plan.name.clone());
        record.revision = Some(self.revision);
        record.schedule = Some(slot.schedule.clone());
        record.task = slot.task.clone();
        record.direction = task.direction();
        record.planned = slot.round.planned;
        record.reason = reason;
        record.trigger = self.plan.schedules[slot.schedule].trigger();
        record.derive_id();
        record
    }
}
