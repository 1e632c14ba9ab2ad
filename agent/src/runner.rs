//! Carrying out the scheduler's decisions, and writing the ledger.
//!
//! Attempts run side by side on one thread. None holds the scheduler across an `await`.

use std::cell::{Cell, RefCell};

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use jiff::{SignedDuration, Timestamp};
use linegauge_measure::Key;
use linegauge_schemas::PeerKey;
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::methods::Finding;
use linegauge_schemas::record::{Outcome, Reason, Record};

use crate::gateway::Gateway;
use crate::job::{Conclusion, Job, fill_in};
use crate::quiet;
use crate::scheduler::{GRACE, Obstacle, Scheduler, TrackId};
use crate::signals::Signals;
use crate::store::{Store, setting};

/// How many records of a long absence go in one transaction.
const SETTLED_AT_ONCE: usize = 500;

pub(crate) struct Runner<'a, G> {
    gateway: G,
    store: &'a Store,
    signals: &'a Signals,
    /// Replaces the controller's key.
    own_key: Option<PeerKey>,
    scheduler: RefCell<Scheduler>,
    plans_seen: Cell<u64>,
    /// Assignments that have ended, and are kept until their last slots have records.
    ended: RefCell<Vec<i64>>,
    /// When the machine booted by the wall clock, which moves only if that is set.
    boot: Cell<Timestamp>,
}

impl<'a, G: Gateway> Runner<'a, G> {
    pub(crate) fn new(
        gateway: G,
        store: &'a Store,
        signals: &'a Signals,
        identity: Identity,
        own_key: Option<PeerKey>,
    ) -> Result<Self> {
        store.close_interrupted()?;
        let boot = Cell::new(gateway.now() - gateway.uptime());
        let scheduler = RefCell::new(Scheduler::new(identity));
        let runner = Self {
            gateway,
            store,
            signals,
            own_key,
            scheduler,
            plans_seen: Cell::new(0),
            ended: RefCell::default(),
            boot,
        };
        runner.load_plans(&Reason::AgentDown)?;
        Ok(runner)
    }

    /// Runs until the store or the gateway fails.
    pub(crate) async fn run(self) -> Result<()> {
        let mut attempts = FuturesUnordered::new();
        loop {
            let now = self.gateway.now();
            let wake_at = if self.settle_what_has_passed(now)? {
                let mut scheduler = self.scheduler.borrow_mut();
                attempts.extend(
                    std::iter::from_fn(|| scheduler.take_due(now)).map(|id| self.attempt(id)),
                );
                scheduler.wake_at()
            } else {
                Some(now)
            };
            self.forget_ended_plans()?;
            tokio::select! {
                biased;
                Some(attempted) = attempts.next() => attempted?,
                woken = self.gateway.wait(wake_at) => woken?,
            }
            self.notice_lost_time(wake_at);
            self.follow_plans()?;
        }
    }

    fn follow_plans(&self) -> Result<()> {
        if self.store.plan_changes() == self.plans_seen.get() {
            Ok(())
        } else {
            self.load_plans(&Reason::PlanLate)
        }
    }

    fn load_plans(&self, absence: &Reason) -> Result<()> {
        self.plans_seen.set(self.store.plan_changes());
        let (cursors, mut scheduler) = (self.store.cursors()?, self.scheduler.borrow_mut());
        let mut ended = Vec::new();
        for (id, assignment) in self.store.assignments()? {
            scheduler.assign(id, &assignment, &cursors, self.gateway.now(), absence);
            ended.extend(assignment.until.map(|_| id));
        }
        self.ended.replace(ended);
        Ok(())
    }

    fn forget_ended_plans(&self) -> Result<()> {
        let is_done = |id: &mut i64| !self.scheduler.borrow().is_working_on(*id);
        self.ended
            .borrow_mut()
            .extract_if(.., is_done)
            .try_for_each(|id| self.store.forget_assignment(id))
    }

    /// Sleeping far past the alarm with the clocks in step means a suspend or a stopped process.
    fn notice_lost_time(&self, wake_at: Option<Timestamp>) {
        let now = self.gateway.now();
        let boot = now - self.gateway.uptime();
        let step: SignedDuration = boot.duration_since(self.boot.replace(boot));
        if step.abs() > GRACE {
            tracing::warn!("the clock stepped by {} s", step.as_secs());
            self.scheduler.borrow_mut().was_away(now, &Reason::ClockStep);
        } else if self.gateway.was_frozen()
            || wake_at.is_some_and(|alarm| now.duration_since(alarm) > GRACE)
        {
            self.scheduler.borrow_mut().was_away(now, &Reason::AgentDown);
        }
    }

    /// Stores a batch of slots that end without running, and returns whether that was all.
    fn settle_what_has_passed(&self, now: Timestamp) -> Result<bool> {
        let mut scheduler = self.scheduler.borrow_mut();
        let settled: Vec<_> =
            std::iter::from_fn(|| scheduler.take_passed(now)).take(SETTLED_AT_ONCE).collect();
        if let Some((last, _)) = settled.last() {
            self.store.settle(&settled)?;
            self.announce(last, settled.len() - 1);
        }
        Ok(settled.len() < SETTLED_AT_ONCE)
    }

    async fn attempt(&self, id: TrackId) -> Result<()> {
        if self.settle_if_recorded(&id)? {
            return Ok(());
        }
        let (loads, watches) = {
            let mut scheduler = self.scheduler.borrow_mut();
            let track = scheduler.track(&id);
            (track.task().loads_the_line(), track.schedule().require.quiet.is_some())
        };
        let line = if loads || watches { Some(self.signals.take_line().await) } else { None };
        let obstacle = self.find_obstacle(&id).await?;
        let _line = line.filter(|_| loads);

        self.notice_lost_time(None);
        self.follow_plans()?;
        if self.settle_if_recorded(&id)? {
            return Ok(());
        }
        let started = self.gateway.now();
        if let Some(obstacle) = obstacle {
            self.scheduler.borrow_mut().put_off(&id, obstacle, started);
            return Ok(());
        }
        let Some(job) = self.job(&id, started)? else {
            self.scheduler.borrow_mut().release(&id);
            return Ok(());
        };

        let mut record = self.interrupted(&id);
        record.started = Some(started);
        record.detail = Some("the agent stopped during the test".to_owned());
        self.store.begin(&record)?;
        let began = self.gateway.uptime();
        let conclusion = self.gateway.measure(job).await;
        record.ended = Some(started + (self.gateway.uptime() - began));
        self.conclude(&id, record, conclusion)
    }

    fn interrupted(&self, id: &TrackId) -> Record {
        self.scheduler.borrow().record(id, Outcome::Failed, Some(Reason::Interrupted))
    }

    /// A slot may have been run under another revision, or begun just before a crash.
    fn settle_if_recorded(&self, id: &TrackId) -> Result<bool> {
        let record = self.interrupted(id);
        let is_recorded = self.store.has_record(&record.id)?;
        if is_recorded {
            self.store.settle(&[(record, self.scheduler.borrow_mut().settle(id))])?;
        }
        Ok(is_recorded)
    }

    async fn find_obstacle(&self, id: &TrackId) -> Result<Option<Obstacle>> {
        let (rule, slot_length, earlier) = {
            let mut scheduler = self.scheduler.borrow_mut();
            let track = scheduler.track(id);
            track.tries.count += 1;
            let plan = &track.assignment.plan;
            if let Some(budget) = plan.budget.as_ref().and_then(|budget| budget.monthly)
                && self.store.usage(&plan.name, track.round.slot)? >= budget.bytes()
            {
                let detail = Some(format!("this month's {budget} is spent"));
                return Ok(Some(Obstacle { reason: Reason::Budget, detail }));
            }
            let Some(rule) = track.schedule().require.quiet.clone() else { return Ok(None) };
            (rule, track.length(), track.tries.cross_traffic.clone())
        };
        Ok(match quiet::watch(&self.gateway, &rule, slot_length, earlier.as_ref()).await {
            Ok(traffic) => {
                let is_quiet = quiet::is_quiet(&traffic, &rule);
                self.scheduler.borrow_mut().track(id).tries.cross_traffic = Some(traffic);
                (!is_quiet).then_some(Obstacle { reason: Reason::CrossTraffic, detail: None })
            }
            Err(why) => Some(Obstacle { reason: Reason::TrafficUnknown, detail: Some(why) }),
        })
    }

    /// The test to run, unless the checks have taken it out of its time or its plan.
    fn job(&self, id: &TrackId, now: Timestamp) -> Result<Option<Job>> {
        let mut scheduler = self.scheduler.borrow_mut();
        let track = scheduler.track(id);
        if track.is_withdrawn() || !(track.round.planned..track.round.deadline).contains(&now) {
            return Ok(None);
        }
        let task = track.task().clone();
        let key = match &self.own_key {
            // A server that is given by its URL is known by its certificate.
            Some(key) if task.peer().is_none() => Key::Offered(key.clone()),
            Some(key) => Key::Required(key.clone()),
            None => self.store.get(setting::PEER_KEY)?.map_or(Key::None, Key::Offered),
        };
        let hosts = task.peer().map(|peer| track.assignment.plan.peers[peer].clone());
        let boosts = self.store.get(setting::boosts(task.direction().unwrap_or_default()))?;
        let full_length = boosts.unwrap_or_default().wants_full_length();
        Ok(Some(Job { task, hosts: hosts.unwrap_or_default(), key, full_length, is_planned: true }))
    }

    fn conclude(&self, id: &TrackId, mut record: Record, conclusion: Conclusion) -> Result<()> {
        let mut scheduler = self.scheduler.borrow_mut();
        // The revision that replaced a withdrawn one may be counting on this record.
        if conclusion.reason == Some(Reason::PeerBusy) && !scheduler.track(id).is_withdrawn() {
            let obstacle = Obstacle { reason: Reason::PeerBusy, detail: conclusion.detail };
            scheduler.put_off(id, obstacle, self.gateway.now());
            return self.store.withdraw(&record.id);
        }
        let cursor = scheduler.settle(id);
        self.store.atomically(|| {
            if let (Some(Finding::Capacity(result)), Some(direction)) =
                (&conclusion.result, record.direction)
            {
                let mut history = self.store.get(setting::boosts(direction))?.unwrap_or_default();
                history.note(result, conclusion.outcome == Outcome::Measured);
                self.store.put(setting::boosts(direction), &history)?;
            }
            fill_in(&mut record, &conclusion)?;
            self.store.finish(&record, &cursor, conclusion.sent_bytes)
        })?;
        self.announce(&record, 0);
        Ok(())
    }

    fn announce(&self, record: &Record, others: usize) {
        let others = if others > 0 {
            format!(", after {others} more that did not run")
        } else {
            String::new()
        };
        let detail = record.detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default();
        tracing::info!(
            "{} at {}: {}, {}{detail}{others}",
            record.task,
            record.slot,
            record.outcome,
            linegauge_terminal::summarise(record)
        );
        self.signals.recorded.notify_one();
    }
}
