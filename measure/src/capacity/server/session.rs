//! One flow on a server, from its Setup to its end.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use ring::hmac;

use super::address_validation::AddressValidation;
use super::policy::Policy;
use crate::capacity::receiver::Receiver;
use crate::capacity::search::{Bounds, Search};
use crate::capacity::sender::Sender;
use crate::capacity::wire::{
    self, Activation, Codec, Dialect, Flags, Load, Probe, RateBlock, Response, Row, Setup, Status,
};
use crate::capacity::{DEFAULT_HOP_LIMIT, DEFAULT_PACKET_BYTES, IDLE_TIMEOUT};
use crate::udp::{Datagram, Endpoint, Handling, HostEvent, Route, Time, Transmit, header_bytes};

/// How many datagrams are answered before a test starts, and for how long.
const MAX_REPLIES: u32 = 100;
const ACTIVATION_TIMEOUT: Duration = Duration::from_secs(15);

/// Load runs this long past the test's duration, so that the last sub-interval is complete. A
/// client with the extension signals when it has finished, so its grace period can cover a long
/// path.
const GRACE: Duration = Duration::from_millis(500);
const EXTENDED_GRACE: Duration = Duration::from_millis(2500);

/// How long the end of a test is announced to a client that does not confirm it.
const STOP_TIMEOUT: Duration = Duration::from_secs(1);

/// The Status bytes that an unvalidated address may get beyond the load that it sent. They cover a
/// one-second outage.
const UNVALIDATED_STATUS_BYTES: u64 = 5000;

/// One flow on a server's test port.
#[derive(Debug)]
pub struct Session {
    policy: Policy,
    codec: Codec,
    default_packet_bytes: u16,
    created: Time,
    last_received: Time,
    replies: VecDeque<(SocketAddr, Vec<u8>)>,
    replies_made: u32,
    /// Whether the latest transmit was load, which is rolled back if the host does not send it.
    sent_load: bool,
    test: Option<Test>,
    finished: bool,
    completed: bool,
}

#[derive(Debug)]
struct Test {
    client: SocketAddr,
    settings: Activation,
    search: Search,
    ends: Time,
    role: Role,
}

#[derive(Debug)]
enum Role {
    Sending { sender: Box<Sender>, validation: Option<AddressValidation>, min_rate: RateBlock },
    Receiving { receiver: Option<Box<Receiver>>, bytes: u64, status_bytes: u64 },
}

impl Session {
    pub(super) fn new(
        now: Time,
        from: SocketAddr,
        setup: &Setup,
        codec: Codec,
        policy: Policy,
    ) -> Self {
        let mut session = Self {
            policy,
            codec,
            default_packet_bytes: if setup.full_size { 1500 } else { DEFAULT_PACKET_BYTES },
            created: now,
            last_received: now,
            replies: VecDeque::new(),
            replies_made: 0,
            sent_load: false,
            test: None,
            finished: false,
            completed: false,
        };
        session.reply_signed(now, from, wire::null());
        session
    }

    /// The direction of the test and the IP-layer bytes of load so far, once it has started.
    pub fn traffic(&self) -> Option<(Direction, u64)> {
        Some(match &self.test.as_ref()?.role {
            Role::Sending { sender, .. } => (Direction::Down, sender.sent_bytes()),
            Role::Receiving { bytes, .. } => (Direction::Up, *bytes),
        })
    }

    /// Whether the client ended the test properly.
    pub fn is_complete(&self) -> bool {
        self.completed
    }

    fn reply(&mut self, to: SocketAddr, pdu: Vec<u8>) {
        if self.replies_made < MAX_REPLIES {
            self.replies_made += 1;
            self.replies.push_back((to, pdu));
        }
    }

    fn reply_signed(&mut self, now: Time, to: SocketAddr, mut pdu: Vec<u8>) {
        self.codec.sign(now, &mut pdu);
        self.reply(to, pdu);
    }

    /// A cookie that only a receiver at `address` can learn.
    fn cookie(&self, address: SocketAddr) -> u64 {
        let tag = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, &self.policy.grant.secret),
            address.to_string().as_bytes(),
        );
        u64::from_be_bytes(*tag.as_ref().first_chunk().expect("a tag has 32 bytes"))
    }

    /// Probes and Activation are accepted from any address, since a NAT may give the client a
    /// different port or address for the test port than for the control port.
    fn receive_control(&mut self, datagram: &Datagram<'_>) {
        let Datagram { at, from, payload, .. } = *datagram;
        let dialect = self.codec.dialect;
        let may_probe = dialect.is_extended() && self.test.is_none();
        if let Some(probe) =
            Probe::decode(payload).filter(|probe| may_probe && probe.cookie.is_none())
        {
            self.last_received = at;
            let answer = Probe { cookie: Some(self.cookie(from)), ..probe };
            return self.reply(from, answer.encode(dialect));
        }
        let Some(request) =
            Activation::decode(payload).filter(|request| request.response.is_none())
        else {
            return;
        };
        if !self.codec.is_authentic(at, payload)
            || request.extension.is_some_and(|extension| extension.cookie != self.cookie(from))
        {
            return;
        }
        let response = match &self.test {
            Some(test) => test.settings.clone(),
            None => self.activate(at, from, request),
        };
        self.reply_signed(at, from, response.encode(dialect));
    }

    /// Starts the test if it is acceptable, and returns the response.
    fn activate(&mut self, now: Time, client: SocketAddr, request: Activation) -> Activation {
        self.last_received = now;
        match self.policy.negotiate(&request) {
            Ok(mut settings) => {
                self.codec.restrict(&mut settings);
                let test = self.start(now, client, settings);
                self.test.insert(test).settings.clone()
            }
            Err(refusal) => {
                let is_private = self.codec.dialect == Dialect::Private;
                let response = if is_private { refusal } else { Response::BadParameters };
                Activation { response: Some(response), ..request }
            }
        }
    }

    fn start(&self, now: Time, client: SocketAddr, mut settings: Activation) -> Test {
        let packet_bytes = settings
            .extension
            .map_or(self.default_packet_bytes, |extension| extension.packet_bytes);
        let bounds = Bounds {
            ceiling_bps: self.policy.grant.ceiling_bps,
            packet_bytes,
            header_bytes: header_bytes(client),
        };
        let search = Search::new(&settings, bounds);
        settings.rate = if settings.upstream { search.rate() } else { RateBlock::default() };
        let role = if settings.upstream {
            Role::Receiving { receiver: None, bytes: 0, status_bytes: 0 }
        } else {
            let validation = settings.extension.is_none().then(AddressValidation::default);
            let min_rate = RateBlock::for_row(Row::LOWEST, packet_bytes);
            let rate = if validation.is_some() { min_rate } else { search.rate() };
            let seed = self.cookie(SocketAddr::new(client.ip(), 0));
            let sender = Box::new(Sender::new(
                now,
                client,
                &settings,
                self.codec.dialect,
                rate,
                packet_bytes,
                seed,
            ));
            Role::Sending { sender, validation, min_rate }
        };
        let grace = if settings.extension.is_some() { EXTENDED_GRACE } else { GRACE };
        Test { client, ends: now + settings.duration() + grace, settings, search, role }
    }

    fn expires_at(&self) -> Time {
        let latest = self
            .test
            .as_ref()
            .map_or(self.created + ACTIVATION_TIMEOUT, |test| test.ends + STOP_TIMEOUT);
        latest.min(self.last_received + IDLE_TIMEOUT)
    }
}

impl Test {
    /// Returns the flags of a Load or Status that belongs to this test.
    fn receive(&mut self, datagram: &Datagram<'_>, codec: &Codec) -> Option<Flags> {
        match &mut self.role {
            Role::Sending { sender, validation, min_rate } => {
                let status = codec.read_status(datagram.at, datagram.payload)?;
                if sender.receive_status(datagram.at, &status) {
                    validation
                        .take_if(|validation| validation.is_completed_by(&status.trial.counts));
                    if validation.is_none() {
                        self.search.observe(&status);
                    }
                    let rate = if validation.is_some() || datagram.at >= self.ends {
                        *min_rate
                    } else {
                        self.search.rate()
                    };
                    sender.set_rate(datagram.at, rate);
                }
                Some(status.flags)
            }
            Role::Receiving { receiver, bytes, .. } => {
                let load = Load::decode(datagram.payload)?;
                *bytes += datagram.payload.len() as u64 + u64::from(header_bytes(self.client));
                receiver
                    .get_or_insert_with(|| {
                        Box::new(Receiver::new(&self.settings, datagram.at, &load))
                    })
                    .take(datagram, &load);
                Some(load.flags)
            }
        }
    }

    fn transmit(&mut self, now: Time, codec: &Codec, buffer: &mut [u8]) -> Option<Transmit> {
        let extended = self.settings.extension.is_some();
        let stop = now >= self.ends;
        match &mut self.role {
            Role::Sending { sender, validation, .. } => {
                let host_limited = extended && sender.is_host_limited(now);
                let flags = Flags {
                    stop,
                    host_limited,
                    capped: extended && self.search.is_capped(),
                    ..Flags::default()
                };
                let transmit = sender.transmit(now, flags, buffer)?;
                if let Some(validation) = validation {
                    validation.note_sent(transmit.size);
                }
                Some(transmit)
            }
            Role::Receiving { receiver, bytes, status_bytes } => {
                let mut status = receiver.as_mut()?.next_status(now)?;
                // To prevent amplification, an unvalidated address is sent little more than was
                // received from it.
                if !extended && *status_bytes > *bytes + UNVALIDATED_STATUS_BYTES {
                    return None;
                }
                self.search.observe(&status);
                status.flags = Flags {
                    stop,
                    host_limited: extended && status.flags.host_limited,
                    capped: extended && self.search.is_capped(),
                    ..status.flags
                };
                let status = Status { rate: self.search.rate(), sent: now, ..status };
                let size = codec.write_status(&status, buffer);
                *status_bytes += size as u64;
                Some(Transmit { to: self.client, size, count: 1 })
            }
        }
    }

    fn wake_at(&self) -> Option<Time> {
        match &self.role {
            Role::Sending { sender, .. } => sender.wake_at(),
            Role::Receiving { receiver, .. } => {
                receiver.as_ref().map(|receiver| receiver.wake_at())
            }
        }
    }

    fn failed_validation(&self) -> bool {
        matches!(&self.role, Role::Sending { validation: Some(validation), .. } if validation.has_failed())
    }
}

impl Endpoint for Session {
    fn receive(&mut self, datagram: &Datagram<'_>) {
        if self.finished || self.test.as_ref().is_some_and(|test| test.client != datagram.from) {
            return;
        }
        match self.test.as_mut().and_then(|test| test.receive(datagram, &self.codec)) {
            Some(flags) => {
                self.last_received = datagram.at;
                self.completed = flags.stop;
                self.finished = flags.stop;
            }
            None => self.receive_control(datagram),
        }
    }

    fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        self.finished |=
            now >= self.expires_at() || self.test.as_ref().is_some_and(Test::failed_validation);
        if self.finished {
            return None;
        }
        self.sent_load = self.replies.is_empty();
        match self.replies.pop_front() {
            Some((to, pdu)) => Some(Transmit::single(to, &pdu, buffer)),
            None => self.test.as_mut()?.transmit(now, &self.codec, buffer),
        }
    }

    fn wake_at(&self) -> Option<Time> {
        let replying = (!self.replies.is_empty()).then_some(self.last_received);
        let times = [replying, self.test.as_ref().and_then(Test::wake_at), Some(self.expires_at())];
        times.into_iter().flatten().min().filter(|_| !self.finished)
    }

    fn notice(&mut self, event: HostEvent) {
        match (self.test.as_mut().map(|test| &mut test.role), event) {
            (Some(Role::Receiving { receiver: Some(receiver), .. }), HostEvent::Dropped(count)) => {
                receiver.note_dropped(count)
            }
            (Some(Role::Sending { sender, .. }), event) if self.sent_load => sender.notice(&event),
            _ => {}
        }
    }

    fn route(&self) -> Route {
        let settings = self.test.as_ref().map(|test| &test.settings);
        Route {
            remote: self.test.as_ref().map(|test| test.client),
            traffic_class: settings.map_or(0, |settings| settings.traffic_class),
            hop_limit: settings
                .and_then(|settings| settings.extension)
                .map_or(DEFAULT_HOP_LIMIT, |extension| extension.hop_limit),
            handling: if settings.is_some_and(|settings| settings.upstream) {
                Handling::Coalesced
            } else {
                Handling::Prompt
            },
        }
    }
}
