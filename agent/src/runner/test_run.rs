//! One test: starting it, judging it by what else happened on the line, and writing its record.

use std::cell::Cell;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use linegauge_measure::{Failure, Key};
use linegauge_schemas::methods::Finding;
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Outcome, Record};

use super::Runner;
use super::supervision::Findings;
use crate::agent::Agent;
use crate::clock::{Reading, UnverifiedTime};
use crate::conditions::budget;
use crate::conditions::household::Household;
use crate::conditions::reachability::Reachability;
use crate::gateway::Gateway;
use crate::job::{Conclusion, Job, fill_in};
use crate::scheduler::{Obstacle, Track, TrackId};
use crate::store::{is_urgent, setting};
use crate::wan::Wan;

impl<G: Gateway> Runner<'_, G> {
    pub(super) async fn test(
        &self,
        id: &TrackId,
        track: &Track,
        time: &Reading,
        wan: Wan,
    ) -> Result<()> {
        let Agent { store, gateway, .. } = self.agent;
        let job = self.job(track, wan)?;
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

        let has_moved_on = Cell::new(false);
        let conclude = async {
            let household =
                self.with_suspend_check(Household::new(self.agent, track, &job)).await?;
            let mut findings = Findings { household, detour: None };
            let reachability = Reachability::new(self.agent, track, &job);
            let run = async {
                let ended = self.supervise(track, &job, &mut findings).await?;
                let mut conclusion =
                    ended.unwrap_or_else(|Obstacle { reason, detail }| Conclusion {
                        sent_bytes: expected_bytes,
                        ..Failure::new(reason, detail.unwrap_or_default()).conclusion()
                    });
                let took = gateway.uptime() - began;
                record.ended = Some(time.now + took);
                self.with_suspend_check(self.review(&job, findings, &mut record, &mut conclusion))
                    .await;
                anyhow::Ok((conclusion, took))
            };
            let (mut conclusion, took) = reachability.follow(run).await?;
            let sending = probing_time(&job.task).unwrap_or(took).min(took);
            self.with_suspend_check(reachability.locate_fault(sending, &mut conclusion)).await;
            anyhow::Ok(conclusion)
        };
        let conclusion = tokio::select! {
            biased;
            conclusion = conclude => conclusion?,
            failed = self.move_on_in_time(id, &job.task, &has_moved_on) => match failed? {},
        };

        // If this revision was withdrawn, its replacement may rely on this record, so keep it.
        if let (Outcome::Skipped, Some(reason)) = (conclusion.outcome, &conclusion.reason)
            && !has_moved_on.get()
            && !self.track(id).is_withdrawn()
        {
            let obstacle = Obstacle { reason: reason.clone(), detail: conclusion.detail };
            self.scheduler.borrow_mut().defer(id, obstacle, self.agent.now());
            return store.withdraw(&record, expected_bytes);
        }
        fill_in(&mut record, &conclusion)?;
        job.observations.stamp(&mut record);
        // The times in the result are still on the gateway's own clock.
        if let Some((method, result)) = track.task().description().zip(record.result.as_mut()) {
            method.shift_times(result, -time.error);
        }
        let cursor = (!has_moved_on.get()).then(|| self.scheduler.borrow_mut().settle(id));
        store.write(is_urgent(&record), || {
            self.record_boosts(&record, &conclusion)?;
            store.put(setting::ADDRESSES, &gateway.known_addresses())?;
            store.finish(&record, expected_bytes, conclusion.sent_bytes)?;
            cursor.iter().try_for_each(|cursor| store.move_cursor(cursor))
        })?;
        self.log_and_notify(&record, 0)
    }

    /// Lets a schedule go on once its latency test has sent its last probe. The test may wait some
    /// seconds more for replies, and an outage would go unwatched for that long.
    async fn move_on_in_time(
        &self,
        id: &TrackId,
        task: &Task,
        has_moved_on: &Cell<bool>,
    ) -> Result<Infallible> {
        if let Some(length) = probing_time(task) {
            tokio::time::sleep(length).await;
            let cursor = self.scheduler.borrow_mut().settle(id);
            has_moved_on.set(true);
            self.agent.store.write(false, || self.agent.store.move_cursor(&cursor))?;
            self.agent.wakeups.changed.notify_one();
        }
        std::future::pending().await
    }

    fn job(&self, track: &Track, wan: Wan) -> Result<Job> {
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
        let hosts = hosts.unwrap_or_default();
        Ok(Job {
            task,
            hosts,
            key,
            full_length,
            is_planned: true,
            wan,
            observations: Arc::default(),
        })
    }

    /// Checks for what the method cannot see: the household's traffic, and a change of route.
    async fn review(
        &self,
        job: &Job,
        findings: Findings,
        record: &mut Record,
        conclusion: &mut Conclusion,
    ) {
        let Findings { mut household, detour } = findings;
        let mut interference = detour;
        if conclusion.result.is_some() && job.task.loads_the_line() {
            household.sample(self.agent, job).await;
            let (traffic, by_traffic) = household.verdict(job);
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

fn probing_time(task: &Task) -> Option<Duration> {
    if let Task::Latency(task) = task { Some(task.length()) } else { None }
}
