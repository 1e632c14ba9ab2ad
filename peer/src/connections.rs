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
use crate::door::Door;
use crate::orders::Client;

/// Connections that are not yet part of a test: in all, and from one address. On a bloated
/// line a responsiveness test has a hundred probes in that state.
const MOST_STRANGERS: usize = 4000;
const MOST_FROM_ONE_ADDRESS: usize = 400;

/// The wait after running out of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct ConnectionServer {
    door: Arc<Door>,
    http: rpm::Server,
    ports: Option<PortRange>,
    strangers: Mutex<HashMap<IpAddr, usize>>,
}

/// A place among the strangers, which ends when this is dropped.
struct Stranger(Arc<ConnectionServer>, IpAddr);

impl ConnectionServer {
    pub(crate) fn new(door: Arc<Door>, http: rpm::Server, ports: Option<PortRange>) -> Self {
        Self { door, http, ports, strangers: Mutex::default() }
    }

    pub(crate) async fn serve(self: Arc<Self>, listener: TcpListener) -> Result<()> {
        loop {
            match listener.accept().await {
                Ok((stream, from)) => match Stranger::enter(&self, from.ip()) {
                    Some(stranger) => drop(tokio::spawn(self.clone().sort(stream, stranger))),
                    None => self.door.count_request(Verdict::Busy),
                },
                Err(error) => {
                    tracing::info!(target: "debug", "cannot take a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    /// A control connection begins with JSON, and gets a thread to pace its tests on.
    async fn sort(self: Arc<Self>, stream: TcpStream, stranger: Stranger) -> io::Result<()> {
        let mut first = [0];
        tokio::time::timeout(Channel::PATIENCE, stream.peek(&mut first)).await??;
        if first != *b"{" {
            return self.http.serve(stream, stranger).await;
        }
        let channel = Channel::new(stream.into_std()?)?;
        std::thread::Builder::new()
            .name("pacing".into())
            .spawn(move || self.attend(channel, stranger))
            .map(drop)
    }

    fn attend(&self, mut channel: Channel, stranger: Stranger) {
        let door = &self.door;
        let applicant = match Applicant::examine(&mut channel, door.keys().as_deref()) {
            Ok(applicant) => applicant,
            Err(verdict) => return door.count_request(verdict),
        };
        drop(stranger);

        let demand = applicant.demand;
        let (terms, _place) = door.admit(demand).unzip();
        door.count_request(if terms.is_some() { Verdict::Admitted } else { Verdict::Busy });
        if let (Ok(()), Some(terms)) = (applicant.answer(&mut channel, terms), terms) {
            Client { channel, demand, terms, ports: self.ports, metrics: &door.metrics }.serve();
        }
    }
}

impl Stranger {
    fn enter(server: &Arc<ConnectionServer>, address: IpAddr) -> Option<Self> {
        let mut strangers = server.strangers.lock().unwrap_or_else(PoisonError::into_inner);
        if strangers.values().sum::<usize>() >= MOST_STRANGERS
            || strangers.get(&address) >= Some(&MOST_FROM_ONE_ADDRESS)
        {
            return None;
        }
        *strangers.entry(address).or_default() += 1;
        Some(Self(server.clone(), address))
    }
}

impl Drop for Stranger {
    fn drop(&mut self) {
        let mut strangers = self.0.strangers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(others @ 1..) = strangers.remove(&self.1).map(|count| count - 1) {
            strangers.insert(self.1, others);
        }
    }
}
