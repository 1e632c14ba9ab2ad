//! One attempt at one slot: the checks, the test and the record.

use anyhow::Result;
use linegauge_measure::{Failure, Key};
use linegauge_schemas::methods::Finding;
use linegauge_schemas::record::{Outcome, Reason, Record};

use super::Runner;
use crate::agent::Agent;
use crate::clock::{Reading, UnverifiedTime};
use crate::conditions::cross_traffic::{self, Sample};
use crate::conditions::{self, budget, reachability, wan};
use crate::gateway::Gateway;
use crate::job::{Conclusion, Job, fill_in};
use crate::scheduler::{Obstacle, Track, TrackId};
use crate::store::{is_urgent, setting};

impl<G: Gateway> Runner<'_, G> {
    pub(super) async fn attempt(&self, id: TrackId) -> Result<()> {
        if self.settle_if_recorded(&id)? {
            return Ok(());
        }
        self.scheduler.borrow_mut().track(&id).tries.count += 1;
        let track = self.track(&id);
        let unaffordable = || self.forecast.borrow().obstacle(self.agent, &track);
        if let Some(obstacle) = conditions::start_obstacle(self.agent, &track)?
            .map_or_else(unaffordable, |found| Ok(Some(found)))?
        {
            self.scheduler.borrow_mut().defer(&id, obstacle, self.agent.now());
            return Ok(());
        }

        let loads = track.task().loads_the_line();
        let watches = cross_traffic::needs_watching(&track);
        let line = if loads || watches {
            Some(self.with_suspend_check(self.agent.wakeups.line.take()).await)
        } else {
            None
        };
        let obstacle = if watches { self.watch(&id, &track).await? } else { None };
        let _line = line.filter(|_| loads);
        let counts = loads && obstacle.is_none() && track.schedule().require.quiet.is_some();
        let counters = if counts { Some(cross_traffic::sample(self.agent).await?) } else { None };
        let (counters, obstacle) = match counters.transpose() {
            Ok(counters) => (counters, obstacle),
            Err(why) => (None, Some(Obstacle::new(Reason::TrafficUnknown, why))),
        };

        // The plans, the time or the slot's state may have changed during the wait and the checks.
        self.follow_plans()?;
        if self.settle_if_recorded(&id)? {
            return Ok(());
        }
        let earlier_track = track;
        let track = self.track(&id);
        let time = self.agent.time();
        if track.was_away_since(&earlier_track) {
            self.scheduler.borrow_mut().release(&id);
        } else if let Some(obstacle) = conditions::start_obstacle(self.agent, &track)?.or(obstacle)
        {
            self.scheduler.borrow_mut().defer(&id, obstacle, time.now);
        } else if track.is_withdrawn()
            || !(track.round.planned..track.round.deadline).contains(&time.now)
        {
            self.scheduler.borrow_mut().release(&id);
        } else {
            self.test(&id, &track, &time, counters).await?;
        }
        Ok(())
    }

    fn track(&self, id: &TrackId) -> Track {
        self.scheduler.borrow_mut().track(id).clone()
    }

    fn interrupted(&self, track: &Track) -> Record {
        track.record(&self.agent.identity, Outcome::Failed, Reason::Interrupted)
    }

    /// A slot may already have a record, from another revision or from a test begun just before a
    /// crash.
    fn settle_if_recorded(&self, id: &TrackId) -> Result<bool> {
        let is_recorded = self.agent.store.has_record(&self.interrupted(&self.track(id)))?;
        if is_recorded {
            self.agent.store.move_cursor(&self.scheduler.borrow_mut().settle(id))?;
        }
        Ok(is_recorded)
    }

    async fn watch(&self, id: &TrackId, track: &Track) -> Result<Option<Obstacle>> {
        let watched = self.with_suspend_check(cross_traffic::watch(self.agent, track)).await?;
        let mut scheduler = self.scheduler.borrow_mut();
        let tries = &mut scheduler.track(id).tries;
        tries.cross_traffic = watched.traffic.or(tries.cross_traffic.take());
        tries.cpu_busy_ratio = watched.cpu_busy_ratio;
        Ok(watched.obstacle)
    }

    async fn test(
        &self,
        id: &TrackId,
        track: &Track,
        time: &Reading,
        counters: Option<Sample>,
    ) -> Result<()> {
        let Agent { store, gateway, .. } = self.agent;
        let job = self.job(track)?;
        let began = gateway.uptime();
        log::debug!(
            "{} at {}: starting attempt {}",
            track.task_name(),
            track.round.slot,
            track.tries.count
        );
        let expected_bytes = budget::cost(self.agent, &track.assignment, track.task_name())?.bytes;
        let mut record = self.interrupted(track);
        record.started = Some(time.now);
        record.detail = Some("the agent stopped during the test".to_owned());
        time.stamp(&mut record);
        store.begin(&record, UnverifiedTime::of(time, gateway).as_ref(), expected_bytes)?;

        let mut conclusion =
            self.supervise(track, job).await?.unwrap_or_else(|Obstacle { reason, detail }| {
                Conclusion {
                    sent_bytes: expected_bytes,
                    ..Failure::new(reason, detail.unwrap_or_default()).conclusion()
                }
            });
        record.ended = Some(time.now + (gateway.uptime() - began));
        self.with_suspend_check(self.review(track, counters, &mut record, &mut conclusion)).await?;
        // The times in the result are still on the gateway's own clock.
        let started = time.now.checked_add(time.error).unwrap_or(time.now);
        self.with_suspend_check(reachability::locate_fault(
            self.agent,
            track,
            started,
            &mut conclusion,
        ))
        .await;

        // If this revision was withdrawn, its replacement may rely on this record, so keep it.
        if conclusion.reason == Some(Reason::PeerBusy) && !self.track(id).is_withdrawn() {
            let obstacle = Obstacle { reason: Reason::PeerBusy, detail: conclusion.detail };
            self.scheduler.borrow_mut().defer(id, obstacle, self.agent.now());
            return store.withdraw(&record, expected_bytes);
        }
        fill_in(&mut record, &conclusion)?;
        if let Some((method, result)) = track.task().description().zip(record.result.as_mut()) {
            method.shift_times(result, -time.error);
        }
        let cursor = self.scheduler.borrow_mut().settle(id);
        store.write(is_urgent(&record), || {
            self.record_boosts(&record, &conclusion)?;
            store.finish(&record, expected_bytes, conclusion.sent_bytes)?;
            store.move_cursor(&cursor)
        })?;
        self.log_and_notify(&record, 0)
    }

    fn job(&self, track: &Track) -> Result<Job> {
        let store = self.agent.store;
        let task = track.task().clone();
        let key = match &self.agent.own_key {
            // A server given by URL is authenticated by its certificate, so the key is optional.
            Some(key) if task.peer().is_none() => Key::Offered(key.clone()),
            Some(key) => Key::Required(key.clone()),
            None => store.get(setting::PEER_KEY)?.map_or(Key::None, Key::Offered),
        };
        let hosts = task.peer().map(|peer| track.plan().peers[peer].clone());
        let boosts = store.get(setting::boosts(task.direction().unwrap_or_default()))?;
        let full_length = boosts.unwrap_or_default().wants_full_length();
        Ok(Job { task, hosts: hosts.unwrap_or_default(), key, full_length, is_planned: true })
    }

    /// Checks for what the method cannot see: cross traffic, and failover to a backup WAN.
    async fn review(
        &self,
        track: &Track,
        counters: Option<Sample>,
        record: &mut Record,
        conclusion: &mut Conclusion,
    ) -> Result<()> {
        let mut interference = wan::backup_in_use(self.agent)?;
        if let Some(before) = counters.filter(|_| conclusion.result.is_some()) {
            let (traffic, by_traffic) =
                cross_traffic::during_test(self.agent, track, &before, conclusion.sent_bytes)
                    .await?;
            record.cross_traffic_during = traffic;
            interference = interference.or(by_traffic);
        }
        if let Some(Obstacle { reason, detail }) =
            interference.filter(|_| conclusion.outcome == Outcome::Measured)
        {
            conclusion.outcome = Outcome::Inconclusive;
            conclusion.reason = Some(reason);
            conclusion.detail = detail;
        }
        Ok(())
    }

    fn record_boosts(&self, record: &Record, conclusion: &Conclusion) -> Result<()> {
        let (Some(Finding::Capacity(result)), Some(direction)) =
            (&conclusion.result, record.direction)
        else {
            return Ok(());
        };
        let mut history = self.agent.store.get(setting::boosts(direction))?.unwrap_or_default();
        history.note(result, conclusion.outcome == Outcome::Measured);
        self.agent.store.put(setting::boosts(direction), &history)
    }
}
