//! One flow of a client's test, as an endpoint: a handshake, then a run of load.

use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::record::Reason;

use super::handshake::Handshake;
use super::run::Run;
use super::{Failure, Key, Offer};
use crate::udp::{Datagram, Endpoint, Handling, HostEvent, Route, Time, Transmit};

/// How often a flow wakes while it waits for the other flows.
const IDLE_POLL_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Flow {
    pub(super) server: SocketAddr,
    pub(super) local: Option<SocketAddr>,
    pub(super) handshake: Handshake,
    pub(super) run: Option<Run>,
    pub(super) failure: Option<Failure>,
    offer: Offer,
    seed: u64,
    polled: Time,
    finished: bool,
}

impl Flow {
    pub(super) fn new(server: SocketAddr, key: Key, offer: &Offer, index: u8, seed: u64) -> Self {
        Self {
            server,
            local: None,
            handshake: Handshake::new(server, key, offer, index, seed as u16),
            run: None,
            failure: None,
            offer: offer.clone(),
            seed: seed.wrapping_add(index.into()),
            polled: Time::default(),
            finished: false,
        }
    }

    /// Ends the flow, telling the server if the test has started.
    pub(super) fn stop(&mut self, now: Time) {
        match &mut self.run {
            Some(run) => run.stop(now),
            None => self.finished = true,
        }
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.finished || self.run.as_ref().is_some_and(Run::is_stopping)
    }

    pub(super) fn fail(&mut self, failure: Failure) {
        if self.failure.is_none() {
            log::debug!("flow failed: {}", failure.detail);
        }
        self.failure.get_or_insert(failure);
        self.stop(self.polled);
    }
}

impl Endpoint for Flow {
    fn receive(&mut self, datagram: &Datagram<'_>) {
        if self.finished || datagram.from != self.handshake.remote() {
            return;
        }
        match &mut self.run {
            Some(run) => run.receive(datagram),
            None => match self.handshake.receive(datagram) {
                Ok(Some(settings)) => {
                    self.run = Some(Run::new(
                        datagram.at,
                        &self.handshake,
                        settings,
                        &self.offer,
                        self.seed,
                    ))
                }
                Ok(None) => {}
                Err(failure) => self.fail(failure),
            },
        }
    }

    fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        self.polled = now;
        if self.finished {
            return None;
        }
        let Some(run) = &mut self.run else {
            let pdu = self.handshake.transmit(now).map_err(|failure| self.fail(failure)).ok()??;
            return Some(Transmit::single(self.handshake.remote(), &pdu, buffer));
        };
        if run.has_timed_out(now) {
            self.fail(Failure::with(
                self.server,
                Reason::Interrupted,
                "the test's traffic stopped",
            ));
            return None;
        }
        let transmit = run.transmit(now, buffer);
        self.finished = run.is_over();
        transmit
    }

    fn wake_at(&self) -> Option<Time> {
        let waiting = || self.handshake.wake_at().unwrap_or(self.polled + IDLE_POLL_INTERVAL);
        (!self.finished).then(|| self.run.as_ref().map_or_else(waiting, Run::wake_at))
    }

    /// ICMP errors are ignored during the load, since anyone can forge one. The timeouts detect a
    /// real failure.
    fn notice(&mut self, event: HostEvent) {
        match (&mut self.run, event) {
            (_, HostEvent::Bound(local)) => self.local = Some(local),
            (Some(run), event) => run.notice(&event),
            (None, HostEvent::Failed(error)) => {
                if let Err(failure) = self.handshake.socket_failed(&error) {
                    self.fail(failure);
                }
            }
            (None, _) => {}
        }
    }

    fn route(&self) -> Route {
        Route {
            remote: Some(self.handshake.remote()),
            traffic_class: self.run.as_ref().map_or(0, |run| run.log.settings.traffic_class),
            hop_limit: self.offer.hop_limit(),
            handling: if self.run.is_some() && !self.offer.is_upstream() {
                Handling::Coalesced
            } else {
                Handling::Prompt
            },
        }
    }
}
