//! Follows the household's use of the line throughout a test.

use std::time::Duration;

use anyhow::Result;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::plan::{Cost, Task, Tier};
use linegauge_schemas::record::{Reason, TrafficDuring};
use linegauge_schemas::units::BitRate;
use tokio::time::Instant;

use super::counters::{Sample, Step, best_count};
use super::cross_traffic::{exceeds, limits};
use super::usage::{UNCOUNTED_BYTES, Usage};
use crate::agent::Agent;
use crate::gateway::{Gateway, PerDirection};
use crate::job::Job;
use crate::scheduler::{Obstacle, Track};

/// The share of the line that spoils a test. The agent's own bytes are overstated by under 1% of the
/// line, so 3% is always caught.
const SPOILING_SHARE: f64 = 0.02;

/// The share of a test for which the counters must have told something.
const MIN_SEEN_SHARE: f64 = 0.2;

/// The least rate to assume of a line with no tier, for a test that does not fill it.
const ASSUMED_LINE: BitRate = BitRate::from_bps(10_000_000);

/// The rate above which probes count as sent under load, if neither the plan nor a tier gives one.
const DEFAULT_BUSY_BPS: PerDirection<u64> = [500_000, 200_000];

/// How often a command that prints the counters is run.
const COMMAND_STEP: Duration = Duration::from_secs(3);

pub(crate) struct Household {
    /// The plan's limits, if it requires a quiet line.
    limits: Option<PerDirection<u64>>,
    tier: Tier,
    last: Option<Sample>,
    /// Those of a test that loads the line.
    steps: PerDirection<Vec<Step>>,
    /// From the first sample to the last.
    watched: Duration,
    /// Why some of the test went unseen.
    fault: Option<String>,
}

impl Household {
    /// Takes the first sample.
    pub(crate) async fn new(
        agent: &Agent<'_, impl Gateway>,
        track: &Track,
        job: &Job,
    ) -> Result<Self> {
        let rule = track.schedule().require.quiet.as_ref();
        let mut household = Self {
            limits: rule.map(|rule| limits(agent, rule)).transpose()?.flatten(),
            tier: agent.tier()?,
            last: None,
            steps: PerDirection::default(),
            watched: Duration::ZERO,
            fault: None,
        };
        household.sample(agent, job).await;
        Ok(household)
    }

    /// Takes another, unless that is costly and the last is recent.
    pub(crate) async fn follow(&mut self, agent: &Agent<'_, impl Gateway>, job: &Job) {
        let runs_command =
            agent.config().counters.as_ref().is_some_and(|source| source.command.is_some());
        let age = self.last.as_ref().map(|last| agent.gateway.uptime() - last.uptime);
        if !runs_command || age.is_some_and(|age| age >= COMMAND_STEP) {
            self.sample(agent, job).await;
        }
    }

    pub(crate) async fn sample(&mut self, agent: &Agent<'_, impl Gateway>, job: &Job) {
        let sample = match Sample::take(agent, &job.wan).await {
            Ok(sample) => sample,
            Err(why) => return self.fault = Some(why),
        };
        let Some(before) = self.last.replace(sample.clone()) else { return };
        if sample.source != before.source {
            self.fault = Some("the interface changed during the test".to_owned());
        }
        let interface = job.observations.path().map(|path| path.interface);
        let encapsulation = job.wan.encapsulation_bytes(interface.as_deref());
        self.watched += sample.uptime - before.uptime;
        if job.task.loads_the_line() {
            job.observations.note_silence(!sample.has_received_since(&before));
        }
        let Some(step) = sample.since(&before, encapsulation) else { return };
        if job.task.loads_the_line() {
            self.steps.iter_mut().zip(step).for_each(|(steps, step)| steps.push(step));
        } else {
            self.mark_probes(job, step);
        }
    }

    fn mark_probes(&self, job: &Job, step: PerDirection<Step>) {
        let tier = [self.tier.down, self.tier.up];
        let is_busy = [0, 1].into_iter().any(|side| {
            let of_tier = tier[side].map(|tier| (tier.bps() as f64 * SPOILING_SHARE) as u64);
            let limit = of_tier.unwrap_or(DEFAULT_BUSY_BPS[side]);
            let limit = self.limits.map_or(limit, |limits| limits[side].min(limit));
            best_count(&step[side..=side]).any(|(seconds, bytes)| {
                // The agent's own load is counted a little early or late.
                let others = bytes.others() - UNCOUNTED_BYTES - SPOILING_SHARE * bytes.own;
                others * 8.0 > limit as f64 * seconds
            })
        });
        let now = Instant::now();
        let observed = &mut *job.observations.lock();
        let began = now - Duration::from_secs_f64(step[0].seconds);
        match observed.cross_traffic.last_mut().filter(|busy| Some(busy.end) == observed.sampled) {
            _ if !is_busy => {}
            Some(busy) => busy.end = now,
            None => observed.cross_traffic.push(began..now),
        }
        observed.sampled = Some(now);
    }

    /// The mean cross traffic during a load test, and whether the result must not be trusted.
    pub(crate) fn verdict(&self, job: &Job) -> (Option<TrafficDuring>, Option<Obstacle>) {
        let is_local = job.observations.path().is_some_and(|path| path.is_local());
        if !job.task.loads_the_line() || is_local {
            return (None, None);
        }
        let usage = self.steps.each_ref().map(|steps| Usage::of(steps));
        let traffic =
            TrafficDuring { down_bps: usage[0].mean_bps as u64, up_bps: usage[1].mean_bps as u64 };
        let is_spoilt = |side: usize| {
            let line_bps = self.line_bps(&job.task, side, &usage[side]);
            line_bps.is_some_and(|line_bps| usage[side].peak_bps > SPOILING_SHARE * line_bps)
        };
        let is_over_limit =
            self.limits.is_some_and(|limits| exceeds([traffic.down_bps, traffic.up_bps], limits));
        if is_over_limit || is_spoilt(0) || is_spoilt(1) {
            let detail = "the household used the line during the test";
            return (Some(traffic), Some(Obstacle::new(Reason::CrossTraffic, detail)));
        }
        let has_missed_own = usage.iter().any(|usage| usage.has_missed_own);
        let seen: f64 = self.steps[0].iter().map(|step| step.seconds).sum();
        let fault = match &self.fault {
            _ if has_missed_own => {
                "the counters missed the test's own traffic; see counters.command"
            }
            Some(why) => why,
            None if seen < MIN_SEEN_SHARE * self.watched.as_secs_f64() => {
                "the test's own traffic could not be counted"
            }
            None => return (Some(traffic).filter(|_| !self.steps[0].is_empty()), None),
        };
        // Traffic that the line's counters missed may have left by another way, unless it was pinned.
        let may_have_strayed =
            has_missed_own && job.observations.path().is_none_or(|path| !path.is_pinned());
        let matters = self.limits.is_some() || may_have_strayed;
        (None, matters.then(|| Obstacle::new(Reason::TrafficUnknown, fault)))
    }

    /// The line's rate in one direction: what it carried, if the test fills it, or else its tier.
    fn line_bps(&self, task: &Task, side: usize, usage: &Usage) -> Option<f64> {
        let direction = [Direction::Down, Direction::Up][side];
        let tier = [self.tier.down, self.tier.up][side];
        let is_loaded =
            task.direction().unwrap_or(Direction::Both).each().any(|each| each == direction);
        let line = tier.unwrap_or(ASSUMED_LINE);
        let Cost { down_bytes, up_bytes, seconds, .. } = task.cost(line, line);
        let is_held_below = down_bytes.max(up_bytes) * 8.0 < 0.9 * line.bps() as f64 * seconds;
        match (is_loaded, is_held_below) {
            (true, false) => Some(usage.highest_total_bps),
            (true, true) => Some(usage.highest_total_bps.max(line.bps() as f64)),
            (false, _) => tier.map(|tier| tier.bps() as f64),
        }
    }
}
