//! STAMP's packets (RFC 8762 sections 4.2 and 4.3). The unauthenticated format is also
//! TWAMP-Light's.

use std::time::Duration;

use linegauge_schemas::PeerKey;
use ring::hmac;

use crate::udp::Time;
use crate::udp::fields::Fields;

/// The seconds from 1900 to 1970.
const NTP_EPOCH: u64 = 2_208_988_800;

/// NTP's format, not synchronised, with an error of one second.
const ERROR_ESTIMATE: u16 = 0x2001;
const PTP_FORMAT: u16 = 0x4000;

const MAC: std::ops::Range<usize> = 96..112;

/// The offsets of a mode's fields. The sequence number comes first, and the error estimate and the
/// session identifier (RFC 8972) follow the timestamp.
#[derive(Debug)]
struct Layout {
    bytes: usize,
    timestamp: usize,
    received: usize,
    sender_sequence: usize,
    sender_timestamp: usize,
    sender_ttl: usize,
}

const OPEN: Layout = Layout {
    bytes: 44,
    timestamp: 4,
    received: 16,
    sender_sequence: 24,
    sender_timestamp: 28,
    sender_ttl: 40,
};
const SIGNED: Layout = Layout {
    bytes: 112,
    timestamp: 16,
    received: 32,
    sender_sequence: 48,
    sender_timestamp: 64,
    sender_ttl: 80,
};

/// The unauthenticated mode, or the authenticated with its key.
#[derive(Debug, Clone)]
pub(super) struct Mode(Option<hmac::Key>);

/// What a reflector sent back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Answer {
    pub(super) sequence: u32,
    pub(super) sender_sequence: u32,
    pub(super) sender_timestamp: u64,
    /// The time that the probe spent in the reflector, unless the timestamps make it negative.
    pub(super) held: Option<Duration>,
}

impl Mode {
    pub(super) fn new(key: Option<&PeerKey>) -> Self {
        Self(key.map(|key| hmac::Key::new(hmac::HMAC_SHA256, &key.bytes())))
    }

    pub(super) fn is_signed(&self) -> bool {
        self.0.is_some()
    }

    pub(super) fn packet_bytes(&self) -> usize {
        self.layout().bytes
    }

    pub(super) fn write_probe(&self, sequence: u32, now: Time, buffer: &mut [u8]) -> usize {
        let packet = &mut buffer[..self.packet_bytes()];
        packet.fill(0);
        self.stamp(sequence, now, packet);
        packet.len()
    }

    /// Whether this is a probe that can be answered at its own size. Replies are rejected, since
    /// one spoofed packet could otherwise make two reflectors answer each other forever.
    pub(super) fn is_probe(&self, packet: &[u8]) -> bool {
        let layout = self.layout();
        let is_answer = || {
            let [sent, received] =
                [layout.timestamp, layout.received].map(|at| packet.field::<u32>(at));
            received != 0 && sent.abs_diff(received) <= 1
        };
        packet.len() > layout.sender_ttl && self.verifies(packet) && !is_answer()
    }

    /// Turns a probe into its reply. Bytes after the base packet are returned unchanged.
    pub(super) fn reflect(
        &self,
        packet: &mut [u8],
        sequence: u32,
        [received, now]: [Time; 2],
        ttl: u8,
    ) {
        let layout = self.layout();
        let sender_sequence: u32 = packet.field(0);
        let timestamp: u64 = packet.field(layout.timestamp);
        let [error, session] = [8, 10].map(|after| packet.field::<u16>(layout.timestamp + after));
        let base = layout.bytes.min(packet.len());
        packet[..base].fill(0);
        packet.set(layout.timestamp + 10, session);
        packet.set(layout.received, timestamp_of(received));
        packet.set(layout.sender_sequence, sender_sequence);
        packet.set(layout.sender_timestamp, timestamp);
        packet.set(layout.sender_timestamp + 8, error);
        packet.set(layout.sender_ttl, ttl);
        self.stamp(sequence, now, packet);
    }

    /// Early TWAMP reflectors end their answer before the TTL.
    pub(super) fn read_answer(&self, packet: &[u8]) -> Option<Answer> {
        let layout = self.layout();
        if packet.len() < layout.sender_timestamp + 8 || !self.verifies(packet) {
            return None;
        }
        let is_ptp = packet.field::<u16>(layout.timestamp + 8) & PTP_FORMAT != 0;
        let nanos = |at| {
            let [seconds, fraction] = [at, at + 4].map(|at| u64::from(packet.field::<u32>(at)));
            seconds * 1_000_000_000
                + if is_ptp { fraction } else { (fraction * 1_000_000_000) >> 32 }
        };
        Some(Answer {
            sequence: packet.field(0),
            sender_sequence: packet.field(layout.sender_sequence),
            sender_timestamp: packet.field(layout.sender_timestamp),
            held: nanos(layout.timestamp)
                .checked_sub(nanos(layout.received))
                .map(Duration::from_nanos),
        })
    }

    fn layout(&self) -> &'static Layout {
        if self.is_signed() { &SIGNED } else { &OPEN }
    }

    fn stamp(&self, sequence: u32, now: Time, packet: &mut [u8]) {
        packet.set(0, sequence);
        packet.set(self.layout().timestamp, timestamp_of(now));
        packet.set(self.layout().timestamp + 8, ERROR_ESTIMATE);
        if let Some(key) = &self.0 {
            let mac = hmac::sign(key, &packet[..MAC.start]);
            packet[MAC].copy_from_slice(&mac.as_ref()[..MAC.len()]);
        }
    }

    /// `ring` cannot check a shortened tag, so the comparison in constant time is here.
    fn verifies(&self, packet: &[u8]) -> bool {
        self.0.as_ref().is_none_or(|key| {
            packet.get(MAC).is_some_and(|given| {
                let mac = hmac::sign(key, &packet[..MAC.start]);
                given.iter().zip(mac.as_ref()).fold(0, |differences, (a, b)| differences | (a ^ b))
                    == 0
            })
        })
    }
}

/// NTP's 64 bits, which wrap in 2036.
pub(super) fn timestamp_of(time: Time) -> u64 {
    let fraction = (u64::from(time.unix().subsec_nanos()) << 32) / 1_000_000_000;
    (time.unix().as_secs() + NTP_EPOCH) << 32 | fraction
}
