//! The network as a client uses it, and its implementation on real sockets.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use super::reactor::Reactor;
use super::softirq::CoreTimes;
use super::{Clock, Endpoint, Handling, Socket, Time};
use crate::Stop;
use crate::egress::Policy;

/// Something that can run a client's endpoints: real sockets, or a simulation.
pub trait Network {
    /// The time now.
    fn now(&self) -> Time;

    /// A number that others cannot predict.
    fn random(&mut self) -> u64;

    /// The addresses of a host.
    fn resolve(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>>;

    /// Runs the endpoints until all have finished, calling `review` after each step.
    fn run<E: Endpoint>(
        &mut self,
        endpoints: &mut [E],
        review: impl FnMut(&mut [E], Time),
    ) -> io::Result<()>;

    /// Whether packet processing saturated a CPU core during the latest run.
    fn was_saturated(&self) -> bool {
        false
    }
}

/// The host's own network. It blocks, and paces packets on the thread that calls it.
#[derive(Debug)]
pub struct SystemNetwork {
    clock: Clock,
    saturated: bool,
}

impl Default for SystemNetwork {
    fn default() -> Self {
        Self { clock: Clock::start(), saturated: false }
    }
}

impl SystemNetwork {
    /// Like [`run`](Network::run), on a socket for each endpoint that is open already.
    pub fn run_on<E: Endpoint>(
        &mut self,
        sockets: Vec<Socket>,
        endpoints: &mut [E],
        mut review: impl FnMut(&mut [E], Time),
    ) -> io::Result<()> {
        if endpoints.iter().any(|endpoint| endpoint.route().handling == Handling::Punctual) {
            // By default the kernel may wake this thread 50 µs late, to save power.
            nix::sys::prctl::set_timerslack(1).ok();
        }
        let mut reactor = Reactor::new(self.clock);
        sockets.into_iter().for_each(|socket| reactor.push(socket));
        let before = CoreTimes::read();
        while endpoints.iter().any(|endpoint| endpoint.wake_at().is_some()) {
            Stop::check()?;
            reactor.turn(endpoints, None)?;
            review(endpoints, self.clock.now());
        }
        self.saturated = CoreTimes::read().saturated_since(&before);
        Ok(())
    }
}

impl Network for SystemNetwork {
    fn now(&self) -> Time {
        self.clock.now()
    }

    fn random(&mut self) -> u64 {
        fastrand::u64(..)
    }

    fn resolve(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        Ok(Policy::current().resolve(host)?.into_iter().map(|ip| (ip, port).into()).collect())
    }

    fn run<E: Endpoint>(
        &mut self,
        endpoints: &mut [E],
        review: impl FnMut(&mut [E], Time),
    ) -> io::Result<()> {
        let sockets = endpoints.iter().map(|endpoint| match endpoint.route().remote {
            Some(remote) => Socket::towards(remote),
            None => Socket::bind((Ipv4Addr::UNSPECIFIED, 0).into()),
        });
        let sockets = sockets.collect::<io::Result<_>>()?;
        self.run_on(sockets, endpoints, review)
    }

    fn was_saturated(&self) -> bool {
        self.saturated
    }
}
