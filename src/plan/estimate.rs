//! Estimates a plan's traffic on each line and its load on each peer.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::Name;
use linegauge_schemas::calendar::Assignment;
use linegauge_schemas::plan::Cost;
use linegauge_schemas::units::BitRate;
use serde::Serialize;

const DAY_SECONDS: i64 = 86_400;
const MONTH: SignedDuration = SignedDuration::from_secs(30 * DAY_SECONDS);

/// About how many slots are looked at. A schedule with more rounds than its share is sampled.
const MAX_SLOTS: usize = 200_000;
const MIN_ROUNDS: usize = 32;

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
        let month = start..later(start, MONTH);
        let tasks: usize = plan.schedules.values().map(|schedule| schedule.run.len()).sum();
        let max_rounds = (MAX_SLOTS / tasks).max(MIN_ROUNDS);
        let mut days = BTreeMap::<i64, f64>::new();
        let mut peers = PeerLoads::default();
        for (name, schedule) in &plan.schedules {
            let tasks = schedule.run.iter().map(|task| &plan.tasks[task]);
            let costs: Vec<_> =
                tasks.map(|task| (task.peer(), task.cost(fleet.down, fleet.up))).collect();
            let bytes: f64 = costs.iter().map(|(_, cost)| cost.down_bytes + cost.up_bytes).sum();
            let mut count = |slot: Timestamp, rounds: i32| {
                *days.entry(slot.as_second() / DAY_SECONDS).or_default() +=
                    bytes * f64::from(rounds);
            };
            let firings = assignment.firings(name, start).take_while(|slot| month.contains(slot));
            let first_rounds: Vec<_> = firings.take(max_rounds + 1).collect();
            let add_first_rounds = |loads: &mut _| {
                for slot in &first_rounds {
                    let spread = assignment.spread(name, *slot).unwrap_or_default();
                    PeerLoads::add_round(loads, *slot, spread, &costs, fleet.agents);
                }
            };
            if first_rounds.len() <= max_rounds {
                first_rounds.iter().for_each(|slot| count(*slot, 1));
                add_first_rounds(&mut peers);
                continue;
            }

            // Each sampled round stands for a stride of them, at the first rounds' highest load.
            let mut alone = PeerLoads::default();
            add_first_rounds(&mut alone);
            let peaks: Vec<_> = alone.highest().collect();
            let stride = Stride::new(&first_rounds);
            for slot in stride.sample(assignment, name, &month) {
                count(slot, stride.rounds);
                for (peer, load) in &peaks {
                    peers.add(peer, slot, stride.length(), *load, 1.0);
                }
            }
        }
        Self {
            busiest_day_bytes: days.values().copied().fold(0.0, f64::max) as u64,
            month_bytes: days.values().sum::<f64>() as u64,
            peers: peers.highest().map(|(peer, load)| (peer.clone(), load)).collect(),
        }
    }
}

/// The step at which a schedule with too many rounds is sampled.
struct Stride {
    /// The least time from one round to the next.
    gap: SignedDuration,
    /// How many such gaps a step has.
    rounds: i32,
}

impl Stride {
    /// One that gives a month about as many samples as there are `first_rounds`.
    fn new(first_rounds: &[Timestamp]) -> Self {
        let gaps = first_rounds.windows(2).map(|pair| pair[1].duration_since(pair[0]));
        let gap = gaps.min().unwrap_or(MONTH);
        let least = (MONTH.div_duration_f64(gap) / first_rounds.len() as f64).ceil() as i32;
        // With a factor of the week's length, samples would fall on the same few times of day.
        let is_coprime = |rounds: &i32| [2, 3, 5, 7].iter().all(|factor| rounds % factor != 0);
        Self { gap, rounds: (least..i32::MAX).find(is_coprime).unwrap_or(least) }
    }

    fn length(&self) -> SignedDuration {
        self.gap * self.rounds
    }

    /// The steps at which the schedule fires.
    fn sample(
        &self,
        assignment: &Assignment,
        schedule: &Name,
        month: &Range<Timestamp>,
    ) -> Vec<Timestamp> {
        let mut next = assignment.firings(schedule, month.start).next();
        let steps = std::iter::successors(next, |step| Some(later(*step, self.length())));
        let fires = |step: &Timestamp| {
            if next.is_some_and(|next| next < *step) {
                next = assignment.firings(schedule, *step).next();
            }
            next.is_some_and(|next| next.duration_since(*step) < self.gap)
        };
        steps.take_while(|step| month.contains(step)).filter(fires).collect()
    }
}

/// The changes of each peer's load, in order of time.
#[derive(Default)]
struct PeerLoads<'a>(BTreeMap<&'a Name, BTreeMap<Timestamp, Load>>);

impl<'a> PeerLoads<'a> {
    fn add_round(
        &mut self,
        slot: Timestamp,
        spread: SignedDuration,
        costs: &[(Option<&'a Name>, Cost)],
        agents: u32,
    ) {
        let mut due = slot;
        for (peer, cost) in costs {
            // Start times are uniform over the spread, so the load is too.
            let length = SignedDuration::from_secs_f64(cost.seconds);
            let span = spread.max(length).max(SignedDuration::from_millis(1));
            let load = Load {
                tests: cost.seconds,
                down_bps: cost.down_bytes * 8.0,
                up_bps: cost.up_bytes * 8.0,
            };
            if let Some(peer) = peer {
                self.add(peer, due, span, load, f64::from(agents) / span.as_secs_f64());
            }
            due = later(due, length);
        }
    }

    fn add(
        &mut self,
        peer: &'a Name,
        from: Timestamp,
        span: SignedDuration,
        load: Load,
        times: f64,
    ) {
        let changes = self.0.entry(peer).or_default();
        changes.entry(from).or_default().add(load, times);
        changes.entry(later(from, span)).or_default().add(load, -times);
    }

    fn highest(self) -> impl Iterator<Item = (&'a Name, Load)> {
        self.0.into_iter().map(|(peer, changes)| (peer, Load::highest(changes.into_values())))
    }
}

fn later(time: Timestamp, by: SignedDuration) -> Timestamp {
    time.checked_add(by).unwrap_or(Timestamp::MAX)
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
