//! A client and a peer joined by a line, on a virtual clock.

mod mbm;
mod neighbours;

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use linegauge_measure::capacity::{Gate, Grant, Session};
use linegauge_measure::latency::{Probe, Reflector};
use linegauge_measure::mbm::Flow;
use linegauge_measure::udp::{
    Datagram, Ecn, Endpoint, HostEvent, MAX_BATCH_BYTES, Network, Time, header_bytes,
};
use linegauge_measure::{PORT, Verdict, capacity};
use linegauge_schemas::methods::Direction;

use crate::link::{Line, Link, Totals};
use crate::transit::Transit;
use neighbours::Neighbours;

const START: Time = Time::from_unix(Duration::from_secs(1_800_000_000));
const FIRST_CLIENT_PORT: u16 = 50_000;
const FIRST_TEST_PORT: u16 = 30_000;
const FIRST_FLOW_PORT: u16 = 20_000;
const FLOW_ADDRESS: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);

/// A datagram about to enter the line.
#[derive(Debug, Clone)]
pub struct Packet {
    /// Its source.
    pub from: SocketAddr,
    /// Its destination.
    pub to: SocketAddr,
    /// DSCP and ECN.
    pub traffic_class: u8,
    /// The TTL or hop limit.
    pub hop_limit: u8,
    /// The UDP payload.
    pub payload: Vec<u8>,
}

/// Sees each packet with the time since the start, may change it, and returns whether to keep it.
type Tamper = Box<dyn FnMut(Duration, &mut Packet) -> bool>;

/// Given the time since the start, says whether an end's processor is stalled.
type Stall = Box<dyn Fn(Duration) -> bool>;

/// A [`Network`] in which every address is a peer at the far end of one line.
pub struct Simulation {
    /// The peer's gate.
    pub gate: Gate,
    /// Its reflector.
    pub reflector: Reflector,
    /// What the peer grants each flow, but for the port; `None` if it is full.
    pub grant: Option<Grant>,
    /// What the gate decided, in order.
    pub verdicts: Vec<Verdict>,
    /// How far the client's clock is behind the peer's.
    pub client_clock_lag: Duration,
    /// Changes or drops packets, as a middlebox would.
    pub tamper: Tamper,
    /// When the client cannot run. Its socket holds [`client_buffer`](Self::client_buffer) datagrams.
    pub client_stalls: Stall,
    /// When the peer cannot send.
    pub peer_stalls: Stall,
    /// How many datagrams the client's socket holds.
    pub client_buffer: usize,
    now: Time,
    random: fastrand::Rng,
    /// Downstream, then upstream.
    links: [Link; 2],
    transit: [Transit<Packet>; 2],
    /// Those on each link.
    neighbours: Vec<(usize, Neighbours)>,
    sessions: BTreeMap<SocketAddr, Session>,
    /// The peer's ends of a Model-Based Metrics stream, on ports from [`FIRST_FLOW_PORT`].
    flows: Vec<Flow>,
    ports_used: u16,
    buffer: Vec<u8>,
}

const DOWN: usize = 0;
const UP: usize = 1;

/// How often a stalled end looks to see if it can run.
const STALL_STEP: Duration = Duration::from_millis(1);

/// The neighbours' transfers have settled when the first test begins.
const NEIGHBOURS_HEAD_START: Duration = Duration::from_secs(5);

impl Simulation {
    /// A simulation whose peer needs no key and admits every test.
    pub fn new(line: &Line, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let secret = std::array::from_fn(|_| random.u8(..));
        let mut simulation = Self {
            gate: Gate::new(None),
            reflector: Reflector::new(None),
            grant: Some(Grant {
                port: 0,
                ceiling_bps: 10_000_000_000,
                longest: Duration::from_secs(60),
                secret,
            }),
            verdicts: Vec::new(),
            client_clock_lag: Duration::ZERO,
            tamper: Box::new(|_, _| true),
            client_stalls: Box::new(|_| false),
            peer_stalls: Box::new(|_| false),
            client_buffer: 3000,
            now: START + Duration::from_nanos(random.u64(..1_000_000_000)),
            links: line.links(random.u64(..)),
            random,
            transit: Default::default(),
            neighbours: Vec::new(),
            sessions: BTreeMap::new(),
            flows: Vec::new(),
            ports_used: 0,
            buffer: vec![0; MAX_BATCH_BYTES],
        };
        if line.neighbours > 0 {
            for direction in line.neighbour_direction.each() {
                let neighbours = Neighbours::new(line, simulation.now, &mut simulation.random);
                simulation.neighbours.push((usize::from(direction == Direction::Up), neighbours));
            }
            simulation.idle(NEIGHBOURS_HEAD_START);
        }
        simulation
    }

    /// What the downstream and the upstream link have been offered.
    pub fn totals(&self) -> [Totals; 2] {
        self.links.each_ref().map(Link::totals)
    }

    /// The time since the start, as [`tamper`](Self::tamper) is given it.
    pub fn elapsed(&self) -> Duration {
        self.now - START
    }

    /// How many flows the peer is running.
    pub fn open_sessions(&self) -> usize {
        self.sessions.len()
    }

    /// Lets the peer run on with no client for a while.
    pub fn idle(&mut self, length: Duration) {
        let end = self.now + length;
        while self.now < end {
            self.now = self.next_event().map_or(end, |next| next.clamp(self.now, end));
            while self.transit[DOWN].pop_due(self.now).is_some() {}
            self.step_peer();
        }
    }

    /// Sends a packet from the client's side.
    pub fn inject(&mut self, packet: Packet) {
        self.send(UP, packet);
    }

    /// The engine, too, serves its endpoints in no fixed order.
    fn shuffled<T>(&mut self, items: impl IntoIterator<Item = T>) -> Vec<T> {
        let mut items: Vec<T> = items.into_iter().collect();
        self.random.shuffle(&mut items);
        items
    }

    fn next_event(&self) -> Option<Time> {
        let earliest =
            if (self.peer_stalls)(self.now - START) { self.now + STALL_STEP } else { self.now };
        let sessions = self
            .sessions
            .values()
            .filter_map(Session::wake_at)
            .chain(self.flows.iter().filter_map(Flow::wake_at))
            .map(|at| at.max(earliest));
        let neighbours = self.neighbours.iter().filter_map(|(_, each)| each.wake_at());
        sessions.chain(neighbours).chain(self.transit.iter().filter_map(Transit::next_at)).min()
    }

    fn send(&mut self, direction: usize, mut packet: Packet) {
        if !(self.tamper)(self.now - START, &mut packet) {
            return;
        }
        let bytes = packet.payload.len() + usize::from(header_bytes(packet.to));
        let Some(delivery) =
            self.links[direction].offer(self.now, bytes, Ecn::of(packet.traffic_class))
        else {
            return;
        };
        if delivery.marked {
            packet.traffic_class |= 0b11;
        }
        if delivery.duplicated {
            self.transit[direction].push(delivery.at, packet.clone());
        }
        self.transit[direction].push(delivery.at, packet);
    }

    /// Sends all that an endpoint has due. `clock` is the time as the endpoint sees it.
    fn flush(
        &mut self,
        direction: usize,
        from: SocketAddr,
        clock: Time,
        endpoint: &mut impl Endpoint,
    ) {
        let mut buffer = std::mem::take(&mut self.buffer);
        while let Some(transmit) = endpoint.transmit(clock, &mut buffer) {
            let route = endpoint.route();
            for payload in transmit.payloads(&buffer) {
                let packet = Packet {
                    from,
                    to: transmit.to,
                    traffic_class: route.traffic_class,
                    hop_limit: route.hop_limit,
                    payload: payload.to_vec(),
                };
                self.send(direction, packet);
            }
        }
        self.buffer = buffer;
    }

    fn step_peer(&mut self) {
        for (direction, neighbours) in &mut self.neighbours {
            neighbours.step(self.now, &mut self.links[*direction], &mut self.random);
        }
        while let Some((at, packet)) = self.transit[UP].pop_due(self.now) {
            let flow = packet
                .to
                .port()
                .checked_sub(FIRST_FLOW_PORT)
                .and_then(|index| self.flows.get_mut(usize::from(index)));
            if let Some(flow) = flow {
                flow.receive(&packet.arriving(at));
            } else if packet.to.port() == PORT && capacity::is_setup(&packet.payload) {
                self.consider(packet);
            } else if packet.to.port() == PORT {
                self.reflect(at, packet);
            } else if let Some(session) = self.sessions.get_mut(&packet.to) {
                session.receive(&packet.arriving(at));
            }
        }
        if (self.peer_stalls)(self.now - START) {
            return;
        }
        let mut sessions = std::mem::take(&mut self.sessions);
        for (address, session) in self.shuffled(&mut sessions) {
            if session.wake_at().is_some_and(|at| at <= self.now) {
                self.flush(DOWN, *address, self.now, session);
            }
        }
        sessions.retain(|_, session| session.wake_at().is_some());
        self.sessions = sessions;

        let mut flows = std::mem::take(&mut self.flows);
        for (port, flow) in self.shuffled((FIRST_FLOW_PORT..).zip(&mut flows)) {
            if flow.wake_at().is_some_and(|at| at <= self.now) {
                self.flush(DOWN, (FLOW_ADDRESS, port).into(), self.now, flow);
            }
        }
        Flow::coordinate(&mut flows, self.now);
        self.flows = flows;
    }

    fn reflect(&mut self, at: Time, mut packet: Packet) {
        let probe = Probe { from: packet.from, at, hop_limit: packet.hop_limit };
        if self.reflector.reflect(probe, &mut packet.payload, || self.now) {
            self.send(DOWN, Packet { from: packet.to, to: packet.from, ..packet });
        }
    }

    fn consider(&mut self, request: Packet) {
        self.ports_used += 1;
        let port = FIRST_TEST_PORT + self.ports_used;
        let grant = self.grant.map(|grant| Grant { port, ..grant });
        let answer =
            self.gate.consider(self.now, self.now, request.from, &request.payload, |_| grant);
        self.verdicts.push(answer.verdict);
        self.sessions.extend(
            answer.session.map(|session| (SocketAddr::new(request.to.ip(), port), session)),
        );
        if let Some(payload) = answer.reply {
            self.send(
                DOWN,
                Packet {
                    from: request.to,
                    to: request.from,
                    traffic_class: 0,
                    hop_limit: 64,
                    payload,
                },
            );
        }
    }

    /// A new address for a client's endpoint, of its server's family.
    fn bind(&mut self, endpoint: &mut impl Endpoint) -> ClientSocket {
        self.ports_used += 1;
        let ip: IpAddr = match endpoint.route().remote {
            Some(SocketAddr::V6(_)) => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 2).into(),
            _ => Ipv4Addr::new(192, 0, 2, 2).into(),
        };
        let address = SocketAddr::new(ip, FIRST_CLIENT_PORT + self.ports_used);
        endpoint.notice(HostEvent::Bound(address));
        ClientSocket { address, waiting: Vec::new(), dropped: 0 }
    }

    fn step_client(&mut self, socket: &mut ClientSocket, endpoint: &mut impl Endpoint) {
        if endpoint.wake_at().is_none() {
            return socket.waiting.clear();
        }
        for (at, packet) in socket.waiting.drain(..) {
            endpoint.receive(&packet.arriving(at - self.client_clock_lag));
        }
        if socket.dropped > 0 {
            endpoint.notice(HostEvent::Dropped(std::mem::take(&mut socket.dropped)));
        }
        if endpoint.wake_at().is_some_and(|at| at <= self.now()) {
            self.flush(UP, socket.address, self.now(), endpoint);
        }
    }
}

struct ClientSocket {
    address: SocketAddr,
    waiting: Vec<(Time, Packet)>,
    dropped: u32,
}

impl Packet {
    fn arriving(&self, at: Time) -> Datagram<'_> {
        Datagram { at, from: self.from, ecn: Ecn::of(self.traffic_class), payload: &self.payload }
    }
}

impl Network for Simulation {
    fn now(&self) -> Time {
        self.now - self.client_clock_lag
    }

    fn random(&mut self) -> u64 {
        self.random.u64(..)
    }

    /// Only addresses resolve; a name is an error, as it would be with no DNS.
    fn resolve(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        let ip = host.parse().map_err(|_| io::Error::from(io::ErrorKind::NotFound))?;
        Ok(vec![SocketAddr::new(ip, port)])
    }

    fn run<E: Endpoint>(
        &mut self,
        endpoints: &mut [E],
        mut review: impl FnMut(&mut [E], Time),
    ) -> io::Result<()> {
        let mut sockets: Vec<ClientSocket> =
            endpoints.iter_mut().map(|endpoint| self.bind(endpoint)).collect();
        while let Some(wake_at) = endpoints.iter().filter_map(E::wake_at).min() {
            let stalled = (self.client_stalls)(self.now - START);
            let wake_at =
                if stalled { self.now + STALL_STEP } else { wake_at + self.client_clock_lag };
            self.now = self.next_event().map_or(wake_at, |next| next.min(wake_at)).max(self.now);
            self.step_peer();
            while let Some((at, packet)) = self.transit[DOWN].pop_due(self.now) {
                match sockets.iter_mut().find(|socket| socket.address == packet.to) {
                    Some(socket) if socket.waiting.len() < self.client_buffer => {
                        socket.waiting.push((at, packet))
                    }
                    Some(socket) => socket.dropped += 1,
                    None => {}
                }
            }
            if !(self.client_stalls)(self.now - START) {
                for (socket, endpoint) in
                    self.shuffled(sockets.iter_mut().zip(endpoints.iter_mut()))
                {
                    self.step_client(socket, endpoint);
                }
                review(endpoints, self.now());
            }
        }
        Ok(())
    }
}
