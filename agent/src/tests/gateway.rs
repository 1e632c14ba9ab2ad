//! The [`World`] as an agent sees it.

use std::net::IpAddr;

use linegauge_measure::egress::Traffic;
use linegauge_schemas::Host;
use linegauge_schemas::methods::{Direction, IpVersion};
use tokio::time::sleep;

use super::world::{Test, sleep_for};
use super::*;
use crate::config::CounterSource;
use crate::gateway::{Addresses, Attempt, ConnectOutcome, Counters, Gateway, PerDirection, Ticks};
use crate::wan::routing::{Binding, DefaultRoute, Link, Route, Routing};

impl Routing for World {
    fn default_routes(&self) -> Result<Vec<DefaultRoute>, String> {
        self.set().router.default_routes()
    }

    fn link(&self, _: &str) -> Option<Link> {
        self.set().link.clone()
    }

    fn route(&self, to: IpAddr, binding: &Binding) -> Option<Route> {
        self.set().router.route(to, binding)
    }

    fn source(&self, to: IpAddr, interface: &str) -> Option<IpAddr> {
        self.set().router.source(to, interface)
    }

    fn has_exclusive_marks(&self) -> bool {
        false
    }

    fn has_strict_reverse_path(&self, interface: &str) -> bool {
        self.set().router.has_strict_reverse_path(interface)
    }
}

impl Gateway for &World {
    fn wall_clock(&self) -> Timestamp {
        self.truth() + self.state.borrow().clock_error
    }

    fn is_synchronised(&self) -> bool {
        self.set().is_synchronised
    }

    fn uptime(&self) -> Duration {
        self.truth().duration_since(self.state.borrow().booted).unsigned_abs()
    }

    fn boot_id(&self) -> Option<String> {
        Some(self.set().booted.to_string())
    }

    async fn wait(&self, until: Option<Timestamp>) -> anyhow::Result<()> {
        tokio::select! {
            biased;
            () = self.jolted.notified() => {}
            () = sleep_for(until.unwrap_or(Timestamp::MAX).duration_since(self.wall_clock())) => {}
        }
        self.set().wake_ups += 1;
        Ok(())
    }

    fn routing(&self) -> &dyn Routing {
        *self
    }

    fn counters(&self, _: &str) -> Result<Counters, String> {
        self.count();
        let (now, state) = (self.truth(), self.state.borrow());
        (state.household_bps)(now).ok_or("no such interface")?;
        let by_driver = state.own.payload_bytes.map(|own| own + state.household_bytes);
        Ok(Counters {
            bytes: state.counted.map(|bytes| bytes & (u64::MAX >> (64 - state.counter_bits))),
            driver_bytes: state.has_driver_counters.then_some(by_driver),
            ..Counters::default()
        })
    }

    async fn other_counters(&self, _: &CounterSource) -> Result<PerDirection<u64>, String> {
        self.count();
        Ok([self.set().household_bytes; 2])
    }

    fn own_traffic(&self) -> Traffic {
        self.set().own
    }

    fn known_addresses(&self) -> Addresses {
        Addresses::new()
    }

    fn processor_ticks(&self) -> Option<Ticks> {
        let seconds = self.uptime().as_secs();
        Some(Ticks { busy: seconds * self.set().cpu_percent, all: seconds * 100 })
    }

    fn is_paused(&self) -> bool {
        self.set().is_paused
    }

    fn learn_addresses(&self, _: &[Host]) {}

    async fn try_connect(&self, Attempt { host, family, .. }: Attempt<'_>) -> ConnectOutcome {
        let began = tokio::time::Instant::now();
        let name = host.or_port(0).0;
        if name.parse().is_ok_and(|address| IpVersion::of(address) != family) {
            return ConnectOutcome::Untried;
        }
        // A SYN is sent again after 1 s and after 3 s.
        for wait in [1, 2, 1] {
            let is_alive = |alive: &&str| {
                *alive == name || family == IpVersion::V4 && alive.strip_suffix("/4") == Some(name)
            };
            if self.set().alive.iter().any(is_alive) {
                return ConnectOutcome::Answered { after: began.elapsed() };
            }
            sleep(Duration::from_secs(wait)).await;
        }
        ConnectOutcome::Unanswered
    }

    /// The test's own traffic crosses the same counters as the household's.
    async fn measure(&self, job: Job) -> Conclusion {
        let remote = job.hosts[0].or_port(0).0.parse().unwrap_or([198, 51, 100, 1].into());
        match job.wan.path_to(remote, *self) {
            Ok(path) => job.observations.note_path(path),
            Err(refusal) => return refusal.conclusion(),
        }
        let test =
            Test { began: self.truth(), record: self.store.running(!job.task.loads_the_line()) };
        self.set().tests.push(test);
        self.count();
        let script = self.set().script.clone();
        if let Some(script) = script {
            return script.play(self, &job).await;
        }
        let now = self.truth();
        let (conclusion, length) = match (&job.task, &mut *self.set()) {
            (Task::Latency(task), state) => (
                state.prober.map_or_else(|| state.reflector.clone(), |probe| probe(&job)),
                task.length(),
            ),
            (task, state) => {
                let conclusion = (state.peer)(&job);
                let is_refused = conclusion.outcome == Outcome::Skipped;
                let length = if is_refused { Duration::from_millis(20) } else { state.test_length };
                state.load = ([0.0; 2], now + length);
                state.load.0[usize::from(task.direction() == Some(Direction::Up))] =
                    conclusion.sent_bytes as f64 * 8.0 / length.as_secs_f64();
                (conclusion, length)
            }
        };
        sleep(length).await;
        conclusion
    }
}
