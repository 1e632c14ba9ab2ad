//! A flow's handshake: Setup, the path MTU probe, and Activation. Each is retransmitted if lost.
//!
//! Setup also finds out what the server is, using only numbers that RFC 9946 leaves to anyone. A
//! Linegauge peer answers the private Setup. Any other server ignores it, and answers the standard
//! one that follows. A peer of release 0.1.0 shows itself by how it answers those two.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::record::Reason;

use super::exchange::Exchange;
use super::path_probe::{PathProbe, Step};
use super::{Failure, Key, Offer};
use crate::capacity::wire::{
    Activation, AuthMode, Code, Codec, Dialect, Probe, Response, Setup, Side, Signer, Trailer,
    VERSION,
};
use crate::udp::{Datagram, Time, header_bytes};

/// Longer than a satellite's round trip.
const SETUP_TIMEOUT: Duration = Duration::from_millis(800);
const SETUP_ATTEMPTS: u32 = 2;
const ACTIVATION_ATTEMPTS: u32 = 5;

/// The private Setup goes alone this often first, so that a lost or overtaken packet does not make
/// a Linegauge peer pass for another server, whose search is less accurate.
const PRIVATE_ATTEMPTS: u32 = 2;
const PRIVATE_INTERVAL: Duration = Duration::from_millis(200);

/// How often to restart the handshake after a timeout. OB-UDPST answers an Activation only once, so
/// only a restart recovers from the loss of that answer.
const MAX_RESTARTS: u32 = 1;

/// How often to restart the handshake after a refusal that names a parameter to correct.
const MAX_CORRECTIONS: u32 = 5;

const TEST_PORT_UNREACHABLE: &str =
    "it answered, but its test port did not; let UDP through to its whole port range";

#[derive(Debug)]
pub(super) struct Handshake {
    server: SocketAddr,
    remote: SocketAddr,
    key: Key,
    setup: Setup,
    wanted_packet_bytes: u16,
    /// What the server speaks, once it has answered.
    dialect: Option<Dialect>,
    /// It reflected the private Setup, as an open peer of release 0.1.0 does.
    was_reflected: bool,
    /// The mode to ask for.
    mode: AuthMode,
    signer: Option<Signer>,
    codec: Codec,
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
            dialect: Dialect::Private,
        };
        Self {
            server,
            remote: server,
            key,
            setup,
            wanted_packet_bytes: offer.packet_bytes(),
            dialect: None,
            was_reflected: false,
            mode: AuthMode::ControlAndStatus,
            signer: None,
            codec: Codec::unsigned(Dialect::Standard),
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

    /// How to write and check the flow's PDUs, once Setup has been accepted.
    pub(super) fn codec(&self) -> &Codec {
        &self.codec
    }

    /// What the path probe found, once only Activation remains.
    pub(super) fn ready(&self) -> Option<Option<(u16, u64)>> {
        match self.stage {
            Stage::Ready(path) => Some(path),
            _ => None,
        }
    }

    pub(super) fn activate(&mut self, now: Time, request: &Activation) {
        let mut request = request.clone();
        self.codec.restrict(&mut request);
        let mut pdu = request.encode(self.codec.dialect);
        self.codec.sign(now, &mut pdu);
        let mut exchange = Exchange::new(now);
        let mut timeout = self.timeout;
        for _ in 0..ACTIVATION_ATTEMPTS {
            exchange.push(&pdu, timeout);
            timeout = timeout.max((2 * timeout).min(SETUP_TIMEOUT));
        }
        self.stage = Stage::Activation(exchange);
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
                    if exchange.requests_left() > 0 =>
                {
                    let pdu = exchange.take(now);
                    log::debug!(
                        "flow {}: sending {} to {}, {} retries left",
                        self.setup.flow_index,
                        if self.remote == self.server { "Setup" } else { "Activation" },
                        self.remote,
                        exchange.requests_left()
                    );
                    return Ok(pdu);
                }
                Stage::Setup(_) => self
                    .restart("no answer; check the address, and that firewalls let UDP through")?,
                Stage::Activation(_) => self.restart(TEST_PORT_UNREACHABLE)?,
                Stage::Probe(probe) => match probe.step(now) {
                    Step::Send(packet_bytes) => {
                        let size = usize::from(packet_bytes - header_bytes(self.remote));
                        return Ok(Some(Probe { size, cookie: None }.encode(self.codec.dialect)));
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
                let since_first = datagram.at - exchange.began;
                let since_latest = datagram.at - exchange.sent;
                if let Some(response) =
                    Setup::decode(pdu).filter(|response| response.flow_id == self.setup.flow_id)
                {
                    // The first private Setups follow each other within a long path's round trip.
                    let is_early = self.dialect.is_none() && response.dialect == Dialect::Private;
                    let rtt = if is_early { since_first.min(SETUP_TIMEOUT) } else { since_latest };
                    self.timeout = rtt.mul_f64(1.5) + Duration::from_millis(40);
                    self.take_setup_response(datagram, &response)?;
                } else if self.dialect.is_none() && self.setup.is_reflected_in(pdu) {
                    self.was_reflected = true;
                    self.assume_legacy();
                    // A standard Setup that has gone out may hold the peer's last free place.
                    if since_first < PRIVATE_INTERVAL * PRIVATE_ATTEMPTS {
                        self.stage = Stage::Start;
                    }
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
                let response = Activation::decode(pdu).filter(|response| {
                    response.response.is_some() && self.codec.is_authentic(datagram.at, pdu)
                });
                let Some(response) = response else { return Ok(None) };
                if let Some(why) = self.objection(&response) {
                    return Err(Failure::with(self.server, Reason::PeerRefused, why));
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

    /// Why the test cannot run after this Activation response, if it cannot.
    fn objection(&self, response: &Activation) -> Option<&'static str> {
        let is_usable = response.has_usable_timing()
            && response.upstream == self.setup.upstream
            && response.extension.is_none_or(|extension| extension.packet_bytes >= 576);
        match response.response? {
            Response::Accepted if is_usable => None,
            Response::FixedRateRefused => Some(
                "it refuses fixed rates; remove rate and verify, or run it without --refuse-fixed-rates",
            ),
            // The standard has one code for every refusal.
            Response::BadParameters if response.row.is_some() => Some(
                "it does not accept the test's parameters; try a search in place of a fixed rate, or a shorter test",
            ),
            _ => Some("it does not accept the test's parameters; try a shorter test"),
        }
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
        let trailer = Trailer::of(datagram.payload);
        let authentic = self.signer.as_ref().is_none_or(|signer| signer.verifies(datagram.payload));
        let Some(code) = response.response else { return Ok(()) };
        let dialect = match response.dialect {
            Dialect::Private => Dialect::Private,
            Dialect::Legacy if self.dialect == Some(Dialect::Legacy) => Dialect::Legacy,
            // That release takes its extension on any flow, whatever the Setup offered.
            _ if self.was_reflected => Dialect::Legacy,
            _ => Dialect::Standard,
        };
        match code {
            Code::ACCEPTED if !authentic => return Ok(()),
            Code::ACCEPTED => {
                self.accept(datagram.at, dialect, response.test_port, &trailer);
                return Ok(());
            }
            _ if self.corrections == MAX_CORRECTIONS => {
                return Err(refusal(self.server, code));
            }
            Code::JUMBO_DIFFERS => self.setup.jumbo ^= true,
            Code::FULL_SIZE_DIFFERS => self.setup.full_size ^= true,
            Code::NO_KEYS if matches!(self.key, Key::Offered(_)) => self.key = Key::None,
            Code::AUTH_MODE
                if self.mode == AuthMode::ControlAndStatus && dialect != Dialect::Private =>
            {
                self.mode = AuthMode::Control;
            }
            Code::AUTH_TIME if authentic => {
                let local_time = datagram.at.unix().as_secs() as u32;
                self.clock_correction = trailer.unix_time.wrapping_sub(local_time);
            }
            _ => return Err(refusal(self.server, code)),
        }
        self.dialect = Some(dialect);
        // A refusal keeps the request's mode (section 6.2.1). Only release 0.1.0 clears it.
        if dialect == Dialect::Standard && self.signer.is_some() && trailer.mode == 0 {
            self.assume_legacy();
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

    fn assume_legacy(&mut self) {
        self.dialect = Some(Dialect::Legacy);
        self.mode = AuthMode::Control;
    }

    fn accept(&mut self, now: Time, dialect: Dialect, test_port: u16, trailer: &Trailer) {
        log::debug!(
            "flow {}: Setup accepted, test port {test_port}, dialect {dialect:?}, authentication mode {}",
            self.setup.flow_index,
            trailer.mode
        );
        self.dialect = Some(dialect);
        self.mode = trailer.auth_mode().unwrap_or(self.mode);
        self.codec = match self.signer.clone() {
            Some(signer) => Codec::signed(dialect, signer, trailer, now, self.unix_time(now)),
            None => Codec::unsigned(dialect),
        };
        self.remote.set_port(test_port);
        self.stage = match dialect.is_extended() {
            true => Stage::Probe(PathProbe::new(now, self.wanted_packet_bytes, self.timeout)),
            false => Stage::Ready(None),
        };
    }

    /// Each attempt has a new flow id, so that a late answer to an earlier attempt is ignored.
    fn begin(&mut self, now: Time) {
        self.remote = self.server;
        // Section 6.1 rules out zero.
        self.setup.flow_id = self.setup.flow_id.wrapping_add(1).max(1);
        self.signer = self.key.get().map(|key| Signer::new(Side::Client, key, self.unix_time(now)));
        let mut exchange = Exchange::new(now);
        if let Some(dialect) = self.dialect {
            let request = self.setup_request(now, dialect, self.mode);
            (0..SETUP_ATTEMPTS).for_each(|_| exchange.push(&request, SETUP_TIMEOUT));
        } else {
            let private = self.setup_request(now, Dialect::Private, self.mode);
            (0..PRIVATE_ATTEMPTS).for_each(|_| exchange.push(&private, PRIVATE_INTERVAL));
            for attempt in 1..=SETUP_ATTEMPTS {
                // A server may stay silent about a mode that it lacks (section 6.2).
                let is_last = attempt == SETUP_ATTEMPTS && self.restarts == MAX_RESTARTS;
                let mode = if is_last { AuthMode::Control } else { self.mode };
                exchange.push(&private, Duration::ZERO);
                exchange.push(&self.setup_request(now, Dialect::Standard, mode), SETUP_TIMEOUT);
            }
        }
        self.stage = Stage::Setup(exchange);
    }

    fn setup_request(&self, now: Time, dialect: Dialect, mode: AuthMode) -> Vec<u8> {
        let mut pdu = Setup { dialect, ..self.setup.clone() }.encode();
        if let Some(signer) = &self.signer {
            signer.sign(&mut pdu, mode, self.unix_time(now));
        }
        pdu
    }

    fn unix_time(&self, now: Time) -> u32 {
        (now.unix().as_secs() as u32).wrapping_add(self.clock_correction)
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
