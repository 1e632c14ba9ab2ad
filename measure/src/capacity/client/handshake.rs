//! A flow's handshake: Setup, the path MTU probe, and Activation. Each is retransmitted if lost.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::record::Reason;

use super::path_probe::{PathProbe, Step};
use super::{Failure, Key, Offer};
use crate::capacity::wire::{Activation, Code, Probe, Setup, Side, Signer, Trailer, VERSION};
use crate::udp::{Datagram, Time, header_bytes};

/// Longer than a satellite's round trip.
const SETUP_TIMEOUT: Duration = Duration::from_millis(800);
const SETUP_ATTEMPTS: u32 = 2;
const ACTIVATION_ATTEMPTS: u32 = 5;

/// How often to restart the handshake after a timeout. OB-UDPST answers an Activation only once, so
/// only a restart recovers from the loss of that answer.
const MAX_RESTARTS: u32 = 1;

/// How often to restart the handshake after a refusal that names a parameter to correct.
const MAX_CORRECTIONS: u32 = 4;

const TEST_PORT_UNREACHABLE: &str =
    "it answered, but its test port did not; let UDP through to its whole port range";

#[derive(Debug)]
pub(super) struct Handshake {
    server: SocketAddr,
    remote: SocketAddr,
    key: Key,
    setup: Setup,
    wanted_packet_bytes: u16,
    signer: Option<Signer>,
    /// Added to this host's time in signatures; a gateway's clock may be years out.
    clock_correction: u32,
    restarts: u32,
    corrections: u32,
    /// The retransmission timeout, derived from the round-trip time of Setup.
    timeout: Duration,
    stage: Stage,
}

#[derive(Debug)]
enum Stage {
    Start,
    Setup(Exchange),
    Probe(PathProbe),
    /// Waiting for the test's other flows, with the packet size and cookie if extended.
    Ready(Option<(u16, u64)>),
    Activation(Exchange),
}

/// A request that is repeated until it is answered.
#[derive(Debug)]
struct Exchange {
    pdu: Vec<u8>,
    sent: Time,
    due: Time,
    timeout: Duration,
    attempts_left: u32,
}

impl Exchange {
    fn new(now: Time, pdu: Vec<u8>, timeout: Duration, attempts: u32) -> Self {
        Self { pdu, sent: now, due: now, timeout, attempts_left: attempts }
    }
}

impl Handshake {
    pub(super) fn new(
        server: SocketAddr,
        key: Key,
        offer: &Offer,
        flow_index: u8,
        flow_id: u16,
    ) -> Self {
        let setup = Setup {
            version: VERSION,
            flow_index,
            flow_count: offer.task.flow_count(),
            flow_id,
            response: None,
            megabits: offer.megabits(),
            upstream: offer.is_upstream(),
            test_port: 0,
            jumbo: true,
            full_size: offer.packet_bytes() >= 1500,
            extended: true,
        };
        Self {
            server,
            remote: server,
            key,
            setup,
            wanted_packet_bytes: offer.packet_bytes(),
            signer: None,
            clock_correction: 0,
            restarts: 0,
            corrections: 0,
            timeout: SETUP_TIMEOUT,
            stage: Stage::Start,
        }
    }

    /// The control port at first, then the test port.
    pub(super) fn remote(&self) -> SocketAddr {
        self.remote
    }

    pub(super) fn is_authenticated(&self) -> bool {
        self.signer.is_some()
    }

    /// What the path probe found, once only Activation remains.
    pub(super) fn ready(&self) -> Option<Option<(u16, u64)>> {
        match self.stage {
            Stage::Ready(path) => Some(path),
            _ => None,
        }
    }

    pub(super) fn activate(&mut self, now: Time, request: &Activation) {
        let pdu = self.signed(now, request.encode());
        self.stage = Stage::Activation(Exchange::new(now, pdu, self.timeout, ACTIVATION_ATTEMPTS));
    }

    pub(super) fn wake_at(&self) -> Option<Time> {
        match &self.stage {
            Stage::Start => Some(Time::default()),
            Stage::Setup(exchange) | Stage::Activation(exchange) => Some(exchange.due),
            Stage::Probe(probe) => Some(probe.wake_at()),
            Stage::Ready(_) => None,
        }
    }

    /// The PDU to send now, if any.
    pub(super) fn transmit(&mut self, now: Time) -> Result<Option<Vec<u8>>, Failure> {
        loop {
            match &mut self.stage {
                Stage::Start => self.begin(now),
                Stage::Ready(_) => return Ok(None),
                Stage::Setup(exchange) | Stage::Activation(exchange) if now < exchange.due => {
                    return Ok(None);
                }
                Stage::Setup(exchange) | Stage::Activation(exchange)
                    if exchange.attempts_left > 0 =>
                {
                    exchange.attempts_left -= 1;
                    log::debug!(
                        "flow {}: sending {} to {}, {} retries left",
                        self.setup.flow_index,
                        if self.remote == self.server { "Setup" } else { "Activation" },
                        self.remote,
                        exchange.attempts_left
                    );
                    exchange.sent = now;
                    exchange.due = now + exchange.timeout;
                    exchange.timeout =
                        exchange.timeout.max((2 * exchange.timeout).min(SETUP_TIMEOUT));
                    return Ok(Some(exchange.pdu.clone()));
                }
                Stage::Setup(_) => self
                    .restart("no answer; check the address, and that firewalls let UDP through")?,
                Stage::Activation(_) => self.restart(TEST_PORT_UNREACHABLE)?,
                Stage::Probe(probe) => match probe.step(now) {
                    Step::Send(packet_bytes) => {
                        let size = usize::from(packet_bytes - header_bytes(self.remote));
                        return Ok(Some(Probe { size, cookie: None }.encode()));
                    }
                    Step::Wait => return Ok(None),
                    Step::Found(packet_bytes, cookie) => {
                        log::debug!(
                            "flow {}: the path carries packets of {packet_bytes} bytes",
                            self.setup.flow_index
                        );
                        self.stage = Stage::Ready(Some((packet_bytes, cookie)))
                    }
                    Step::NoAnswer => self.restart(TEST_PORT_UNREACHABLE)?,
                },
            }
        }
    }

    /// Returns the test's settings once the server has accepted them.
    pub(super) fn receive(
        &mut self,
        datagram: &Datagram<'_>,
    ) -> Result<Option<Activation>, Failure> {
        let pdu = datagram.payload;
        match &mut self.stage {
            Stage::Setup(exchange) => {
                let elapsed = datagram.at - exchange.sent;
                if let Some(response) =
                    Setup::decode(pdu).filter(|response| response.flow_id == self.setup.flow_id)
                {
                    self.timeout = elapsed.mul_f64(1.5) + Duration::from_millis(40);
                    self.take_setup_response(datagram, &response)?;
                }
            }
            Stage::Probe(probe) => {
                if let Some(Probe { size, cookie: Some(cookie) }) = Probe::decode(pdu) {
                    probe.answered(
                        datagram.at,
                        (size as u16).saturating_add(header_bytes(self.remote)),
                        cookie,
                    );
                }
            }
            Stage::Activation(_) => {
                let response = Activation::decode(pdu)
                    .filter(|response| response.accepted.is_some() && self.is_authentic(pdu));
                let Some(response) = response else { return Ok(None) };
                let has_valid_size =
                    response.extension.is_none_or(|extension| extension.packet_bytes >= 576);
                if response.accepted != Some(true)
                    || !response.has_usable_timing()
                    || response.upstream != self.setup.upstream
                    || !has_valid_size
                {
                    return Err(Failure::with(
                        self.server,
                        Reason::PeerRefused,
                        "it does not accept the test's parameters; try a shorter test",
                    ));
                }
                log::debug!(
                    "flow {}: Activation accepted, load runs for up to {} s",
                    self.setup.flow_index,
                    response.duration_s
                );
                return Ok(Some(response));
            }
            Stage::Start | Stage::Ready(_) => {}
        }
        Ok(None)
    }

    /// Handles a socket error. If it came from the test port, that may just have closed, and a new
    /// Setup gets another.
    pub(super) fn socket_failed(&mut self, error: &io::Error) -> Result<(), Failure> {
        if self.remote == self.server {
            Err(Failure::of_socket(self.server, error))
        } else {
            self.restart(TEST_PORT_UNREACHABLE)
        }
    }

    /// Restarts the handshake, or fails if no restart is left.
    fn restart(&mut self, what: &str) -> Result<(), Failure> {
        if self.restarts == MAX_RESTARTS {
            return Err(Failure::with(self.server, Reason::PeerUnreachable, what));
        }
        log::debug!(
            "flow {}: restarting the handshake with {}: {what}",
            self.setup.flow_index,
            self.server
        );
        self.restarts += 1;
        self.stage = Stage::Start;
        Ok(())
    }

    fn take_setup_response(
        &mut self,
        datagram: &Datagram<'_>,
        response: &Setup,
    ) -> Result<(), Failure> {
        let authentic = self.is_authentic(datagram.payload);
        let Some(code) = response.response else { return Ok(()) };
        match code {
            Code::ACCEPTED if !authentic => return Ok(()),
            Code::ACCEPTED => {
                log::debug!(
                    "flow {}: Setup accepted, test port {}",
                    self.setup.flow_index,
                    response.test_port
                );
                self.remote.set_port(response.test_port);
                self.stage = match response.extended {
                    true => Stage::Probe(PathProbe::new(
                        datagram.at,
                        self.wanted_packet_bytes,
                        self.timeout,
                    )),
                    false => Stage::Ready(None),
                };
                return Ok(());
            }
            _ if self.corrections == MAX_CORRECTIONS => {
                return Err(refusal(self.server, code));
            }
            Code::JUMBO_DIFFERS => self.setup.jumbo ^= true,
            Code::FULL_SIZE_DIFFERS => self.setup.full_size ^= true,
            Code::NO_KEYS if matches!(self.key, Key::Offered(_)) => self.key = Key::None,
            Code::AUTH_TIME if authentic => {
                let local_time = datagram.at.unix().as_secs() as u32;
                self.clock_correction =
                    Trailer::of(datagram.payload).unix_time.wrapping_sub(local_time);
            }
            _ => return Err(refusal(self.server, code)),
        }
        log::debug!(
            "flow {}: Setup refused, retrying with corrections: {}",
            self.setup.flow_index,
            code.explanation()
        );
        self.corrections += 1;
        self.stage = Stage::Start;
        Ok(())
    }

    /// Each attempt has a new flow id, so that a late answer to an earlier attempt is ignored.
    fn begin(&mut self, now: Time) {
        self.remote = self.server;
        self.setup.flow_id = self.setup.flow_id.wrapping_add(1);
        self.signer = match &self.key {
            Key::Offered(key) | Key::Required(key) => {
                Some(Signer::new(Side::Client, key, self.unix_time(now)))
            }
            Key::None => None,
        };
        let pdu = self.signed(now, self.setup.encode());
        self.stage = Stage::Setup(Exchange::new(now, pdu, SETUP_TIMEOUT, SETUP_ATTEMPTS));
    }

    fn unix_time(&self, now: Time) -> u32 {
        (now.unix().as_secs() as u32).wrapping_add(self.clock_correction)
    }

    fn signed(&self, now: Time, mut pdu: Vec<u8>) -> Vec<u8> {
        if let Some(signer) = &self.signer {
            signer.sign(&mut pdu, self.unix_time(now));
        }
        pdu
    }

    fn is_authentic(&self, pdu: &[u8]) -> bool {
        self.signer.as_ref().is_none_or(|signer| signer.verifies(pdu))
    }
}

fn refusal(server: SocketAddr, code: Code) -> Failure {
    let busy = code == Code::CAPACITY_EXCEEDED || code == Code::NO_CONNECTION;
    Failure::with(
        server,
        if busy { Reason::PeerBusy } else { Reason::PeerRefused },
        code.explanation(),
    )
}
