//! The interface between a protocol's state machine and whatever carries its datagrams.

use std::io;
use std::net::SocketAddr;

use super::Time;

/// The most that one [`Transmit`] can hold. A UDP datagram's size limit also applies to an
/// offloaded batch.
pub const MAX_BATCH_BYTES: usize = 65_000;

/// One end of an exchange of datagrams. It touches no socket and reads no clock.
pub trait Endpoint {
    /// Takes in a datagram.
    fn receive(&mut self, datagram: &Datagram<'_>);

    /// Acts on the time, and writes what is due into `buffer`, which has [`MAX_BATCH_BYTES`].
    /// Call it again until it returns nothing.
    fn transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit>;

    /// When [`transmit`](Self::transmit) is next due; nothing once the exchange is over.
    fn wake_at(&self) -> Option<Time>;

    /// Handles an event from this host rather than from the path.
    fn notice(&mut self, event: HostEvent);

    /// How its socket should be set now.
    fn route(&self) -> Route;
}

/// A datagram that arrived.
#[derive(Debug, Clone, Copy)]
pub struct Datagram<'a> {
    /// When it reached the host, however long it then waited to be read.
    pub at: Time,
    /// Its source.
    pub from: SocketAddr,
    /// Its ECN field.
    pub ecn: Ecn,
    /// Its UDP payload.
    pub payload: &'a [u8],
}

/// The ECN field of an IP header (RFC 3168).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ecn {
    /// The sender does not understand marks.
    NotCapable,
    /// It does.
    Capable,
    /// A queue on the path is congested.
    Marked,
}

impl Ecn {
    /// The field within a traffic class or TOS byte.
    pub fn of(traffic_class: u8) -> Self {
        match traffic_class & 0b11 {
            0b00 => Self::NotCapable,
            0b11 => Self::Marked,
            _ => Self::Capable,
        }
    }
}

/// Datagrams of one size, laid end to end at the start of the buffer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Transmit {
    /// Their destination.
    pub to: SocketAddr,
    /// The payload bytes of each.
    pub size: usize,
    /// How many there are.
    pub count: usize,
}

impl Transmit {
    /// Places one datagram in `buffer`.
    pub(crate) fn single(to: SocketAddr, payload: &[u8], buffer: &mut [u8]) -> Self {
        buffer[..payload.len()].copy_from_slice(payload);
        Self { to, size: payload.len(), count: 1 }
    }

    /// The payloads.
    pub fn payloads<'a>(&self, buffer: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        buffer.chunks(self.size).take(self.count)
    }
}

/// What the host did to an endpoint's traffic.
#[derive(Debug)]
pub enum HostEvent {
    /// The socket has this local address.
    Bound(SocketAddr),
    /// The latest transmit had left by this time, which is later than planned after a stall.
    Sent(Time),
    /// This many datagrams reached the host and found the socket's buffer full.
    Dropped(u32),
    /// The last so many datagrams of the latest transmit were not sent: the interface is full.
    Blocked(usize),
    /// The latest transmit was not sent: the host knows that the path carries only this much.
    TooBig {
        /// The largest IP packet.
        mtu: u16,
        /// How many datagrams were held back.
        unsent: usize,
    },
    /// Sending failed, or an ICMP error came back.
    Failed(io::Error),
}

/// The settings of an endpoint's socket.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Route {
    /// The only address to receive from, once it is known.
    pub remote: Option<SocketAddr>,
    /// DSCP and ECN.
    pub traffic_class: u8,
    /// The TTL or hop limit.
    pub hop_limit: u8,
    /// How the socket trades timing against cost.
    pub handling: Handling,
}

impl Route {
    pub(super) fn connected_to(self) -> Option<SocketAddr> {
        self.remote.filter(|_| self.handling != Handling::Roaming)
    }
}

/// How a socket trades timing against cost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Handling {
    /// Arrivals are read at once.
    Prompt,
    /// Arrivals may wait some milliseconds to be read together.
    Coalesced,
    /// Each arrival keeps its own time, and each transmit is followed by [`HostEvent::Sent`].
    Punctual,
    /// The socket is not connected, so it survives a change of the host's address. It receives from
    /// any source, and gets no ICMP errors.
    Roaming,
}

/// The bytes of IP and UDP header on each datagram to or from `address`.
pub fn header_bytes(address: SocketAddr) -> u16 {
    if address.ip().to_canonical().is_ipv4() { 28 } else { 48 }
}
