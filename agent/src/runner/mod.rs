//! Carries out the scheduler's decisions, and writes the ledger.
//!
//! Attempts run side by side on one thread. None holds the scheduler across an `await`.

mod attempt;
mod events;
mod supervision;
mod test_run;

use std::cell::{Cell, RefCell};

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use jiff::Timestamp;
use linegauge_schemas::calendar::Assignment;
use linegauge_schemas::record::{ClockSource, Reason, Record};

use crate::agent::Agent;
use crate::clock::{Reading, UnverifiedTime};
use crate::conditions::budget::Forecast;
use crate::gateway::Gateway;
use crate::scheduler::{AHEAD, GRACE, Scheduler};
use crate::store::setting;
use events::Events;

/// How many records of missed or skipped slots are written in one transaction.
const SETTLE_BATCH: usize = 500;

/// Runs until the store or the gateway fails. A clock step or a damaged store invalidates the state
/// in memory, so the runner then restarts from the store, as after a crash.
pub(crate) async fn run<G: Gateway>(agent: &Agent<'_, G>) -> Result<()> {
    let mut events = Events::new(agent)?;
    let mut absence = Reason::AgentDown;
    loop {
        absence = Runner::new(agent, &absence)?.run(&mut events).await?;
    }
}

struct Runner<'a, G> {
    agent: &'a Agent<'a, G>,
    scheduler: RefCell<Scheduler>,
    /// By their ids in the store. One that has ended is kept until its last slot has a record.
    assignments: RefCell<Vec<(i64, Assignment)>>,
    forecast: RefCell<Forecast>,
    plans_seen: Cell<u64>,
    losses_seen: u32,
    time_seen: RefCell<Reading>,
}

impl<'a, G: Gateway> Runner<'a, G> {
    fn new(agent: &'a Agent<'a, G>, absence: &Reason) -> Result<Self> {
        let time = agent.time();
        let losses_seen = agent.store.losses();
        agent.store.close_interrupted()?;
        if time.is_verified {
            agent.store.rewind(time.now)?;
        }
        let runner = Self {
            agent,
            scheduler: Scheduler::new(agent.identity.clone()).into(),
            assignments: RefCell::default(),
            forecast: RefCell::default(),
            plans_seen: Cell::new(0),
            losses_seen,
            time_seen: time.into(),
        };
        runner.load_plans(absence)?;
        Ok(runner)
    }

    /// Runs until it has to restart, and returns why.
    async fn run(self, events: &mut Events) -> Result<Reason> {
        let Agent { gateway, wakeups, .. } = self.agent;
        let mut attempts = FuturesUnordered::new();
        let mut wake_at = None;
        loop {
            let time = self.agent.time();
            if let Some(restart_reason) = self.restart_reason(&time)? {
                return Ok(restart_reason);
            }
            // Waking long after the alarm, with no clock step, means a suspend or a stopped
            // process.
            if wake_at.is_some_and(|alarm| time.now.duration_since(alarm) > GRACE) {
                self.was_away();
            }
            self.correct_unverified(&time)?;
            self.follow_plans()?;
            wake_at = if self.settle_past_slots(&time)? {
                let next_event = self.fire(events, time.now)?;
                self.settle_past_slots(&time)?;
                let mut scheduler = self.scheduler.borrow_mut();
                attempts.extend(
                    std::iter::from_fn(|| scheduler.take_due(time.now)).map(|id| self.attempt(id)),
                );
                scheduler.wake_at().into_iter().chain(next_event).min()
            } else {
                tokio::task::yield_now().await;
                Some(time.now)
            };
            self.forget_ended_plans()?;
            if self.agent.store.losses() != self.losses_seen {
                continue;
            }
            tokio::select! {
                biased;
                Some(attempted) = attempts.next() => attempted?,
                () = wakeups.changed.notified() => {}
                woken = gateway.wait(wake_at.map(|at| at.checked_add(time.error).unwrap_or(at))) => woken?,
            }
        }
    }

    fn restart_reason(&self, time: &Reading) -> Result<Option<Reason>> {
        let Agent { store, wakeups, .. } = self.agent;
        let before = self.time_seen.replace(time.clone());
        let step = time.booted.duration_since(before.booted);
        if store.losses() != self.losses_seen {
            wakeups.pull_wanted.notify_one();
            return Ok(Some(Reason::StoreLost));
        }
        if step.abs() > GRACE {
            log::warn!("the time stepped by {} s", step.as_secs());
            return Ok(Some(if before.is_provisional { Reason::Clock } else { Reason::ClockStep }));
        }
        // The system clock was set, perhaps correctly if uptime stood still in a suspend. Ask the
        // controller.
        if (time.error - before.error).abs() > GRACE {
            wakeups.pull_wanted.notify_one();
        }
        let is_ahead =
            time.is_verified && store.latest_slot()?.is_some_and(|slot| slot > time.now + AHEAD);
        Ok(is_ahead.then_some(Reason::Clock))
    }

    fn correct_unverified(&self, time: &Reading) -> Result<()> {
        let Agent { store, gateway, wakeups, contact, .. } = self.agent;
        if time.source == ClockSource::Ntp && contact.is_none() {
            store.put(setting::HAS_HAD_NTP, &true)?;
        }
        if time.is_verified && store.has_unverified()? {
            let boot_id = gateway.boot_id();
            store.correct_unverified(|unverified, record| {
                unverified.amend(record, time, boot_id.as_deref())
            })?;
            wakeups.recorded.notify_one();
        }
        Ok(())
    }

    fn was_away(&self) {
        self.scheduler.borrow_mut().was_away(self.agent.now(), &Reason::AgentDown);
    }

    fn follow_plans(&self) -> Result<()> {
        if self.agent.store.plan_changes() == self.plans_seen.get() {
            Ok(())
        } else {
            self.load_plans(&Reason::PlanLate)
        }
    }

    fn load_plans(&self, absence: &Reason) -> Result<()> {
        let store = self.agent.store;
        self.plans_seen.set(store.plan_changes());
        let absence =
            if store.get(setting::LOST)? == Some(true) { &Reason::StoreLost } else { absence };
        let cursors = store.cursors()?;
        let assignments = store.assignments()?;
        for (id, assignment) in &assignments {
            self.scheduler.borrow_mut().assign(
                *id,
                assignment,
                &cursors,
                self.agent.now(),
                absence,
            );
        }
        self.forecast
            .replace(Forecast::new(assignments.iter().map(|(_, each)| each.clone()).collect()));
        self.assignments.replace(assignments);
        Ok(())
    }

    fn forget_ended_plans(&self) -> Result<()> {
        let is_done = |(id, each): &mut (i64, Assignment)| {
            each.until.is_some() && !self.scheduler.borrow().is_working_on(*id)
        };
        self.assignments
            .borrow_mut()
            .extract_if(.., is_done)
            .try_for_each(|(id, _)| self.agent.store.forget_assignment(id))
    }

    /// Creates slots for the events that have happened, and returns when the next event may.
    fn fire(&self, events: &mut Events, now: Timestamp) -> Result<Option<Timestamp>> {
        let assignments = self.assignments.borrow();
        let (happened, next_in) = events.poll(self.agent, &assignments);
        let has_events = !happened.is_empty();
        for ((id, assignment), event) in happened {
            let cursors = self.scheduler.borrow_mut().fire(*id, assignment, event, now);
            cursors.iter().try_for_each(|cursor| self.agent.store.move_cursor(cursor))?;
        }
        if has_events {
            events.persist(self.agent.store)?;
        }
        Ok(next_in.map(|wait| now + wait))
    }

    /// Stores a batch of slots that end without running, and returns whether none remain.
    fn settle_past_slots(&self, time: &Reading) -> Result<bool> {
        let Agent { store, gateway, contact, .. } = self.agent;
        let passed = || self.scheduler.borrow_mut().take_passed(time.now);
        let mut settled: Vec<_> = std::iter::from_fn(passed).take(SETTLE_BATCH).collect();
        settled.iter_mut().for_each(|(record, _)| time.stamp(record));
        if let Some((last, _)) = settled.last() {
            store.settle(&settled, UnverifiedTime::of(time, gateway).as_ref())?;
            self.log_and_notify(last, settled.len() - 1)?;
        }
        let is_all = settled.len() < SETTLE_BATCH;
        if is_all
            && store.get(setting::LOST)? == Some(true)
            && (contact.is_none() || store.get(setting::PULL)?.is_some())
            && store.losses() == self.losses_seen
        {
            store.put(setting::LOST, &false)?;
        }
        Ok(is_all)
    }

    fn log_and_notify(&self, record: &Record, others: usize) -> Result<()> {
        let others = if others > 0 {
            format!(", after {others} more that did not run")
        } else {
            String::new()
        };
        let detail = record.detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default();
        log::info!(
            "{} at {}: {}, {}{detail}{others}",
            record.task,
            record.slot,
            record.outcome,
            record.summary()
        );
        self.agent.wakeups.recorded.notify_one();
        self.agent.maintain_store()
    }
}
