//! The peer's TCP port: from a new connection to an admitted client with a thread of its own.

use std::collections::HashMap;
use std::net::{IpAddr, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use linegauge_measure::Verdict;
use linegauge_measure::control::{Applicant, Channel, Terms};
use linegauge_schemas::PeerKey;
use tokio::net::TcpListener;

use crate::PortRange;
use crate::admission::Admission;
use crate::metrics::Metrics;
use crate::orders::Client;

/// Connections that have shown no key yet: in all, and from one address.
const MOST_STRANGERS: usize = 400;
const MOST_FROM_ONE_ADDRESS: usize = 100;

/// The wait after running out of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct ConnectionServer {
    keys: Mutex<Option<Vec<PeerKey>>>,
    admission: Arc<Admission>,
    ports: Option<PortRange>,
    metrics: Arc<Metrics>,
    strangers: Mutex<HashMap<IpAddr, usize>>,
}

/// A place among the strangers, which ends when this is dropped.
struct Stranger(Arc<ConnectionServer>, IpAddr);

impl ConnectionServer {
    pub(crate) fn new(
        keys: Option<Vec<PeerKey>>,
        admission: Arc<Admission>,
        ports: Option<PortRange>,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self { keys: Mutex::new(keys), admission, ports, metrics, strangers: Mutex::default() }
    }

    pub(crate) fn set_keys(&self, keys: &[PeerKey]) {
        *self.keys.lock().unwrap_or_else(PoisonError::into_inner) = Some(keys.to_vec());
    }

    pub(crate) async fn serve(self: Arc<Self>, listener: TcpListener) -> Result<()> {
        loop {
            let started = listener.accept().await.and_then(|(stream, from)| {
                let Some(stranger) = Stranger::enter(&self, from.ip()) else {
                    self.metrics.count_request(Verdict::Busy);
                    return Ok(());
                };
                let (server, stream) = (self.clone(), stream.into_std()?);
                std::thread::Builder::new()
                    .name("pacing".into())
                    .spawn(move || server.attend(stream, stranger))
                    .map(drop)
            });
            if let Err(error) = started {
                tracing::debug!("cannot take a connection: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }

    fn attend(&self, stream: TcpStream, stranger: Stranger) {
        let Ok(mut channel) = Channel::new(stream) else { return };
        let keys = self.keys.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let applicant = match Applicant::examine(&mut channel, keys.as_deref()) {
            Ok(applicant) => applicant,
            Err(verdict) => return self.metrics.count_request(verdict),
        };
        drop(stranger);

        let demand = applicant.demand;
        let permits: Option<Vec<_>> =
            (0..demand.flows).map(|_| self.admission.admit(demand)).collect();
        let terms = permits.iter().flatten().next().map(|permit| Terms {
            ceiling_bps: permit.ceiling_bps,
            longest: permit.longest,
            lab_tests: self.admission.allows_lab_tests(),
        });
        self.metrics.count_request(if terms.is_some() { Verdict::Admitted } else { Verdict::Busy });
        if let (Ok(()), Some(terms)) = (applicant.answer(&mut channel, terms), terms) {
            Client { channel, demand, terms, ports: self.ports, metrics: &self.metrics }.serve();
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
