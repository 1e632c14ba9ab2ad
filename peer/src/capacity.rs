//! Serving the capacity method: from a datagram on the control port to a running session.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use linegauge_measure::Demand;
use linegauge_measure::capacity::{Gate, Grant, Session};
use linegauge_measure::udp::{Arrival, Clock, Listener, Pool, Socket, Time};
use linegauge_schemas::{PeerKey, Secret};

use crate::admission::{Admission, Permit};
use crate::metrics::Metrics;
use crate::ports::{self, PortRange};

pub(crate) struct CapacityServer {
    gate: Mutex<Gate>,
    admission: Arc<Admission>,
    ports: Option<PortRange>,
    clock: Clock,
    pool: Pool<Session>,
    metrics: Arc<Metrics>,
}

impl CapacityServer {
    pub(crate) fn new(
        keys: Option<Vec<PeerKey>>,
        admission: Arc<Admission>,
        ports: Option<PortRange>,
        metrics: Arc<Metrics>,
    ) -> Result<Self> {
        let clock = Clock::start();
        let pool = Pool::start(std::thread::available_parallelism()?.get(), clock)?;
        let mut gate = Gate::new(keys);
        if admission.refuses_fixed_rates() {
            gate.refuse_fixed_rates();
        }
        Ok(Self { gate: Mutex::new(gate), admission, ports, clock, pool, metrics })
    }

    pub(crate) fn set_keys(&self, keys: Vec<PeerKey>) {
        self.gate.lock().unwrap_or_else(PoisonError::into_inner).set_keys(keys);
    }

    pub(crate) fn answer(&self, listener: &Listener, arrival: &Arrival, request: &[u8]) {
        let mut reserved = None;
        let admit = |demand| {
            let (socket, permit, grant) = self.reserve(demand, arrival.local)?;
            reserved = Some((socket, permit));
            Some(grant)
        };
        let mut gate = self.gate.lock().unwrap_or_else(PoisonError::into_inner);
        let answer = gate.consider(self.clock.now(), Time::wall(), arrival.from, request, admit);
        drop(gate);

        tracing::debug!(client = %arrival.from, result = answer.verdict.as_str(), "handled a Setup request");
        self.metrics.count_request(answer.verdict);
        if let Some(Err(error)) = answer.reply.map(|reply| listener.reply(arrival, &reply)) {
            tracing::debug!(client = %arrival.from, %error, "cannot answer a Setup request");
        }
        if let Some((session, (socket, permit))) = answer.session.zip(reserved) {
            let metrics = self.metrics.clone();
            self.pool.run(socket, session, move |session| {
                drop(permit);
                metrics.count_ended(&session);
            });
        }
    }

    /// The test port is bound to the address that the request was sent to, so that load comes from
    /// there too.
    fn reserve(&self, demand: Demand, local: SocketAddr) -> Option<(Socket, Permit, Grant)> {
        let permit = self.admission.admit(demand)?;
        let open = || -> io::Result<(u16, Socket)> {
            let socket = ports::open(self.ports, local, Socket::bind)?;
            Ok((socket.local_address()?.port(), socket))
        };
        let (port, socket) =
            open().inspect_err(|error| tracing::debug!(%error, "cannot open a test port")).ok()?;
        let grant = Grant {
            port,
            ceiling_bps: permit.ceiling_bps,
            longest: permit.longest,
            secret: Secret::generate().into_bytes(),
        };
        Some((socket, permit, grant))
    }
}
