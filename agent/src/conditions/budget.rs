//! Spreads a data budget evenly over its period.
//!
//! If the remaining budget cannot cover the remaining slots, each slot runs with a probability of
//! the remaining budget divided by their cost. So every hour and day is equally likely to be
//! sampled. Latency probes are budgeted first, since they cost little.

use std::cell::RefCell;
use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::Name;
use linegauge_schemas::calendar::Assignment;
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::Reason;
use linegauge_schemas::units::BitRate;

use crate::agent::Agent;
use crate::gateway::Gateway;
use crate::job::is_supported;
use crate::period::Period;
use crate::scheduler::{Obstacle, Track};

/// The line rates assumed for a task's first test, if the tier is not known.
const DEFAULT_DOWN: BitRate = BitRate::from_bps(100_000_000);
const DEFAULT_UP: BitRate = BitRate::from_bps(20_000_000);
const MIN_RATE: BitRate = BitRate::from_bps(1_000_000);

/// Limits how fast budget left over from skipped slots is spent. It would otherwise accumulate, and
/// bias the sample towards the end of the period.
const MAX_CATCH_UP: f64 = 1.25;

/// The assignments whose slots draw on the budgets.
#[derive(Default)]
pub(crate) struct Forecast {
    assignments: Vec<Assignment>,
    /// A cache, since counting a month's rounds for every test would be slow on a gateway.
    counted: RefCell<BTreeMap<CacheKey, Rounds>>,
}

#[derive(Clone, Copy)]
struct Rounds {
    /// The rounds in the whole period, as if the assignment had been in force throughout.
    all: usize,
    left: usize,
    left_at: Timestamp,
}

/// The bytes that a set of slots is expected to send.
#[derive(Default)]
struct Need {
    probes: f64,
    load: f64,
}

impl Need {
    fn add(&mut self, task: &Task, bytes: f64) {
        *if task.loads_the_line() { &mut self.load } else { &mut self.probes } += bytes;
    }

    /// The bytes of `budget` available to this kind of task (load or probes), and the bytes needed.
    fn against(&self, budget: u64, task: &Task) -> (f64, f64) {
        if task.loads_the_line() {
            (budget as f64 - self.probes, self.load)
        } else {
            (budget as f64, self.probes)
        }
    }
}

/// An assignment's position, one of its schedules, and the start and end of a period.
type CacheKey = (usize, Name, Timestamp, Timestamp);

impl Forecast {
    pub(crate) fn new(assignments: Vec<Assignment>) -> Self {
        Self { assignments, ..Self::default() }
    }

    /// The budget that prevents a track's slot from running, if any.
    pub(crate) fn obstacle(
        &self,
        agent: &Agent<'_, impl Gateway>,
        track: &Track,
    ) -> Result<Option<Obstacle>> {
        let plan = track.plan();
        let slot = track.round.slot;
        let config = agent.config();
        let planned =
            plan.budget.as_ref().map_or([None; 2], |budget| [budget.daily, budget.monthly]);
        for (limits, scope, whose) in [
            ([config.budget_daily, config.budget_monthly], None, "gateway"),
            (planned, Some(&plan.name), "plan"),
        ] {
            let limits = limits.into_iter().zip(["daily", "monthly"]);
            for ((limit, how_often), period) in limits.zip(Period::around(slot)) {
                let Some(limit) = limit else { continue };
                let left = limit.bytes().saturating_sub(agent.store.usage(scope, &period)?);
                let chance = self.chance(agent, track, scope, &period, limit.bytes(), left)?;
                let subject =
                    format!("budget/{}/{}/{}/{slot}", plan.name, track.name, track.task_name());
                if agent.identity.draw(&subject) >= chance {
                    let state = if chance > 0.0 {
                        format!("has room for {:.0}% of the slots", chance * 100.0)
                    } else if left >= cost(agent, &track.assignment, track.task_name())?.min_bytes {
                        "is kept for the latency tests".to_owned()
                    } else {
                        format!("has {:.1} MB left, too little for this test", left as f64 / 1e6)
                    };
                    return Ok(Some(Obstacle::new(
                        Reason::Budget,
                        format!("the {whose}'s {how_often} {limit} {state}"),
                    )));
                }
            }
        }
        Ok(None)
    }

    fn chance(
        &self,
        agent: &Agent<'_, impl Gateway>,
        track: &Track,
        scope: Option<&Name>,
        period: &Period,
        limit: u64,
        left: u64,
    ) -> Result<f64> {
        let ((available, needed), max_chance) = if track.schedule().trigger().is_some() {
            ((left as f64, 0.0), 1.0)
        } else {
            let (all, remaining) = self.needs(agent, track, scope, period)?;
            let (available, needed) = all.against(limit, track.task());
            (
                remaining.against(left, track.task()),
                MAX_CATCH_UP * available.max(0.0) / needed.max(1.0),
            )
        };
        // Overestimating the line's rate must not keep a task from ever being tried.
        let Cost { bytes, min_bytes } = cost(agent, &track.assignment, track.task_name())?;
        let each = (bytes as f64).min(available).max(min_bytes.max(1) as f64);
        let affordable = (available / each).floor().max(0.0) * each;
        let chance =
            if available >= needed.max(each) { 1.0 } else { affordable / needed.max(each) };
        Ok(if min_bytes < bytes { chance } else { chance.min(max_chance) })
    }

    /// The bytes that the plans in force need for the whole period, and the bytes that they need
    /// from the track's slot onwards.
    fn needs(
        &self,
        agent: &Agent<'_, impl Gateway>,
        track: &Track,
        scope: Option<&Name>,
        period: &Period,
    ) -> Result<(Need, Need)> {
        let mut all = Need::default();
        let mut remaining = Need::default();
        let in_scope = self
            .assignments
            .iter()
            .enumerate()
            .filter(|(_, each)| scope.is_none_or(|plan| *plan == each.plan.name));
        let slot = track.round.slot;
        for (position, assignment) in in_scope {
            let is_in_force =
                assignment.since <= slot && assignment.until.is_none_or(|until| slot < until);
            for (name, schedule) in
                assignment.plan.schedules.iter().filter(|(_, schedule)| !schedule.unreadable)
            {
                let rounds = self.rounds(position, name, slot, period);
                let is_own = assignment.plan.name == track.plan().name
                    && *name == track.name
                    && assignment.since == track.assignment.since;
                for (place, name) in schedule.run.iter().enumerate() {
                    let task = &assignment.plan.tasks[name];
                    if is_supported(task) && agent.config().allows(&task.method()) {
                        let bytes = cost(agent, assignment, name)?.bytes as f64;
                        let done = usize::from(is_own && place < track.tasks_done);
                        if is_in_force {
                            all.add(task, rounds.all as f64 * bytes);
                        }
                        remaining.add(task, rounds.left.saturating_sub(done) as f64 * bytes);
                    }
                }
            }
        }
        Ok((all, remaining))
    }

    fn rounds(&self, position: usize, schedule: &Name, from: Timestamp, period: &Period) -> Rounds {
        let count_of = |assignment: &Assignment, from, to| {
            assignment.firings(schedule, from).take_while(|slot| *slot < to).count()
        };
        let assignment = &self.assignments[position];
        let count = |from, to| count_of(assignment, from, to);
        let mut counted = self.counted.borrow_mut();
        counted.retain(|(.., end), _| *end > from);
        let rounds = counted
            .entry((position, schedule.clone(), period.start, period.end))
            .or_insert_with(|| {
                let throughout =
                    Assignment { since: period.start, until: None, ..assignment.clone() };
                let all = count_of(&throughout, period.start, period.end);
                Rounds { all, left: count(from, period.end), left_at: from }
            });
        rounds.left = rounds.left + count(from, rounds.left_at) - count(rounds.left_at, from);
        rounds.left_at = from;
        *rounds
    }
}

/// What a task's next test is expected to send.
pub(crate) struct Cost {
    pub(crate) bytes: u64,
    /// The cost on the slowest line. It is below `bytes` only while the line's rate is unknown.
    min_bytes: u64,
}

pub(crate) fn cost(
    agent: &Agent<'_, impl Gateway>,
    assignment: &Assignment,
    task: &Name,
) -> Result<Cost> {
    if let Some(bytes) =
        agent.store.average_cost(&assignment.plan.name, assignment.revision, task)?
    {
        return Ok(Cost { bytes, min_bytes: bytes });
    }
    let tier = agent.tier()?;
    let on_line = |down, up| {
        let cost =
            assignment.plan.tasks[task].cost(tier.down.unwrap_or(down), tier.up.unwrap_or(up));
        (cost.down_bytes + cost.up_bytes) as u64
    };
    let bytes = on_line(DEFAULT_DOWN, DEFAULT_UP);
    Ok(Cost { bytes, min_bytes: on_line(MIN_RATE, MIN_RATE).min(bytes) })
}
