//! The datagrams of a stream. Each begins with `LM` and a byte for its kind.

use std::time::Duration;

use crate::udp::Time;
use crate::udp::fields::Fields;

const MAGIC: u16 = 0x4C4D;
const FIXED_BYTES: usize = 28;
const RUN_BYTES: usize = 7;

/// The most runs that one acknowledgement reports.
pub(super) const MAX_RUNS: usize = 32;

/// An impairment of a packet: loss or a CE mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mark {
    /// It had not arrived when the tolerance for reordering ran out.
    Missing,
    Congested,
}

/// Consecutive packets with the same mark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Run {
    pub(super) first: u32,
    pub(super) length: u16,
    pub(super) mark: Mark,
}

impl Run {
    pub(super) fn end(&self) -> u32 {
        self.first.saturating_add(self.length.into())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Packet {
    /// The client opens its NAT, and with the right cookie shows that it receives at its address.
    Hello {
        token: u64,
        cookie: u64,
    },
    Challenge {
        cookie: u64,
    },
    Welcome,
    /// Before the stream, the sender measures the round-trip time and checks that full-size packets
    /// pass.
    Ping {
        sent: Time,
        is_full: bool,
    },
    Pong {
        sent: Time,
        is_full: bool,
        held: Duration,
    },
    /// The sender knows the outcome of each packet before `confirmed`.
    Data {
        sequence: u32,
        confirmed: u32,
        wants_ack: bool,
    },
    /// An idle sender reports its next sequence number, which reveals tail loss.
    Poll {
        next: u32,
        confirmed: u32,
    },
    /// Followed by the runs from `confirmed` to `settled`. They are repeated until the sender
    /// confirms them, so the loss of an acknowledgement changes nothing.
    Ack(Ack),
    Stop,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Ack {
    /// The highest packet to arrive, when that was by the receiver's clock, and how long ago.
    pub(super) newest: Option<u32>,
    pub(super) arrived: Time,
    pub(super) held: Duration,
    /// Each packet before this has arrived, or is lost or reordered.
    pub(super) seen: u32,
    /// The outcome of each packet before this is final.
    pub(super) settled: u32,
}

impl Packet {
    /// Writes the start of a datagram, and returns its length. All kinds have the same length, so
    /// that no response is larger than its request.
    pub(super) fn encode(self, bytes: &mut [u8]) -> usize {
        let bytes = &mut bytes[..FIXED_BYTES];
        bytes.fill(0);
        bytes.set(0, MAGIC);
        let micros = |held: Duration| u32::try_from(held.as_micros()).unwrap_or(u32::MAX);
        bytes[2] = match self {
            Self::Hello { token, cookie } => {
                bytes.set(4, token);
                bytes.set(12, cookie);
                1
            }
            Self::Challenge { cookie } => {
                bytes.set(12, cookie);
                2
            }
            Self::Welcome => 3,
            Self::Ping { sent, is_full } => {
                bytes.set(3, is_full);
                bytes.set(4, sent);
                4
            }
            Self::Pong { sent, is_full, held } => {
                bytes.set(3, is_full);
                bytes.set(4, sent);
                bytes.set(12, micros(held));
                5
            }
            Self::Data { sequence, confirmed, wants_ack } => {
                bytes.set(3, wants_ack);
                bytes.set(4, sequence);
                bytes.set(8, confirmed);
                6
            }
            Self::Poll { next, confirmed } => {
                bytes.set(4, next);
                bytes.set(8, confirmed);
                7
            }
            Self::Ack(ack) => {
                bytes.set(4, ack.arrived);
                bytes.set(12, micros(ack.held));
                bytes.set(16, ack.newest);
                bytes.set(20, ack.seen);
                bytes.set(24, ack.settled);
                8
            }
            Self::Stop => 9,
        };
        FIXED_BYTES
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        if bytes.len() < FIXED_BYTES || bytes.field::<u16>(0) != MAGIC {
            return None;
        }
        let held = Duration::from_micros(bytes.field::<u32>(12).into());
        Some(match bytes[2] {
            1 => Self::Hello { token: bytes.field(4), cookie: bytes.field(12) },
            2 => Self::Challenge { cookie: bytes.field(12) },
            3 => Self::Welcome,
            4 => Self::Ping { sent: bytes.field(4), is_full: bytes.field(3) },
            5 => Self::Pong { sent: bytes.field(4), is_full: bytes.field(3), held },
            6 => Self::Data {
                sequence: bytes.field(4),
                confirmed: bytes.field(8),
                wants_ack: bytes.field(3),
            },
            7 => Self::Poll { next: bytes.field(4), confirmed: bytes.field(8) },
            8 => Self::Ack(Ack {
                arrived: bytes.field(4),
                held,
                newest: bytes.field(16),
                seen: bytes.field(20),
                settled: bytes.field(24),
            }),
            9 => Self::Stop,
            _ => return None,
        })
    }
}

/// Writes an acknowledgement with its runs, and returns its length.
pub(super) fn encode_ack(ack: Ack, runs: impl Iterator<Item = Run>, bytes: &mut [u8]) -> usize {
    runs.fold(Packet::Ack(ack).encode(bytes), |at, run| {
        bytes.set(at, run.first);
        bytes.set(at + 4, run.length);
        bytes.set(at + 6, run.mark == Mark::Congested);
        at + RUN_BYTES
    })
}

/// The runs in a datagram that decodes as an acknowledgement.
pub(super) fn runs_of(ack: &[u8]) -> impl Iterator<Item = Run> {
    ack[FIXED_BYTES..].chunks_exact(RUN_BYTES).take(MAX_RUNS).map(|run| Run {
        first: run.field(0),
        length: run.field(4),
        mark: if run.field(6) { Mark::Congested } else { Mark::Missing },
    })
}
