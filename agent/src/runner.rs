//! Carrying out the scheduler's decisions, one test at a time, and writing the ledger.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use linegauge_measure::capacity::{Conclusion, Key};
use linegauge_schemas::PeerKey;
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Outcome, Reason, Record};

use crate::gateway::{Gateway, Job};
use crate::quiet;
use crate::scheduler::{GRACE, Obstacle, Scheduler, Step, TrackId};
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
    scheduler: Scheduler,
    plans_seen: u64,
    /// When the machine booted by the wall clock, which moves only if that is set.
    boot: Timestamp,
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
        let boot = gateway.now() - gateway.uptime();
        let mut runner = Self {
            gateway,
            store,
            signals,
            own_key,
            scheduler: Scheduler::new(identity),
            plans_seen: 0,
            boot,
        };
        runner.load_plans(&Reason::AgentDown)?;
        Ok(runner)
    }

    /// Runs until the store or the gateway fails.
    pub(crate) async fn run(mut self) -> Result<()> {
        loop {
            let wake_at = match self.settle_what_has_passed()? {
                Some(Step::Wait(until)) => until,
                Some(Step::Attempt(track)) => {
                    self.attempt(&track).await?;
                    Some(self.gateway.now())
                }
                None => Some(self.gateway.now()),
            };
            self.gateway.wait(wake_at).await?;
            self.notice_lost_time(wake_at);
            if self.store.plan_changes() != self.plans_seen {
                self.load_plans(&Reason::PlanLate)?;
            }
        }
    }

    fn load_plans(&mut self, absence: &Reason) -> Result<()> {
        self.plans_seen = self.store.plan_changes();
        let cursors = self.store.cursors()?;
        for (id, assignment) in self.store.assignments()? {
            self.scheduler.assign(id, &assignment, &cursors, self.gateway.now(), absence);
            if assignment.until.is_some() && !self.scheduler.is_working_on(id) {
                self.store.forget_assignment(id)?;
            }
        }
        Ok(())
    }

    /// Sleeping far past the alarm with the clocks in step means a suspend or a stopped process.
    fn notice_lost_time(&mut self, wake_at: Option<Timestamp>) {
        let now = self.gateway.now();
        let boot = now - self.gateway.uptime();
        let step: SignedDuration = boot.duration_since(std::mem::replace(&mut self.boot, boot));
        if step.abs() > GRACE {
            tracing::warn!("the clock stepped by {} s", step.as_secs());
            self.scheduler.was_away(now, &Reason::ClockStep);
        } else if self.gateway.was_frozen()
            || wake_at.is_some_and(|alarm| now.duration_since(alarm) > GRACE)
        {
            self.scheduler.was_away(now, &Reason::AgentDown);
        }
    }

    /// Stores a batch of slots that end without running, and returns the step that follows,
    /// or `None` if there may be more such slots.
    fn settle_what_has_passed(&mut self) -> Result<Option<Step>> {
        let now = self.gateway.now();
        let settled: Vec<_> =
            std::iter::from_fn(|| self.scheduler.take_passed(now)).take(SETTLED_AT_ONCE).collect();
        if let Some((last, _)) = settled.last() {
            self.store.settle(&settled)?;
            self.announce(last, settled.len() - 1);
        }
        Ok((settled.len() < SETTLED_AT_ONCE).then(|| self.scheduler.next(now)))
    }

    async fn attempt(&mut self, id: &TrackId) -> Result<()> {
        let mut record = self.scheduler.record(id, Outcome::Failed, Some(Reason::Interrupted));
        // It may have been run under an earlier revision, or begun just before a crash.
        if self.store.has_record(&record.id)? {
            return self.store.settle(&[(record, self.scheduler.settle(id))]);
        }
        let _line = self.signals.take_line().await;
        if self.store.plan_changes() != self.plans_seen {
            return Ok(());
        }
        let obstacle = self.find_obstacle(id).await?;
        self.notice_lost_time(None);
        let started = self.gateway.now();
        if let Some(obstacle) = obstacle {
            self.scheduler.put_off(id, obstacle, started);
            return Ok(());
        }
        let Some(job) = self.job(id, started)? else { return Ok(()) };

        record = self.scheduler.record(id, Outcome::Failed, Some(Reason::Interrupted));
        record.started = Some(started);
        record.detail = Some("the agent stopped during the test".to_owned());
        self.store.begin(&record)?;
        let began = self.gateway.uptime();
        let conclusion = self.gateway.measure(job).await;
        record.ended = Some(started + (self.gateway.uptime() - began));
        self.conclude(id, record, conclusion)
    }

    async fn find_obstacle(&mut self, id: &TrackId) -> Result<Option<Obstacle>> {
        let track = self.scheduler.track(id);
        track.tries.count += 1;
        let plan = &track.assignment.plan;
        if let Some(budget) = plan.budget.as_ref().and_then(|budget| budget.monthly)
            && self.store.usage(&plan.name, track.round.slot)? >= budget.bytes()
        {
            return Ok(Some(Obstacle {
                reason: Reason::Budget,
                detail: Some(format!("this month's {budget} is spent")),
            }));
        }
        let Some(rule) = &track.schedule().require.quiet else { return Ok(None) };
        Ok(
            match quiet::watch(
                &mut self.gateway,
                rule,
                track.length(),
                track.tries.cross_traffic.as_ref(),
            )
            .await
            {
                Ok(traffic) => {
                    let is_quiet = quiet::is_quiet(&traffic, rule);
                    track.tries.cross_traffic = Some(traffic);
                    (!is_quiet).then_some(Obstacle { reason: Reason::CrossTraffic, detail: None })
                }
                Err(why) => Some(Obstacle { reason: Reason::TrafficUnknown, detail: Some(why) }),
            },
        )
    }

    /// The test to run, unless the checks have taken it out of its time.
    fn job(&mut self, id: &TrackId, now: Timestamp) -> Result<Option<Job>> {
        let track = self.scheduler.track(id);
        let Task::Capacity(task) = track.task() else {
            unreachable!("the scheduler skips other methods")
        };
        if !(track.round.planned..track.round.deadline).contains(&now) {
            return Ok(None);
        }
        let key = match &self.own_key {
            Some(key) => Key::Required(key.clone()),
            None => self.store.get(setting::PEER_KEY)?.map_or(Key::None, Key::Offered),
        };
        Ok(Some(Job {
            hosts: task
                .peer
                .iter()
                .flat_map(|peer| &track.assignment.plan.peers[peer])
                .cloned()
                .collect(),
            full_length: self
                .store
                .get(setting::boosts(task.direction))?
                .unwrap_or_default()
                .wants_full_length(),
            task: task.clone(),
            key,
        }))
    }

    fn conclude(&mut self, id: &TrackId, mut record: Record, conclusion: Conclusion) -> Result<()> {
        if conclusion.reason == Some(Reason::PeerBusy) {
            self.scheduler.put_off(
                id,
                Obstacle { reason: Reason::PeerBusy, detail: conclusion.detail },
                self.gateway.now(),
            );
            return self.store.withdraw(&record.id);
        }
        let cursor = self.scheduler.settle(id);
        self.store.atomically(|| {
            if let Some((result, direction)) = conclusion.result.as_ref().zip(record.direction) {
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

/// Writes how a test ended into its record.
pub(crate) fn fill_in(record: &mut Record, conclusion: &Conclusion) -> Result<()> {
    record.outcome = conclusion.outcome;
    record.reason = conclusion.reason.clone();
    record.detail = conclusion.detail.clone();
    record.result = conclusion.result.as_ref().map(serde_json::to_value).transpose()?;
    Ok(())
}
