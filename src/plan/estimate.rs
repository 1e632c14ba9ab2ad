//! Estimates a plan's traffic on each line and its load on each peer.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::calendar::Assignment;
use linegauge_schemas::units::BitRate;
use serde::Serialize;

const DAY_SECONDS: i64 = 86_400;
const MONTH: SignedDuration = SignedDuration::from_secs(30 * DAY_SECONDS);

/// The fleet that an estimate is for.
#[derive(Debug, Clone, Copy, clap::Args, Serialize)]
#[command(next_help_heading = "The fleet to estimate for")]
pub(super) struct Fleet {
    /// How many agents will run the plan.
    #[arg(long, value_name = "N", default_value_t = 1000)]
    pub(super) agents: u32,
    /// The downstream rate of their lines.
    #[arg(long, value_name = "RATE", default_value = "100 Mbit/s", value_parser = line_rate)]
    pub(super) down: BitRate,
    /// The upstream rate.
    #[arg(long, value_name = "RATE", default_value = "20 Mbit/s", value_parser = line_rate)]
    pub(super) up: BitRate,
}

/// The traffic of the 30 days from a plan's first slot, if every test runs.
#[derive(Debug, Default, Serialize)]
pub(super) struct Estimate {
    pub(super) busiest_day_bytes: u64,
    pub(super) month_bytes: u64,
    pub(super) peers: BTreeMap<Name, Load>,
}

/// The mean load on a peer at its busiest time. Each field has its own busiest time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(super) struct Load {
    /// Tests at once.
    pub(super) tests: f64,
    pub(super) down_bps: f64,
    pub(super) up_bps: f64,
}

impl Estimate {
    pub(super) fn of(assignment: &Assignment, fleet: Fleet) -> Self {
        let plan = &assignment.plan;
        let firsts = plan
            .schedules
            .keys()
            .filter_map(|name| assignment.firings(name, assignment.since).next());
        let Some(start) = firsts.min() else { return Self::default() };
        let mut days = BTreeMap::<i64, f64>::new();
        let mut changes = BTreeMap::<&Name, BTreeMap<Timestamp, Load>>::new();
        for (name, schedule) in &plan.schedules {
            let tasks = schedule.run.iter().map(|task| &plan.tasks[task]);
            let costs: Vec<_> =
                tasks.map(|task| (task.peer(), task.cost(fleet.down, fleet.up))).collect();
            for slot in assignment.firings(name, start).take_while(|slot| *slot < start + MONTH) {
                let spread = assignment.spread(name, slot).unwrap_or_default();
                let mut due = slot;
                for (peer, cost) in &costs {
                    *days.entry(slot.as_second() / DAY_SECONDS).or_default() +=
                        cost.down_bytes + cost.up_bytes;
                    // Start times are uniform over the spread, so the load is too.
                    let length = SignedDuration::from_secs_f64(cost.seconds);
                    let span = spread.max(length).max(SignedDuration::from_millis(1));
                    let each_second = f64::from(fleet.agents) / span.as_secs_f64();
                    let load = Load {
                        tests: cost.seconds,
                        down_bps: cost.down_bytes * 8.0,
                        up_bps: cost.up_bytes * 8.0,
                    };
                    if let Some(changes) = peer.map(|peer| changes.entry(peer).or_default()) {
                        changes.entry(due).or_default().add(load, each_second);
                        changes.entry(due + span).or_default().add(load, -each_second);
                    }
                    due += length;
                }
            }
        }
        Self {
            busiest_day_bytes: days.values().copied().fold(0.0, f64::max) as u64,
            month_bytes: days.values().sum::<f64>() as u64,
            peers: changes
                .into_iter()
                .map(|(peer, changes)| (peer.clone(), Load::highest(changes.into_values())))
                .collect(),
        }
    }
}

impl Load {
    fn add(&mut self, other: Self, times: f64) {
        self.tests += other.tests * times;
        self.down_bps += other.down_bps * times;
        self.up_bps += other.up_bps * times;
    }

    fn highest(changes: impl Iterator<Item = Self>) -> Self {
        let mut now = Self::default();
        changes.fold(now, |peak, change| {
            now.add(change, 1.0);
            Self {
                tests: peak.tests.max(now.tests),
                down_bps: peak.down_bps.max(now.down_bps),
                up_bps: peak.up_bps.max(now.up_bps),
            }
        })
    }
}

fn line_rate(text: &str) -> Result<BitRate, String> {
    let rate: BitRate = text.parse().map_err(|error| format!("{error}"))?;
    if rate.bps() < 1000 { Err("a line carries 1 kbit/s or more".to_owned()) } else { Ok(rate) }
}
