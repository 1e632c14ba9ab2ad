//! The peer's TCP port, which takes control connections and HTTP alike.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use linegauge_measure::control::{Applicant, Channel};
use linegauge_measure::rpm::Host;
use linegauge_measure::{Verdict, rpm};
use tokio::net::{TcpListener, TcpStream};

use crate::PortRange;
use crate::auth::Auth;
use crate::orders::Client;

/// The limits on pending connections, which are not yet part of a test: in total, and per address.
/// On a line with bufferbloat, a responsiveness test has a hundred probes in that state.
const MAX_PENDING: usize = 4000;
const MAX_PENDING_PER_ADDRESS: usize = 400;

/// The wait after running out of file descriptors.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

pub(crate) struct ConnectionServer {
    auth: Arc<Auth>,
    http: rpm::Server,
    ports: Option<PortRange>,
    pending: Mutex<HashMap<IpAddr, usize>>,
}

/// Counts one pending connection until it is dropped.
struct PendingSlot(Arc<ConnectionServer>, IpAddr);

impl ConnectionServer {
    pub(crate) fn new(auth: Arc<Auth>, http: rpm::Server, ports: Option<PortRange>) -> Self {
        Self { auth, http, ports, pending: Mutex::default() }
    }

    pub(crate) async fn serve(self: Arc<Self>, listener: TcpListener) -> Result<()> {
        loop {
            match listener.accept().await {
                Ok((stream, from)) => match PendingSlot::acquire(&self, from.ip()) {
                    Some(slot) => drop(tokio::spawn(self.clone().dispatch(stream, slot))),
                    None => self.auth.count_request(Verdict::Busy),
                },
                Err(error) => {
                    tracing::debug!(%error, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_BACKOFF).await;
                }
            }
        }
    }

    /// Dispatches on the first byte. A control connection begins with JSON, and gets its own thread
    /// to pace its tests on.
    async fn dispatch(self: Arc<Self>, stream: TcpStream, slot: PendingSlot) -> io::Result<()> {
        let mut first = [0];
        tokio::time::timeout(Channel::PATIENCE, stream.peek(&mut first)).await??;
        if first != *b"{" {
            return self.http.serve(stream, slot).await;
        }
        let channel = Channel::new(stream.into_std()?)?;
        std::thread::Builder::new()
            .name("pacing".into())
            .spawn(move || self.serve_control(channel, slot))
            .map(drop)
    }

    fn serve_control(&self, mut channel: Channel, slot: PendingSlot) {
        let auth = &self.auth;
        let applicant = match Applicant::examine(&mut channel, auth.keys().as_deref()) {
            Ok(applicant) => applicant,
            Err(verdict) => return auth.count_request(verdict),
        };
        drop(slot);

        let demand = applicant.demand;
        let (terms, _permits) = auth.admit(demand).unzip();
        auth.count_request(if terms.is_some() { Verdict::Admitted } else { Verdict::Busy });
        if let (Ok(()), Some(terms)) = (applicant.answer(&mut channel, terms), terms) {
            Client { channel, demand, terms, ports: self.ports, metrics: &auth.metrics }.serve();
        }
    }
}

impl PendingSlot {
    fn acquire(server: &Arc<ConnectionServer>, address: IpAddr) -> Option<Self> {
        let mut pending = server.pending.lock().unwrap_or_else(PoisonError::into_inner);
        if pending.values().sum::<usize>() >= MAX_PENDING
            || pending.get(&address) >= Some(&MAX_PENDING_PER_ADDRESS)
        {
            return None;
        }
        *pending.entry(address).or_default() += 1;
        Some(Self(server.clone(), address))
    }
}

impl Drop for PendingSlot {
    fn drop(&mut self) {
        let mut pending = self.0.pending.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(others @ 1..) = pending.remove(&self.1).map(|count| count - 1) {
            pending.insert(self.1, others);
        }
    }
}
