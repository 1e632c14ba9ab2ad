//! One end of one flow: a handshake, and then a sender or a receiver.

use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use ring::hmac;

use super::Stream;
use super::flow_log::{Log, ReceiverLog, SenderLog, Side};
use super::receiver::Receiver;
use super::sender::Sender;
use super::wire::Packet;
use crate::pauses::Pauses;
use crate::udp::fields::Fields;
use crate::udp::{Datagram, Endpoint, Handling, HostEvent, Route, Time, Transmit};

const HELLO_INTERVAL: Duration = Duration::from_millis(250);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

/// One end of one flow of a [`Stream`].
#[derive(Debug)]
pub struct Flow {
    token: u64,
    traffic_class: u8,
    /// The peer has none until a client has answered its challenge, so no load can be aimed at
    /// an address that did not ask for it.
    remote: Option<SocketAddr>,
    handshake: Handshake,
    /// When the handshake times out; `None` once it is complete.
    deadline: Option<Time>,
    timed_out: bool,
    began: Time,
    /// When it next has work to do, and how late its host has been for that.
    due: Option<Time>,
    pauses: Pauses,
    end: End,
}

#[derive(Debug)]
enum Handshake {
    Client { cookie: u64, due: Time },
    Peer { secret: [u8; 32], answer: Option<(SocketAddr, Packet)> },
}

#[derive(Debug)]
enum End {
    Sending(Box<Sender>),
    Receiving(Box<Receiver>),
}

impl Flow {
    /// The client's end.
    pub fn client(
        now: Time,
        direction: Direction,
        stream: &Stream,
        peer: SocketAddr,
        token: u64,
    ) -> Self {
        let handshake = Handshake::Client { cookie: 0, due: now };
        Self {
            remote: Some(peer),
            ..Self::new(now, direction == Direction::Up, stream, token, handshake)
        }
    }

    /// The peer's end. The client must not know `secret`.
    pub fn peer(
        now: Time,
        direction: Direction,
        stream: &Stream,
        token: u64,
        secret: [u8; 32],
    ) -> Self {
        let handshake = Handshake::Peer { secret, answer: None };
        Self::new(now, direction == Direction::Down, stream, token, handshake)
    }

    fn new(now: Time, sends: bool, stream: &Stream, token: u64, handshake: Handshake) -> Self {
        Self {
            token,
            traffic_class: stream.traffic_class,
            remote: None,
            handshake,
            deadline: Some(now + HANDSHAKE_TIMEOUT),
            timed_out: false,
            began: now,
            due: None,
            pauses: Pauses::default(),
            end: if sends {
                End::Sending(Box::new(Sender::new(now, stream, token)))
            } else {
                End::Receiving(Box::new(Receiver::new(now, stream)))
            },
        }
    }

    /// Keeps one end's flows in step (section 6.4). Call it after each step of the network.
    pub fn coordinate(flows: &mut [Self], now: Time) {
        Sender::coordinate(flows, now, |flow| match &mut flow.end {
            End::Sending(sender) => Some(sender),
            End::Receiving(_) => None,
        });
    }

    /// This end's counters.
    pub fn into_log(self) -> Log {
        let was_paused = self.pauses.are_excessive();
        Log(match self.end {
            End::Sending(sender) => {
                Side::Sent(Box::new(SenderLog { was_paused, ..sender.into_log() }))
            }
            End::Receiving(receiver) => {
                Side::Received(ReceiverLog { was_paused, ..receiver.into_log() })
            }
        })
    }

    fn receive_handshake(&mut self, packet: Packet, datagram: &Datagram<'_>) {
        let from_remote = self.remote == Some(datagram.from);
        match (&mut self.handshake, packet) {
            (Handshake::Client { cookie, due }, Packet::Challenge { cookie: given })
                if from_remote =>
            {
                *cookie = given;
                *due = datagram.at;
            }
            (Handshake::Client { .. }, _) if from_remote => self.deadline = None,
            (Handshake::Peer { secret, answer }, Packet::Hello { token, cookie })
                if token == self.token && (from_remote || self.remote.is_none()) =>
            {
                let key = hmac::Key::new(hmac::HMAC_SHA256, secret);
                let expected =
                    hmac::sign(&key, datagram.from.to_string().as_bytes()).as_ref().field(0);
                if cookie == expected {
                    self.remote = Some(datagram.from);
                    self.deadline = None;
                    *answer = Some((datagram.from, Packet::Welcome));
                } else {
                    *answer = Some((datagram.from, Packet::Challenge { cookie: expected }));
                }
            }
            _ => {}
        }
    }

    fn next_wake(&self) -> Option<Time> {
        match (&self.handshake, self.deadline, &self.end) {
            _ if self.timed_out => None,
            (Handshake::Peer { answer: Some(_), .. }, ..) => Some(Time::default()),
            (Handshake::Peer { .. }, Some(deadline), _) => Some(deadline),
            (Handshake::Client { due, .. }, Some(deadline), _) => Some(deadline.min(*due)),
            (_, None, End::Sending(sender)) => sender.wake_at(),
            (_, None, End::Receiving(receiver)) => receiver.wake_at(),
        }
    }

    fn next_transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        if self.deadline.is_some_and(|deadline| now >= deadline) {
            if !self.timed_out {
                log::debug!("the UDP handshake on the test port timed out");
            }
            self.timed_out = true;
            if let End::Sending(sender) = &mut self.end {
                sender.abandon();
            }
            return None;
        }
        if let Some((to, packet)) = self.next_handshake_packet(now) {
            return Some(Transmit { to, size: packet.encode(buffer), count: 1 });
        }
        let to = self.remote.filter(|_| self.deadline.is_none())?;
        match &mut self.end {
            End::Sending(sender) => sender.transmit(now, to, buffer),
            End::Receiving(receiver) => {
                receiver.transmit(now, buffer).map(|size| Transmit { to, size, count: 1 })
            }
        }
    }

    fn next_handshake_packet(&mut self, now: Time) -> Option<(SocketAddr, Packet)> {
        match &mut self.handshake {
            Handshake::Peer { answer, .. } => answer.take(),
            Handshake::Client { cookie, due } if self.deadline.is_some() && *due <= now => {
                *due = now + HELLO_INTERVAL;
                Some((self.remote?, Packet::Hello { token: self.token, cookie: *cookie }))
            }
            Handshake::Client { .. } => None,
        }
    }
}

impl Endpoint for Flow {
    fn receive(&mut self, datagram: &Datagram<'_>) {
        let Some(packet) = Packet::decode(datagram.payload) else { return };
        self.receive_handshake(packet, datagram);
        if self.deadline.is_none() && self.remote == Some(datagram.from) {
            match &mut self.end {
                End::Sending(sender) => sender.receive(packet, datagram),
                End::Receiving(receiver) => receiver.receive(packet, datagram),
            }
        }
        if self.due.is_none_or(|due| due > datagram.at) {
            self.due = self.next_wake().map(|due| due.max(datagram.at));
        }
    }

    fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        self.pauses.wake(now - self.began, now - self.due.unwrap_or(now));
        let transmit = self.next_transmit(now, buffer);
        self.due = self.next_wake().map(|due| due.max(now));
        transmit
    }

    /// An end that is stopped with work overdue runs once more, to learn how late it is.
    fn wake_at(&self) -> Option<Time> {
        self.next_wake().or(self.due)
    }

    fn notice(&mut self, event: HostEvent) {
        match (&mut self.end, event) {
            (End::Sending(sender), event) => sender.notice(&event),
            (End::Receiving(receiver), HostEvent::Dropped(count)) => receiver.note_dropped(count),
            (End::Receiving(_), _) => {}
        }
    }

    fn route(&self) -> Route {
        // Acknowledgements are not ECN-capable, as TCP's are not.
        let ecn_mask = if matches!(self.end, End::Sending(_)) { 0xFF } else { 0xFC };
        Route {
            remote: self.remote,
            traffic_class: self.traffic_class & ecn_mask,
            hop_limit: 64,
            handling: Handling::Punctual,
        }
    }
}
