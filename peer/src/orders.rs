//! Carrying out an admitted client's orders.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use linegauge_measure::Demand;
use linegauge_measure::control::{Channel, Order, Rendezvous, Reply, Terms};
use linegauge_measure::mbm::{Flow, Log, Stream};
use linegauge_measure::tcp::{EndLog, Port, Transfer, run_together};
use linegauge_measure::udp::{Network, Socket, SystemNetwork};
use linegauge_schemas::Secret;
use linegauge_schemas::methods::Direction;

use crate::metrics::Metrics;
use crate::ports::{self, PortRange};

/// More than any task needs. It bounds how long one admission can hold its reservation.
const MAX_ORDERS: usize = 24;

/// The wait for the next order of a client that fell silent in its last. It has probably gone, and
/// otherwise its line's queue is empty by now.
const SILENT_CLIENT_TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) struct Client<'a> {
    pub(crate) channel: Channel,
    pub(crate) demand: Demand,
    pub(crate) terms: Terms,
    pub(crate) ports: Option<PortRange>,
    pub(crate) metrics: &'a Metrics,
}

impl Client<'_> {
    /// Returns when the client has gone, or an order has failed.
    pub(crate) fn serve(mut self) {
        let mut result = "never-started";
        let mut timeout = Channel::PATIENCE;
        for _ in 0..MAX_ORDERS {
            let done = match self.channel.receive_within(timeout) {
                Ok(Order::Stream(direction, stream)) => self.stream(direction, stream),
                Ok(Order::Transfers(transfers)) => self.transfer(transfers),
                Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                    Err(io::Error::other("the peer is too old for this test; upgrade it"))
                }
                Err(_) => break,
            };
            result = if done.is_ok() { "completed" } else { "abandoned" };
            match done {
                Ok(next_within) => timeout = next_within,
                Err(error) => {
                    tracing::debug!(%error, "an order failed");
                    self.channel.send(&Reply::<()>::Err(error.to_string())).ok();
                    break;
                }
            }
        }
        self.metrics.count_flows(result, self.demand.flows);
    }

    /// Returns how long to wait for the next order, as `transfer` does.
    fn stream(&mut self, direction: Direction, stream: Stream) -> io::Result<Duration> {
        let stream = stream.within(&self.terms).map_err(io::Error::other)?;
        let local = self.test_address(direction)?;
        let sockets: Vec<Socket> = (0..self.demand.flows)
            .map(|_| ports::open(self.ports, local, Socket::bind))
            .collect::<io::Result<_>>()?;
        let ports = sockets
            .iter()
            .map(|socket| Ok(socket.local_address()?.port()))
            .collect::<io::Result<_>>()?;
        let token = self.send_rendezvous(ports)?;

        let mut network = SystemNetwork::default();
        let flow = |_| {
            Flow::peer(network.now(), direction, &stream, token, Secret::generate().into_bytes())
        };
        let mut flows: Vec<Flow> = sockets.iter().map(flow).collect();
        network.run_on(sockets, &mut flows, Flow::coordinate)?;
        let logs: Vec<Log> = flows.into_iter().map(Flow::into_log).collect();
        self.metrics.count_load(direction, logs.iter().map(Log::load_bytes).sum());
        self.channel.send(&Reply::Ok(&logs))?;
        Ok(next_order_timeout(logs.iter().all(Log::timed_out)))
    }

    fn transfer(&mut self, transfers: Vec<Transfer>) -> io::Result<Duration> {
        if !transfers.is_sorted_by(|one, next| {
            (one.direction(), next.direction()) == (Direction::Down, Direction::Up)
        }) {
            return Err(io::Error::other("an order has one transfer in each direction at most"));
        }
        let within = |transfer: Transfer| {
            transfer.within(&self.terms, self.demand.flows).map_err(io::Error::other)
        };
        let transfers: Vec<Transfer> =
            transfers.into_iter().map(within).collect::<io::Result<_>>()?;
        let ports = transfers.iter().map(|transfer| {
            ports::open(self.ports, self.test_address(transfer.direction())?, |address| {
                transfer.listen(address)
            })
        });
        let ports: Vec<Port<'_>> = ports.collect::<io::Result<_>>()?;
        let token =
            self.send_rendezvous(ports.iter().map(Port::number).collect::<io::Result<_>>()?)?;
        let logs = run_together(
            ports.into_iter().map(|port| port.accept(token)).collect::<io::Result<_>>()?,
        )?;
        for (transfer, log) in transfers.iter().zip(&logs) {
            self.metrics.count_load(transfer.direction(), log.load_bytes());
        }
        self.channel.send(&Reply::Ok(&logs))?;
        Ok(next_order_timeout(logs.iter().all(EndLog::timed_out)))
    }

    /// The address that the client connected to, so that load comes from there too.
    fn test_address(&self, direction: Direction) -> io::Result<SocketAddr> {
        if !self
            .demand
            .direction
            .unwrap_or(Direction::Both)
            .each()
            .any(|admitted| admitted == direction)
        {
            return Err(io::Error::other("the test was admitted for the other direction"));
        }
        self.channel.stream().local_addr()
    }

    fn send_rendezvous(&mut self, ports: Vec<u16>) -> io::Result<u64> {
        let random = Secret::generate().into_bytes();
        let token = u64::from_ne_bytes(std::array::from_fn(|index| random[index]));
        self.channel.send(&Reply::Ok(Rendezvous { ports, token }))?;
        Ok(token)
    }
}

fn next_order_timeout(client_fell_silent: bool) -> Duration {
    if client_fell_silent { SILENT_CLIENT_TIMEOUT } else { Channel::PATIENCE }
}
