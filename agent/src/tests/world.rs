//! A gateway, its line and its controller, on a virtual clock.

use std::cell::{RefCell, RefMut};
use std::collections::VecDeque;
use std::rc::Rc;

use linegauge_client::{Error, Pulled};
use linegauge_controller::simulation::{Member, Simulated};
use linegauge_measure::egress::Traffic;
use linegauge_schemas::Name;
use linegauge_schemas::api::{Batch, InstructionsQuery, Receipt, Suppression};
use tokio::runtime::Runtime;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::playback::Script;
use super::*;
use crate::agent::Agent;
use crate::config::Config;
use crate::gateway::PerDirection;
use crate::service;
use crate::store::{Store, setting};
use crate::sync::{Controller, Sync};
use crate::wan::routing::Link;
use crate::wan::tests::Router;

const TEST_LENGTH: Duration = Duration::from_secs(10);

/// What happens while the agent runs.
pub(super) enum Event {
    ClockStep(SignedDuration),
    /// NTP sets the clock right.
    Synchronise,
    Suspend(Duration),
    /// For an agent that has no controller.
    Plans(Vec<AssignedPlan>),
    Suppress(Suppression),
    /// A new revision, on the controller.
    Apply(String),
    Change(Box<dyn FnOnce(&mut State)>),
}

/// The way to the controller.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Network {
    Up,
    Down,
    /// Calls arrive, and their answers do not.
    LosingAnswers,
    /// The controller answers that it does not know the agent.
    Refusing(u16),
}

pub(super) struct World {
    pub(super) store: Store,
    pub(super) controller: Option<(Simulated, Member)>,
    pub(super) state: RefCell<State>,
    pub(super) runtime: Runtime,
    /// The clock was set, or the gateway woke from a suspend.
    pub(super) jolted: Notify,
}

/// A test that was started.
pub(super) struct Test {
    /// By the true time.
    pub(super) began: Timestamp,
    /// What the agent had stored of it.
    pub(super) record: Record,
}

pub(super) struct State {
    /// The true time, and while the agent runs, when that was by the runtime's clock.
    truth: (Timestamp, Option<Instant>),
    pub(super) booted: Timestamp,
    /// How far the gateway's clock is ahead.
    pub(super) clock_error: SignedDuration,
    pub(super) is_synchronised: bool,
    /// How far the time that the controller tells is ahead.
    pub(super) controller_error: SignedDuration,
    pub(super) controller_doubts_its_time: bool,
    /// How far the time by which it judges uploads is ahead.
    pub(super) collector_error: SignedDuration,
    /// When the agent was told the time, and when it was stopped or suspended.
    pub(super) informed: Vec<Timestamp>,
    pub(super) halted: Vec<Timestamp>,
    events: VecDeque<(Timestamp, Event)>,
    config: Config,
    pub(super) network: Network,
    pub(super) router: Router,
    pub(super) link: Option<Link>,
    pub(super) is_paused: bool,
    /// The hosts that answer a knock, with `/4` if only by IPv4.
    pub(super) alive: Vec<&'static str>,
    /// The household's rate in both directions, or `None` if the counters cannot be read.
    pub(super) household_bps: Box<dyn Fn(Timestamp) -> Option<u64>>,
    /// The household's traffic passes the interface's counters by.
    pub(super) is_offloaded: bool,
    /// The driver counts it all the same.
    pub(super) has_driver_counters: bool,
    /// The agent's own traffic passes them by.
    pub(super) strays: bool,
    pub(super) counter_bits: u32,
    pub(super) counted: PerDirection<u64>,
    pub(super) household_bytes: u64,
    counted_at: Timestamp,
    pub(super) probing_bps: u32,
    /// The rates of the running load test, and when it ends.
    pub(super) load: (PerDirection<f64>, Timestamp),
    pub(super) own: Traffic,
    pub(super) cpu_percent: u64,
    pub(super) peer: Box<dyn FnMut(&Job) -> Conclusion>,
    pub(super) reflector: Conclusion,
    /// In place of that, where each result is to differ.
    pub(super) prober: Option<fn(&Job) -> Conclusion>,
    /// In place of all those, a line that the real methods run on.
    pub(super) script: Option<Rc<Script>>,
    /// How long a test that loads the line takes.
    pub(super) test_length: Duration,
    pub(super) tests: Vec<Test>,
    pub(super) wake_ups: u32,
    pub(super) rejected: usize,
    pub(super) demands_told: Vec<Name>,
    /// The longest that a call takes each way.
    pub(super) lag: Duration,
}

impl World {
    /// An agent that runs alone, and has had `plan` since `start`.
    pub(super) fn new(start: &str, zone: &str, plan: &str) -> Self {
        let world = Self::bare(time(start));
        world.store.assign(&[assigned(1, start, zone, plan)], time(start)).unwrap();
        world
    }

    /// An agent that joined a controller at `start`, which has a plan for it.
    pub(super) fn member(start: &str, rest_of_plan: &str) -> Self {
        let mut world = Self::bare(time(start));
        let controller = world
            .runtime
            .block_on(Simulated::open(&linegauge_controller::Storage::Memory))
            .unwrap();
        let member = world.runtime.block_on(controller.join(identity(), time(start))).unwrap();
        world.controller = Some((controller, member));
        world.apply(&plan(rest_of_plan));
        world.set().peer = steady_peer();
        world.set().reflector.result = Some(probed(Vec::new()));
        world
    }

    pub(super) fn bare(start: Timestamp) -> Self {
        let state = State {
            truth: (start, None),
            booted: start,
            clock_error: SignedDuration::ZERO,
            is_synchronised: false,
            controller_error: SignedDuration::ZERO,
            controller_doubts_its_time: false,
            collector_error: SignedDuration::ZERO,
            informed: Vec::new(),
            halted: Vec::new(),
            events: VecDeque::new(),
            config: config(""),
            network: Network::Up,
            router: Router { routes: vec!["wan"], ..Router::default() },
            link: link(2, true),
            is_paused: false,
            alive: Vec::new(),
            household_bps: Box::new(|_| Some(0)),
            is_offloaded: false,
            has_driver_counters: false,
            strays: false,
            counter_bits: 64,
            counted: [0; 2],
            household_bytes: 0,
            counted_at: start,
            probing_bps: 0,
            load: ([0.0; 2], start),
            own: Traffic::default(),
            cpu_percent: 5,
            peer: Box::new(|_| ending(Outcome::Measured, None)),
            reflector: Conclusion { sent_bytes: 7200, ..ending(Outcome::Measured, None) },
            prober: None,
            script: None,
            test_length: TEST_LENGTH,
            tests: Vec::new(),
            wake_ups: 0,
            rejected: 0,
            demands_told: Vec::new(),
            lag: Duration::ZERO,
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap();
        Self {
            store: Store::in_memory(),
            controller: None,
            state: state.into(),
            runtime,
            jolted: Notify::new(),
        }
    }

    /// Gives it an empty store in a real file.
    pub(super) fn in_folder(mut self, folder: &std::path::Path) -> Self {
        self.store = Store::open(folder).unwrap();
        self
    }

    pub(super) fn set(&self) -> RefMut<'_, State> {
        self.state.borrow_mut()
    }

    pub(super) fn configure(&self, yaml: &str) {
        self.set().config = config(yaml);
    }

    /// Events are given in the order of their true times.
    pub(super) fn at(&self, when: &str, event: Event) {
        self.at_time(time(when), event);
    }

    pub(super) fn at_time(&self, when: Timestamp, event: Event) {
        self.set().events.push_back((when, event));
    }

    pub(super) fn change_at(&self, when: &str, change: impl FnOnce(&mut State) + 'static) {
        self.at(when, Event::Change(Box::new(change)));
    }

    pub(super) fn apply(&self, yaml: &str) {
        self.runtime.block_on(self.controller().apply(yaml, None, self.truth())).unwrap();
    }

    /// Boots the gateway at a time, with a clock that is ahead by `error`.
    pub(super) fn boot(&self, at: Timestamp, error: SignedDuration) {
        let mut state = self.set();
        (state.truth.0, state.booted, state.clock_error, state.is_synchronised) =
            (at, at, error, false);
    }

    /// Starts the agent, and kills it at `until`, whatever it is doing.
    pub(super) fn run(&self, from: Timestamp, until: Timestamp) {
        self.runtime.block_on(async {
            self.set().truth = (from, Some(Instant::now()));
            let host = self.controller.as_ref().map(|_| "controller.example".parse().unwrap());
            let config = self.set().config.clone();
            let agent = Agent::new(self, &self.store, identity(), host, config).unwrap();
            let work = async {
                match &agent.contact {
                    Some(contact) => {
                        service::run_managed(&Sync { agent: &agent, contact, controller: self })
                            .await
                    }
                    None => service::run_ledger(&agent).await,
                }
            };
            tokio::select! {
                biased;
                () = self.direct(&agent, until) => {}
                failed = work => failed.unwrap(),
            }
            self.store.cut_power();
            let end = self.truth();
            self.set().truth = (end, None);
            self.set().halted.push(end);
        });
    }

    pub(super) fn run_until(&self, until: &str) {
        self.run(self.truth(), time(until));
    }

    /// The records on the gateway.
    pub(super) fn records(&self) -> Vec<Record> {
        let mut records = Vec::new();
        self.store
            .each_record(|record| {
                records.push(record);
                Ok(())
            })
            .unwrap();
        records
    }

    pub(super) fn ledger(&self) -> Vec<String> {
        lines(&self.records())
    }

    /// The controller's ledger.
    pub(super) fn central(&self) -> Vec<Record> {
        self.runtime.block_on(self.membership().ledger(self.truth())).unwrap()
    }

    pub(super) fn truth(&self) -> Timestamp {
        let (then, instant) = self.state.borrow().truth;
        then + instant.map(|instant| instant.elapsed()).unwrap_or_default()
    }

    pub(super) fn controller(&self) -> &Simulated {
        &self.controller.as_ref().unwrap().0
    }

    pub(super) fn membership(&self) -> &Member {
        &self.controller.as_ref().unwrap().1
    }

    async fn direct(&self, agent: &Agent<'_, &Self>, until: Timestamp) {
        loop {
            let next = self.set().events.pop_front_if(|(at, _)| *at < until);
            sleep_for(next.as_ref().map_or(until, |(at, _)| *at).duration_since(self.truth()))
                .await;
            self.count();
            match next.map(|(_, event)| event) {
                None => return,
                Some(Event::ClockStep(step)) => self.set_clock(|error| error + step, false),
                Some(Event::Synchronise) => self.set_clock(|_| SignedDuration::ZERO, true),
                Some(Event::Suspend(length)) => {
                    let now = self.truth();
                    self.set().halted.extend([now, now + length]);
                    self.set().truth.0 += length;
                    self.jolted.notify_waiters();
                }
                Some(Event::Plans(plans)) => {
                    self.store.assign(&plans, agent.now()).unwrap();
                    agent.wakeups.changed.notify_one();
                }
                Some(Event::Suppress(suppression)) => match &self.controller {
                    Some((controller, _)) => controller.suppress(suppression).await.unwrap(),
                    None => self.store.put(setting::SUPPRESSIONS, &vec![suppression]).unwrap(),
                },
                Some(Event::Apply(yaml)) => {
                    self.controller().apply(&yaml, None, self.truth()).await.unwrap()
                }
                Some(Event::Change(change)) => change(&mut self.set()),
            }
        }
    }

    fn set_clock(
        &self,
        change: impl FnOnce(SignedDuration) -> SignedDuration,
        is_synchronised: bool,
    ) {
        let mut state = self.set();
        (state.clock_error, state.is_synchronised) = (change(state.clock_error), is_synchronised);
        self.jolted.notify_waiters();
    }

    /// Brings the counters up to date with the household's traffic and the agent's own.
    pub(super) fn count(&self) {
        let (now, state) = (self.truth(), &mut *self.set());
        let since = std::mem::replace(&mut state.counted_at, now);
        let seconds = now.duration_since(since).as_secs_f64().clamp(0.0, 60.0);
        let household = ((state.household_bps)(since).unwrap_or(0) as f64 * seconds / 8.0) as u64;
        let (load_bps, load_end) = state.load;
        let loaded = load_end.min(now).duration_since(since).as_secs_f64().max(0.0);
        state.household_bytes += household;
        for (side, bps) in load_bps.into_iter().enumerate() {
            let own = ((f64::from(state.probing_bps) * seconds + bps * loaded) / 8.0) as u64;
            state.own.payload_bytes[side] += own;
            state.counted[side] += if state.is_offloaded { 0 } else { household };
            state.counted[side] += if state.strays { 0 } else { own };
        }
        state.own.packets[0] += u64::from(loaded > 0.0 && load_bps != [0.0; 2]);
    }

    /// Carries a call to the controller, and its answer back.
    async fn call<T>(&self, answer: impl Future<Output = anyhow::Result<T>>) -> Result<T, Error> {
        let lag = || sleep(self.set().lag.mul_f64(fastrand::f64().powi(4)));
        let silence = Error::Unreachable { url: String::new(), cause: "timed out".into() };
        lag().await;
        let network = self.set().network;
        let answer = match network {
            Network::Up => Ok(answer.await.unwrap()),
            Network::Down => Err(silence),
            Network::LosingAnswers => answer.await.map(|_| Err(silence)).unwrap(),
            Network::Refusing(status) => Err(Error::Refused {
                status,
                message: String::new(),
                problems: Vec::new(),
                retry_after: None,
            }),
        };
        lag().await;
        answer
    }
}

pub(super) fn link(index: u32, is_up: bool) -> Option<Link> {
    Some(Link { index, is_up, ..Link::default() })
}

/// Unless a test says otherwise, nothing is put off, so that a kill loses nothing.
fn config(yaml: &str) -> Config {
    let saving = if yaml.contains("save_every") { "" } else { "save_every: 0" };
    crate::cli::options_in(format!("{yaml}\n{saving}").as_bytes()).unwrap().owner
}

pub(super) async fn sleep_for(length: SignedDuration) {
    sleep(length.clamp(SignedDuration::ZERO, SignedDuration::from_hours(10_000)).unsigned_abs())
        .await;
}

impl Controller for &World {
    async fn pull(&self, query: &InstructionsQuery, known: Option<&str>) -> Result<Pulled, Error> {
        let answer = async {
            let now = self.truth();
            let (version, instructions) = self.membership().pull(query, known, now).await?;
            let update = instructions.map(|instructions| (instructions, version));
            let state = self.set();
            Ok(Pulled {
                update,
                next_in: Some(Duration::from_mins(10)),
                time: Some(now + state.controller_error),
                is_time_doubted: state.controller_doubts_its_time,
            })
        };
        let (pulled, now) = (self.call(answer).await?, self.truth());
        self.set().informed.push(now);
        let demands = pulled.update.iter().flat_map(|(instructions, _)| &instructions.demands);
        self.set().demands_told.extend(demands.map(|each| each.demand.clone().unwrap().schedule));
        Ok(pulled)
    }

    async fn push(&self, batch: Batch) -> Result<Receipt, Error> {
        let error = self.set().collector_error;
        let receipt =
            self.call(async { self.membership().push(batch, self.truth() + error).await }).await?;
        self.set().rejected += receipt.rejected.len();
        Ok(receipt)
    }
}
