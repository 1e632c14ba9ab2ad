//! The real methods on a simulated line, played back on the [`World`]'s clock.
//!
//! A method runs to its end on a clock of its own. So it is run first, and what it did is then played
//! back while the agent watches.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use linegauge_measure::latency::{self, Evidence, Surroundings};
use linegauge_measure::udp::{Network, Time};
use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::latency::LatencyTask;
use linegauge_schemas::units::BitRate;
use linegauge_simulator::Simulation;
use linegauge_simulator::link::Line;
use tokio::time::{Instant, sleep, sleep_until};

use super::*;
use crate::observations::Observations;

pub(super) const PEER: &str = "198.51.100.1";
pub(super) const WITNESS: &str = "witness.example";

/// The other way out has this share of the line's rate.
const BACKUP_SHARE: f64 = 0.3;

/// What truly happens. Each list is in order.
#[derive(Clone)]
pub(super) struct Script {
    pub(super) line: Line,
    pub(super) line_down: Vec<Range<Timestamp>>,
    pub(super) peer_down: Vec<Range<Timestamp>>,
    /// When the household uses the line, and at what rate in each direction.
    pub(super) household: Vec<(Range<Timestamp>, u64)>,
    /// When the kernel prefers these routes to the line's.
    pub(super) detours: Vec<(Range<Timestamp>, &'static str)>,
}

impl Script {
    pub(super) fn quiet(line: &str) -> Self {
        let line = line.parse().unwrap();
        Self { line, line_down: vec![], peer_down: vec![], household: vec![], detours: vec![] }
    }

    pub(super) fn stage(self, world: &World) {
        let script = Rc::new(self);
        let periods = (script.line_down.iter().chain(&script.peer_down))
            .chain(script.household.iter().map(|(period, _)| period))
            .chain(script.detours.iter().map(|(period, _)| period));
        let mut changes: Vec<_> = periods.flat_map(|period| [period.start, period.end]).collect();
        changes.push(world.truth());
        changes.sort();
        for at in changes {
            let script = script.clone();
            world.at_time(at, Event::Change(Box::new(move |state| script.set(state, at))));
        }
        world.configure(&format!("witnesses: {WITNESS}"));
        world.set().script = Some(script);
    }

    fn set(&self, state: &mut world::State, now: Timestamp) {
        state.alive = match (is_within(&self.line_down, now), is_within(&self.peer_down, now)) {
            (true, _) => vec![],
            (_, true) => vec![WITNESS],
            _ => vec![WITNESS, PEER],
        };
        let bps = self
            .household
            .iter()
            .find(|(period, _)| period.contains(&now))
            .map_or(0, |(_, bps)| *bps);
        state.household_bps = Box::new(move |_| Some(bps));
        let detours = self.detours.iter().filter(|(period, _)| period.contains(&now));
        state.router.routes = detours.map(|(_, route)| *route).chain(["wan"]).collect();
    }

    pub(super) async fn play(self: Rc<Self>, world: &World, job: &Job) -> Conclusion {
        let now = world.truth();
        let task = match &job.task {
            Task::Latency(task) => return self.probe(task, job, now).await,
            Task::Capacity(task) => task,
            _ => unreachable!(),
        };
        // Whatever touches the first seconds of a test takes its share of all of it.
        let touches = |period: &Range<Timestamp>| {
            period.start < now + Duration::from_secs(1) && now + Duration::from_secs(3) < period.end
        };
        let mean_bps = self.line.mean_bps(task.direction);
        let household = self.household.iter().find(|(period, _)| touches(period));
        let mut share = 1.0 - household.map_or(0.0, |(_, bps)| *bps as f64 / mean_bps).min(0.9);
        if !job.observations.path().unwrap().is_pinned()
            && self.detours.iter().any(|(period, _)| touches(period))
        {
            share = BACKUP_SHARE;
        }
        let mut network = self.network(&scaled(&self.line, share), now);
        let began = network.now();
        let request =
            Request { task, hosts: &job.hosts, key: &job.key, full_length: job.full_length };
        let conclusion = measure(request, &mut network, |_| ());
        let length = network.now() - began;
        let bytes = conclusion.result.as_ref().map_or(0, |result| result.covered_bytes);
        let mut rates = [0.0; 2];
        rates[usize::from(task.direction == Direction::Up)] =
            bytes as f64 * 8.0 / length.as_secs_f64();
        world.set().load = (rates, now + length);
        sleep(length).await;
        conclusion.map(|result| Finding::Capacity(result.into()))
    }

    /// Runs twice: to find when it falls silent, and again with what the agent then found.
    async fn probe(self: Rc<Self>, task: &LatencyTask, job: &Job, now: Timestamp) -> Conclusion {
        let mut line = self.line.clone();
        line.neighbours = 0;
        let listener = Listener { silences: RefCell::default(), observations: &job.observations };
        let run = || {
            let mut network = self.network(&line, now);
            let began = network.now();
            let request = latency::Request {
                task,
                hosts: &job.hosts,
                key: &job.key,
                surroundings: &listener,
            };
            (latency::measure(request, &mut network, |_| ()), began..network.now())
        };
        let start = Instant::now();
        let (_, period) = run();
        for (at, is_silent) in listener.silences.take() {
            sleep_until(start + (at - period.start)).await;
            job.observations.note_silence(is_silent);
        }
        sleep_until(start + (period.end - period.start)).await;
        let error = now.as_duration() - SignedDuration::try_from(period.start.unix()).unwrap();
        run().0.map(|mut result| {
            result.outages.iter_mut().for_each(|outage| outage.start += error);
            Finding::Latency(result.into())
        })
    }

    fn network(self: &Rc<Self>, line: &Line, now: Timestamp) -> Simulation {
        let mut network = Simulation::new(line, now.as_millisecond().cast_unsigned());
        let script = self.clone();
        let began = network.elapsed();
        network.tamper = Box::new(move |time, _| {
            let time = now + (time - began);
            !is_within(&script.line_down, time) && !is_within(&script.peer_down, time)
        });
        network
    }
}

pub(super) fn scaled(line: &Line, share: f64) -> Line {
    let scale = |rate: BitRate| BitRate::from_bps((rate.bps() as f64 * share) as u64);
    let mut line = line.clone();
    line.rate = scale(line.rate);
    line.up_rate = line.up_rate.map(scale);
    line
}

fn is_within(periods: &[Range<Timestamp>], time: Timestamp) -> bool {
    periods
        .get(periods.partition_point(|period| period.end <= time))
        .is_some_and(|next| next.start <= time)
}

struct Listener<'a> {
    silences: RefCell<Vec<(Time, bool)>>,
    observations: &'a Observations,
}

impl Surroundings for Listener<'_> {
    fn is_loaded(&self, _: Time) -> bool {
        false
    }

    fn note_silence(&self, now: Time, is_silent: bool) {
        self.silences.borrow_mut().push((now, is_silent));
    }

    fn evidence(&self, now: Time) -> Evidence {
        self.observations.evidence(now)
    }
}
